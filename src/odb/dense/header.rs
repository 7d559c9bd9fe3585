//! The header of a dense pack, and the checksum that ends it.
//!
//! ```text
//! pack = "DPAK", version 1, bytes in an id, coder, 0, required features (u32), block*,
//!        hash of everything before
//! ```

use std::path::Path;

use crate::codec::features::OF_DENSE_PACKS;
use crate::disk;
use crate::error::{Error, Result};
use crate::object::HashKind;

/// Bytes before the first block.
pub(super) const HEADER_LEN: usize = 12;

const MAGIC: [u8; 4] = *b"DPAK";
const VERSION: u8 = 1;

/// The coder that a pack was made with. Each frame still names its own codec.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Coder {
    Zstd = 1,
    Mixing = 2,
}

/// The header of a pack. See [`features`](crate::codec::features) for the bits.
pub(super) fn write(hash: HashKind, coder: Coder, features: u32) -> [u8; HEADER_LEN] {
    let mut header = [0; HEADER_LEN];
    header[..4].copy_from_slice(&MAGIC);
    header[4..7].copy_from_slice(&[VERSION, hash.id_len() as u8, coder as u8]);
    header[8..].copy_from_slice(&features.to_le_bytes());
    header
}

/// Those feature bits of a pack that this version knows.
pub(super) fn features(pack: &[u8]) -> u32 {
    let bits = pack.get(8..).and_then(<[u8]>::first_chunk);
    bits.map_or(0, |&bits| u32::from_le_bytes(bits) & OF_DENSE_PACKS)
}

/// Whether the pack at `path` can be read, and needs some feature.
pub(crate) fn has_features(path: &Path) -> bool {
    disk::load(path).is_ok_and(|pack| features(&pack) != 0)
}

/// The coder that a pack's header names.
///
/// If the header makes no sense, the pack's checksum tells why. If that holds, a newer version
/// wrote the pack, and it is refused. If not, the header is damaged, and the answer is `None` so
/// that the rest can still be read.
pub(super) fn read(path: &Path, pack: &[u8], hash: HashKind) -> Result<Option<Coder>> {
    if pack.len() < HEADER_LEN + hash.id_len() {
        return Err(Error::damaged(path, "it ends early"));
    }
    let known = |&coder: &Coder| pack.starts_with(&write(hash, coder, features(pack)));
    match [Coder::Zstd, Coder::Mixing].into_iter().find(known) {
        None if hash.trailer_matches(pack) => {
            let cause = match pack[4] {
                VERSION => "it needs a feature of dense packs that this version lacks".to_owned(),
                other => format!("it is a dense pack of version {other}, not {VERSION}"),
            };
            Err(Error::unsupported(path, cause))
        }
        coder => Ok(coder),
    }
}

/// The hash with which a pack ends.
pub(super) fn trailer(pack: &[u8], hash: HashKind) -> &[u8] {
    &pack[pack.len() - hash.id_len()..]
}
