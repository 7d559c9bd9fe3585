//! Holds that bzip2 files come back, whoever chose their blocks and tables.

use bstr::ByteSlice;

use super::super::space::Heap;
use super::super::tests::samples::{prose, tar};
use super::super::tests::{join, open};
use super::super::{ViewKind, features as features_of, view_parts, write_view};
use super::*;
use crate::codec::bzip2::tests::compress;
use crate::codec::deflate::tests::samples::Random;
use crate::codec::features::{CONTAINERS, OF_OLD_BUCKETS};

fn corrections(file: &[u8], text: &[u8]) -> Vec<u8> {
    let corrections = STREAMS.corrections((file, text), &Heap).unwrap().unwrap();
    assert!(STREAMS.rebuilt(text, &corrections, &Heap, file.len()).unwrap() == file);
    corrections
}

/// A stream of one block, after `change` has had its way with that.
fn unusual(text: &[u8], longest_run: usize, change: impl FnOnce(&mut Block)) -> Vec<u8> {
    let sorted = Sorted::of(&runs::shorten(text, longest_run, MAX_BLOCK).0);
    let (mut block, mut bits) = (Block::new(text, &sorted), Bits::default());
    block.tables = chosen_tables(&block, 0);
    change(&mut block);
    let mut writer = Writer::start(&mut bits, 5);
    block.write(&mut bits);
    writer.count(block.crc);
    writer.end(&mut bits);
    bits.put((1 << bits.missing()) - 1, bits.missing());
    bits.take_bytes()
}

#[test]
fn the_corrections_of_bzip2_itself_do_not_depend_on_the_text() {
    for text in [prose(1, 3), prose(2, 900)] {
        assert_eq!(corrections(&compress(&text, 9), &text), [9, BLOCK, 0, 0]);
    }
}

#[test]
fn the_habits_of_other_programs_are_corrected() {
    let text = [prose(1, 300), vec![b' '; 1000]].concat();
    corrections(&unusual(&text, runs::LONGEST, |_| ()), &text);
    let file = unusual(&text, runs::USUAL_LONGEST, |block| {
        block.tables.tables[0].start += 3;
        block.tables.selectors[1..9].fill(1);
        block.tables.selectors.push(0);
    });
    assert!(corrections(&file, &text).len() < file.len() / 8);
    let repeated = b"abc".repeat(50);
    corrections(&unusual(&repeated, runs::LONGEST, |block| block.origin += 7), &repeated);
}

#[test]
fn several_streams_open_as_one_text_with_the_tar_in_it() {
    let text = prose(1, 200);
    let archive = tar(&[("a", &text)]);
    let streams = archive.chunks(3000).chain([&b""[..]]).map(|piece| compress(piece, 1));
    let file = Vec::from_iter(streams.flatten().chain(*b"trailing"));
    let form = open(&file).unwrap();
    assert!(form.contains_str(&text) && join(&form).unwrap() == file);
    assert_eq!(features_of(&form), Ok(CONTAINERS | features::BZIP2));

    let (parts, mut view) = (view_parts(&file, u32::MAX, &Heap).unwrap(), Vec::new());
    assert_eq!(Vec::from_iter(parts.iter().map(|it| it.kind)), [ViewKind::Stream(STREAMS.tag)]);
    write_view(&file, &parts, &Heap, &mut view).unwrap();
    assert!(view == [archive, file.clone()].concat());
    assert!(view_parts(&file, OF_OLD_BUCKETS, &Heap).unwrap().is_empty());
}

#[test]
fn damaged_corrections_cause_no_panic() {
    let (text, mut random) = (prose(1, 60), Random(1));
    let file = unusual(&text, runs::USUAL_LONGEST, |block| block.tables.selectors.fill(1));
    let sound = corrections(&file, &text);
    let rebuilt = (0..300).map(|_| STREAMS.rebuilt(&text, &random.mutated(&sound), &Heap, 1 << 20));
    assert!(rebuilt.filter(Result::is_err).count() > 200);
}
