//! Searching every version, beside `git log -G` and `git grep` over all revisions.

use std::process::Stdio;
use std::time::Instant;

use crate::history::History;
use crate::measure::{best_of, geometric_mean, git, lines, seconds, store, table};
use crate::pack;

/// A word that is rare, and a pattern with no fixed text that many lines match.
const PATTERNS: [&str; 2] = ["Pacific", "[A-Z][a-z]+ [0-9]{2}"];

pub fn run(histories: &[History], runs: usize) {
    let columns = [
        "History",
        "Pattern",
        "git grep s",
        "git log -G s",
        "store s",
        "Ratio",
        "Dense s",
        "Ratio",
    ];
    table("Searching", &columns);
    let rows: Vec<[f64; 2]> = histories.iter().flat_map(|history| rows(history, runs)).collect();
    let [packed, dense] = [0, 1].map(|column| geometric_mean(rows.iter().map(|row| row[column])));
    println!("| geometric mean | | | | | {packed:.3} | | {dense:.3} |");
}

fn rows(history: &History, runs: usize) -> [[f64; 2]; PATTERNS.len()] {
    let theirs = history.packed();
    let [packed, dense] = ["store", "dense"].map(|slot| history.fresh(&theirs, slot));
    seconds(&mut pack::ours(&packed, &[]));
    seconds(&mut git(&dense, &["config", "store.format", "1"]));
    seconds(&mut store(&dense, &["pack", "--dense"]));
    let revisions = lines(&mut git(&theirs, &["rev-list", "HEAD"]));
    PATTERNS.map(|pattern| {
        // It is by far the slowest, so it runs once. It exits with 1 if nothing matches.
        let (mut all, start) = (git(&theirs, &["grep", "-E", pattern]), Instant::now());
        let status = all.args(&revisions).stdout(Stdio::null()).status().expect("git starts");
        assert!(matches!(status.code(), Some(0 | 1)), "git grep failed");
        let git_grep = start.elapsed().as_secs_f64();
        let [git_log, ours, ours_dense] = best_of(runs, || {
            [
                seconds(&mut git(&theirs, &["log", "--format=%h", "-G", pattern])),
                seconds(&mut store(&packed, &["grep", pattern])),
                seconds(&mut store(&dense, &["grep", pattern])),
            ]
        });
        let ratios = [ours / git_log, ours_dense / git_log];
        println!(
            "| {} | `{pattern}` | {git_grep:.2} | {git_log:.2} | {ours:.3} | {:.3} | {ours_dense:.3} | {:.3} |",
            history.name, ratios[0], ratios[1]
        );
        ratios
    })
}
