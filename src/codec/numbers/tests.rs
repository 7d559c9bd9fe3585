//! Holds that a numeric delta gives its target exactly, and is short where numbers only move.

use bstr::ByteSlice;

use super::windows::whole;
use super::{Encoder, MAX_SIZE, STREAMS, apply};
use crate::codec::Parsed;
use crate::codec::deflate::tests::samples::Random;

/// The delta between two versions, once it has been seen to give the second.
#[track_caller]
fn delta(base: &[u8], target: &[u8]) -> [Vec<u8>; STREAMS] {
    let (delta, mut out) = (Encoder::default().encode(base, target).unwrap(), Vec::new());
    apply(base, delta.each_ref().map(|it| &it[..]), target.len(), &mut out).unwrap();
    assert_eq!(out.as_bstr(), target.as_bstr());
    delta
}

const SPELLINGS: [&str; 24] = [
    "",
    "0",
    "-0",
    "+7",
    "007",
    "-007",
    "00.50",
    "1.",
    ".5",
    "1.50",
    "-0.0",
    "-0.001",
    "1.2.3",
    "1e-9",
    "1,000",
    "--5",
    "x86",
    "2026-03-01T09:05:00",
    "999999999999999999",
    "-999999999999999999",
    "0.000000000000000001",
    "1000000000000000000",
    "340282366920938463463374607431768211456.000000000000000000000001",
    "١٢٣",
];

#[test]
fn any_spelling_becomes_any_other() {
    let table = |cell: &str| format!("a,{cell},1\nb,{cell},2\nc,{cell}").into_bytes();
    for old in SPELLINGS {
        SPELLINGS.iter().for_each(|new| drop(delta(&table(old), &table(new))));
    }
}

fn jumble(random: &mut Random, cells: usize) -> Vec<u8> {
    let gaps = [",", "\n", "-", ".", "},", " ", "name", "</tr>", "\r\n"];
    let mut cell = || match random.below(3) {
        0 => format!("{}{}", SPELLINGS[random.below(24)], gaps[random.below(9)]),
        _ => format!("{}{}", random.below(1 << 40) >> random.below(40), gaps[random.below(9)]),
    };
    (0..cells).flat_map(|_| cell().into_bytes()).collect()
}

#[test]
fn any_text_becomes_any_other() {
    let mut random = Random(1);
    for cells in 1..300 {
        let base = jumble(&mut random, cells);
        let digit = |&byte: &u8| match byte.is_ascii_digit() && random.below(4) == 0 {
            true => b'0' + random.below(10) as u8,
            false => byte,
        };
        let moved: Vec<u8> = base.iter().map(digit).collect();
        let others = [random.mutated(&moved), jumble(&mut random, 40), random.noise(cells), vec![]];
        for other in others {
            delta(&base, &other);
            delta(&other, &base);
        }
    }
}

/// A ranking whose counts all grow a little each day, so that its rows change places.
fn ranking(row: fn(&str, usize) -> String, days: usize) -> Vec<u8> {
    let mut random = Random(2);
    let name = |random: &mut Random| {
        (0..8).map(|_| char::from(b'a' + random.below(26) as u8)).collect::<String>()
    };
    let mut rows: Vec<_> =
        (0..500).map(|_| (9_000_000 + random.below(20_000), name(&mut random))).collect();
    for _ in 0..days {
        rows.iter_mut().for_each(|(count, _)| *count += random.below(60));
    }
    rows.sort();
    rows.iter().flat_map(|(count, name)| row(name, *count).into_bytes()).collect()
}

#[test]
fn rows_that_move_and_numbers_that_grow_take_a_few_bytes_in_any_format() {
    let formats: [fn(&str, usize) -> String; 4] = [
        |name, count| format!("{name},{count}\r\n"),
        |name, count| format!(r#"{{"count":{count},"name":"{name}"}},"#),
        |name, count| format!("('{name}',{}.{:02}),", count / 100, count % 100),
        |name, count| format!("<tr><td>{name}</td><td>-{count:010}</td></tr>"),
    ];
    for row in formats {
        let lens = delta(&ranking(row, 1), &ranking(row, 2)).map(|stream| stream.len());
        assert!(lens.iter().sum::<usize>() < 4 * 500 && lens[3] < 200, "{}: {lens:?}", row("", 0));
    }
}

#[test]
fn a_damaged_delta_is_refused_or_gives_the_stated_size() {
    let row = |name: &str, count| format!("{name},{count}.5\n");
    let (base, target) = (ranking(row, 1), [&ranking(row, 2)[..2000], b"the end"].concat());
    let (sound, mut random, mut refused) = (delta(&base, &target), Random(3), 0);
    for _ in 0..2000 {
        let (mut streams, mut out, at) = (sound.clone(), Vec::new(), random.below(STREAMS));
        streams[at] =
            if sound[at].is_empty() { random.noise(3) } else { random.mutated(&sound[at]) };
        match apply(&base, streams.each_ref().map(|it| &it[..]), target.len(), &mut out) {
            Ok(()) => assert_eq!(out.len(), target.len()),
            Err(_) => refused += 1,
        }
    }
    assert!(refused > 500, "only {refused} were refused");
}

#[test]
fn versions_past_the_limit_get_no_delta() {
    assert!(Encoder::default().encode(b"1", &vec![b' '; MAX_SIZE + 1]).is_none());
    assert!(apply(b"1", [&[0], &[], &[], &[]], usize::MAX, &mut Vec::new()).is_err());
}

/// The bytes of a delta in windows, once it has been seen to give its target.
#[track_caller]
fn in_windows(base: &[u8], target: &[u8]) -> [Vec<u8>; STREAMS] {
    let delta = whole::in_windows(base, target);
    assert!(from_windows(base, &delta, target.len()).unwrap() == target);
    delta
}

fn from_windows(base: &[u8], delta: &[Vec<u8>; STREAMS], size: usize) -> Parsed<Vec<u8>> {
    whole::from_windows(base, delta.each_ref().map(|it| &it[..]), size)
}

/// A long table of the rows `ids` on a `day`, which have their id in them if they are `named`.
fn long_table(ids: impl Iterator<Item = usize>, day: usize, named: bool) -> Vec<u8> {
    let row = |id: usize| {
        let (price, name) = (id * 7919 % 100_003 + day * (id % 7), format!("{id},"));
        let name = if named { &name[..] } else { "" };
        format!(
            "{name}{price},as the ledger of the northern warehouse had it at the close of day\n"
        )
    };
    ids.flat_map(|id| row(id).into_bytes()).collect()
}

#[test]
fn windows_find_their_rows_wherever_those_have_moved() {
    const ROWS: usize = 40_000;
    let base = long_table(0..ROWS, 0, true);
    let cost =
        |base: &[u8], target: Vec<u8>| in_windows(base, &target).concat().len() / (ROWS / 10);
    // Tenths of a byte for each row, which has a code for each of its numbers.
    assert!(cost(&base, long_table(0..ROWS, 1, true)) <= 21);
    assert!(cost(&base, long_table((ROWS / 3..ROWS).chain(0..ROWS / 3), 1, true)) <= 22);
    assert!(cost(&base, long_table((0..ROWS).map(|at| at * 7919 % ROWS), 1, true)) <= 75);
    assert!(cost(&long_table(0..ROWS, 0, false), long_table(0..ROWS, 1, false)) <= 11);
}

#[test]
fn rows_with_no_key_are_found_again_after_a_long_insertion() {
    let mut random = Random(3);
    let mut rows = |count: usize| -> Vec<u8> {
        let row = |_| format!("item,{},{}\n", random.below(256), random.below(1 << 20));
        (0..count).map(row).collect::<String>().into()
    };
    let (new, old) = (rows(30_000), rows(90_000));
    let of_new = in_windows(&old, &new).concat().len();
    assert!(in_windows(&old, &[&new[..], &old].concat()).concat().len() < of_new + of_new / 2);
}

#[test]
fn windows_take_any_text_and_refuse_damage() {
    let (mut random, table) = (Random(5), long_table(0..9000, 0, true));
    let noise = random.noise(600_000);
    for (base, target) in [(&[][..], &table[..]), (&table, &[]), (&noise, &table), (&table, &noise)]
    {
        in_windows(base, target);
    }
    let target = long_table(5..9000, 1, true);
    let (delta, mut refused) = (in_windows(&table, &target), 0);
    for at in 0..24 {
        let mut damaged = delta.clone();
        damaged[0][at] ^= 1 << random.below(8);
        refused += usize::from(from_windows(&table, &damaged, target.len()).is_err());
    }
    assert!(refused > 12, "only {refused} were refused");
}
