use super::content::Content;
use super::layout::{Item, Layout, Placing};
use super::runs::Cuts;
use crate::codec::deflate::tests::samples::Random;
use crate::codec::parquet::column::{Column, Shape};
use crate::codec::parquet::hybrid::Runs;
use crate::codec::parquet::values::Kind;
use crate::codec::transform::node::Node;
use crate::codec::transform::space::Heap;
use crate::codec::transform::tests::{join, open};
use crate::codec::transform::{view_parts, write_view};
use crate::codec::varint::Cursor;

const WRITERS: [&str; 6] =
    ["arrow", "arrow-pages", "arrow-deltas", "polars", "duckdb", "fastparquet"];

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/fixtures/tables/{name}.parquet", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// The layout, and then the content of each piece.
fn parts(file: &[u8]) -> Vec<Vec<u8>> {
    let form = open(file).unwrap();
    assert!(join(&form).unwrap() == file);
    Node::parse(&form).unwrap().0.parts.iter().map(|part| part.field.to_vec()).collect()
}

fn items(layout: &[u8]) -> Vec<Item<'_>> {
    let (mut input, mut reader) = (Cursor::new(layout), Layout::default());
    std::iter::from_fn(|| (!input.rest().is_empty()).then(|| reader.take(&mut input).unwrap()))
        .collect()
}

#[test]
fn every_page_of_every_writer_follows_from_its_values() {
    for name in WRITERS.map(|writer| format!("{writer}-1")).into_iter().chain(["types".into()]) {
        let parts = parts(&fixture(&name));
        assert!(parts.len() > 6, "{name}");
        for item in items(&parts[0]) {
            let Item::Piece(piece) = item else { continue };
            assert!(piece.placing == Placing::AsInFile, "{name}");
            for page in piece.pages {
                assert!(page.cuts.iter().all(|cuts| matches!(cuts, Cuts::Habit(_))), "{name}");
                // fastparquet ends each page with eight zeros, and Polars pads with old numbers.
                let allowed = if matches!(&name[..4], "fast" | "pola") { 10 } else { 0 };
                assert!(page.fixes.concat().len() <= allowed && page.packing.len() < 40, "{name}");
            }
        }
    }
}

#[test]
fn sizes_offsets_and_statistics_are_derived() {
    for writer in WRITERS {
        let structures = |version: u32| {
            let layout = parts(&fixture(&format!("{writer}-{version}"))).remove(0);
            let masked = items(&layout).into_iter().flat_map(|item| match item {
                Item::Structure(_, value) => vec![value.bytes],
                Item::Piece(piece) => piece.pages.iter().map(|it| it.header.whole.bytes).collect(),
                Item::Bytes(_) => Vec::new(),
            });
            Vec::from_iter(masked).concat()
        };
        let [old, new] = [1, 2].map(structures);
        // The counts of entries at the middle levels of the column of lists are stored.
        let differing = old.iter().zip(&new).filter(|(old, new)| old != new).count();
        assert!(
            old.len() > 500 && old.len() == new.len() && differing <= 4,
            "{writer}: {differing}"
        );
    }
}

#[test]
fn rows_that_have_moved_change_only_their_key() {
    let [old, new] = ["shuffled-1", "shuffled-2"].map(|name| parts(&fixture(name)));
    let is_same = Vec::from_iter(old.iter().zip(&new).skip(1).map(|(old, new)| old == new));
    assert_eq!(is_same, [false, false, true, true]);
}

#[test]
fn a_view_has_the_contents_and_never_changes() {
    let mut sum = crc32fast::Hasher::new();
    for name in
        WRITERS.map(|it| format!("{it}-1")).into_iter().chain(["types".into(), "shuffled-1".into()])
    {
        let (file, mut view) = (fixture(&name), Vec::new());
        write_view(&file, &view_parts(&file, u32::MAX, &Heap).unwrap(), &Heap, &mut view).unwrap();
        assert!(view == [parts(&file)[1..].concat(), file].concat(), "{name}");
        sum.update(&view);
    }
    assert_eq!(sum.finalize(), 2_371_756_816);
}

#[test]
fn a_damaged_file_comes_back_or_stays_closed_and_a_damaged_form_causes_no_panic() {
    let (mut random, mut opened, mut refused) = (Random(5), 0, 0);
    for name in ["arrow-deltas-1", "duckdb-1", "types", "shuffled-1"] {
        let file = fixture(name);
        let form = open(&file).unwrap();
        for _ in 0..25 {
            let mut file = file.clone();
            let at = random.below(file.len());
            file[at] ^= 1 << random.below(8);
            if let Some(form) = open(&file) {
                assert!(join(&form).unwrap() == file);
                opened += 1;
            }
            refused += usize::from(join(&random.mutated(&form)).is_err());
        }
    }
    assert!(opened > 70 && refused > 30, "{opened} opened, and {refused} were refused");
}

/// A cell of one of several sorts, from awkward to regular. `last` is the one before.
fn cell(random: &mut Random, kind: Kind, sort: usize, last: u64) -> u64 {
    let (small, noise) = (random.below(2000) as i64 - 20, random.noise(8));
    let real = small as f64 / [1.0, 100.0, 1e9][random.below(3)] * [1.0, 0.01][random.below(2)];
    let cell = match (sort, kind) {
        (0, _) => u64::from_le_bytes(noise.try_into().unwrap()),
        (1, _) => [0, 1 << 63, u64::MAX, u64::MAX >> 1, f64::NAN.to_bits()][random.below(5)],
        (2, _) => last,
        (3, _) => last.wrapping_add(1000),
        (_, Kind::Double) => real.to_bits(),
        (_, Kind::Float) => (real as f32).to_bits().into(),
        _ => (small * 1000) as u64,
    };
    match kind {
        Kind::Boolean => cell & 1,
        Kind::Int32 => cell as i32 as u64,
        Kind::Float => (cell as u32).into(),
        Kind::Short(2) => cell as i16 as u64,
        _ => cell,
    }
}

#[test]
fn any_values_come_back_from_their_content() {
    use Kind::{Boolean, Double, Float, Int32, Int64, Long, Short, String};
    let mut random = Random(6);
    for round in 0..800 {
        let kind = [Boolean, Int32, Int64, Float, Double, String, Short(2), Long(9)][round % 8];
        let shape = Shape { kind, max_repetition: 0, max_definition: 0 };
        let (mut column, usual, mut last) = (Column::new(shape), random.below(6), 0);
        for _ in 0..random.below(12) {
            let sort = if random.below(4) == 0 { random.below(6) } else { usual };
            for _ in 0..random.below(20) {
                last = cell(&mut random, kind, sort, last);
                let bytes = [&last.to_le_bytes()[..], b"!"].concat();
                let string = &bytes[..if kind == String { last as usize % 7 } else { 9 }];
                let numbered = column.values.number_string(0, string).unwrap();
                column.values.cells.push(if kind.is_string() { numbered } else { last });
            }
        }
        let plain = |content: &Content| {
            let (values, mut plain) = (&content.column.values, Vec::new());
            values.put_plain(&[&content.given[..], &values.cells].concat(), &mut plain);
            plain
        };
        let (entries, given) =
            (column.values.cells.len(), column.values.cells.iter().step_by(7).copied().collect());
        let content = Content { column: Column { entries, ..column }, given };
        let expected = plain(&content);
        let back = Content::parse(&content.into_bytes().unwrap(), shape, entries).unwrap();
        assert_eq!(plain(&back), expected, "round {round}");
    }
}

#[test]
fn runs_of_any_habit_or_of_none_come_back() {
    let mut random = Random(7);
    for round in 0..300 {
        let (width, mut numbers) = (random.below(33) as u32, Vec::new());
        for _ in 0..random.below(60) {
            let number = (random.below(1 << 30) as u64 * 5 % (1 << width)) as u32;
            numbers.resize(numbers.len() + [1, 1, 1, 5, 9, 30][random.below(6)], number);
        }
        // One run for each number is the habit of no writer.
        let singly = [&[0][..], &vec![2; numbers.len()]].concat();
        let cuts = if round % 10 == 9 { Cuts::Listed(&singly) } else { Cuts::Habit(round % 10) };
        let (mut bytes, mut again, mut decoded, mut habit) = (vec![], vec![], vec![], 0);
        cuts.encode(&numbers, width, &mut bytes).unwrap();
        let runs = Runs { bytes: &bytes, width, count: numbers.len() };
        assert_eq!(runs.decode(&mut decoded, |number| number as u32), Ok(bytes.len()));
        assert_eq!(decoded, numbers);
        let list = Cuts::find(runs, &mut habit).unwrap();
        Cuts::from_parts(habit, &list).encode(&numbers, width, &mut again).unwrap();
        assert_eq!(again, bytes, "round {round}");
    }
}

#[test]
fn repeated_strings_keep_their_slots_when_a_row_group_starts_later() {
    let mut random = Random(8);
    let rows = Vec::from_iter((0..3000).map(|_| format!("name {}", random.below(90))));
    let [all, later] = [0, 40].map(|start| {
        let shape = Shape { kind: Kind::String, max_repetition: 0, max_definition: 0 };
        let mut column = Column { entries: rows.len() - start, ..Column::new(shape) };
        for row in &rows[start..] {
            let cell = column.values.number_string(0, row.as_bytes()).unwrap();
            column.values.cells.push(cell);
        }
        Content { column, given: Vec::new() }.into_bytes().unwrap()
    });
    // Each row takes one byte, after the list of the strings.
    let list = all.len() - rows.len();
    assert_eq!(later, [&all[..list], &all[list + 40..]].concat());
}
