//! Makes the pack that Git receives when it fetches. Its deltas may build on what Git has.
//!
//! The pack is not read back. Nothing is deleted on its word, and Git names each object by hashing
//! it, so a wrong one shows there as a missing one.

use std::path::Path;

use super::inventory::Item;
use super::options::PackOptions;
use super::plan::{Choice, Forest};
use super::{Job, build, build_with};
use crate::disk::Content;
use crate::error::Result;
use crate::object::{IdMap, Kind, ObjectId};
use crate::odb::gitpack::PackStream;
use crate::odb::gitpack::entry::Form;
use crate::odb::{Odb, Sink};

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
            let mut job = Job::with_anchors(inventory, &anchor, dir, options)?;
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
