//! Valid streams: every coder reads every other's, however they are chunked.

use std::io::{BufReader, Read, Write};

use super::samples::*;
use crate::codec::cpu::portable;
use crate::codec::deflate::{Compressor, Decompressor, Level, ZlibReader, ZlibWriter};

fn assert_we_decode(packed: &[u8], data: &[u8]) {
    for trailing in [0, 40] {
        let input = [packed, &vec![0xa5; trailing]].concat();
        let mut out = b"kept".to_vec();
        assert_eq!(Decompressor::new().zlib(&input, &mut out, data.len()), Ok(packed.len()));
        assert!(out[..4] == *b"kept" && out[4..] == *data);
    }
}

fn assert_all_decode(packed: &[u8], data: &[u8]) {
    assert!(libdeflate_unpack(packed, data.len()).as_deref() == Some(data));
    assert!(zlib_rs_unpack(packed, data.len(), true).as_deref() == Some(data));
    assert_we_decode(packed, data);
}

#[test]
fn each_coder_decodes_the_others_at_every_level() {
    let mut random = Random(1);
    let mut inputs =
        vec![vec![], vec![0xff; 3], vec![0xff; 32 * 1024], vec![0; 70_000], random.noise(66_000)];
    inputs.extend([1, 2, 9, 300, 5000, 40_000, 150_000].map(|length| random.mixture(length)));
    for data in &inputs {
        for level in levels() {
            assert_all_decode(&our_zlib(data, level), data);
            assert_we_decode(&libdeflate_zlib(data, level), data);
            assert_we_decode(&zlib_rs_zlib(data, level), data);
        }
    }
}

#[test]
fn output_depends_neither_on_earlier_calls_nor_on_the_cpu() {
    let mut random = Random(2);
    for level in levels() {
        let mut reused = Compressor::new(level);
        for round in 0..200 {
            let length = random.below(if round % 50 == 0 { 100_000 } else { 700 });
            let data = random.mixture(length);
            let mut packed = Vec::new();
            reused.zlib(&data, &mut packed);
            assert_all_decode(&packed, &data);
            portable(|| {
                assert!(packed == our_zlib(&data, level), "{level:?}, round {round}");
                assert_we_decode(&packed, &data);
            });
        }
    }
}

#[test]
fn noise_grows_by_less_than_a_thousandth() {
    let data = Random(3).noise(300_000);
    for level in levels() {
        assert!(our_zlib(&data, level).len() < data.len() + 300, "{level:?}");
    }
}

#[test]
fn the_optimal_levels_beat_libdeflate_on_small_texts() {
    let mut random = Random(10);
    let text = include_bytes!("../decode/table.rs");
    let samples: Vec<_> = (0..200)
        .map(|_| &text[random.below(text.len() - 500)..][..30 + random.below(470)])
        .collect();
    for level in levels().skip(10) {
        let total = |coder: fn(&[u8], Level) -> Vec<u8>| {
            samples.iter().map(|sample| coder(sample, level).len()).sum::<usize>()
        };
        assert!(total(our_zlib) < total(libdeflate_zlib), "{level:?}");
    }
}

#[test]
fn hex_digits_take_little_over_four_bits_each() {
    let data: Vec<_> = Random(11)
        .noise(80_000)
        .iter()
        .map(|byte| b"0123456789abcdef"[usize::from(byte & 15)])
        .collect();
    for level in levels().skip(10) {
        assert!(our_zlib(&data, level).len() < 41_500, "{level:?}");
    }
}

#[test]
fn the_best_level_keeps_up_with_libdeflate_on_few_letters_and_counters() {
    let mut random = Random(12);
    let mut letters = |count| (0..60_000).map(|_| b'a' + random.below(count) as u8).collect();
    let counter = |step: u32| (0..15_000_u32).flat_map(|n| (n * step).to_le_bytes()).collect();
    let inputs: [Vec<u8>; 6] =
        [letters(2), letters(3), letters(4), letters(8), counter(1), counter(7)];
    for (number, data) in inputs.iter().enumerate() {
        for level in [1, 6, 9, 10].into_iter().flat_map(Level::new).chain([Level::UTMOST]) {
            let packed = our_zlib(data, level);
            assert_all_decode(&packed, data);
            portable(|| assert!(packed == our_zlib(data, level)));
        }
        let (ours, theirs) = (our_zlib(data, Level::BEST), libdeflate_zlib(data, Level::BEST));
        assert_all_decode(&ours, data);
        assert!(ours.len() * 100 <= theirs.len() * 102, "{number}: {} bytes", ours.len());
    }
}

#[test]
fn a_prefix_of_any_length_can_be_decoded() {
    let data = Random(4).mixture(1500);
    for level in [0, 1, 12] {
        let packed = our_zlib(&data, Level::new(level).unwrap());
        for length in 0..1600 {
            let mut out = vec![0; length];
            let written = Decompressor::new().zlib_prefix(&packed, &mut out).unwrap();
            assert_eq!(out[..written], data[..length.min(data.len())]);
        }
    }
}

#[test]
fn the_reader_takes_exactly_its_stream_in_any_chunks() {
    let mut random = Random(5);
    for length in [0, 1, 200, 4096, 20_000, 700_000] {
        let data = random.mixture(length);
        for level in [0, 1, 6] {
            let input = [&libdeflate_zlib(&data, Level::new(level).unwrap()), &b"what follows"[..]]
                .concat();
            for capacity in [1, 2, 7, 100, 1500, 1 << 20] {
                let mut reader = ZlibReader::new(BufReader::with_capacity(capacity, &input[..]));
                let (mut out, mut rest) = (Vec::new(), Vec::new());
                reader.read_to_end(&mut out).unwrap();
                reader.into_inner().read_to_end(&mut rest).unwrap();
                assert!(out == data);
                assert_eq!(rest, b"what follows");
            }
        }
    }
}

#[test]
fn the_writer_gives_one_stream_for_any_chunks_and_threads() {
    let mut random = Random(6);
    for (length, level) in
        [(0, 1), (100, 12), (1 << 20, 1), (2_500_000, 1), (600_000, 0), (600_000, 6), (300_000, 10)]
    {
        let data = random.mixture(length);
        let streams = [(1, usize::MAX), (3, 4099), (2, 17)].map(|(threads, chunk)| {
            rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| {
                let mut writer = ZlibWriter::new(Vec::new(), Level::new(level).unwrap());
                data.chunks(chunk).for_each(|chunk| writer.write_all(chunk).unwrap());
                writer.finish().unwrap()
            })
        });
        assert!(streams[0] == streams[1] && streams[0] == streams[2]);
        assert_all_decode(&streams[0], &data);
    }
}
