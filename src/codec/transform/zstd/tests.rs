//! Holds that any stream comes back exactly, and that the library's own cost a few bytes.

use super::frame::MAGIC;
use super::fuzzing::{self, rebuild, round_trip, streamed};
use crate::codec::cpu::portable;
use crate::codec::deflate::tests::samples::Random;
use crate::codec::transform::tests::samples::prose;

/// The corrections of a stream that holds `text`.
fn corrections(stream: &[u8], text: &[u8]) -> Vec<u8> {
    let (decoded, corrections) = round_trip(stream).unwrap();
    assert!(decoded == text);
    corrections.expect("the stream is opened")
}

fn compress(text: &[u8], level: i32) -> Vec<u8> {
    zstd::bulk::compress(text, level).unwrap()
}

/// Prose, with noise and a run in it so that there are blocks of each kind.
fn varied(len: usize) -> Vec<u8> {
    let parts =
        [prose(1, len / 150), Random(2).noise(len / 3), vec![7; len / 3], prose(3, len / 500)];
    parts.concat()
}

#[test]
fn the_common_levels_cost_a_few_bytes_at_every_size() {
    for len in [0, 300, 9000, 70_000, 200_000, 800_000] {
        let text = varied(len);
        for level in [-3, 1, 2, 3, 4, 5, 6, 8] {
            let cost = corrections(&compress(&text, level), &text).len();
            assert!(cost <= 12 + len / 80_000, "{cost} bytes for {len} at level {level}");
        }
    }
}

#[test]
fn a_stream_that_wraps_its_buffer_or_is_flushed_costs_a_few_bytes() {
    let text = prose(4, 12_000);
    for (level, window_log) in [(1, 10), (1, 18), (3, 12), (3, 18), (5, 13), (6, 15)] {
        for part in [text.len(), 50_000] {
            let cost = corrections(&streamed(&text, level, window_log, part), &text).len();
            // Blocks are as small as the window, and many of them cost a little each.
            assert!(cost <= 40 + (text.len() >> window_log) / 8, "{cost} at {level}, {window_log}");
        }
    }
}

#[test]
fn positions_that_are_counted_anew_predict_as_before() {
    // Level 1 has tables of 2^14 entries, so its positions start again after 2^18 bytes.
    let text = prose(5, 30_000);
    assert!(text.len() > 4 << 18);
    assert!(corrections(&streamed(&text, 1, 14, text.len()), &text).len() < 20);
}

#[test]
fn a_level_without_a_model_costs_a_part_of_its_stream() {
    let text = prose(6, 1500);
    for level in [13, 19] {
        let stream = compress(&text, level);
        let cost = corrections(&stream, &text).len();
        assert!(100 < cost && cost < stream.len() / 3, "{cost} of {}", stream.len());
    }
}

#[test]
fn frames_of_both_kinds_are_one_stream_and_a_cut_one_is_left_out() {
    let (one, two, skippable) = (prose(7, 90), prose(8, 50), b"\x5a\x2a\x4d\x18\x02\0\0\0hi");
    let frames = [&skippable[..], &streamed(&one, 3, 21, 9999), &compress(b"", 3), skippable];
    let (stream, last) = (frames.concat(), compress(&two, 1));
    let both = [&stream[..], &last].concat();
    assert!(corrections(&both, &[&one[..], &two].concat()).len() < 64);
    corrections(&both[..both.len() - 1], &one);
    assert!(round_trip(skippable).is_err());
}

#[test]
fn spellings_that_no_encoder_uses_come_back() {
    let blocks: [(&[u8], &[u8]); 4] = [
        // Literals with a needlessly wide header.
        (b"\x3d\0\0\x3c\0\0abc\0", b"abc"),
        // No sequences, counted in two bytes.
        (b"\x35\0\0\x18abc\x80\0", b"abc"),
        // An empty run, an empty block and a run.
        (b"\x02\0\0z\0\0\0\x1b\0\0a", b"aaa"),
        // One sequence of three bytes, whose three tables are runs.
        (b"\x45\0\0\x08a\x01\x54\x01\0\0\x01", b"aaaa"),
    ];
    for (blocks, text) in blocks {
        // The header names dictionary 0, which is none.
        let stream = [&MAGIC[..], &[1, 0, 0], blocks].concat();
        assert_eq!(zstd::decode_all(&stream[..]).unwrap(), text);
        corrections(&stream, text);
    }
}

#[test]
fn a_wrong_checksum_a_wrong_size_and_a_dictionary_are_refused() {
    let frames: [&[u8]; 3] =
        [b"\x24\x01\x09\0\0a\0\0\0\0", b"\x20\x02\x09\0\0a", b"\x21\x07\x01\x09\0\0a"];
    assert!(round_trip(&[&MAGIC[..], b"\x20\x01\x09\0\0a"].concat()).is_ok());
    assert!(frames.iter().all(|frame| round_trip(&[&MAGIC[..], frame].concat()).is_err()));
}

#[test]
fn any_text_comes_back_from_any_level() {
    let mut random = Random(9);
    for choice in 2..=255 {
        let len = random.below(3000);
        fuzzing::zstd(&[&[choice], &random.mixture(len)[..]].concat());
    }
}

#[test]
fn damaged_streams_and_corrections_cause_no_panic() {
    let mut random = Random(10);
    for seed in fuzzing::seeds() {
        let (start, rest) = seed.split_at(if seed[0] == 1 { 16 } else { seed.len() });
        (0..30).for_each(|_| fuzzing::zstd(&[&random.mutated(start), rest].concat()));
    }
}

#[test]
fn corrections_that_are_cut_or_have_more_are_refused() {
    let text = prose(11, 200);
    let corrections = corrections(&compress(&text, 19), &text);
    assert!((0..corrections.len()).all(|len| rebuild(&text, &corrections[..len]).is_err()));
    assert!(rebuild(&text, &[&corrections[..], &[1]].concat()).is_err());
}

#[test]
fn the_portable_code_rebuilds_the_same() {
    let text = varied(30_000);
    for stream in [1, 3, 6].map(|level| compress(&text, level)) {
        let corrections = corrections(&stream, &text);
        assert!(portable(|| rebuild(&text, &corrections)).unwrap() == stream);
    }
}

#[test]
#[ignore = "needs zstd"]
fn what_the_command_writes_costs_a_few_bytes_with_threads_and_without() {
    // At level 1 a job has 2 MiB, and the buffer of a single thread 640 KiB.
    let (text, file) = (prose(12, 60_000), tempfile::NamedTempFile::new().unwrap());
    assert!(text.len() > 2 << 20);
    std::fs::write(&file, &text).unwrap();
    for options in ["-1 -T2", "-1 --single-thread", "-3 -B1M", "-1 --rsyncable --no-check"] {
        let mut command = std::process::Command::new("zstd");
        let output = command.args(options.split(' ')).stdin(file.reopen().unwrap()).output();
        let cost = corrections(&output.unwrap().stdout, &text).len();
        assert!(cost < 64, "{cost} bytes with {options}");
    }
}
