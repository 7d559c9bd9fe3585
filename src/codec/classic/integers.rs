//! Unary and Elias gamma: codes for whole numbers from 1 that need no table.
//!
//! As coders of bytes they take each byte's difference from the one before, modulo 256,
//! so they suit data that changes slowly, such as samples of a signal.

use super::{Coder, Shown, Sink, read_tokens};
use crate::codec::Error;
use crate::codec::bits::BitReader;

/// The number that stands for a difference of -128.
const LARGEST: u32 = 257;

const TOO_LARGE: Error = Error::Invalid("a number is too large");

#[derive(Clone, Copy)]
pub(crate) enum IntegerCode {
    /// `n - 1` zeros, then a one.
    Unary,
    /// `n` in binary, after one zero for each of its digits but the first.
    Gamma,
}

/// Maps 0, 1, -1, 2, ... to 1, 2, 3, 4, ...
pub(super) fn from_signed(x: i32) -> u32 {
    (if x > 0 { 2 * x } else { 1 - 2 * x }) as u32
}

fn to_signed(n: u32) -> i32 {
    let half = (n / 2) as i32;
    if n.is_multiple_of(2) { half } else { -half }
}

#[inline(always)]
fn write_unary(sink: &mut Sink, n: u32) {
    let zeros = n - 1;
    (0..zeros / 32).for_each(|_| sink.code(0, 32));
    sink.code(1 << (zeros % 32), zeros % 32 + 1);
}

#[inline(always)]
fn read_unary(source: &mut BitReader, most: u32) -> Result<u32, Error> {
    let mut n = 1;
    while n <= most {
        source.refill();
        let zeros = source.peek().trailing_zeros().min(55);
        n += zeros;
        if zeros < 55 && n <= most {
            source.consume(zeros + 1);
            return Ok(n);
        }
        source.consume(zeros);
    }
    Err(if source.overran() { Error::Truncated } else { TOO_LARGE })
}

#[inline(always)]
pub(super) fn write_gamma(sink: &mut Sink, n: u32) {
    let digits = n.ilog2();
    write_unary(sink, digits + 1);
    sink.field(n - (1 << digits), digits);
}

#[inline(always)]
pub(super) fn read_gamma(source: &mut BitReader) -> Result<u32, Error> {
    let digits = read_unary(source, 32)? - 1;
    Ok(1 << digits | source.read(digits))
}

impl Coder for IntegerCode {
    fn write(&self, input: &[u8], sink: &mut Sink) {
        let mut previous = 0;
        for &byte in input {
            let difference = byte.wrapping_sub(previous).cast_signed();
            let n = from_signed(difference.into());
            match self {
                Self::Unary => write_unary(sink, n),
                Self::Gamma => write_gamma(sink, n),
            }
            sink.token(|| format!("{} differs by {difference}, coded as {n}", Shown(&[byte])));
            previous = byte;
        }
    }

    fn read(&self, source: &mut BitReader, len: usize) -> Result<Vec<u8>, Error> {
        let mut previous = 0u8;
        read_tokens(source, len, |source, output| {
            let n = match self {
                Self::Unary => read_unary(source, LARGEST)?,
                Self::Gamma => read_gamma(source)?,
            };
            previous = previous.wrapping_add_signed(to_signed(n).try_into().or(Err(TOO_LARGE))?);
            output.push(previous);
            Ok(())
        })
    }
}
