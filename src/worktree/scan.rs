//! Lists a folder and all below it, a level at a time on all cores, without reading any file.

use std::fs::{self, DirEntry, Metadata};
use std::io;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::excludes::{Excludes, IGNORE_FILE};
use super::read::Condition;
use super::sqlite;
use super::stat_cache::{Key, StatCache};
use crate::disk::access::Rights;
use crate::disk::user_file::FileId;
use crate::disk::user_file::{self, Stamp};
use crate::error::{Error, Result};
use crate::history::Node;
use crate::history::name::{self, MAX_DEPTH};
use crate::object::ObjectId;
use crate::object::tree::Mode;

/// Fewest entries that are worth handing to another thread.
const TURN: usize = 256;

/// One folder's entries.
pub(super) struct Folder {
    pub path: PathBuf,
    /// Its name below the folder where the scan began.
    pub name: Vec<u8>,
    /// Its own entry in its parent.
    pub parent: Option<EntryPlace>,
    /// How many folders it is below the root of the snapshot.
    pub depth: usize,
    /// In the order of the file system.
    pub entries: Vec<Found>,
    pub excludes: Excludes,
}

/// Where an entry is: its folder's place in the scan, and its own in that folder.
#[derive(Clone, Copy)]
pub(super) struct EntryPlace {
    pub folder: usize,
    pub entry: usize,
}

/// An entry of a folder.
pub(super) struct Found {
    pub name: Vec<u8>,
    pub mode: Mode,
    pub rights: Rights,
    /// What the stat cache knows it by, unless its stamp cannot be trusted.
    pub key: Option<Key>,
    pub state: State,
    pub condition: Condition,
}

pub(super) enum State {
    Unread,
    Stored(ObjectId),
    /// A socket, a pipe or a device.
    Special,
    /// The log, log index or journal of a SQLite database, not read yet.
    SideFile,
    /// A temporary file that an interrupted restore left.
    Litter,
    /// It was deleted after it was listed, or turned out not to belong in the snapshot.
    Gone,
    Failed(Box<Error>),
}

pub(super) fn mode_of(metadata: &Metadata) -> Option<Mode> {
    match metadata.file_type() {
        kind if kind.is_dir() => Some(Mode::TREE),
        kind if kind.is_symlink() => Some(Mode::SYMLINK),
        kind if !kind.is_file() => None,
        _ if user_file::is_executable(metadata) => Some(Mode::EXECUTABLE),
        _ => Some(Mode::FILE),
    }
}

/// What a scan needs to know.
pub(super) struct Scan<'a> {
    pub cache: &'a StatCache<'a>,
    /// The store's own folder, which is skipped.
    pub store: &'a Option<FileId>,
    /// How many folders the scan's start is below the root of the snapshot.
    pub depth: usize,
    /// Whether the newest snapshot has this name below the scan's start.
    pub is_recorded: &'a (dyn Fn(&[u8]) -> bool + Sync),
}

impl Scan<'_> {
    /// The folders from `path` down, parents first. Only `path` itself must be readable.
    pub(super) fn run(&self, path: &Path, excludes: Excludes) -> Result<Vec<Folder>> {
        let mut top = Folder {
            path: path.to_owned(),
            name: vec![],
            parent: None,
            depth: self.depth,
            entries: vec![],
            excludes,
        };
        self.list(&mut top)?;
        let (mut folders, mut level) = (vec![top], 0);
        while level < folders.len() {
            let below: Vec<_> =
                (level..folders.len()).flat_map(|at| subfolders(&folders[at], at)).collect();
            level = folders.len();
            let listed: Vec<_> =
                below.into_par_iter().map(|mut folder| (self.list(&mut folder), folder)).collect();
            for (outcome, folder) in listed {
                match (outcome, folder.parent) {
                    (Err(error), Some(parent)) => {
                        folders[parent.folder].entries[parent.entry].state = State::after(error)
                    }
                    _ => folders.push(folder),
                }
            }
        }
        Ok(folders)
    }

    fn list(&self, folder: &mut Folder) -> Result<()> {
        let failed = || Error::io("read", &folder.path);
        if folder.depth >= MAX_DEPTH {
            return Err(failed()(io::Error::other(format!(
                "the limit is {MAX_DEPTH} nested folders"
            ))));
        }
        let named = |entry: io::Result<DirEntry>| {
            entry.map(|entry| (entry.file_name().into_encoded_bytes(), entry))
        };
        let entries = fs::read_dir(&folder.path).and_then(|entries| entries.map(named).collect());
        let entries: Vec<_> = entries.map_err(failed())?;

        if entries.iter().any(|(name, _)| name == IGNORE_FILE.as_bytes()) {
            folder.excludes = folder.excludes.clone().with_file_in(&folder.path)?;
        }
        let entries = entries.into_par_iter().with_min_len(TURN);
        folder.entries =
            entries.filter_map(|(name, entry)| self.examine(folder, name, &entry)).collect();
        find_databases(folder);
        Ok(())
    }

    fn examine(&self, folder: &Folder, name: Vec<u8>, entry: &DirEntry) -> Option<Found> {
        let is_dir = || entry.file_type().is_ok_and(|kind| kind.is_dir());
        let excludes = &folder.excludes;
        if name == b".git" || !excludes.is_empty() && excludes.matches(&entry.path(), is_dir()) {
            return None;
        }
        let mut found = Found {
            name,
            mode: Mode::FILE,
            rights: Rights::default(),
            key: None,
            state: State::Unread,
            condition: Condition::Settled,
        };
        let metadata = entry.metadata().inspect(|metadata| found.rights = Rights::of(metadata));
        match metadata.map(|metadata| (mode_of(&metadata), metadata)) {
            Err(error) => found.state = State::after(Error::io("read", &entry.path())(error)),
            // On Windows, a name that is not Unicode could not be turned back into its path.
            Ok(_) if bstr::ByteSlice::to_os_str(&found.name[..]).is_err() => {
                let error = io::Error::other("its name is not valid Unicode");
                found.state = State::after(Error::io("read", &entry.path())(error));
            }
            Ok((None, _)) => found.state = State::Special,
            // The store's folder may be a link to another disk.
            Ok((Some(Mode::SYMLINK), _)) if found.name == b".store" => return None,
            Ok((Some(Mode::TREE), metadata))
                if self.store.iter().any(|store| store.is_at(&entry.path(), &metadata)) =>
            {
                return None;
            }
            Ok((Some(Mode::TREE), _)) => found.mode = Mode::TREE,
            // A user's own file of such a name gets in by being named once.
            Ok(_)
                if is_temporary(&found.name)
                    && !(self.is_recorded)(&name::join(&folder.name, &found.name)) =>
            {
                found.state = State::Litter;
            }
            Ok((Some(mode), metadata)) => {
                found.mode = mode;
                found.key = self.cache.key(&folder.name, &found.name, Stamp::of(&metadata));
                found.state = found
                    .key
                    .and_then(|key| self.cache.get(&key))
                    .map_or(State::Unread, State::Stored);
            }
        }
        Some(found)
    }
}

/// Whether a name is one that restore, in this release or the first, gives a file until it is whole.
fn is_temporary(name: &[u8]) -> bool {
    let random = name.strip_prefix(b"tmp_store_");
    crate::disk::is_temporary(name)
        || random
            .is_some_and(|random| random.len() == 6 && random.iter().all(u8::is_ascii_alphanumeric))
}

/// Marks the side files of databases, and has those databases read whatever their stamps: a
/// commit may change only the log.
fn find_databases(folder: &mut Folder) {
    let mut databases = foldhash::HashSet::default();
    for entry in &mut folder.entries {
        if let Some(main) = sqlite::main_name(&entry.name)
            && matches!(entry.mode, Mode::FILE | Mode::EXECUTABLE)
            && !matches!(entry.state, State::Special)
            && sqlite::owner_of(&name::below(&folder.path, &entry.name)).is_some()
        {
            databases.insert(main.to_vec());
            (entry.key, entry.state) = (None, State::SideFile);
        }
    }
    for entry in folder.entries.iter_mut().filter(|entry| databases.contains(&entry.name)) {
        (entry.key, entry.state) = (None, State::Unread);
    }
}

impl Found {
    /// What it was stored as, if it was.
    pub(super) fn node(&self) -> Option<Node> {
        let State::Stored(id) = self.state else { return None };
        Some(Node { mode: self.mode, id })
    }
}

impl State {
    pub(super) fn after(error: Error) -> State {
        if error.is_absent_file() { State::Gone } else { State::Failed(Box::new(error)) }
    }
}

impl Folder {
    pub(super) fn path_of(&self, name: &[u8]) -> PathBuf {
        name::below(&self.path, name)
    }
}

fn subfolders(folder: &Folder, place: usize) -> impl Iterator<Item = Folder> {
    let entries = folder.entries.iter().enumerate();
    entries.filter(|(_, entry)| entry.mode == Mode::TREE).map(move |(at, entry)| Folder {
        path: folder.path_of(&entry.name),
        name: name::join(&folder.name, &entry.name),
        parent: Some(EntryPlace { folder: place, entry: at }),
        depth: folder.depth + 1,
        entries: Vec::new(),
        excludes: folder.excludes.clone(),
    })
}
