//! Lists what a compressed file holds, and what it takes to rebuild each stream in it.

use std::time::{Duration, Instant};

use super::check_decoded;
use crate::codec::transform::{self, Failure, MAX_OPENED, StreamKind};
use crate::disk::{HEAP_LIMIT, Scratch};
use crate::{Error, Result};

/// The largest file that is opened, and the most bytes that its streams may inflate to in all.
pub const MAX_CONTAINER: usize = MAX_OPENED;

/// A file that dense packs can open, and what is inside it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Container {
    /// Such as `gzip`, `zip`, `tar`, `png` or `pdf`.
    pub format: &'static str,
    /// In the file's order. One that is a container is followed by its own members.
    pub members: Vec<Member>,
    /// Whether the file is past a limit. It is then stored unopened, and no members are listed.
    pub past_limit: bool,
}

/// One thing inside a [`Container`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Member {
    /// Its names in the containers around it, joined by slashes. It may be empty.
    pub path: Vec<u8>,
    /// Its format, if it is a container too.
    pub format: Option<&'static str>,
    /// The length of its plain content.
    pub bytes: u64,
    /// The length of its stream, if it is compressed.
    pub compressed_bytes: Option<u64>,
    /// What rebuilding that stream costs, unless that is too much and it would stay closed.
    pub rebuild: Option<Rebuild>,
}

/// What it takes to turn a member's plain content back into the very same stream.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Rebuild {
    /// Bytes that are kept beside the content.
    pub correction_bytes: u64,
    /// The time on one core.
    pub time: Duration,
}

/// Whether a file that starts with these bytes may be a [`Container`].
pub fn is_container(start: &[u8]) -> bool {
    transform::container_format(start).is_some()
}

/// Lists the members of a file, going by its content. Each stream is really rebuilt and compared.
///
/// # Errors
/// If a temporary file cannot be written, which a large member needs.
pub fn container(file: &[u8]) -> Result<Option<Container>> {
    let Some(format) = transform::container_format(file) else { return Ok(None) };
    let dir = std::env::temp_dir();
    let scratch = Scratch { dir: &dir, heap_limit: HEAP_LIMIT };
    let (mut members, mut failure) = (Vec::new(), None::<Error>);
    let mut list = |member: &transform::Member<'_>| {
        // A zlib or ASCII85 wrapper is not listed: the stream inside it is, and says the same.
        if member.stream.is_some() || !matches!(member.format, Some("zlib" | "ascii85")) {
            match describe(member, scratch) {
                Ok(described) => members.push(described),
                Err(error) => failure = Some(error),
            }
        }
        Ok(true)
    };
    // A first pass only checks the limits, so that no time goes into rebuilding the streams of a
    // file that turns out to be past one.
    let within = transform::members(file, &scratch, &mut |_| Ok(true));
    let past_limit = match within.and_then(|()| transform::members(file, &scratch, &mut list)) {
        Err(Failure::Io(error)) => return Err(scratch.failure()(error)),
        listed => listed.is_err(),
    };
    failure.map_or(Ok(Some(Container { format, members, past_limit })), Err)
}

fn describe(member: &transform::Member<'_>, scratch: Scratch<'_>) -> Result<Member> {
    let rebuild = |(kind, stream): (&StreamKind, &[u8])| {
        let corrections = kind.corrections((stream, member.content), &scratch);
        let Some(corrections) = corrections.map_err(scratch.failure())? else { return Ok(None) };
        let start = Instant::now();
        let rebuilt = match kind.rebuilt(member.content, &corrections, &scratch, stream.len()) {
            Err(Failure::Io(error)) => return Err(scratch.failure()(error)),
            Err(Failure::Data(cause)) => Err(cause),
            Ok(rebuilt) => Ok(rebuilt),
        };
        let cost = Rebuild { correction_bytes: corrections.len() as u64, time: start.elapsed() };
        check_decoded(format!("the {} predictor", kind.name), rebuilt, stream).map(|()| Some(cost))
    };
    Ok(Member {
        path: member.path(),
        format: member.format,
        bytes: member.content.len() as u64,
        compressed_bytes: member.stream.map(|(_, stream)| stream.len() as u64),
        rebuild: member.stream.map_or(Ok(None), rebuild)?,
    })
}
