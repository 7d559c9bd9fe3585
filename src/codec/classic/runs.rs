//! Run-length coding and PackBits: a run of one byte becomes a count and the byte.

use super::{Coder, Shown, Sink, read_tokens};
use crate::codec::Error;
use crate::codec::bits::BitReader;

/// Pairs of a count less one and a byte. Data with no runs doubles in size.
pub(crate) struct RunLength;

/// A header `n` from 0 to 127 precedes `n + 1` literal bytes; from 129 to 255, a byte to
/// repeat `257 - n` times. 128 ends the data.
pub(crate) struct PackBits;

const END: u32 = 128;
const MAX_PACKET: usize = 128;

/// How many bytes at the start of `input` equal the first, up to `most`.
#[inline(always)]
fn run_length(input: &[u8], most: usize) -> usize {
    input.iter().take(most).take_while(|&&byte| byte == input[0]).count()
}

#[inline(always)]
fn write_run(sink: &mut Sink, header: usize, run: &[u8]) {
    sink.field(header as u32, 8);
    sink.field(run[0].into(), 8);
    sink.token(|| format!("{} of {}", run.len(), Shown(&run[..1])));
}

impl Coder for RunLength {
    fn write(&self, mut input: &[u8], sink: &mut Sink) {
        while !input.is_empty() {
            let run;
            (run, input) = input.split_at(run_length(input, 256));
            write_run(sink, run.len() - 1, run);
        }
    }

    fn read(&self, source: &mut BitReader, len: usize) -> Result<Vec<u8>, Error> {
        read_tokens(source, len, |source, output| {
            let count = source.read(8) as usize + 1;
            output.extend(std::iter::repeat_n(source.take(8) as u8, count));
            Ok(())
        })
    }
}

impl Coder for PackBits {
    fn write(&self, mut input: &[u8], sink: &mut Sink) {
        while !input.is_empty() {
            let mut len = run_length(input, MAX_PACKET);
            if len > 1 {
                write_run(sink, 257 - len, &input[..len]);
            } else {
                // A run of two would cost a header more than it saves, so only three end a literal.
                let run =
                    input.windows(3).take(MAX_PACKET).position(|w| w[0] == w[1] && w[1] == w[2]);
                len = run.unwrap_or(input.len().min(MAX_PACKET));
                sink.field(len as u32 - 1, 8);
                input[..len].iter().for_each(|&byte| sink.field(byte.into(), 8));
                sink.token(|| format!("literal {}", Shown(&input[..len])));
            }
            input = &input[len..];
        }
        sink.field(END, 8);
        sink.token(|| "end".into());
    }

    fn read(&self, source: &mut BitReader, len: usize) -> Result<Vec<u8>, Error> {
        let output = read_tokens(source, len, |source, output| {
            match source.read(8) {
                END => return Err(Error::Truncated),
                header @ ..END => output.extend((0..=header).map(|_| source.read(8) as u8)),
                header => {
                    output.extend(std::iter::repeat_n(source.take(8) as u8, 257 - header as usize))
                }
            }
            Ok(())
        })?;
        if source.read(8) == END {
            Ok(output)
        } else {
            Err(Error::Invalid("the end marker is missing"))
        }
    }
}
