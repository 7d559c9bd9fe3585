//! The few requests that a remote makes of the place that holds it.

#[cfg(feature = "s3")]
mod connect;
#[cfg(feature = "s3")]
mod encryption;
#[cfg(feature = "s3")]
mod failure;
mod folder;
#[cfg(feature = "s3")]
pub(super) mod objects;
#[cfg(feature = "s3")]
mod settings;
#[cfg(feature = "s3")]
mod unused;

use std::ops::Range;
use std::sync::Arc;

use super::RemoteOptions;
use super::address::Address;
use crate::error::{Error, Result};
use crate::odb::Sink;
use crate::progress::{Progress, Stage};

/// Tells one content of a file from every other that it has had.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Version(pub String);

/// A file in a listing.
pub(super) struct Found {
    /// Its name within the folder.
    pub name: String,
    /// When it was written, in seconds since 1970.
    pub time: u64,
    pub size: u64,
}

/// Files by key. A write appears whole or not at all, and is durable when it returns.
pub(super) trait Bucket: Send + Sync {
    /// Tells this bucket from those of the same URL on other servers.
    fn server(&self) -> &str;

    /// The same bucket, whose requests are given up once `progress` is cancelled.
    /// One that never waits long for a request needs none.
    fn cancelled_by(&self, _progress: &Progress) -> Option<Arc<dyn Bucket>> {
        None
    }

    /// The folder on this machine that it is, if it is one.
    fn folder(&self) -> Option<&std::path::Path> {
        None
    }

    /// A whole file, or `None` if it is absent. One of over `limit` bytes is damaged.
    fn read(&self, key: &str, limit: u64) -> Result<Option<(Vec<u8>, Version)>>;

    /// Hands over exactly `range`, in one request. A file that is absent or short is damaged.
    fn read_range(&self, key: &str, range: Range<u64>, sink: &mut Sink<'_>) -> Result<()>;

    /// Writes a file that will never have other content, and counts its bytes on `stage`.
    fn write(&self, key: &str, bytes: &[u8], stage: &Stage<'_>) -> Result<()>;

    /// Writes a small file if it is at the `expected` version, or absent when none is.
    /// Neither `false` nor an error proves that it was not written.
    fn write_if(&self, key: &str, bytes: &[u8], expected: Option<&Version>) -> Result<bool>;

    fn list(&self, folder: &str) -> Result<Vec<Found>>;

    /// Deletes a file, if it is there.
    fn delete(&self, key: &str) -> Result<()>;
}

pub(super) const MISSING: &str = "the manifest lists it, but it is missing";
const SHORT: &str = "it is shorter than the manifest says";
const LONG: &str = "it is too large to be what its name says";

/// Makes no request.
#[cfg_attr(not(feature = "s3"), allow(unused_variables))]
pub(super) fn open(address: &Address, options: &RemoteOptions) -> Result<Arc<dyn Bucket>> {
    match address {
        Address::Folder(dir) => Ok(Arc::new(folder::Folder::new(dir))),
        #[cfg(feature = "s3")]
        Address::S3 { bucket, prefix } => {
            let settings = settings::Settings::new(&options.variables)?;
            Ok(Arc::new(connect::connect(&settings, bucket, prefix, address.to_string())?))
        }
        #[cfg(not(feature = "s3"))]
        Address::S3 { .. } => Err(Error::refused(
            "this build has no support for s3://",
            "install one with the feature `s3`: `cargo install --locked --path . --features s3`",
        )),
    }
}

/// The refusal to publish on a server that would let two writers overwrite each other.
pub(super) fn unconditional(url: &str) -> Error {
    Error::Remote {
        action: "write to",
        url: url.to_owned(),
        cause: "the server does not honour conditional writes, so versions could be lost".into(),
        hint: "use a server that supports If-Match and If-None-Match on PUT",
    }
}
