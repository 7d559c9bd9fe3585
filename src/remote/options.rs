//! How a remote is reached, and what is kept of it on this machine.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use crate::error::{Error, Result};

/// The variable that allows keys to be asked of an instance-metadata service.
pub(super) const METADATA_OPT_IN: &str = "STORE_AWS_METADATA";

/// The settings of a [`Remote`](crate::Remote). The default ones owe nothing to the environment.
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
}

impl Default for RemoteOptions {
    fn default() -> Self {
        RemoteOptions {
            variables: BTreeMap::new(),
            cache_dir: None,
            cache_bytes: 1 << 30,
            grace: Duration::from_secs(24 * 3600),
        }
    }
}

impl RemoteOptions {
    /// The settings that the `store` command uses: the `AWS_*` variables, `STORE_AWS_METADATA`,
    /// `STORE_CACHE_MIB`, and `STORE_CACHE_DIR` or else the user's cache folder.
    ///
    /// # Errors
    ///
    /// If `STORE_CACHE_MIB` is not a number.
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
        let users = folder("XDG_CACHE_HOME").or_else(|| folder("LOCALAPPDATA"));
        let users = users.or_else(|| Some(folder("HOME")?.join(".cache")));
        options.cache_dir = folder("STORE_CACHE_DIR").or_else(|| Some(users?.join("store")));
        if let Some(size) = set("STORE_CACHE_MIB") {
            let mebibytes: u64 = size.to_string_lossy().parse().map_err(|_| {
                Error::invalid("STORE_CACHE_MIB is not a whole number", "give one such as 1024")
            })?;
            options.cache_bytes = mebibytes.saturating_mul(1 << 20);
        }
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
            .finish()
    }
}
