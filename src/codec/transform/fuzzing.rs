//! The fuzz targets of the transforms, and inputs to start them from.

use super::bzip2::STREAMS;
use super::space::{Failure, Heap, SmallWindows};
use super::stream::within;
use super::{Joiner, Member, Method, Opener, deflate, members, view_parts, write_view};
use crate::codec::Error;

/// Largest plain text of one stream. Larger ones are allowed, and would only slow the search.
const LARGEST: usize = 1 << 16;

/// A file, which must come back from its opened form; or an opened form, which may be anything.
pub fn transform(input: &[u8]) {
    let _ = members(input, &Heap, &mut |_| Ok(true));
    if let Ok(parts) = view_parts(input, u32::MAX, &Heap) {
        let _ = write_view(input, &parts, &Heap, &mut std::io::sink());
    }
    let _ = Joiner::new(1 << 16).join(input, &Heap, &mut std::io::sink());
    if let Some(form) = opened(input) {
        let mut file = Vec::new();
        Joiner::new(1 << 16).join(&form, &Heap, &mut file).unwrap();
        assert!(file == input);
    }
}

/// As [`transform`], from seeds that are databases.
pub fn sqlite(input: &[u8]) {
    transform(input);
}

fn opened(file: &[u8]) -> Option<Vec<u8>> {
    let mut form = Vec::new();
    Opener::new(1 << 16)
        .open(file, Method::Everything, &SmallWindows(&Heap), &mut form)
        .unwrap()
        .map(|_| form)
}

/// A DEFLATE stream, which must be rebuilt exactly; or a length, that many bytes of corrections
/// and a text, which if they give a stream must give one of that text.
pub fn corrections(input: &[u8]) {
    if let Ok(opened) = deflate::open(input, LARGEST) {
        let mut stream = Vec::new();
        deflate::rebuild(&opened.plain, &opened.corrections, &mut stream).unwrap();
        assert!(stream == input[..opened.used]);
    }
    let mut stream = Vec::new();
    if let Some((&len, rest)) = input.split_first()
        && let Some((corrections, plain)) = rest.split_at_checked(len.into())
        && deflate::rebuild(plain, corrections, &mut stream).is_ok()
    {
        assert!(deflate::open(&stream, LARGEST).unwrap().plain == plain);
    }
}

/// The `files`, and their opened forms.
pub(crate) fn transform_seeds(files: &[Vec<u8>]) -> Vec<Vec<u8>> {
    files.iter().filter_map(|file| opened(file)).chain(files.to_vec()).collect()
}

/// A gzip file of several windows, and forms that have the nodes for windows.
pub(crate) fn window_seeds() -> Vec<Vec<u8>> {
    // Stored blocks and empty ones give a long text a short recipe, and cut it into windows.
    let block = [&[0, 0, 0x90, 0xff, 0x6f][..], &[b'a'; 0x9000], &[2, 8, 0x20, 0x80, 0]].concat();
    let file =
        [&[0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3], &block.repeat(4)[..], &[3, 0], &[0; 8]].concat();
    let two_windows = b"\x02\x0c\x00\x03ab\x00\x02c\xff\x02\x02\x09".to_vec();
    [transform_seeds(&[file]), vec![two_windows]].concat()
}

/// The streams in `files`, as they are and taken apart.
pub(crate) fn corrections_seeds(files: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    let mut visit = |member: &Member<'_>| {
        if let Some((_, stream)) = member.stream.filter(|it| it.0.tag == deflate::DEFLATE.tag) {
            let corrections = deflate::open(stream, LARGEST)?.corrections;
            seeds.push([&[corrections.len() as u8], &corrections[..], member.content].concat());
            seeds.push(stream.to_vec());
        }
        Ok(true)
    };
    files.iter().for_each(|file| members(file, &Heap, &mut visit).unwrap());
    seeds
}

/// As [`transform`], from seeds that are PostgreSQL dumps.
pub fn postgres(input: &[u8]) {
    transform(input);
}

/// A bzip2 file, whose first checksum is put right; or a length, that many bytes of corrections and
/// a text, which if they give a sound file must give one of that text.
pub fn bzip2(input: &[u8]) {
    let text_of = |file: &[u8]| {
        let mut text = Vec::new();
        let outcome = (STREAMS.decode)(file, &Heap, &mut |piece| {
            text.extend_from_slice(piece);
            within(text.len() as u64, LARGEST as u64)
        });
        outcome.map(|_| text)
    };
    match text_of(input) {
        Ok(_) => transform(input),
        Err(Failure::Data(Error::Checksum { stored, computed })) => {
            transform(&with_bits_replaced(input, stored, computed));
        }
        Err(_) => {}
    }
    if let Some((&len, rest)) = input.split_first()
        && let Some((corrections, plain)) = rest.split_at_checked(len.into())
        && let Ok(file) = STREAMS.rebuilt(plain, corrections, &Heap, LARGEST)
        && let Ok(text) = text_of(&file)
    {
        assert!(text == plain);
        transform(&file);
    }
}

/// Replaces each field of 32 bits that has one value, wherever in a byte it starts.
fn with_bits_replaced(bytes: &[u8], old: u32, new: u32) -> Vec<u8> {
    let mut bytes = [bytes, &[0; 8]].concat();
    for bit in 0..8 * (bytes.len() - 8) {
        let (place, shift) = (bytes[bit / 8..].first_chunk_mut().unwrap(), 32 - bit % 8);
        let word = u64::from_be_bytes(*place);
        if (word >> shift) as u32 == old {
            *place = (word ^ u64::from(old ^ new) << shift).to_be_bytes();
        }
    }
    bytes[..bytes.len() - 8].to_vec()
}

/// The bzip2 `files`, as they are and taken apart.
pub(crate) fn bzip2_seeds(files: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let mut seeds = files.to_vec();
    let mut visit = |member: &Member<'_>| {
        if let Some((kind, stream)) = member.stream
            && let Some(corrections) = kind.corrections((stream, member.content), &Heap)?
        {
            seeds.push([&[corrections.len() as u8], &corrections[..], member.content].concat());
        }
        Ok(false)
    };
    files.iter().for_each(|file| members(file, &Heap, &mut visit).unwrap());
    seeds
}
