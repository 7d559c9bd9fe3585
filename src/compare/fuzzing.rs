//! The fuzz targets of searching and of comparing data, and inputs to start them from.

use std::sync::Arc;

use bstr::ByteSlice;

use super::data::{Comparison, DataOptions, changed_words};
use super::search::{Pattern, Search};
use super::unified::File;
use crate::disk::{Content, HEAP_LIMIT, Scratch};
use crate::object::tree::Mode;

/// Parts the versions in an input.
const BETWEEN: &str = "<|>";

const NAMES: [&str; 4] = ["a.csv", "a.json", "a.jsonl", "a"];

/// A byte that picks a name and a key, and two versions of a file of any format.
pub fn data(input: &[u8]) {
    let Some((&choice, rest)) = input.split_first() else { return };
    let Some((old, new)) = rest.split_once_str(BETWEEN) else { return };
    let options = DataOptions { key: Vec::from_iter((choice & 4 != 0).then(|| "id".into())) };
    let (name, dir) = (NAMES[usize::from(choice & 3)].as_bytes(), std::env::temp_dir());
    let files = [old, new].map(|it| File { name, mode: Some(Mode::FILE), content: Some(it) });
    Comparison::new(&Scratch { dir: &dir, heap_limit: HEAP_LIMIT }, &options).files(files).unwrap();
    changed_words(&old.to_str_lossy(), &new.to_str_lossy());
}

/// A pattern and some versions, whose runs must be those of searching each version alone.
pub fn search(input: &[u8]) {
    let mut parts = input.split_str(BETWEEN);
    let pattern = parts.next().unwrap_or_default().to_str_lossy();
    let Ok(pattern) = Pattern::new(&pattern, false, false) else { return };
    let (versions, dir) = (Vec::from_iter(parts), std::env::temp_dir());
    let runs = |range: std::ops::Range<usize>| {
        let mut search = Search::new(&pattern, Scratch { dir: &dir, heap_limit: HEAP_LIMIT });
        for at in range.clone().rev() {
            search.step_back(at, &Arc::new(Content::Heap(versions[at].to_vec())));
        }
        search.finish(range.start)
    };
    let alone = (0..versions.len()).flat_map(|at| runs(at..at + 1)).collect();
    let [alone, together] = [alone, runs(0..versions.len())].map(|runs| {
        Vec::from_iter(
            super::search::joined(runs).into_iter().map(|it| (it.line, it.first, it.last)),
        )
    });
    assert_eq!(alone, together);
}

/// Each of `archives` twice over, and a small file of each other format.
pub(crate) fn seeds(start: &[u8], archives: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let texts =
        ["Title\nid;n\n1;\"a\"\n2;b\n", r#"{"a":[{"id":1,"n":1.50},{"id":2}],"b":[1,[2]]}"#];
    let files = archives.iter().cloned().chain(texts.map(Vec::from)).chain(office_files());
    let seed = |file: Vec<u8>| [start, &file, BETWEEN.as_bytes(), &file.replace("2", "3")].concat();
    files.chain(database()).map(seed).collect()
}

/// Zips whose members are stored as they are, so that a change reaches their XML.
fn office_files() -> [Vec<u8>; 3] {
    let ods = "application/vnd.oasis.opendocument.spreadsheet";
    let cell = r#"<table name="a"><table-row><table-cell number-columns-repeated="2"><p>a<s c="2"/></p></table-cell></table-row></table>"#;
    let xlsx = [
        ("xl/workbook.xml", r#"<sheet name="a" r:id="1"/>"#),
        ("xl/_rels/workbook.xml.rels", r#"<Relationship Id="1" Target="s"/>"#),
        ("xl/sharedStrings.xml", "<si><t>id</t></si>"),
        ("xl/styles.xml", r#"<numFmt numFmtId="0" formatCode="d"/><xf numFmtId="0"/>"#),
        ("xl/s", r#"<row r="1"><c r="B1" t="s"><v>0</v></c><c><f>A1</f><v>2.5</v></c></row>"#),
    ];
    [
        zip(&[("word/document.xml", "<w:p><w:r><w:t>2 &amp; a</w:t><w:tab/></w:r></w:p>")]),
        zip(&[("mimetype", ods), ("content.xml", cell)]),
        zip(&xlsx),
    ]
}

fn zip(members: &[(&str, &str)]) -> Vec<u8> {
    let mut zip = Vec::new();
    for (name, content) in members {
        let [len, name_len] = [content, name].map(|text| (text.len() as u32).to_le_bytes());
        let parts: [&[u8]; 7] =
            [b"PK\x03\x04", &[0; 14], &len, &len, &name_len, name.as_bytes(), content.as_bytes()];
        zip.extend(parts.concat());
    }
    [&zip, &b"PK\x05\x06"[..], &[0; 18]].concat()
}

fn database() -> Option<Vec<u8>> {
    #[cfg(feature = "sqlite")]
    {
        let file = tempfile::NamedTempFile::new().ok()?;
        let sql = "PRAGMA page_size = 512; CREATE TABLE t(id PRIMARY KEY, n); INSERT INTO t VALUES ('2', x'00')";
        rusqlite::Connection::open(file.path()).ok()?.execute_batch(sql).ok()?;
        std::fs::read(file.path()).ok()
    }
    #[cfg(not(feature = "sqlite"))]
    None
}
