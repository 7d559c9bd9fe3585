//! What each command costs in a store, and in one ten times its size.

use std::fs;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::Stdio;

use crate::measure::{best_of, git, lines, output, peak_heap, seconds, store, table};
use crate::rows::write_row;

/// A history: the first commit has every file, and each later one changes some.
#[derive(Clone, Copy)]
pub struct Shape {
    pub commits: u64,
    pub files: u64,
    pub per_folder: u64,
    pub changed: u64,
    pub rows: u64,
}

/// What [`measure`] gives, and whether it should grow with the store.
const COSTS: [(&str, bool); 7] = [
    ("`pack --full`", true),
    ("its heap", true),
    ("`log`", true),
    ("its heap", true),
    ("one `add`", false),
    ("`pack` of that", false),
    ("`cat` by id", false),
];

pub fn run() {
    let objects = |scale: u64| Shape {
        commits: 1_700 * scale,
        files: 1_000 * scale,
        per_folder: 100,
        changed: 55,
        rows: 6,
    };
    let versions = |scale: u64| Shape {
        commits: 3_000 * scale,
        files: 1,
        per_folder: 1,
        changed: 1,
        rows: 300,
    };
    let folder = |scale: u64| Shape {
        commits: 10,
        files: 4_000 * scale,
        per_folder: u64::MAX,
        changed: 40 * scale,
        rows: 6,
    };
    let shapes: [(&str, &dyn Fn(u64) -> Shape); 3] = [
        ("100,000 and 1,000,000 objects", &objects),
        ("3,000 and 30,000 versions of one file", &versions),
        ("4,000 and 40,000 files in one folder", &folder),
    ];
    for (name, shape) in shapes {
        let [(small_count, small), (large_count, large)] =
            [1, 10].map(|scale| measure(shape(scale)));
        let title = format!("{name} ({small_count} and {large_count} objects)");
        table(&title, &["ms or MB", "Small", "Large", "Ratio", "Ratio for each object"]);
        for ((cost, grows), (small, large)) in COSTS.into_iter().zip(small.into_iter().zip(large)) {
            let ratio = large / small;
            let each = if grows {
                format!("{:.2}", ratio * small_count as f64 / large_count as f64)
            } else {
                String::new()
            };
            println!("| {cost} | {small:.1} | {large:.1} | {ratio:.1} | {each} |");
        }
    }
}

fn measure(shape: Shape) -> (usize, [f64; COSTS.len()]) {
    let scratch = tempfile::tempdir().expect("there is a temporary folder");
    let dir = scratch.path().join(".store");
    output(&mut store(&dir, &["init"]));
    fill(&dir, shape);
    let count =
        lines(&mut git(&dir, &["cat-file", "--batch-all-objects", "--batch-check=."])).len();
    let ms =
        |runs: usize, args: &[&str]| 1e3 * best_of(runs, || [seconds(&mut store(&dir, args))])[0];
    let mb = |args: &[&str]| peak_heap(&mut store(&dir, args)) / 1e6;

    let (pack_heap, pack) = (mb(&["pack", "--full"]), ms(1, &["pack", "--full"]));
    let (log, log_heap) = (ms(3, &["log", "0/0.sql"]), mb(&["log", "0/0.sql"]));
    let old = lines(&mut git(&dir, &["rev-parse", &format!("main~{}:0/0.sql", shape.commits / 2)]));
    let cat = ms(9, &["cat", &old[0]]);
    let (file, mut content) =
        (scratch.path().join("new"), output(&mut store(&dir, &["cat", "0/0.sql"])));
    let [add, repack] = best_of(3, || {
        write_row(content.len() as u64, 0, &mut content);
        fs::write(&file, &content).expect("the disk has room");
        [
            ms(1, &["add", "--no-sync", "--name", "0/0.sql", &file.to_string_lossy()]),
            ms(1, &["pack"]),
        ]
    });
    (count, [pack, pack_heap, log, log_heap, add, repack, cat])
}

/// Writes a history with `git fast-import`, which is quicker than that many runs of `add`.
pub fn fill(dir: &Path, shape: Shape) {
    let mut import = git(dir, &["-c", "pack.compression=1", "fast-import", "--quiet"]);
    let mut import = import.stdin(Stdio::piped()).spawn().expect("git starts");
    let mut input = BufWriter::new(import.stdin.take().expect("git has an input"));
    let (mut versions, mut content) = (vec![0; shape.files as usize], Vec::new());
    for commit in 0..shape.commits {
        let mut stream = format!(
            "commit refs/heads/main\ncommitter a <a@example.com> {} +0000\ndata 0\n",
            1_700_000_000 + commit * 600
        )
        .into_bytes();
        let first = commit * shape.changed;
        for file in (first..first + if commit == 0 { shape.files } else { shape.changed })
            .map(|n| n % shape.files)
        {
            let version = &mut versions[file as usize];
            *version += 1;
            content.clear();
            // Each version changes one row.
            (0..shape.rows).for_each(|row| {
                write_row(file * shape.rows + row, (*version + row) / shape.rows, &mut content)
            });
            stream.extend(
                format!(
                    "M 100644 inline {}/{file}.sql\ndata {}\n",
                    file / shape.per_folder,
                    content.len()
                )
                .bytes(),
            );
            stream.extend(&content);
        }
        input.write_all(&stream).expect("git takes the history");
    }
    drop(input);
    assert!(import.wait().expect("git ends").success());
}
