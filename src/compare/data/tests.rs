//! Holds the comparisons to what was really edited, and to never panicking.

use std::collections::BTreeMap;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;
use crate::codec::transform::tests::samples::{self, Style};
use crate::compare::unified::File;
use crate::disk::Scratch;
use crate::object::tree::Mode;

fn seeded(cases: u32) -> Config {
    Config { cases, failure_persistence: None, rng_seed: RngSeed::Fixed(18), ..Config::default() }
}

pub(crate) fn compare(name: &str, key: &[&str], sides: [&[u8]; 2]) -> Vec<Section> {
    let options = DataOptions {
        key: key.iter().map(|&name| name.into()).collect(),
        ..DataOptions::default()
    };
    let (name, dir) = (name.as_bytes(), std::env::temp_dir());
    let files = sides.map(|it| File { name, mode: Some(Mode::FILE), content: Some(it) });
    Comparison::new(Scratch { dir: &dir, heap_limit: 1 << 20 }, &options)
        .unwrap()
        .files(files)
        .unwrap()
}

pub(crate) fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/fixtures/documents/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn changes(name: &str, key: &[&str], sides: [&str; 2]) -> Vec<Change> {
    let sections = compare(name, key, sides.map(str::as_bytes));
    assert!(sections.iter().all(|section| section.format != "plain"), "{sections:?}");
    sections.into_iter().flat_map(|section| section.changes).collect()
}

/// Rows with distinct ids, in any order.
fn rows() -> impl Strategy<Value = Vec<(u8, String)>> {
    let rows = prop::collection::btree_map(0..24u8, "[a,;\"\n]{0,2}", 0..20);
    rows.prop_map(Vec::from_iter).prop_shuffle()
}

#[test]
fn the_changes_turn_the_old_rows_into_the_new() {
    proptest!(seeded(300), |(old in rows(), new in rows(), separator in "[,;\t]")| {
        let csv = |rows: &[(u8, String)], separator: &str| {
            let row = |(id, text): &(u8, String)| format!("{id}{separator}\"{}\"\n", text.replace('"', "\"\""));
            format!("id{separator}text\n{}", rows.iter().map(row).collect::<String>())
        };
        let mut rows = BTreeMap::from_iter(old.clone());
        for change in changes("a.csv", &["id"], [&csv(&old, ","), &csv(&new, &separator)]) {
            let id = change.place.strip_prefix("id=").unwrap().parse().unwrap();
            let cell = change.cells.iter().find(|cell| &*cell.column == "text");
            let text = cell.and_then(|cell| cell.new.as_ref()).map_or("", Value::as_str);
            let before = match change.action {
                Action::Removed => rows.remove(&id),
                _ => rows.insert(id, text.to_owned()),
            };
            prop_assert_eq!(before.is_none(), change.action == Action::Added);
            prop_assert!(change.action != Action::Changed || before.as_deref() != Some(text));
        }
        prop_assert_eq!(rows, BTreeMap::from_iter(new));
    });
}

#[test]
fn rows_without_a_key_are_counted_copy_by_copy() {
    let values = || prop::collection::vec(0..4u8, 9..20);
    proptest!(seeded(200), |(old in values(), new in values())| {
        let csv = |rows: &[u8]| rows.iter().fold("a,b\n".to_owned(), |text, n| format!("{text}{n},x\n"));
        let copies = |rows: &[u8], value| rows.iter().filter(|&&it| it == value).count();
        let differing: usize = (0..4).map(|it| copies(&old, it).abs_diff(copies(&new, it))).sum();
        prop_assert_eq!(changes("a.csv", &[], [&csv(&old), &csv(&new)]).len(), differing);
    });
}

#[test]
fn a_column_that_only_counts_the_rows_is_not_the_key() {
    let csv = |names: &[&str]| {
        let rows = names.iter().enumerate().map(|(at, name)| format!("{at},{name},{name}-town\n"));
        format!("n,name,town\n{}", rows.collect::<String>())
    };
    let sides = [csv(&["b", "c", "d", "e"]), csv(&["a", "b", "c", "d", "e"])];
    assert_eq!(compare("a.csv", &[], sides.each_ref().map(String::as_bytes))[0].key, ["name"]);
}

#[test]
fn a_first_row_of_data_hides_no_change_below_it() {
    let found = changes("a.csv", &[], ["a,1\nb,2\nc,3\n", "a,7\nb,2\nc,8\n"]);
    let places: Vec<_> = found.iter().map(|change| &change.place).collect();
    assert_eq!(places, ["column 1=a", "column 1=c"]);
}

#[test]
fn the_words_that_changed_turn_one_text_into_the_other() {
    proptest!(seeded(300), |(old in "[ab1. é語]{0,30}", new in "[ab1. é語]{0,30}")| {
        let mut text = old.clone();
        for [was, is] in changed_words(&old, &new).into_iter().rev() {
            text.replace_range(was, &new[is]);
        }
        prop_assert_eq!(text, new);
    });
}

#[test]
fn a_file_with_any_bytes_changed_is_compared_or_given_up() {
    let stored = |members: &[(&str, &[u8])]| {
        samples::zip(members, Style { descriptors: false, zip64: false, stored: true, prefix: b"" })
    };
    let table = b"Title\nid;n\n1;\"a\"\n2;b\n";
    let sheet = br#"<table name="a"><table-row number-rows-repeated="2"><table-cell><p>id<s c="2"/></p></table-cell></table-row></table>"#;
    let kind = b"application/vnd.oasis.opendocument.spreadsheet";
    let files = [
        ("a.csv", table.to_vec()),
        ("a.json", br#"{"a":[{"id":1,"n":1.50},{"id":"\u00e9"}],"b":[1,[2]]}"#.to_vec()),
        ("a.tgz", samples::gzip("", &samples::tar(&[("a.csv", table)]))),
        (
            "a.docx",
            stored(&[(
                "word/document.xml",
                b"<document><w:p><w:t>a &amp; b</w:t><w:tab/></w:p></document>",
            )]),
        ),
        ("a.ods", stored(&[("mimetype", kind), ("content.xml", sheet)])),
        ("a.pdf", fixture("reportlab.pdf")),
        ("a.ipynb", fixture("nbformat.ipynb")),
        ("a.tar", fixture("pax.tar")),
    ];
    let edits = prop::collection::vec(
        (any::<usize>(), prop::sample::select(&b"\0\n\"<>/[{,;9 \xff"[..])),
        1..4,
    );
    proptest!(seeded(2000), |(which in 0..files.len(), edits in edits, has_key: bool)| {
        let (name, old) = &files[which];
        let mut new = old.clone();
        edits.iter().for_each(|&(at, byte)| new[at % old.len()] = byte);
        compare(name, &["id"][..usize::from(has_key)], [old, &new]);
        compare(name, &[], [&new[..edits[0].0 % old.len()], &new]);
    });
}
