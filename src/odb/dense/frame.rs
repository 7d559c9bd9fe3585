//! Frames: the pieces of a stream that are compressed and checksummed separately.

use std::cell::RefCell;
use std::io::Read;

use zstd::bulk::Decompressor;

use super::{Parsed, require};
use crate::codec::Error;
use crate::codec::mixing::{self, Model};
use crate::codec::varint::{self, Cursor};

/// The most bytes that a frame may decode to, and so the most that a header can make us allocate.
pub(crate) const MAX_FRAME: usize = 1 << 24;

/// The most bytes in one of zstd's blocks.
const ZSTD_BLOCK: usize = 128 << 10;

thread_local! {
    /// It is kept for each thread because making one asks the CPU for its features. In a virtual
    /// machine that takes as long as decoding a frame.
    static DECOMPRESSOR: RefCell<Option<Decompressor<'static>>> = const { RefCell::new(None) };
}

/// How a frame is compressed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Codec {
    Stored,
    Zstd,
    Mixing(Model),
}

impl Codec {
    /// In the order of their numbers in a pack, which start at 0.
    const ALL: [Codec; 5] = [
        Codec::Stored,
        Codec::Zstd,
        Codec::Mixing(Model::Text),
        Codec::Mixing(Model::Numbers),
        Codec::Mixing(Model::Records),
    ];

    /// Whether a frame of `stored` bytes may claim to decode to `len` bytes. The limit for the
    /// mixing coder is far below what it could reach, because it is so slow that a few hostile
    /// bytes could otherwise demand minutes.
    pub(crate) fn allows(self, stored: usize, len: usize) -> bool {
        match self {
            Codec::Stored => len == stored,
            Codec::Zstd => len.div_ceil(1 << 15) <= stored,
            Codec::Mixing(_) => len.div_ceil(1 << 10) <= stored,
        }
    }
}

/// What a block's header says of one frame.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Frame {
    pub codec: Codec,
    /// Bytes that it decodes to.
    pub len: usize,
    /// Bytes that it takes in the pack.
    pub stored: usize,
    crc: u32,
}

impl Frame {
    pub(crate) fn new(codec: Codec, len: usize, payload: &[u8]) -> Frame {
        Frame { codec, len, stored: payload.len(), crc: crc32fast::hash(payload) }
    }

    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        out.extend(Codec::ALL.iter().position(|&codec| codec == self.codec).map(|at| at as u8));
        varint::put(out, self.len as u64);
        varint::put(out, self.stored as u64);
        out.extend(self.crc.to_le_bytes());
    }

    pub(crate) fn parse(input: &mut Cursor<'_>) -> Parsed<Frame> {
        let codec = Codec::ALL.get(usize::from(input.byte()?));
        let codec = *codec.ok_or(Error::Invalid("a frame has an unknown codec"))?;
        let len = input.up_to(MAX_FRAME)?;
        let stored = input.up_to(len)?;
        require(len > 0 && codec.allows(stored, len), "a frame claims more than it can hold")?;
        Ok(Frame { codec, len, stored, crc: input.word()? })
    }

    pub(super) fn check(&self, payload: &[u8]) -> Parsed<()> {
        let (stored, computed) = (self.crc, crc32fast::hash(payload));
        if stored == computed || cfg!(fuzzing) {
            Ok(())
        } else {
            Err(Error::Checksum { stored, computed })
        }
    }

    /// Checks the frame and decodes its first `wanted` bytes, which must not be more than it has.
    pub(crate) fn decode(&self, payload: &[u8], wanted: usize) -> Parsed<Vec<u8>> {
        self.check(payload)?;
        let decoded = match self.codec {
            Codec::Stored => payload[..wanted].to_vec(),
            Codec::Zstd => decode_zstd(payload, self.len, wanted)
                .map_err(|_| Error::Invalid("a frame is not valid zstd"))?,
            Codec::Mixing(model) => mixing::decode_start(model, payload, self.len, wanted)?,
        };
        require(decoded.len() == wanted, "a frame is shorter than it claims")?;
        Ok(decoded)
    }
}

fn decode_zstd(payload: &[u8], len: usize, wanted: usize) -> std::io::Result<Vec<u8>> {
    // Zstd decodes whole blocks in any case. If the last one is needed, decoding the frame in one
    // call is quicker than streaming, which needs buffers of its own.
    if len <= wanted.next_multiple_of(ZSTD_BLOCK) {
        let mut whole = DECOMPRESSOR.with_borrow_mut(|decompressor| {
            decompressor.get_or_insert_default().decompress(payload, len)
        })?;
        if wanted < len && whole.len() == len {
            whole.truncate(wanted);
        }
        return Ok(whole);
    }
    let mut decoder = zstd::Decoder::with_buffer(payload)?;
    decoder.window_log_max(MAX_FRAME.ilog2())?;
    let mut start = vec![0; wanted];
    decoder.read_exact(&mut start)?;
    Ok(start)
}
