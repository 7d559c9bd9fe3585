//! Codes the tables of a block that some other program than `bzip2` wrote.
//!
//! The lengths of the codes are listed. The selectors, which would take several times as much, are
//! predicted from them: any encoder gives nearly every group the table that codes it shortest.

use super::super::channel::{Adaptive, Channel, Context, Contexts, SMALL};
use super::MISMATCH;
use crate::codec::arithmetic::{Decoder, Encoder};
use crate::codec::bzip2::{
    Block, Costs, GROUP, LONGEST_CODE, MAX_SELECTORS, TABLES, Table, Tables,
};
use crate::codec::{Parsed, require, varint};

/// A table's lead over the next cheapest is counted up to this many bits.
const CLEAR_LEAD: usize = 11;
/// How far a length in the table before is from the last length in this one is counted up to this.
const FAR: usize = 3;

/// The groups of contexts. Those for passing over a table start out expecting that it is not.
const PASSED: Context = 0;
const SURPLUS: Context = PASSED + 2 * (CLEAR_LEAD + 1);
const START: Context = SURPLUS + SMALL;
const LENGTH: Context = START + SMALL;
const CONTEXTS: Contexts =
    Contexts { expecting_zero: SURPLUS, count: LENGTH + (2 * FAR + 1) * SMALL };

pub(super) fn encode(block: &Block) -> Parsed<Vec<u8>> {
    let mut channel = Adaptive::new(Encoder::new(), &CONTEXTS);
    let coded = code(&mut channel, block, &block.tables)?;
    require(coded == block.tables, "a block has too many selectors")?;
    Ok(channel.coder.finish())
}

pub(super) fn decode(block: &Block, listed: &[u8]) -> Parsed<Tables> {
    let mut channel = Adaptive::new(Decoder::new(listed), &CONTEXTS);
    let tables = code(&mut channel, block, &Tables::default())?;
    channel.coder.finish().map(|()| tables)
}

/// Codes the `real` tables for the symbols of `block`. When decoding they are empty.
fn code(channel: &mut impl Channel, block: &Block, real: &Tables) -> Parsed<Tables> {
    let count = channel.raw(3, real.tables.len());
    require(TABLES.contains(&count), MISMATCH)?;
    let (mut tables, unknown) = (Vec::new(), Table::default());
    for number in 0..count {
        let real = real.tables.get(number).unwrap_or(&unknown);
        tables.push(code_table(channel, block.symbol_count(), tables.last(), real)?);
    }

    let (costs, mut real_selectors) = (Costs::new(&tables), real.selectors.iter().copied());
    let code_selector = |group: &[u16]| {
        let (costs, real) = (costs.of(group), real_selectors.next());
        let mut cheapest_first = [0, 1, 2, 3, 4, 5];
        let order = &mut cheapest_first[..count];
        order.sort_by_key(|&table| costs[usize::from(table)]);
        let is_taken = |&rank: &usize| {
            let lead = costs[usize::from(order[rank + 1])] - costs[usize::from(order[rank])];
            let context = PASSED + 2 * CLEAR_LEAD.min(lead.into()) + rank.min(1);
            !channel.bit(context, real != Some(order[rank]))
        };
        order[(0..count - 1).find(is_taken).unwrap_or(count - 1)]
    };
    let mut selectors: Vec<u8> = block.symbols.chunks(GROUP).map(code_selector).collect();
    for _ in 0..channel.small(SURPLUS, real_selectors.len().min(MOST_SURPLUS)) {
        let selector = channel.raw(3, real_selectors.next().unwrap_or(0).into());
        require(selector < count && selectors.len() < MAX_SELECTORS, MISMATCH)?;
        selectors.push(selector as u8);
    }
    Ok(Tables { tables, selectors })
}

/// The largest number that [`Channel::small`] codes.
const MOST_SURPLUS: usize = 8190;

/// Codes a table of `count` lengths, each as a step from the last, given the table `before` it.
fn code_table(
    channel: &mut impl Channel,
    count: usize,
    before: Option<&Table>,
    real: &Table,
) -> Parsed<Table> {
    let mut code_step = |contexts: Context, from: u8, to: u8| {
        let step = channel.small(contexts, varint::step(from.into(), to.into()) as usize);
        let length = varint::take_step(from.into(), step as u64);
        require((1..=LONGEST_CODE.into()).contains(&length), MISMATCH).map(|()| length as u8)
    };
    let (mut lengths, mut last) = (Vec::with_capacity(count), 2);
    for symbol in 0..count {
        let above = before.map_or(last, |table| table.lengths[symbol]);
        let lean = (FAR + usize::from(above)).saturating_sub(last.into()).min(2 * FAR);
        let real = real.lengths.get(symbol).copied().unwrap_or(0);
        last = code_step(LENGTH + lean * SMALL, last, real)?;
        lengths.push(last);
    }
    Ok(Table { start: code_step(START, lengths[0], real.start)?, lengths })
}
