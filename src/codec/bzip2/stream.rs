//! Streams of blocks. A file may have several, one after another, whose texts are joined.
//!
//! ```text
//! stream = "BZh", level: a digit, block*, END: 48, checksum of the blocks' CRCs: 32, padding to a byte
//! ```
//!
//! Where a block ends shows only when its codes have been read, so that is done in order. The rest,
//! which is most of the work, is done for several blocks at once.

use std::ops::Range;

use rayon::prelude::*;

use super::bits::{Output, Reader};
use super::block::{self, Block, Crc};
use super::rotations::Sorted;
use super::runs;
use super::tables::{Program, Tables};
use crate::codec::{Error, Parsed, require};

const END: [u32; 2] = [0x17_7245, 0x38_5090];

/// A block may have this many bytes for each level.
const PER_LEVEL: usize = 100_000;

/// What is met in reading streams. `B` stands for a block.
pub(crate) enum Item<B> {
    Start { level: u8 },
    Block(B),
    End { padding: u32 },
}

impl<B> Item<B> {
    pub(crate) fn map<C>(self, convert: impl FnOnce(B) -> C) -> Item<C> {
        match self {
            Item::Start { level } => Item::Start { level },
            Item::Block(block) => Item::Block(convert(block)),
            Item::End { padding } => Item::End { padding },
        }
    }
}

/// A block as it was read.
pub(crate) struct Found {
    pub block: Block,
    /// Its bits in the input.
    pub place: Range<u64>,
    /// The most bytes that its stream allows it.
    pub most: usize,
}

/// Whether `bytes` start like a stream.
pub(crate) fn is_start(bytes: &[u8]) -> bool {
    let mut reader = Reader::new(bytes, 32);
    matches!(bytes, [b'B', b'Z', b'h', b'1'..=b'9', ..])
        && [block::MAGIC, END].contains(&[reader.take(24), reader.take(24)])
}

/// How many blocks to work on together. Each takes up to about 10 MB meanwhile.
pub(crate) fn blocks_at_once() -> usize {
    (4 * rayon::current_num_threads()).min(32)
}

/// Reads the streams at the start of `input`, and gives their length. Each block goes through
/// `work`, on other threads too if `at_once` is over 1, and then to `take` in its turn.
pub(crate) fn read<B: Send, E: From<Error>>(
    input: &[u8],
    at_once: usize,
    work: &(dyn Fn(Found) -> Parsed<B> + Sync),
    take: &mut dyn FnMut(Item<B>) -> Result<(), E>,
) -> Result<usize, E> {
    require(is_start(input), "it does not start like bzip2")?;
    let work = |item| match item {
        Item::Start { level } => Ok(Item::Start { level }),
        Item::Block(found) => work(found).map(Item::Block),
        Item::End { padding } => Ok(Item::End { padding }),
    };
    let mut items = Items { input, reader: Reader::new(input, 0), level: None, crc: 0 };
    loop {
        let (mut batch, mut blocks) = (Vec::new(), 0);
        while blocks < at_once
            && batch.len() < 3 * at_once
            && let Some(item) = items.next()?
        {
            blocks += usize::from(matches!(item, Item::Block(_)));
            batch.push(item);
        }
        let done: Vec<_> = match blocks {
            _ if batch.is_empty() => return Ok((items.reader.at / 8) as usize),
            0 | 1 => batch.into_iter().map(work).collect(),
            _ => batch.into_par_iter().with_max_len(1).map(work).collect(),
        };
        done.into_iter().try_for_each(|item| take(item?))?;
    }
}

struct Items<'a> {
    input: &'a [u8],
    reader: Reader<'a>,
    /// That of the current stream, or `None` between two.
    level: Option<u8>,
    crc: u32,
}

impl Items<'_> {
    fn next(&mut self) -> Parsed<Option<Item<Found>>> {
        let (start, reader) = (self.reader.at, &mut self.reader);
        let Some(level) = self.level else {
            let follows = is_start(&self.input[(start / 8) as usize..]);
            (self.level, self.crc) = (follows.then(|| reader.take(32) as u8 - b'0'), 0);
            return Ok(self.level.map(|level| Item::Start { level }));
        };
        let item = match [reader.take(24), reader.take(24)] {
            block::MAGIC => Block::read(reader).map(|block| {
                self.crc = self.crc.rotate_left(1) ^ block.crc;
                let most = usize::from(level) * PER_LEVEL;
                Item::Block(Found { block, place: start..reader.at, most })
            }),
            END => check(reader.take(32), self.crc).map(|()| {
                self.level = None;
                let missing = (reader.at.wrapping_neg() % 8) as u32;
                Item::End { padding: if missing > 0 { reader.take(missing) } else { 0 } }
            }),
            _ => Err(Error::Invalid("a block does not start with its magic number")),
        };
        if reader.overran() { Err(Error::Truncated) } else { item.map(Some) }
    }
}

fn check(stored: u32, computed: u32) -> Parsed<()> {
    if stored == computed { Ok(()) } else { Err(Error::Checksum { stored, computed }) }
}

/// Hands over the text of the streams at the start of `input` in pieces, and gives their length.
/// `at_once` is as for [`read`].
pub(crate) fn decode<E: From<Error>>(
    input: &[u8],
    at_once: usize,
    text: &mut dyn FnMut(&[u8]) -> Result<(), E>,
) -> Result<usize, E> {
    let restore = |Found { block, most, .. }| Ok((block.restore(most)?, block.crc));
    read(input, at_once, &restore, &mut |item| {
        let Item::Block((short, stored)) = item else { return Ok(()) };
        let mut crc = Crc::default();
        runs::expand(&short, &mut |piece| {
            crc.update(piece);
            text(piece)
        })?;
        Ok(check(stored, crc.finish())?)
    })
}

/// Writes what a stream has around its blocks.
pub(crate) struct Writer {
    crc: u32,
}

impl Writer {
    pub(crate) fn start(out: &mut impl Output, level: u8) -> Writer {
        out.put(u32::from_be_bytes([b'B', b'Z', b'h', b'0' + level]), 32);
        out.note(|| format!("bzip2 at level {level}"));
        Writer { crc: 0 }
    }

    /// Counts a block that was written, by its CRC.
    pub(crate) fn count(&mut self, crc: u32) {
        self.crc = self.crc.rotate_left(1) ^ crc;
    }

    /// Writes the end, but for the padding.
    pub(crate) fn end(self, out: &mut impl Output) {
        END.iter().for_each(|&half| out.put(half, 24));
        out.note(|| "no more blocks".to_owned());
        out.put(self.crc, 32);
        out.note(|| "the checksum of them all".to_owned());
    }
}

/// Writes what `bzip2` writes for `text` at a `level` from 1 to 9, but for the padding.
pub(crate) fn encode(mut text: &[u8], level: u8, out: &mut impl Output) {
    let mut writer = Writer::start(out, level);
    while !text.is_empty() {
        let enough = usize::from(level) * PER_LEVEL - 19;
        let (short, len) = runs::shorten(text, runs::USUAL_LONGEST, enough);
        let mut block = Block::new(&text[..len], &Sorted::of(&short));
        block.tables = Tables::choose(&block.symbols, block.symbol_count(), Program::Bzip2);
        block.write(out);
        writer.count(block.crc);
        text = &text[len..];
    }
    writer.end(out);
}
