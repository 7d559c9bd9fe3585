//! Estimates what opening files would save in a store that keeps to Git's format.
//!
//! A few blobs are picked, each with a chance in proportion to the bytes that it takes now. The
//! share of them that opening would save is then the share that it would save of the whole.

use super::Scale;
use crate::codec::transform::{self, Method};
use crate::error::Result;
use crate::object::{Kind, ObjectId};
use crate::odb::{Object, Odb};
use crate::packer::inventory::{Inventory, Number, Reader};
use crate::packer::{Job, PackOptions};
use crate::sort;

/// Blobs that are picked. It is a power of two.
const PICKS: u64 = 16;
/// Bytes of files after which no more are picked, and the size of the largest that is.
const BUDGET: u64 = 4 << 20;
const LARGEST: u64 = 64 << 20;
/// Files up to this size are analysed. The corrections of larger ones are taken for nothing.
const ANALYSED: usize = 512 << 10;
/// A quick zstd level. The pack's own does better.
const LEVEL: i32 = 3;

/// A saving is worth telling from this share of what files take, and from this many bytes.
const MUCH: u64 = 5;
const LEAST: u64 = 8 << 10;

/// A blob as it is stored now.
#[derive(Clone, Copy)]
pub(crate) struct StoredBlob {
    pub id: ObjectId,
    pub size: u64,
    pub stored: u64,
}

/// About how many bytes a dense pack would save by opening some of `blobs`, if that is much.
/// It is only advice, so a blob that cannot be read gives none.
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
    // With its bits reversed, a counter is spread evenly wherever it stops.
    let points = (0..PICKS).map(|at| at.reverse_bits() >> (64 - PICKS.ilog2()));
    let points = points.map(|at| total / (2 * PICKS) * (2 * at + 1));
    let picks = points.map(|point| blobs[ends.partition_point(|&end| end <= point)]);
    let is_affordable = |(at, blob): &(usize, StoredBlob)| {
        spent += blob.size;
        *at < 2 || spent <= BUDGET
    };
    picks.enumerate().take_while(is_affordable).map(|(_, blob)| blob).collect()
}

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

fn opened(reader: &Reader<'_>, number: Number) -> Result<Object> {
    let (file, method) = (reader.read(number)?, Method::SparingPictures);
    let form = match file.data.len() {
        ..=ANALYSED => reader.open(number, method)?,
        _ => Scale(reader.scratch()).outline(&file, method)?.map(|(form, _)| form),
    };
    Ok(form.unwrap_or(file))
}
