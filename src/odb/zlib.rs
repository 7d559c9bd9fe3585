//! Inflates stored objects of any size, with one decoder kept for each thread.

use std::cell::RefCell;
use std::io::{self, Read};
use std::path::Path;

use super::limits;
use crate::codec::deflate::{Decompressor, ZlibReader};
use crate::disk::{self, Content, Spool};
use crate::error::{Error, Result};

/// Bytes moved in one step of a stream.
pub(super) const CHUNK: usize = 256 << 10;

thread_local! {
    static DECOMPRESSOR: RefCell<Decompressor> = RefCell::new(Decompressor::new());
}

/// How a stream ended.
#[derive(Clone, Copy)]
pub(crate) struct End {
    /// Bytes of input that it took.
    pub used: usize,
    /// Whether one of the padding bits was set. That is damage which no checksum of the content
    /// shows.
    pub stray_bits: bool,
}

/// Fills `out` from the start of the zlib stream in `input`, as far as the stream goes. Errors name
/// `file`.
pub(super) fn peek<'a>(file: &Path, input: &[u8], out: &'a mut [u8]) -> Result<&'a [u8]> {
    let len = DECOMPRESSOR.with_borrow_mut(|decompressor| decompressor.zlib_prefix(input, out));
    Ok(&out[..len.map_err(|cause| Error::damaged(file, cause))?])
}

/// Inflates the zlib stream in `input` onto the end of `out`. Fails unless it holds exactly `size`
/// bytes.
pub(super) fn inflate_into(
    file: &Path,
    input: &[u8],
    size: usize,
    out: &mut Vec<u8>,
) -> Result<End> {
    let start = out.len();
    let end = DECOMPRESSOR.with_borrow_mut(|decompressor| {
        let used = decompressor.zlib(input, out, size);
        used.map(|used| End { used, stray_bits: decompressor.stray_bits() })
    });
    let end = end.map_err(|cause| Error::damaged(file, cause))?;
    check_length(file, (out.len() - start) as u64, size as u64)?;
    Ok(end)
}

/// Inflates the zlib stream in `input`, which must hold `skip` bytes to drop and then `size` bytes.
/// If `size` is over `heap_limit`, they go to a temporary file beside `file`.
pub(crate) fn inflate(
    file: &Path,
    input: &[u8],
    skip: usize,
    size: u64,
    heap_limit: usize,
) -> Result<(Content, End)> {
    limits::check_size(size, input.len()).map_err(|cause| Error::damaged(file, cause))?;
    if size <= heap_limit as u64 {
        let mut out = Vec::new();
        let end = inflate_into(file, input, skip + size as usize, &mut out)?;
        out.drain(..skip);
        return Ok((Content::Heap(out), end));
    }
    let mut spool = Spool::new(disk::parent(file), 0);
    let end = stream(file, input, skip, size, &mut |chunk| spool.append(chunk))?;
    Ok((spool.finish()?, end))
}

/// As [`inflate`], handing the bytes to `sink` a chunk at a time.
pub(super) fn stream(
    file: &Path,
    input: &[u8],
    skip: usize,
    size: u64,
    sink: &mut dyn FnMut(&[u8]) -> Result<()>,
) -> Result<End> {
    limits::check_size(size, input.len()).map_err(|cause| Error::damaged(file, cause))?;
    let damaged = |cause: io::Error| Error::damaged(file, cause);
    let mut reader = ZlibReader::new(input);
    let mut chunk = vec![0; CHUNK];
    reader.read_exact(&mut chunk[..skip]).map_err(damaged)?;
    let mut total = 0;
    loop {
        let len = reader.read(&mut chunk).map_err(damaged)?;
        total += len as u64;
        if len == 0 || total > size {
            check_length(file, total, size)?;
            let stray_bits = reader.stray_bits();
            return Ok(End { used: input.len() - reader.into_inner().len(), stray_bits });
        }
        sink(&chunk[..len])?;
    }
}

fn check_length(file: &Path, found: u64, declared: u64) -> Result<()> {
    if found == declared {
        return Ok(());
    }
    Err(Error::damaged(file, format!("its content is not the {declared} bytes that it declares")))
}
