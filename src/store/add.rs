//! Stores files, folders and streams, and records them in a snapshot.
//!
//! Content is written and made durable with no lock held. Only the trees above
//! the added names, the commit and the ref are written one process at a time.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::Store;
use crate::disk::{HEAP_LIMIT, Spool};
use crate::error::{Error, Result};
use crate::history::name::{self, Root};
use crate::history::{Edits, Node, RefWriter, date};
use crate::object::tree::Mode;
use crate::object::{Kind, ObjectId};
use crate::odb::Batch;
use crate::printable::Printable;
use crate::progress::{Progress, Stage};
use crate::worktree::excludes::Excludes;
use crate::worktree::ingest::{self, Counted, FolderAdd};

/// Loose objects, or packs, from which packing is advised. Lower nags; higher wastes space.
const MANY_LOOSE: usize = 1024;
const MANY_PACKS: usize = 50;

/// How many of the 256 folders of loose objects are counted to estimate them all.
const SAMPLED_FOLDERS: u8 = 4;

/// How [`Store::add`] stores and records.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct AddOptions {
    /// The name to record one path under. The path may then be a pipe, and a symlink is followed.
    pub name: Option<OsString>,
    /// The snapshot's message. The default lists the names.
    pub message: Option<String>,
    /// The snapshot's date in seconds since 1970, which it may not precede. The default is now.
    pub time: Option<i64>,
    /// Patterns, in gitignore syntax, for what to leave out of folders.
    pub excludes: Vec<String>,
    /// Do not wait for the disk. A power cut may then lose this add, or leave it half done.
    pub no_sync: bool,
    /// Told of the bytes that have been read.
    pub progress: Progress,
}

/// What [`Store::add`] did.
#[derive(Debug)]
#[non_exhaustive]
pub struct AddReport {
    /// The outcome for each path, in order.
    pub added: Vec<Result<Added>>,
    /// The new snapshot, unless nothing had changed.
    pub snapshot: Option<ObjectId>,
    /// Why files inside folders could not be read. Each keeps its last version.
    pub failures: Vec<Error>,
    /// The sockets, pipes and devices inside folders.
    pub skipped: Vec<PathBuf>,
    /// Whether so much has piled up that it is time to pack.
    pub should_pack: bool,
}

/// One stored path.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Added {
    /// The name that it is recorded under.
    pub name: Vec<u8>,
    /// A blob's id for a file, and a tree's for a folder.
    pub id: ObjectId,
}

#[derive(Clone, Copy, PartialEq)]
enum Type {
    File,
    Link,
    Stream,
    Folder,
}

struct Source<'a> {
    path: &'a Path,
    name: Vec<u8>,
    kind: Type,
    folder: Option<FolderAdd<'a>>,
}

impl AddOptions {
    /// Checks that `path` could be added, for a caller who would not make a store for nothing.
    /// The path `-` stands for a reader.
    ///
    /// # Errors
    ///
    /// If an option is invalid, or the path is absent, unreadable, or a pipe without a name.
    pub fn check(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        self.check_snapshot()?;
        let kind = if path == Path::new("-") { Type::Stream } else { self.type_of(path)? };
        self.name.as_deref().map(|name| given_name(name, kind)).transpose()?;
        if matches!(kind, Type::File | Type::Folder) {
            File::open(path).map_err(Error::io("read", path))?;
        }
        Ok(())
    }

    fn check_snapshot(&self) -> Result<()> {
        if let Some(time) = self.time.filter(|&time| time < 0) {
            let cause = format!("the date {} is before 1970", date::show(time));
            return Err(Error::invalid(
                cause,
                "Git's format has no such dates; put it in the message",
            ));
        }
        if self.message.as_ref().is_some_and(|message| message.contains('\0')) {
            return Err(Error::invalid("the message holds a NUL byte", "leave it out"));
        }
        Ok(())
    }

    fn type_of(&self, path: &Path) -> Result<Type> {
        // `/dev/stdin` and the `/dev/fd/63` of a shell's `<(command)` are links to what is meant.
        let follow = self.name.is_some() || path.starts_with("/dev") || path.starts_with("/proc");
        let metadata = if follow { path.metadata() } else { path.symlink_metadata() };
        match metadata.map_err(Error::io("read", path))?.file_type() {
            kind if kind.is_dir() => Ok(Type::Folder),
            kind if kind.is_file() => Ok(Type::File),
            kind if kind.is_symlink() => Ok(Type::Link),
            _ if self.name.is_some() => Ok(Type::Stream),
            _ => Err(Error::invalid(
                format!("{} is a pipe, socket or device, not a file", Printable::path(path)),
                "to store what can be read from it, give it a name with --name",
            )),
        }
    }
}

impl Store {
    /// Stores files and folders, and records one snapshot if anything changed.
    ///
    /// Each is named by its path from the store's parent folder, or by its absolute
    /// path if it is outside. All is on disk when this returns.
    ///
    /// # Errors
    ///
    /// If the store cannot be written or an option is invalid. A path that cannot be
    /// read fails alone, in the report.
    pub fn add(&self, paths: &[impl AsRef<Path>], options: &AddOptions) -> Result<AddReport> {
        if options.name.is_some() && paths.len() > 1 {
            return Err(Error::invalid(
                "one name cannot stand for several paths",
                "add each alone",
            ));
        }
        self.prepare_to_add(options)?;
        let root = self.root()?;
        let mut sources: Vec<_> =
            paths.iter().map(|path| self.source(&root, path.as_ref(), options)).collect();
        let files = sources
            .iter()
            .flatten()
            .map(|source| source.folder.as_ref().map_or(1, FolderAdd::unread));
        let batch = Batch::new(&self.odb, files.sum(), !options.no_sync);
        let stage = options.progress.stage("Reading bytes", 0);
        let store = |source: &mut Result<Source<'_>>| match source {
            Ok(source) => self.store_source(source, &batch, &stage).map(Some),
            Err(_) => Ok(None),
        };
        let nodes: Vec<_> = match &mut sources[..] {
            [only] => vec![store(only)?],
            many => many.par_iter_mut().map(store).collect::<Result<_>>()?,
        };
        batch.commit()?;

        let (mut outcomes, mut folders) = (Vec::new(), Vec::new());
        for (source, node) in sources.into_iter().zip(nodes) {
            outcomes.push(source.and_then(|source| {
                folders.extend(source.folder);
                Ok((source.name, node.expect("every source was tried")?))
            }));
        }
        let mut report = self.record(outcomes, options)?;
        for folder in folders {
            folder.finish(&mut report.failures, &mut report.skipped);
        }
        report.failures.sort_by_cached_key(Error::to_string);
        report.skipped.sort_unstable();
        Ok(report)
    }

    /// Stores all that `input` yields as a version of `name`, in little memory whatever its size.
    ///
    /// # Errors
    ///
    /// If `input` fails, the name or an option is invalid, or the store cannot be written.
    pub fn add_reader(
        &self,
        name: impl AsRef<OsStr>,
        input: impl Read,
        options: &AddOptions,
    ) -> Result<AddReport> {
        let (path, name) = (Path::new(name.as_ref()), given_name(name.as_ref(), Type::Stream)?);
        self.prepare_to_add(options)?;
        let batch = Batch::new(&self.odb, 1, !options.no_sync);
        let node =
            self.store_stream(input, path, &batch, &options.progress.stage("Reading bytes", 0))?;
        batch.commit()?;
        self.record(vec![Ok((name, node))], options)
    }

    fn prepare_to_add(&self, options: &AddOptions) -> Result<()> {
        options.check_snapshot()?;
        RefWriter::check(self.repository()?)?;
        self.repository()?.clear_stale();
        // What is in a pack that we have not seen would not be compared.
        self.odb.rescan().map(drop)
    }

    fn source<'a>(
        &'a self,
        root: &Root,
        path: &'a Path,
        options: &AddOptions,
    ) -> Result<Source<'a>> {
        let kind = options.type_of(path)?;
        let name = match &options.name {
            Some(name) => given_name(name, kind)?,
            None => name::parse(&root.name_of(path).0)?,
        };
        let mut source = Source { path, name, kind, folder: None };
        if kind == Type::Folder {
            let (path, store) = (root.absolute(path), self.own_folder()?);
            self.check_outside(&path, &store)?;
            let excludes = Excludes::new(root, &path, &options.excludes)?;
            source.folder =
                Some(FolderAdd::scan(self.history(), &path, &source.name, excludes, &store)?);
        }
        Ok(source)
    }

    /// The inner error is the source's fault, the outer the store's.
    fn store_source(
        &self,
        source: &mut Source<'_>,
        batch: &Batch<'_>,
        stage: &Stage<'_>,
    ) -> Result<Result<Node>> {
        let path = source.path;
        match (&mut source.folder, source.kind) {
            (Some(folder), _) => folder.store(batch, stage).map(Ok),
            (None, Type::Stream) => {
                let input = File::open(path).map_err(Error::io("read", path))?;
                self.store_stream(input, path, batch, stage).map(Ok)
            }
            (None, kind) => ingest::file(batch, path, kind == Type::Link, stage),
        }
    }

    /// An object begins with its size, so a stream is gathered before it is stored.
    fn store_stream(
        &self,
        input: impl Read,
        path: &Path,
        batch: &Batch<'_>,
        stage: &Stage<'_>,
    ) -> Result<Node> {
        let mut spool = Spool::new(&self.odb.loose().dir, HEAP_LIMIT);
        let (mut input, mut chunk) = (Counted { input, stage }, vec![0; 64 << 10]);
        loop {
            match input.read(&mut chunk) {
                Ok(0) => break,
                Ok(len) => spool.append(&chunk[..len])?,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(Error::io("read", path)(error)),
            }
        }
        Ok(Node { mode: Mode::FILE, id: batch.put(Kind::Blob, &spool.finish()?)? })
    }

    fn record(
        &self,
        outcomes: Vec<Result<(Vec<u8>, Node)>>,
        options: &AddOptions,
    ) -> Result<AddReport> {
        let stored: Vec<_> = outcomes.iter().flatten().collect();
        let snapshot = if stored.is_empty() {
            None
        } else {
            self.noting_damage(self.commit(&stored, options))?
        };
        let added = outcomes
            .into_iter()
            .map(|outcome| outcome.map(|(name, node)| Added { name, id: node.id }));
        let should_pack = snapshot.is_some() && self.should_pack();
        Ok(AddReport {
            added: added.collect(),
            snapshot,
            failures: vec![],
            skipped: vec![],
            should_pack,
        })
    }

    fn commit(
        &self,
        stored: &[&(Vec<u8>, Node)],
        options: &AddOptions,
    ) -> Result<Option<ObjectId>> {
        let mut edits = Edits::default();
        stored.iter().for_each(|(name, node)| edits.set(name, *node));
        let message = options.message.clone().unwrap_or_else(|| default_message(stored));
        self.history().record(&edits, &message, options.time, !options.no_sync)
    }

    fn should_pack(&self) -> bool {
        let folders =
            (0..SAMPLED_FOLDERS).flat_map(|first| self.odb.loose().list_starting_with(first));
        let loose =
            folders.map(|ids| ids.len()).sum::<usize>() * 256 / usize::from(SAMPLED_FOLDERS);
        loose >= MANY_LOOSE || self.odb.packs().own().len() >= MANY_PACKS
    }
}

fn given_name(text: &OsStr, kind: Type) -> Result<Vec<u8>> {
    let name = name::parse(text.as_encoded_bytes())?;
    if name.is_empty() && (kind != Type::Folder || text.is_empty()) {
        return Err(Error::invalid("the name is empty", "give a name such as reports/today.csv"));
    }
    Ok(name)
}

fn default_message(stored: &[&(Vec<u8>, Node)]) -> String {
    let shown: Vec<_> =
        stored.iter().take(3).map(|(name, _)| name::show(name).to_string()).collect();
    match stored.len() - shown.len() {
        0 => format!("Add {}", shown.join(", ")),
        more => format!("Add {} and {more} more", shown.join(", ")),
    }
}

/// Reads a date as the command line takes it, and gives seconds since 1970.
///
/// It may be ISO 8601 with or without a time and a zone, `2026/03/01`, `yesterday`,
/// `3 days ago` or `@SECONDS`. A day stands for its start in local time.
///
/// ```
/// assert_eq!(deltastore::parse_date("1970-01-02T00:00Z")?, 86_400);
/// assert!(deltastore::parse_date("03/04/2026").is_err());
/// # Ok::<(), deltastore::Error>(())
/// ```
///
/// # Errors
///
/// If the text is no date, or could be either of two.
pub fn parse_date(text: &str) -> Result<i64> {
    Ok(*date::parse(text)?.start())
}
