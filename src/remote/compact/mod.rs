//! Replaces some of a bucket's packs with fewer, and later deletes what that has replaced.
//!
//! [`choose`] says which, [`merge`] publishes their replacement, which leaves out what is to be
//! [reclaimed](reclaim), and [`sweep`] deletes. `pack` does so on request, and a push when due.

mod choose;
mod merge;
mod reclaim;
mod sweep;

use std::sync::Arc;

use self::choose::Choice;
use self::merge::Merge;
use super::audit::Audit;
use super::client::{Client, SMALL_AT_ONCE};
use super::manifest::Part;
use super::open_packs::OpenPacks;
use super::probe;
use super::state::State;
use crate::error::Result;
use crate::object::{IdSet, Kind};
use crate::odb::Pack;
use crate::packer::{PackFormat, PackOptions, PackReport};
use crate::workers::map_on_own_threads;

pub(super) fn compact(client: &Arc<Client>, options: &PackOptions) -> Result<PackReport> {
    let mut state = State::read(client)?;
    let mut open_packs = OpenPacks::new(client, &state, None);
    let audit = sound_audit(client, &mut state)?;
    let mut report = PackReport::default();
    (report.stored_bytes_before, report.format_before) =
        (state.stored_bytes(), main_format(&state));
    report.format = options.format.unwrap_or(report.format_before);
    let merge = Merge { client, audit: Some(&audit), format: report.format, options };
    report.packed_objects =
        merge.run(&mut state, &mut open_packs, |state| Choice::asked(state, options))?;
    sweep::sweep(client, &mut state)?;
    state.retry_if_replaced(client, |state| {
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
        let (objects, packs, stored_bytes) =
            (seen.len() as u64, packs.len() as u64, state.stored_bytes());
        Ok(PackReport { objects, packs, original_bytes, stored_bytes, ..report.clone() })
    })
}

/// What a push does after its own work, so that nobody has to remember to pack. Mostly nothing
/// is due, and then it makes no request.
pub(super) fn upkeep(
    client: &Arc<Client>,
    state: &mut State,
    open_packs: &mut OpenPacks,
    options: &PackOptions,
) -> Result<()> {
    let options = &PackOptions { format: None, full: false, ..options.clone() };
    let due = Choice::due(state);
    if !due.is_empty() {
        // Only what plans objects anew is worth the look for removed ones.
        let audit = (!due.repacked.is_empty()).then(|| sound_audit(client, state)).transpose()?;
        let merge = Merge { client, audit: audit.as_ref(), format: main_format(state), options };
        merge.run(state, open_packs, Choice::due)?;
    }
    if sweep::is_due(client, state) && probe::may_delete(client) {
        sweep::sweep(client, state)?;
    }
    Ok(())
}

/// Fails if the manifest is rolled back, or lists a file that is lost.
fn sound_audit(client: &Arc<Client>, state: &mut State) -> Result<Audit> {
    let audit = Audit::run(client, state)?;
    audit.check_manifest(client)?;
    audit.check_files(client)?;
    audit.update_mark(client).map(|()| audit)
}

/// The format of the full pack with the most objects, going by the size of its index.
pub(super) fn main_format(state: &State) -> PackFormat {
    let largest = state.all.packs.values().max_by_key(|pack| pack.size(Part::Index));
    largest.map_or(PackFormat::Git, |pack| pack.format)
}
