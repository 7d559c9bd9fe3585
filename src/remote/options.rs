//! How a remote is reached, and what is kept of it on this machine.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use super::Password;
use crate::duration::parse_duration;
use crate::error::{Error, Result};

/// The variable that allows keys to be asked of an instance-metadata service.
pub(super) const METADATA_OPT_IN: &str = "STORE_AWS_METADATA";

/// The variables that name the two files of profiles.
pub(super) const CONFIG_FILE: &str = "AWS_CONFIG_FILE";
pub(super) const CREDENTIALS_FILE: &str = "AWS_SHARED_CREDENTIALS_FILE";

/// The settings of a [`Remote`](crate::Remote). The defaults read no environment variable.
#[derive(Clone)]
#[non_exhaustive]
pub struct RemoteOptions {
    /// Settings for S3, under the names of their variables, such as `AWS_ACCESS_KEY_ID`.
    pub variables: BTreeMap<String, String>,
    /// Where fetched indexes and ranges are kept. The default is a temporary folder.
    pub cache_dir: Option<PathBuf>,
    /// The size to which the cache is trimmed. The default is 1 GiB.
    pub cache_bytes: u64,
    /// How long packing leaves replaced and abandoned files in place. The default is a day.
    pub grace: Duration,
    /// How long a request is made again after the server or the network has failed it. The default
    /// is five minutes. An endpoint that has never answered gets only seconds.
    pub retry_time: Duration,
    /// The password, should the bucket be encrypted.
    pub password: Option<Password>,
    /// Makes a new bucket encrypted, and refuses one that is not.
    pub encrypt: bool,
}

impl Default for RemoteOptions {
    fn default() -> Self {
        RemoteOptions {
            variables: BTreeMap::new(),
            cache_dir: None,
            cache_bytes: 1 << 30,
            grace: Duration::from_secs(24 * 3600),
            retry_time: Duration::from_secs(300),
            password: None,
            encrypt: false,
        }
    }
}

impl RemoteOptions {
    /// The settings that the `store` command uses: the `AWS_*` variables, the profiles in `~/.aws`,
    /// `STORE_AWS_METADATA`, `STORE_RETRY_TIME`, `STORE_PASSWORD` or else `STORE_PASSWORD_FILE`,
    /// `STORE_CACHE_MIB`, and `STORE_CACHE_DIR` or else the user's cache folder.
    ///
    /// # Errors
    ///
    /// If `STORE_CACHE_MIB` is not a number, or `STORE_RETRY_TIME` not a length of time.
    pub fn from_env() -> Result<RemoteOptions> {
        let mut options = RemoteOptions::default();
        for (name, value) in std::env::vars_os() {
            let name = name.to_string_lossy();
            if name.starts_with("AWS_") || name == METADATA_OPT_IN {
                options.variables.insert(name.into(), value.to_string_lossy().into());
            }
        }
        let set = |name| std::env::var_os(name).filter(|value| !value.is_empty());
        let folder = |name| set(name).map(PathBuf::from);
        let caches = folder("XDG_CACHE_HOME").or_else(|| folder("LOCALAPPDATA"));
        let caches = caches.or_else(|| Some(folder("HOME")?.join(".cache")));
        options.cache_dir = folder("STORE_CACHE_DIR").or_else(|| Some(caches?.join("store")));
        if let Some(size) = set("STORE_CACHE_MIB") {
            let mebibytes: u64 = size.to_string_lossy().parse().map_err(|_| {
                Error::invalid("STORE_CACHE_MIB is not a whole number", "give one such as 1024")
            })?;
            options.cache_bytes = mebibytes.saturating_mul(1 << 20);
        }
        if let Some(time) = set("STORE_RETRY_TIME") {
            let time = time.to_string_lossy();
            let seconds = time.parse().map(Duration::from_secs);
            options.retry_time = seconds.or_else(|_| parse_duration(&time)).map_err(|_| {
                Error::invalid(
                    "STORE_RETRY_TIME is no length of time",
                    "give one such as 90s or 1h",
                )
            })?;
        }
        if let Some(home) = folder("HOME").or_else(|| folder("USERPROFILE")) {
            for (name, file) in [(CONFIG_FILE, "config"), (CREDENTIALS_FILE, "credentials")] {
                let usual = home.join(".aws").join(file).to_string_lossy().into_owned();
                options.variables.entry(name.to_owned()).or_insert(usual);
            }
        }
        options.password = Password::from_env();
        Ok(options)
    }
}

/// Shows the names of the variables, and not their values.
impl fmt::Debug for RemoteOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RemoteOptions")
            .field("variables", &self.variables.keys())
            .field("cache_dir", &self.cache_dir)
            .field("cache_bytes", &self.cache_bytes)
            .field("grace", &self.grace)
            .field("retry_time", &self.retry_time)
            .field("password", &self.password)
            .field("encrypt", &self.encrypt)
            .finish()
    }
}
