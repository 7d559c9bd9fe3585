//! Estimates what a group of files would cost closed and opened, by compressing a sample.
//!
//! Each file of the sample is compressed alone. In the real pack they share a block, which helps
//! opened files much and closed ones little. So if a verdict is wrong, it errs towards leaving
//! files closed.

use super::groups::Pair;
use crate::codec::delta::{Encoder, Thoroughness};
use crate::codec::transform::{self, Method, Opener};
use crate::disk::{Content, Scratch};
use crate::error::Result;
use crate::odb::Object;
use crate::packer::Job;
use crate::packer::inventory::{ItemReader, Number};

/// The most deltas that are tried in one group. Fewer are tried, down to two, if their files would
/// add up to more than `SAMPLE_BYTES`.
const SAMPLES: usize = 6;
const SAMPLE_BYTES: u64 = 16 << 20;

/// The size of large content is estimated by compressing only this many slices of `SLICE` bytes.
const SLICES: usize = 4;
const SLICE: usize = 1 << 20;
/// So is that of its delta, if the delta of the slices is over one part in this many of them.
const POOR_SHARE: usize = 4;

/// Opening must save one part in this many, because it makes reads slower and the estimate is not
/// exact.
const GAIN: u64 = 32;
/// Opening the pictures inside a document too must save a further part in this many, since pictures
/// slow reads the most.
const PICTURE_GAIN: u64 = 16;
/// The bytes that opened files cost a pack however few they are, for a block of their own.
const OVERHEAD: u64 = 64;

/// Estimates how many bytes some content would take in a dense pack.
pub(crate) struct Scale<'a>(pub Scratch<'a>);

impl Scale<'_> {
    /// The *outline* of a file, if it opens: its opened form without the corrections that rebuild
    /// its DEFLATE streams exactly. Those take most of the time to work out.
    pub(crate) fn outline(
        &self,
        file: &Object,
        method: Method,
    ) -> Result<Option<(Object, transform::Opened)>> {
        let mut spool = self.0.spool();
        let found = Opener::outline(&file.data, method, &self.0, &mut spool);
        let Some(found) = found.map_err(self.0.failure())? else { return Ok(None) };
        Ok(Some((Object::new(file.kind, spool.finish()?), found)))
    }

    /// The bytes that `target` takes at a zstd `level`, as a delta if there is a `base`.
    pub(crate) fn cost(&self, base: Option<&[u8]>, target: &[u8], level: i32) -> Result<u64> {
        let Some(base) = base else { return self.compressed(target, level) };
        // Searching is slowest where it finds nothing, and a few slices tell enough about that.
        if target.len() > 2 * SLICES * SLICE {
            let sample = Vec::from_iter(slices(target)).concat();
            let delta = self.delta(base, &sample)?;
            if delta.len() > sample.len() / POOR_SHARE {
                let of_sample = self.compressed(&delta, level)?;
                return Ok(of_sample * target.len() as u64 / sample.len() as u64);
            }
        }
        self.compressed(&self.delta(base, target)?, level)
    }

    fn delta(&self, base: &[u8], target: &[u8]) -> Result<Content> {
        // The search is the quickest one. The short copies that it misses are cheaper left to the
        // compressor anyway.
        let mut encoder =
            Encoder::new(Thoroughness { chain: 1, positions_per_byte: 0, exhaustive: false });
        let mut delta = self.0.spool();
        encoder.stream(base, target, &mut |part| delta.append(part))?;
        delta.finish()
    }

    /// About how many bytes `bytes` take at a zstd `level`, and never more than their own length.
    pub(crate) fn compressed(&self, bytes: &[u8], level: i32) -> Result<u64> {
        let (mut taken, mut size) = (0, 0);
        for slice in slices(bytes) {
            taken += slice.len() as u64;
            size += zstd::bulk::compress(slice, level).map_err(self.0.failure())?.len() as u64;
        }
        Ok((size * bytes.len() as u64 / taken.max(1)).min(bytes.len() as u64))
    }
}

/// Evenly spaced slices of large content, or all of any other.
fn slices(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    let len = if bytes.len() > SLICES * SLICE { SLICE } else { bytes.len().max(1) };
    bytes.chunks(len).step_by(bytes.len().div_ceil(len * SLICES).max(1))
}

/// The form in which a group is weighed.
#[derive(Clone, Copy)]
enum Form {
    Closed,
    /// Opened without corrections: quick to make, and the least that opening can cost.
    Outline(Method),
    Opened(Method),
}

/// One thread's state for judging groups.
pub(super) struct Trial<'a> {
    job: &'a Job<'a>,
    reader: ItemReader<'a>,
    level: i32,
    /// Whether the last group's files were seen to hold pictures.
    has_pictures: bool,
}

impl<'a> Trial<'a> {
    pub(super) fn new(job: &'a Job<'a>, level: i32) -> Self {
        Trial { job, reader: job.survey.inventory.readers()(), level, has_pictures: false }
    }

    /// The method by which to open a group, or `None` if it is best left closed. For each method
    /// the quick outline is weighed first, and the real opened form only if the outline wins.
    pub(super) fn judge(&mut self, group: &[Pair]) -> Result<Option<Method>> {
        let closed = self.cost(group, Form::Closed)?;
        let to_beat = (closed - closed / GAIN).saturating_sub(OVERHEAD);
        self.has_pictures = false;
        let (mut best, mut limit) = (None, to_beat);
        // A database has no corrections to leave out, so its outline is hardly quicker.
        let has_outline =
            transform::container_format(&self.reader.read(group[0].file)?.data).is_some();
        for method in Method::ALL {
            if (method == Method::SparingPictures || self.has_pictures)
                && (!has_outline || self.cost(group, Form::Outline(method))? < limit)
                && let cost = self.cost(group, Form::Opened(method))?
                && cost < limit
            {
                (best, limit) = (Some(method), cost - cost / PICTURE_GAIN);
            }
        }
        Ok(best)
    }

    /// About how many bytes a group takes in a `form`: its whole file, plus a sample of its deltas
    /// scaled up to all of them.
    fn cost(&mut self, group: &[Pair], form: Form) -> Result<u64> {
        let (whole, deltas) = group.split_at(usize::from(group[0].base.is_none()));
        let items = self.job.items();
        let size = |pair: &Pair| items[pair.file as usize].size;
        let all: u64 = deltas.iter().map(size).sum();
        let affordable = SAMPLE_BYTES * deltas.len() as u64 / all.max(1);
        let count = (affordable as usize).clamp(2, SAMPLES).min(deltas.len());
        let sample = (0..count).map(|at| &deltas[(2 * at + 1) * deltas.len() / (2 * count)]);
        let sampled: u64 = sample.clone().map(size).sum();
        let of_sample = sample.map(|pair| self.cost_of(pair, form)).sum::<Result<u64>>()?;
        let scaled = u128::from(of_sample) * u128::from(all) / u128::from(sampled.max(1));
        Ok(scaled as u64
            + whole.iter().map(|pair| self.cost_of(pair, form)).sum::<Result<u64>>()?)
    }

    fn cost_of(&mut self, pair: &Pair, form: Form) -> Result<u64> {
        let base = pair.base.map(|base| self.read(base, form)).transpose()?;
        let target = self.read(pair.file, form)?;
        Scale(self.reader.scratch()).cost(
            base.as_ref().map(|it| &it.data[..]),
            &target.data,
            self.level,
        )
    }

    /// A file in the given form. An anchor, and a file that does not open, come as the inventory
    /// has them.
    fn read(&mut self, number: Number, form: Form) -> Result<Object> {
        let opened = match form {
            _ if self.job.items()[number as usize].is_anchor() => None,
            Form::Closed => None,
            Form::Opened(method) => self.reader.open(number, method)?,
            Form::Outline(method) => {
                let file = self.reader.read(number)?;
                let Some((outline, found)) = Scale(self.reader.scratch()).outline(&file, method)?
                else {
                    return Ok(file);
                };
                self.has_pictures |= found.has_pictures;
                Some(outline)
            }
        };
        opened.map_or_else(|| self.reader.read(number), Ok)
    }
}
