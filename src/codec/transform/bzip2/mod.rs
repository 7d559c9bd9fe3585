//! bzip2: the streams of a file as one text, and whatever follows them.
//!
//! Given its text, a block is fixed but for its Huffman tables. Those of `bzip2` and of its port
//! to Java are chosen again. Those of other programs are [listed].
//!
//! ```text
//! corrections = (level, block*, 2 * padding)+
//! block       = flags, bytes of text or 0 for all the rest, [row], [listed tables: string]
//! ```

mod listed;
#[cfg(test)]
mod tests;

use rayon::prelude::*;

use super::kind::{AWAITED_UP_TO, Sink, StreamKind};
use super::recipe::{put_string, take_string};
use super::space::{Outcome, Space};
use super::{Transform, one_stream};
use crate::codec::bzip2::{
    self, Bits, Block, Found, Item, MAX_BLOCK, Output, Program, Sorted, Tables, Writer, runs,
};
use crate::codec::varint::{self, Cursor};
use crate::codec::{Error, Parsed, features, require};

pub(super) const BZIP2: Transform = Transform {
    name: "bzip2",
    tag: 15,
    feature: features::BZIP2,
    recognise: |bytes, _| bzip2::is_start(bytes),
    split: |bytes, _, parts| one_stream::split(&STREAMS, bytes, parts),
    join: one_stream::join,
};

pub(super) const STREAMS: StreamKind = StreamKind {
    name: "bzip2",
    tag: 16,
    feature: features::BZIP2,
    decode: |input, _, text| bzip2::decode(input, bzip2::blocks_at_once(), text),
    analyse,
    rebuild,
};

/// The flags of a block. The first is always set, which tells a block from the end of its stream.
const BLOCK: u8 = 1;
const LONG_RUNS: u8 = 2;
const HAS_ROW: u8 = 4;
const BY_JAVA: u8 = 8;
const LISTED: u8 = 16;

const MISMATCH: &str = "the corrections do not fit the plain text";

/// The longest run that is written as one.
fn longest_run(flags: u8) -> usize {
    if flags & LONG_RUNS == 0 { runs::USUAL_LONGEST } else { runs::LONGEST }
}

fn chosen_tables(block: &Block, flags: u8) -> Tables {
    let program = if flags & BY_JAVA == 0 { Program::Bzip2 } else { Program::Java };
    Tables::choose(&block.symbols, block.symbol_count(), program)
}

/// What a block has to say for itself, before it is compared with the text.
struct Examined {
    /// Its text, with the runs shortened.
    short: Vec<u8>,
    flags: u8,
    /// What follows the length in its corrections.
    details: Vec<u8>,
}

fn examine(stream: &[u8], Found { block, place, most }: Found) -> Parsed<Examined> {
    let mut written = Bits::default();
    block.write(&mut written);
    require(written.are_at(stream, place), "a block's head is spelt in an unusual way")?;
    let (short, first_row) = block.restore_exactly(most)?;
    let (mut flags, mut details) = (BLOCK, Vec::new());
    if block.origin != first_row {
        flags |= HAS_ROW;
        varint::put(&mut details, (block.origin - first_row) as u64);
    }
    let found = [0, BY_JAVA].into_iter().find(|&it| chosen_tables(&block, it) == block.tables);
    if found.is_none() {
        put_string(&mut details, &listed::encode(&block)?);
    }
    Ok(Examined { short, flags: flags | found.unwrap_or(LISTED), details })
}

fn analyse(stream: &[u8], mut plain: &[u8], _: &dyn Space, out: &mut Sink<'_>) -> Outcome<()> {
    let at_once = if plain.len() > AWAITED_UP_TO { bzip2::blocks_at_once() } else { 1 };
    let used = bzip2::read(stream, at_once, &|found| examine(stream, found), &mut |item| {
        let mut bytes = Vec::new();
        match item {
            Item::Start { level } => bytes.push(level),
            Item::End { padding } => bytes.push(2 * padding as u8),
            Item::Block(Examined { short, flags, details }) => {
                let text = plain.split_off(..runs::expanded_len(&short)?);
                let text = text.ok_or(Error::Invalid(MISMATCH))?;
                let fits = |&it: &u8| runs::shorten(text, longest_run(it), MAX_BLOCK).0 == short;
                let of_runs = [0, LONG_RUNS].into_iter().find(fits);
                bytes
                    .push(flags | of_runs.ok_or(Error::Invalid("a run is cut in an unusual way"))?);
                // Leaving out the last length keeps a small file's corrections the same as it grows.
                varint::put(&mut bytes, if plain.is_empty() { 0 } else { text.len() as u64 });
                bytes.extend(details);
            }
        }
        out(&bytes)
    })?;
    Ok(require(used == stream.len() && plain.is_empty(), MISMATCH)?)
}

/// The corrections of one block, and its text.
struct Planned<'a> {
    text: &'a [u8],
    flags: u8,
    /// Which of the rows that hold the text is the origin.
    row: usize,
    listed: Option<&'a [u8]>,
}

impl Planned<'_> {
    /// The bits of the block, and its CRC.
    fn build(&self) -> Parsed<(Bits, u32)> {
        let (short, used) = runs::shorten(self.text, longest_run(self.flags), MAX_BLOCK);
        require(used == self.text.len() && (1..=MAX_BLOCK).contains(&short.len()), MISMATCH)?;
        let sorted = Sorted::of(&short);
        require(self.row < sorted.origins.len(), MISMATCH)?;
        let (mut block, mut bits) = (Block::new(self.text, &sorted), Bits::default());
        block.origin += self.row;
        block.tables = match self.listed {
            Some(listed) => listed::decode(&block, listed)?,
            None => chosen_tables(&block, self.flags),
        };
        block.write(&mut bits);
        Ok((bits, block.crc))
    }
}

/// Reads the next item of the corrections, and takes its text off `plain`.
fn take_item<'a>(
    corrections: &mut Cursor<'a>,
    plain: &mut &'a [u8],
    is_in_stream: bool,
) -> Parsed<Item<Planned<'a>>> {
    let first = corrections.byte()?;
    if !is_in_stream {
        return require((1..=9).contains(&first), MISMATCH).map(|()| Item::Start { level: first });
    } else if first & BLOCK == 0 {
        return Ok(Item::End { padding: u32::from(first / 2) });
    }
    require(first < LISTED | BY_JAVA, "a block has unknown flags")?;
    let len = Some(corrections.up_to(plain.len())?).filter(|&len| len > 0).unwrap_or(plain.len());
    let row = if first & HAS_ROW == 0 { 0 } else { corrections.up_to(MAX_BLOCK)? };
    let listed = (first & LISTED != 0).then(|| take_string(corrections)).transpose()?;
    let text = plain.split_off(..len).unwrap_or_default();
    Ok(Item::Block(Planned { text, flags: first, row, listed }))
}

fn rebuild(plain: &[u8], corrections: &[u8], _: &dyn Space, out: &mut Sink<'_>) -> Outcome<()> {
    let (mut corrections, mut plain, mut is_in_stream) = (Cursor::new(corrections), plain, false);
    let (mut bits, mut writer, at_once) = (Bits::default(), None, bzip2::blocks_at_once());
    while is_in_stream || !corrections.rest().is_empty() {
        let (mut items, mut blocks) = (Vec::new(), Vec::new());
        while blocks.len() < at_once
            && items.len() < 3 * at_once
            && (is_in_stream || !corrections.rest().is_empty())
        {
            let item = take_item(&mut corrections, &mut plain, is_in_stream)?;
            is_in_stream = !matches!(item, Item::End { .. });
            items.push(item.map(|planned| blocks.push(planned)));
        }
        let built: Vec<_> = match &blocks[..] {
            [only] => vec![only.build()],
            _ => blocks.par_iter().with_max_len(1).map(Planned::build).collect(),
        };
        let mut built = built.into_iter();
        for item in items {
            match item {
                Item::Start { level } => writer = Some(Writer::start(&mut bits, level)),
                Item::Block(()) => {
                    let (block, crc) = built.next().ok_or(Error::Truncated)??;
                    bits.append(&block);
                    writer.iter_mut().for_each(|writer| writer.count(crc));
                }
                Item::End { padding } => {
                    writer.take().into_iter().for_each(|writer| writer.end(&mut bits));
                    require(padding >> bits.missing() == 0, MISMATCH)?;
                    bits.put(padding, bits.missing());
                }
            }
            out(&bits.take_bytes())?;
        }
    }
    Ok(require(plain.is_empty(), MISMATCH)?)
}
