//! Writes a pack and its index under temporary names, then puts them in place.

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use super::entry::{self, Form};
use super::index::{self, Row};
use super::{GitPack, HEADER_LEN};
use crate::disk::{Access, Disk, TempFile};
use crate::error::{Error, Result};
use crate::object::{HashKind, Hasher, ObjectId};
use crate::odb::pack::Pack;
use crate::odb::parity::PendingParity;
use crate::sort;

/// Bytes gathered for each write to the file.
const WRITE_BUFFER: usize = 128 << 10;

/// A pack being written, whose number of entries is known from the start.
pub(crate) struct PackWriter {
    disk: Disk,
    dir: PathBuf,
    hash: HashKind,
    file: BufWriter<TempFile>,
    hasher: Hasher,
    offset: u64,
    count: usize,
    rows: Vec<Row>,
    header: Vec<u8>,
}

/// A complete pack and index that no reader can see yet.
pub(crate) struct PendingPack {
    pub disk: Disk,
    pub hash: HashKind,
    /// Where the pack will be.
    pub path: PathBuf,
    pub pack: TempFile,
    pub index: TempFile,
}

impl PackWriter {
    /// Starts a pack of `count` entries in the folder `dir`.
    pub(crate) fn new(disk: Disk, dir: &Path, hash: HashKind, count: usize) -> Result<Self> {
        let declared = u32::try_from(count).map_err(|_| {
            Error::past_limit(
                format!("a pack cannot hold {count} objects"),
                "split the data between several stores",
            )
        })?;
        disk.create_dirs(dir)?;
        let file = BufWriter::with_capacity(WRITE_BUFFER, disk.temp_file(dir, Access::ReadOnly)?);
        let (hasher, rows, header) = (hash.hasher(), Vec::with_capacity(count), Vec::new());
        let dir = dir.to_owned();
        let mut writer =
            PackWriter { disk, dir, hash, file, hasher, offset: 0, count, rows, header };
        writer.put(&[*b"PACK", 2u32.to_be_bytes(), declared.to_be_bytes()].concat())?;
        Ok(writer)
    }

    /// Starts with the first `count` entries of `pack`, at the offsets they have there.
    /// Their bases must be among them.
    pub(crate) fn copy_start(&mut self, pack: &GitPack, count: usize) -> Result<()> {
        debug_assert_eq!(self.offset, HEADER_LEN as u64);
        for (place, &(offset, position)) in pack.by_offset()?[..count].iter().enumerate() {
            if offset != self.offset {
                return Err(pack.damaged(format!("there is no entry at offset {}", self.offset)));
            }
            self.rows.push(Row { id: pack.id(position), offset, crc: pack.check_entry(place)? });
            self.put(pack.entry_bytes(place)?)?;
        }
        Ok(())
    }

    /// Adds an entry whose zlib `stream` inflates to `size` bytes, and gives its offset.
    pub(crate) fn add(
        &mut self,
        id: ObjectId,
        form: Form,
        size: u64,
        stream: &[u8],
    ) -> Result<u64> {
        let offset = self.offset;
        let mut header = std::mem::take(&mut self.header);
        header.clear();
        entry::write_header(form, size, offset, &mut header);
        let mut crc = crc32fast::Hasher::new();
        for part in [&header, stream] {
            crc.update(part);
            self.put(part)?;
        }
        self.header = header;
        self.rows.push(Row { id, offset, crc: crc.finalize() });
        Ok(offset)
    }

    pub(crate) fn finish(self) -> Result<PendingPack> {
        let PackWriter { disk, dir, hash, mut file, hasher, count, mut rows, .. } = self;
        assert_eq!(rows.len(), count, "a pack holds as many entries as it declares");
        let checksum = hasher.finish();
        sort::by_key(&mut rows, |row| row.id);
        let index = disk.temp_file(&dir, Access::ReadOnly)?;
        let complete = || -> io::Result<_> {
            file.write_all(checksum.as_bytes())?;
            let mut index = BufWriter::with_capacity(WRITE_BUFFER, index);
            index::write(&rows, &checksum, hash, &mut index)?;
            let unwrap = |file: BufWriter<_>| file.into_inner().map_err(|error| error.into_error());
            Ok((unwrap(file)?, unwrap(index)?))
        };
        let (pack, index) = complete().map_err(Error::io("write a pack in", &dir))?;
        Ok(PendingPack { disk, hash, path: dir.join(format!("pack-{checksum}.pack")), pack, index })
    }

    fn put(&mut self, bytes: &[u8]) -> Result<()> {
        self.hasher.update(bytes);
        self.offset += bytes.len() as u64;
        self.file.write_all(bytes).map_err(Error::io("write a pack in", &self.dir))
    }
}

impl PendingPack {
    /// Reads the files back.
    pub(crate) fn open(&self) -> Result<GitPack> {
        GitPack::open(self.pack.path(), self.index.path(), self.hash)
    }

    /// Makes the pack durable and visible, and returns its path. Readers ignore a pack until it has
    /// an index, so the index is installed last.
    pub(crate) fn install(self) -> Result<PathBuf> {
        let dir = crate::disk::parent(&self.path);
        let parity = PendingParity::for_new(self.disk, self.hash, self.pack.path(), &self.path)?;
        self.pack.persist(&self.path)?;
        self.disk.sync_dir(dir)?;
        self.index.persist(&self.path.with_extension("idx"))?;
        self.disk.sync_dir(dir)?;
        parity.map_or(Ok(()), PendingParity::install)?;
        Ok(self.path)
    }
}
