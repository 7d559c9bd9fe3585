//! Where the bytes of a text lie in its age file: after a header, in chunks of 64 KiB and a tag.

use std::ops::Range;

use bstr::ByteSlice;

pub(super) const MAGIC: &[u8] = b"age-encryption.org/v1\n";

pub(super) const TEXT_OF_CHUNK: u64 = 64 << 10;
const TAG: u64 = 16;
pub(super) const CHUNK: u64 = TEXT_OF_CHUNK + TAG;
const NONCE: usize = 16;

/// More bytes than any header that we write has. `age` pads each header to a random length.
pub(super) const MAX_HEADER: u64 = 512;

/// What must be known of an age file to read any part of it.
pub(in crate::remote) struct Envelope {
    /// All that comes before the first chunk.
    pub header: Vec<u8>,
    /// Bytes in the file.
    pub size: u64,
}

impl Envelope {
    /// The envelope of a file of `size` bytes which begins with `start`.
    pub(in crate::remote) fn parse(start: &[u8], size: u64) -> Option<Envelope> {
        let start = start.get(..MAX_HEADER as usize).unwrap_or(start);
        let last_line = start.find("\n--- ").filter(|_| start.starts_with(MAGIC))? + 1;
        let header = start.get(..last_line + start[last_line..].find_byte(b'\n')? + 1 + NONCE)?;
        let is_possible = (header.len() as u64 + TAG..1 << 56).contains(&size);
        is_possible.then(|| Envelope { header: header.to_vec(), size })
    }

    /// The form in which the cache keeps it: the file's size, and then its header.
    pub(super) fn to_bytes(&self) -> Vec<u8> {
        [&self.size.to_le_bytes()[..], &self.header].concat()
    }

    pub(super) fn from_bytes(bytes: &[u8]) -> Option<Envelope> {
        let (size, header) = bytes.split_first_chunk()?;
        Envelope::parse(header, u64::from_le_bytes(*size))
    }

    /// How many bytes of text there are in so many bytes of `chunks`.
    pub(super) fn text_in(chunks: u64) -> u64 {
        chunks.saturating_sub(chunks.div_ceil(CHUNK) * TAG)
    }

    pub(in crate::remote) fn text_len(&self) -> u64 {
        Envelope::text_in(self.size - self.header.len() as u64)
    }

    pub(super) fn start_of_chunk(&self, number: u64) -> u64 {
        self.header.len() as u64 + number * CHUNK
    }

    /// The bytes of the chunks that hold a range of the text.
    pub(super) fn around(&self, text: &Range<u64>) -> Range<u64> {
        let end = self.start_of_chunk(text.end.div_ceil(TEXT_OF_CHUNK));
        self.start_of_chunk(text.start / TEXT_OF_CHUNK)..end.min(self.size)
    }
}
