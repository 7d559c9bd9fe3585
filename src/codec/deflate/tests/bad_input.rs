//! Damaged and unusual streams: we refuse exactly what zlib refuses.

use std::io::{self, BufReader, Read, Write};

use super::samples::*;
use crate::codec::Error;
use crate::codec::bits::BitWriter;
use crate::codec::cpu::portable;
use crate::codec::deflate::format::{DISTANCE_RANGES, FIXED_LENGTHS, LENGTH_RANGES, PRECODE_ORDER};
use crate::codec::deflate::{Decompressor, Level, ZlibReader, ZlibWriter};
use crate::codec::huffman::{canonical_codes, code_lengths};

const LIMIT: usize = 60_000;

/// Inflates a bare stream, and checks that both of our paths and zlib-rs agree on the result.
fn inflate_like_zlib(stream: &[u8]) -> Result<Vec<u8>, Error> {
    let inflate = || {
        let mut out = Vec::new();
        Decompressor::new().inflate(stream, &mut out, LIMIT).map(|_| out)
    };
    let ours = inflate();
    assert!(ours == portable(inflate));
    assert!(
        ours.clone().ok() == zlib_rs_unpack(stream, LIMIT, false),
        "{:?} for {stream:02x?}",
        ours.err()
    );
    ours
}

fn read_all(packed: &[u8]) -> Result<Vec<u8>, Error> {
    let mut out = Vec::new();
    let read = ZlibReader::new(BufReader::with_capacity(50, packed)).read_to_end(&mut out);
    read.map(|_| out).map_err(|error| error.downcast().expect("it wraps a codec error"))
}

/// A block assembled bit by bit, with enough after it for the fast loop to run.
fn assemble(write: impl FnOnce(&mut BitWriter)) -> Vec<u8> {
    let mut stream = Vec::new();
    let mut out = BitWriter::new(&mut stream);
    write(&mut out);
    out.write_bytes(&[0; 32]);
    stream
}

/// Starts a last, dynamic block. Code lengths 0 to 15 are each sent in four bits.
fn dynamic_header(out: &mut BitWriter, litlen: &[u8], distance: &[u8]) {
    out.write(0b101, 3);
    out.write((litlen.len() - 257) as u32 | (distance.len() as u32 - 1) << 5 | 15 << 10, 14);
    PRECODE_ORDER.iter().for_each(|&symbol| out.write(if symbol < 16 { 4 } else { 0 }, 3));
    litlen
        .iter()
        .chain(distance)
        .for_each(|length| out.write(u32::from(length.reverse_bits() >> 4), 4));
}

fn write_symbol<const N: usize>(out: &mut BitWriter, lengths: &[u8; N], symbol: usize) {
    out.write(canonical_codes(lengths)[symbol].into(), lengths[symbol].into());
}

#[test]
fn only_the_incomplete_codes_that_zlib_takes_are_taken() {
    // The codes are 0 for "a", 10 for the end and 11 for a match of three.
    let mut litlen = [0; 258];
    (litlen[97], litlen[256], litlen[257]) = (1, 2, 2);
    let block = |litlen: &[u8], distance: &[u8], body: u32, bits: u32| {
        inflate_like_zlib(&assemble(|out| {
            dynamic_header(out, litlen, distance);
            out.write(body, bits);
        }))
    };
    assert_eq!(block(&litlen, &[0], 0b010, 3).unwrap(), b"a");
    assert_eq!(block(&litlen, &[1], 0b01_0110, 6).unwrap(), b"aaaa");
    assert!(block(&litlen, &[1], 0b01_1110, 6).is_err(), "the unused half of a lone code");
    assert!(block(&litlen, &[0], 0b01_0110, 6).is_err(), "a match without distance codes");
    assert!(block(&litlen, &[2], 0b010, 3).is_err(), "a lone code of two bits");
    assert!(block(&litlen, &[1, 1, 1], 0b010, 3).is_err(), "too many codes");
    assert!(block(&litlen, &[0; 31], 0b010, 3).is_err(), "too many distance symbols");
    assert!(block(&litlen[..257], &[0], 0b010, 3).is_err(), "an incomplete code");
    (litlen[256], litlen[257]) = (0, 1);
    assert!(block(&litlen, &[1], 0, 1).is_err(), "no code for the end");
    (litlen[97], litlen[256], litlen[257]) = (0, 1, 0);
    assert_eq!(block(&litlen, &[0], 0, 1).unwrap(), b"");
}

#[test]
fn reserved_symbols_and_early_distances_are_refused() {
    for (length, distance, valid) in
        [(257, 0, true), (257, 1, false), (286, 0, false), (257, 30, false)]
    {
        let stream = assemble(|out| {
            out.write(0b011, 3);
            write_symbol(out, &FIXED_LENGTHS.litlen, 97);
            write_symbol(out, &FIXED_LENGTHS.litlen, length);
            write_symbol(out, &FIXED_LENGTHS.distance, distance);
        });
        assert_eq!(inflate_like_zlib(&stream).is_ok(), valid);
    }
}

#[test]
fn the_longest_codes_and_fields_decode() {
    let mut random = Random(7);
    for _ in 0..40 {
        let litlen: [u8; 286] = code_lengths(&[(); _].map(|()| 1 << random.below(20)), 15);
        let distance: [u8; 30] = code_lengths(&[(); _].map(|()| 1 << random.below(24)), 15);
        let history = random.noise(32_768);
        let stream = assemble(|out| {
            out.write_bytes(&[0, 0x00, 0x80, 0xff, 0x7f]);
            out.write_bytes(&history);
            dynamic_header(out, &litlen, &distance);
            for _ in 0..100 {
                (0..random.below(5)).for_each(|_| write_symbol(out, &litlen, random.below(256)));
                let (near, far) = (random.below(29), random.below(30));
                write_symbol(out, &litlen, 257 + near);
                let bits = LENGTH_RANGES[near].extra_bits;
                out.write(random.below(1 << bits) as u32, bits.into());
                write_symbol(out, &distance, far);
                let bits = DISTANCE_RANGES[far].extra_bits;
                out.write(random.below(1 << bits) as u32, bits.into());
            }
            write_symbol(out, &litlen, 256);
        });
        assert!(inflate_like_zlib(&stream).is_ok());
    }
}

#[test]
fn damaged_streams_fare_as_they_do_in_zlib() {
    let mut random = Random(8);
    let mut refused = 0;
    for round in 0..300 {
        let length = random.below(3000);
        let packed =
            libdeflate_zlib(&random.mixture(length), Level::new(round as u8 % 10).unwrap());
        for _ in 0..30 {
            let mut damaged = packed.clone();
            let reach = if random.below(2) == 0 { packed.len().min(60) } else { packed.len() };
            damaged[random.below(reach)] ^= 1 << random.below(8);
            refused += usize::from(inflate_like_zlib(&damaged[2..]).is_err());
            let mut out = Vec::new();
            let ours = Decompressor::new().zlib(&damaged, &mut out, usize::MAX).map(|_| out);
            assert!(ours == read_all(&damaged));
            assert!(ours.ok() == zlib_rs_unpack(&damaged, LIMIT, true));
        }
    }
    assert!(refused > 1000);
}

#[test]
fn a_stream_cut_anywhere_is_truncated() {
    let data = Random(9).mixture(2000);
    for (level, length) in [(0, 100), (6, 20), (6, 2000)] {
        let packed = our_zlib(&data[..length], Level::new(level).unwrap());
        for cut in 0..packed.len() {
            let mut out = vec![7];
            assert_eq!(
                Decompressor::new().zlib(&packed[..cut], &mut out, length),
                Err(Error::Truncated)
            );
            assert_eq!(out, [7]);
            assert_eq!(read_all(&packed[..cut]), Err(Error::Truncated));
        }
    }
}

#[test]
fn the_limit_bounds_the_output_and_does_not_size_it() {
    let packed = our_zlib(&vec![0; 1_000_000], Level::DEFAULT);
    for limit in [0, 100, 70_000, 999_999] {
        let mut out = Vec::new();
        assert_eq!(
            Decompressor::new().zlib(&packed, &mut out, limit),
            Err(Error::TooLarge { limit: limit as u64 })
        );
        assert!(out.is_empty() && out.capacity() < limit + 100);
    }
    let mut out = Vec::new();
    let followed = [our_zlib(b"short", Level::DEFAULT), vec![0; 1_000_000]].concat();
    Decompressor::new().zlib(&followed, &mut out, usize::MAX).unwrap();
    assert!(out == b"short" && out.capacity() <= 4096);
}

#[test]
fn a_writer_whose_sink_failed_does_not_finish() {
    struct FailsOnce(bool);
    impl Write for FailsOnce {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            if std::mem::take(&mut self.0) {
                Err(io::ErrorKind::StorageFull.into())
            } else {
                Ok(bytes.len())
            }
        }
        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }
    let mut writer = ZlibWriter::new(FailsOnce(true), Level::new(0).unwrap());
    let error = io::copy(&mut io::repeat(1).take(40 << 20), &mut writer).unwrap_err();
    assert_eq!(error.kind(), io::ErrorKind::StorageFull);
    assert!(writer.finish().is_err());
}
