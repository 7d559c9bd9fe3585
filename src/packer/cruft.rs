//! Keeps the age of unreachable objects in a Git repository, so that `git gc` can prune them.
//!
//! Git dates an object by the file that holds it, so a new pack would make every object young
//! again. Unreachable objects therefore go into a *cruft pack* of their own, as they do under `git
//! gc`, with a file that gives the date of each:
//!
//! ```text
//! mtimes = "MTME", version 1, hash (1 SHA-1, 2 SHA-256), seconds since 1970 for each object in
//!          id order (all 4 bytes, big-endian), the pack's checksum, hash of everything before
//! ```
//!
//! Git goes by its own view of what is reachable, so an object that we put here by mistake, such
//! as one that is only staged, is not at risk.

use std::io::Write;
use std::path::Path;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use super::build::Job;
use super::inventory::Inventory;
use super::options::PackOptions;
use super::segments::Host;
use crate::disk::Access;
use crate::error::{Error, Result};
use crate::history::{Grafts, History, Reference};
use crate::object::{HashKind, IdSet, Kind};
use crate::odb::gitpack::PendingPack;
use crate::odb::{Odb, Pack};

/// Tells the objects that refs and reflogs lead to from the rest.
///
/// Following all of history is slow, and the packer's survey reads it anyway. So it is followed
/// here only as far as it takes to show that nothing is unreachable.
pub(super) struct Reachable<'a> {
    pub history: History<'a>,
    pub options: &'a PackOptions,
}

/// How far to follow refs and reflogs.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Extent {
    /// Only to the commit that each one names.
    Tips,
    Commits,
    Everything,
}

impl<'a> Reachable<'a> {
    /// Whether a pack has a commit or a tag that is unreachable.
    pub(super) fn lacks_part_of(&self, pack: &dyn Pack) -> Result<bool> {
        let mut layout = pack.layout()?;
        layout.retain(|it| matches!(it.header.kind, Kind::Commit | Kind::Tag));
        let found = self.follow(Extent::Commits)?;
        Ok(layout.iter().any(|it| !found.contains(&pack.id(it.position))))
    }

    /// Whether every commit and tag of a job is reachable. It is enough to find the commits without
    /// a child, and those are usually named by a ref directly.
    fn has_history_of(&self, job: &Job<'_>) -> Result<bool> {
        let tags = job.items().iter().filter(|item| item.kind == Kind::Tag).map(|item| &item.id);
        let ends: Vec<_> = tags.chain(&job.survey.heads).collect();
        let has_ends = |found: IdSet| ends.iter().all(|id| found.contains(id));
        Ok(has_ends(self.follow(Extent::Tips)?) || has_ends(self.follow(Extent::Commits)?))
    }

    /// Returns a job for the reachable objects of `inventory`, and another for the unreachable ones
    /// if there are any.
    pub(super) fn survey(
        &self,
        inventory: Inventory<'a>,
        host: Option<&Host>,
        dir: &'a Path,
    ) -> Result<(Job<'a>, Option<Job<'a>>)> {
        let job = Job::new(inventory, host, dir, self.options)?;
        if !job.survey.has_strays && self.has_history_of(&job)? {
            return Ok((job, None));
        }
        let (mut inventory, all) = (job.survey.inventory, self.follow(Extent::Everything)?);
        inventory.items.retain(|item| item.is_new());
        let cruft =
            Some(inventory.split_off(|id| !all.contains(id))).filter(|it| !it.items.is_empty());
        let cruft = cruft.map(|cruft| Job::new(cruft, None, dir, self.options)).transpose()?;
        Ok((Job::new(inventory, host, dir, self.options)?, cruft))
    }

    /// The objects that refs and reflogs lead to. Damaged parts of history are skipped.
    fn follow(&self, extent: Extent) -> Result<IdSet> {
        let Reachable { history, options } = self;
        let (mut found, stage) = (IdSet::default(), options.progress.stage("Following history", 0));
        let logged = history.refs.local().map(|refs| refs.logged()).unwrap_or_default();
        let tips =
            history.refs.readable().0.into_values().chain(history.refs.head().ok().flatten());
        let enter = |next: Reference| {
            stage.advance(1)?;
            let is_spared = next.kind == Some(Kind::Tree) && extent != Extent::Everything;
            if is_spared || !found.insert(next.id) {
                return Ok(None);
            }
            let kind =
                next.kind.map_or_else(|| history.odb.header(next.id).map(|it| it.kind), Ok)?;
            Ok((extent != Extent::Tips || kind == Kind::Tag).then_some(kind))
        };
        history.reach(tips.chain(logged), &Grafts::default(), enter, |_, _| Ok(()))?;
        Ok(found)
    }
}

/// Writes the file of dates for a cruft pack that is about to be installed. Each object gets the
/// date of its newest copy, loose or in one of `sources`.
pub(super) fn write_dates(
    pending: &PendingPack,
    odb: &Odb,
    sources: &[Arc<dyn Pack>],
) -> Result<()> {
    let modified = |path: &Path| path.metadata().ok()?.modified().ok();
    let sources: Vec<_> = sources.iter().map(|pack| (pack, modified(pack.path()))).collect();
    let (pack, hash) = (pending.open()?, pending.hash);
    let hash_number: u32 = if hash == HashKind::Sha1 { 1 } else { 2 };
    let mut bytes = [*b"MTME", 1u32.to_be_bytes(), hash_number.to_be_bytes()].concat();
    for id in (&pack as &dyn Pack).ids() {
        let packed = sources.iter().filter(|(pack, _)| pack.find(&id).is_some());
        let newest =
            packed.filter_map(|&(_, date)| date).chain(modified(&odb.loose().path(&id))).max();
        let since = newest.unwrap_or_else(SystemTime::now).duration_since(UNIX_EPOCH);
        let seconds = u32::try_from(since.unwrap_or_default().as_secs()).unwrap_or(u32::MAX);
        bytes.extend(seconds.to_be_bytes());
    }
    bytes.extend_from_slice(pack.index.pack_checksum());
    bytes.extend_from_slice(hash.checksum(&bytes).as_bytes());
    let path = pending.path.with_extension("mtimes");
    let mut file = pending.disk.temp_file(&odb.pack_dir(), Access::ReadOnly)?;
    file.write_all(&bytes).map_err(Error::io("write", &path))?;
    file.persist(&path)
}
