//! Holds the search to reading every line of every version.

use std::sync::Arc;

use bstr::ByteSlice;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use regex_automata::meta::Regex;

use super::*;
use crate::text;

const PATTERNS: [&str; 12] = [
    "",
    "7",
    "^$",
    r"\Aline",
    r"1\z",
    r"\d\s*$",
    "[^a-z]{3}",
    r"\bcafé\b",
    "(?i)É.",
    "(?s)e.l",
    "^(same|other) ",
    r"3\W",
];

fn line(pick: u16) -> Vec<u8> {
    match pick % 8 {
        0 => b"\n".to_vec(),
        1 => b"same words on many lines, which could lead an anchor astray\n".to_vec(),
        2 => format!("line {}\r\n", pick % 64).into_bytes(),
        3 => [b"caf\xe9 ", pick.to_string().as_bytes(), b"\n"].concat(),
        4 => format!("café{}", pick % 3).into_bytes(),
        _ => format!("line {pick} of the text, item {}\n", pick % 97).into_bytes(),
    }
}

/// Each version replaces a few stretches of the one before.
fn versions() -> impl Strategy<Value = Vec<Vec<u8>>> {
    let picks = |most: usize| prop::collection::vec(any::<u16>(), 0..most);
    let edits = prop::collection::vec((any::<usize>(), 0..12usize, picks(6)), 0..4);
    (picks(120), prop::collection::vec(edits, 1..10)).prop_map(|(mut picks, versions)| {
        let edit = |edits: Vec<(usize, usize, Vec<u16>)>| {
            for (at, len, new) in edits {
                let at = at % (picks.len() + 1);
                picks.splice(at..picks.len().min(at + len * len / 4), new);
            }
            picks.iter().flat_map(|&pick| line(pick)).collect()
        };
        versions.into_iter().map(edit).collect()
    })
}

type Lines = Vec<(String, usize, usize)>;

fn by_reading_all(pattern: &Regex, versions: &[Vec<u8>]) -> Lines {
    let mut found = Lines::new();
    for (at, version) in versions.iter().enumerate() {
        for line in version.lines().map(text::mend).filter(|line| pattern.is_match(&**line)) {
            match found.iter_mut().find(|run| run.0 == line && run.2 + 1 >= at) {
                Some(run) => run.2 = at,
                None => found.push((line.into_owned(), at, at)),
            }
        }
    }
    found
}

/// Searches `per_job` versions at a time.
fn by_searching(pattern: &Pattern, versions: &[Vec<u8>], per_job: usize) -> Lines {
    let mut runs = Vec::new();
    for (job, contents) in versions.chunks(per_job).enumerate() {
        let mut search = Search::new(pattern, Scratch { dir: ".".as_ref(), heap_limit: 1 << 20 });
        for (at, content) in contents.iter().enumerate().rev() {
            search.step_back(job * per_job + at, &Arc::new(Content::Heap(content.clone())));
        }
        runs.extend(search.finish(job * per_job));
    }
    let run = |run: Run| (String::from_utf8(run.line.text).unwrap(), run.first, run.last);
    joined(runs).into_iter().map(run).collect()
}

#[test]
fn the_runs_are_those_of_reading_every_version() {
    let patterns =
        PATTERNS.map(|it| (Pattern::new(it, false, false).unwrap(), Regex::new(it).unwrap()));
    let config = Config {
        cases: 300,
        failure_persistence: None,
        rng_seed: RngSeed::Fixed(18),
        ..Config::default()
    };
    proptest!(config, |(versions in versions(), which in 0..PATTERNS.len(), per_job in 1..12usize)| {
        let (ours, plain) = &patterns[which];
        prop_assert_eq!(by_searching(ours, &versions, per_job), by_reading_all(plain, &versions));
    });
}

#[test]
fn only_the_lines_around_a_change_are_searched_again() {
    let lines: Vec<_> = (0..5000).map(|n| format!("  \"field\": {n},\n")).collect();
    let mut edited = lines.clone();
    edited.splice(4000..4000, ["new\n".to_owned(), "newer\n".to_owned()]);
    edited.drain(2000..2900);
    edited[10] = "edited\n".to_owned();
    let (old, new, mut searched) = (lines.concat(), edited.concat(), String::new());
    changed::lines(old.as_bytes(), new.as_bytes(), |_, is| searched += &new[is]);
    assert_eq!(searched, "edited\nnew\nnewer\n");
}
