//! Measures a big file that changes a little each night, beside restic and borg. It needs Linux.
//!
//! ```text
//! cargo bench --bench nights -- [dump] [log] [image] [postgres] [year] [size=MB] [nights=N]
//!                               [tools=restic,dense,git,borg]
//! ```
//!
//! The defaults are `dump`, 1,000 MB, 30 nights and all four tools. `year` reads the dump after one
//! night and after 365, or after `nights`. `image` needs `mke2fs` and `debugfs`. `postgres` needs
//! `psql` and `pg_dump`, with `PGHOST` and `PGDATABASE` naming a scratch database: it replaces the
//! table `bench_orders` there.

mod cost;
mod files;
#[allow(dead_code, reason = "the other benchmarks use the rest")]
#[path = "../git/measure.rs"]
mod measure;
#[path = "../scale/rows.rs"]
mod rows;
mod tools;

use std::io::{Read, Seek, SeekFrom};
use std::path::Path;
use std::time::Instant;

use deltastore::Store;

use crate::cost::Cost;
use crate::measure::{best_of, table};
use crate::tools::Tool;

/// What one tool has cost.
#[derive(Default)]
struct Costs {
    first: Cost,
    first_size: u64,
    /// The sum of the later nights.
    later: Cost,
    unchanged: Cost,
}

fn main() {
    let args: Vec<String> = std::env::args().skip(1).filter(|arg| arg != "--bench").collect();
    let value = |key: &str| args.iter().find_map(|arg| arg.strip_prefix(key)?.strip_prefix('='));
    let number = |key: &str| value(key).map(|text| text.parse::<u64>().expect("it is a number"));
    let bytes = number("size").unwrap_or(1000) * 1_000_000;
    let tools = value("tools").unwrap_or("restic,dense,git,borg");
    let mut parts = Vec::from_iter(args.iter().map(String::as_str).filter(|it| !it.contains('=')));
    if parts.is_empty() {
        parts.push("dump");
    }
    for part in parts {
        let scratch = tempfile::tempdir().expect("there is a temporary folder");
        match part {
            "year" => year(scratch.path(), bytes, number("nights").unwrap_or(365)),
            _ => compare(scratch.path(), part, bytes, number("nights").unwrap_or(30), tools),
        }
    }
}

/// Backs a file up with each tool in turn, every night. Ratios are to the first tool.
fn compare(dir: &Path, kind: &str, bytes: u64, nights: u64, tools: &str) {
    let (path, mut file) = (dir.join(tools::FILE), files::of_kind(kind, bytes));
    let mut tools =
        Vec::from_iter(tools.split(',').map(|it| (Tool::new(it, dir), Costs::default())));
    for night in 0..=nights {
        file.write(&path, night);
        for (tool, costs) in &mut tools {
            match (night, Cost::of(|| tool.back_up(night))) {
                (0, cost) => (costs.first, costs.first_size) = (cost, tool.size()),
                (_, cost) => costs.later += cost,
            }
        }
    }
    let size = path.metadata().expect("the file is there").len() as f64;
    let columns = [
        "Tool",
        "First night, s",
        "Its MB",
        "A later night, s",
        "Its KB",
        "Written / the file",
        "Unchanged: written / the file",
        "Reading from the bucket, s",
        "Written / the file",
    ];
    let title = format!("{kind}: {:.0} MB, {nights} later nights, processor time", size / 1e6);
    table(&title, &columns);
    let mut reference = None;
    for (tool, costs) in &mut tools {
        let added = tool.size().saturating_sub(costs.first_size) as f64 / nights as f64;
        tool.check(nights);
        let read = Cost::of(|| tool.read(nights));
        files::touch(&path);
        costs.unchanged = Cost::of(|| tool.add(nights + 1));
        let times = [costs.first.seconds, costs.later.seconds / nights as f64, read.seconds];
        let reference = *reference.get_or_insert(times);
        let [first, later, reading] =
            [0, 1, 2].map(|at| format!("{:.2} ({:.2})", times[at], times[at] / reference[at]));
        println!(
            "| {} | {first} | {:.1} | {later} | {:.0} | {:.4} | {:.6} | {reading} | {:.4} |",
            tool.name,
            costs.first_size as f64 / 1e6,
            added / 1e3,
            costs.later.written / nights as f64 / size,
            costs.unchanged.written / size,
            (read.written / size - 1.0).max(0.0),
        );
    }
    for (tool, _) in tools.iter().filter(|(tool, _)| tool.is_ours()) {
        let [part, all] = range_and_whole(&tool.store());
        let pull = Cost::of(|| tool.pull());
        println!(
            "\n{}: 1 MB from the middle takes {:.4} of the time of all of it. \
             A fresh pull takes {:.1} s, and writes {:.2} times the file.",
            tool.name,
            part / all,
            pull.seconds,
            pull.written / size,
        );
    }
}

/// Reads the newest version of a dump after one night, and after many.
fn year(dir: &Path, bytes: u64, nights: u64) {
    let (path, mut file) = (dir.join(tools::FILE), files::of_kind("dump", bytes));
    let [young, old] = ["young", "old"].map(|name| {
        std::fs::create_dir(dir.join(name)).expect("the folder can be made");
        Tool::within("dense", dir, &dir.join(name))
    });
    for night in 0..=nights {
        file.write(&path, night);
        old.back_up(night);
        (night == 0).then(|| young.back_up(night));
    }
    old.check(nights);
    let seconds = |read: &dyn Fn()| Cost::of(read).seconds;
    let [first, last, first_in_bucket, last_in_bucket] = best_of(5, || {
        let [first, last] = [&young, &old].map(|tool| seconds(&|| tool.read_locally()));
        [first, last, seconds(&|| young.read(0)), seconds(&|| old.read(nights))]
    });
    let title = format!("Reading the newest version of a dump of {} MB", bytes / 1_000_000);
    table(&title, &["From", "After one night, s", &format!("After {nights}, s"), "Ratio"]);
    for (place, first, last) in
        [("store", first, last), ("bucket", first_in_bucket, last_in_bucket)]
    {
        println!("| The {place} | {first:.2} | {last:.2} | {:.2} |", last / first);
    }
    let ([part, all], grown) = (
        range_and_whole(&old.store()),
        path.metadata().expect("it is there").len() as f64 / bytes as f64,
    );
    println!("\nThe file has grown by a factor of {grown:.2}.");
    println!("1 MB from the middle then takes {:.4} of the time of all of it.", part / all);
}

/// The seconds that it takes to open the store and read 1 MB from the middle of the newest version,
/// and to read all of that version.
fn range_and_whole(store: &Path) -> [f64; 2] {
    let read = |is_part: bool| {
        let (start, store) = (Instant::now(), Store::open(store).expect("the store opens"));
        let id = store.resolve(tools::FILE).expect("the file was added");
        let mut reader = store.reader(id).expect("the version opens");
        let size = reader.info().size;
        let (from, len) = if is_part { (size / 2, 1_000_000) } else { (0, size) };
        reader.seek(SeekFrom::Start(from)).expect("a reader seeks");
        let read = std::io::copy(&mut reader.take(len), &mut std::io::sink());
        assert_eq!(read.expect("the version is sound"), len);
        start.elapsed().as_secs_f64()
    };
    best_of(3, || [read(true), read(false)])
}
