//! Makes [thin packs](crate::odb::thin): of new objects, or by [joining](join) others.
//!
//! Bases are chosen by the usual planner. The versions that the bucket already has are offered to
//! it as anchors, and are read from the store on this machine. Compressed files and databases are
//! opened, and numbers get numeric deltas, whatever the store's own format is.

mod anchors;
mod join;
mod numeric;
mod write;

use std::path::Path;
use std::sync::Arc;

pub(crate) use self::join::join;
use self::write::Piece;
use super::encode::{self, Streams};
use super::inventory::{Inventory, Number};
use super::options::PackOptions;
use super::{Job, build_with, plan};
use crate::codec::features::{NUMERIC, WINDOWS};
use crate::disk::{Content, Slice, Whole};
use crate::error::Result;
use crate::object::{Header, ObjectId};
use crate::odb::thin::{Base, Bases, Entry, Shape, ThinFile, ThinPack};
use crate::odb::{Odb, Verifier};

/// Makes a verified thin pack of the objects `ids` of `source`. Its deltas may use the bases that
/// the bucket has, which `held` lists.
pub(crate) fn build(
    source: &Arc<Odb>,
    ids: &[ObjectId],
    held: &Bases,
    dir: &Path,
    options: &PackOptions,
) -> Result<Arc<Content>> {
    let attempt = |is_thorough: bool| {
        build_with(source, ids, options, |inventory| {
            let bytes = Arc::new(write(inventory, held, is_thorough, dir, options)?);
            verify(&bytes, held.with_local(Arc::clone(source)), dir, options).map(|()| bytes)
        })
    };
    match attempt(true) {
        // An old version that is damaged on this machine, or an opened file that cannot be rebuilt
        // exactly, must not keep the new versions from being sent. So try again without either.
        Err(error) if error.is_damage() => attempt(false),
        outcome => outcome,
    }
}

/// Opens a thin pack whose bytes are all on this machine.
pub(crate) fn open(path: &Path, content: &Arc<Content>, bases: Arc<Bases>) -> Result<ThinPack> {
    let whole = Arc::new(Whole { path: path.to_owned(), content: Arc::clone(content) });
    let file = ThinFile::open(path, whole, (content.len() as u64, 0), bases.hash, &|_| true)?;
    Ok(ThinPack { file: Arc::new(file), bases })
}

/// Plans, encodes and lays out a thin pack. Unless `is_thorough`, it uses no base outside itself
/// and no transform.
fn write(
    inventory: Inventory<'_>,
    held: &Bases,
    is_thorough: bool,
    dir: &Path,
    options: &PackOptions,
) -> Result<Content> {
    let source = inventory.odb;
    let anchor = |id| Ok(anchors::find(source, held, id).filter(|_| is_thorough));
    let mut job = Job::with_anchors(inventory, &anchor, dir, options)?;
    let draft = plan::Draft::of_ordinary(&job)?;
    let candidates = if is_thorough { &draft.deferred[..] } else { &[] };
    let (features, shapes) = anchors::open(&mut job, candidates, held)?;
    let (mut plan, streams) = (draft.finish(&job)?, Streams::new(dir));
    let mut is_numeric = vec![false; plan.len()];
    if is_thorough {
        is_numeric = numeric::choose(&job, &mut plan)?;
    }
    plan::depth::limit(&mut plan, job.items(), options.depth as usize);
    numeric::complete(&job, &mut plan, &mut is_numeric, &streams)?;
    encode::complete(&job, &mut plan, &streams)?;
    let pieces = pieces(&job, &plan, (&shapes, &is_numeric), &Arc::new(streams.finish()?))?;
    let features = features | if is_numeric.contains(&true) { NUMERIC | WINDOWS } else { 0 };
    write::pack(pieces, features, source.hash, dir)
}

/// The entry and the stream of each new object. `shapes` has the anchors that deltas copy from in
/// another shape than their plain bytes.
fn pieces(
    job: &Job<'_>,
    plan: &[plan::Choice],
    (shapes, is_numeric): (&foldhash::HashMap<Number, Shape>, &[bool]),
    streams: &Arc<Content>,
) -> Result<Vec<Piece>> {
    let (source, reader) = (job.survey.inventory.odb, job.survey.inventory.readers()());
    let form = |(item, number): (&super::inventory::Item, Number)| {
        item.opened.map(|_| Ok(source.hash.checksum(&reader.read(number)?.data))).transpose()
    };
    let forms = job.items().iter().zip(0..).map(form).collect::<Result<Vec<_>>>()?;
    // The place of each object among the pieces. An anchor has no stream, and so no place.
    let mut places = vec![None; plan.len()];
    let own = (0..plan.len()).filter_map(|at| Some((at, plan[at].stream?)));
    own.clone().zip(0..).for_each(|((at, _), place)| places[at] = Some(place));
    let pieces = own.map(|(at, stream)| {
        let item = &job.items()[at];
        let base = plan[at].base.map(|base| {
            let own_shape = || forms[base as usize].map_or(Shape::Plain, Shape::Opened);
            let shape = shapes.get(&base).cloned().unwrap_or_else(own_shape);
            Base { id: job.items()[base as usize].id, shape, near: places[base as usize] }
        });
        let header = Header { kind: item.kind, size: item.original_size() };
        let (id, form, inflated, stored) = (item.id, forms[at], stream.size, stream.len);
        let range = stream.start as usize..(stream.start + stored) as usize;
        let stream = Slice { content: Arc::clone(streams), range };
        let is_numeric = is_numeric[at];
        Piece { entry: Entry { id, header, form, base, is_numeric, inflated, stored }, stream }
    });
    Ok(pieces.collect())
}

/// Reads a new pack back, and hashes every object.
fn verify(
    bytes: &Arc<Content>,
    bases: Arc<Bases>,
    dir: &Path,
    options: &PackOptions,
) -> Result<()> {
    let pack = open(&dir.join("new.thin"), bytes, bases)?;
    let stage = options.progress.stage("Verifying", pack.file.head.entries.len());
    let heap_limit = options.budget().heap_limit;
    Verifier { hash: pack.bases.hash, heap_limit, stage: &stage }.pack(&pack)
}
