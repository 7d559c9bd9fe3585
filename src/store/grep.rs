//! Searches every version of some files, or of all.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::Store;
use super::resolve::{Resolver, not_found};
use crate::compare::search::{self, Flaw, Missed, Pattern, Run, Search};
use crate::disk::{Content, HEAP_LIMIT, Scratch};
use crate::error::{Error, Result};
use crate::history::{Event, Lineage, Purpose, date, name};
use crate::object::{Kind, ObjectId};
use crate::odb::{BulkReader, VersionCache};
use crate::progress::{Progress, Stage};
use crate::{text, workers};

/// Jobs for each thread. More share the work more evenly, but each starts with a whole search.
const JOBS_PER_THREAD: usize = 4;

/// Fewest versions in a job, unless the file has no more.
const SHORTEST_JOB: usize = 16;

/// How [`Store::grep`] searches.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct GrepOptions {
    /// Take the pattern as plain text, not as a regular expression.
    pub fixed: bool,
    /// Let upper and lower case match each other.
    pub ignore_case: bool,
    /// Find only which names match, which is quicker. [`GrepReport::matches`] stays empty.
    pub names_only: bool,
    /// Leave out versions dated before this time.
    pub since: Option<i64>,
    /// Leave out versions dated after this time. See [`parse_date_end`].
    pub until: Option<i64>,
    /// Counts the versions searched, and can cancel.
    pub progress: Progress,
}

impl GrepOptions {
    /// Checks a pattern, without a store.
    ///
    /// # Errors
    ///
    /// If it is malformed, too large, or holds a line end.
    pub fn check(&self, pattern: &str) -> Result<()> {
        Pattern::new(pattern, self.fixed, self.ignore_case).map(drop)
    }
}

/// What [`Store::grep`] found.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct GrepReport {
    /// By name, then by first version, then in the order of that version's lines.
    pub matches: Vec<Match>,
    /// The names with a match, in order.
    pub names: Vec<Vec<u8>>,
    /// What could not be searched. Unless this is empty, matches may be missing.
    pub unsearched: Vec<Unsearched>,
}

/// A line, and an unbroken run of versions that hold it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Match {
    /// The file's name.
    pub name: Vec<u8>,
    /// The path inside an archive, or the sheet or part of an Office file. Otherwise empty.
    pub member: Vec<u8>,
    /// The line without its end. Of a line over 2,000 bytes, the surroundings of one match.
    pub line: String,
    /// Whether the line has more before this.
    pub cut_before: bool,
    /// Whether the line has more after this.
    pub cut_after: bool,
    /// The number of the run's first version.
    pub first: u64,
    /// The number of its last version.
    pub last: u64,
    /// The date of the first version.
    pub first_time: i64,
    /// The date of the last version.
    pub last_time: i64,
    /// Whether the last version is the newest, and the file has not been deleted.
    pub current: bool,
}

/// A version, or a member of one, that could not be searched.
#[derive(Debug)]
#[non_exhaustive]
pub struct Unsearched {
    /// The file's name.
    pub name: Vec<u8>,
    /// The version's number.
    pub number: u64,
    /// Why: it is damaged, malformed, encrypted or past a limit, or else it is opaque.
    pub error: Error,
    /// The path inside the file, if only a member is meant.
    pub member: Vec<u8>,
    /// Whether nothing is wrong with it, but it is of a kind that we cannot see into, such as xz or
    /// a picture. It was searched as far as that goes, which is usually as bytes.
    pub opaque: bool,
}

/// The last second of a date as [`parse_date`](crate::parse_date) reads it: a day or a month
/// stands for its end.
///
/// # Errors
///
/// If the text is no date, or could be either of two.
pub fn parse_date_end(text: &str) -> Result<i64> {
    Ok(*date::parse(text)?.end())
}

/// One event of a name.
struct Version {
    /// None for what is not searched: a deletion, a folder, or a date out of range.
    id: Option<ObjectId>,
    number: u64,
    time: i64,
}

type Files = BTreeMap<Vec<u8>, Vec<Version>>;

/// Consecutive versions of a file, all of which are searched.
struct Job<'a> {
    name: &'a [u8],
    versions: &'a [Version],
    range: Range<usize>,
}

impl Store {
    /// Searches every version of the files and folders in `names`, or of all files if it is empty.
    /// The pattern has the syntax of the `regex` crate, and is matched against each line.
    ///
    /// It looks inside compressed files, archives, Office files, PDFs, databases and dumps, and reads UTF-16 and
    /// Windows-1252. Any other binary file is searched as bytes, and is listed as unsearched.
    ///
    /// ```
    /// use deltastore::{AddOptions, GrepOptions, Store};
    ///
    /// let folder = tempfile::tempdir()?;
    /// let store = Store::open_or_create(folder.path().join(".store"))?;
    /// for text in ["tea\n", "tea\nmilk\n", "milk\n", "bread\n"] {
    ///     store.add_reader("list.txt", text.as_bytes(), &AddOptions::default())?;
    /// }
    ///
    /// let found = store.grep("^m", &["list.txt"], &GrepOptions::default())?.matches;
    /// assert_eq!((&*found[0].line, found[0].first, found[0].last), ("milk", 2, 3));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the pattern is malformed, a name was never stored, or history cannot be read.
    /// A version that cannot be searched is listed in the report.
    pub fn grep(
        &self,
        pattern: &str,
        names: &[impl AsRef<OsStr>],
        options: &GrepOptions,
    ) -> Result<GrepReport> {
        let pattern = Pattern::new(pattern, options.fixed, options.ignore_case)?;
        let names: Vec<_> = names.iter().map(|name| name.as_ref().as_encoded_bytes()).collect();
        let files = self.noting_damage(self.files_to_search(&names, options))?;
        let report = self.search_files(&pattern, &files, options)?;
        if report.unsearched.iter().any(|version| version.error.is_damage()) {
            self.clear_stat_cache();
        }
        Ok(report)
    }

    fn files_to_search(&self, names: &[&[u8]], options: &GrepOptions) -> Result<Files> {
        let (history, mut resolver, mut files) =
            (self.history(), Resolver::new(self), Files::new());
        let mut folders = if names.is_empty() { vec![Vec::new()] } else { Vec::new() };
        for &text in names {
            let (place, timeline) = resolver.timeline(text)?.ok_or_else(|| not_found(text))?;
            if timeline.events.iter().any(|event| event.node.is_some_and(|node| node.is_tree())) {
                folders.push(place.name.clone());
            }
            files.insert(place.name, versions(&timeline.lineage, &timeline.events, options));
        }
        if folders.is_empty() {
            return Ok(files);
        }
        // As in `log`, other branches count for the names that the current one never had.
        let (head, mut all) = (Vec::from_iter(history.refs.head()?), history.all_tips()?);
        all.dedup();
        for tips in [Some(&head), Some(&all).filter(|all| **all != head)].into_iter().flatten() {
            let lineage = Lineage::new(&history, tips, &history.grafts()?, Purpose::AllNames)?;
            let mut names = lineage.names();
            names.retain(|&name| {
                !name.is_empty()
                    && files.get(name).is_none_or(Vec::is_empty)
                    && folders.iter().any(|folder| name::is_within(name, folder))
            });
            let found = names.par_iter().with_min_len(64).map(|name| {
                Ok((name.to_vec(), versions(&lineage, &lineage.events(&history, name)?, options)))
            });
            files.extend(found.collect::<Result<Vec<_>>>()?);
        }
        Ok(files)
    }

    fn search_files(
        &self,
        pattern: &Pattern,
        files: &Files,
        options: &GrepOptions,
    ) -> Result<GrepReport> {
        let ids: Vec<_> = files.values().flatten().filter_map(|version| version.id).collect();
        let (reader, jobs) = (BulkReader::new(&self.odb, &ids), jobs(files, ids.len()));
        let stage = options.progress.stage("Searching", ids.len());
        let search = |pattern: &mut Pattern, job: &Job<'_>| {
            self.search_versions(job, pattern, &reader, options.names_only, &stage)
        };
        let mut outcomes = workers::run_on_all(&jobs, || pattern.clone(), search)?.into_iter();
        let mut report = GrepReport::default();
        for jobs in jobs.chunk_by(|one, next| one.name == next.name) {
            let (Job { name, versions, .. }, mut runs) = (&jobs[0], Vec::new());
            for (found, unsearched) in outcomes.by_ref().take(jobs.len()) {
                runs.extend(found);
                report.unsearched.extend(unsearched.into_iter().rev());
            }
            report.names.extend((!runs.is_empty()).then(|| name.to_vec()));
            if options.names_only {
                // A name with a match is listed whatever else is in it. Its search stopped early,
                // so what was missed in it would depend on the number of threads.
                report.unsearched.retain(|version| runs.is_empty() || version.name != *name);
            } else {
                let runs = search::joined(runs).into_iter();
                report.matches.extend(runs.map(|run| describe(name, versions, run)));
            }
        }
        Ok(report)
    }

    /// One of many versions of a file that are read in turn.
    pub(super) fn read_version(
        &self,
        id: ObjectId,
        reader: &BulkReader<'_>,
        cache: &mut VersionCache,
    ) -> Result<Arc<Content>> {
        let history = self.history();
        let object = reader.read(id, cache).map_err(|error| history.lost(error))?;
        history.check_kind(id, object.kind, Kind::Blob).map(|()| object.data)
    }

    /// The runs in one job, and what could not be searched, newest first.
    fn search_versions(
        &self,
        Job { name, versions, range }: &Job<'_>,
        pattern: &Pattern,
        reader: &BulkReader<'_>,
        stop_at_first: bool,
        stage: &Stage<'_>,
    ) -> Result<(Vec<Run>, Vec<Unsearched>)> {
        let temporary = std::env::temp_dir();
        let mut search = Search::new(pattern, Scratch { dir: &temporary, heap_limit: HEAP_LIMIT });
        let (mut cache, mut unsearched) = (VersionCache::default(), Vec::new());
        let nothing = Content::Heap(Vec::new()).into();
        for at in range.clone().rev() {
            let Version { id: Some(id), number, .. } = versions[at] else { continue };
            let mut miss = |error, member, opaque| {
                unsearched.push(Unsearched { name: name.to_vec(), number, error, member, opaque })
            };
            let content = match self.read_version(id, reader, &mut cache) {
                Ok(content) => content,
                Err(error @ (Error::Damaged { .. } | Error::Missing { .. })) => {
                    miss(error, Vec::new(), false);
                    Arc::clone(&nothing)
                }
                Err(error) => return Err(error),
            };
            // The list is reversed as a whole later on, which puts the members back in order.
            for Missed { member, flaw, is_opaque } in
                search.step_back(at, &content).into_iter().rev()
            {
                miss(explain(&member, flaw)?, member, is_opaque);
            }
            stage.advance(1)?;
            if stop_at_first && search.has_matches() {
                return Ok((search.finish(at), unsearched));
            }
        }
        Ok((search.finish(range.start), unsearched))
    }
}

fn versions(lineage: &Lineage, events: &[Event], options: &GrepOptions) -> Vec<Version> {
    let dates = options.since.unwrap_or(i64::MIN)..=options.until.unwrap_or(i64::MAX);
    let version = |event: &Event| {
        let time = lineage.snapshots[event.place].time;
        let node = event.node.filter(|node| node.is_blob() && dates.contains(&time));
        Version { id: node.map(|node| node.id), number: event.number, time }
    };
    events.iter().map(version).collect()
}

/// Cuts the `total` versions that are searched into jobs, by name and then oldest first.
fn jobs(files: &Files, total: usize) -> Vec<Job<'_>> {
    let longest = SHORTEST_JOB.max(total / (JOBS_PER_THREAD * rayon::current_num_threads()));
    let mut jobs = Vec::new();
    for (name, versions) in files {
        let mut start = 0;
        for unbroken in versions.split(|version| version.id.is_none()) {
            for part in unbroken.chunks(longest) {
                jobs.push(Job { name, versions, range: start..start + part.len() });
                start += part.len();
            }
            start += 1;
        }
    }
    jobs
}

fn describe(name: &[u8], versions: &[Version], run: Run) -> Match {
    let (first, last) = (&versions[run.first], &versions[run.last]);
    Match {
        name: name.to_vec(),
        line: text::mend(&run.line.text).into_owned(),
        member: run.line.member,
        cut_before: run.line.is_cut[0],
        cut_after: run.line.is_cut[1],
        first: first.number,
        last: last.number,
        first_time: first.time,
        last_time: last.time,
        current: run.last + 1 == versions.len(),
    }
}

/// The error to list for a version. A fault of this machine is returned as `Err` instead, and ends
/// the search.
fn explain(member: &[u8], flaw: Flaw) -> Result<Error> {
    let what = match member {
        [] => "it".to_owned(),
        _ => format!("its member {}", name::show(member)),
    };
    match flaw {
        Flaw::System(error) => Err(error),
        flaw => Ok(flaw.into_error(&what)),
    }
}
