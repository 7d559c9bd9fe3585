//! Predicts a dynamic block's header from the counts of its symbols, and corrects it.
//!
//! A header has three parts, each predicted from the real one before it: the code lengths,
//! the runs in which they are sent, and the precode of those runs.

use super::MISMATCH;
use super::channel::{Channel, context};
use super::header::{Header, MAX_LENGTH, Run};
use super::lengths::{by_heap, by_merging};
use super::tokens::SYMBOLS;
use crate::codec::Error;
use crate::codec::deflate::format::{
    FEW_ZEROS, FIRST_LENGTH_SYMBOL, LITLEN_SYMBOLS, MANY_ZEROS, MAX_PRECODE_LENGTH, PRECODE_ORDER,
    PRECODE_SYMBOLS, REPEAT,
};

/// The encoder whose way of building Huffman codes and headers is predicted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Style {
    Zlib,
    Miniz,
    Libdeflate,
    Go,
}

impl Style {
    pub(super) const ALL: [Self; 4] = [Self::Zlib, Self::Miniz, Self::Libdeflate, Self::Go];

    fn build(self, counts: &[u32], limit: usize, lengths: &mut [u8]) {
        match self {
            Self::Zlib => by_heap(counts, limit, lengths),
            _ => by_merging(counts, limit, self != Self::Go, lengths),
        }
    }

    pub(super) fn lengths(self, counts: &[u32; SYMBOLS]) -> [u8; SYMBOLS] {
        let mut lengths = [0; SYMBOLS];
        let (litlens, distances) = lengths.split_at_mut(LITLEN_SYMBOLS);
        let limit = MAX_LENGTH - usize::from(self == Self::Libdeflate);
        self.build(&counts[..LITLEN_SYMBOLS], limit, litlens);
        self.build(&counts[LITLEN_SYMBOLS..], MAX_LENGTH, distances);
        lengths
    }

    /// The run that this style writes at index `at` of the `sent` lengths. Only zlib ends its runs
    /// at the border between the two alphabets.
    fn run(self, sent: &[u8], litlens: usize, at: usize) -> Run {
        let (sent, at) = match self {
            Self::Zlib if at < litlens => (&sent[..litlens], at),
            Self::Zlib => (&sent[litlens..], at - litlens),
            _ => (sent, at),
        };
        let symbols: &[usize] = if sent[at] == 0 { &[MANY_ZEROS, FEW_ZEROS] } else { &[REPEAT] };
        let run = symbols.iter().find_map(|&symbol| longest_run(sent, at, symbol as u8));
        run.unwrap_or(Run { symbol: sent[at], count: 1 })
    }

    fn precode(self, runs: &[Run]) -> [u8; PRECODE_SYMBOLS] {
        let (mut counts, mut precode) = ([0; PRECODE_SYMBOLS], [0; PRECODE_SYMBOLS]);
        runs.iter().for_each(|run| counts[usize::from(run.symbol)] += 1);
        self.build(&counts, MAX_PRECODE_LENGTH, &mut precode);
        precode
    }
}

/// The longest run that the repeating `symbol` can stand for at `at`, if there is one.
#[inline(always)]
fn longest_run(sent: &[u8], at: usize, symbol: u8) -> Option<Run> {
    let length = if usize::from(symbol) == REPEAT { sent[at.checked_sub(1)?] } else { 0 };
    let (least, extra_bits) = Run::range(symbol);
    let most = least + (1 << extra_bits) - 1;
    let count = sent[at..].iter().take(most).take_while(|&&next| next == length).count();
    (count >= least).then_some(Run { symbol, count: count as u8 })
}

/// How many of `lengths` must be sent: all up to the last that is not 0, but no fewer than `least`.
fn needed(lengths: &[u8], least: usize) -> usize {
    lengths.iter().rposition(|&length| length > 0).map_or(least, |last| least.max(last + 1))
}

fn needed_precodes(precode: &[u8; PRECODE_SYMBOLS]) -> usize {
    needed(&PRECODE_ORDER.map(|symbol| precode[usize::from(symbol)]), 4)
}

impl Header {
    /// Sets the lengths, and sends no more of them than it must.
    fn set_lengths(&mut self, lengths: [u8; SYMBOLS]) {
        self.lengths = lengths;
        self.litlens = needed(&lengths[..LITLEN_SYMBOLS], FIRST_LENGTH_SYMBOL);
        self.distances = needed(&lengths[LITLEN_SYMBOLS..], 1);
    }

    fn predict_runs(&self, style: Style) -> Vec<Run> {
        let (sent, mut at) = (self.sent(), 0);
        let mut runs = Vec::with_capacity(sent.len());
        while at < sent.len() {
            let run = style.run(&sent, self.litlens, at);
            runs.push(run);
            at += usize::from(run.count);
        }
        runs
    }

    /// The header that `style` writes for these counts.
    pub(super) fn predict(style: Style, counts: &[u32; SYMBOLS]) -> Self {
        let mut header = Self::EMPTY;
        header.set_lengths(style.lengths(counts));
        header.runs = header.predict_runs(style);
        header.precode = style.precode(&header.runs);
        header.precodes = needed_precodes(&header.precode);
        header
    }
}

/// Codes the style of a header, given that of the header before.
pub(super) fn code_style(channel: &mut impl Channel, before: Style, style: Style) -> Style {
    if channel.bit(context::NEW_STYLE, style != before) {
        Style::ALL[channel.tree(context::STYLE, 2, style as usize)]
    } else {
        before
    }
}

/// Codes the `real` header, given the one that `style` predicts.
pub(super) fn code_header(
    channel: &mut impl Channel,
    style: Style,
    mut header: Header,
    real: &Header,
) -> Result<Header, Error> {
    if !channel.bit(context::HEADER_DIFFERS, header != *real) {
        return Ok(header);
    }
    let mut lengths = header.lengths;
    if channel.bit(context::PART_DIFFERS, lengths != real.lengths) {
        code_lengths(channel, 0, &mut lengths, &real.lengths);
    }
    header.set_lengths(lengths);
    header.litlens = code_size(channel, 0, header.litlens..=LITLEN_SYMBOLS, real.litlens)?;
    let most = SYMBOLS - LITLEN_SYMBOLS;
    header.distances = code_size(channel, 1, header.distances..=most, real.distances)?;

    header.runs = header.predict_runs(style);
    if channel.bit(context::PART_DIFFERS + 1, header.runs != real.runs) {
        header.runs = code_runs(channel, style, &header, &real.runs)?;
    }

    header.precode = style.precode(&header.runs);
    if channel.bit(context::PART_DIFFERS + 2, header.precode != real.precode) {
        code_lengths(channel, 1, &mut header.precode, &real.precode);
    }
    if header.precode.iter().any(|&length| usize::from(length) > MAX_PRECODE_LENGTH) {
        return Err(MISMATCH);
    }
    let least = needed_precodes(&header.precode);
    header.precodes = code_size(channel, 2, least..=PRECODE_SYMBOLS, real.precodes)?;
    Ok(header)
}

/// Corrects the predicted `lengths` one by one. `part` is 0 for the main alphabets and 1 for the
/// precode.
fn code_lengths(channel: &mut impl Channel, part: usize, lengths: &mut [u8], real: &[u8]) {
    let mut before = 0;
    for (length, &real) in lengths.iter_mut().zip(real) {
        let group = 2 * part + usize::from(*length == 0);
        let is_level = *length == before;
        if channel.bit(context::LENGTH_DIFFERS + 2 * group + usize::from(is_level), *length != real)
        {
            *length = if !is_level && channel.bit(context::LENGTH_REPEATS + group, real == before) {
                before
            } else {
                let change = usize::from(real.wrapping_sub(*length) % 16);
                (*length + channel.tree(context::LENGTH_CHANGE + 16 * group, 4, change) as u8) % 16
            };
        }
        before = *length;
    }
}

/// Codes one of the header's three sizes, which is expected to be the least `allowed`.
fn code_size(
    channel: &mut impl Channel,
    which: usize,
    allowed: std::ops::RangeInclusive<usize>,
    real: usize,
) -> Result<usize, Error> {
    let mut size = *allowed.start();
    if channel.bit(context::SIZE_DIFFERS + which, real != size) {
        size += channel.raw(5, real.saturating_sub(size));
    }
    if allowed.contains(&size) { Ok(size) } else { Err(MISMATCH) }
}

fn code_runs(
    channel: &mut impl Channel,
    style: Style,
    header: &Header,
    real: &[Run],
) -> Result<Vec<Run>, Error> {
    // 0 for a single length, and 1 to 3 for the repeating symbols.
    let kind = |run: Run| usize::from(run.symbol).saturating_sub(REPEAT - 1);
    let (sent, mut runs, mut at) = (header.sent(), Vec::new(), 0);
    while at < sent.len() {
        let real = real.get(runs.len()).copied().unwrap_or_default();
        let mut run = style.run(&sent, header.litlens, at);
        if channel.bit(context::RUN_DIFFERS + kind(run), run != real) {
            run = match channel.tree(context::RUN_KIND + 4 * kind(run), 2, kind(real)) {
                0 => Run { symbol: sent[at], count: 1 },
                kind => {
                    let symbol = (REPEAT - 1 + kind) as u8;
                    let most = longest_run(&sent, at, symbol).ok_or(MISMATCH)?.count;
                    let less = channel.small(context::RUN_SHORTER_BY, (most - real.count).into());
                    if less + Run::range(symbol).0 > most.into() {
                        return Err(MISMATCH);
                    }
                    Run { symbol, count: most - less as u8 }
                }
            };
        }
        runs.push(run);
        at += usize::from(run.count);
    }
    Ok(runs)
}
