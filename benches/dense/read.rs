//! Reading from dense packs: one object as a whole process, and everything in id order.

use std::fs::{self, File};
use std::path::Path;

use deltastore::{AddOptions, Store};

use crate::history::History;
use crate::measure::{best_of, git, lines, seconds, store, table};
use crate::pack::{converted, means};

/// Objects that are read one at a time. Ids are random, so every so many are a fair sample.
const SAMPLES: usize = 150;

pub fn run(histories: &[History], runs: usize) {
    let columns = [
        "History",
        "Median ms",
        "Git",
        "Ratio",
        "Of files only",
        "Slowest ms",
        "Git",
        "Worst ratio",
        "All, s",
        "Git",
        "Ratio",
    ];
    table("Reading with --dense", &columns);
    let [median, files, worst, all] = means(histories, |history| row(history, runs));
    println!("| geometric mean | | | {median:.2} | {files:.2} | | | {worst:.2} | | | {all:.2} |");
}

fn row(history: &History, runs: usize) -> [f64; 4] {
    let (theirs, ours) = (history.packed(), converted(history, "--dense"));
    let ids = || history.objects.iter().map(|(id, _)| id);
    let read_one = |id: &String| {
        let kind = lines(&mut git(&theirs, &["cat-file", "-t", id])).remove(0);
        let by_git = || seconds(&mut git(&theirs, &["cat-file", &kind, id]));
        let by_us = || seconds(&mut store(&ours, &["cat", id]));
        (best_of(runs, || [1e3 * by_us(), 1e3 * by_git()]), kind == "blob")
    };
    let times: Vec<_> =
        ids().step_by(history.objects.len().div_ceil(SAMPLES)).map(read_one).collect();
    let [(median, slowest), (git_median, git_slowest)] =
        [0, 1].map(|who| median_and_most(times.iter().map(|(time, _)| time[who])));
    let files = times.iter().filter(|(_, is_file)| *is_file);
    let [file, git_file] =
        [0, 1].map(|who| median_and_most(files.clone().map(|(time, _)| time[who])).0);
    let (_, worst) = median_and_most(times.iter().map(|([ours, theirs], _)| ours / theirs));

    let list = ours.join("ids");
    fs::write(&list, String::from_iter(ids().map(|id| format!("{id}\n")))).expect("it is written");
    let [all, git_all] = best_of(runs, || {
        [store(&ours, &["cat", "--batch"]), git(&theirs, &["cat-file", "--batch"])]
            .map(|mut command| seconds(command.stdin(File::open(&list).expect("it opens"))))
    });
    let ratios @ [one, files, _, everything] =
        [median / git_median, file / git_file, worst, all / git_all];
    println!(
        "| {} | {median:.1} | {git_median:.1} | {one:.2} | {files:.2} | {slowest:.1} | {git_slowest:.1} | {worst:.2} | {all:.2} | {git_all:.2} | {everything:.2} |",
        history.name
    );
    ratios
}

fn median_and_most(values: impl Iterator<Item = f64>) -> (f64, f64) {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    let at = |place: usize| values.get(place).copied().unwrap_or(f64::NAN);
    (at(values.len() / 2), at(values.len().saturating_sub(1)))
}

/// One read from a made-up history, and from ten times as much of it.
pub fn growth(runs: usize) {
    table("Reading as a store grows", &["Versions", "Stored bytes", "Median ms", "Slowest ms"]);
    let scratch = tempfile::tempdir().expect("there is a temporary folder");
    let dir = scratch.path().join("store");
    seconds(&mut store(&dir, &["init"]));
    let mut ids = Vec::new();
    for versions in [2_000, 20_000] {
        extend(&dir, &mut ids, versions);
        seconds(&mut store(&dir, &["pack", "--full", "--dense"]));
        let read =
            |id: &String| best_of(runs, || [1e3 * seconds(&mut store(&dir, &["cat", id]))])[0];
        let (median, slowest) = median_and_most(ids.iter().step_by(versions / SAMPLES).map(read));
        let stored = [".dense", ".dense-idx"].map(|it| crate::measure::bytes_in(&dir, it));
        let stored: u64 = stored.iter().sum();
        println!("| {versions} | {stored} | {median:.1} | {slowest:.1} |");
    }
}

/// Adds versions of a table of 100 rows, a tenth of which change each time, until there are `versions`.
fn extend(dir: &Path, ids: &mut Vec<String>, versions: usize) {
    let (store, mut options) = (Store::open(dir).expect("the store opens"), AddOptions::default());
    options.no_sync = true;
    for version in ids.len() as u64..versions as u64 {
        let row = |row: u64| {
            let seed =
                ((version + row * 7) / 10 * 100 + row + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            let field = |field: u64| format!("sensor{}={},", field, (seed >> (5 * field)) % 977);
            format!(
                "station {row} of the northern district: {}\n",
                String::from_iter((0..11).map(field))
            )
        };
        let content = String::from_iter((0..100).map(row));
        let report =
            store.add_reader("table.csv", content.as_bytes(), &options).expect("it is added");
        ids.extend(
            report.added.into_iter().map(|added| added.expect("it is added").id.to_string()),
        );
    }
}
