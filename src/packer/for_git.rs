//! Makes the pack that Git receives when it fetches. Its deltas may build on what Git has.
//!
//! The pack is not read back. Nothing is deleted on its word, and Git names each object by hashing
//! it, so a wrong one shows there as a missing one.

use std::path::Path;

use rayon::prelude::*;

use super::inventory::{Inventory, Item};
use super::options::PackOptions;
use super::plan::{Choice, Forest};
use super::{Job, build, build_with};
use crate::disk::Content;
use crate::error::Result;
use crate::object::{IdMap, Kind, ObjectId};
use crate::odb::gitpack::PackStream;
use crate::odb::gitpack::entry::Form;
use crate::odb::{Cache, Object, Odb, Sink};

/// The most bytes of rebuilt files that are held. Any others are rebuilt each time they are read.
const REBUILT_BYTES: u64 = 256 << 20;

/// The size of the cache for the opened forms that those files are rebuilt from.
const FORM_BYTES: usize = 64 << 20;

/// Hands `sink` a pack of the objects `ids` of `source`. Those that are `held` may be its bases.
/// Temporary files go in `dir`.
pub(crate) fn send_to_git(
    source: &Odb,
    ids: &[ObjectId],
    held: &IdMap<Kind>,
    dir: &Path,
    options: &PackOptions,
    sink: &mut Sink<'_>,
) -> Result<()> {
    let anchor = |id| {
        let header = held.contains_key(&id).then(|| source.header(id).ok()).flatten();
        Ok(header.map(|header| Item::anchor(id, header, 0)))
    };
    let (items, plan, streams): (Vec<Item>, Vec<Choice>, Content) =
        build_with(source, ids, options, |inventory| {
            let survey = || Job::with_anchors(inventory, &anchor, dir, options);
            let (job, mut rebuilt) = rayon::join(survey, || rebuild_opened(source, ids));
            let mut job = job?;
            let Inventory { items, forms, .. } = &mut job.survey.inventory;
            let numbered = items.iter().zip(0..);
            forms.extend(numbered.filter_map(|(item, at)| Some((at, rebuilt.remove(&item.id)?))));
            let build::Deltas { plan, streams, .. } = build::git_deltas(&mut job, None)?;
            Ok((job.items().to_vec(), plan, streams))
        })?;
    let mut order = Forest::new(&plan).order;
    order.retain(|&number| items[number as usize].is_new());
    let mut pack = PackStream::new(sink, source.hash, order.len())?;
    let mut offsets = vec![0; plan.len()];
    for number in order.into_iter().map(|number| number as usize) {
        let stream = plan[number].stream.expect("every choice was completed");
        let form = match plan[number].base.map(|base| base as usize) {
            None => Form::Whole(items[number].kind),
            Some(base) if items[base].is_anchor() => Form::DeltaOf(items[base].id),
            Some(base) => Form::DeltaAt(offsets[base]),
        };
        let bytes = &streams[stream.start as usize..][..stream.len as usize];
        offsets[number] = pack.add(form, stream.size, bytes)?;
    }
    pack.finish()
}

/// Those of the objects `ids` that a dense pack holds opened. To compress such a file again takes
/// far longer than to find its delta, so it is done once, and on all threads. One that cannot be
/// read is left for the planner to report.
fn rebuild_opened(source: &Odb, ids: &[ObjectId]) -> IdMap<Object> {
    let (packs, mut room) = (source.packs(), REBUILT_BYTES);
    let size_if_opened = |id: &ObjectId| {
        let (pack, position) = packs.all.iter().find_map(|pack| Some((pack, pack.find(id)?)))?;
        pack.opened_size(position).ok()??;
        Some((pack.header(position).ok()?.size, *id))
    };
    let mut opened = Vec::from_iter(ids.iter().filter_map(size_if_opened));
    opened.retain(|&(size, _)| room.checked_sub(size).inspect(|&left| room = left).is_some());
    // The largest go first, so that no thread is left to finish one alone.
    opened.sort_unstable_by(|one, other| other.cmp(one));
    let cache = Cache::new(FORM_BYTES);
    let read = |(_, id)| Some((id, source.read_with(id, &cache).ok()?));
    opened.into_iter().par_bridge().filter_map(read).collect()
}
