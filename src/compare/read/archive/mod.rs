//! Takes the members out of an archive or a compressed file, one level at a time.
//!
//! The layout of an archive is its compression, the order of its members, and their times.

mod gzip;
mod stream;
mod tar;
mod zip;

use std::io;
use std::ops::Deref;
use std::rc::Rc;

use super::{Flaw, Opening, Read, Unread};
use crate::codec;
use crate::codec::transform::{Compressed, Failure, MAX_NESTING, Shared, Unpacked};

/// The memory that one member takes, besides its name and its content.
const MEMBER_OVERHEAD: usize = 400;

/// The formats that hold whole files.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Archive {
    Gzip,
    Tar,
    Zip,
    Bzip2,
    Xz,
    Zstd,
}

impl Archive {
    pub(crate) fn of(bytes: &[u8]) -> Option<Archive> {
        match Compressed::of(bytes) {
            Some(Compressed::Gzip) => Some(Archive::Gzip),
            Some(Compressed::Zip) => Some(Archive::Zip),
            None if tar::is_tar(bytes) => Some(Archive::Tar),
            None if codec::bzip2::is_start(bytes) => Some(Archive::Bzip2),
            None if bytes.starts_with(stream::XZ_START) => Some(Archive::Xz),
            None => stream::is_zstd(bytes).then_some(Archive::Zstd),
        }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Archive::Gzip => "gzip",
            Archive::Tar => "tar",
            Archive::Zip => "zip",
            Archive::Bzip2 => "bzip2",
            Archive::Xz => "xz",
            Archive::Zstd => "zstd",
        }
    }

    /// Whether it only compresses one file, and so stands for that.
    pub(crate) fn is_wrapper(self) -> bool {
        !matches!(self, Archive::Tar | Archive::Zip)
    }
}

/// What an archive holds. A [wrapper](Archive::is_wrapper) has one member, with no name.
#[derive(Default)]
pub(crate) struct Listing<'a> {
    pub members: Vec<Member<'a>>,
    /// Comments, unknown headers, and bytes that belong to no member.
    pub unread: Unread,
}

/// One file, folder or link. It dereferences to its content.
#[derive(Clone, Default)]
pub(crate) struct Member<'a> {
    /// The archive's own bytes, which are not safe as a path.
    pub name: Vec<u8>,
    pub is_folder: bool,
    /// Whether the content is still encrypted, or compressed by a method that we do not read.
    pub is_closed: bool,
    /// What the member is, unless it is an ordinary file or folder: `symbolic link to a.txt`.
    pub kind: String,
    /// The permission bits, if the archive records them.
    pub mode: Option<u32>,
    /// The user and the group, if the archive records them.
    pub owner: Option<String>,
    content: Content<'a>,
}

#[derive(Clone, Default)]
enum Content<'a> {
    #[default]
    Empty,
    Borrowed(&'a [u8]),
    Unpacked(Rc<Unpacked<'a>>),
    Made(Shared),
}

impl Member<'_> {
    /// A file that was embedded in some other format.
    #[cfg(feature = "pdf")]
    pub(super) fn embedded(name: &str, bytes: Vec<u8>) -> Self {
        let content = Content::Made(std::sync::Arc::new(bytes));
        Member { name: name.into(), content, ..Member::default() }
    }
}

impl Deref for Member<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match &self.content {
            Content::Empty => &[],
            Content::Borrowed(bytes) => bytes,
            Content::Unpacked(bytes) => bytes,
            Content::Made(bytes) => bytes,
        }
    }
}

impl Opening<'_> {
    /// Lists an archive that is itself inside `depth` others.
    pub(crate) fn list<'a>(
        &mut self,
        archive: Archive,
        bytes: &'a [u8],
        depth: usize,
    ) -> Read<Listing<'a>> {
        if depth >= MAX_NESTING {
            let cause = format!("is past the limit of {MAX_NESTING} archives inside one another");
            return Err(Flaw::PastLimit(cause));
        }
        match archive {
            Archive::Gzip => {
                gzip::list(bytes, self.unpack(Compressed::Gzip, bytes)?, &mut self.budget)
            }
            Archive::Zip => {
                zip::list(bytes, self.unpack(Compressed::Zip, bytes)?, &mut self.budget)
            }
            Archive::Tar => tar::list(bytes, self),
            Archive::Bzip2 | Archive::Xz | Archive::Zstd => self.list_stream(archive, bytes),
        }
    }

    fn unpack<'a>(&mut self, format: Compressed, bytes: &'a [u8]) -> Read<Vec<Unpacked<'a>>> {
        let unpacked = self.unpacker.unpack(format, bytes);
        unpacked.map_err(|failure| self.unpacking_failure(format.name(), failure))
    }

    pub(super) fn unpacking_failure(&self, format: &str, failure: Failure) -> Flaw {
        match failure {
            Failure::Io(error) => self.buffer_failure(error),
            Failure::Data(codec::Error::TooLarge { .. }) => Flaw::PastLimit(
                "is an archive over the limit of 1 GiB or a million members".to_owned(),
            ),
            Failure::Data(cause) => Flaw::not_valid(format, cause),
        }
    }

    /// Explains why a buffer of the [room](super::Room) could not be written.
    fn buffer_failure(&self, error: io::Error) -> Flaw {
        match error.kind() {
            io::ErrorKind::OutOfMemory => Flaw::PastLimit(error.to_string()),
            _ => Flaw::System(self.room.scratch.failure()(error)),
        }
    }
}

/// Keeps bytes that no record of an archive accounts for. Zeros are only padding.
fn keep_stray(bytes: &[u8], unread: &mut Unread, budget: &mut super::Budget) -> Read<()> {
    if bytes.iter().all(|&byte| byte == 0) {
        return Ok(());
    }
    keep_bytes("bytes outside the members", bytes, unread, budget)
}

fn keep_bytes(
    name: &str,
    bytes: &[u8],
    unread: &mut Unread,
    budget: &mut super::Budget,
) -> Read<()> {
    budget.borrow(3 * bytes.len())?;
    unread.item(name, budget)?.add(bytes).let_search(&crate::text::mend(bytes), budget)
}
