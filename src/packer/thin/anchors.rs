//! Decides which of a bucket's objects may be bases in a thin pack, and in what shape.

use foldhash::{HashMap, HashSet};

use crate::codec::transform::{self, Failure, Method};
use crate::error::Result;
use crate::object::ObjectId;
use crate::odb::thin::{Bases, Shape};
use crate::odb::{Object, Odb};
use crate::packer::inventory::{Item, Number, Reader};
use crate::packer::{Job, opening};
use crate::workers;

/// A chain across pushes ends at this many deltas, or when they are this many times as large as
/// their object and over the least. Higher limits send a whole version less often, and slow reads.
const MAX_DELTAS: usize = 1000;
const MAX_RATIO: u64 = 4;
const ALWAYS_READ: u64 = 1 << 20;

/// The level of zstd that is about as good as the DEFLATE of a thin pack.
const TRIAL_LEVEL: i32 = 3;

/// An object that both sides have, unless it is too costly to read from the bucket.
pub(super) fn find(source: &Odb, held: &Bases, id: ObjectId) -> Option<Item> {
    let chain = match held.is_in_full_pack(&id) {
        true => Vec::new(),
        false => held.chain(held.find(&id, None)?).take(MAX_DELTAS).collect(),
    };
    let header = source.lists(id).then(|| source.header(id).ok())??;
    let deltas = chain.iter().map(|link| link.entry()).filter(|entry| entry.base.is_some());
    let bytes = deltas.map(|entry| entry.stored).fold(0, u64::saturating_add);
    let is_cheap = bytes <= header.size.saturating_mul(MAX_RATIO).max(ALWAYS_READ);
    (chain.len() < MAX_DELTAS && is_cheap).then(|| Item::anchor(id, header, 0))
}

/// Opens those `candidates` for which that pays, and their anchors with them. Gives the feature
/// bits that they need, and the shape of each anchor that is no longer plain.
pub(super) fn open(
    job: &mut Job<'_>,
    candidates: &[Number],
    held: &Bases,
) -> Result<(u32, HashMap<Number, Shape>)> {
    let (lineage, mut containers) = (job.survey.lineage.clone(), Vec::new());
    let lineage = |number: Number| lineage[number as usize];
    let reader = job.survey.inventory.readers()();
    // A lone version has no delta to gain, and a database is no container.
    for &number in candidates {
        let is_alone = job.survey.starts_lineage(number) && job.survey.starts_lineage(number + 1);
        if !is_alone && transform::container_format(&reader.read(number)?.data).is_some() {
            containers.push(number);
        }
    }
    drop(reader);
    if containers.is_empty() {
        return Ok(Default::default());
    }
    let wanted: HashSet<u32> = containers.iter().map(|&number| lineage(number)).collect();
    let anchors = job.items().iter().zip(0..).filter(|(item, _)| item.anchor_depth.is_some());
    let anchors = anchors.map(|(_, number)| number).filter(|&it| wanted.contains(&lineage(it)));
    let anchors = Vec::from_iter(anchors);
    let work = |reader: &mut Reader<'_>, &number: &Number| {
        reshape(reader, (number, job.items()[number as usize].id), held)
    };
    let reshaped = workers::run_on_all(&anchors, job.survey.inventory.readers(), work)?;

    let (inventory, mut changed) = (&mut job.survey.inventory, Vec::new());
    for (number, (shape, bytes)) in
        anchors.into_iter().zip(reshaped).filter_map(|(a, b)| Some((a, b?)))
    {
        let size = &mut inventory.items[number as usize].size;
        changed.push((number, shape, std::mem::replace(size, bytes.data.len() as u64)));
        inventory.forms.insert(number, bytes);
    }
    let features = opening::open(job, &containers, TRIAL_LEVEL)?;
    containers.retain(|&number| job.items()[number as usize].opened.is_some());
    let opened: HashSet<u32> = containers.iter().map(|&number| lineage(number)).collect();
    for (number, _, size) in changed.extract_if(.., |it| !opened.contains(&lineage(it.0))) {
        job.survey.inventory.items[number as usize].size = size;
        job.survey.inventory.forms.remove(&number);
    }
    Ok((features, changed.into_iter().map(|(number, shape, _)| (number, shape)).collect()))
}

/// The opened form that the bucket has of an anchor, if it can be made here, or else its view.
fn reshape(
    reader: &Reader<'_>,
    (number, id): (Number, ObjectId),
    held: &Bases,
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
    let written = transform::streams(&file.data, &scratch).and_then(|starts| {
        transform::write_view(&file.data, &starts, &scratch, &mut view).map(|()| starts)
    });
    match written {
        Err(Failure::Io(error)) => Err(scratch.failure()(error)),
        Ok(starts) if !starts.is_empty() => {
            Ok(Some((Shape::Inflated(starts), Object::new(file.kind, view.finish()?))))
        }
        _ => Ok(None),
    }
}
