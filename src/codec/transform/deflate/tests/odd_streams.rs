//! Streams that no sane encoder writes, assembled bit by bit, and arguments that are wrong.

use super::round_trip;
use crate::codec::Error;
use crate::codec::bits::BitWriter;
use crate::codec::deflate::format::{DISTANCE_RANGES, LENGTH_RANGES, PRECODE_ORDER};
use crate::codec::deflate::tests::samples::Random;
use crate::codec::transform::deflate::estimate::Estimate;
use crate::codec::transform::deflate::header::{each_codeword, fixed_lengths};
use crate::codec::transform::deflate::model::{Model, PRESETS};
use crate::codec::transform::deflate::open::{correct, outlines};
use crate::codec::transform::deflate::read::Stream;
use crate::codec::transform::deflate::{open, rebuild};

/// A symbol, and the value and width of the field after it. Distances count from 288.
type Item = (usize, usize, u8);

/// Code lengths for all `used` symbols and some others. Often the code is incomplete.
fn any_code(random: &mut Random, mut used: Vec<bool>, limit: u8) -> Vec<u8> {
    for _ in 0..random.below(3) * random.below(8) {
        let symbol = random.below(used.len());
        used[symbol] = true;
    }
    let even = used.iter().filter(|&&used| used).count().next_power_of_two().ilog2().max(1) as u8;
    let spread = 1 + random.below(usize::from(limit - even) + 1);
    used.iter().map(|&used| if used { even + random.below(spread) as u8 } else { 0 }).collect()
}

fn write_items(writer: &mut BitWriter, alphabets: &[&[u8]], items: &[Item]) {
    let mut codes = Vec::new();
    for lengths in alphabets {
        let first = codes.len();
        codes.resize(first + lengths.len(), (0, 0));
        each_codeword(lengths, |symbol, length, word| codes[first + symbol] = (word, length))
            .unwrap();
    }
    for &(symbol, extra, width) in items {
        writer.write(codes[symbol].0.into(), codes[symbol].1 as u32);
        writer.write(extra as u32, width.into());
    }
}

fn used(items: &[Item], symbols: std::ops::Range<usize>) -> Vec<bool> {
    let mut used = vec![false; 320];
    items.iter().for_each(|item| used[item.0] = true);
    used[symbols].to_vec()
}

/// Sends `lengths` in runs of any size, and perhaps with needless zeros at their ends.
fn write_any_header(random: &mut Random, writer: &mut BitWriter, lengths: &[u8]) {
    let mut size = |lengths: &[u8], least: usize| {
        let needed = lengths.iter().rposition(|&n| n > 0).map_or(0, |last| last + 1).max(least);
        needed + random.below(2) * random.below(lengths.len() - needed + 1)
    };
    let (litlens, distances) = (size(&lengths[..288], 257), size(&lengths[288..], 1));
    let sent = [&lengths[..litlens], &lengths[288..288 + distances]].concat();
    let (mut items, mut at) = (Vec::new(), 0);
    while at < sent.len() {
        let (symbol, least, width) = [(16, 3, 2), (17, 3, 3), (18, 11, 7)][random.below(3)];
        let value =
            if symbol == 16 { at.checked_sub(1).map(|before| sent[before]) } else { Some(0) };
        let same = sent[at..].iter().take_while(|&&length| Some(length) == value).count();
        if same < least {
            items.push((sent[at].into(), 0, 0));
            at += 1;
        } else {
            let extra = random.below((same - least + 1).min(1 << width));
            items.push((symbol, extra, width));
            at += least + extra;
        }
    }
    let precode = any_code(random, used(&items, 0..19), 7);
    let ordered = PRECODE_ORDER.map(|symbol| precode[usize::from(symbol)]);
    let needed = ordered.iter().rposition(|&length| length > 0).unwrap().max(3) + 1;
    let precodes = needed + random.below(20 - needed);
    writer.write((litlens - 257 + ((distances - 1) << 5) + ((precodes - 4) << 10)) as u32, 14);
    ordered[..precodes].iter().for_each(|&length| writer.write(length.into(), 3));
    write_items(writer, &[&precode], &items);
}

/// Up to `tokens` tokens chosen with no regard for size, whose text is added to `plain`.
fn any_tokens(random: &mut Random, plain: &mut Vec<u8>, tokens: usize) -> Vec<Item> {
    let mut items = Vec::new();
    let (letters, lengths) = (1 << random.below(9), [2, 8, 29][random.below(3)]);
    for _ in 0..tokens {
        let (index, far) = (random.below(lengths), random.below(30));
        let (length, distance) = (LENGTH_RANGES[index], DISTANCE_RANGES[far]);
        // The greatest extra values are the edges: 258 spelt long, and a whole window back.
        let mut extra = |width: u8| random.below(2 << width).min((1 << width) - 1);
        let (longer, farther) = (extra(length.extra_bits), extra(distance.extra_bits));
        let back = usize::from(distance.base) + farther;
        if back > plain.len() || random.below(3) == 0 {
            plain.push(random.below(letters) as u8);
            items.push((plain[plain.len() - 1].into(), 0, 0));
        } else {
            (0..usize::from(length.base) + longer)
                .for_each(|_| plain.push(plain[plain.len() - back]));
            items.push((257 + index, longer, length.extra_bits));
            items.push((288 + far, farther, distance.extra_bits));
        }
    }
    items.push((256, 0, 0));
    items
}

/// A valid stream in which every choice is made at random, and its text.
pub(super) fn any_stream(random: &mut Random, blocks: usize, tokens: usize) -> (Vec<u8>, Vec<u8>) {
    let (mut stream, mut plain) = (Vec::new(), Vec::new());
    let mut writer = BitWriter::new(&mut stream);
    let pad = |random: &mut Random, writer: &mut BitWriter| {
        let width = (8 - writer.partial_bits()) % 8;
        writer.write(random.below(1 << width) as u32, width);
    };
    for left in (0..blocks).rev() {
        let (kind, size) = (random.below(3), random.below(3).min(1) * random.below(tokens + 1));
        writer.write(u32::from(left == 0) | (kind as u32) << 1, 3);
        if kind == 0 {
            pad(random, &mut writer);
            writer.write(size as u32 | !(size as u32) << 16, 32);
            plain.extend(random.noise(size));
            writer.write_bytes(&plain[plain.len() - size..]);
            continue;
        }
        let (items, mut lengths) = (any_tokens(random, &mut plain, size), fixed_lengths().to_vec());
        if kind == 2 {
            lengths =
                [0..288, 288..320].map(|part| any_code(random, used(&items, part), 15)).concat();
            write_any_header(random, &mut writer, &lengths);
        }
        write_items(&mut writer, &[&lengths[..288], &lengths[288..]], &items);
    }
    pad(random, &mut writer);
    (stream, plain)
}

/// The corrections of `input` under a model that `open` might never choose.
pub(super) fn corrections_under(model: Model, input: &[u8]) -> Vec<u8> {
    let stream = Stream::read(input, usize::MAX).unwrap();
    correct(input, &stream, &outlines(&stream), Estimate { model, is_exact: false }).unwrap()
}

#[test]
fn any_valid_stream_comes_back() {
    let mut random = Random(1);
    for case in 0..300 {
        let (blocks, tokens) = match case % 50 {
            0 => (8, 3000),
            1 => (200, 1),
            _ => (1 + random.below(6), 1 << random.below(8)),
        };
        let (stream, plain) = any_stream(&mut random, blocks, tokens);
        assert!(round_trip(&stream).plain == plain, "case {case}");
    }
}

#[test]
fn any_model_rebuilds_any_stream_whatever_the_thread_did_before() {
    let mut random = Random(2);
    for preset in PRESETS {
        let mut pick = |values: &[usize]| values[random.below(values.len())];
        let changed = Model {
            hash_bits: pick(&[8, 12, 17]),
            window_bits: pick(&[9, 15]),
            min_length: pick(&[3, 3, 4, 10]),
            tries: pick(&[1, 2, 50]),
            nice: pick(&[4, 259]),
            lazy: pick(&[4, 259]),
            insert: pick(&[0, 5, 259]),
            ..preset
        };
        for model in [preset, changed] {
            let (stream, plain) = any_stream(&mut random, 5, 300);
            let corrections = corrections_under(model, &stream);
            let mut rebuilt = Vec::new();
            // A new thread has new tables.
            std::thread::scope(|scope| {
                scope.spawn(|| rebuild(&plain, &corrections, &mut rebuilt)).join()
            })
            .unwrap()
            .unwrap();
            assert!(rebuilt == stream, "{model:?}");
        }
    }
}

#[test]
fn damaged_streams_are_refused_or_come_back() {
    let mut random = Random(3);
    let (mut opened, mut refused) = (0, 0);
    for _ in 0..400 {
        let (mut stream, _) = any_stream(&mut random, 3, 30);
        assert!(open(&stream[..random.below(stream.len())], 1 << 20).is_err());
        let at = random.below(stream.len());
        stream[at] ^= 1 << random.below(8);
        match open(&stream, 1 << 20) {
            Ok(whole) => opened += usize::from(round_trip(&stream[..whole.used]) == whole),
            Err(_) => refused += 1,
        }
    }
    assert!(opened > 50 && refused > 50 && opened + refused == 400, "{opened} and {refused}");
}

#[test]
fn wrong_corrections_are_refused_or_give_a_stream_of_the_same_text() {
    let mut random = Random(4);
    let (mut rebuilt, mut refused) = (0, 0);
    for _ in 0..60 {
        let (stream, plain) = any_stream(&mut random, 2, 40);
        let right = round_trip(&stream).corrections;
        for case in 0..40 {
            let mut wrong = if case % 2 == 0 { right.clone() } else { random.noise(1 + case % 4) };
            let at = random.below(wrong.len());
            wrong[at] ^= 1 << random.below(8);
            let mut out = vec![7];
            if rebuild(&plain, &wrong, &mut out).is_ok() {
                assert!(open(&out[1..], usize::MAX).unwrap().plain == plain);
                rebuilt += 1;
            } else {
                assert_eq!(out, [7]);
                refused += 1;
            }
        }
    }
    assert!(rebuilt > 20 && refused > 20, "{rebuilt} and {refused}");
}

#[test]
fn every_block_beyond_the_free_ones_costs_a_byte_of_corrections() {
    let flushes = [[0, 0, 0, 0xff, 0xff].repeat(1000), vec![3, 0]].concat();
    assert!(round_trip(&flushes).corrections.len() > 980);
}

#[test]
fn the_limit_holds_to_the_byte() {
    let mut random = Random(5);
    for _ in 0..50 {
        let (stream, plain) = any_stream(&mut random, 4, 100);
        assert!(open(&stream, plain.len()).is_ok());
        for limit in [plain.len() / 2, plain.len().saturating_sub(1)] {
            let error = (limit < plain.len()).then_some(Error::TooLarge { limit: limit as u64 });
            assert_eq!(open(&stream, limit).err(), error);
        }
    }
    let flushes = [[0, 0, 0, 0xff, 0xff].repeat(70_000), vec![3, 0]].concat();
    assert_eq!(open(&flushes, 100), Err(Error::TooLarge { limit: 100 }));
}
