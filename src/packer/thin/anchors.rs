//! Decides which of a bucket's objects may be bases in a thin pack, and in what shape.

use foldhash::{HashMap, HashSet};

use crate::codec::features::ROW_VIEWS;
use crate::codec::transform::{self, Failure, Method};
use crate::error::Result;
use crate::object::ObjectId;
use crate::odb::thin::{Bases, Shape};
use crate::odb::{Object, Odb};
use crate::packer::inventory::{Item, ItemReader, Number};
use crate::packer::survey::Survey;
use crate::packer::{Job, opening};
use crate::workers;

/// A chain that grows from push to push is ended at this many deltas. Higher limits send a whole
/// version less often, and make reads slower.
const MAX_DELTAS: usize = 1000;
/// A chain is also ended when its deltas add up to this many times the size of their object, and to
/// more than `ALWAYS_READ` bytes.
const MAX_RATIO: u64 = 4;
const ALWAYS_READ: u64 = 1 << 20;
/// Numeric deltas cannot be folded, so a read builds every version on the way. A chain is ended at
/// this many of them, unless those versions add up to less than `ALWAYS_BUILT` bytes.
const MAX_NUMERIC: u64 = 32;
const ALWAYS_BUILT: u64 = 64 << 20;

/// The zstd level for trying whether to open files. It compresses about as well as a thin pack's
/// DEFLATE.
const TRIAL_LEVEL: i32 = 3;

/// Describes an object as a possible base, if both the bucket and `source` have it and its chain in
/// the bucket is not too long already.
pub(super) fn find(source: &Odb, held: &Bases, id: ObjectId) -> Option<Item> {
    let chain = match held.is_in_full_pack(&id) {
        true => Vec::new(),
        false => held.chain(held.find(&id, None)?).take(MAX_DELTAS).collect(),
    };
    let header = source.lists(id).then(|| source.header(id).ok())??;
    let deltas = chain.iter().map(|link| link.entry()).filter(|entry| entry.base.is_some());
    let bytes = deltas.map(|entry| entry.stored).fold(0, u64::saturating_add);
    let is_cheap = bytes <= header.size.saturating_mul(MAX_RATIO).max(ALWAYS_READ);
    let numeric = chain.iter().filter(|link| link.entry().is_numeric).count() as u64;
    let is_quick = numeric < MAX_NUMERIC || numeric.saturating_mul(header.size) < ALWAYS_BUILT;
    (chain.len() < MAX_DELTAS && is_cheap && is_quick).then(|| Item::anchor(id, header, 0))
}

/// Opens those `candidates` for which that pays, and brings their anchors into a matching shape.
/// Returns the feature bits that the opened files need, and the shape of each changed anchor.
pub(super) fn open(
    job: &mut Job<'_>,
    candidates: &[Number],
    held: &Bases,
) -> Result<(u32, HashMap<Number, Shape>)> {
    let mut containers = containers(job, candidates)?;
    if containers.is_empty() {
        return Ok(Default::default());
    }
    // The trial of whether opening pays makes deltas against the anchors, so they change first.
    let mut reshaped = reshape_anchors(job, &lineages(job, &containers), held)?;
    let mut features = opening::open(job, &containers, TRIAL_LEVEL)?;

    // Where the new versions stayed closed, their anchors go back to plain bytes.
    containers.retain(|&number| job.items()[number as usize].opened.is_some());
    let opened = lineages(job, &containers);
    let Survey { inventory, lineage, .. } = &mut job.survey;
    for anchor in reshaped.extract_if(.., |it| !opened.contains(&lineage[it.number as usize])) {
        inventory.items[anchor.number as usize].size = anchor.plain_size;
        inventory.forms.remove(&anchor.number);
    }
    for Reshaped { number, shape, .. } in &reshaped {
        if let Shape::View(parts) = shape {
            features |= transform::view_features(parts, inventory.items[*number as usize].size);
        }
    }
    Ok((features, reshaped.into_iter().map(|anchor| (anchor.number, anchor.shape)).collect()))
}

/// An anchor that the inventory now gives in another shape than its plain bytes.
struct Reshaped {
    number: Number,
    shape: Shape,
    plain_size: u64,
}

/// The candidates that have another version, since a lone one has no delta to gain from being
/// opened. A database counts only if the pack may have a view of its rows.
fn containers(job: &Job<'_>, candidates: &[Number]) -> Result<Vec<Number>> {
    let (reader, mut containers) = (job.survey.inventory.readers()(), Vec::new());
    let format_of = match job.options.allows(ROW_VIEWS) {
        true => transform::format_of,
        false => transform::container_format,
    };
    for &number in candidates {
        let is_alone = job.survey.starts_lineage(number) && job.survey.starts_lineage(number + 1);
        if !is_alone && format_of(&reader.read(number)?.data).is_some() {
            containers.push(number);
        }
    }
    Ok(containers)
}

fn lineages(job: &Job<'_>, objects: &[Number]) -> HashSet<u32> {
    objects.iter().map(|&number| job.survey.lineage[number as usize]).collect()
}

/// Makes the inventory give the anchors of these `lineages` in the shape that [`reshape`] finds.
fn reshape_anchors(
    job: &mut Job<'_>,
    lineages: &HashSet<u32>,
    held: &Bases,
) -> Result<Vec<Reshaped>> {
    let is_wanted = |&number: &Number| {
        job.items()[number as usize].is_anchor()
            && lineages.contains(&job.survey.lineage[number as usize])
    };
    let anchors = Vec::from_iter((0..job.items().len() as Number).filter(is_wanted));
    let work = |reader: &mut ItemReader<'_>, &number: &Number| {
        reshape(reader, (number, job.items()[number as usize].id), held, job.options.features)
    };
    let outcomes = workers::run_on_all(&anchors, job.survey.inventory.readers(), work)?;

    let (inventory, mut reshaped) = (&mut job.survey.inventory, Vec::new());
    for (number, outcome) in anchors.into_iter().zip(outcomes) {
        let Some((shape, bytes)) = outcome else { continue };
        let size = &mut inventory.items[number as usize].size;
        let plain_size = std::mem::replace(size, bytes.data.len() as u64);
        inventory.forms.insert(number, bytes);
        reshaped.push(Reshaped { number, shape, plain_size });
    }
    Ok(reshaped)
}

/// The bytes of an anchor that an opened file can copy from. If the bucket holds the anchor opened,
/// and the same form can be made here, they are that form. Otherwise they are a view of the
/// anchor. Returns `None` if it has nothing for a view to show within these `features`.
fn reshape(
    reader: &ItemReader<'_>,
    (number, id): (Number, ObjectId),
    held: &Bases,
    features: u32,
) -> Result<Option<(Shape, Object)>> {
    if let Some(wanted) = held.find(&id, None).and_then(|link| link.entry().form) {
        for method in Method::ALL {
            let form = reader.open(number, method)?;
            if let Some(form) = form.filter(|form| held.hash.checksum(&form.data) == wanted) {
                return Ok(Some((Shape::Opened(wanted), form)));
            }
        }
    }
    let (file, scratch) = (reader.read(number)?, reader.scratch());
    let mut view = scratch.spool();
    let written = transform::view_parts(&file.data, features, &scratch).and_then(|parts| {
        if !parts.is_empty() {
            transform::write_view(&file.data, &parts, &scratch, &mut view)?;
        }
        Ok(parts)
    });
    let is_allowed = |parts: &[_]| transform::view_features(parts, view.len()) & !features == 0;
    match written {
        Err(Failure::Io(error)) => Err(scratch.failure()(error)),
        Ok(parts) if !parts.is_empty() && is_allowed(&parts) => {
            Ok(Some((Shape::View(parts), Object::new(file.kind, view.finish()?))))
        }
        _ => Ok(None),
    }
}
