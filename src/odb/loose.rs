//! Loose objects: one zlib stream of `kind size\0content` for each, at `objects/ab/cdef…`.

use std::cell::RefCell;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::limits;
use super::pack::{Object, Sink, check_id};
use super::ranged::Ranged;
use super::seekable::Seekable;
use super::zlib::{self, End};
use crate::codec::deflate::{Compressor, Decompressor, Level, ZlibWriter};
use crate::disk::{self, Access, Content, Disk, Slice, TempFile};
use crate::error::{Error, Result};
use crate::object::{HashKind, Header, Kind, ObjectId};

/// Loose objects last only until the next pack, so speed matters more than size.
const LEVEL: Level = Level::FASTEST;

/// Bytes read in one step of a streamed write: few enough to be hashed while they are cached.
const STREAM_CHUNK: usize = 128 << 10;

thread_local! {
    static COMPRESSOR: RefCell<Compressor> = RefCell::new(Compressor::new(LEVEL));
}

/// Appends `content` as a zlib stream, at the level used for new objects.
pub(super) fn compress(content: &[u8], out: &mut Vec<u8>) {
    COMPRESSOR.with_borrow_mut(|compressor| compressor.zlib(content, out));
}

/// The loose objects of one `objects/` folder.
#[derive(Clone, Debug)]
pub(crate) struct Loose {
    pub dir: PathBuf,
    pub hash: HashKind,
}

/// A loose object whose header has been read.
pub(crate) struct LooseFile {
    pub path: PathBuf,
    pub header: Header,
    header_len: usize,
    bytes: Arc<Content>,
}

impl Loose {
    pub(crate) fn path(&self, id: &ObjectId) -> PathBuf {
        let hex = id.to_string();
        let mut path = self.dir.join(&hex[..2]);
        path.push(&hex[2..]);
        path
    }

    pub(crate) fn open(&self, id: &ObjectId) -> Result<Option<LooseFile>> {
        match LooseFile::open(self.path(id)) {
            Err(error) if error.is_absent_file() => Ok(None),
            other => other.map(Some),
        }
    }

    /// Checks that an object's file hashes to its id. Returns its kind, or `None` if there is no
    /// such file.
    pub(crate) fn check(&self, id: ObjectId) -> Result<Option<Kind>> {
        let check = |file: LooseFile| file.check(id, self.hash).map(|()| file.header.kind);
        self.open(&id)
            .and_then(|file| file.map(check).transpose())
            .map_err(|error| error.reading(id))
    }

    /// Reads a small object whose zlib header or checksum is damaged, by inflating only the DEFLATE
    /// stream between them. Returns `None` unless the result hashes to `id`.
    pub(crate) fn rescue(&self, id: ObjectId) -> Result<Option<Object>> {
        let (file, mut bytes) = (disk::load(&self.path(&id))?, Vec::new());
        // An error is ignored here: it leaves no bytes, and so no header to parse below.
        let _ = Decompressor::new().inflate(
            file.get(2..).unwrap_or_default(),
            &mut bytes,
            disk::HEAP_LIMIT,
        );
        let header = Header::parse(&bytes).filter(|_| self.hash.checksum(&bytes) == id);
        Ok(header
            .map(|(header, len)| Object::new(header.kind, Content::Heap(bytes.split_off(len)))))
    }

    /// Every id, in order.
    pub(crate) fn list(&self) -> Result<Vec<ObjectId>> {
        let mut ids = Vec::new();
        for name in disk::list(&self.dir)? {
            let name = name.to_str().filter(|name| name.len() == 2);
            if let Some(first) = name.and_then(|name| u8::from_str_radix(name, 16).ok()) {
                ids.extend(self.list_starting_with(first)?);
            }
        }
        ids.sort_unstable();
        ids.dedup();
        ids.shrink_to_fit();
        Ok(ids)
    }

    pub(crate) fn list_starting_with(&self, first: u8) -> Result<Vec<ObjectId>> {
        let folder = format!("{first:02x}");
        let names = disk::list(&self.dir.join(&folder))?;
        let names = names.iter().map(|name| [folder.as_bytes(), name.as_encoded_bytes()].concat());
        let lower_case = names.filter(|hex| !hex.iter().any(u8::is_ascii_uppercase));
        Ok(lower_case.filter_map(|hex| ObjectId::from_hex(&hex, self.hash)).collect())
    }

    /// Compresses a small object into a temporary file.
    pub(super) fn write(&self, disk: Disk, header: Header, content: &[u8]) -> Result<TempFile> {
        let mut compressed = Vec::new();
        compress(&[header.encode(&mut [0; Header::MAX_LEN]), content].concat(), &mut compressed);
        let mut file = disk.temp_file(&self.dir, Access::ReadOnly)?;
        file.write_all(&compressed).map_err(Error::io("write an object in", &self.dir))?;
        Ok(file)
    }

    /// Hashes and compresses a large object in one pass over `input`, which is
    /// the file at `source`. Gives `None` if its size is not the header's.
    pub(super) fn write_stream(
        &self,
        disk: Disk,
        header: Header,
        input: &mut dyn Read,
        source: &Path,
    ) -> Result<Option<(ObjectId, TempFile)>> {
        let failed = || Error::io("write an object in", &self.dir);
        let is_large = header.size > disk::HEAP_LIMIT as u64;
        let start = if is_large { ZlibWriter::seekable } else { ZlibWriter::new };
        let mut writer = start(disk.temp_file(&self.dir, Access::ReadOnly)?, LEVEL);
        writer.write_all(header.encode(&mut [0; Header::MAX_LEN])).map_err(failed())?;
        let mut hasher = self.hash.object_hasher(header);
        // One byte more than the size is asked for, to notice a file that has grown.
        let mut input = input.take(header.size + 1);
        let mut chunk = vec![0; STREAM_CHUNK];
        // The writer hands its segments to other threads, so this one is free to read and hash.
        loop {
            let len = disk::read_some(&mut input, &mut chunk).map_err(Error::io("read", source))?;
            if len == 0 {
                break;
            }
            writer.write_all(&chunk[..len]).map_err(failed())?;
            hasher.update(&chunk[..len]);
        }
        let file = writer.finish().map_err(failed())?;
        Ok((input.limit() == 1).then(|| (hasher.finish(), file)))
    }

    /// Gives a written object its name. The caller syncs its folder and `objects/`.
    pub(super) fn install(&self, disk: Disk, id: &ObjectId, mut file: TempFile) -> Result<()> {
        let path = self.path(id);
        // A packer may delete the folder, if it is empty, between its creation and the rename.
        let mut attempts = 0;
        loop {
            attempts += 1;
            match disk.create_dir(disk::parent(&path)).and_then(|()| file.persist_or_keep(&path)) {
                Err(error) if error.is_absent_file() && attempts < 10 => {}
                outcome => return outcome,
            }
        }
    }
}

impl LooseFile {
    pub(crate) fn open(path: PathBuf) -> Result<LooseFile> {
        let bytes = disk::load(&path)?;
        let parsed = Header::parse(zlib::peek(&path, &bytes, &mut [0; Header::MAX_LEN])?);
        let (header, header_len) =
            parsed.ok_or_else(|| Error::damaged(&path, "its header is malformed"))?;
        limits::check_size(header.size, bytes.len())
            .map_err(|cause| Error::damaged(&path, cause))?;
        Ok(LooseFile { path, header, header_len, bytes: Arc::new(bytes) })
    }

    /// The size of the file.
    pub(crate) fn stored_size(&self) -> u64 {
        self.bytes.len() as u64
    }

    /// The object, with its hash not yet checked.
    pub(crate) fn read(&self, heap_limit: usize) -> Result<Object> {
        Ok(Object::new(self.header.kind, self.inflate(heap_limit)?.0))
    }

    pub(crate) fn stream(&self, sink: &mut Sink<'_>) -> Result<()> {
        self.stream_to_end(sink).map(drop)
    }

    /// Opens a seekable object for reading by range. Its file has no checksum but that of the
    /// content, so all of it is read and compared with its `id` first.
    pub(super) fn ranged(&self, id: ObjectId, hash: HashKind) -> Result<Option<Box<dyn Ranged>>> {
        let stream = Slice { content: Arc::clone(&self.bytes), range: 0..self.bytes.len() };
        let layout = (self.header_len as u64, self.header);
        let Some(mut content) = Seekable::open((&self.path, stream), layout, |_| {}) else {
            return Ok(None);
        };
        check_id(content.id(hash)?, id, &self.path).map(|()| Some(Box::new(content) as _))
    }

    /// Checks the hash, and also the padding bits, which an ordinary read ignores.
    fn check(&self, id: ObjectId, hash: HashKind) -> Result<()> {
        let mut hasher = hash.object_hasher(self.header);
        let mut sink = |bytes: &[u8]| {
            hasher.update(bytes);
            Ok(())
        };
        let end = if self.header.size <= disk::HEAP_LIMIT as u64 {
            self.inflate(disk::HEAP_LIMIT).and_then(|(data, end)| sink(&data).map(|()| end))?
        } else {
            self.stream_to_end(&mut sink)?
        };
        check_id(hasher.finish(), id, &self.path)?;
        if end.stray_bits {
            return Err(Error::damaged(&self.path, "a padding bit is set; the content is intact"));
        }
        Ok(())
    }

    fn inflate(&self, heap_limit: usize) -> Result<(Content, End)> {
        let (data, end) =
            zlib::inflate(&self.path, &self.bytes, self.header_len, self.header.size, heap_limit)?;
        Ok((data, self.check_end(end)?))
    }

    fn stream_to_end(&self, sink: &mut Sink<'_>) -> Result<End> {
        let size = self.header.size;
        self.check_end(zlib::stream(&self.path, &self.bytes, self.header_len, size, sink)?)
    }

    fn check_end(&self, end: End) -> Result<End> {
        if end.used == self.bytes.len() {
            return Ok(end);
        }
        Err(Error::damaged(&self.path, "other bytes follow its content"))
    }
}
