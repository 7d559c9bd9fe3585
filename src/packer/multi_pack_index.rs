//! Git's multi-pack-index, which we never use but must not leave out of date.
//!
//! The index lists one copy of each object. If we delete the pack with that copy and leave the
//! index, `git multi-pack-index expire` sees no object listed for the pack with the other copy, and
//! deletes that pack too.
//!
//! ```text
//! file  = "MIDX", 2 bytes, count of chunks (1), 5 bytes, (chunk id (4), offset (8))*, chunk*
//! PNAM  = the chunk with the names of the packs' indexes, each ended by a NUL
//! ```

use std::path::{Path, PathBuf};

use bstr::ByteSlice;

use crate::disk::{self, Disk};
use crate::error::Result;
use crate::sort;

/// The folder with the layers of an incremental index, and the file that lists them.
const LAYERS: &str = "multi-pack-index.d";
const CHAIN: &str = "multi-pack-index-chain";

/// Every file of the index in the folder of packs `dir`. A lock file is Git's to remove.
pub(crate) fn files(dir: &Path) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for folder in [dir.to_owned(), dir.join(LAYERS)] {
        let mut names = disk::list(&folder)?;
        names.retain(|name| {
            let bytes = name.as_encoded_bytes();
            bytes.starts_with(b"multi-pack-index") && !bytes.ends_with(b".lock") && name != LAYERS
        });
        // The list of layers must go before any layer does.
        sort::by_key(&mut names, |name| name != CHAIN);
        files.extend(names.iter().map(|name| folder.join(name)));
    }
    Ok(files)
}

/// Deletes the index, and says whether a reachability bitmap went with it.
pub(crate) fn delete(disk: Disk, dir: &Path) -> Result<bool> {
    let (files, layers, mut bitmap) = (files(dir)?, dir.join(LAYERS), false);
    for file in &files {
        bitmap |= disk.remove(file)? && file.extension().is_some_and(|ending| ending == "bitmap");
    }
    if layers.exists() {
        disk.sync_dir(&layers)?;
        disk.remove_empty_dir(&layers);
    }
    if !files.is_empty() {
        disk.sync_dir(dir)?;
    }
    Ok(bitmap)
}

/// Whether the index names a pack that is no longer there.
pub(super) fn names_lost_pack(dir: &Path) -> Result<bool> {
    for file in files(dir)? {
        let bytes = match disk::load(&file) {
            Err(error) if error.is_absent_file() => continue,
            bytes => bytes?,
        };
        let mut names = pack_names(&bytes).unwrap_or_default().split_str("\0");
        if names.any(|name| !dir.join(name.to_path_lossy()).exists()) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// The `PNAM` chunk of an index, or `None` if the file is not one.
fn pack_names(index: &[u8]) -> Option<&[u8]> {
    let header = index.strip_prefix(b"MIDX")?;
    let chunks = header.get(8..)?.as_chunks::<12>().0.get(..=usize::from(header[2]))?;
    let offset = |chunk: &[u8; 12]| usize::try_from(u64::from_be_bytes(*chunk.last_chunk()?)).ok();
    let pair = chunks.windows(2).find(|pair| pair[0].starts_with(b"PNAM"))?;
    index.get(offset(&pair[0])?..offset(&pair[1])?)
}
