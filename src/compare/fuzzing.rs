//! The fuzz targets of searching and of comparing data, and inputs to start them from.

use std::sync::{Arc, LazyLock};

use bstr::ByteSlice;

use super::data::{Comparison, DataOptions, TableOptions, changed_words, records};
use super::search::{Pattern, Search};
use super::unified::File;
use crate::disk::{Content, HEAP_LIMIT, Scratch};
use crate::object::tree::Mode;
use crate::object::{HashKind, Kind};

/// Separates the versions in an input.
const BETWEEN: &str = "<|>";

const NAMES: [&str; 4] = ["a.csv", "a.json", "a.tsv", "a"];

/// A byte that picks a name and some options, and two versions of a file of any format.
pub fn data(input: &[u8]) {
    let Some((&choice, rest)) = input.split_first() else { return };
    let Some((old, new)) = rest.split_once_str(BETWEEN) else { return };
    let options = DataOptions {
        key: Vec::from_iter((choice & 4 != 0).then(|| "id".into())),
        ignore: Vec::from_iter((choice & 8 != 0).then(|| "n".into())),
        tolerance: (choice & 16 != 0).then_some(0.5),
        separator: None,
    };
    compare(NAMES[usize::from(choice & 3)], [old, new], &options);
    tabulate(NAMES[usize::from(choice & 3)], [old, new], options.key);
    changed_words(&old.to_str_lossy(), &new.to_str_lossy());
}

fn compare(name: &str, sides: [&[u8]; 2], options: &DataOptions) {
    let dir = std::env::temp_dir();
    let files =
        sides.map(|it| File { name: name.as_bytes(), mode: Some(Mode::FILE), content: Some(it) });
    Comparison::new(Scratch { dir: &dir, heap_limit: HEAP_LIMIT }, options)
        .unwrap()
        .files(files)
        .unwrap();
}

/// The old version comes back after the new one, so each is read with the other's records in hand.
fn tabulate(name: &str, sides: [&[u8]; 2], key: Vec<String>) {
    let ids = sides.map(|side| HashKind::default().object_id(Kind::Blob, side));
    let version =
        |at: u64| records::Version { id: Some(ids[at as usize % 2]), number: at + 1, time: 0 };
    let mut fetch = |id| Ok(Arc::new(Content::Heap(sides[usize::from(id == ids[1])].to_vec())));
    let scratch = Scratch { dir: &std::env::temp_dir(), heap_limit: HEAP_LIMIT };
    let options = TableOptions { key, ..TableOptions::default() };
    if let Ok(table) =
        records::tabulate(name.as_bytes(), &[0, 1, 2].map(version), &mut fetch, &options, scratch)
    {
        assert_eq!(table.runs().count() as u64, table.len());
        let rows_of =
            |number| table.runs().filter(|run| (run.first..=run.last).contains(&number)).count();
        assert_eq!(rows_of(1), rows_of(3));
    }
}

/// Compares a file with a sound one of its format, and searches it.
fn compare_and_search(name: &str, sound: &[u8], file: &[u8]) {
    static PATTERN: LazyLock<Pattern> = LazyLock::new(|| Pattern::new("ü", false, false).unwrap());
    compare(name, [sound, file], &DataOptions::default());
    let dir = std::env::temp_dir();
    let mut search = Search::new(&PATTERN, Scratch { dir: &dir, heap_limit: HEAP_LIMIT });
    search.step_back(0, &Arc::new(Content::Heap(file.to_vec())));
}

/// A PDF.
pub fn pdf(input: &[u8]) {
    compare_and_search("a.pdf", &fixture("reportlab.pdf"), input);
}

/// A PostgreSQL dump, or a file that is compressed as a whole.
pub fn dump(input: &[u8]) {
    compare_and_search("a", b"", input);
}

/// A Parquet file or its opened form, for the transform and for the reader.
pub fn parquet(input: &[u8]) {
    crate::codec::transform::fuzzing::transform(input);
    compare_and_search("a.parquet", b"", input);
}

/// A notebook.
pub fn notebook(input: &[u8]) {
    compare_and_search("a.ipynb", &fixture("nbformat.ipynb"), input);
}

/// A tar. The checksum of each block that has one is put right, so that changes reach the reader.
pub fn tar(input: &[u8]) {
    let mut tar = input.to_vec();
    for header in tar.chunks_exact_mut(512).filter(|block| block[257..].starts_with(b"ustar")) {
        header[148..156].fill(b' ');
        let sum: u32 = header.iter().map(|&byte| u32::from(byte)).sum();
        header[148..155].copy_from_slice(format!("{sum:06o}\0").as_bytes());
    }
    compare_and_search("a.tar", b"", &tar);
}

/// An Office or OpenDocument file.
pub fn office(input: &[u8]) {
    compare_and_search("a", &office_files()[2], input);
}

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/fixtures/documents/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// The inputs to start one of the targets `pdf`, `notebook`, `tar` and `office` from.
pub(crate) fn document_seeds(target: &str) -> Vec<Vec<u8>> {
    match target {
        "pdf" => ["reportlab.pdf", "pypdf-protected.pdf"].map(fixture).into(),
        "notebook" => vec![fixture("nbformat.ipynb")],
        "tar" => ["gnu.tar", "pax.tar"].map(fixture).into(),
        _ => office_files().into(),
    }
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
fn office_files() -> [Vec<u8>; 4] {
    let ods = "application/vnd.oasis.opendocument.spreadsheet";
    let cell = r#"<table name="a"><table-row><table-cell number-columns-repeated="2"><p>a<s c="2"/></p></table-cell></table-row></table>"#;
    let document = r#"<document><tbl><tr><tc><gridSpan val="2"/><p><t>2 &amp; a</t><tab/><sym font="a" char="2"/><ddList><result val="0"/><listEntry val="a"/></ddList></p></tc></tr></tbl><del>a</del></document>"#;
    let slide = r#"<page name="a"><p>2<fieldmark type="FORMCHECKBOX"><param name="Dropdown_Selected" value="2"/></fieldmark></p><notes><p>a</p></notes></page>"#;
    let xlsx = [
        ("xl/workbook.xml", r#"<workbook><sheet name="a" r:id="1"/></workbook>"#),
        ("xl/_rels/workbook.xml.rels", r#"<Relationship Id="1" Target="s"/>"#),
        ("xl/sharedStrings.xml", "<si><t>id</t></si>"),
        ("xl/styles.xml", r#"<numFmts/><numFmt numFmtId="0" formatCode="d"/><cellXfs/><xf/>"#),
        (
            "xl/s",
            r#"<row r="1"><c r="B1" t="s"><v>0</v></c><c><f t="shared" si="0">A1</f><v>2.5</v></c><c><f t="shared" si="0"/></c></row>"#,
        ),
    ];
    [
        zip(&[("word/document.xml", document)]),
        zip(&[("mimetype", ods), ("content.xml", cell)]),
        zip(&xlsx),
        zip(&[
            ("mimetype", "application/vnd.oasis.opendocument.presentation"),
            ("content.xml", slide),
        ]),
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
