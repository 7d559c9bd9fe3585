//! `store pack` after ten new versions, beside `store pack --full`.

use std::fs;

use crate::history::History;
use crate::measure::{best_of, output, seconds, store, table};

pub fn run(histories: &[History], runs: usize) {
    table("Packing ten new versions", &["History", "`pack` ms", "`pack --full` ms", "Ratio"]);
    for history in histories {
        let scratch = tempfile::tempdir().expect("there is a temporary folder");
        let (dir, file) = (scratch.path().join(".store"), scratch.path().join("new"));
        output(store(&dir, &["import"]).arg(history.packed()));
        let changes = history.changes();
        let Some(recent) = changes.get(changes.len() * 9 / 10) else { continue };
        let mut content = output(&mut store(&dir, &["cat", &recent.1]));
        let [new, full] = best_of(runs, || {
            for _ in 0..10 {
                content.extend(format!("line {}\n", content.len()).bytes());
                fs::write(&file, &content).expect("a version can be written");
                output(store(&dir, &["add"]).arg(&file));
            }
            [&["pack"][..], &["pack", "--full"]].map(|args| 1e3 * seconds(&mut store(&dir, args)))
        });
        println!("| {} | {new:.0} | {full:.0} | {:.3} |", history.name, new / full);
    }
}
