//! Takes the files out of a gzip or a zip, one level at a time, for a search that must not miss
//! any.
//!
//! The packer simply keeps whatever it cannot open as plain bytes. Here the caller has to know, so
//! an archive that is cut short is an error, and a member that cannot be inflated is marked as
//! closed.

use std::ops::{Deref, Range};

use memchr::memmem;

use super::kind::{Sink, StreamKind};
use super::parts::{Part, Parts, Role, Sums};
use super::recipe::little_endian;
use super::space::{Bytes, Failure, Outcome, Shared, Space};
use super::stream::{Allowance, within};
use super::{MAX_OPENED, Transform, gzip, zip};
use crate::codec::{Error, require};

const GZIP_START: &[u8] = &[0x1f, 0x8b, 8];
const ZIP_END: &[u8] = b"PK\x05\x06";

/// The formats that hold whole files, compressed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Compressed {
    Gzip,
    Zip,
}

impl Compressed {
    /// The format that `bytes` seem to have.
    pub(crate) fn of(bytes: &[u8]) -> Option<Compressed> {
        if bytes.starts_with(GZIP_START) {
            Some(Compressed::Gzip)
        } else if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(ZIP_END) {
            Some(Compressed::Zip)
        } else {
            None
        }
    }

    fn transform(self) -> &'static Transform {
        match self {
            Compressed::Gzip => &gzip::GZIP,
            Compressed::Zip => &zip::ZIP,
        }
    }

    pub(crate) fn name(self) -> &'static str {
        self.transform().name
    }
}

/// One file of an archive. It dereferences to its content.
pub(crate) struct Unpacked<'a> {
    /// The name as the archive spells it, which is not safe to use as a path. For a gzip it is
    /// empty.
    pub name: Vec<u8>,
    /// Whether the content is still encrypted, or compressed by a method that we do not read.
    pub is_closed: bool,
    /// Where its data lies in the archive.
    pub stored: Range<usize>,
    content: Bytes<'a>,
}

impl Deref for Unpacked<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.content
    }
}

/// Opens the archives in one file, at any depth. The limits on opening apply to all of them
/// together.
pub(crate) struct Unpacker<'s> {
    space: &'s dyn Space,
    allowance: Allowance,
}

impl<'s> Unpacker<'s> {
    pub(crate) fn new(space: &'s dyn Space) -> Self {
        Unpacker { space, allowance: Allowance::new() }
    }

    /// Gathers the text that `decode` hands over, within the same limits.
    pub(crate) fn collect<T, E: From<Failure>>(
        &mut self,
        decode: impl FnOnce(&mut Sink<'_>) -> Result<T, E>,
    ) -> Result<(T, Shared), E> {
        let mut text = self.space.buffer();
        let decoded = decode(&mut |piece| {
            self.allowance.count_decoded(piece.len() as u64)?;
            Ok(text.write_all(piece)?)
        })?;
        Ok((decoded, text.finish().map_err(Failure::Io)?))
    }

    /// The files and folders in `file`, in order. A gzip gives one, however many streams it has.
    pub(crate) fn unpack<'a>(
        &mut self,
        format: Compressed,
        file: &'a [u8],
    ) -> Outcome<Vec<Unpacked<'a>>> {
        within(file.len() as u64, MAX_OPENED as u64)?;
        let (allowance, space) = (&mut self.allowance, self.space);
        let mut found =
            Collector { format, file, space, allowance, files: Vec::new(), entries: 0, end: 0 };
        (format.transform().split)(file, Role::File, &mut found)?;
        if !found.is_complete() {
            return Err(Error::Invalid("it is cut short or malformed").into());
        }
        let mut files = found.files;
        if format == Compressed::Gzip && files.len() > 1 {
            let stored = files[0].stored.start..found.end;
            let mut whole = space.buffer();
            files.drain(..).try_for_each(|part| whole.write_all(&part))?;
            let content = Bytes::made(whole.finish()?);
            files.push(Unpacked { name: Vec::new(), is_closed: false, stored, content });
        }
        Ok(files)
    }
}

/// Receives the parts that a transform finds, and keeps those that are files or folders.
struct Collector<'f, 'a> {
    format: Compressed,
    file: &'a [u8],
    space: &'f dyn Space,
    allowance: &'f mut Allowance,
    files: Vec<Unpacked<'a>>,
    /// Entries of every type so far, and where in `file` the data of the last one ends.
    entries: u64,
    end: usize,
}

impl<'a> Collector<'_, 'a> {
    /// Records one entry of the archive. `stored` is its data as it lies in the file, and `content`
    /// is that data inflated.
    fn entry(&mut self, name: &[u8], role: Role, stored: &[u8], content: Bytes<'a>) -> Outcome<()> {
        self.allowance.count_part()?;
        self.entries += 1;
        self.end = stored.as_ptr_range().end.addr().wrapping_sub(self.file.as_ptr().addr());
        let is_closed =
            role == Role::Filler && self.format == Compressed::Zip && !name.ends_with(b"/");
        let name = if self.format == Compressed::Gzip { Vec::new() } else { name.to_vec() };
        let stored = self.end - stored.len()..self.end;
        self.files.push(Unpacked { name, is_closed, stored, content });
        Ok(())
    }

    /// Whether the entries that were found are all that the archive has.
    fn is_complete(&self) -> bool {
        let rest = self.file.get(self.end..).unwrap_or_default();
        match self.format {
            Compressed::Gzip => {
                self.entries > 0 && rest.get(8..).is_some_and(|rest| !rest.starts_with(GZIP_START))
            }
            Compressed::Zip => {
                let listed = memmem::rfind(rest, ZIP_END).and_then(|at| rest.get(at + 10..at + 12));
                listed.is_some_and(|listed| little_endian(listed) <= self.entries)
            }
        }
    }
}

impl<'a> Parts<'a> for Collector<'_, 'a> {
    fn add(&mut self, name: &[u8], role: Role, bytes: Bytes<'a>) -> Outcome<()> {
        let is_gap = name.is_empty() && role == Role::Filler;
        if is_gap { Ok(()) } else { self.entry(name, role, &bytes, bytes.clone()) }
    }

    fn add_stream(
        &mut self,
        kind: &'static StreamKind,
        name: &[u8],
        role: Role,
        input: &'a [u8],
    ) -> Outcome<Option<Part<'a>>> {
        let Some((len, plain)) = self.decode(kind, input)? else { return Ok(None) };
        let (stream, sums) = (&input[..len], Sums::of(&plain));
        self.entry(name, role, stream, Bytes::made(plain))?;
        if self.format == Compressed::Gzip {
            let stored = self.file.get(self.end..self.end + 4);
            require(stored == Some(&sums.crc.to_le_bytes()), "its checksum does not match")?;
        }
        Ok(Some(Part { bytes: stream.into(), inflated: Some(sums) }))
    }

    fn limits(&mut self) -> (&mut Allowance, &dyn Space) {
        (self.allowance, self.space)
    }

    fn space(&self) -> &dyn Space {
        self.space
    }
}
