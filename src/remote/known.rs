//! What a store remembers of each bucket that it has used, so that it can use it again without
//! being told, and can say what the bucket lacks without asking it.
//!
//! ```text
//! file = "url" URL, "encrypted"?, ("pushed" SECONDS)?, "removals" N, ("ref" ID REF)*, CRC-32
//! ```
//!
//! Each of those is a line of `store-bucket-HASH`, where HASH is of the URL.

use std::path::PathBuf;

use bstr::ByteSlice;

use super::Remote;
use super::address::Address;
use crate::disk::{self, side_file};
use crate::error::Result;
use crate::history::now;
use crate::history::refs::RefMap;
use crate::object::{HashKind, ObjectId};
use crate::odb::Repository;

const PREFIX: &str = "store-bucket-";

/// What a bucket had after a push or a pull, as far as this store has it too.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Held {
    /// Its branches and tags.
    pub refs: RefMap,
    /// How many records its ledger has.
    pub removals: u64,
}

/// One bucket.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Known {
    /// As [`Remote::open`] takes it.
    pub url: String,
    pub is_encrypted: bool,
    pub last_push: Option<i64>,
    pub held: Held,
}

impl Known {
    /// Every bucket, in order of URL. A file that is damaged is passed over.
    pub(crate) fn all(repository: &Repository) -> Result<Vec<Known>> {
        let mut all = Vec::new();
        for name in disk::list(&repository.dir)? {
            if name.as_encoded_bytes().starts_with(PREFIX.as_bytes()) {
                let text = disk::read(&repository.dir.join(name))?;
                all.extend(text.and_then(|text| Known::parse(&text, repository.hash)));
            }
        }
        all.sort_by(|one, other| one.url.cmp(&other.url));
        Ok(all)
    }

    /// Notes a push or a pull that has succeeded.
    pub(crate) fn note(
        repository: &Repository,
        remote: &Remote,
        held: Held,
        is_push: bool,
    ) -> Result<()> {
        let url = remote.folder().map_or_else(|| remote.url().to_owned(), Address::url_of_folder);
        let path = path_for(repository, &url);
        let old = disk::read(&path)?.and_then(|text| Known::parse(&text, repository.hash));
        let last_push = is_push.then(now).or(old.as_ref().and_then(|old| old.last_push));
        let new =
            Known { url, is_encrypted: remote.0.bucket.vault.is_encrypted(), last_push, held };
        if old.as_ref() == Some(&new) {
            Ok(())
        } else {
            repository.disk.write(&path, &new.to_bytes())
        }
    }

    /// Forgets a bucket, and says whether it was known.
    pub(crate) fn remove(repository: &Repository, url: &std::ffi::OsStr) -> Result<bool> {
        let url = match Address::parse(url)? {
            Address::Folder(folder) => Address::url_of_folder(&folder),
            other => other.to_string(),
        };
        repository.disk.remove(&path_for(repository, &url))
    }

    pub(crate) fn parse(text: &[u8], hash: HashKind) -> Option<Known> {
        let mut known = Known::default();
        for line in side_file::body(text, b"")?.strip_suffix(b"\n")?.split_str("\n") {
            let (key, value) = line.split_once_str(" ").unwrap_or((line, b""));
            match key {
                b"url" => known.url = value.to_str().ok()?.to_owned(),
                b"encrypted" => known.is_encrypted = true,
                b"pushed" => known.last_push = Some(value.to_str().ok()?.parse().ok()?),
                b"removals" => known.held.removals = value.to_str().ok()?.parse().ok()?,
                b"ref" => {
                    let (id, name) = value.split_once_str(" ")?;
                    known.held.refs.insert(name.to_vec(), ObjectId::from_hex(id, hash)?);
                }
                _ => return None,
            }
        }
        Some(known)
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let Known { url, is_encrypted, last_push, held: Held { refs, removals } } = self;
        let encrypted = if *is_encrypted { "encrypted\n" } else { "" };
        let pushed = last_push.map(|time| format!("pushed {time}\n")).unwrap_or_default();
        let mut text = format!("url {url}\n{encrypted}{pushed}removals {removals}\n").into_bytes();
        for (name, id) in refs {
            text.extend([format!("ref {id} ").as_bytes(), name, b"\n"].concat());
        }
        side_file::seal(text)
    }
}

fn path_for(repository: &Repository, url: &str) -> PathBuf {
    repository.dir.join(format!("{PREFIX}{:.16}", HashKind::Sha256.checksum(url.as_bytes())))
}
