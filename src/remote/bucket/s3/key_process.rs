//! Gets keys from the command that a profile names as its `credential_process`.

use std::fmt;
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex, PoisonError};

use jiff::civil::DateTime;
use jiff::{SignedDuration, Timestamp};
use object_store::CredentialProvider;
use object_store::aws::AwsCredential;
use serde_json::Value;

use super::failure::{ErrorContext, of_our_own};
use crate::error::{Error, Result};
use crate::remote::password::VARIABLES;

/// Keys are renewed this long before they expire.
const MARGIN: SignedDuration = SignedDuration::from_mins(1);

struct PrintedKeys {
    keys: Arc<AwsCredential>,
    expiry: Option<Timestamp>,
}

#[derive(Clone)]
pub(super) struct KeyProcess {
    command: String,
    errors: ErrorContext,
    current: Arc<Mutex<PrintedKeys>>,
}

impl KeyProcess {
    /// Runs the command now, when a person may be there to answer it.
    pub(super) fn start(command: &str, errors: &ErrorContext) -> Result<KeyProcess> {
        let current = Arc::new(Mutex::new(run(command, errors)?));
        Ok(KeyProcess { command: command.to_owned(), errors: errors.clone(), current })
    }

    fn keys(&self) -> Result<Arc<AwsCredential>> {
        let current = &mut *self.current.lock().unwrap_or_else(PoisonError::into_inner);
        if current.expiry.is_some_and(|expiry| Timestamp::now().duration_until(expiry) < MARGIN) {
            *current = run(&self.command, &self.errors)?;
        }
        Ok(Arc::clone(&current.keys))
    }
}

#[async_trait::async_trait]
impl CredentialProvider for KeyProcess {
    type Credential = AwsCredential;

    async fn get_credential(&self) -> object_store::Result<Arc<AwsCredential>> {
        let process = self.clone();
        let keys = tokio::task::spawn_blocking(move || process.keys()).await;
        keys.map_err(of_our_own)?.map_err(of_our_own)
    }
}

/// The command may hold a secret.
impl fmt::Debug for KeyProcess {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyProcess").finish_non_exhaustive()
    }
}

/// Neither the command nor what it prints is repeated in an error.
fn run(line: &str, errors: &ErrorContext) -> Result<PrintedKeys> {
    let failed = |what: String| {
        let cause = format!("the profile's credential_process {what}");
        Error::invalid(cause, "run it yourself; it must print keys as JSON of version 1")
    };
    let (shell, flag) = if cfg!(windows) { ("cmd", "/C") } else { ("sh", "-c") };
    let mut command = Command::new(shell);
    command.args([flag, line]).stdin(Stdio::null()).stderr(Stdio::inherit());
    let output = VARIABLES.iter().fold(&mut command, Command::env_remove).output();
    let output = output.map_err(|error| failed(format!("cannot be run: {error}")))?;
    if !output.status.success() {
        return Err(failed(format!("failed with {}", output.status)));
    }
    let keys = parse(&output.stdout).map_err(|what| failed(what.to_owned()))?;
    let AwsCredential { key_id, secret_key, token } = &*keys.keys;
    errors.hide([key_id, secret_key].into_iter().chain(token).cloned());
    Ok(keys)
}

/// The error says what is wrong with the output. A field that is there but cannot be read is one:
/// keys with an unreadable expiry would never be renewed, and fail in the middle of a long push.
fn parse(json: &[u8]) -> Result<PrintedKeys, &'static str> {
    const NO_KEYS: &str = "printed no keys";
    let json: Value = serde_json::from_slice(json).map_err(|_| NO_KEYS)?;
    let field = |name| json.get(name).filter(|value| !value.is_null() && *value != "");
    // Keys go into headers, where the client takes only ASCII.
    let is_plain = |text: &&str| text.bytes().all(|byte| byte.is_ascii_graphic());
    let key = |value: &Value| value.as_str().filter(is_plain).map(str::to_owned);
    field("Version").filter(|version| **version == 1).ok_or(NO_KEYS)?;
    let key_id = field("AccessKeyId").and_then(key).ok_or(NO_KEYS)?;
    let secret_key = field("SecretAccessKey").and_then(key).ok_or(NO_KEYS)?;
    let token = field("SessionToken")
        .map(|token| key(token).ok_or("printed a SessionToken that cannot be sent"))
        .transpose()?;
    let expiry = field("Expiration")
        .map(|time| time.as_str().and_then(parse_expiry))
        .map(|time| time.ok_or("printed an Expiration that is no ISO 8601 time"))
        .transpose()?;
    Ok(PrintedKeys { keys: Arc::new(AwsCredential { key_id, secret_key, token }), expiry })
}

/// Reads a time in ISO 8601, or as Python, Go, Ruby and `date` print one by default: with a space
/// for the `T`, and perhaps one before the zone. A time with no zone is in UTC.
fn parse_expiry(text: &str) -> Option<Timestamp> {
    let mut words = Vec::from_iter(text.split_whitespace());
    words.pop_if(|word| matches!(*word, "UTC" | "GMT"));
    let text = match &words[..] {
        [date, time, zone @ ..] if !date.contains('T') => format!("{date}T{time}{}", zone.concat()),
        words => words.concat(),
    };
    let in_utc = || format!("{}Z", text.parse::<DateTime>().ok()?).parse().ok();
    text.parse().ok().or_else(in_utc)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn expiry(more: &str) -> Result<Option<String>, &'static str> {
        let json =
            format!(r#"{{"Version": 1, "AccessKeyId": "a", "SecretAccessKey": "b", {more}}}"#);
        parse(json.as_bytes()).map(|keys| keys.expiry.map(|time| time.to_string()))
    }

    #[test]
    fn an_expiry_is_read_however_it_is_spelt_or_else_refused() {
        for time in [
            "2030-01-02T03:04:05Z",
            "2030-01-02 03:04:05Z",
            "2030-01-02 04:04:05+01:00",
            "2030-01-02 03:04:05.000",
            "2030-01-02T03:04:05",
            "2030-01-02 03:04:05 UTC",
            "2030-01-02 03:04:05 +0000 UTC",
            "2030-01-01 22:04:05 -0500",
        ] {
            let read = expiry(&format!(r#""Expiration": "{time}""#));
            assert_eq!(read, Ok(Some("2030-01-02T03:04:05Z".to_owned())), "{time}");
        }
        assert_eq!(expiry(r#""Expiration": null, "SessionToken": """#), Ok(None));
        for bad in [r#""next week""#, "1893553445", r#""2030-01-02 03:04:05 CET""#] {
            assert!(expiry(&format!(r#""Expiration": {bad}"#)).unwrap_err().contains("Expiration"));
        }
        assert!(expiry(r#""SessionToken": "two\nlines""#).unwrap_err().contains("SessionToken"));
    }
}
