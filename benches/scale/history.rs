//! What it costs to find versions in a long history, and to fill in old ones.

use std::fs::{self, File};
use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use crate::growth::{Shape, fill};
use crate::measure::{best_of, git, lines, output, seconds, store, table};
use crate::rows::write_row;

const VERSIONS: u64 = 2_000;
const SNAPSHOTS: u64 = 100_000;
const COPIES: [u64; 2] = [1_000, 4_000];

pub fn run() {
    let scratch = tempfile::tempdir().expect("there is a temporary folder");
    table("Finding and filling in versions", &["ms", "This", "Beside", "Ratio"]);
    by_number(&scratch.path().join("versions"));
    rare_name(&scratch.path().join("snapshots"));
    let [few, many] = COPIES.map(|count| fill_in(&scratch.path().join(count.to_string()), count));
    row("`add --date mtime` of 4,000 copies, beside 1,000", many, few);
    let [few, many] = [SNAPSHOTS / 10, SNAPSHOTS]
        .map(|count| forget(&scratch.path().join(format!("forget-{count}")), count));
    row("`forget` of half of 100,000 snapshots, beside 10,000", many, few);
    let [early, late] = nightly(&scratch.path().join("nightly"));
    row("a night's `add`, `forget`, `pack` and `push` in month 8, beside month 2", late, early);
}

fn row(what: &str, this: f64, beside: f64) {
    println!("| {what} | {:.0} | {:.0} | {:.2} |", this * 1e3, beside * 1e3, this / beside);
}

fn by_number(dir: &Path) {
    output(&mut store(dir, &["init"]));
    fill(dir, Shape { commits: VERSIONS, files: 1, per_folder: 1, changed: 1, rows: 300 });
    output(&mut store(dir, &["pack", "--full"]));
    let listed = lines(&mut git(dir, &["log", "--reverse", "--raw", "--no-abbrev", "--format="]));
    let ids = listed.iter().filter_map(|line| line.split(' ').nth(3));
    let requests = [
        ("numbers", (1..=VERSIONS).map(|number| format!("0/0.sql@{number}\n")).collect()),
        ("ids", ids.map(|id| format!("{id}\n")).collect::<String>()),
    ];
    requests
        .iter()
        .for_each(|(name, text)| fs::write(dir.join(name), text).expect("the disk has room"));
    let batch = |name: &str| {
        let mut command = store(dir, &["cat", "--batch"]);
        command.stdin(File::open(dir.join(name)).expect("it was written"));
        command
    };
    assert!(output(&mut batch("numbers")) == output(&mut batch("ids")));
    let [cold, warm, by_id] = best_of(9, || {
        fs::remove_file(dir.join("store-lineage")).expect("there is a cache");
        ["numbers", "numbers", "ids"].map(|name| seconds(&mut batch(name)))
    });
    row("`cat --batch` of 2,000 versions by number, beside by id", warm, by_id);
    row("the same, with no cache yet", cold, by_id);
}

fn rare_name(dir: &Path) {
    output(&mut store(dir, &["init"]));
    fill(dir, Shape { commits: SNAPSHOTS, files: 400, per_folder: 20, changed: 1, rows: 1 });
    let log = || seconds(&mut store(dir, &["log", "0/0.sql"]));
    let first = log();
    let [second] = best_of(5, || [log()]);
    let gits = seconds(&mut git(dir, &["log", "--", "0/0.sql"]));
    row("`log NAME` among 100,000 snapshots, beside `git log`", second, gits);
    row("the same, with no cache yet", first, gits);
}

fn forget(dir: &Path, commits: u64) -> f64 {
    output(&mut store(dir, &["init"]));
    fill(dir, Shape { commits, files: 400, per_folder: 20, changed: 1, rows: 1 });
    seconds(&mut store(dir, &["forget", "--keep-last", &(commits / 2).to_string()]))
}

/// The median time of a night's work in the second month and in the eighth. The rule keeps a week,
/// so the store is as large in both, and only the records of removals have grown.
fn nightly(dir: &Path) -> [f64; 2] {
    let stores = [30, 210].map(|age| {
        let dir = dir.join(age.to_string());
        fs::create_dir_all(&dir).expect("the disk has room");
        (0..age).for_each(|number| _ = night(&dir, number));
        (dir, age)
    });
    // The two stores take turns, so that a busy moment of the machine slows both alike.
    let turn = |number| stores.each_ref().map(|(dir, age)| night(dir, age + number));
    let month: Vec<[f64; 2]> = (0..30).map(turn).collect();
    [0, 1].map(|which| {
        let mut times = Vec::from_iter(month.iter().map(|turn| turn[which]));
        times.sort_by(f64::total_cmp);
        times[times.len() / 2]
    })
}

fn night(dir: &Path, night: u64) -> f64 {
    let (file, bucket) = (dir.join("dump.sql"), format!("file://{}/bucket", dir.display()));
    let command = |args: &[&str]| {
        let mut command = store(&dir.join(".store"), args);
        command.env("XDG_CACHE_HOME", dir.join("cache"));
        command
    };
    let mut content = Vec::new();
    (0..2_000).for_each(|row| write_row(row, (night + row) / 50, &mut content));
    fs::write(&file, content).expect("the disk has room");
    let date = format!("@{}", (18_000 + night) * 86_400);
    seconds(command(&["add", "--date", &date]).arg(&file))
        + seconds(&mut command(&["forget", "--keep-daily", "7"]))
        + seconds(&mut command(&["push", &bucket]))
        + seconds(&mut command(&["pack", "--grace", "0s"]))
}

fn fill_in(dir: &Path, copies: u64) -> f64 {
    fs::create_dir(dir).expect("the disk has room");
    let mut content = Vec::new();
    let paths = (0..copies).map(|copy| {
        let path = dir.join(copy.to_string());
        content.clear();
        (0..50).for_each(|row| write_row(row, (copy + row) / 50, &mut content));
        fs::write(&path, &content).expect("the disk has room");
        // A prime step visits the days in a scattered order.
        let time = UNIX_EPOCH + Duration::from_secs((1 + copy * 7_919 % copies) * 86_400);
        File::open(&path).and_then(|file| file.set_modified(time)).expect("the file is ours");
        path
    });
    let (paths, dir): (Vec<_>, _) = (paths.collect(), dir.join(".store"));
    output(store(&dir, &["add", "--name", "report"]).arg(&paths[0]));
    seconds(store(&dir, &["add", "--no-sync", "--name", "report", "--date", "mtime"]).args(&paths))
}
