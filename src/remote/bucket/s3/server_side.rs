//! Decides which kind of server-side encryption the `AWS_*` variables ask for.
//!
//! The client reads a key only if the kind is named too, and otherwise sends data without it.
//! So here a key implies its kind, and a setting that the kind has no use for is refused.

use super::settings::Settings;
use crate::error::{Error, Result};

pub(super) const KIND: &str = "AWS_SERVER_SIDE_ENCRYPTION";
pub(super) const KMS_KEY: &str = "AWS_SSE_KMS_KEY_ID";
pub(super) const BUCKET_KEY: &str = "AWS_SSE_BUCKET_KEY_ENABLED";
pub(super) const CUSTOMER_KEY: &str = "AWS_SSE_CUSTOMER_KEY_BASE64";

const KINDS: &str = "the kinds are AES256, aws:kms and aws:kms:dsse with AWS_SSE_KMS_KEY_ID, \
    and sse-c with AWS_SSE_CUSTOMER_KEY_BASE64";

/// The kind as the client spells it, if there is one.
pub(super) fn kind<'a>(settings: &Settings<'a>) -> Result<Option<&'a str>> {
    let is_set = |name| settings.get(name).is_some();
    let kind = match settings.get(KIND) {
        None if is_set(CUSTOMER_KEY) => Some("sse-c"),
        None if is_set(KMS_KEY) || settings.is_true(BUCKET_KEY)? => Some("aws:kms"),
        named => named,
    };
    let uses: &[&str] = match kind {
        None => &[],
        Some("AES256") => &[BUCKET_KEY],
        Some("aws:kms" | "aws:kms:dsse") => &[KMS_KEY, BUCKET_KEY],
        Some("sse-c") => &[CUSTOMER_KEY],
        Some(_) => return Err(Error::invalid(format!("{KIND} names no known kind"), KINDS)),
    };
    if let Some(name) =
        settings.names().find(|name| name.starts_with("AWS_SSE") && !uses.contains(name))
    {
        let cause =
            format!("{name} would not be used with the encryption {}", kind.unwrap_or("unset"));
        return Err(Error::invalid(cause, KINDS));
    }
    // Base64 writes 32 bytes as 43 digits and one `=`.
    let is_key = |text: &str| text.len() == 44 && text.find('=') == Some(43);
    if kind == Some("sse-c") && !settings.get(CUSTOMER_KEY).is_some_and(is_key) {
        let cause = format!("{CUSTOMER_KEY} does not hold 32 bytes in Base64");
        return Err(Error::invalid(cause, "`openssl rand -base64 32` makes a key; keep it safe"));
    }
    Ok(kind)
}
