//! The fuzz targets of the transforms, and inputs to start them from.

use super::space::Heap;
use super::{Joiner, Member, Method, Opener, deflate, members};

/// Largest plain text of one stream. Larger ones are allowed, and would only slow the search.
const LARGEST: usize = 1 << 16;

/// A file, which must come back from its opened form; or an opened form, which may be anything.
pub fn transform(input: &[u8]) {
    let _ = members(input, &Heap, &mut |_| Ok(true));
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
    Opener::new(1 << 16).open(file, Method::Everything, &Heap, &mut form).unwrap().map(|_| form)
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

/// The streams in `files`, as they are and taken apart.
pub(crate) fn corrections_seeds(files: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    let mut visit = |member: &Member<'_>| {
        if let Some(stream) = member.stream {
            let corrections = deflate::open(stream, LARGEST)?.corrections;
            seeds.push([&[corrections.len() as u8], &corrections[..], member.content].concat());
            seeds.push(stream.to_vec());
        }
        Ok(true)
    };
    files.iter().for_each(|file| members(file, &Heap, &mut visit).unwrap());
    seeds
}
