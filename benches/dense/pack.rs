//! Making dense packs: their size, the time of a full pack, and the time of a small one.

use std::fs;
use std::path::{Path, PathBuf};

use deltastore::{AddOptions, Store};

use crate::history::History;
use crate::measure::{best_of, bytes_in, geometric_mean, git, output, seconds, store, table};

/// A store that holds the history in Git's default pack.
pub fn as_store(history: &History) -> PathBuf {
    let dir = history.fresh(&history.packed(), "store");
    output(&mut git(&dir, &["config", "store.format", "1"]));
    dir
}

/// A store that holds the history in the format that `flag` names.
pub fn converted(history: &History, flag: &str) -> PathBuf {
    let dir = as_store(history);
    seconds(&mut store(&dir, &["pack", flag]));
    dir
}

/// The time of Git's repack with a given window, and the bytes of its pack.
fn repack(history: &History, window: &str) -> (f64, u64) {
    let dir = history.fresh(&history.packed(), "git");
    let time = seconds(&mut git(&dir, &["repack", "-qadF", "--no-write-bitmap-index", window]));
    (time, bytes_in(&dir, ".pack"))
}

pub fn sizes(histories: &[History]) {
    let columns = ["History", "Git's best", "dense", "Ratio", "max", "Ratio", "Index of either"];
    table("Bytes of pack and index", &columns);
    let row = |history: &History| {
        let best = history.recorded_best().unwrap_or_else(|| repack(history, "--window=250").1)
            + bytes_in(&history.packed(), ".idx");
        let [(dense, index), (max, _)] = ["--dense", "--max"].map(|flag| {
            let dir = converted(history, flag);
            let index = bytes_in(&dir, ".dense-idx");
            (bytes_in(&dir, ".dense") + index, index)
        });
        let ratios = [dense, max].map(|size| best as f64 / size as f64);
        let (name, [of_dense, of_max]) = (&history.name, ratios);
        println!("| {name} | {best} | {dense} | {of_dense:.2} | {max} | {of_max:.2} | {index} |");
        ratios
    };
    let [dense, max] = means(histories, row);
    println!("| geometric mean | | | {dense:.2} | | {max:.2} | |");
}

pub fn times(histories: &[History], runs: usize) {
    table(
        "Seconds to pack",
        &["History", "dense", "Git, window 250", "Ratio", "Git default", "Ratio"],
    );
    let row = |history: &History| {
        let [ours, wide, usual] = best_of(runs, || {
            let ours = seconds(&mut store(&as_store(history), &["pack", "--dense"]));
            [ours, repack(history, "--window=250").0, repack(history, "--window=10").0]
        });
        let (name, to_wide, to_usual) = (&history.name, ours / wide, ours / usual);
        println!("| {name} | {ours:.2} | {wide:.2} | {to_wide:.2} | {usual:.2} | {to_usual:.2} |");
        [to_wide, to_usual]
    };
    let [wide, usual] = means(histories, row);
    println!("| geometric mean | | | {wide:.2} | | {usual:.2} |");
}

/// Plain `store pack` after ten new versions, beside `--full`.
pub fn updates(histories: &[History], runs: usize) {
    table("Seconds to pack 10 new versions", &["History", "pack", "pack --full", "Ratio"]);
    for history in histories {
        let dir = converted(history, "--dense");
        add_versions(&dir, 10);
        let time = |args: &[&str]| seconds(&mut store(&history.fresh(&dir, "copy"), args));
        let [plain, full] = best_of(runs, || [time(&["pack"]), time(&["pack", "--full"])]);
        println!("| {} | {plain:.3} | {full:.2} | {:.3} |", history.name, plain / full);
    }
}

/// Adds versions of the largest file of the newest snapshot, each with one more line.
fn add_versions(dir: &Path, count: usize) {
    let store = Store::open(dir).expect("the store opens");
    let source = dir.with_file_name("packed");
    let listing = ["ls-tree", "-r", "--format=%(objectsize:padded) %(objectname) %(path)", "HEAD"];
    let largest = crate::measure::lines(&mut git(&source, &listing)).into_iter().max();
    let largest = largest.expect("the snapshot has a file");
    let [_, id, name] = largest.trim_start().splitn(3, ' ').collect::<Vec<_>>()[..] else {
        panic!("Git listed {largest}");
    };
    let head = output(&mut git(&source, &["rev-parse", "HEAD"]));
    fs::write(dir.join("refs/heads/main"), head).expect("the branch can be written");
    let mut content = store.read(id.parse().expect("an id")).expect("the file is stored");
    for version in 0..count {
        content.extend(format!("This line is new in version {version}.\n").bytes());
        store.add_reader(name, &content[..], &AddOptions::default()).expect("a version is added");
    }
}

/// The geometric mean of each ratio that `row` gives.
pub fn means<const N: usize>(
    histories: &[History],
    row: impl Fn(&History) -> [f64; N],
) -> [f64; N] {
    let rows: Vec<_> = histories.iter().map(row).collect();
    std::array::from_fn(|column| geometric_mean(rows.iter().map(|row| row[column])))
}
