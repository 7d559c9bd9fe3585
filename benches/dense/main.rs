//! Measures dense packs beside Git, in one run and on as many threads.
//!
//! ```text
//! cargo bench --bench dense -- [--only=size,time,read,update,growth,clone,commit,parity,par2,streams,bzip2,parquet,dumps] [--runs=3] [REPO|BUNDLE]...
//! ```
//!
//! Without a repository it takes the bundles in `$STORE_CORPORA`, or else this project's own
//! history. `streams` writes files for `cargo bench --bench coders -- --max FILE...`.
//! `par2` needs that program, and makes its own packs, of `--megabytes=1,20,200`.
//! `bzip2` needs that program, `pbzip2`, `lbzip2` and `7z`, and a history of one file.
//! `parquet` needs a `python3` with pyarrow, Polars and DuckDB, and a history of one such file.
//! `dumps` needs a PostgreSQL server on which `createdb` works.

mod codecs;
mod git_remote;
#[path = "../git/history.rs"]
#[allow(dead_code, reason = "it is shared with the benchmark of Git packs")]
mod history;
#[path = "../git/measure.rs"]
#[allow(dead_code, reason = "it is shared with the benchmark of Git packs")]
mod measure;
mod pack;
mod parity;
mod read;
mod streams;

use std::path::PathBuf;

use history::History;

fn main() {
    let arguments = std::env::args().skip(1);
    let (flags, paths): (Vec<_>, Vec<_>) = arguments.partition(|word| word.starts_with("--"));
    let value = |name: &str| flags.iter().find_map(|flag| flag.strip_prefix(name));
    let runs = value("--runs=").map_or(3, |count| count.parse().expect("--runs takes a number"));
    let mut paths: Vec<PathBuf> = paths.into_iter().map(PathBuf::from).collect();
    if paths.is_empty() {
        paths = history::default_histories();
    }
    let copies = std::cell::LazyCell::new(|| {
        Vec::from_iter(paths.iter().map(|path| History::copy_of(path)))
    });
    for part in
        value("--only=").unwrap_or("size,time,read,update,growth,clone,commit,parity").split(',')
    {
        match part {
            "size" => pack::sizes(&copies),
            "time" => pack::times(&copies, runs),
            "update" => pack::updates(&copies, runs),
            "read" => read::run(&copies, runs),
            "growth" => read::growth(runs),
            "parity" => parity::times(&copies, runs),
            "par2" => {
                let sizes = value("--megabytes=").unwrap_or("1,20,200").split(',');
                let sizes = sizes.map(|size| size.parse().expect("--megabytes takes numbers"));
                parity::beside_par2(&Vec::from_iter(sizes), runs);
            }
            "clone" => git_remote::clones(&copies, runs),
            "commit" => git_remote::commits(&copies),
            "streams" => copies.iter().for_each(streams::write),
            "bzip2" => copies.iter().for_each(|history| codecs::bzip2(history, runs)),
            "parquet" => copies.iter().for_each(|history| codecs::parquet(history, runs)),
            "dumps" => codecs::dumps(runs),
            other => panic!("there is no part named {other}"),
        }
    }
}
