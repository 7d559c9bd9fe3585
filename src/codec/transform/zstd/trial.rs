//! Makes the corrections of a frame under one plan.

use std::io::Write;

use super::contexts::CONTEXTS;
use super::frame::{Frame, Kind};
use super::job::{BLOCKS_IN_STRING, Job};
use super::misses::MISMATCH;
use super::plan::Plan;
use super::read::Reader;
use super::rebuild::{ALL_THE_REST, SIZED};
use crate::codec::arithmetic::Encoder;
use crate::codec::transform::channel::Adaptive;
use crate::codec::transform::space::Outcome;
use crate::codec::varint;

/// When a trial gives up.
#[derive(Clone, Copy)]
pub(super) struct Patience {
    /// How many blocks may have a missed sequence.
    pub misses: usize,
    /// It stops once its [`Progress`] is past any of these.
    pub text: usize,
    pub work: usize,
    pub bytes: usize,
}

impl Patience {
    pub(super) const ENDLESS: Patience =
        Patience { misses: usize::MAX, text: usize::MAX, work: usize::MAX, bytes: usize::MAX };
}

/// How far a trial got.
#[derive(Clone, Copy, Default)]
pub(super) struct Progress {
    pub text: usize,
    /// The bytes of ordinary text that would have taken as long. Text with few matches is quick.
    pub work: usize,
    /// The bytes of the compressed blocks, and of the corrections.
    pub packed: usize,
    pub bytes: usize,
}

/// The number in a recipe for `len` bytes of the text that is `left`.
pub(super) fn extent_number(len: usize, left: usize) -> u64 {
    (if len == left { ALL_THE_REST } else { SIZED + len }) as u64
}

/// Writes the model and the jobs of a frame to `out`, as far as `patience` lasts, and says whether
/// that was all. It fails if the frame cannot have been made by this plan.
pub(super) fn run(
    (frame, text): (&Frame<'_>, &[u8]),
    (plan, mut patience): (&Plan, Patience),
    progress: &mut Progress,
    out: &mut dyn Write,
) -> Outcome<bool> {
    let (mut reader, mut bytes) = (Reader::new(frame.blocks), Vec::new());
    let (mut head, mut last) = (plan.model.to_word().to_le_bytes().to_vec(), None);
    while !reader.is_done() {
        let extent = plan.next_job(text, last.as_ref());
        if last.is_some() {
            varint::put(&mut head, extent.lead as u64);
        }
        varint::put(&mut head, extent_number(extent.text.len(), text.len() - extent.text.start));
        let mut job = Job::new(plan.model, text, &extent);
        let (mut channel, mut blocks) = (Adaptive::new(Encoder::new(), &CONTEXTS), 0);
        while !job.is_done {
            let packed = reader.next_block()?;
            bytes.clear();
            job.code_block(&mut channel, (&reader.block, Some(packed)), &mut bytes)?;
            if bytes != packed.bytes {
                return Err(MISMATCH.into());
            }
            let Some(misses) = patience.misses.checked_sub(job.was_missed.into()) else {
                return Ok(false);
            };
            (patience.misses, blocks) = (misses, blocks + 1);
            progress.text += reader.block.len;
            progress.work += reader.block.len / 16 + 8 * reader.block.sequences.len();
            progress.packed += if packed.kind == Kind::Compressed { bytes.len() } else { 0 };
            let is_enough = progress.text > patience.text || progress.work > patience.work;
            if job.is_done || is_enough || blocks % BLOCKS_IN_STRING == 0 {
                let string = std::mem::replace(&mut channel.coder, Encoder::new()).finish();
                varint::put(&mut head, 2 * string.len() as u64 + u64::from(!job.is_done));
                head.extend(string);
                out.write_all(&head)?;
                progress.bytes += std::mem::take(&mut head).len();
            }
            if is_enough || progress.bytes > patience.bytes {
                return Ok(false);
            }
        }
        last = Some(extent);
    }
    Ok(progress.text == text.len())
}
