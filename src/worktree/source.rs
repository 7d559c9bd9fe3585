//! The paths that an add is given: what each is, what it is called, and reading them all.

use std::ffi::OsStr;
use std::fs::File;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::excludes::Excludes;
use super::ingest::FolderAdd;
use super::options::AddOptions;
use super::privacy::SourceRights;
use super::read::{FileReader, Reading};
use super::report::{AddReport, Added};
use super::sqlite;
use crate::disk::user_file::FileId;
use crate::error::{Error, Result};
use crate::history::name::{self, Root};
use crate::history::{History, Node};
use crate::printable::Printable;

/// What is at a path.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Type {
    File,
    Link,
    Stream,
    Folder,
}

impl Type {
    pub(crate) fn of(path: &Path, options: &AddOptions) -> Result<Type> {
        // `/dev/stdin` and the `/dev/fd/63` of a shell's `<(command)` are links to what is meant.
        let follow =
            options.name.is_some() || path.starts_with("/dev") || path.starts_with("/proc");
        let metadata = if follow { path.metadata() } else { path.symlink_metadata() };
        match metadata.map_err(Error::io("read", path))?.file_type() {
            kind if kind.is_dir() => Ok(Type::Folder),
            kind if kind.is_file() => Ok(Type::File),
            kind if kind.is_symlink() => Ok(Type::Link),
            _ if options.name.is_some() => Ok(Type::Stream),
            _ => Err(Error::invalid(
                format!("{} is a pipe, socket or device, not a file", Printable::path(path)),
                "to store what can be read from it, give it a name with --name",
            )),
        }
    }
}

/// One thing to add.
pub(crate) struct Source<'a> {
    pub path: &'a Path,
    pub name: Vec<u8>,
    pub kind: Type,
    /// If it is added under another name than its own, the path that the given name stands for.
    pub renamed_to: Option<PathBuf>,
    pub folder: Option<FolderAdd<'a>>,
    pub rights: SourceRights,
    /// For a side file of a database in use, the place of that database among the sources.
    /// The side file is not read: the copy of the database has all that it holds.
    part_of: Option<usize>,
}

/// A source that has been read.
pub(crate) struct Stored<'a> {
    pub source: Source<'a>,
    pub node: Node,
    pub is_database: bool,
}

impl<'a> Source<'a> {
    /// Names a path, and lists it if it is a folder. `store` is the folder to leave out.
    pub(crate) fn new(
        history: History<'a>,
        root: &Root,
        store: &Option<FileId>,
        path: &'a Path,
        kind: Type,
        options: &AddOptions,
    ) -> Result<Self> {
        let own_name = root.name_of(path).0;
        let name = match &options.name {
            Some(name) => given_name(name, kind)?,
            None => name::parse(&own_name)?,
        };
        let scan = || {
            let path = root.absolute(path);
            let excludes = Excludes::new(root, &path, &options.excludes)?;
            FolderAdd::scan(history, &path, &name, excludes, store, options.reread)
        };
        let folder = (kind == Type::Folder).then(scan).transpose()?;
        let renamed_to = (name != own_name).then(|| root.path_of(&name));
        Ok(Source {
            path,
            name,
            kind,
            renamed_to,
            folder,
            rights: SourceRights::default(),
            part_of: None,
        })
    }

    /// The source for a reader, whose content is to be recorded under the `given` name.
    pub(crate) fn stream(root: &Root, given: &'a OsStr) -> Result<Self> {
        let (path, name) = (Path::new(given), given_name(given, Type::Stream)?);
        let renamed_to = Some(root.path_of(&name));
        Ok(Source {
            path,
            name,
            kind: Type::Stream,
            renamed_to,
            folder: None,
            rights: SourceRights::default(),
            part_of: None,
        })
    }

    /// How many files have to be read.
    pub(crate) fn unread(&self) -> usize {
        self.folder.as_ref().map_or(1, FolderAdd::unread)
    }

    /// Reads the file, folder or stream. The two errors are as for [`FileReader::file`].
    fn read(&mut self, reader: FileReader<'_>) -> Result<Result<Reading>> {
        match (&mut self.folder, self.kind) {
            (Some(folder), _) => folder.store(reader).map(|node| Ok(Reading::of(node))),
            (None, Type::Stream) => {
                let input = File::open(self.path).map_err(Error::io("read", self.path))?;
                reader.stream(input, self.path).map(Ok)
            }
            (None, kind) => reader.file(self.path, kind == Type::Link),
        }
    }
}

/// Reads the sources on all cores, and gives those that could be read. The report gets the
/// outcome of each, and what was noticed on the way.
pub(crate) fn read_all<'a>(
    mut sources: Vec<Result<Source<'a>>>,
    reader: FileReader<'_>,
    options: &AddOptions,
    report: &mut AddReport,
) -> Result<Vec<Stored<'a>>> {
    link_side_files(&mut sources);
    let read = |source: &mut Result<Source<'_>>| match source {
        Ok(source) if source.part_of.is_none() => source.read(reader).map(Some),
        _ => Ok(None),
    };
    let readings: Vec<_> = match &mut sources[..] {
        [only] => vec![read(only)?],
        many => many.par_iter_mut().map(read).collect::<Result<_>>()?,
    };
    let stored = report_readings(sources, readings, report);
    let folders = stored.iter().filter_map(|stored| stored.source.folder.as_ref());
    for (place, pattern) in options.excludes.iter().enumerate() {
        if !folders.clone().any(|folder| folder.excludes().has_matched(place)) {
            report.unmatched_excludes.push(pattern.clone());
        }
    }
    Ok(stored)
}

/// Puts the outcome of each source in the report, and gives the sources that were read. A source
/// has no reading if it failed before that, or is a side file that its database stands for.
fn report_readings<'a>(
    sources: Vec<Result<Source<'a>>>,
    readings: Vec<Option<Result<Reading>>>,
    report: &mut AddReport,
) -> Vec<Stored<'a>> {
    let added = sources.iter().zip(&readings).map(|outcome| match outcome {
        (Ok(source), Some(Ok(read))) => Some(Added { name: source.name.clone(), id: read.node.id }),
        _ => None,
    });
    let (added, mut stored): (Vec<_>, _) = (added.collect(), Vec::new());
    for (place, (source, reading)) in sources.into_iter().zip(readings).enumerate() {
        let outcome = source.and_then(|mut source| {
            // A side file is reported with the name and the id of its database.
            let (path, place) = (source.path, source.part_of.unwrap_or(place));
            if let Some(Reading { node, condition, is_database }) = reading.transpose()? {
                report.note(path, condition);
                source.folder.iter_mut().for_each(|folder| folder.report(report));
                stored.push(Stored { source, node, is_database });
            }
            added[place].clone().ok_or_else(|| {
                let cause = format!("{} is part of a database that failed", Printable::path(path));
                Error::refused(cause, "see why the database itself could not be read")
            })
        });
        report.added.push(outcome);
    }
    stored
}

/// Finds the side files that are given together with their database, as `add *` gives them.
/// Stored at another moment than the database, they would corrupt it once restored.
fn link_side_files(sources: &mut [Result<Source<'_>>]) {
    for place in 0..sources.len() {
        let Ok(Source { path, kind: Type::File, .. }) = sources[place] else { continue };
        let Some(database) = sqlite::owner_of(path).filter(|main| !sqlite::is_closed(main)) else {
            continue;
        };
        let main =
            sources.iter().position(|other| other.as_ref().is_ok_and(|it| it.path == database));
        sources[place].iter_mut().for_each(|source| source.part_of = main);
    }
}

/// Checks a name that was given with `--name`. Only a folder may stand for the whole snapshot.
pub(crate) fn given_name(text: &OsStr, kind: Type) -> Result<Vec<u8>> {
    let name = name::parse(text.as_encoded_bytes())?;
    if name.is_empty() && (kind != Type::Folder || text.is_empty()) {
        return Err(Error::invalid("the name is empty", "give a name such as reports/today.csv"));
    }
    Ok(name)
}
