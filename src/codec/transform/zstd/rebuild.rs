//! Rebuilds a stream from its text and its corrections, several jobs at a time.
//!
//! ```text
//! recipe = (0, skippable frame: string | extent, header, model: u32, job, (lead, job)*)*
//! job    = extent, (2 * length + whether another follows, that many bytes)*
//! extent = 1, for all the text that is left | 2 + bytes of text
//! ```

use std::borrow::Cow;

use rayon::prelude::*;

use super::block::Block;
use super::contexts::CONTEXTS;
use super::frame::{Header, checksum};
use super::job::{BLOCKS_IN_STRING, Extent, Job};
use super::misses::MISMATCH;
use super::model::Model;
use crate::codec::Parsed;
use crate::codec::arithmetic::Decoder;
use crate::codec::transform::channel::Adaptive;
use crate::codec::transform::kind::Sink;
use crate::codec::transform::space::{Outcome, Space};
use crate::codec::varint::Cursor;

/// The first number of an item in a recipe, or of a job.
pub(super) const SKIPPABLE: usize = 0;
pub(super) const ALL_THE_REST: usize = 1;
pub(super) const SIZED: usize = 2;

/// A batch is rebuilt once it has this much text for each thread, or that much in all. Until it is
/// written, it is held on the heap.
const BATCH: (usize, usize) = (32 << 20, 256 << 20);
/// What a piece counts for in a batch besides its text, so that tiny ones do not pile up.
const PIECE: usize = 4 << 10;
/// The least text that is worth waking other threads for.
const PARALLEL_FROM: usize = 256 << 10;
/// A job with more text is not held in a batch, but written as it is rebuilt.
const LONGEST_HELD: usize = 64 << 20;

/// A stretch of the stream that can be made without the others.
enum Piece<'a> {
    Bytes(Cow<'a, [u8]>),
    Job { model: Model, text: &'a [u8], extent: Extent, strings: Cursor<'a> },
    Checksum(&'a [u8]),
}

impl Piece<'_> {
    /// The bytes of text that are compressed for it.
    fn work(&self) -> usize {
        if let Piece::Job { extent, .. } = self { extent.text.len() } else { 0 }
    }

    fn write(&self, sink: &mut Sink<'_>) -> Outcome<()> {
        match self {
            Piece::Bytes(bytes) => sink(bytes),
            Piece::Job { model, text, extent, strings } => {
                rebuild_job(Job::new(*model, text, extent), *strings, sink)
            }
            Piece::Checksum(text) => sink(&checksum(text).to_le_bytes()),
        }
    }

    fn bytes(&self) -> Outcome<Vec<u8>> {
        let mut bytes = Vec::new();
        self.write(&mut |more| {
            bytes.extend_from_slice(more);
            Ok(())
        })?;
        Ok(bytes)
    }
}

/// The pieces that are waiting to be written, and what they count for.
struct Batch<'a, 's, 'o> {
    pieces: Vec<Piece<'a>>,
    weight: usize,
    sink: &'s mut Sink<'o>,
}

impl<'a> Batch<'a, '_, '_> {
    fn add(&mut self, piece: Piece<'a>) -> Outcome<()> {
        if piece.work() > LONGEST_HELD {
            self.flush()?;
            return piece.write(self.sink);
        }
        self.weight += PIECE + piece.work();
        self.pieces.push(piece);
        // Asking for the number of threads starts them, which a small stream should not do.
        if self.weight >= BATCH.0
            && self.weight >= BATCH.1.min(BATCH.0 * rayon::current_num_threads())
        {
            self.flush()?;
        }
        Ok(())
    }

    fn flush(&mut self) -> Outcome<()> {
        let (pieces, weight) = (std::mem::take(&mut self.pieces), std::mem::take(&mut self.weight));
        if weight < PARALLEL_FROM || pieces.iter().filter(|piece| piece.work() > 0).count() < 2 {
            return pieces.iter().try_for_each(|piece| piece.write(self.sink));
        }
        let made: Vec<_> =
            pieces.par_iter().with_max_len(1).map(Piece::bytes).collect::<Outcome<_>>()?;
        made.into_iter().try_for_each(|bytes| (self.sink)(&bytes))
    }
}

pub(super) fn rebuild(
    mut plain: &[u8],
    recipe: &[u8],
    _: &dyn Space,
    sink: &mut Sink<'_>,
) -> Outcome<()> {
    let (mut recipe, mut batch) =
        (Cursor::new(recipe), Batch { pieces: Vec::new(), weight: 0, sink });
    while let Some(&first) = recipe.rest().first() {
        if usize::from(first) == SKIPPABLE {
            recipe.byte()?;
            let len = recipe.up_to(recipe.rest().len())?;
            batch.add(Piece::Bytes(recipe.take(len)?.into()))?;
        } else {
            let text;
            (text, plain) = plain.split_at(take_extent(&mut recipe, plain.len())?);
            add_frame(&mut recipe, text, &mut batch)?;
        }
    }
    if !plain.is_empty() {
        return Err(MISMATCH.into());
    }
    batch.flush()
}

fn take_extent(recipe: &mut Cursor<'_>, left: usize) -> Parsed<usize> {
    match recipe.up_to(SIZED + left)? {
        ALL_THE_REST => Ok(left),
        sized => sized.checked_sub(SIZED).ok_or(MISMATCH),
    }
}

fn add_frame<'a>(
    recipe: &mut Cursor<'a>,
    text: &'a [u8],
    batch: &mut Batch<'a, '_, '_>,
) -> Outcome<()> {
    let header = Header::take(recipe)?;
    let model = Model::from_word(recipe.word()?, text.len())?;
    batch.add(Piece::Bytes(header.complete(text.len()).into()))?;
    let (mut start, mut lead) = (0, 0);
    loop {
        let len = take_extent(recipe, text.len() - start)?;
        let (extent, strings) = (Extent { text: start..start + len, lead }, *recipe);
        while take_string(recipe)?.1 {}
        batch.add(Piece::Job { model, text, extent, strings })?;
        start += len;
        if start == text.len() {
            break;
        } else if len < model.shortest_job() {
            return Err(MISMATCH.into());
        }
        lead = recipe.up_to(len.min(model.window()))?;
    }
    if header.has_checksum() { batch.add(Piece::Checksum(text)) } else { Ok(()) }
}

/// The next string of a job's corrections, and whether another follows.
fn take_string<'a>(strings: &mut Cursor<'a>) -> Parsed<(&'a [u8], bool)> {
    let number = strings.up_to(2 * strings.rest().len())?;
    Ok((strings.take(number / 2)?, number % 2 == 1))
}

fn rebuild_job(mut job: Job<'_>, mut strings: Cursor<'_>, sink: &mut Sink<'_>) -> Outcome<()> {
    let (mut channel, dummy) = (Adaptive::new(Decoder::new(&[]), &CONTEXTS), Block::default());
    let mut bytes = Vec::new();
    while !job.is_done {
        let (string, is_followed) = take_string(&mut strings)?;
        channel.coder = Decoder::new(string);
        for _ in 0..BLOCKS_IN_STRING {
            bytes.clear();
            job.code_block(&mut channel, (&dummy, None), &mut bytes)?;
            channel.coder.check()?;
            sink(&bytes)?;
            if job.is_done {
                break;
            }
        }
        std::mem::replace(&mut channel.coder, Decoder::new(&[])).finish()?;
        if is_followed == job.is_done {
            return Err(MISMATCH.into());
        }
    }
    Ok(())
}
