//! A disk that fails on request, and knows what a power cut would leave of it.
//!
//! The store works on real files. Beside them the simulator keeps what each file held, and
//! what each folder listed, when it was last synced. An *image* takes each entry and each
//! content either from there or from the real thing, as a disk that lost its power might.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::Operation;

/// Images of each moment in which what survives is left to chance.
const RANDOM_IMAGES: usize = 3;

/// The simulators in use, by their folders. Tests run side by side, on any thread.
static ATTACHED: Mutex<BTreeMap<PathBuf, Arc<Mutex<State>>>> = Mutex::new(BTreeMap::new());

/// Every file and its content, and every folder.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Image(pub BTreeMap<PathBuf, Option<Vec<u8>>>);

impl Image {
    pub(crate) fn write_to(&self, root: &Path) {
        for (path, content) in &self.0 {
            match content {
                Some(bytes) => fs::write(root.join(path), bytes).unwrap(),
                None => fs::create_dir(root.join(path)).unwrap(),
            }
        }
    }
}

/// A way to fail, which begins at one of the operations that it applies to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    /// That operation fails, even if it only reads.
    Glitch,
    /// From then on, nothing that needs space succeeds.
    Full,
    /// From then on, nothing changes: the process is dead.
    Killed,
}

/// Which of the changes that were never synced survive.
#[derive(Clone, Copy)]
enum Luck {
    None,
    All,
    /// Folders are up to date, and the new files in them are empty.
    Entries,
    Deletions,
    Random,
}

#[derive(Clone, Copy, PartialEq)]
struct Node {
    inode: u64,
    is_dir: bool,
}

type Entries = BTreeMap<OsString, Node>;

/// Watches one folder until it is dropped.
pub(crate) struct Simulator(Arc<Mutex<State>>);

#[derive(Default)]
pub(crate) struct State {
    /// The fault to come, and how many operations that it applies to go ahead first.
    pub fault: Option<(Fault, usize)>,
    pub has_failed: bool,
    /// What another program does, after so many operations have gone ahead.
    pub neighbour: Option<(usize, Box<dyn FnOnce() + Send>)>,
    /// If set, gathers the images of the moment before each change.
    pub cuts: Option<BTreeSet<Image>>,
    /// Makes the disk lie about syncing files, or folders.
    pub ignores_file_syncs: bool,
    pub ignores_folder_syncs: bool,
    root: PathBuf,
    /// Everything ever seen is held open, so that no inode number is used twice.
    open: HashMap<u64, File>,
    synced_content: HashMap<u64, Vec<u8>>,
    synced_entries: HashMap<u64, Entries>,
    random: u64,
}

impl Simulator {
    /// What is in `root` now counts as durable.
    pub(crate) fn attach(root: &Path) -> Simulator {
        let mut state = State { root: root.to_owned(), random: 1, ..State::default() };
        state.sync_below(root);
        let state = Arc::new(Mutex::new(state));
        lock(&ATTACHED).insert(root.to_owned(), Arc::clone(&state));
        Simulator(state)
    }

    pub(crate) fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.0)
    }
}

impl Drop for Simulator {
    fn drop(&mut self) {
        lock(&ATTACHED).retain(|_, state| !Arc::ptr_eq(state, &self.0));
    }
}

pub(super) fn observe(operation: Operation<'_>) -> io::Result<()> {
    use Operation::*;
    let (Read(path)
    | CreateDir(path)
    | CreateIn(path)
    | Write(path)
    | Rename(_, path)
    | Link(_, path)
    | Remove(path)
    | SyncFile(path)
    | SyncDir(path)
    | SyncAll(path)) = operation;
    let watcher = path.ancestors().find_map(|folder| lock(&ATTACHED).get(folder).cloned());
    watcher.map_or(Ok(()), |state| lock(&state).observe(operation))
}

impl State {
    /// What a power cut at this moment might leave.
    pub(crate) fn images(&mut self) -> BTreeSet<Image> {
        let fixed = [Luck::None, Luck::All, Luck::Entries, Luck::Deletions];
        fixed
            .into_iter()
            .chain([Luck::Random; RANDOM_IMAGES])
            .map(|luck| self.image(luck))
            .collect()
    }

    /// The least that a power cut at this moment would leave.
    pub(crate) fn synced(&mut self) -> Image {
        self.image(Luck::None)
    }

    /// What is there now.
    pub(crate) fn present(&mut self) -> Image {
        self.image(Luck::All)
    }

    fn observe(&mut self, operation: Operation<'_>) -> io::Result<()> {
        use Operation::*;
        if self.cuts.is_some() && !matches!(operation, Read(_) | CreateIn(_) | Write(_)) {
            let images = self.images();
            self.cuts.get_or_insert_default().extend(images);
        }
        if let Some((_, act)) = self.neighbour.take_if(|(left, _)| *left == 0) {
            act();
        }
        self.neighbour.iter_mut().for_each(|(left, _)| *left -= 1);
        match (&mut self.fault, operation) {
            (None, _) | (Some((Fault::Killed, _)), Read(_)) => {}
            (
                Some((Fault::Full, _)),
                Read(_) | Remove(_) | SyncFile(_) | SyncDir(_) | SyncAll(_),
            ) => {}
            (Some((_, left @ 1..)), _) => *left -= 1,
            (&mut Some((fault, _)), _) => {
                self.has_failed = true;
                self.fault.take_if(|_| fault == Fault::Glitch);
                return Err(match fault {
                    Fault::Full => io::ErrorKind::StorageFull.into(),
                    _ => io::Error::other("simulated failure"),
                });
            }
        }
        match operation {
            SyncFile(path) if !self.ignores_file_syncs => self.sync(path),
            SyncDir(path) if !self.ignores_folder_syncs => self.sync(path),
            SyncAll(_) => self.sync_below(&self.root.clone()),
            _ => {}
        }
        Ok(())
    }

    fn sync(&mut self, path: &Path) {
        match self.node(path) {
            Some(Node { inode, is_dir: true }) => {
                let entries = self.entries(path);
                self.synced_entries.insert(inode, entries);
            }
            Some(Node { inode, .. }) => {
                drop(self.synced_content.insert(inode, self.content(inode)))
            }
            None => {}
        }
    }

    fn sync_below(&mut self, path: &Path) {
        self.sync(path);
        self.entries(path).keys().for_each(|name| self.sync_below(&path.join(name)));
    }

    fn node(&mut self, path: &Path) -> Option<Node> {
        let metadata = path.metadata().ok()?;
        self.open.entry(metadata.ino()).or_insert_with(|| File::open(path).unwrap());
        Some(Node { inode: metadata.ino(), is_dir: metadata.is_dir() })
    }

    /// Temporary files are left out: nothing reads them, and their names would make all images differ.
    fn entries(&mut self, dir: &Path) -> Entries {
        let names = fs::read_dir(dir).into_iter().flatten().map(|entry| entry.unwrap().file_name());
        let lasting = names.filter(|name| !name.as_encoded_bytes().starts_with(b"tmp_"));
        lasting.filter_map(|name| self.node(&dir.join(&name)).map(|node| (name, node))).collect()
    }

    fn content(&self, inode: u64) -> Vec<u8> {
        let file = &self.open[&inode];
        let mut bytes = vec![0; file.metadata().unwrap().len() as usize];
        file.read_exact_at(&mut bytes, 0).unwrap();
        bytes
    }

    fn image(&mut self, luck: Luck) -> Image {
        let (mut image, root) = (Image::default(), self.root.clone());
        let mut pending = Vec::from_iter(self.node(&root).map(|node| (PathBuf::new(), node)));
        while let Some((dir, node)) = pending.pop() {
            let is_there = self.node(&root.join(&dir)) == Some(node);
            let now = if is_there { self.entries(&root.join(&dir)) } else { Entries::new() };
            let synced = self.synced_entries.get(&node.inode).cloned().unwrap_or_default();
            for name in now.keys().chain(synced.keys()).collect::<BTreeSet<_>>() {
                let up_to_date = match luck {
                    Luck::None => false,
                    Luck::All | Luck::Entries => true,
                    Luck::Deletions => !now.contains_key(name),
                    Luck::Random => self.below(2) == 0,
                };
                let Some(&child) = (if up_to_date { &now } else { &synced }).get(name) else {
                    continue;
                };
                image.0.insert(
                    dir.join(name),
                    (!child.is_dir).then(|| self.survivor(child.inode, luck)),
                );
                pending.extend(child.is_dir.then(|| (dir.join(name), child)));
            }
        }
        image
    }

    fn survivor(&mut self, inode: u64, luck: Luck) -> Vec<u8> {
        let mut bytes = self.content(inode);
        match (self.synced_content.get(&inode), luck) {
            (_, Luck::All) => bytes,
            (Some(synced), _) => synced.clone(),
            (None, Luck::Random) => {
                let half = bytes.len() / 2;
                match self.below(3) {
                    0 => bytes.truncate(half),
                    1 => bytes[half..].fill(0),
                    _ => {}
                }
                bytes
            }
            (None, _) => Vec::new(),
        }
    }

    fn below(&mut self, bound: u64) -> u64 {
        self.random = self.random.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (self.random >> 33) % bound
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
