//! An open store, with what it takes to reach its buckets.

use std::ffi::OsStr;
use std::path::PathBuf;

use deltastore::{Error, Password, Printable, Remote, RemoteOptions, Result, Store};

use super::call::Notices;

pub struct Handle {
    pub store: Store,
    /// The bucket, if the store is one that is read in place.
    pub bucket: Option<Remote>,
    pub buckets: Buckets,
}

/// The settings for any bucket.
#[derive(Clone)]
pub struct Buckets {
    pub password: Option<String>,
    pub notices: Notices,
}

impl Handle {
    /// Opens the store at a path or a URL, or else the nearest one.
    pub fn open(location: Option<PathBuf>, create: bool, buckets: Buckets) -> Result<Handle> {
        let (store, bucket) = match location {
            Some(url) if Remote::is_url(&url) => {
                let bucket = buckets.open(url.as_os_str(), |_| {})?;
                (buckets.call(&bucket, Store::open_remote)?, Some(bucket))
            }
            folder => match folder.map_or_else(|| Store::discover("."), Store::open) {
                Err(Error::NoStore { path, .. }) if create => (Store::open_or_create(path)?, None),
                opened => (opened?, None),
            },
        };
        store.on_notice(buckets.notices.listener());
        Ok(Handle { store, bucket, buckets })
    }
}

impl Buckets {
    /// A bucket, with the settings of the environment and then those that `adjust` makes.
    pub fn open(&self, url: &OsStr, adjust: impl FnOnce(&mut RemoteOptions)) -> Result<Remote> {
        let mut options = RemoteOptions::from_env()?;
        options.password = self.password.clone().map(Password::new).or(options.password);
        adjust(&mut options);
        let bucket = Remote::open(url, &options)?;
        bucket.on_warning(self.notices.listener());
        bucket.on_retry(self.notices.listener());
        Ok(bucket)
    }

    /// Makes a call to a bucket, and passes on the notices that it leaves, even if it fails.
    pub fn call<T>(&self, bucket: &Remote, call: impl FnOnce(&Remote) -> Result<T>) -> Result<T> {
        let outcome = call(bucket);
        bucket.take_notices().iter().for_each(|it| self.notices.add(Printable::text(it)));
        outcome
    }
}
