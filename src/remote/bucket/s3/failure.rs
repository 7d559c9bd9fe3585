//! Turns the client's errors into short ones that hold no secret.
//!
//! A server's answer may quote the whole request, session token and all. Only its
//! code and message are kept, and every known secret is struck from those.

use std::error::Error as StdError;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use crate::error::Error;
use crate::printable::Printable;

/// Most characters of a cause. A longer one is more likely a proxy's web page than a help.
const MAX_CAUSE: usize = 300;

const ARCHIVED_HINT: &str = "nothing is lost; restore the bucket's archived files, as with `aws \
    s3api restore-object`, and keep lifecycle rules to classes that can be read at once";

const STATUS: &str = "status code: ";

/// The causes with which we ourselves end an attempt.
pub(super) const SILENT: &str = "it fell silent";
pub(super) const CUT_SHORT: &str = "an answer was cut short";

/// What is needed to describe the failures of one remote.
#[derive(Clone)]
pub(in crate::remote) struct ErrorContext {
    pub url: String,
    /// The endpoint, or nothing for Amazon's.
    pub server: String,
    secrets: Arc<Mutex<Vec<String>>>,
}

impl ErrorContext {
    pub(in crate::remote) fn new(url: String, server: String) -> ErrorContext {
        ErrorContext { url, server, secrets: Arc::default() }
    }

    /// Keeps some more secrets out of every message.
    pub(super) fn hide(&self, secrets: impl IntoIterator<Item = String>) {
        self.secrets.lock().unwrap_or_else(PoisonError::into_inner).extend(secrets);
    }

    pub(super) fn damaged(&self, key: &str, cause: &str) -> Error {
        Error::damaged(&Path::new(&self.url).join(key), cause)
    }

    pub(super) fn of_setup(&self, error: &(dyn StdError + 'static)) -> Error {
        self.error("use", &root_cause(error), "check the AWS_* variables")
    }

    /// The error for a file that has been moved to an archive, and cannot be read until restored.
    pub(super) fn archived(&self, key: &str) -> Error {
        let cause = format!("its file {} is in an archive storage class", Printable::text(key));
        self.error("read", &cause, ARCHIVED_HINT)
    }

    /// As [`ErrorContext::of_request`], for a read of the file `key`.
    pub(super) fn of_read(&self, key: &str, error: &object_store::Error) -> Error {
        match element(&error.to_string(), "Code") {
            Some("InvalidObjectState") => self.archived(key),
            _ => self.of_request("read", error),
        }
    }

    pub(super) fn of_request(&self, action: &'static str, error: &object_store::Error) -> Error {
        let (cause, hint) = match status(error) {
            Some(status) => describe_answer(status, error),
            None => self.describe_no_answer(error),
        };
        self.error(action, &cause, hint)
    }

    /// The cause and the hint for a request that got no HTTP status.
    fn describe_no_answer(&self, error: &object_store::Error) -> (String, &'static str) {
        let server = if self.server.is_empty() { "Amazon S3" } else { &self.server };
        match root_cause(error) {
            _ if error.to_string().contains("redirect without LOCATION") => {
                ("the bucket is in another region".to_owned(), "set AWS_REGION")
            }
            cause if cause.contains("certificate") => (
                format!("{server} is not trusted: {cause}"),
                "AWS_CA_BUNDLE may name a file of certificates to trust",
            ),
            cause => (
                format!("no answer from {server}: {cause}"),
                "check AWS_ENDPOINT_URL and the network, then run the command again",
            ),
        }
    }

    pub(super) fn error(&self, action: &'static str, cause: &str, hint: &'static str) -> Error {
        let strike = |text: String, secret: &String| text.replace(secret, "***");
        let secrets = self.secrets.lock().unwrap_or_else(PoisonError::into_inner);
        let cause = secrets.iter().fold(cause.to_owned(), strike);
        let cause = cause.chars().take(MAX_CAUSE).collect();
        Error::Remote { action, url: self.url.clone(), cause, hint }
    }
}

/// The cause and the hint for a request that the server answered with this `status`.
fn describe_answer(status: u16, error: &object_store::Error) -> (String, &'static str) {
    let text = error.to_string();
    let (summary, hint) = match (status, element(&text, "Code")) {
        (_, Some("NoSuchBucket")) => (
            "the bucket does not exist",
            "check its name, or create it first; if it held a store, `store push --repair URL` \
             then fills it anew",
        ),
        (300..=399, _) | (_, Some("AuthorizationHeaderMalformed")) => {
            ("the bucket is elsewhere", "check AWS_REGION and AWS_ENDPOINT_URL")
        }
        (_, Some("RequestTimeTooSkewed")) => ("the clocks differ", "set this machine's clock"),
        _ if demands_checksum(error) => (
            "the server wants another checksum of each upload",
            "set AWS_CHECKSUM_ALGORITHM to sha256 or crc64nvme, whichever it supports",
        ),
        (401 | 403, _) | (_, Some("ExpiredToken" | "InvalidToken")) => (
            crate::remote::bucket::DENIED,
            "check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and what they are allowed",
        ),
        (429, _) | (_, Some("SlowDown")) => {
            ("the server is busy", "nothing was lost; run the command again")
        }
        (408 | 500.., _) | (_, Some("RequestTimeout")) => {
            ("the server failed", "nothing was lost; run the command again")
        }
        _ => ("the server refused", "check that AWS_ENDPOINT_URL names an S3 server"),
    };
    let details = ["Code", "Message"].into_iter().filter_map(|name| element(&text, name));
    let details: String = details.map(|detail| format!(", {detail}")).collect();
    (format!("{summary} (HTTP {status}{details})"), hint)
}

/// The text of the first XML element with this name.
fn element<'t>(text: &'t str, name: &str) -> Option<&'t str> {
    Some(text.split_once(&format!("<{name}>"))?.1.split_once(&format!("</{name}>"))?.0)
}

/// Whether an upload was refused for want of a checksum, as a bucket with Object Lock does.
/// Servers give this different codes, but each names the header or the lock.
pub(super) fn demands_checksum(error: &object_store::Error) -> bool {
    let text = error.to_string();
    let reasons = ["Code", "Message"].into_iter().filter_map(|name| element(&text, name));
    let reasons = reasons.collect::<String>().to_lowercase().replace(['-', ' '], "");
    status(error) == Some(400)
        && ["contentmd5", "checksum", "objectlock"].iter().any(|word| reasons.contains(word))
}

/// A failure that is not the server's, in the client's type.
pub(super) fn of_our_own(cause: impl ToString) -> object_store::Error {
    object_store::Error::Generic { store: "S3", source: cause.to_string().into() }
}

/// Whether the same request may succeed a little later.
pub(super) fn is_passing(error: &object_store::Error) -> bool {
    let text = error.to_string();
    match status(error) {
        Some(status) => {
            matches!(status, 408 | 429 | 500 | 502..) || text.contains("<Code>RequestTimeout<")
        }
        // "Server returned error response" is a failure that S3 reports in the body of an HTTP 200.
        None => [SILENT, CUT_SHORT, "HTTP error: ", "Server returned error response"]
            .iter()
            .any(|sign| text.contains(sign) && !root_cause(error).contains("certificate")),
    }
}

/// The HTTP status of a failed request. The client offers it only as text.
pub(super) fn status(error: &object_store::Error) -> Option<u16> {
    error.to_string().split_once(STATUS)?.1.get(..3)?.parse().ok()
}

/// Whether a file is absent from a bucket that, as far as the server says, exists.
pub(super) fn is_absent(error: &object_store::Error) -> bool {
    matches!(error, object_store::Error::NotFound { .. })
        && !error.to_string().contains("<Code>NoSuchBucket<")
}

fn root_cause(error: &(dyn StdError + 'static)) -> String {
    let causes = std::iter::successors(Some(error), |&error| error.source());
    causes.last().unwrap_or(error).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_answer_that_quotes_the_request_gives_no_secret_away() {
        let answer = "Server returned non-2xx status code: 403 Forbidden: <Error>\
            <Code>SignatureDoesNotMatch</Code><Message>not for hunter2</Message>\
            <CanonicalRequest>x-amz-security-token:fetched</CanonicalRequest></Error>";
        let error = object_store::Error::Generic { store: "S3", source: answer.into() };
        let errors = ErrorContext::new("s3://data".into(), String::new());
        errors.hide(["hunter2".to_owned()]);
        assert_eq!(
            errors.of_request("read", &error).to_string(),
            "cannot read s3://data: access is denied (HTTP 403, SignatureDoesNotMatch, not for ***)"
        );
    }
}
