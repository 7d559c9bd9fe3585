//! The fuzz targets of the transforms, and inputs to start them from.

use super::space::{Heap, SmallWindows};
use super::{Joiner, Member, Method, Opener, deflate, members, view_parts, write_view};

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
