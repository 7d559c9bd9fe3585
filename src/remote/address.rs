//! Parses the URL of a remote.
//!
//! A URL that is refused is never repeated, since it may hold a password.

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::path::{Path, PathBuf};

use bstr::ByteSlice;

use super::manifest::{MANIFEST, PACKS};
use crate::disk;
use crate::error::{Error, Result};
use crate::history::name::Root;
use crate::printable::Printable;

const FORMS: &str = "write s3://BUCKET/PREFIX or a folder's path; AWS_ENDPOINT_URL names a server";

/// Where a remote is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Address {
    /// The prefix has no slash at either end, and may be empty.
    S3 {
        bucket: String,
        prefix: String,
    },
    Folder(PathBuf),
}

impl Address {
    pub(super) fn parse(url: &OsStr) -> Result<Address> {
        match url.as_encoded_bytes().split_once_str("://") {
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case(b"s3") => in_bucket(rest),
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case(b"file") => in_folder(rest),
            None if is_plain_path(url) => at_plain_path(url.as_ref()),
            _ => Err(Error::invalid("the URL does not begin with s3:// or file://", FORMS)),
        }
    }

    /// A URL that parses back to exactly this folder, whatever bytes its path has.
    pub(super) fn url_of_folder(folder: &Path) -> String {
        let mut url = String::from(if cfg!(windows) { "file:///" } else { "file://" });
        let escaped = |bytes: &[u8]| String::from_iter(bytes.iter().map(|it| format!("%{it:02X}")));
        for chunk in folder.as_os_str().as_encoded_bytes().utf8_chunks() {
            for c in chunk.valid().chars() {
                match c == '%' || c.is_control() {
                    true => url += &escaped(c.to_string().as_bytes()),
                    false => url.push(c),
                }
            }
            url += &escaped(chunk.invalid());
        }
        url
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Address::S3 { bucket, prefix } if prefix.is_empty() => write!(f, "s3://{bucket}"),
            Address::S3 { bucket, prefix } => write!(f, "s3://{bucket}/{prefix}"),
            Address::Folder(path) => write!(f, "file://{}", Printable::path(path)),
        }
    }
}

/// Whether `text` is a path, and not a slip such as `s3:/data` or `host:backup`, which must not
/// become a folder on this machine.
fn is_plain_path(text: &OsStr) -> bool {
    let first = text.as_encoded_bytes().split_str("/").next().unwrap_or_default();
    !text.is_empty() && (Path::new(text).is_absolute() || !first.contains(&b':'))
}

/// Refuses a place with other things in it. `store push data` most likely means "push my data".
fn at_plain_path(path: &Path) -> Result<Address> {
    let folder = Root::new(Path::new("."))?.absolute(path);
    let names = if folder.is_dir() { disk::list(&folder)? } else { Vec::new() };
    let is_ours =
        |name: &OsString| [MANIFEST, PACKS, "sealed", "key", "probe"].iter().any(|it| name == it);
    let is_neutral = |name: &OsString| {
        [".", "lost+found", "tmp_", MANIFEST]
            .iter()
            .any(|it| name.as_encoded_bytes().starts_with_str(it))
    };
    if folder.is_file() || !names.iter().any(is_ours) && !names.iter().all(is_neutral) {
        return Err(Error::invalid(
            format!("{} is not a bucket, nor an empty folder", Printable::path(path)),
            "name a new folder for the backup; `store import` reads a store or a Git repository",
        ));
    }
    Ok(Address::Folder(folder))
}

fn in_bucket(rest: &[u8]) -> Result<Address> {
    if rest.iter().any(|byte| b"@?#".contains(byte)) {
        return Err(Error::invalid(
            "the URL holds a user, a password or a query",
            "keys go in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
        ));
    }
    let text = rest.to_str().map_err(|_| Error::invalid("the URL is not UTF-8", FORMS))?;
    let (bucket, prefix) = text.split_once('/').unwrap_or((text, ""));
    if !bucket.starts_with(|c: char| c.is_ascii_alphanumeric())
        || !bucket.chars().all(|c| c.is_ascii_alphanumeric() || ".-_".contains(c))
    {
        return Err(Error::invalid("the URL does not name a bucket", FORMS));
    }
    let parts: Vec<_> = prefix.split('/').filter(|part| !part.is_empty()).collect();
    if parts.iter().any(|part| matches!(*part, "." | "..") || part.contains(char::is_control)) {
        return Err(Error::invalid("the prefix holds `.`, `..` or a control character", FORMS));
    }
    Ok(Address::S3 { bucket: bucket.to_owned(), prefix: parts.join("/") })
}

fn in_folder(rest: &[u8]) -> Result<Address> {
    let path = unescape(rest.strip_prefix(b"localhost").unwrap_or(rest));
    // A drive letter follows the slash.
    let path = if cfg!(windows) { path.strip_prefix(b"/").unwrap_or(&path) } else { &path };
    match path.to_path() {
        Ok(path) if path.is_absolute() => Ok(Address::Folder(path.components().collect())),
        _ => Err(Error::invalid("a file:// URL needs an absolute path, and no host", FORMS)),
    }
}

/// Decodes `%20` and the like. Any other `%` stands for itself.
fn unescape(mut text: &[u8]) -> Vec<u8> {
    let digit = |byte: Option<&u8>| char::from(*byte?).to_digit(16);
    let mut bytes = Vec::new();
    while let Some(&byte) = text.split_off_first() {
        match (byte, digit(text.first()), digit(text.get(1))) {
            (b'%', Some(high), Some(low)) => {
                bytes.push((high << 4 | low) as u8);
                text = &text[2..];
            }
            _ => bytes.push(byte),
        }
    }
    bytes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spare_slashes_and_escapes_do_not_change_the_place() {
        let shown = |url: &str| Address::parse(url.as_ref()).unwrap().to_string();
        assert_eq!(shown("S3://data//a/b c/"), "s3://data/a/b c");
        assert_eq!(shown("s3://data/"), "s3://data");
        #[cfg(unix)]
        assert_eq!(shown("file://localhost/a%20b//100%/"), "file:///a b/100%");
    }

    #[test]
    fn a_refused_url_is_not_repeated() {
        for url in [
            "s3://key:hunter2@data/a",
            "s3://key:hunter2/more@data",
            "s3://key:hunter2",
            "s3:/key:hunter2@data",
            "s3://data/a?X-Amz-Signature=hunter2",
            "s3://data/../hunter2",
            "https://key:hunter2@host/data",
            "file://key:hunter2@host/data",
        ] {
            let error = Address::parse(url.as_ref()).unwrap_err();
            assert!(!format!("{error} {error:?}").contains("hunter2"), "{url}");
        }
    }
}
