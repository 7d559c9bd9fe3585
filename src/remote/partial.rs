//! Keeps what has arrived of a download, so that a pull that is stopped need not fetch it again.
//!
//! ```text
//! file = (length: u32, CRC-32 of the bytes: u32, bytes)*
//! ```

use std::io::Write;

use super::cache::{DISK, FileCache};
use crate::codec::varint::Cursor;
use crate::disk::{self, Access, TempFile};
use crate::error::Result;
use crate::odb::Sink;

/// The start of one range, as it is being written to the cache.
pub(super) struct Partial {
    /// `None` if the file cannot be written, which only means that the bytes may be fetched twice.
    file: Option<std::fs::File>,
    /// Bytes that were there already.
    pub kept: u64,
}

impl Partial {
    /// Hands `sink` the sound bytes at the start of the cache's file `name`, up to `len` of them.
    /// The caller fetches the rest, and passes it to [`Partial::add`].
    pub(super) fn resume(
        cache: &FileCache,
        name: &str,
        len: u64,
        sink: &mut Sink<'_>,
    ) -> Result<Partial> {
        let old = cache.get(name);
        let mut input = Cursor::new(old.as_deref().unwrap_or_default());
        let (mut sound, mut kept) = (0, 0);
        while let (Ok(length), Ok(crc)) = (input.word(), input.word())
            && let Ok(bytes) = input.take(length as usize)
            && crc32fast::hash(bytes) == crc
            && kept + u64::from(length) <= len
        {
            sink(bytes)?;
            (sound, kept) = (input.at, kept + u64::from(length));
        }
        // Another process may be adding to the old file, so this process starts a copy of its own.
        let start = |mut file: TempFile| {
            file.write_all(old.as_deref().map_or(&[], |old| &old[..sound])).ok()?;
            let open = file.as_file().try_clone().ok()?;
            file.persist(&cache.dir.join(name)).ok().map(|()| open)
        };
        let is_wanted = kept < len && disk::has_room(&cache.dir, len);
        let file = is_wanted.then(|| DISK.temp_file(&cache.dir, Access::Writable).ok()).flatten();
        Ok(Partial { file: file.and_then(start), kept })
    }

    pub(super) fn add(&mut self, bytes: &[u8]) {
        let head = [bytes.len() as u32, crc32fast::hash(bytes)].map(u32::to_le_bytes).concat();
        self.file
            .take_if(|file| file.write_all(&head).and_then(|()| file.write_all(bytes)).is_err());
    }
}
