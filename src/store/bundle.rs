//! Imports a Git bundle: some refs and a pack in one file, as `gitformat-bundle` describes it.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstr::ByteSlice;

use super::Store;
use super::import::ImportReport;
use crate::disk::{self, Content};
use crate::error::{Error, Result};
use crate::history::refs::{self, RefMap};
use crate::history::{Location, RefWriter};
use crate::object::{HashKind, ObjectId};
use crate::odb::gitpack;
use crate::packer::PackOptions;
use crate::printable::Printable;

/// A file that `git bundle create` has made, for [`Store::import_bundle`].
pub struct Bundle {
    path: PathBuf,
    bytes: Content,
    header: Header,
}

/// All that comes before a bundle's pack.
pub(crate) struct Header {
    hash: HashKind,
    /// The commits that the bundle builds on, and does not hold.
    prerequisites: Vec<ObjectId>,
    /// With `HEAD`, if it has one.
    refs: RefMap,
    len: usize,
}

impl Header {
    pub(crate) fn parse(path: &Path, bytes: &[u8]) -> Result<Header> {
        if !matches!(bytes.get(..16), Some(b"# v2 git bundle\n" | b"# v3 git bundle\n")) {
            let cause = format!("{} is not a Git repository or a bundle", Printable::path(path));
            return Err(Error::invalid(cause, "name a folder, or a file from `git bundle create`"));
        }
        let malformed = || Error::damaged(path, "its header is malformed");
        let len = bytes.find("\n\n").ok_or_else(malformed)? + 2;
        let mut header =
            Header { hash: HashKind::Sha1, prerequisites: Vec::new(), refs: RefMap::new(), len };
        for line in bytes[..len - 2].split_str("\n").skip(1) {
            let (first, rest) = line.split_once_str(" ").unwrap_or((line, b""));
            let id = |hex| ObjectId::from_hex(hex, header.hash).ok_or_else(malformed);
            let is_early = header.refs.is_empty() && header.prerequisites.is_empty();
            match first {
                b"@object-format=sha1" if is_early => header.hash = HashKind::Sha1,
                b"@object-format=sha256" if is_early => header.hash = HashKind::Sha256,
                [b'@', ..] => {
                    let cause = format!("the bundle needs `{:.60}`", Printable::text(line));
                    return Err(Error::refused(
                        cause,
                        "make one from a whole clone, without --filter",
                    ));
                }
                [b'-', hex @ ..] => header.prerequisites.push(id(hex)?),
                hex if rest == b"HEAD" || refs::is_valid_name(rest) => {
                    header.refs.insert(rest.to_vec(), id(hex)?);
                }
                // Such as `worktrees/NAME/HEAD`, which no import takes.
                hex => drop(id(hex)?),
            }
        }
        Ok(header)
    }
}

impl Bundle {
    /// Opens a bundle, and reads its header.
    ///
    /// # Errors
    ///
    /// If the file cannot be read, is no bundle, or was made with a filter.
    pub fn open(path: impl AsRef<Path>) -> Result<Bundle> {
        let (path, bytes) = (path.as_ref(), disk::load(path.as_ref())?);
        Ok(Bundle { header: Header::parse(path, &bytes)?, path: path.to_owned(), bytes })
    }

    /// The hash that names its objects.
    pub fn hash_kind(&self) -> HashKind {
        self.header.hash
    }
}

impl fmt::Debug for Bundle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Bundle").field("path", &self.path).finish_non_exhaustive()
    }
}

impl Store {
    /// As [`Store::import`], from a bundle. That may hold only what is new since an earlier one.
    ///
    /// # Errors
    ///
    /// As [`Store::import`], and if the store lacks a commit that the bundle builds on.
    pub fn import_bundle(&self, bundle: &Bundle, options: &PackOptions) -> Result<ImportReport> {
        if crate::workers::is_on_callers_pool() {
            return crate::workers::on_own_pool(|| self.import_bundle(bundle, options));
        }
        let Bundle { path, bytes, header } = bundle;
        RefWriter::check(self.repository()?)?;
        self.check_same_hash(header.hash, path)?;
        let _objects = self.repository()?.hold_objects()?;
        for &id in &header.prerequisites {
            if !self.odb.contains(id)? {
                let path = Printable::path(path);
                let cause = format!("{path} builds on the commit {id:.12}, which the store lacks");
                return Err(Error::refused(
                    cause,
                    "first import the bundle or the repository that has it",
                ));
            }
        }
        let found = path.metadata().map_err(Error::io("read", path))?;
        let scratch = disk::temporary_folder(&std::env::temp_dir())?;
        let pack = gitpack::complete(path, &bytes[header.len..], &self.odb, scratch.path())?;
        let source = Store {
            location: Location::InMemory {
                name: path.display().to_string(),
                refs: header.refs.clone(),
                head: Some(b"HEAD".to_vec()),
            },
            odb: self.odb.with_packs(vec![Arc::new(pack)])?,
            root: ".".into(),
            takes_recorded_names: false,
            memory: Default::default(),
            bucket_notices: Default::default(),
        };
        self.import_from(&source, || self.gate()?.admit_path(path, &found), options)
    }
}
