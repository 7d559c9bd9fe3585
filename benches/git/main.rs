//! Measures the `store` command beside `git`, in one run and on as many threads.
//!
//! ```text
//! cargo bench --bench git -- [--only=pack,incremental,cat,grep,add,delta,chart] [--runs=3] [--chart=FILE] [REPO|BUNDLE]...
//! ```
//!
//! Without a repository it takes the bundles in `$STORE_CORPORA`, or else this project's own history.

mod add;
mod cat;
mod chart;
mod delta;
mod grep;
mod history;
mod incremental;
mod measure;
mod pack;

use std::path::{Path, PathBuf};

use history::History;

fn main() {
    let (mut only, mut runs, mut paths) =
        ("pack,incremental,cat,grep,add,delta,chart".to_owned(), 3, Vec::new());
    let mut chart = Path::new(env!("CARGO_TARGET_TMPDIR")).join("size-and-time.svg");
    for argument in std::env::args().skip(1).filter(|argument| argument != "--bench") {
        match argument.split_once('=') {
            Some(("--only", list)) => only = list.to_owned(),
            Some(("--runs", count)) => runs = count.parse().expect("--runs takes a number"),
            Some(("--chart", file)) => chart = file.into(),
            _ => paths.push(PathBuf::from(argument)),
        }
    }
    if paths.is_empty() {
        paths = history::default_histories();
    }
    let histories: Vec<History> = paths.iter().map(|path| History::copy_of(path)).collect();
    for part in only.split(',') {
        match part {
            "pack" => pack::run(&histories, runs),
            "incremental" => incremental::run(&histories, runs),
            "cat" => cat::run(&histories, runs),
            "grep" => grep::run(&histories, runs),
            "add" => add::run(&histories, runs),
            "delta" => delta::run(&histories),
            "chart" => chart::run(&histories, runs, &chart),
            other => panic!("there is no part named {other}"),
        }
    }
}
