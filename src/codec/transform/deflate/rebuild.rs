//! Rebuilds a stream from its plain text and its corrections.

use super::channel::{Adaptive, CONTEXTS, Channel, context};
use super::codes::{Style, code_header, code_style};
use super::header::{Header, fixed_lengths};
use super::lead::Lead;
use super::misses::{code_gap, code_miss, miss_context};
use super::model::PRESETS;
use super::outline::{End, Kind, Outline, Outliner, code_padding};
use super::predictor::Predictor;
use super::tokens::{Sequences, Token, count_symbols};
use super::write::{write_header, write_tokens};
use super::{MAX_PLAIN, MISMATCH};
use crate::codec::Error;
use crate::codec::arithmetic::Decoder;
use crate::codec::bits::BitWriter;
use crate::codec::deflate::format::MAX_MATCH;

/// Appends to `out` the stream that [`open`](super::open) took `plain` and `corrections` from.
///
/// Whatever the arguments, it appends at most 12 bytes for each of `plain`, 300 for each of
/// `corrections`, and 6,000 more, in a time that grows no faster than that.
///
/// # Errors
/// If the corrections cannot be those of this text. `out` then holds what it held before.
/// They hold no checksum, so wrong arguments may also give another stream of the same text.
pub fn rebuild(plain: &[u8], corrections: &[u8], out: &mut Vec<u8>) -> Result<(), Error> {
    if plain.len() > MAX_PLAIN {
        return Err(Error::TooLarge { limit: MAX_PLAIN as u64 });
    }
    let start = out.len();
    let rebuilt = rebuild_window(plain, corrections, (Continued::default(), true), out);
    rebuilt.map(drop).inspect_err(|_| out.truncate(start))
}

/// What one window of a stream leaves to the next.
#[derive(Default)]
pub(super) struct Continued {
    pub(super) lead: Lead,
    /// The bits that did not fill its last byte, and their number.
    bits: (u8, u32),
}

/// Appends the whole bytes of one window, whose `text` starts with the lead that it was left.
pub(super) fn rebuild_window(
    text: &[u8],
    corrections: &[u8],
    (Continued { lead, bits }, ends_stream): (Continued, bool),
    out: &mut Vec<u8>,
) -> Result<Continued, Error> {
    let mut channel = Adaptive::new(Decoder::new(corrections), &CONTEXTS);
    let model = PRESETS[0].code(&mut channel)?;
    let mut rebuilder = Rebuilder {
        channel,
        predictor: Predictor::after(&lead, text, model),
        style: model.style(),
        sequences: Sequences::default(),
        writer: BitWriter::new(out),
        next_lead: (!ends_stream).then_some(lead),
    };
    rebuilder.writer.write(bits.0.into(), bits.1);
    let written = rebuilder.write_blocks();
    let Rebuilder { channel, predictor, mut writer, next_lead, .. } = rebuilder;
    predictor.recycle();
    written.and_then(|()| channel.coder.finish())?;
    let count = writer.partial_bits();
    writer.align();
    let bits = (out.pop_if(|_| count > 0).unwrap_or(0), count);
    Ok(Continued { lead: next_lead.unwrap_or_default().trimmed(), bits })
}

struct Rebuilder<'a> {
    channel: Adaptive<Decoder<'a>>,
    predictor: Predictor<'a>,
    /// The style of the last dynamic header.
    style: Style,
    /// The tokens of the block at hand.
    sequences: Sequences,
    writer: BitWriter<'a>,
    /// The lead of the next window as it is gathered, or `None` if this one ends the stream.
    next_lead: Option<Lead>,
}

impl Rebuilder<'_> {
    fn write_blocks(&mut self) -> Result<(), Error> {
        let plain = self.predictor.matcher.text;
        let mut outliner = Outliner::new(&self.predictor.matcher.model);
        loop {
            self.channel.coder.check()?;
            let start = self.predictor.at;
            let outline =
                outliner.code(&mut self.channel, start, plain.len() - start, Outline::UNKNOWN)?;
            self.predictor.start_block(outline);
            if outline.kind != Kind::Stored {
                self.find_tokens(outline.end)?;
            }
            let text = &plain[start..self.predictor.at];
            let is_last =
                self.predictor.at == plain.len() && outliner.code_last(&mut self.channel, false);
            if let Some(lead) = &mut self.next_lead {
                let tokens =
                    if outline.kind == Kind::Stored { &[][..] } else { &self.sequences.list };
                lead.add(tokens, text.len(), plain.len() - self.predictor.at);
            }
            let ends_stream = is_last && self.next_lead.is_none();
            self.writer.write(u32::from(ends_stream) | (outline.kind as u32) << 1, 3);
            match outline.kind {
                Kind::Stored => self.write_stored(text)?,
                kind => self.write_coded(kind, text)?,
            }
            if ends_stream {
                return self.write_padding();
            } else if is_last {
                // The next window goes on in the same byte, so the padding must be none.
                return (code_padding(&mut self.channel, 0) == 0).then_some(()).ok_or(MISMATCH);
            }
        }
    }

    /// Fills `sequences` with the tokens of the next block, by predicting them and applying the
    /// corrections.
    fn find_tokens(&mut self, end: End) -> Result<(), Error> {
        let Self { channel, predictor, sequences, .. } = self;
        sequences.list.clear();
        let tokens = match end {
            End::Bytes(0) => return Ok(()),
            End::Bytes(most) | End::Tokens(most) => most,
        };
        if channel.bit(context::OFTEN_MISSED, false) {
            find_one_by_one(channel, predictor, tokens, sequences)?;
        } else {
            find_by_gaps(channel, predictor, tokens, sequences)?;
        }
        sequences.end_literals();
        if channel.bit(context::HAS_LONG_SPELLING, false) {
            for sequence in sequences.list.iter_mut().filter(|one| one.length() == MAX_MATCH) {
                if channel.bit(context::LONG_SPELLING, false) {
                    sequence.spell_long();
                }
            }
        }
        Ok(())
    }

    fn write_stored(&mut self, text: &[u8]) -> Result<(), Error> {
        self.write_padding()?;
        let length = text.len() as u32;
        self.writer.write(length | !length << 16, 32);
        self.writer.write_bytes(text);
        Ok(())
    }

    fn write_coded(&mut self, kind: Kind, text: &[u8]) -> Result<(), Error> {
        if kind == Kind::Fixed && text.is_empty() {
            // The end of the block, for which no tables need be built.
            self.writer.write(0, 7);
            return Ok(());
        }
        let counts = count_symbols(text, &self.sequences.list);
        let lengths = if kind == Kind::Fixed {
            fixed_lengths()
        } else {
            self.style = code_style(&mut self.channel, self.style, self.style);
            let predicted = Header::predict(self.style, &counts);
            let header = code_header(&mut self.channel, self.style, predicted, &Header::EMPTY)?;
            write_header(&mut self.writer, &header)?;
            header.lengths
        };
        write_tokens(&mut self.writer, &lengths, &counts, text, &self.sequences.list)
    }

    fn write_padding(&mut self) -> Result<(), Error> {
        let padding = u32::from(code_padding(&mut self.channel, 0));
        let width = (8 - self.writer.partial_bits()) % 8;
        if padding >> width != 0 {
            return Err(MISMATCH);
        }
        self.writer.write(padding, width);
        Ok(())
    }
}

/// Finds up to `tokens` tokens, each of which has a bit that says whether it is missed.
fn find_one_by_one(
    channel: &mut Adaptive<Decoder>,
    predictor: &mut Predictor,
    mut tokens: usize,
    out: &mut Sequences,
) -> Result<(), Error> {
    let mut history = 0;
    while tokens > 0 && !predictor.is_at_horizon() {
        let mut token = predictor.predict();
        let missed = channel.bit(miss_context(predictor, token, history), false);
        history = history << 1 | usize::from(missed);
        if missed {
            channel.coder.check()?;
            token = code_miss(channel, predictor, token, Token::LITERAL)?;
        }
        predictor.advance(token, !missed);
        out.push(token);
        tokens -= 1;
    }
    Ok(())
}

/// Finds up to `tokens` tokens, given the gaps between those that are missed.
fn find_by_gaps(
    channel: &mut Adaptive<Decoder>,
    predictor: &mut Predictor,
    mut tokens: usize,
    out: &mut Sequences,
) -> Result<(), Error> {
    let mut is_first = true;
    while let Some(gap) = code_gap(channel, is_first, None) {
        channel.coder.check()?;
        tokens = tokens.checked_sub(gap + 1).ok_or(MISMATCH)?;
        predictor.follow(gap, out);
        if predictor.is_at_horizon() {
            return Err(MISMATCH);
        }
        let guess = predictor.predict();
        let token = code_miss(channel, predictor, guess, Token::LITERAL)?;
        predictor.advance(token, false);
        out.push(token);
        is_first = false;
    }
    predictor.follow(tokens, out);
    Ok(())
}
