//! Takes a stream apart, finds the model that predicts it best, and writes the corrections.

use super::MAX_PLAIN;
use super::channel::{Adaptive, CONTEXTS, Channel, Context, context};
use super::codes::{Style, code_header, code_style};
use super::estimate::{Estimate, estimate};
use super::header::Header;
use super::misses::{code_gap, code_miss, miss_context};
use super::model::Model;
use super::outline::{End, Kind, Outline, Outliner, code_padding};
use super::predictor::Predictor;
use super::read::{Block, Stream, read_header};
use super::tokens::{LONG_SPELLING, SYMBOLS, Sequence, count_symbols, each_token};
use crate::codec::Error;
use crate::codec::arithmetic::Encoder;
use crate::codec::bits::BitReader;
use crate::codec::deflate::format::{MAX_MATCH, WINDOW};

/// If more than one token in this many is missed, a bit for each token is cheaper than coding the
/// gaps between the misses.
const OFTEN: usize = 200;

/// A DEFLATE stream as its plain text and what else it takes to rebuild it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Opened {
    /// What the stream inflates to.
    pub plain: Vec<u8>,
    /// What [`rebuild`](super::rebuild) needs besides the text.
    pub corrections: Vec<u8>,
    /// The length of the stream.
    pub used: usize,
}

/// Opens the raw DEFLATE stream at the start of `input`.
///
/// # Errors
/// If the stream is cut short or invalid, or holds more than `limit` bytes or 1 GiB. Also if
/// it has more blocks than 65,536 and one for each 8 bytes of `limit`.
pub fn open(input: &[u8], limit: usize) -> Result<Opened, Error> {
    let stream = Stream::read(input, limit.min(MAX_PLAIN))?;
    let outlines = outlines(&stream);
    let corrections = correct(input, &stream, &outlines, estimate(&stream, &outlines))?;
    Ok(Opened { plain: stream.plain, corrections, used: stream.used })
}

/// Describes each block in the way that its encoder is likely to have seen it.
pub(super) fn outlines(stream: &Stream) -> Vec<Outline> {
    let is_flush = |block: &Block| block.text.is_empty() && block.text.end < stream.plain.len();
    let has_flushes = stream.blocks.iter().any(is_flush);
    let outline = |(index, block): (usize, &Block)| {
        let (before, after) = (&stream.blocks[..index], &stream.blocks[index + 1..]);
        // pigz needs no empty block after a piece that happens to end on a whole byte.
        let ends_piece = has_flushes && block.text.end % WINDOW == 0;
        let is_flushed = (ends_piece || after.first().is_some_and(|next| next.text.is_empty()))
            && block.text.end < stream.plain.len();
        let end = if block.tokens == 0 || is_flushed {
            End::Bytes(block.text.len())
        } else {
            End::Tokens(block.tokens)
        };
        let forgets = !block.text.is_empty()
            && before.last().is_some_and(|last| last.kind == Kind::Stored && last.text.is_empty())
            && stands_alone(stream, &stream.blocks[index..]);
        let lengths = stream.sequences(block).iter().map(|sequence| sequence.length());
        let min_length = lengths.filter(|&length| length > 0).fold(10, usize::min);
        Outline { kind: block.kind, end, forgets, min_length }
    };
    stream.blocks.iter().enumerate().map(outline).collect()
}

/// Whether `blocks`, up to the next empty one, copy nothing from the text before them. That is the
/// sign of a full flush.
fn stands_alone(stream: &Stream, blocks: &[Block]) -> bool {
    let start = blocks[0].text.start;
    let near = |block: &&Block| !block.text.is_empty() && block.text.start < start + WINDOW;
    blocks.iter().take_while(near).all(|block| {
        let mut behind = block.text.start - start;
        each_token(stream.sequences(block), |token| {
            behind += token.length;
            token.distance + token.length <= behind
        })
    })
}

/// Writes the corrections that turn the predictions of a model into the real `stream`. If the model
/// `is_exact`, it is not run again.
pub(super) fn correct(
    input: &[u8],
    stream: &Stream,
    outlines: &[Outline],
    Estimate { model, is_exact }: Estimate,
) -> Result<Vec<u8>, Error> {
    let mut channel = Adaptive::new(Encoder::new(), &CONTEXTS);
    Model::code(model, &mut channel)?;
    let mut predictor = (!is_exact).then(|| Predictor::after(&stream.lead, &stream.plain, model));
    let (mut outliner, mut style) = (Outliner::new(&model), model.style());
    for (index, (block, mut outline)) in
        stream.blocks.iter().zip(outlines.iter().copied()).enumerate()
    {
        let (start, ends_text) = (block.text.start, block.text.end == stream.plain.len());
        // The last block with text ends where the text does, so its number of tokens need not be
        // coded.
        if ends_text && let End::Tokens(tokens) = outline.end {
            let is_usual = tokens <= outliner.tokens;
            outline.end = if is_usual { End::Tokens(outliner.tokens) } else { Outline::TO_THE_END };
        }
        outliner.code(&mut channel, start, stream.plain.len() - start, outline)?;
        if let Some(predictor) = &mut predictor {
            predictor.start_block(outline);
        }
        let sequences = stream.sequences(block);
        if block.tokens > 0 {
            let mut log = Log::default();
            if let Some(predictor) = &mut predictor {
                log.record(predictor, sequences)?;
            }
            log.write(&mut channel, block.tokens);
            write_spellings(&mut channel, sequences);
        }
        if ends_text {
            outliner.code_last(&mut channel, index + 1 == stream.blocks.len());
        }
        if block.kind == Kind::Stored {
            code_padding(&mut channel, block.padding);
        } else if block.kind == Kind::Dynamic {
            let mut reader = BitReader::new(input);
            reader.seek(block.header_at);
            let counts = count_symbols(&stream.plain[start..], sequences);
            style = write_header(&mut channel, style, &counts, &read_header(&mut reader)?)?;
        }
    }
    code_padding(&mut channel, stream.padding);
    predictor.into_iter().for_each(Predictor::recycle);
    Ok(channel.coder.finish())
}

/// The bits for a block's tokens, each as `context << 1 | bit`. They are held back because the way
/// to code them depends on how many tokens turn out to be missed.
#[derive(Default)]
struct Log {
    bits: Vec<u16>,
    misses: usize,
}

impl Channel for Log {
    #[inline(always)]
    fn bit(&mut self, context: Context, bit: bool) -> bool {
        self.bits.push((context << 1) as u16 | u16::from(bit));
        bit
    }
}

impl Log {
    /// Runs the predictor over the real tokens of a block, and logs each hit and each miss.
    fn record(&mut self, predictor: &mut Predictor, sequences: &[Sequence]) -> Result<(), Error> {
        let (mut history, mut outcome) = (0, Ok(()));
        each_token(sequences, |real| {
            let guess = predictor.predict();
            let missed = self.bit(miss_context(predictor, guess, history), guess != real);
            history = history << 1 | usize::from(missed);
            if missed {
                self.misses += 1;
                outcome = code_miss(self, predictor, guess, real).map(drop);
            }
            predictor.advance(real, !missed);
            outcome.is_ok()
        });
        outcome
    }

    /// Writes the log. If misses are rare, the bits that say hit or miss are replaced by the gaps
    /// between the misses.
    fn write(&self, channel: &mut impl Channel, tokens: usize) {
        let often = channel.bit(context::OFTEN_MISSED, self.misses > 3 + tokens / OFTEN);
        let (mut gap, mut is_first) = (0, true);
        for entry in &self.bits {
            let (context, bit) = (usize::from(entry >> 1), entry & 1 == 1);
            if often || context >= context::HAS_PADDING {
                channel.bit(context, bit);
            } else if bit {
                code_gap(channel, is_first, Some(gap));
                (gap, is_first) = (0, false);
            } else {
                gap += 1;
            }
        }
        if !often {
            code_gap(channel, is_first, None);
        }
    }
}

/// DEFLATE has two ways to spell a match of 258 bytes. This codes which one each such match uses.
fn write_spellings(channel: &mut impl Channel, sequences: &[Sequence]) {
    let is_long = |sequence: &Sequence| sequence.spelling() == LONG_SPELLING;
    if channel.bit(context::HAS_LONG_SPELLING, sequences.iter().any(is_long)) {
        for sequence in sequences.iter().filter(|one| one.length() == MAX_MATCH) {
            channel.bit(context::LONG_SPELLING, is_long(sequence));
        }
    }
}

/// Writes the `real` header in the style that comes nearest to it, and returns that style.
fn write_header(
    channel: &mut impl Channel,
    before: Style,
    counts: &[u32; SYMBOLS],
    real: &Header,
) -> Result<Style, Error> {
    let wrong = |header: &Header| {
        header.lengths.iter().zip(real.lengths).filter(|(a, b)| **a != *b).count()
    };
    let (mut style, mut predicted) = (before, Header::predict(before, counts));
    for other in Style::ALL.into_iter().filter(|&other| other != before) {
        if wrong(&predicted) == 0 {
            break;
        }
        let header = Header::predict(other, counts);
        if wrong(&header) < wrong(&predicted) {
            (style, predicted) = (other, header);
        }
    }
    code_style(channel, before, style);
    code_header(channel, style, predicted, real)?;
    Ok(style)
}
