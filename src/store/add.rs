//! Stores files, folders and streams, and records them in a snapshot.
//!
//! Content is written and made durable beside other adds. Only the trees above
//! the added names, the commit and the ref are written one process at a time.

use std::ffi::OsStr;
use std::io::Read;
use std::path::Path;
use std::process::Command;

use super::Store;
use crate::disk::Lock;
use crate::error::{Error, Result};
use crate::history::{RefWriter, date};
use crate::odb::Batch;
use crate::packer;
use crate::worktree::large::StoreSink;
use crate::worktree::options::AddOptions;
use crate::worktree::preview::{self, AddPreview};
use crate::worktree::privacy::Admission;
use crate::worktree::producer::Producer;
use crate::worktree::read::FileReader;
use crate::worktree::report::{AddReport, Added};
use crate::worktree::source::{self, Source, Stored, Type};
use crate::worktree::{record, sqlite};

/// Loose objects, or packs, from which packing is advised. Lower nags; higher wastes space.
const MANY_LOOSE: usize = 1024;
const MANY_PACKS: usize = 50;

/// How many of the 256 folders of loose objects are counted to estimate them all.
const SAMPLED_FOLDERS: u8 = 4;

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
        if crate::workers::is_on_callers_pool() {
            let paths: Vec<&Path> = paths.iter().map(AsRef::as_ref).collect();
            return crate::workers::on_own_pool(|| self.add(&paths, options));
        }
        let _objects = self.prepare_to_add(options)?;
        let (gate, root) = (&self.gate()?, &self.root()?);
        let admission = Admission { gate, history: self.history(), root };
        let sources = self.sources(paths, options)?.into_iter().map(|source| {
            source.and_then(|mut source| admission.admit(&mut source).map(|()| source))
        });
        let sources: Vec<_> = sources.collect();
        let expected = sources.iter().flatten().map(Source::unread).sum();
        let batch = Batch::new(&self.odb, expected, !options.no_sync);
        let stage = &options.progress.stage("Reading bytes", 0);
        let sink = &self.sink(&batch, sources.iter().flatten())?;
        let (reader, mut report) =
            (FileReader { sink, odb: &self.odb, stage, gate: Some(gate) }, AddReport::default());
        let stored = source::read_all(sources, reader, options, &mut report)?;
        batch.commit()?;
        self.record(&stored, options, report)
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
        self.add_stream(name.as_ref(), || Ok(input), options)
    }

    /// Runs `command`, and stores its standard output as a version of `name` if it succeeds.
    /// The command does not inherit `STORE_PASSWORD` or the other variables that give a password.
    ///
    /// # Errors
    ///
    /// If it cannot be started or ends with any status but 0; nothing is recorded then.
    /// Otherwise as [`Store::add_reader`].
    pub fn add_output(
        &self,
        name: impl AsRef<OsStr>,
        command: &mut Command,
        options: &AddOptions,
    ) -> Result<AddReport> {
        self.add_stream(
            name.as_ref(),
            || Producer::start(command, &crate::remote::PASSWORD_VARIABLES),
            options,
        )
    }

    /// Finds out what [`Store::add`] would store, and changes nothing.
    ///
    /// # Errors
    ///
    /// If an option is invalid or history cannot be read.
    pub fn preview_add(
        &self,
        paths: &[impl AsRef<Path>],
        options: &AddOptions,
    ) -> Result<AddPreview> {
        options.check_snapshot()?;
        let mut report = AddReport::default();
        let stored = self.hash_sources(self.sources(paths, options)?, options, &mut report)?;
        preview::of_add(self.history(), &stored, options, report)
    }

    /// As [`Store::preview_add`], for a store that would be made at `path`. None is made there.
    ///
    /// # Errors
    ///
    /// If an option is invalid, or the system's temporary folder cannot be written.
    pub fn preview_first_add(
        path: impl AsRef<Path>,
        paths: &[impl AsRef<Path>],
        options: &AddOptions,
    ) -> Result<AddPreview> {
        let folder = tempfile::tempdir().map_err(Error::io("write in", &std::env::temp_dir()))?;
        let mut empty = Store::open_or_create(folder.path().join(Store::FOLDER))?;
        let root = crate::disk::parent(path.as_ref());
        if root.is_dir() {
            empty.root = root.to_owned();
        }
        empty.preview_add(paths, options)
    }

    /// Reads sources as an add does, but only to learn their ids.
    pub(super) fn hash_sources<'a>(
        &self,
        sources: Vec<Result<Source<'a>>>,
        options: &AddOptions,
        report: &mut AddReport,
    ) -> Result<Vec<Stored<'a>>> {
        let stage = &options.progress.stage("Reading bytes", 0);
        let reader = FileReader { sink: &self.odb.hash, odb: &self.odb, stage, gate: None };
        source::read_all(sources, reader, options, report)
    }

    fn add_stream<R: Read>(
        &self,
        name: &OsStr,
        open: impl FnOnce() -> Result<R>,
        options: &AddOptions,
    ) -> Result<AddReport> {
        options.check_dated(Type::Stream)?;
        let root = &self.root()?;
        let mut source = Source::stream(root, name)?;
        let _objects = self.prepare_to_add(options)?;
        let admission = Admission { gate: &self.gate()?, history: self.history(), root };
        admission.admit_stream(&mut source, options.origin.as_deref())?;
        let batch = Batch::new(&self.odb, 1, !options.no_sync);
        let stage = &options.progress.stage("Reading bytes", 0);
        let sink = &self.sink(&batch, std::iter::once(&source))?;
        let node = FileReader { sink, odb: &self.odb, stage, gate: None }
            .stream(open()?, source.path)?
            .node;
        batch.commit()?;
        let added = vec![Ok(Added { name: source.name.clone(), id: node.id })];
        let report = AddReport { added, ..AddReport::default() };
        let stored = [Stored { source, node, is_database: false }];
        crate::workers::off_callers_pool(|| self.record(&stored, options, report))
    }

    fn sink<'a, 's>(
        &'a self,
        batch: &'a Batch<'a>,
        sources: impl Iterator<Item = &'s Source<'s>>,
    ) -> Result<StoreSink<'a>> {
        let threshold = packer::large::threshold_for_adding(self.repository()?)?;
        Ok(StoreSink::new(batch, self.history(), threshold, sources))
    }

    /// Gives the lock that keeps the objects which the add finds stored from being dropped.
    fn prepare_to_add(&self, options: &AddOptions) -> Result<Lock> {
        options.check_snapshot()?;
        RefWriter::check(self.repository()?)?;
        let lock = self.repository()?.hold_objects()?;
        self.repository()?.clear_stale();
        sqlite::clear_abandoned(&self.odb.loose().dir);
        // What is in a pack that we have not seen would not be compared.
        self.odb.rescan().map(|_| lock)
    }

    fn sources<'a>(
        &'a self,
        paths: &'a [impl AsRef<Path>],
        options: &AddOptions,
    ) -> Result<Vec<Result<Source<'a>>>> {
        if options.name.is_some() && paths.len() > 1 && !options.date_by_mtime {
            return Err(Error::invalid(
                "one name cannot stand for several paths",
                "add each alone, or date each by its own time",
            ));
        }
        let (root, store) = (self.root()?, self.own_folder()?);
        let source = |path: &'a Path| {
            let kind = Type::of(path, options)?;
            options.check_dated(kind)?;
            if kind == Type::Folder {
                self.check_outside(&root.absolute(path), &store)?;
            }
            Source::new(self.history(), &root, &store, path, kind, options)
        };
        Ok(paths.iter().map(|path| source(path.as_ref())).collect())
    }

    fn record(
        &self,
        stored: &[Stored<'_>],
        options: &AddOptions,
        mut report: AddReport,
    ) -> Result<AddReport> {
        if !stored.is_empty() {
            self.noting_damage(record::snapshot(self.history(), stored, options, &mut report))?;
            self.note_add(stored, options, &report);
        }
        stored
            .iter()
            .flat_map(|stored| &stored.source.folder)
            .for_each(|folder| folder.save_cache());
        report.should_pack = report.snapshot.is_some() && self.should_pack();
        Ok(report)
    }

    fn should_pack(&self) -> bool {
        let folders =
            (0..SAMPLED_FOLDERS).flat_map(|first| self.odb.loose().list_starting_with(first));
        let loose =
            folders.map(|ids| ids.len()).sum::<usize>() * 256 / usize::from(SAMPLED_FOLDERS);
        loose >= MANY_LOOSE || self.odb.packs().own().len() >= MANY_PACKS
    }
}

/// Reads a date as the command line takes it, and gives seconds since 1970.
///
/// It may be ISO 8601 with or without a time and a zone, `2026/03/01`, `1 March 2026`,
/// `2026-03`, `2:30 PM`, `yesterday`, `3 days ago` or `@SECONDS`. A day or a month stands for
/// its start in local time.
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
