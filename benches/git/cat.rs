//! Reading from our pack beside `git cat-file` reading from Git's.

use std::fs::{self, File};

use crate::history::History;
use crate::measure::{best_of, geometric_mean, git, seconds, store, table};
use crate::pack;

/// Old versions that are read one at a time, spread over the first half of the history.
const SAMPLES: usize = 25;

pub fn run(histories: &[History], runs: usize) {
    let columns = [
        "History",
        "One: Git ms",
        "store ms",
        "Ratio",
        "Batch: Git s",
        "store s",
        "Ratio",
        "store / floor",
    ];
    table("Reading", &columns);
    let rows: Vec<[f64; 2]> = histories.iter().map(|history| row(history, runs)).collect();
    let [one, batch] = [0, 1].map(|column| geometric_mean(rows.iter().map(|row| row[column])));
    println!("| geometric mean | | | {one:.2} | | | {batch:.2} | |");
}

fn row(history: &History, runs: usize) -> [f64; 2] {
    let (theirs, ours) = (history.packed(), history.fresh(&history.packed(), "store"));
    seconds(&mut pack::ours(&ours, &[]));

    let changes = history.changes();
    let old = changes.iter().step_by((changes.len() / 2 / SAMPLES).max(1)).take(SAMPLES);
    let read_one = |(id, _): &(String, String)| {
        best_of(runs, || {
            [
                seconds(&mut git(&theirs, &["cat-file", "blob", id])),
                seconds(&mut store(&ours, &["cat", id])),
            ]
        })
    };
    let times: Vec<[f64; 2]> = old.map(read_one).collect();
    let [git_one, one] = [0, 1]
        .map(|who| 1e3 * times.iter().map(|time| time[who]).sum::<f64>() / times.len() as f64);

    let list = ours.join("ids");
    let ids: String = history.objects.iter().map(|(id, _)| format!("{id}\n")).collect();
    fs::write(&list, ids).expect("the list can be written");
    let requests = || File::open(&list).expect("the list opens");
    let [git_batch, batch] = best_of(runs, || {
        [
            seconds(git(&theirs, &["cat-file", "--batch"]).stdin(requests())),
            seconds(store(&ours, &["cat", "--batch"]).stdin(requests())),
        ]
    });
    let ratios = [one / git_one, batch / git_batch];
    println!(
        "| {} | {git_one:.2} | {one:.2} | {:.2} | {git_batch:.2} | {batch:.2} | {:.2} | {:.1} |",
        history.name,
        ratios[0],
        ratios[1],
        batch / history.floor()
    );
    ratios
}
