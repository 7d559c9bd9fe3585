//! The optimal parser, which takes the cheapest path through all the matches found.
//!
//! Prices depend on the code, and the code on the parse, so the two are refined in
//! turn. Each pass also chooses the blocks anew, and prices each by its own counts.

use std::ops::Range;
use std::sync::LazyLock;

use super::block::Plan;
use super::dynamic::{DynamicCode, Tuning};
use super::estimate::{block_bits, literal_bits};
use super::graph::Graph;
use super::prices::Prices;
use super::segment::Segment;
use super::split::Splitter;
use super::token::{Histogram, Token};
use crate::codec::cpu::{with_best_instructions, with_cpu};
use crate::codec::deflate::chain::ChainFinder;
use crate::codec::deflate::format::{FIXED_LENGTHS, MAX_MATCH, MIN_MATCH};

/// Bytes parsed at once, at about 25 bytes of memory each. A long run fills it with whole matches.
const SPAN: usize = 64 * MAX_MATCH;
/// With many passes, blocks and prices are chosen better over a longer one.
const LONG_SPAN: usize = 8 * SPAN;

/// Up to this size a second block never pays for its header, and the fixed code may win.
const SMALL_INPUT: usize = 1024;

/// Up to this size, a single pass prices the input as one block, and spares choosing blocks twice.
const ONE_BLOCK: usize = 16 << 10;

/// A dynamic code this far behind may still win once it is refined. More tries harder.
const PROMISING_BITS: usize = 48;

/// Matches that save fewer tokens than this may not pay for their part of a header.
const FEW_MATCHED: usize = 24;

/// What a symbol is charged for its place in the header. More drops rare symbols sooner,
/// which suits a small block; a large one needs them to stay in play between passes.
const LISTING_BITS: f32 = 1.0;
const SMALL_LISTING_BITS: f32 = 6.0;

/// The price of a symbol that a block's code lacks, about that of its rarest.
const UNCODED_BITS: u8 = 13;

/// What a literal is taken to cost in the two first guesses, as a multiple of its entropy.
const EAGER: f32 = 1.25;
const WARY: f32 = 0.875;

/// Below this many bits for a literal, the whole bits of a real code are far from the ideal.
const TINY_ALPHABET: f32 = 3.0;

/// With no more different bytes than this, every literal is cheap.
const FEW_LETTERS: usize = 8;

/// Among so few letters, a match seldom takes fewer bits than this.
const LEAST_MATCH_BITS: f32 = 17.0;

/// What a literal is taken to cost in a guess that is to take every match.
const GREEDY_BITS: f32 = 8.0;

/// The wary guess seldom wins where literals take more bits than this, as in prose.
const CHEAP_LITERAL: f32 = 4.2;

static FIXED_PRICES: LazyLock<Prices> = LazyLock::new(|| Prices::of_code(&FIXED_LENGTHS, 0));

#[derive(Clone, Copy)]
pub(super) struct Optimal {
    /// The most candidates tried at a position.
    pub(super) depth: u32,
    /// No search is made inside a match that has this many bytes to go.
    pub(super) coast: usize,
    /// How many times prices and parse are refined.
    pub(super) passes: usize,
    /// Shorter pieces place the ends of blocks better, and take longer.
    pub(super) piece_tokens: usize,
    pub(super) tuning: Tuning,
}

impl Optimal {
    pub(super) fn compress(
        self,
        finder: &mut ChainFinder,
        graph: &mut Graph,
        splitter: &mut Splitter,
        segment: &mut Segment,
    ) {
        let Segment { data, start, .. } = *segment;
        finder.reset(data.len(), shortest_match(&data[start..]));
        let (mut position, mut settled) = (start, None);
        let span_len = if self.passes > 2 { LONG_SPAN } else { SPAN };
        while position < data.len() {
            let span = position..data.len().min(position + span_len);
            with_cpu(
                #[inline(always)]
                |cpu| graph.build(cpu, finder, data, span, self.depth, self.coast),
            );
            if graph.span == (start..data.len()) && graph.span.len() <= SMALL_INPUT {
                return self.write_small(graph, &mut splitter.tokens, segment);
            }
            self.parse_span(graph, splitter, data, &mut settled);
            splitter.write(segment);
            position = graph.span.end;
        }
    }

    /// `settled` carries the counts of a span with a tiny alphabet over to the next.
    fn parse_span(
        self,
        graph: &mut Graph,
        splitter: &mut Splitter,
        data: &[u8],
        settled: &mut Option<Histogram>,
    ) {
        let (span, held) = (graph.span.clone(), splitter.held());
        let follow = |graph: &Graph, splitter: &mut Splitter| {
            splitter.rewind(held.as_ref());
            let mut position = span.start;
            while position < span.end {
                position = graph.follow(data, position, self.piece_tokens, &mut splitter.tokens);
                splitter.end_piece(position);
            }
        };
        let literal = literal_bits(&data[span.clone()]).max(1.0);
        let is_tiny = literal < TINY_ALPHABET && self.tuning == Tuning::Thorough;
        let before = settled.take();
        if is_tiny {
            *settled = Some(settle(graph, data, literal, before));
        } else {
            let guessed = guess_steps(graph, data, literal);
            if self.passes == 1 && span.len() <= ONE_BLOCK && held.is_none() {
                solve(graph, data, span.clone(), &ideal_prices(&guessed, LISTING_BITS));
                return follow(graph, splitter);
            }
        }
        follow(graph, splitter);
        for pass in 1..=self.passes {
            for block in
                splitter.join().iter().rev().take_while(|block| block.bytes.end > span.start)
            {
                // A real code rounds prices to whole bits, which would stall the early passes.
                let prices = if is_tiny || (pass == self.passes && pass > 1) {
                    real_prices(&block.histogram)
                } else {
                    ideal_prices(&block.histogram, LISTING_BITS)
                };
                solve(graph, data, block.bytes.start.max(span.start)..block.bytes.end, &prices);
            }
            follow(graph, splitter);
        }
    }

    /// Parses for the fixed code, then for dynamic ones, and writes the best as one block.
    fn write_small(self, graph: &mut Graph, tokens: &mut Vec<Token>, segment: &mut Segment) {
        let Segment { data, start, last, ref mut out } = *segment;
        let (bytes, has_matches) = (&data[start..], graph.has_matches());
        // Without prices, every byte is a literal.
        let mut parse = |prices: Option<&Prices>| {
            let first = tokens.len();
            if let Some(prices) = prices {
                solve(graph, data, start..data.len(), prices);
                graph.follow(data, start, usize::MAX, tokens);
            } else {
                tokens.extend(bytes.iter().map(|&byte| Token::literal(byte)));
            }
            (first..tokens.len(), Histogram::of(&tokens[first..]))
        };
        let (for_fixed, histogram) = parse(Some(&FIXED_PRICES));
        let plain = Plan::without_header(out, bytes.len(), &histogram);
        if DynamicCode::floor(&histogram) < plain.bits {
            let is_thorough = self.tuning == Tuning::Thorough;
            let mut best = Candidate::new((for_fixed.clone(), histogram));
            let promising = |best: &Candidate| best.code.bits < plain.bits + PROMISING_BITS;
            let matched = bytes.len() - for_fixed.len();
            let is_refined = has_matches && (is_thorough || matched >= FEW_MATCHED);
            for _ in 0..if is_refined && promising(&best) { self.passes } else { 0 } {
                let next = parse(Some(&ideal_prices(&best.histogram, SMALL_LISTING_BITS)));
                if next.1 == best.histogram || !best.offer(Candidate::new(next)) {
                    break;
                }
            }
            // A code with no distances has a much shorter header, which no price can tell.
            let mut bare = None;
            if has_matches && (is_thorough || bytes.len() - best.tokens.len() < FEW_MATCHED) {
                let literals = Candidate::new(parse(None));
                if is_thorough {
                    let wary = ideal_prices(&literals.histogram, SMALL_LISTING_BITS);
                    best.offer(Candidate::new(parse(Some(&wary))));
                    bare = Some(literals);
                } else {
                    best.offer(literals);
                }
            }
            if promising(&best) {
                best.code.tune(&best.histogram, self.tuning);
            }
            if let Some(mut bare) =
                bare.filter(|bare| bare.code.bits < best.code.bits + PROMISING_BITS)
            {
                bare.code.tune(&bare.histogram, self.tuning);
                best.offer(bare);
            }
            if best.code.bits < plain.bits {
                return Plan::dynamic(&best.code).write(out, bytes, &tokens[best.tokens], last);
            }
        }
        plain.write(out, bytes, &tokens[for_fixed], last);
    }
}

/// A parse of a small input, and its dynamic code.
struct Candidate {
    tokens: Range<usize>,
    histogram: Histogram,
    code: DynamicCode,
}

impl Candidate {
    fn new((tokens, histogram): (Range<usize>, Histogram)) -> Self {
        Self { code: DynamicCode::new(&histogram), tokens, histogram }
    }

    /// Becomes `other` if that is smaller, and says whether it was.
    fn offer(&mut self, other: Self) -> bool {
        let is_smaller = other.code.bits < self.code.bits;
        if is_smaller {
            *self = other;
        }
        is_smaller
    }
}

/// The shortest match worth looking for. Of a few letters, every short string occurs everywhere.
fn shortest_match(data: &[u8]) -> usize {
    let (mut seen, mut letters) = ([false; 256], 0);
    let mut is_few = |&byte: &u8| {
        letters += usize::from(!std::mem::replace(&mut seen[usize::from(byte)], true));
        letters <= FEW_LETTERS
    };
    if data.len() <= SMALL_INPUT || !data.iter().all(&mut is_few) {
        return MIN_MATCH;
    }
    (LEAST_MATCH_BITS / literal_bits(data).max(1.0)) as usize
}

/// Guesses the parse of the span twice, eager for matches and wary of them, and keeps the smaller.
///
/// Refining stays near where it starts: short matches make literals rare, and so dear, and so
/// justify themselves. On digits or hex, leaving them out is better by a tenth.
fn guess_steps(graph: &mut Graph, data: &[u8], literal: f32) -> Histogram {
    let mut guess = |factor: f32| graph.guess(data, (4.0 * literal * factor) as i32);
    if literal > CHEAP_LITERAL {
        return guess(EAGER);
    }
    let (wary, eager) = (guess(WARY), guess(EAGER));
    if block_bits(&wary, usize::MAX) < block_bits(&eager, usize::MAX) { guess(WARY) } else { eager }
}

/// Parses a span with a tiny alphabet, where nearly all literals and nearly all matches are both
/// stable. So it starts from each, and from the span `before`, and goes by their real sizes.
fn settle(graph: &mut Graph, data: &[u8], literal: f32, before: Option<Histogram>) -> Histogram {
    let mut tokens = Vec::new();
    let mut refine = |graph: &mut Graph, start: &Histogram| {
        solve(graph, data, graph.span.clone(), &real_prices(start));
        tokens.clear();
        graph.follow(data, graph.span.start, usize::MAX, &mut tokens);
        Histogram::of(&tokens)
    };
    let guesses = [literal * WARY, literal * EAGER, GREEDY_BITS];
    let guesses = guesses.map(|bits| graph.guess(data, (4.0 * bits) as i32));
    let refined = guesses.iter().chain(&before).map(|start| refine(graph, start));
    let best = refined.min_by_key(|histogram| DynamicCode::new(histogram).bits);
    refine(graph, &best.expect("there are guesses"))
}

fn real_prices(histogram: &Histogram) -> Prices {
    Prices::of_code(&DynamicCode::new(histogram).lengths, UNCODED_BITS)
}

fn ideal_prices(histogram: &Histogram, listing: f32) -> Prices {
    with_best_instructions(
        #[inline(always)]
        || Prices::of_histogram(histogram, listing),
    )
}

fn solve(graph: &mut Graph, data: &[u8], positions: Range<usize>, prices: &Prices) {
    with_best_instructions(
        #[inline(always)]
        || graph.solve(data, positions, prices),
    );
}
