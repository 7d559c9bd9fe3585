//! Gets keys from the command that a profile names as its `credential_process`.

use std::fmt;
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex, PoisonError};

use jiff::{SignedDuration, Timestamp};
use object_store::CredentialProvider;
use object_store::aws::AwsCredential;

use super::failure::{Failures, of_our_own};
use crate::error::{Error, Result};
use crate::remote::password::VARIABLES;

/// Keys are renewed this long before they expire.
const MARGIN: SignedDuration = SignedDuration::from_mins(1);

struct Keys {
    keys: Arc<AwsCredential>,
    expiry: Option<Timestamp>,
}

#[derive(Clone)]
pub(super) struct KeyProcess {
    command: String,
    failures: Failures,
    current: Arc<Mutex<Keys>>,
}

impl KeyProcess {
    /// Runs the command now, when a person may be there to answer it.
    pub(super) fn start(command: &str, failures: &Failures) -> Result<KeyProcess> {
        let current = Arc::new(Mutex::new(run(command, failures)?));
        Ok(KeyProcess { command: command.to_owned(), failures: failures.clone(), current })
    }

    fn keys(&self) -> Result<Arc<AwsCredential>> {
        let current = &mut *self.current.lock().unwrap_or_else(PoisonError::into_inner);
        if current.expiry.is_some_and(|expiry| Timestamp::now().duration_until(expiry) < MARGIN) {
            *current = run(&self.command, &self.failures)?;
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
fn run(line: &str, failures: &Failures) -> Result<Keys> {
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
    let keys = parse(&output.stdout).ok_or_else(|| failed("printed no keys".to_owned()))?;
    let AwsCredential { key_id, secret_key, token } = &*keys.keys;
    failures.hide([key_id, secret_key].into_iter().chain(token).cloned());
    Ok(keys)
}

fn parse(json: &[u8]) -> Option<Keys> {
    let json: serde_json::Value = serde_json::from_slice(json).ok()?;
    // They go into headers, where the client takes only ASCII.
    let is_plain =
        |text: &&str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic());
    let text = |name: &str| json.get(name)?.as_str().filter(is_plain).map(str::to_owned);
    let (key_id, secret_key) = (text("AccessKeyId")?, text("SecretAccessKey")?);
    let keys = Arc::new(AwsCredential { key_id, secret_key, token: text("SessionToken") });
    let expiry = text("Expiration").map(|time| time.parse()).transpose().ok()?;
    (*json.get("Version")? == 1).then_some(Keys { keys, expiry })
}
