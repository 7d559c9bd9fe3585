//! The store or bucket behind a Git remote, and what differs between the two.

use std::ffi::OsStr;
use std::io::{BufRead, Write};
use std::path::{Path, PathBuf};

use super::fetch::Fetch;
use super::hash_name;
use crate::disk;
use crate::error::{Error, Result};
use crate::history::exchange::{Rejection, Request};
use crate::history::refs::RefMap;
use crate::history::{History, Location, Memory, RefWriter};
use crate::object::HashKind;
use crate::odb::config::Config;
use crate::odb::{Odb, Repository};
use crate::packer::{self, PackFormat, PackOptions};
use crate::printable::Printable;
use crate::progress::Progress;
use crate::remote::{Prefetch, Remote, RemoteOptions};
use crate::store::Store;

/// Where a Git remote is. Either may not exist before the first push.
pub(super) enum Place {
    Store { path: PathBuf, wants_encryption: bool },
    Bucket(Remote),
}

impl Place {
    /// A URL names a bucket, and a path a store, unless the folder already holds the other.
    pub(super) fn of(address: &OsStr, options: &RemoteOptions) -> Result<Place> {
        let store = |path: &Path| {
            let inside = Some(path.join(Store::FOLDER)).filter(|inside| inside.is_dir());
            Place::Store {
                path: inside.unwrap_or_else(|| path.to_owned()),
                wants_encryption: options.encrypt,
            }
        };
        if address.is_empty() {
            return Err(Error::invalid(
                "the remote has no address",
                "write store::FOLDER or store::URL",
            ));
        }
        if !Remote::is_url(address) {
            let bucket = Remote::in_folder(address.as_ref(), options)?;
            return Ok(bucket.map_or_else(|| store(address.as_ref()), Place::Bucket));
        }
        let remote = Remote::open(address, options)?;
        let folder = remote.folder().filter(|folder| Repository::was_store(folder)).map(store);
        if folder.is_some() && options.encrypt {
            let cause = format!("store.encrypt is set, and {} is a plain store", remote.url());
            return Err(Error::refused(cause, "name a new folder, which becomes a bucket"));
        }
        Ok(folder.unwrap_or(Place::Bucket(remote)))
    }

    /// Answers a fetch. The objects that `clone` has are not fetched from a bucket again.
    pub(super) fn fetch(
        &self,
        clone: Option<&Store>,
        input: &mut dyn BufRead,
        output: &mut dyn Write,
        progress: &Progress,
    ) -> Result<()> {
        let mut answer = |history: History<'_>, prefetch: Prefetch<'_>| {
            writeln!(output).map_err(Error::Output)?;
            Fetch::offer(history, output)?.answer(input, output, prefetch, progress)
        };
        match self {
            Place::Store { path, .. } => {
                let store = open(path)?.ok_or_else(|| {
                    let cause = format!("no store at {}", Printable::path(path));
                    Error::invalid(cause, "check the path; the first `git push` makes one")
                })?;
                let _objects = store.hold_objects_for_reading();
                answer(store.history(), &|_| Ok(()))
            }
            Place::Bucket(remote) => {
                clone.and_then(|it| it.repository().ok()).inspect(|it| remote.keep_note_in(it));
                remote.read_for_git(clone.map(|it| &it.odb), progress, &mut answer)
            }
        }
    }

    /// The refs that a push from `clone` starts from.
    pub(super) fn refs(&self, clone: &Store) -> Result<RefMap> {
        let found = match self {
            Place::Store { path, wants_encryption } => match open(path)? {
                Some(store) => {
                    RefWriter::check(store.repository()?)?;
                    Some((store.odb.hash, store.location.all_at_once()?))
                }
                None if *wants_encryption => {
                    return Err(Error::invalid(
                        "store.encrypt is set, and only a bucket can be encrypted",
                        "write the folder as store::file:///FOLDER",
                    ));
                }
                None => None,
            },
            Place::Bucket(remote) => {
                remote.keep_note_in(clone.repository()?);
                remote.refs()?
            }
        };
        let Some((hash, refs)) = found else { return Ok(RefMap::new()) };
        if hash != clone.odb.hash {
            let [theirs, ours] = [hash, clone.odb.hash].map(hash_name);
            let cause =
                format!("the remote names objects by {theirs}, and this repository by {ours}");
            return Err(Error::other_hash(cause, "push to a new store or a new prefix"));
        }
        Ok(refs)
    }

    /// What a push would come to. Nothing is written or created.
    pub(super) fn rehearse(
        &self,
        clone: &Store,
        request: &Request,
    ) -> Result<Vec<Option<Rejection>>> {
        let store = match self {
            Place::Store { path, .. } => open(path)?,
            Place::Bucket(remote) => {
                remote.refs()?.map(|_| Store::open_remote(remote)).transpose()?
            }
        };
        let scratch = disk::temporary_folder(&std::env::temp_dir())?;
        let no_objects = Odb::from_packs(clone.odb.hash, scratch.path(), Vec::new());
        let no_refs = Location::InMemory { name: String::new(), refs: RefMap::new(), head: None };
        let (theirs, refs) =
            store.as_ref().map_or((&no_objects, &no_refs), |it| (&it.odb, &it.location));
        let odb = &clone.odb.with_scratch_and_store(scratch.path(), theirs)?;
        let history = History { odb, refs, memory: &Memory::default() };
        let ruling = history.rule(
            &refs.all_at_once()?,
            &refs.follow(b"HEAD")?.0,
            request,
            &Progress::default(),
        );
        Ok(ruling?.rejections)
    }

    /// Carries out a push, and then any upkeep that is due. `notify` is told of side effects.
    pub(super) fn push(
        &self,
        clone: &Store,
        request: &Request,
        options: &PackOptions,
        notify: &super::Notify,
    ) -> Result<Vec<Option<Rejection>>> {
        let path = match self {
            Place::Store { path, .. } => path,
            Place::Bucket(remote) => {
                clone.extend_to(remote)?;
                return remote.push_for_git(clone.history(), request, options);
            }
        };
        let store = match open(path)? {
            Some(store) => store,
            None => create(path, clone.odb.hash).inspect(|_| {
                notify(&format!("created a dense store in {}", Printable::path(path)));
            })?,
        };
        let listener = notify.clone();
        store.on_notice(move |notice| listener(notice));
        let received = store.receive(clone, request, options)?;
        if let Err(error) = store.pack_if_due(&received, options) {
            notify(&format!("all was pushed, but packing is put off: {error}"));
        }
        Ok(received.rejections)
    }
}

fn open(path: &Path) -> Result<Option<Store>> {
    match Store::open(path) {
        Err(Error::NoStore { .. }) => Ok(None),
        store => store.map(Some),
    }
}

/// Makes a store that is dense from its first moment, so that a kill cannot leave it otherwise.
fn create(path: &Path, hash: HashKind) -> Result<Store> {
    let make_dense = |text: Vec<u8>| {
        let config = Config::parse(&text).expect("a new config parses");
        packer::format::edit(&text, &config, PackFormat::Dense).expect("a new config can be edited")
    };
    Repository::create_with(path, hash, make_dense)?;
    Store::init(path, hash)
}
