//! Decodes a sequence of blocks, and can stop and resume.
//!
//! A header or a symbol is decoded whole or not at all: when either buffer runs out
//! the reader is put back to its start. So the state between calls is only which
//! kind of block is open, and one decoder serves buffers and streams alike.

use super::fast;
use super::header::{DynamicHeader, FIXED_TABLES, Tables};
use super::table::Entry;
use crate::codec::Error;
use crate::codec::bits::BitReader;
use crate::codec::cpu::{Cpu, with_best_instructions, with_cpu};
use crate::codec::deflate::format::{DYNAMIC_BLOCK, FIXED_BLOCK, STORED_BLOCK};

/// Why decoding stopped, short of an error. Running out of input is [`Error::Truncated`],
/// after which decoding can resume too.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stop {
    End,
    /// There is more to write. The output is filled to its end, though a match that was
    /// cut off is not counted as written.
    OutputFull,
}

/// The block that the decoder is in the middle of.
#[derive(Clone, Copy, Default)]
enum Open {
    #[default]
    Nothing,
    Stored {
        remaining: usize,
    },
    Fixed,
    Dynamic,
}

#[derive(Default)]
pub(super) struct BlockDecoder {
    open: Open,
    /// Whether the current block, or the one just finished, is the last of the stream.
    last: bool,
    /// Whether a bit that only pads the stream to a whole byte was set. No encoder sets one.
    pub stray_bits: bool,
    dynamic: Option<Box<DynamicHeader>>,
}

impl BlockDecoder {
    /// Gets ready for a new stream.
    pub(super) fn reset(&mut self) {
        (self.open, self.last, self.stray_bits) = (Open::Nothing, false, false);
    }

    /// Decodes into `out` from `written` on. Matches may reach back to the start of `out`.
    pub(super) fn run(
        &mut self,
        reader: &mut BitReader,
        out: &mut [u8],
        written: &mut usize,
    ) -> Result<Stop, Error> {
        loop {
            let stop = match &mut self.open {
                Open::Nothing if self.last => {
                    self.stray_bits |= padding_is_set(reader);
                    return Ok(Stop::End);
                }
                Open::Nothing => {
                    self.open_block(reader)?;
                    continue;
                }
                Open::Stored { remaining } => copy_stored(remaining, reader, out, written)?,
                Open::Fixed => decode_plain(&FIXED_TABLES, reader, out, written)?,
                Open::Dynamic => {
                    let header = self.dynamic.get_or_insert_with(DynamicHeader::new);
                    decode_dynamic(header, reader, out, written)?
                }
            };
            if stop == Stop::OutputFull {
                return Ok(stop);
            }
            self.open = Open::Nothing;
        }
    }

    /// Reads a block's header. If the input ends inside it, `reader` stays at the header's start.
    fn open_block(&mut self, reader: &mut BitReader) -> Result<(), Error> {
        let mut ahead = *reader;
        let last = ahead.read(1) == 1;
        let open = match ahead.take(2) {
            STORED_BLOCK => {
                self.stray_bits |= padding_is_set(&ahead);
                read_stored_header(&mut ahead)
            }
            FIXED_BLOCK => Ok(Open::Fixed),
            DYNAMIC_BLOCK => {
                let header = self.dynamic.get_or_insert_with(DynamicHeader::new);
                let read;
                (read, ahead) = with_cpu(
                    #[inline(always)]
                    move |cpu| {
                        let mut ahead = ahead;
                        (header.read(cpu, &mut ahead), ahead)
                    },
                );
                read.map(|()| Open::Dynamic)
            }
            _ => Err(Error::Invalid("a block has the reserved type")),
        };
        if ahead.overran() {
            return Err(Error::Truncated);
        }
        (self.open, self.last, *reader) = (open?, last, ahead);
        Ok(())
    }
}

fn padding_is_set(reader: &BitReader) -> bool {
    let (byte, used) = (reader.position() / 8, reader.position() % 8);
    used > 0 && reader.input().get(byte as usize).is_some_and(|byte| byte >> used != 0)
}

fn read_stored_header(reader: &mut BitReader) -> Result<Open, Error> {
    reader.consume((reader.position().wrapping_neg() % 8) as u32);
    let length = reader.take(16);
    if reader.take(16) != length ^ 0xffff {
        return Err(Error::Invalid("a stored block's length fails its check"));
    }
    Ok(Open::Stored { remaining: length as usize })
}

fn copy_stored(
    remaining: &mut usize,
    reader: &mut BitReader,
    out: &mut [u8],
    written: &mut usize,
) -> Result<Stop, Error> {
    let input = &reader.input()[(reader.position() / 8) as usize..];
    let room = &mut out[*written..];
    let count = input.len().min(room.len()).min(*remaining);
    room[..count].copy_from_slice(&input[..count]);
    reader.seek(reader.position() + count as u64 * 8);
    *written += count;
    *remaining -= count;
    match *remaining {
        0 => Ok(Stop::End),
        _ if count == room.len() => Ok(Stop::OutputFull),
        _ => Err(Error::Truncated),
    }
}

/// Decodes to the end of a dynamic block. Its first bytes are decoded with the plain tables. If it
/// turns out to be long, the faster fused table is worth building, and decodes the rest.
fn decode_dynamic(
    header: &mut DynamicHeader,
    reader: &mut BitReader,
    out: &mut [u8],
    written: &mut usize,
) -> Result<Stop, Error> {
    if let Some(left) = &mut header.until_long {
        // If little room is left in the output, the block cannot go on for long enough to repay a
        // fused table in this call, so the plain tables decode all that fits.
        let (start, is_near_end) = (*written, out.len() - *written < 2 * *left);
        let end = if is_near_end { out.len() } else { start + *left };
        let stop = decode_plain(&header.tables, reader, &mut out[..end], written);
        *left = left.saturating_sub(*written - start);
        if end == out.len() || stop != Ok(Stop::OutputFull) {
            return stop;
        }
    }
    let (fused, tables) = with_best_instructions(
        #[inline(always)]
        || header.fused_tables(),
    );
    decode_symbols(|| fused.mains(), tables, reader, out, written)
}

fn decode_plain(
    tables: &Tables,
    reader: &mut BitReader,
    out: &mut [u8],
    written: &mut usize,
) -> Result<Stop, Error> {
    decode_symbols(|| (tables.litlen.main(), tables.distance.main()), tables, reader, out, written)
}

/// Decodes to the end of the block. The look-ups are made by `mains` inside each compiled copy
/// of the loop, where the compiler then sees that they need no bounds check.
#[inline(always)]
fn decode_symbols<'a, L: Fn(u64) -> &'a Entry, D: Fn(u64) -> &'a Entry>(
    mains: impl Fn() -> (L, D),
    tables: &Tables,
    reader: &mut BitReader,
    out: &mut [u8],
    written: &mut usize,
) -> Result<Stop, Error> {
    with_cpu(
        #[inline(always)]
        |cpu| {
            let (mut local_reader, mut local_written) = (*reader, *written);
            let stop = loop {
                local_written =
                    fast::decode(cpu, mains(), tables, &mut local_reader, out, local_written);
                let mut ahead = local_reader;
                match decode_carefully(cpu, tables, &mut ahead, out, &mut local_written) {
                    Ok(None) => local_reader = ahead,
                    Ok(Some(Stop::End)) => {
                        local_reader = ahead;
                        break Ok(Stop::End);
                    }
                    Ok(Some(Stop::OutputFull)) => break Ok(Stop::OutputFull),
                    Err(error) => break Err(error),
                }
            };
            (*reader, *written) = (local_reader, local_written);
            stop
        },
    )
}

/// Decodes one literal, match or end of block, checking everything.
#[inline(always)]
fn decode_carefully(
    cpu: Cpu,
    tables: &Tables,
    reader: &mut BitReader,
    out: &mut [u8],
    written: &mut usize,
) -> Result<Option<Stop>, Error> {
    reader.refill();
    let input = reader.peek();
    let entry = tables.litlen.lookup(input);
    reader.consume(entry.bits());
    if reader.overran() {
        return Err(Error::Truncated);
    }
    if entry.is_literal() {
        let Some(byte) = out.get_mut(*written) else { return Ok(Some(Stop::OutputFull)) };
        *byte = entry.literal();
        *written += 1;
        return Ok(None);
    }
    if entry.is_end() {
        return Ok(Some(Stop::End));
    }
    if entry.is_special() {
        return Err(Error::Invalid("a literal or length code is invalid"));
    }
    let end = *written + entry.length(cpu, input);

    let input = reader.peek();
    let entry = tables.distance.lookup(input);
    reader.consume(entry.bits());
    if reader.overran() {
        return Err(Error::Truncated);
    }
    if entry.is_special() {
        return Err(Error::Invalid("a distance code is invalid"));
    }
    let distance = entry.value(cpu, input);
    if distance > *written {
        return Err(Error::Invalid("a match reaches back before the start of the data"));
    }
    for index in *written..end.min(out.len()) {
        out[index] = out[index - distance];
    }
    if end > out.len() {
        return Ok(Some(Stop::OutputFull));
    }
    *written = end;
    Ok(None)
}
