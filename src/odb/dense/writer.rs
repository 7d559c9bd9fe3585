//! Writes a dense pack and its index under temporary names, then puts them in place.

use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use super::block::BlockHeader;
use super::header::{self, Coder};
use super::index::Extent;
use super::rebuild::{Ids, index_of};
use super::records::Records;
use super::window::Window;
use super::{DensePack, INDEX_EXTENSION, PACK_EXTENSION};
use crate::disk::{self, Access, Disk, TempFile};
use crate::error::{Error, Result};
use crate::object::{HashKind, Hasher, ObjectId};
use crate::odb::parity::PendingParity;

/// A dense pack being written, a block at a time.
pub(crate) struct DenseWriter {
    disk: Disk,
    dir: PathBuf,
    hash: HashKind,
    file: BufWriter<TempFile>,
    hasher: Hasher,
    extents: Vec<Extent>,
    rows: Vec<(ObjectId, u32)>,
}

/// A complete dense pack and index that no reader can see yet.
pub(crate) struct PendingDense {
    pub disk: Disk,
    pub hash: HashKind,
    /// Where the pack will be.
    pub path: PathBuf,
    pub pack: TempFile,
    pub index: TempFile,
}

impl DenseWriter {
    /// Starts a pack in the folder `dir`, whose readers will need these `features`.
    pub(crate) fn new(
        (disk, dir): (Disk, &Path),
        hash: HashKind,
        coder: Coder,
        features: u32,
    ) -> Result<Self> {
        let file = BufWriter::with_capacity(128 << 10, disk.temp_file(dir, Access::ReadOnly)?);
        let (dir, hasher, extents, rows) = (dir.to_owned(), hash.hasher(), Vec::new(), Vec::new());
        let mut writer = DenseWriter { disk, dir, hash, file, hasher, extents, rows };
        writer.put(&header::write(hash, coder, features))?;
        Ok(writer)
    }

    /// Starts with the first `blocks` of `pack`, whose records keep their numbers.
    pub(crate) fn copy_start(&mut self, pack: &DensePack, blocks: u32) -> Result<()> {
        for block in 0..blocks {
            let extent = pack.extent(block)?;
            self.put(&pack.fetch(extent.bytes.clone())?)?;
            self.extents.push(extent);
        }
        let kept = self.extents.last().map_or(0, |last| last.records.end);
        self.rows = pack.rows(kept)?;
        Ok(())
    }

    /// Adds a block, given the ids of its records and the payloads of its frames.
    pub(crate) fn add<'a>(
        &mut self,
        header: &BlockHeader,
        ids: impl Iterator<Item = ObjectId>,
        payloads: impl Iterator<Item = &'a [u8]>,
    ) -> Result<()> {
        let start = header.write();
        self.put(&start)?;
        let mut len = start.len() as u64;
        for payload in payloads {
            self.put(payload)?;
            len += payload.len() as u64;
        }
        let extent = Extent::after(&self.extents, len, header.records, header.parent);
        let extent = extent.map_err(|cause| {
            Error::past_limit(
                format!("cannot write a pack: {cause}"),
                "split the data between several stores",
            )
        })?;
        self.rows.extend(ids.zip(extent.records.clone()));
        self.extents.push(extent);
        Ok(())
    }

    pub(crate) fn finish(self) -> Result<PendingDense> {
        let DenseWriter { disk, dir, hash, mut file, hasher, extents, mut rows } = self;
        let checksum = hasher.finish();
        rows.sort();
        let failed = || Error::io("write a pack in", &dir);
        file.write_all(checksum.as_bytes()).map_err(failed())?;
        let pack = file.into_inner().map_err(|error| failed()(error.into()))?;
        let bytes = Window::new(disk::load(pack.path())?);
        let records = Records::new(pack.path(), bytes, extents, hash);
        let made = index_of(&records, &records.directory, &rows, Ids::AsTheHeaderSays)?;
        let mut index = disk.temp_file(&dir, Access::ReadOnly)?;
        index.write_all(&made).map_err(failed())?;
        let path = dir.join(format!("pack-{checksum}.{PACK_EXTENSION}"));
        Ok(PendingDense { disk, hash, path, pack, index })
    }

    fn put(&mut self, bytes: &[u8]) -> Result<()> {
        self.hasher.update(bytes);
        self.file.write_all(bytes).map_err(Error::io("write a pack in", &self.dir))
    }
}

impl PendingDense {
    /// The temporary files of the pack and of its index.
    pub(crate) fn files(&self) -> (&Path, &Path) {
        (self.pack.path(), self.index.path())
    }

    /// Reads the files back.
    pub(crate) fn open(&self) -> Result<DensePack> {
        let (pack, index) = self.files();
        DensePack::new(pack, disk::load(pack)?, disk::load(index)?, self.hash)
    }

    /// Makes the pack durable and visible, and returns its path. A reader that finds a dense pack
    /// without an index rebuilds one, so the index is installed first.
    pub(crate) fn install(self) -> Result<PathBuf> {
        let parity = PendingParity::for_new(self.disk, self.hash, self.pack.path(), &self.path)?;
        self.index.persist(&self.path.with_extension(INDEX_EXTENSION))?;
        self.pack.persist(&self.path)?;
        self.disk.sync_dir(disk::parent(&self.path))?;
        parity.map_or(Ok(()), PendingParity::install)?;
        Ok(self.path)
    }
}
