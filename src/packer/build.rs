//! Turns a set of objects into one verified pack: survey, plan, encode, write.

use std::path::Path;

use super::encode::{self, Streams};
use super::inventory::{Inventory, Item};
use super::options::{Effort, PackOptions};
use super::segments::Host;
use super::survey::{self, Survey};
use super::{plan, write};
use crate::disk::Disk;
use crate::error::{Error, Result};
use crate::odb::gitpack::PendingPack;

/// Heap that one thread needs for its delta indexes, compressors and small caches, at most.
const THREAD_TABLES: u64 = 44 << 20;

/// How many of the largest objects one thread may hold at once, its caches included.
const OBJECTS_HELD: u64 = 10;

/// Objects up to this size stay on the heap however little memory is allowed.
const ALWAYS_ON_HEAP: u64 = 2 << 20;

/// What every stage of one build shares.
pub(super) struct Job<'a> {
    pub survey: Survey<'a>,
    pub options: &'a PackOptions,
    pub effort: Effort,

    pub workers: usize,
    /// The folder for the pack and for temporary files.
    pub scratch: &'a Path,
    /// Whether other kinds of object are left without a base.
    pub blobs_only: bool,
}

impl<'a> Job<'a> {
    /// Surveys `inventory`. Objects that `host` keeps may serve as bases.
    pub(super) fn new(
        mut inventory: Inventory<'a>,
        host: Option<&Host>,
        scratch: &'a Path,
        options: &'a PackOptions,
    ) -> Result<Job<'a>> {
        inventory.sort();
        let workers = rayon::current_num_threads();
        options.progress.stage("Reading history", 0);
        let anchor = |id| host.map_or(Ok(None), |host| host.anchor(id, options.depth));
        let survey = survey::survey(inventory, &anchor, workers)?;
        Ok(Job {
            survey,
            options,
            effort: Effort::new(options.effort),
            workers,
            scratch,
            blobs_only: false,
        })
    }

    pub(super) fn items(&self) -> &[Item] {
        &self.survey.inventory.items
    }
}

/// Packs `inventory`, behind the kept entries of any `host`, into temporary files in `dir`.
pub(super) fn git_pack(
    inventory: Inventory<'_>,
    host: Option<&Host>,
    (disk, dir): (Disk, &Path),
    options: &PackOptions,
) -> Result<PendingPack> {
    disk.create_dirs(dir)?;
    let job = Job::new(inventory, host, dir, options)?;
    let streams = Streams::new(dir);
    let mut plan = plan::choose_bases(&job, Some(&streams))?;
    encode::complete(&job, &mut plan, &streams)?;
    plan::depth::limit(&mut plan, job.items(), options.depth as usize);
    encode::complete(&job, &mut plan, &streams)?;
    write::pack(&job, &plan, &streams.finish()?, host, disk)
}

/// Runs `work` on the threads that `options` asks for, or as many as fit in its memory.
/// Each sends objects that are too large for its share through a file.
pub(super) fn on_threads<T: Send>(
    options: &PackOptions,
    work: impl FnOnce() -> Result<T> + Send,
) -> Result<T> {
    options.check()?;
    let wanted = if options.threads == 0 { default_threads() } else { options.threads };
    let fitting = options.memory / (THREAD_TABLES + OBJECTS_HELD * ALWAYS_ON_HEAP);
    let threads = fitting.clamp(1, wanted.min(1024) as u64);
    let share = (options.memory / threads).saturating_sub(THREAD_TABLES) / OBJECTS_HELD;
    let largest = usize::try_from(share.max(ALWAYS_ON_HEAP)).unwrap_or(usize::MAX);
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads as usize);
    let pool = pool.start_handler(move |_| crate::disk::lower_heap_limit(largest)).build();
    let refused =
        |error| Error::past_limit(format!("cannot start threads: {error}"), "ask for fewer");
    pool.map_err(refused)?.install(work)
}

fn default_threads() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}
