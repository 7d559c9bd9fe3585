//! LZ78 and LZW: each token names a known phrase, and teaches one that is a byte longer.
//!
//! A code is as wide as the largest in the dictionary, so codes widen as it grows.

use super::dictionary::{Limit, Phrases, Trie};
use super::{Coder, Shown, Sink, read_tokens};
use crate::codec::Error;
use crate::codec::bits::BitReader;

/// Tokens are a code and the byte after its phrase. Code 0 is the empty phrase.
pub(crate) struct Lz78(pub(crate) Limit);

impl Coder for Lz78 {
    fn write(&self, input: &[u8], sink: &mut Sink) {
        self.0.write(sink);
        sink.end_header();
        let mut trie = Trie::new(self.0, 1, input.len());
        let mut start = 0;
        while start < input.len() {
            // Holding back the last byte leaves one for the last token, even in mid-phrase.
            let (code, known) = trie.extend(0, &input[start..input.len() - 1]);
            let phrase = &input[start..=start + known];
            start += phrase.len();
            let change = trie.write(sink, code, start, 8);
            sink.field(phrase[known].into(), 8);
            sink.token(|| {
                format!("({code}, {}){}", Shown(&phrase[known..]), change.describe(phrase))
            });
        }
    }

    fn read(&self, source: &mut BitReader, len: usize) -> Result<Vec<u8>, Error> {
        let mut phrases = Phrases::new(Limit::read(source)?, 1);
        read_tokens(source, len, |source, output| {
            let start = output.len();
            phrases.read(source, output)?;
            output.push(source.take(8) as u8);
            phrases.learn(start, output.len() - start, output.len(), 8);
            Ok(())
        })
    }
}

/// Tokens are codes alone. Every byte starts as a phrase, and a new phrase ends with the
/// first byte of the next token, which may be that same phrase.
pub(crate) struct Lzw {
    pub(crate) limit: Limit,
    /// Start new codes at 128 instead of 256 if the input is all ASCII. One bit of the header.
    pub(crate) ascii: bool,
}

impl Coder for Lzw {
    fn write(&self, input: &[u8], sink: &mut Sink) {
        let ascii = u32::from(self.ascii && input.is_ascii());
        self.limit.write(sink);
        sink.field(ascii, 1);
        sink.end_header();
        let mut trie = Trie::new(self.limit, 256 >> ascii, input.len());
        let mut start = 0;
        while start < input.len() {
            let (code, more) = trie.extend(input[start].into(), &input[start + 1..]);
            let end = start + 1 + more;
            let change = trie.write(sink, code, end, 0);
            sink.token(|| {
                let remark = input.get(start..=end).map(|longer| change.describe(longer));
                format!("{code} for {}{}", Shown(&input[start..end]), remark.unwrap_or_default())
            });
            start = end;
        }
    }

    fn read(&self, source: &mut BitReader, len: usize) -> Result<Vec<u8>, Error> {
        let mut phrases = Phrases::new(Limit::read(source)?, 256 >> source.read(1));
        read_tokens(source, len, |source, output| {
            let start = output.len();
            if let Some(byte) = phrases.read(source, output)? {
                output.push(byte as u8);
            }
            phrases.learn(start, output.len() - start + 1, output.len(), 0);
            Ok(())
        })
    }
}
