//! Finds the distinct DEFLATE streams in files, folders and Git bundles.

use std::collections::BTreeSet;
use std::path::Path;
use std::process::Command;
use std::{fs, io};

use deltastore::codec::deflate::Decompressor;

/// The distinct streams under `path`, in a fixed order. A `.deflate` file is one raw stream.
pub fn find(path: &Path, found: &mut BTreeSet<Vec<u8>>) -> io::Result<()> {
    match path.extension().and_then(|extension| extension.to_str()) {
        _ if path.is_dir() => {
            return fs::read_dir(path)?.try_for_each(|entry| find(&entry?.path(), found));
        }
        Some("deflate") => take_stream(&fs::read(path)?, found),
        Some("bundle") => scan(&objects_of(path)?, found),
        _ => scan(&fs::read(path)?, found),
    }
    Ok(())
}

/// All the objects of a bundle, one after another.
fn objects_of(bundle: &Path) -> io::Result<Vec<u8>> {
    let folder = tempfile::tempdir()?;
    Command::new("git").args(["clone", "--quiet", "--bare"]).arg(bundle).arg(folder.path()).output()?;
    let all = ["cat-file", "--batch", "--batch-all-objects"];
    Ok(Command::new("git").args(all).current_dir(&folder).output()?.stdout)
}

fn take_stream(input: &[u8], found: &mut BTreeSet<Vec<u8>>) {
    if let Ok(used) = Decompressor::new().inflate(input, &mut Vec::new(), 1 << 27) {
        found.insert(input[..used].to_vec());
    }
}

/// Tries to inflate wherever gzip, zip, PDF or PNG would start a stream.
fn scan(bytes: &[u8], found: &mut BTreeSet<Vec<u8>>) {
    let mut try_at = |input: Option<&[u8]>| take_stream(input.unwrap_or_default(), found);
    let each = |mark: &'static [u8]| memchr::memmem::find_iter(bytes, mark).map(|at| &bytes[at..]);
    for gzip in each(b"\x1f\x8b\x08\x00") {
        try_at(gzip.get(10..));
    }
    for gzip in each(b"\x1f\x8b\x08\x08").filter_map(|gzip| gzip.get(10..)) {
        try_at(memchr::memchr(0, gzip).map(|name| &gzip[name + 1..]));
    }
    for zip in each(b"PK\x03\x04").filter(|zip| zip.len() > 30 && zip[8] == 8) {
        let length = |at: usize| usize::from(u16::from_le_bytes([zip[at], zip[at + 1]]));
        try_at(zip.get(30 + length(26) + length(28)..));
    }
    for pdf in each(b"stream").map(|pdf| pdf[6..].trim_ascii_start()) {
        try_at(pdf.get(2..).filter(|_| pdf[0] & 15 == 8 && u16::from_be_bytes([pdf[0], pdf[1]]) % 31 == 0));
    }
    for png in each(b"\x89PNG\r\n\x1a\n") {
        try_at(image_data(&png[8..]).get(2..));
    }
}

fn image_data(mut chunks: &[u8]) -> Vec<u8> {
    let mut data = Vec::new();
    while let Some((length, rest)) = chunks.split_first_chunk()
        && let Some((chunk, rest)) = rest.split_at_checked(u32::from_be_bytes(*length) as usize + 8)
        && !chunk.starts_with(b"IEND")
    {
        data.extend(chunk[..chunk.len() - 4].strip_prefix(b"IDAT").unwrap_or_default());
        chunks = rest;
    }
    data
}
