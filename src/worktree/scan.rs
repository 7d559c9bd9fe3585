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
use crate::disk::cache_tag;
use crate::disk::user_file::{self, FileId, Stamp};
use crate::error::{Error, Result};
use crate::history::Node;
use crate::history::name::{self, MAX_DEPTH};
use crate::object::ObjectId;
use crate::object::tree::Mode;

/// Fewest entries that are worth handing to another thread.
const ENTRIES_PER_JOB: usize = 256;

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
    pub entries: Vec<FolderEntry>,
    pub excludes: Excludes,
    /// Whether it is a folder in which we cache a bucket. Its entries are then not listed.
    is_cache: bool,
}

/// Where an entry is: its folder's place in the scan, and its own in that folder.
#[derive(Clone, Copy)]
pub(super) struct EntryPlace {
    pub folder: usize,
    pub entry: usize,
}

/// An entry of a folder.
pub(super) struct FolderEntry {
    pub name: Vec<u8>,
    pub mode: Mode,
    pub rights: Rights,
    /// Its key in the stat cache. There is none if its stamp cannot be trusted.
    pub key: Option<Key>,
    pub state: State,
    pub condition: Condition,
}

/// How far an entry has come, or why it is not stored.
pub(super) enum State {
    Unread,
    Stored(ObjectId),
    /// A socket, a pipe or a device.
    Special,
    /// A `.git`, or a `.store` that is a symlink to another store.
    Repository,
    /// A folder in which we cache a bucket, or one that holds nothing but such folders.
    Cache,
    /// The log, log index or journal of a SQLite database, not read yet.
    SideFile,
    /// A temporary file that an interrupted restore left.
    Litter,
    /// It was deleted after it was listed, or turned out not to belong in the snapshot.
    Gone,
    Failed(Box<Error>),
}

/// The mode that a file is stored with. A socket, a pipe or a device has none.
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
            is_cache: false,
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
                        folders[parent.folder].entries[parent.entry].state =
                            State::after_failure(error)
                    }
                    _ => folders.push(folder),
                }
            }
        }
        drop_caches(&mut folders);
        Ok(folders)
    }

    /// Fills in a folder's entries.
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

        let has = |wanted: &str| entries.iter().any(|(name, _)| name == wanted.as_bytes());
        if folder.parent.is_some() && has(cache_tag::FILE) && cache_tag::is_tagged(&folder.path) {
            folder.is_cache = true;
            return Ok(());
        }
        if has(IGNORE_FILE) {
            folder.excludes = folder.excludes.clone().with_file_in(&folder.path)?;
        }
        let entries = entries.into_par_iter().with_min_len(ENTRIES_PER_JOB);
        folder.entries =
            entries.filter_map(|(name, entry)| self.examine(folder, name, &entry)).collect();
        find_databases(folder);
        Ok(())
    }

    /// Looks at one entry of `folder`. Gives `None` for what is left out without a notice: the
    /// store itself, and whatever a pattern excludes.
    fn examine(&self, folder: &Folder, name: Vec<u8>, entry: &DirEntry) -> Option<FolderEntry> {
        let is_dir = || entry.file_type().is_ok_and(|kind| kind.is_dir());
        if !folder.excludes.is_empty() && folder.excludes.matches(&entry.path(), is_dir()) {
            return None;
        }
        let mut examined = FolderEntry {
            name,
            mode: Mode::FILE,
            rights: Rights::default(),
            key: None,
            state: State::Unread,
            condition: Condition::Settled,
        };
        let metadata = entry.metadata().and_then(|metadata| {
            // On Windows, a name that is not Unicode could not be turned back into its path.
            let is_usable = bstr::ByteSlice::to_os_str(&examined.name[..]).is_ok();
            is_usable
                .then_some(metadata)
                .ok_or_else(|| io::Error::other("its name is not valid Unicode"))
        });
        match metadata {
            Ok(metadata) if self.is_the_store(&examined.name, entry, &metadata) => return None,
            Ok(metadata) => self.classify(folder, &mut examined, &metadata),
            Err(error) => {
                examined.state = State::after_failure(Error::io("read", &entry.path())(error));
            }
        }
        Some(examined)
    }

    /// Whether an entry is the store's folder, or the `.store` that links to it on another disk.
    fn is_the_store(&self, name: &[u8], entry: &DirEntry, metadata: &Metadata) -> bool {
        self.store.as_ref().is_some_and(|store| match metadata.is_symlink() {
            true => name == b".store" && FileId::at(&entry.path()).is_ok_and(|id| id == *store),
            false => metadata.is_dir() && store.is_at(&entry.path(), metadata),
        })
    }

    /// Fills in an entry's mode and permissions, and its id if the stat cache knows it.
    fn classify(&self, folder: &Folder, entry: &mut FolderEntry, metadata: &Metadata) {
        entry.rights = Rights::of(metadata);
        // A user's own file with a temporary name is stored once it has been added by name.
        let is_litter = || {
            is_temporary(&entry.name) && !(self.is_recorded)(&name::join(&folder.name, &entry.name))
        };
        match mode_of(metadata) {
            _ if entry.name == b".git" => entry.state = State::Repository,
            Some(Mode::SYMLINK) if entry.name == b".store" => entry.state = State::Repository,
            None => entry.state = State::Special,
            Some(Mode::TREE) => entry.mode = Mode::TREE,
            Some(_) if is_litter() => entry.state = State::Litter,
            Some(mode) => {
                entry.mode = mode;
                entry.key = self.cache.key(&folder.name, &entry.name, Stamp::of(metadata));
                let known = entry.key.and_then(|key| self.cache.get(&key));
                entry.state = known.map_or(State::Unread, State::Stored);
            }
        }
    }
}

/// Leaves out our caches of buckets. Otherwise each backup of a home folder would hold the last
/// push again. A folder that holds nothing else, such as `~/.cache/store`, is left out too.
fn drop_caches(folders: &mut Vec<Folder>) {
    if !folders.iter().any(|folder| folder.is_cache) {
        return;
    }
    // A folder comes after its parent, so going backwards settles the children first.
    for place in (0..folders.len()).rev() {
        let Folder { entries, parent, is_cache, .. } = &folders[place];
        let holds_only_caches =
            !entries.is_empty() && entries.iter().all(|entry| matches!(entry.state, State::Cache));
        if let Some(parent) = parent.filter(|_| *is_cache || holds_only_caches) {
            folders[parent.folder].entries[parent.entry].state = State::Cache;
        }
    }
    drop_left_out(folders);
}

/// Removes from a scan each folder whose entry in its parent has failed or is a cache, and the
/// folders below it.
pub(super) fn drop_left_out(folders: &mut Vec<Folder>) {
    // For each folder so far, its new place if it stays.
    let mut places = Vec::<Option<usize>>::with_capacity(folders.len());
    for mut folder in std::mem::take(folders) {
        let stays = folder.parent.as_mut().is_none_or(|parent| {
            let Some(place) = places[parent.folder] else { return false };
            parent.folder = place;
            !matches!(folders[place].entries[parent.entry].state, State::Failed(_) | State::Cache)
        });
        places.push(stays.then_some(folders.len()));
        folders.extend(stays.then_some(folder));
    }
}

/// Whether a name is one that a restore gives a file until it is whole. Version 0.1.0 used the
/// shorter form, with six letters or digits.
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

impl FolderEntry {
    /// What it was stored as, if it was.
    pub(super) fn node(&self) -> Option<Node> {
        let State::Stored(id) = self.state else { return None };
        Some(Node { mode: self.mode, id })
    }
}

impl State {
    /// The state of an entry that could not be read. One that has vanished is no failure.
    pub(super) fn after_failure(error: Error) -> State {
        if error.is_absent_file() { State::Gone } else { State::Failed(Box::new(error)) }
    }
}

impl Folder {
    /// Whether it has no entries, not counting a `.git`.
    pub(super) fn is_empty(&self) -> bool {
        self.entries.iter().all(|entry| entry.name == b".git")
    }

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
        is_cache: false,
    })
}
