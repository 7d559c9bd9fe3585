//! Predicts which tables a block uses for its symbols, and corrects the prediction.

use super::block::{ALPHABETS, Block, Mode, Table};
use super::contexts::{MODE, OTHER_MODE, OTHER_STREAMS, OTHER_TABLE};
use super::huffman::Code;
use super::model::{Model, Strategy};
use super::write::Symbols;
use super::{shares, tree};
use crate::codec::transform::channel::Channel;

/// Fewer literals than this are not compressed.
const FEWEST_LITERALS: usize = 64;
/// From this many literals, four streams are usual; and from that many, they are a must.
const FOUR_STREAMS: (usize, usize) = (256, 1024);

/// Codes the tables of the `real` block, which has these `symbols`, and sets them in `block`.
/// `last` is the Huffman code that it may reuse.
pub(super) fn code_tables(
    channel: &mut impl Channel,
    (model, last): (&Model, Option<&Code>),
    symbols: &Symbols,
    real: &Block,
    block: &mut Block,
) {
    let new = std::cell::LazyCell::new(|| tree::predict(&symbols.literal_counts, model.release));
    let mode = literals_mode(model, symbols, last, || new.as_ref());
    let description = || new.as_ref().map(|new| new.1.clone());
    let first = symbols.literals.first().copied().unwrap_or(0);
    block.literals = code_table(channel, 3, (mode, first, description), &real.literals);
    let count = symbols.literals.len();
    block.four_streams = count >= FOUR_STREAMS.0;
    if matches!(block.literals.mode, Mode::Described | Mode::Reused) && count < FOUR_STREAMS.1 {
        block.four_streams ^= channel.bit(OTHER_STREAMS, block.four_streams != real.four_streams);
    }
    let Some(last) = symbols.sequences.last() else { return };
    for (field, alphabet) in ALPHABETS.iter().enumerate() {
        let (counts, symbol) = (symbols.counts[field], last.symbols[field]);
        let mode = sequences_mode(model, &counts, alphabet.predefined.log);
        let description =
            || shares::for_sequences(counts, symbol, alphabet.max_log).map(|it| it.describe());
        block.tables[field] =
            code_table(channel, field, (mode, symbol, description), &real.tables[field]);
    }
}

/// Codes one table, given the predicted mode, the symbol of a run and the predicted description.
fn code_table(
    channel: &mut impl Channel,
    which: usize,
    (mut mode, symbol, description): (Mode, u8, impl FnOnce() -> Option<Vec<u8>>),
    real: &Table,
) -> Table {
    let context = 4 * which + mode as usize;
    if channel.bit(OTHER_MODE + context, real.mode != mode) {
        mode = Mode::numbered(channel.tree(MODE + 4 * context, 2, real.mode as usize));
    }
    let bytes = match mode {
        Mode::Plain | Mode::Reused => Vec::new(),
        Mode::Run => vec![symbol],
        Mode::Described => match description() {
            Some(bytes) if !channel.bit(OTHER_TABLE + which, real.bytes != bytes) => bytes,
            _ => code_bytes(channel, 8, &real.bytes),
        },
    };
    Table { mode, bytes }
}

/// Codes some bytes as they are, after their number in a field of this `width`.
pub(super) fn code_bytes(channel: &mut impl Channel, width: u32, real: &[u8]) -> Vec<u8> {
    let len = channel.raw(width, real.len());
    (0..len).map(|at| channel.raw(8, real.get(at).map_or(0, |&byte| byte.into())) as u8).collect()
}

fn literals_mode<'n>(
    model: &Model,
    symbols: &Symbols,
    last: Option<&Code>,
    new: impl FnOnce() -> Option<&'n (Code, Vec<u8>)>,
) -> Mode {
    let (counts, count) = (&symbols.literal_counts, symbols.literals.len());
    let most = counts.iter().max().map_or(0, |&most| most as usize);
    if count < FEWEST_LITERALS || model.strategy == Strategy::Fast && model.effort > 0 {
        return Mode::Plain;
    } else if most == count {
        return Mode::Run;
    } else if most <= count / 128 + 4 {
        return Mode::Plain;
    }
    let reused = last.and_then(|code| code.cost(counts)).map(|bits| bits / 8);
    let (mode, size) = match reused {
        Some(size) if count <= 1024 && model.strategy < Strategy::Lazy => (Mode::Reused, size),
        _ => {
            let Some((code, description)) = new() else { return Mode::Plain };
            let described = description.len() + code.cost(counts).unwrap_or(0) / 8;
            let is_futile = description.len() + 12 >= count;
            match reused {
                Some(size) if size <= described || is_futile => (Mode::Reused, size),
                _ if is_futile => return Mode::Plain,
                _ => (Mode::Described, described),
            }
        }
    };
    // The sizes of the streams and their end marks take about this much.
    let overhead = if count < FOUR_STREAMS.0 { 1 } else { 9 };
    if size + overhead + count / 64 + 2 < count { mode } else { Mode::Plain }
}

/// The mode for one field of the sequences, whose predefined table has `log` bits.
fn sequences_mode(model: &Model, counts: &[u32], log: u32) -> Mode {
    let (total, most) = (counts.iter().sum::<u32>(), counts.iter().copied().max().unwrap_or(0));
    let fewest = (9 - model.strategy as u32) << log >> 3;
    match most == total {
        true if total > 2 => Mode::Run,
        false if total >= fewest && most >= total >> (log - 1) => Mode::Described,
        _ => Mode::Plain,
    }
}
