//! Turns the client's errors into short ones that hold no secret.
//!
//! A server's answer may quote the whole request, session token and all. Only its
//! code and message are kept, and every known secret is struck from those.

use std::error::Error as StdError;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use crate::error::Error;

/// Most characters of a cause. More is likelier to be a proxy's web page than to help.
const MAX_CAUSE: usize = 300;

const STATUS: &str = "status code: ";

/// The causes that this client gives to an attempt itself.
pub(super) const SILENT: &str = "it fell silent";
pub(super) const CUT_SHORT: &str = "an answer was cut short";

/// What is needed to describe the failures of one remote.
#[derive(Clone)]
pub(in crate::remote) struct Failures {
    pub url: String,
    /// The endpoint, or nothing for Amazon's.
    pub server: String,
    secrets: Arc<Mutex<Vec<String>>>,
}

impl Failures {
    pub(in crate::remote) fn new(url: String, server: String) -> Failures {
        Failures { url, server, secrets: Arc::default() }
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

    pub(super) fn of_request(&self, action: &'static str, error: &object_store::Error) -> Error {
        let text = error.to_string();
        let Some(status) = status(error) else {
            let server = if self.server.is_empty() { "Amazon S3" } else { &self.server };
            let (cause, hint) = match root_cause(error) {
                _ if text.contains("redirect without LOCATION") => {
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
            };
            return self.error(action, &cause, hint);
        };
        let element = |name: &str| {
            Some(text.split_once(&format!("<{name}>"))?.1.split_once(&format!("</{name}>"))?.0)
        };
        let (summary, hint) = match (status, element("Code")) {
            (_, Some("NoSuchBucket")) => {
                ("the bucket does not exist", "check its name, or create it first")
            }
            (300..=399, _) | (_, Some("AuthorizationHeaderMalformed")) => {
                ("the bucket is elsewhere", "check AWS_REGION and AWS_ENDPOINT_URL")
            }
            (_, Some("RequestTimeTooSkewed")) => ("the clocks differ", "set this machine's clock"),
            (401 | 403, _) | (_, Some("ExpiredToken" | "InvalidToken")) => (
                "access is denied",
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
        let details = ["Code", "Message"].into_iter().filter_map(element);
        let details: String = details.map(|detail| format!(", {detail}")).collect();
        self.error(action, &format!("{summary} (HTTP {status}{details})"), hint)
    }

    pub(super) fn error(&self, action: &'static str, cause: &str, hint: &'static str) -> Error {
        let strike = |text: String, secret: &String| text.replace(secret, "***");
        let secrets = self.secrets.lock().unwrap_or_else(PoisonError::into_inner);
        let cause = secrets.iter().fold(cause.to_owned(), strike);
        let cause = cause.chars().take(MAX_CAUSE).collect();
        Error::Remote { action, url: self.url.clone(), cause, hint }
    }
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
        // The last of these is a failure that S3 reports in the body of a success.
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
        let failures = Failures::new("s3://data".into(), String::new());
        failures.hide(["hunter2".to_owned()]);
        assert_eq!(
            failures.of_request("read", &error).to_string(),
            "cannot read s3://data: access is denied (HTTP 403, SignatureDoesNotMatch, not for ***)"
        );
    }
}
