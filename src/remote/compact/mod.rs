//! Replaces some of a bucket's packs with fewer, and later deletes the files that were replaced.
//!
//! `pack` does this on request, and a push does it when it is due. The steps are:
//!
//! 1. [`choose`] picks the packs to replace, from their sizes.
//! 2. [`reclaim`] finds the objects that a forget or a purge has removed, which are left out.
//! 3. [`replace`] builds the new packs and uploads them.
//! 4. [`publish`] lists them in the manifest in place of the old ones, which are now *retired*.
//! 5. [`sweep`] deletes retired packs, once readers have had a grace period to finish with them.

mod choose;
mod large;
mod publish;
mod reclaim;
mod replace;
mod sweep;

use std::sync::Arc;

use self::choose::Choice;
use self::reclaim::Reclaim;
use super::audit::Audit;
use super::client::{Client, SMALL_AT_ONCE};
use super::manifest::Part;
use super::open_packs::OpenPacks;
use super::state::{Edit, State};
use super::{parity, probe};
use crate::codec::parity::Share;
use crate::error::Result;
use crate::object::{IdSet, Kind};
use crate::odb::Pack;
use crate::packer::{PackFormat, PackOptions, PackReport};
use crate::workers::map_on_own_threads;

/// What `pack` does to a bucket.
pub(super) fn compact(client: &Arc<Client>, options: &PackOptions) -> Result<PackReport> {
    let (share, mut state) = (options.share()?, State::read(client)?);
    let mut open_packs = OpenPacks::new(client, &state, None);
    let audit = sound_audit(client, &mut state)?;
    while let Some(share) =
        share.filter(|&it| it != state.manifest.parity.unwrap_or(Share::DEFAULT))
    {
        state.publish(client, Edit::Parity(share))?;
    }
    let (stored_bytes_before, format_before) = (state.stored_bytes(), main_format(&state));
    let format = options.format.unwrap_or(format_before);
    let options = &state.manifest.restrict(options);
    let compaction = Compaction { client, audit: Some(&audit), format, options };
    let packed_objects =
        compaction.run(&mut state, &mut open_packs, |state| Choice::for_pack(state, options))?;
    sweep::sweep(client, &mut state)?;
    let totals = state.retry_if_replaced(client, |state| count(state, &mut open_packs, options))?;
    let parity_bytes = parity::cover(client, &state, false)?.bytes;
    Ok(PackReport {
        stored_bytes_before,
        format_before,
        format,
        packed_objects,
        parity_bytes,
        ..totals
    })
}

/// What a push does after its own work, so that nobody has to remember to pack. Usually nothing
/// is due, and then it makes no request.
pub(super) fn upkeep(
    client: &Arc<Client>,
    state: &mut State,
    open_packs: &mut OpenPacks,
    options: &PackOptions,
) -> Result<()> {
    let options = &PackOptions { format: None, full: false, ..state.manifest.restrict(options) };
    let mut staying = 0;
    if main_format(state) == PackFormat::Git && !Choice::for_push(state, 0).repacked.is_empty() {
        let count = |state: &mut State| transformed_bytes(state, open_packs, options);
        staying = state.retry_if_replaced(client, count)?;
    }
    let due = Choice::for_push(state, staying);
    if !due.is_empty() {
        // The search for removed objects reads all of history. That is too much work beside a
        // join, which only copies bytes, but little beside a repack.
        let audit = (!due.repacked.is_empty()).then(|| sound_audit(client, state)).transpose()?;
        let format = main_format(state);
        let compaction = Compaction { client, audit: audit.as_ref(), format, options };
        compaction.run(state, open_packs, |state| Choice::for_push(state, staying))?;
    }
    if sweep::is_due(client, state) && probe::may_delete(client) {
        sweep::sweep(client, state)?;
    }
    Ok(())
}

/// The bytes of those entries of thin packs that a pack in Git's format cannot take in.
fn transformed_bytes(
    state: &State,
    open_packs: &mut OpenPacks,
    options: &PackOptions,
) -> Result<u64> {
    let packs = open_packs.packs(state, &options.progress)?;
    let entries = packs.iter().filter_map(|it| it.as_thin()).flat_map(|it| &it.file.head.entries);
    Ok(entries.filter(|it| it.is_transformed()).map(|it| it.stored).fold(0, u64::saturating_add))
}

/// One replacement of packs. Its steps are in [`replace`] and [`publish`].
struct Compaction<'a> {
    client: &'a Arc<Client>,
    /// Without an audit, no removed object is dropped.
    audit: Option<&'a Audit>,
    /// The format of a new full pack.
    format: PackFormat,
    options: &'a PackOptions,
}

impl Compaction<'_> {
    /// Replaces what `choose` picks, and returns the number of objects in the new packs. If
    /// another writer gets in the way, it chooses again.
    fn run(
        &self,
        state: &mut State,
        open_packs: &mut OpenPacks,
        choose: impl Fn(&State) -> Choice,
    ) -> Result<u64> {
        loop {
            let done = state.retry_if_replaced(self.client, |state| {
                let replacement = self.build_and_upload(state, open_packs, choose(state))?;
                Ok(self.publish(state, open_packs, &replacement)?.then_some(replacement.objects))
            })?;
            if let Some(objects) = done {
                return Ok(objects);
            }
        }
    }

    fn find_removed(&self, state: &State, open_packs: &mut OpenPacks) -> Result<Reclaim> {
        self.audit.map_or(Ok(Reclaim::default()), |audit| {
            Reclaim::find(self.client, state, open_packs, &audit.ledgers, self.options)
        })
    }
}

/// Audits the bucket, and fails if the manifest is rolled back or lists a file that is lost.
fn sound_audit(client: &Arc<Client>, state: &mut State) -> Result<Audit> {
    let audit = Audit::run(client, state)?;
    audit.check_manifest(client)?;
    audit.check_files(client)?;
    audit.update_mark(client).map(|()| audit)
}

/// A report with only the totals of what the bucket holds.
fn count(state: &State, open_packs: &mut OpenPacks, options: &PackOptions) -> Result<PackReport> {
    let packs = open_packs.packs(state, &options.progress)?;
    let layouts = map_on_own_threads(&packs, SMALL_AT_ONCE, |pack| pack.layout())?;
    let (mut seen, mut original_bytes) = (IdSet::default(), 0u64);
    for (pack, layout) in packs.iter().zip(layouts) {
        for placement in layout {
            if seen.insert(pack.id(placement.position)) && placement.header.kind == Kind::Blob {
                original_bytes = original_bytes.saturating_add(placement.header.size);
            }
        }
    }
    Ok(PackReport {
        objects: seen.len() as u64,
        packs: packs.len() as u64,
        original_bytes,
        stored_bytes: state.stored_bytes(),
        ..PackReport::default()
    })
}

/// The format of the full pack with the most objects, going by the size of its index.
pub(super) fn main_format(state: &State) -> PackFormat {
    let largest = state.all.packs.values().max_by_key(|pack| pack.size(Part::Index));
    largest.map_or(PackFormat::Git, |pack| pack.format)
}
