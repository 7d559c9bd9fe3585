//! Block sorting: the payload is the very stream that `bzip2 -9` writes.

use super::{Coder, Sink, read_rest};
use crate::codec::bits::BitReader;
use crate::codec::bzip2::{self, Output, runs};
use crate::codec::{Error, require};

const LEVEL: u8 = 9;

pub(crate) struct Bzip2;

impl Bzip2 {
    /// For an input of one block: what is left of it once its runs are shortened, and where each
    /// rotation of that starts, in their order.
    pub(crate) fn rotations(input: &[u8]) -> (Vec<u8>, Vec<usize>) {
        if input.is_empty() {
            return Default::default();
        }
        let short = runs::shorten(input, runs::USUAL_LONGEST, bzip2::MAX_BLOCK).0;
        let order = bzip2::order(&short);
        (short, order)
    }
}

/// A sink puts the first bit lowest, and bzip2 highest, so each byte of the stream is mirrored.
impl Output for Sink<'_> {
    #[inline(always)]
    fn put(&mut self, value: u32, count: u32) {
        self.code(value.reverse_bits().unbounded_shr(32 - count), count);
    }

    #[inline(always)]
    fn note(&mut self, describe: impl FnOnce() -> String) {
        self.token(describe);
    }
}

impl Coder for Bzip2 {
    fn write(&self, input: &[u8], sink: &mut Sink) {
        sink.bytes(&[]);
        bzip2::encode(input, LEVEL, sink);
    }

    fn read(&self, source: &mut BitReader, len: usize) -> Result<Vec<u8>, Error> {
        let stream = Vec::from_iter(read_rest(source)?.iter().map(|byte| byte.reverse_bits()));
        let mut output = Vec::new();
        // The other coders are measured on one core, so this one is too.
        let used = bzip2::decode(&stream, 1, &mut |piece| {
            output.extend_from_slice(piece);
            require(output.len() <= len, "a block runs past the end")
        })?;
        require(used == stream.len(), "the data is followed by something else")?;
        if output.len() == len { Ok(output) } else { Err(Error::Truncated) }
    }
}
