//! Measures dense packs of zstd files beside the `zstd` command, which must be on the `PATH`.
//!
//! ```text
//! cargo bench --bench zstd -- [--options=-3,-1] [--runs=3] [REPO|BUNDLE|FILE]...
//! ```
//!
//! Of a history of one file, it packs the last 100 versions. Of any other file, it times a read.

#[path = "git/measure.rs"]
#[allow(dead_code, reason = "it is shared with the benchmark of Git packs")]
mod measure;

use std::fs::{self, File};
use std::path::Path;
use std::process::Command;

use measure::{best_of, dense_bytes, git, lines, output, peak_heap, seconds, store, table};

const VERSIONS: &str = "-100";
const OPTIONS: &str = "-3,-1,-3 --single-thread,-3 --rsyncable,-7";

fn main() {
    let (flags, paths): (Vec<_>, Vec<_>) =
        std::env::args().skip(1).partition(|word| word.starts_with("--"));
    let value = |name: &str| flags.iter().find_map(|flag| flag.strip_prefix(name));
    let runs = value("--runs=").map_or(3, |count| count.parse().expect("--runs takes a number"));
    let options = Vec::from_iter(value("--options=").unwrap_or(OPTIONS).split(','));
    for path in paths.iter().map(Path::new) {
        if path.is_dir() || path.extension().is_some_and(|end| end == "bundle") {
            sizes(path, &options);
        } else {
            times(path, &options, runs);
        }
    }
}

/// `zstd` on a file, with a thread for each core unless the options say otherwise.
fn zstd(file: &Path, options: &str) -> Command {
    let mut command = Command::new("zstd");
    command.args(["-q", "-c", "-T0"]).args(options.split(' ')).arg(file);
    command
}

/// Makes a dense store at `dir` of the `versions`, each through `zstd` if there are options for it.
fn pack(dir: &Path, versions: &[Vec<u8>], options: Option<&str>) {
    let file = dir.with_file_name("version");
    for (day, version) in versions.iter().enumerate() {
        fs::write(&file, version).expect("the file can be written");
        if let Some(options) = options {
            fs::write(&file, output(&mut zstd(&file, options))).expect("the file can be written");
        }
        let date = format!("{}-01-01T00:00Z", 1971 + day / 2);
        let mut add = store(dir, &["add", "--no-sync", "--date", &date, "--name", "file", "-"]);
        output(add.stdin(File::open(&file).expect("the file is there")));
    }
    output(&mut store(dir, &["pack", "--dense"]));
}

fn sizes(source: &Path, options: &[&str]) {
    let scratch = tempfile::tempdir().expect("there is a temporary folder");
    let (source, repo) = (source.canonicalize().expect("it exists"), scratch.path().join("repo"));
    output(git(scratch.path(), &["clone", "-q", "--bare"]).args([&source, &repo]));
    let changes =
        lines(&mut git(&repo, &["log", "--all", "--reverse", "--raw", "--format=", VERSIONS]));
    let ids = changes.iter().filter_map(|change| change.split(' ').nth(3));
    let versions = Vec::from_iter(ids.map(|id| output(&mut git(&repo, &["cat-file", "blob", id]))));
    let size = |name: &str, options| {
        pack(&scratch.path().join(name), &versions, options);
        dense_bytes(&scratch.path().join(name))
    };
    let contents = size("contents", None);
    let title = format!("{}: the contents alone take {contents} bytes", source.display());
    table(&title, &["Options", "Bytes", "/ the contents"]);
    for options in options {
        let size = size(options, Some(options));
        println!("| `{options}` | {size} | {:.3} |", size as f64 / contents as f64);
    }
}

/// The time that `analyze` reports for rebuilding the stream in a file.
fn rebuilding(dir: &Path, compressed: &Path) -> f64 {
    let report = lines(store(dir, &["analyze", "--json"]).arg(compressed)).concat();
    let (_, rest) = report.split_once("\"rebuild_seconds\":").expect("there is a member");
    let number = rest.split([',', '}']).next().unwrap_or_default();
    number.trim().parse().expect("the stream is opened")
}

/// Times rebuilding alone, and a whole `cat`, which also decodes the pack and checks the hash.
fn times(file: &Path, options: &[&str], runs: usize) {
    let scratch = tempfile::tempdir().expect("there is a temporary folder");
    let text = fs::read(file).expect("the file can be read");
    // A file is opened only where that saves space, so there is an earlier version.
    let versions = [text[text.len().min(1)..].to_vec(), text];
    let columns = ["Options", "zstd, ms", "Rebuilding / zstd", "`cat` / zstd", "Heap of `cat`, MB"];
    table(&file.display().to_string(), &columns);
    for options in options {
        let (dir, compressed) = (scratch.path().join(options), scratch.path().join("file.zst"));
        pack(&dir, &versions, Some(options));
        let cat = || store(&dir, &["cat", "file"]);
        fs::write(&compressed, output(&mut cat())).expect("the file can be written");
        let [theirs, rebuilt, read] = best_of(runs, || {
            [seconds(&mut zstd(file, options)), rebuilding(&dir, &compressed), seconds(&mut cat())]
        });
        let [rebuilt, read, heap] = [rebuilt / theirs, read / theirs, peak_heap(&mut cat()) / 1e6];
        println!("| `{options}` | {:.0} | {rebuilt:.2} | {read:.2} | {heap:.0} |", 1e3 * theirs);
    }
}
