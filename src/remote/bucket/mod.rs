//! The few requests that a remote makes of the place that holds it.

pub(super) mod damaged;
mod folder;
#[cfg(feature = "s3")]
pub(super) mod s3;
pub(super) mod sealed;

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::RemoteOptions;
use super::address::Address;
use super::cache::FileCache;
use crate::error::{Error, Result};
use crate::notices::Notices;
use crate::odb::Sink;
use crate::progress::{Progress, Stage};

/// Bytes in one part of an upload, which is the least that S3 allows. A file that is larger goes
/// in parts, and its upload can be resumed.
pub(super) const PART_OF_UPLOAD: usize = 5 << 20;

/// What the requests of one call of the library share.
#[derive(Clone, Default)]
#[cfg_attr(not(feature = "s3"), allow(dead_code))]
pub(super) struct CallContext {
    pub progress: Progress,
    /// Where the state of an upload is kept. Without it, none is resumed.
    pub cache: Option<Arc<FileCache>>,
    /// Told of requests that are being made again.
    pub retries: Arc<Notices>,
    /// Set once a request has been tried for as long as is allowed.
    pub has_given_up: Arc<AtomicBool>,
}

/// The first bytes of a file.
pub(super) struct FileStart {
    pub bytes: Vec<u8>,
    /// Bytes in the whole file.
    pub size: u64,
}

/// Hands the bytes of a file to a sink.
pub(super) type Source<'a> = dyn FnMut(&mut Sink<'_>) -> Result<()> + 'a;

/// Tells one content of a file from every other that it has had. On S3 it is the ETag.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Version(pub String);

/// A file in a listing.
pub(super) struct FileInfo {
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

    /// A copy of this bucket whose requests heed the call's cancellation and share its retries.
    /// A folder never waits long for a request, so it returns `None` and is used as it is.
    fn for_call(&self, _call: &CallContext) -> Option<Arc<dyn Bucket>> {
        None
    }

    /// The folder on this machine that it is, if it is one.
    fn folder(&self) -> Option<&std::path::Path> {
        None
    }

    /// A whole file, or `None` if it is absent. One of over `limit` bytes is damaged.
    fn read(&self, key: &str, limit: u64) -> Result<Option<(Vec<u8>, Version)>>;

    /// Up to `len` bytes from the start of a file, or `None` if it is absent.
    fn read_start(&self, key: &str, len: u64) -> Result<Option<FileStart>>;

    /// The size of a file, or `None` if it is absent. Fails if the file has been archived, and so
    /// could not be read.
    fn size(&self, key: &str) -> Result<Option<u64>>;

    /// Hands over exactly `range`, in one request. A file that is absent or short is damaged.
    fn read_range(&self, key: &str, range: Range<u64>, sink: &mut Sink<'_>) -> Result<()>;

    /// Writes a file that no other writer would give other content, and counts its bytes on `stage`.
    fn write(&self, key: &str, bytes: &[u8], stage: &Stage<'_>) -> Result<()>;

    /// As [`Bucket::write`], for bytes that are made as they are written. Returns `None`, with
    /// nothing done, if the bucket needs the whole file first.
    fn write_from(&self, _key: &str, _: &mut Source<'_>, _: &Stage<'_>) -> Option<Result<()>> {
        None
    }

    /// Drops what has been sent of a file whose upload will not be finished.
    fn abandon(&self, _key: &str) {}

    /// Writes a small file on condition that it has the `expected` version or, given `None`, that
    /// it is absent. Neither `false` nor an error proves that it was not written: the answer to a
    /// write may be lost, and the repeated request then fails its own condition.
    fn write_if(&self, key: &str, bytes: &[u8], expected: Option<&Version>) -> Result<bool>;

    fn list(&self, folder: &str) -> Result<Vec<FileInfo>>;

    /// Deletes a file, if it is there.
    fn delete(&self, key: &str) -> Result<()>;
}

pub(super) const MISSING: &str = "the manifest lists it, but it is missing";
pub(super) const SHORT: &str = "it is shorter than the manifest says";
/// How the cause begins when the access keys may not make a request.
const DENIED: &str = "access is denied";
const LONG: &str = "it is too large to be what its name says";

/// Checks the settings for the bucket at `address`. No request is made yet.
#[cfg_attr(not(feature = "s3"), allow(unused_variables))]
pub(super) fn open(address: &Address, options: &RemoteOptions) -> Result<Arc<dyn Bucket>> {
    match address {
        Address::Folder(dir) => Ok(Arc::new(folder::Folder::new(dir))),
        #[cfg(feature = "s3")]
        Address::S3 { bucket, prefix } => {
            Ok(Arc::new(s3::open(bucket, prefix, address.to_string(), options)?))
        }
        #[cfg(not(feature = "s3"))]
        Address::S3 { .. } => Err(Error::refused(
            "this build has no support for s3://",
            "install one with `--features s3`, which is a default",
        )),
    }
}

/// The refusal to publish on a server that would let two writers overwrite each other.
pub(super) fn unconditional(url: &str, sign: &str) -> Error {
    Error::Remote {
        action: "write to",
        url: url.to_owned(),
        cause: format!(
            "the server does not honour conditional writes ({sign}), so versions could be lost"
        ),
        hint: "use a server that supports If-Match and If-None-Match on PUT",
    }
}
