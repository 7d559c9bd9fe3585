//! Estimates what opening files would save in a store that keeps to Git's format.
//!
//! A few blobs are picked, each with a chance in proportion to the bytes that it takes now. The
//! share of them that opening would save is then the share that it would save of the whole.

use super::Scale;
use crate::codec::transform::{self, Method};
use crate::error::Result;
use crate::object::{Kind, ObjectId};
use crate::odb::{Object, Odb};
use crate::packer::inventory::{Inventory, ItemReader, Number};
use crate::packer::{Job, PackOptions};
use crate::sort;

/// The most blobs that are picked. It must be a power of two.
const PICKS: u64 = 16;
/// No more blobs are picked once those so far add up to this many bytes.
const BUDGET: u64 = 4 << 20;
/// Larger blobs are left out of the estimate.
const LARGEST: u64 = 64 << 20;
/// Files up to this size are really opened. For larger ones the quick outline is used, as if their
/// corrections took no space.
const ANALYSED: usize = 512 << 10;
/// A quick zstd level. The pack's own does better.
const LEVEL: i32 = 3;

/// A saving is reported only if it is at least one part in this many of what the files take now,
/// and at least `LEAST` bytes.
const MUCH: u64 = 5;
const LEAST: u64 = 8 << 10;

/// A blob as it is stored now.
#[derive(Clone, Copy)]
pub(crate) struct StoredBlob {
    pub id: ObjectId,
    pub size: u64,
    pub stored: u64,
}

/// About how many bytes a dense pack would save by opening some of `blobs`, if that is much. This
/// is only advice, so if a blob cannot be read the answer is `None` and not an error.
pub(crate) fn forecast(odb: &Odb, mut blobs: Vec<StoredBlob>) -> Option<u64> {
    blobs.retain(|blob| blob.size <= LARGEST);
    sort::by_key(&mut blobs, |blob| blob.id);
    let total = blobs.iter().fold(0u64, |sum, blob| sum.saturating_add(blob.stored));
    let picks = if total < LEAST { Vec::new() } else { pick(&blobs, total) };
    let saving = (saved_share(odb, &picks).ok()? * total as f64) as u64;
    (saving >= LEAST.max(total / MUCH)).then_some(saving)
}

/// The blobs at evenly spread points of the `total` stored bytes, as many as the budget allows.
fn pick(blobs: &[StoredBlob], total: u64) -> Vec<StoredBlob> {
    let ends = blobs.iter().scan(0u64, |end, blob| {
        *end = end.saturating_add(blob.stored);
        Some(*end)
    });
    let (ends, mut spent) = (ends.collect::<Vec<_>>(), 0);
    // Counting with reversed bits gives 0, 8, 4, 12, 2 and so on, so the points are spread evenly
    // wherever the budget ends them.
    let points = (0..PICKS).map(|at| at.reverse_bits() >> (64 - PICKS.ilog2()));
    let points = points.map(|at| total / (2 * PICKS) * (2 * at + 1));
    let picks = points.map(|point| blobs[ends.partition_point(|&end| end <= point)]);
    let is_affordable = |(at, blob): &(usize, StoredBlob)| {
        spent += blob.size;
        *at < 2 || spent <= BUDGET
    };
    picks.enumerate().take_while(is_affordable).map(|(_, blob)| blob).collect()
}

/// The average share of their stored bytes that the `picks` would save by being opened.
fn saved_share(odb: &Odb, picks: &[StoredBlob]) -> Result<f64> {
    let mut promising: Vec<&StoredBlob> = Vec::new();
    for pick in picks {
        promising.extend(transform::is_promising(&odb.read(pick.id)?.data).then_some(pick));
    }
    if promising.len() as u64 * MUCH < picks.len().max(1) as u64 {
        return Ok(0.0);
    }
    let (options, dir) = (PackOptions::default(), odb.pack_dir());
    let mut inventory = Inventory::new(odb, options.budget().heap_limit);
    odb.packs().own().iter().try_for_each(|pack| inventory.add_pack(pack))?;
    inventory.add_loose(&odb.loose().list()?)?;
    let job = Job::new(inventory, None, &dir, &options)?;
    let (reader, mut shares) = (job.survey.inventory.readers()(), 0.0);
    for pick in promising {
        let Some(at) = job.items().iter().position(|item| item.id == pick.id) else { continue };
        // The blob before it in packing order is its likeliest base.
        let base = at.checked_sub(1).filter(|&base| {
            job.items()[base].kind == Kind::Blob && job.items()[base].size <= LARGEST
        });
        let base = base.map(|base| opened(&reader, base as Number)).transpose()?;
        let target = opened(&reader, at as Number)?;
        let cost = Scale(reader.scratch()).cost(
            base.as_ref().map(|it| &it.data[..]),
            &target.data,
            LEVEL,
        )?;
        shares += pick.stored.saturating_sub(cost) as f64 / pick.stored as f64;
    }
    Ok(shares / picks.len() as f64)
}

fn opened(reader: &ItemReader<'_>, number: Number) -> Result<Object> {
    let (file, method) = (reader.read(number)?, Method::SparingPictures);
    let form = match file.data.len() {
        ..=ANALYSED => reader.open(number, method)?,
        _ => Scale(reader.scratch()).outline(&file, method)?.map(|(form, _)| form),
    };
    Ok(form.unwrap_or(file))
}
