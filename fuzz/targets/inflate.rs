//! Inflate against libdeflate, and the streaming reader against the decoder of whole buffers.
#![no_main]

use std::io::{BufReader, Read};

use deltastore::codec::deflate::{Compressor, Decompressor, Level, ZlibReader};

const LIMIT: usize = 1 << 16;

fn seeds() -> Vec<Vec<u8>> {
    let text = include_bytes!("inflate.rs");
    let stream = |(level, len): (u8, usize)| {
        let mut stream = Vec::new();
        Compressor::new(Level::new(level.into()).unwrap()).zlib(&text[..len], &mut stream);
        stream[2..stream.len() - 4].to_vec()
    };
    [(0, 40), (1, 60), (1, 900), (6, 400), (12, text.len())].map(stream).into()
}

libfuzzer_sys::fuzz_target!(init: deltastore_fuzz::plant("inflate", seeds()), |input: &[u8]| {
    let (mut ours, mut theirs) = (Vec::new(), vec![0; LIMIT]);
    let outcome = Decompressor::new().inflate(input, &mut ours, LIMIT);
    // libdeflate also takes some streams that RFC 1951 forbids, so only one direction holds.
    if outcome.is_ok() {
        let len = libdeflater::Decompressor::new().deflate_decompress(input, &mut theirs);
        assert_eq!(ours, theirs[..len.expect("libdeflate takes what we take")]);
    }

    let (body, trailer) = outcome.as_ref().map_or((input, 0), |&used| (&input[..used], 4));
    let zlib = [&[0x78, 0x01], body, &libdeflater::adler32(&ours).to_be_bytes()[..trailer]].concat();
    let (source, mut streamed) = (BufReader::with_capacity(1 + input.len() % 67, &zlib[..]), vec![]);
    let read = ZlibReader::new(source).take(LIMIT as u64 + 1).read_to_end(&mut streamed);
    assert_eq!(read.is_ok_and(|len| len <= LIMIT), outcome.is_ok());
    assert!(outcome.is_err() || streamed == ours);
});
