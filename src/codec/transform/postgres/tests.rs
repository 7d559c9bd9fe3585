//! Holds that dumps come back, and that their recipes do not change with their rows.

use bstr::ByteSlice;

use super::super::node::Node;
use super::super::space::Heap;
use super::super::tests::samples::prose;
use super::super::tests::{join, open};
use super::super::{members, view_parts, write_view};
use crate::codec::deflate::tests::samples::Random;
use crate::codec::deflate::{Compressor, Level};

#[derive(Clone, Copy)]
struct Style {
    version: u8,
    is_compressed: bool,
    has_offsets: bool,
}

fn styles() -> impl Iterator<Item = Style> {
    let both = |version| (0..4).map(move |bits| (version, bits & 1 == 1, bits & 2 == 2));
    (12..=16).flat_map(both).map(|(version, is_compressed, has_offsets)| Style {
        version,
        is_compressed,
        has_offsets,
    })
}

fn int(number: usize) -> Vec<u8> {
    [&[0][..], &(number as u32).to_le_bytes()].concat()
}

fn strings(texts: &[&str]) -> Vec<u8> {
    texts.iter().flat_map(|text| [int(text.len()), text.as_bytes().to_vec()].concat()).collect()
}

/// A dump with a table of each of these texts, named by its number.
fn dump(tables: &[&[u8]], Style { version, is_compressed, has_offsets }: Style) -> Vec<u8> {
    let mut file = [b"PGDMP\x01", &[version, 0, 4, 8, 1][..]].concat();
    file.extend(if version < 15 { int(is_compressed.into()) } else { vec![is_compressed.into()] });
    file.extend([int(1).repeat(7), strings(&["shop", "1", "1"]), int(tables.len())].concat());
    let mut fields = Vec::new();
    for id in 0..tables.len() {
        file.extend(
            [int(id), int(1), strings(&["0", "0", &id.to_string(), "TABLE DATA"])].concat(),
        );
        file.extend([int(2), strings(&["", "", "COPY", "public", ""])].concat());
        file.extend(strings(&[""]).repeat((version >= 14).into()));
        file.extend(int(114).repeat((version >= 16).into()));
        file.extend([strings(&["me", "false", "7"]), vec![1, 1, 0, 0, 0]].concat());
        file.extend([1 + u8::from(has_offsets), 0, 0, 0, 0, 0, 0, 0, 0]);
        fields.push(file.len() - 8);
    }
    for ((id, rows), field) in tables.iter().enumerate().zip(fields) {
        let offset = if has_offsets { file.len() as u64 } else { 0 };
        file[field..field + 8].copy_from_slice(&offset.to_le_bytes());
        let (end, mut stream) = (&b"\\.\n\n\n"[..], Vec::new());
        Compressor::new(Level::new(0).unwrap()).zlib(&[rows, end].concat(), &mut stream);
        let chunks: Vec<&[u8]> = match is_compressed {
            true => stream.chunks(4096).collect(),
            false => rows.lines_with_terminator().chain([end]).collect(),
        };
        file.extend([vec![1], int(id)].concat());
        file.extend(chunks.iter().flat_map(|chunk| [&int(chunk.len()), *chunk].concat()));
        file.extend(int(0));
    }
    file
}

fn rows(seed: u64, count: usize) -> Vec<u8> {
    prose(seed, count).replace(" ", "\t")
}

#[test]
fn the_head_and_the_recipe_stay_the_same_when_the_rows_change() {
    let versions = [[rows(1, 200), rows(2, 1)], [rows(3, 300), rows(4, 5)]];
    for style in styles() {
        let [old, new] = versions.each_ref().map(|[one, other]| {
            let file = dump(&[one, b"", other], style);
            let form = open(&file).unwrap();
            assert!(form.contains_str(one) && join(&form).unwrap() == file);
            let root = Node::parse(&form).unwrap().0;
            [root.parts[0].field, root.field].concat()
        });
        assert_eq!(old.as_bstr(), new.as_bstr());
    }
}

#[test]
fn the_view_has_the_rows_and_the_members_have_the_names() {
    let table = rows(1, 200);
    for style in styles() {
        let (file, mut view, mut names) = (dump(&[&table], style), Vec::new(), Vec::new());
        write_view(&file, &view_parts(&file, u32::MAX, &Heap).unwrap(), &Heap, &mut view).unwrap();
        assert!(view == [&table[..], b"\\.\n\n\n", &file].concat());
        members(&file, &Heap, &mut |member| {
            names.push(member.path());
            Ok(false)
        })
        .unwrap();
        assert_eq!(names, [b"public.0"]);
    }
}

#[test]
fn a_damaged_dump_comes_back_and_a_damaged_form_causes_no_panic() {
    let (mut random, mut opened, mut refused) = (Random(1), 0, 0);
    for style in styles() {
        let file = dump(&[&rows(1, 3), b"\n\na\n\n"], style);
        let form = open(&file).unwrap();
        for _ in 0..40 {
            let file = random.mutated(&file);
            if let Some(form) = open(&file) {
                assert!(join(&form).unwrap() == file);
                opened += 1;
            }
            refused += usize::from(join(&random.mutated(&form)).is_err());
        }
    }
    assert!(opened > 300 && refused > 100, "{opened} opened, and {refused} were refused");
}
