//! The fuzz target of zstd, and inputs to start it from. The tests run its checks too.

use std::io::Write;

use super::ZSTD;
use crate::codec::Error;
use crate::codec::transform::kind::Sink;
use crate::codec::transform::space::{Heap, Outcome};

/// The most bytes that one step may write. More are allowed, and would only slow the search.
const LARGEST: usize = if cfg!(fuzzing) { 1 << 16 } else { 1 << 26 };

fn gather(write: impl FnOnce(&mut Sink<'_>) -> Outcome<()>) -> Outcome<Vec<u8>> {
    let mut bytes = Vec::new();
    write(&mut |piece| {
        bytes.extend_from_slice(piece);
        let too_large = Error::TooLarge { limit: LARGEST as u64 };
        if bytes.len() <= LARGEST { Ok(()) } else { Err(too_large.into()) }
    })?;
    Ok(bytes)
}

pub(super) fn rebuild(text: &[u8], corrections: &[u8]) -> Outcome<Vec<u8>> {
    gather(|sink| (ZSTD.rebuild)(text, corrections, &Heap, sink))
}

/// The text of the stream with which `input` starts, and its corrections unless they would be too
/// large. It panics if they do not give the stream back.
pub(super) fn round_trip(input: &[u8]) -> Outcome<(Vec<u8>, Option<Vec<u8>>)> {
    let mut len = 0;
    let text = gather(|sink| (ZSTD.decode)(input, &Heap, sink).map(|used| len = used))?;
    let corrections = gather(|sink| (ZSTD.analyse)(&input[..len], &text, &Heap, sink)).ok();
    if let Some(corrections) = &corrections {
        assert!(rebuild(&text, corrections).unwrap() == input[..len]);
    }
    Ok((text, corrections))
}

/// What the linked library makes of `text` as a stream, flushed after each `part` bytes.
pub(super) fn streamed(text: &[u8], level: i32, window_log: u32, part: usize) -> Vec<u8> {
    let mut encoder = zstd::Encoder::new(Vec::new(), level).unwrap();
    encoder.window_log(window_log).unwrap();
    for (index, part) in text.chunks(part).enumerate() {
        if index > 0 {
            encoder.flush().unwrap();
        }
        encoder.write_all(part).unwrap();
    }
    encoder.finish().unwrap()
}

/// A choice, and then one of three things: a stream, which must be rebuilt exactly; a length, that
/// many bytes of corrections and a text, which may be anything; or a text for the library to
/// compress, which must then be decoded and rebuilt.
pub fn zstd(input: &[u8]) {
    match *input {
        [0, ref stream @ ..] => drop(round_trip(stream)),
        [1, len, ref rest @ ..] => {
            let (corrections, text) = rest.split_at(rest.len().min(len.into()));
            // A longer text reaches the ends of windows and jobs.
            drop((rebuild(text, corrections), rebuild(&text.repeat(5), corrections)));
        }
        [choice, ref text @ ..] => {
            let level = [-2, 1, 2, 3, 4, 5, 7, 16][usize::from(choice % 8)];
            let stream = match choice / 8 {
                part @ 24.. if level < 5 => streamed(text, level, 10, 1 << (part - 18)),
                _ => zstd::bulk::compress(text, level).unwrap(),
            };
            assert!(round_trip(&stream).unwrap().0 == text);
        }
        [] => {}
    }
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let line = |number: usize| format!("{} is row {number} of {}\n", number * number, number % 7);
    let text = (0..120).map(line).collect::<String>().into_bytes();
    let whole = [-2, 1, 3, 4, 7, 19].map(|level| zstd::bulk::compress(&text, level).unwrap());
    let parts =
        [(1, 9000), (3, 700), (6, 9000)].map(|(level, part)| streamed(&text, level, 10, part));
    let mut seeds = vec![[&[3], &text[..]].concat(), [&[0xf9], &text[..]].concat()];
    for stream in whole.into_iter().chain(parts) {
        let corrections = round_trip(&stream).unwrap().1.unwrap();
        seeds.push([&[1, corrections.len() as u8], &corrections[..], &text].concat());
        seeds.push([&[0], &stream[..], b"\x50\x2a\x4d\x18\x01\0\0\0x"].concat());
    }
    seeds
}
