//! Turns a set of objects into one verified pack: survey, plan, encode, write.

use std::path::Path;

use super::encode::{self, Streams};
use super::inventory::{Inventory, Item};
use super::options::{Effort, PackOptions};
use super::segments::Host;
use super::survey::{self, FindAnchor, Survey};
use super::{dense, forward, plan, write};
use crate::disk::{Content, Disk};
use crate::error::{Error, Result};
use crate::object::IdSet;
use crate::odb::gitpack::PendingPack;
use crate::odb::{PackFormat, Pending};

/// What every stage of one build shares.
pub(super) struct Job<'a> {
    pub survey: Survey<'a>,
    pub options: &'a PackOptions,
    pub effort: Effort,
    /// The folder for the pack and for temporary files.
    pub scratch: &'a Path,
    /// Whether only blobs get a base. A dense pack has its own way to store trees and commits.
    pub blobs_only: bool,
}

impl<'a> Job<'a> {
    /// Surveys `inventory`. The objects that `host` keeps may serve as bases.
    pub(super) fn new(
        inventory: Inventory<'a>,
        host: Option<&Host>,
        scratch: &'a Path,
        options: &'a PackOptions,
    ) -> Result<Job<'a>> {
        let anchor = |id| host.map_or(Ok(None), |host| host.anchor(id, options.depth));
        Job::with_anchors(inventory, &anchor, scratch, options)
    }

    /// Surveys `inventory`. Objects that `anchor` describes may serve as bases.
    pub(super) fn with_anchors(
        mut inventory: Inventory<'a>,
        anchor: &FindAnchor<'_>,
        scratch: &'a Path,
        options: &'a PackOptions,
    ) -> Result<Job<'a>> {
        inventory.sort();
        inventory.keep_to(options.features);
        options.progress.stage("Reading history", 0);
        let survey = survey::survey(inventory, anchor)?;
        Ok(Job { survey, options, effort: Effort::new(options.effort), scratch, blobs_only: false })
    }

    pub(super) fn items(&self) -> &[Item] {
        &self.survey.inventory.items
    }
}

/// Packs `inventory` into temporary files in `dir`. The pack starts with what any `host` keeps.
pub(super) fn pack(
    inventory: Inventory<'_>,
    host: Option<&Host>,
    format: PackFormat,
    disk: Disk,
    dir: &Path,
    options: &PackOptions,
) -> Result<Pending> {
    disk.create_dirs(dir)?;
    match format.coder() {
        None => {
            git_pack(&mut Job::new(inventory, host, dir, options)?, host, disk).map(Pending::Git)
        }
        Some(coder) => {
            dense::pack(inventory, host, (disk, dir), coder, options).map(Pending::Dense)
        }
    }
}

/// Plans, encodes, writes and verifies a pack in Git's format, for objects that have been surveyed.
pub(super) fn git_pack(job: &mut Job<'_>, host: Option<&Host>, disk: Disk) -> Result<PendingPack> {
    let Deltas { plan, streams, proven } = git_deltas(job, host)?;
    write::pack(job, &plan, &streams, (host, &proven), disk)
}

/// How the objects of a job are to be stored in Git's format.
pub(super) struct Deltas {
    pub plan: Vec<plan::Choice>,
    /// The compressed streams that the plan points into.
    pub streams: Content,
    /// The objects that [need no hashing](forward::Settled::proven) of their own.
    pub proven: IdSet,
}

/// Chooses and compresses the deltas. This may add anchors to the job.
pub(super) fn git_deltas(job: &mut Job<'_>, host: Option<&Host>) -> Result<Deltas> {
    let streams = Streams::new(job.scratch);
    let large = forward::settle(job, host, &streams)?;
    let mut plan = plan::choose_bases(job, Some(&streams))?;
    // The depth limit is planned by what each delta really takes, so all are compressed first.
    // Those that then get another base are compressed again.
    encode::complete(job, &mut plan, &streams)?;
    plan::skips::limit(job, &mut plan)?;
    encode::complete(job, &mut plan, &streams)?;
    large.enter(job, &mut plan)?;
    Ok(Deltas { plan, streams: streams.finish()?, proven: large.proven() })
}

/// Runs `work` on the threads that `options` asks for, or as many as fit in its memory.
pub(super) fn on_threads<T: Send>(
    options: &PackOptions,
    work: impl FnOnce() -> Result<T> + Send,
) -> Result<T> {
    options.check()?;
    let pool = rayon::ThreadPoolBuilder::new().num_threads(options.budget().threads).build();
    let failed =
        |error| Error::past_limit(format!("cannot start threads: {error}"), "ask for fewer");
    pool.map_err(failed)?.install(work)
}
