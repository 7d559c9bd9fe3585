//! The optimal parser, which takes the cheapest path through all the matches found.
//!
//! The price of a token depends on the Huffman code, and the code depends on which tokens are
//! chosen. So the two are refined in turn. Each pass also chooses the blocks again, and prices each
//! block by its own counts.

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

/// The usual [`Optimal::span`]. It is a multiple of the longest match, so that a long run of one
/// byte is not cut into a shorter match at the end of each span.
pub(super) const SPAN: usize = 64 * MAX_MATCH;
/// A longer span, over which many passes choose blocks and prices better.
pub(super) const LONG_SPAN: usize = 8 * SPAN;

/// Up to this size a second block never pays for its header, and the fixed code may win.
const SMALL_INPUT: usize = 1024;

/// With a single pass, a span of up to this size is priced as one block, which saves choosing its
/// blocks twice.
const ONE_BLOCK: usize = 16 << 10;

/// A dynamic code that is at most this many bits behind is still refined, since it may then win.
const PROMISING_BITS: usize = 48;

/// If matches save fewer tokens than this in all, they may not pay for their codes in the header.
const FEW_MATCHED: usize = 24;

/// The bits that a symbol is charged for being listed in the header. A higher charge drops rare
/// symbols sooner, which suits a small block. A large block needs them to stay in play between
/// passes.
const LISTING_BITS: f32 = 1.0;
const SMALL_LISTING_BITS: f32 = 6.0;

/// The price in bits of a symbol that a block's code lacks. It is about that of the rarest symbol.
const UNCODED_BITS: u8 = 13;

/// What a literal is assumed to cost in the two first guesses, as a multiple of its entropy. Dear
/// literals make the parse eager for matches, and cheap ones make it wary.
const EAGER: f32 = 1.25;
const WARY: f32 = 0.875;

/// An alphabet is tiny if a literal has less entropy than this many bits. Real code lengths are
/// whole bits, and are then far from the ideal ones.
const TINY_ALPHABET: f32 = 3.0;

/// With no more different bytes than this, every literal is cheap.
const FEW_LETTERS: usize = 8;

/// In data of so few letters, a match seldom takes fewer bits than this.
const LEAST_MATCH_BITS: f32 = 17.0;

/// What a literal is assumed to cost in a guess that should take every match.
const GREEDY_BITS: f32 = 8.0;

/// The wary guess is skipped where a literal takes more bits than this, as in prose, since it
/// seldom wins there.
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
    /// How many bytes are parsed at once. Each takes about 25 bytes of memory.
    pub(super) span: usize,
    /// The tokens in each piece that is given to the [`Splitter`]. Shorter pieces place the ends of
    /// blocks better, and take longer.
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
        while position < data.len() {
            let span = position..data.len().min(position + self.span);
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

    /// Parses the span in `graph`, and gives its tokens to the splitter. For a tiny alphabet,
    /// `settled` carries the counts of one span over to the next as a first guess.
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
            let first = Candidate::new((for_fixed.clone(), histogram));
            let best = self.best_dynamic(first, (bytes.len(), has_matches), plain.bits, &mut parse);
            if best.code.bits < plain.bits {
                return Plan::dynamic(&best.code).write(out, bytes, &tokens[best.tokens], last);
            }
        }
        plain.write(out, bytes, &tokens[for_fixed], last);
    }

    /// Searches for the best dynamic block for a small input of `len` bytes, starting from the
    /// parse for the fixed code. `to_beat` is the size without a dynamic code.
    fn best_dynamic(
        self,
        mut best: Candidate,
        (len, has_matches): (usize, bool),
        to_beat: usize,
        parse: &mut impl FnMut(Option<&Prices>) -> (Range<usize>, Histogram),
    ) -> Candidate {
        let is_thorough = self.tuning == Tuning::Thorough;
        let is_promising = |best: &Candidate| best.code.bits < to_beat + PROMISING_BITS;
        let has_few_matches = |best: &Candidate| len - best.tokens.len() < FEW_MATCHED;
        if has_matches && (is_thorough || !has_few_matches(&best)) && is_promising(&best) {
            for _ in 0..self.passes {
                let next = parse(Some(&ideal_prices(&best.histogram, SMALL_LISTING_BITS)));
                if next.1 == best.histogram || !best.offer(Candidate::new(next)) {
                    break;
                }
            }
        }
        // A code without any distances has a much shorter header. The prices of single tokens
        // cannot show that, so a parse of only literals is tried too.
        let mut only_literals = None;
        if has_matches && (is_thorough || has_few_matches(&best)) {
            let literals = Candidate::new(parse(None));
            if is_thorough {
                let wary = ideal_prices(&literals.histogram, SMALL_LISTING_BITS);
                best.offer(Candidate::new(parse(Some(&wary))));
                only_literals = Some(literals);
            } else {
                best.offer(literals);
            }
        }
        if is_promising(&best) {
            best.code.tune(&best.histogram, self.tuning);
        }
        if let Some(mut literals) = only_literals
            && literals.code.bits < best.code.bits + PROMISING_BITS
        {
            literals.code.tune(&literals.histogram, self.tuning);
            best.offer(literals);
        }
        best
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

    /// Replaces this candidate by `other` if that is smaller, and returns whether it did.
    fn offer(&mut self, other: Self) -> bool {
        let is_smaller = other.code.bits < self.code.bits;
        if is_smaller {
            *self = other;
        }
        is_smaller
    }
}

/// The shortest match worth looking for. In data of a few letters, such as DNA, every short string
/// occurs everywhere, and its literals cost less than a match.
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
/// Both are needed because refining stays near where it starts. Taking short matches makes literals
/// rare, which makes them dear, which justifies the short matches. On digits or hex, a parse
/// without them is better by a tenth.
fn guess_steps(graph: &mut Graph, data: &[u8], literal: f32) -> Histogram {
    let mut guess = |factor: f32| graph.guess(data, (4.0 * literal * factor) as i32);
    if literal > CHEAP_LITERAL {
        return guess(EAGER);
    }
    let (wary, eager) = (guess(WARY), guess(EAGER));
    if block_bits(&wary, usize::MAX) < block_bits(&eager, usize::MAX) { guess(WARY) } else { eager }
}

/// Parses a span with a tiny alphabet. There a parse of nearly all literals and one of nearly all
/// matches are both stable under refining. So this starts from each, and from the counts of the
/// span `before`, and keeps whichever has the smallest real code.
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
