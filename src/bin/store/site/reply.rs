//! What a page or a download gives the server to send, or why it has nothing.

use std::io::{self, Write};

use deltastore::Error;
use hyper::header::{self, HeaderName, HeaderValue};
use hyper::{HeaderMap, StatusCode};

use crate::html;

/// Writes the content of a download, on a thread of its own.
pub type Producer = Box<dyn FnOnce(&mut dyn Write) -> io::Result<()> + Send>;

pub struct Reply {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub content: Content,
}

pub enum Content {
    Whole(String),
    Stream(Producer),
}

impl Reply {
    pub fn new(status: StatusCode, content: Content) -> Reply {
        Reply { status, headers: HeaderMap::new(), content }
    }

    pub fn page(status: StatusCode, page: String) -> Reply {
        Reply::new(status, Content::Whole(page))
            .with(header::CONTENT_TYPE, "text/html; charset=utf-8")
            .with(header::CONTENT_SECURITY_POLICY, html::POLICY)
    }

    /// Adds a header. Whatever of `value` came from a user must be percent-encoded.
    pub fn with(mut self, name: HeaderName, value: impl AsRef<str>) -> Reply {
        let value = HeaderValue::from_str(value.as_ref()).expect("a header is printable ASCII");
        self.headers.insert(name, value);
        self
    }
}

pub enum Failure {
    Store(Error),
    /// The address leads nowhere, for this reason.
    Absent(String),
}

pub type Outcome<T = Reply> = Result<T, Failure>;

impl From<Error> for Failure {
    fn from(error: Error) -> Failure {
        Failure::Store(error)
    }
}
