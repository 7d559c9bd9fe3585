//! Gets the right bytes of a damaged pack from its parity, and puts them back.

use std::io::Write;
use std::path::Path;

use super::path_of;
use crate::codec::parity::Parity;
use crate::disk::{self, Access, Content, Disk, Suspect};
use crate::error::{Error, Result};
use crate::object::{HashKind, ObjectId};
use crate::odb::{Sink, index_extension};

/// What a look at a pack and its parity shows.
pub(crate) enum Examined {
    Sound,
    /// The pack is damaged, and these are the bytes that it should have.
    Mended(Content),
    /// It is damaged, and parity cannot help.
    Lost,
}

/// Hashes the pack at `path`, and mends a copy of it if it is damaged. Returns `None` if it has no
/// parity.
pub(crate) fn examine(path: &Path, hash: HashKind) -> Result<Option<Examined>> {
    let opened = Suspect::open(&path_of(path)).and_then(|it| Ok((it, Suspect::open(path)?)));
    let (mut parity, mut pack) = match opened {
        Err(error) if error.is_absent_file() => return Ok(None),
        opened => opened?,
    };
    if is_sound(&mut pack, hash)? {
        return Ok(Some(Examined::Sound));
    }
    let (parity, len) = (parity.load(0..parity.len)?, pack.len);
    let mended = mended_copy(disk::parent(path), &parity, len, |sink| pack.read(0..len, sink))?;
    Ok(Some(match mended {
        Some(bytes) if hash.trailer_matches(&bytes) && is_named_by(path, &bytes, hash)? => {
            Examined::Mended(bytes)
        }
        _ => Examined::Lost,
    }))
}

/// A copy of the `len` bytes that `read` hands over, with `parity` applied. It is not checked.
/// Returns `None`, without reading, if that parity cannot help.
pub(crate) fn mended_copy(
    scratch: &Path,
    parity: &[u8],
    len: u64,
    read: impl FnOnce(&mut Sink<'_>) -> Result<()>,
) -> Result<Option<Content>> {
    let Some(parity) = Parity::parse(parity).filter(|it| it.may_mend(len)) else { return Ok(None) };
    let mend = |file: &mut std::fs::File| parity.mend(file);
    disk::changed_copy(scratch, parity.header.len, |sink| read(sink), mend).map(Some)
}

fn is_sound(pack: &mut Suspect, hash: HashKind) -> Result<bool> {
    let mut hasher = hash.hasher();
    pack.read(0..pack.len.saturating_sub(hash.id_len() as u64), &mut |bytes| {
        hasher.update(bytes);
        Ok(())
    })?;
    Ok(*pack.end(hash.id_len())? == *hasher.finish().as_bytes() && !pack.has_bad_sectors)
}

/// Whether `bytes` are the pack that belongs at `path`, and not another whose parity has been put
/// there. A pack is usually named for its checksum, and otherwise its index has that.
fn is_named_by(path: &Path, bytes: &[u8], hash: HashKind) -> Result<bool> {
    let checksum = checksum_of(bytes, hash);
    let is_its_name = path.file_stem().is_some_and(|stem| *stem == *format!("pack-{checksum}"));
    Ok(is_its_name || sound_index(path, checksum, hash)?.is_some())
}

/// The hash with which a sound pack ends.
pub(super) fn checksum_of(pack: &[u8], hash: HashKind) -> ObjectId {
    ObjectId::new(&pack[pack.len() - hash.id_len()..])
}

/// The index of the pack at `path`, if it is sound and was made for a pack with this `checksum`.
pub(super) fn sound_index(
    path: &Path,
    checksum: ObjectId,
    hash: HashKind,
) -> Result<Option<Content>> {
    let mut file = match Suspect::open(&path.with_extension(index_extension(path))) {
        Err(error) if error.is_absent_file() => return Ok(None),
        file => file?,
    };
    let index = file.load(0..file.len)?;
    // Both kinds of index end with the pack's checksum, and then their own.
    let is_sound = !file.has_bad_sectors
        && hash.trailer_matches(&index)
        && index.rchunks_exact(hash.id_len()).nth(1) == Some(checksum.as_bytes());
    Ok(is_sound.then_some(index))
}

/// Durably replaces the pack at `path` with its `mended` bytes. Hold the lock for packing, and call
/// [`Odb::reopen`](crate::odb::Odb::reopen) afterwards.
pub(crate) fn restore(disk: Disk, path: &Path, mended: &[u8]) -> Result<()> {
    let mut file = disk.temp_file(disk::parent(path), Access::ReadOnly)?;
    file.write_all(mended).map_err(Error::io("write", path))?;
    file.persist(path)?;
    disk.sync_dir(disk::parent(path))
}
