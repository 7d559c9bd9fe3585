//! `store pack --full` beside `git repack -adF`: size, time and memory.

use std::path::Path;
use std::process::Command;

use crate::history::History;
use crate::measure::{best_of, bytes_in, geometric_mean, git, peak_heap, seconds, store, table};

pub fn ours(dir: &Path, options: &[&str]) -> Command {
    store(dir, &[&["pack", "--full"], options].concat())
}

pub fn theirs(dir: &Path, options: &[&str]) -> Command {
    git(dir, &[&["repack", "-qadF", "--no-write-bitmap-index"], options].concat())
}

/// The smaller of what this Git makes with a wide window and what is on record.
pub fn git_best(history: &History) -> u64 {
    history.recorded_best().unwrap_or_else(|| {
        let dir = history.fresh(&history.packed(), "git");
        seconds(&mut theirs(&dir, &["--window=250"]));
        bytes_in(&dir, ".pack")
    })
}

pub fn run(histories: &[History], runs: usize) {
    sizes(histories);
    times("Packing from a pack", histories, History::packed, runs);
    times("Packing from loose objects", histories, History::loose, runs);
}

fn sizes(histories: &[History]) {
    table("Pack bytes", &["History", "Git default", "Git's best", "store", "store / best"]);
    let row = |history: &History| {
        let dir = history.fresh(&history.packed(), "store");
        seconds(&mut ours(&dir, &[]));
        let (default, best) = (bytes_in(&history.packed(), ".pack"), git_best(history));
        let size = bytes_in(&dir, ".pack");
        let ratio = size as f64 / best as f64;
        println!("| {} | {default} | {best} | {size} | {ratio:.3} |", history.name);
        ratio
    };
    println!("| geometric mean | | | | {:.3} |", geometric_mean(histories.iter().map(row)));
}

fn times(
    title: &str,
    histories: &[History],
    source: fn(&History) -> std::path::PathBuf,
    runs: usize,
) {
    table(
        title,
        &[
            "History",
            "Git s",
            "store s",
            "Time ratio",
            "store / floor",
            "Git MB",
            "store MB",
            "Heap ratio",
        ],
    );
    let row = |history: &History| {
        let copy = |slot: &str| history.fresh(&source(history), slot);
        let both = |measure: fn(&mut Command) -> f64| {
            [measure(&mut theirs(&copy("git"), &[])), measure(&mut ours(&copy("store"), &[]))]
        };
        let [git_time, time] = best_of(runs, || both(seconds));
        let [git_heap, heap] = both(peak_heap).map(|bytes| bytes / 1e6);
        let (time_ratio, heap_ratio, floors) =
            (time / git_time, heap / git_heap, time / history.floor());
        println!(
            "| {} | {git_time:.2} | {time:.2} | {time_ratio:.2} | {floors:.1} | {git_heap:.1} | {heap:.1} | {heap_ratio:.2} |",
            history.name
        );
        [time_ratio, heap_ratio]
    };
    let rows: Vec<[f64; 2]> = histories.iter().map(row).collect();
    let [time, heap] = [0, 1].map(|column| geometric_mean(rows.iter().map(|row| row[column])));
    println!("| geometric mean | | | {time:.2} | | | | {heap:.2} |");
}
