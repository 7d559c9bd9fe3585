//! Keeps the age of unreachable objects in a Git repository, so that `git gc` can prune them.
//!
//! Git dates an object by the file that holds it, and a new pack would make each one young again.
//! So they go into a *cruft pack* of their own, as they do under `git gc`, with a file of dates:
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

use super::options::PackOptions;
use crate::disk::Access;
use crate::error::{Error, Result};
use crate::history::{Grafts, History, Reference};
use crate::object::{HashKind, IdSet};
use crate::odb::gitpack::PendingPack;
use crate::odb::{Odb, Pack};

/// The objects that refs and reflogs lead to, as far as they can be followed.
pub(super) fn reachable(history: History<'_>, options: &PackOptions) -> Result<IdSet> {
    let (mut found, stage) = (IdSet::default(), options.progress.stage("Following history", 0));
    let logged = history.refs.local().map(|refs| refs.logged()).unwrap_or_default();
    let tips = history.refs.readable().0.into_values().chain(history.refs.head().ok().flatten());
    let enter = |next: Reference| {
        stage.advance(1)?;
        if !found.insert(next.id) {
            return Ok(None);
        }
        next.kind.map_or_else(|| Ok(history.odb.header(next.id)?.kind), Ok).map(Some)
    };
    history.reach(tips.chain(logged), &Grafts::default(), enter, |_, _| Ok(()))?;
    Ok(found)
}

/// Writes the dates for a pack that is about to be installed. An object's is that of its
/// newest copy, loose or in one of `sources`.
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
