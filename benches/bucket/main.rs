//! Measures nightly pushes beside `restic backup` on one S3 server, and what encryption
//! and TLS cost.
//!
//! ```text
//! .ci/s3-server cargo bench --bench bucket -- [dump] [history] [encryption] [tls] [git]
//! ```
//!
//! `history` takes `spec.bundle` from the folder that `STORE_CORPORA` names. `git` takes
//! `tz.bundle`, needs `git-remote-s3` from PyPI on the `PATH`, and runs only if it is named.

mod git_push;
#[allow(dead_code, reason = "the other benchmarks use the rest")]
#[path = "../git/measure.rs"]
mod measure;
mod proxy;
#[path = "../scale/rows.rs"]
mod rows;
mod tls;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use measure::{best_of, bytes_in, git, lines, output, seconds, store, table};
use proxy::Counter;

/// Rows of the dump, which make 49 MB, and those that change each night, which make 10 kB.
const ROWS: u64 = 730_000;
const CHANGED: u64 = 150;

/// The most recent versions of the history that are replayed.
const REPLAYED: usize = 40;

fn main() {
    let mut parts = Vec::from_iter(std::env::args().skip(1).filter(|part| part != "--bench"));
    if parts.is_empty() {
        parts = ["dump", "history", "encryption", "tls"].map(String::from).into();
    }
    for part in parts {
        match part.as_str() {
            "dump" => nightly("dump", (0..10).map(|night| dump(ROWS, night))),
            "history" => history(),
            "encryption" => encryption(),
            "git" => git_push::run(),
            "tls" => tls::run(),
            other => panic!("there is no part named {other}"),
        }
    }
}

fn variable(name: &str) -> String {
    std::env::var(name).unwrap_or_else(|_| panic!("{name} is not set; see the top of this file"))
}

fn dump(rows: u64, night: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    for row in 0..rows {
        let place = row % (rows / CHANGED);
        let edits = u64::from(place.is_multiple_of(100) && (1..=night).contains(&(place / 100)));
        rows::write_row(row, edits, &mut bytes);
    }
    bytes
}

fn history() {
    let scratch = tempfile::tempdir().expect("there is a temporary folder");
    let bundle = Path::new(&variable("STORE_CORPORA")).join("spec.bundle");
    let bundle = bundle.canonicalize().expect("the bundle is there");
    output(git(scratch.path(), &["clone", "--bare"]).arg(bundle).arg("."));
    let log =
        ["log", "--reverse", "--format=%H:spec.txt", &format!("-{REPLAYED}"), "--", "spec.txt"];
    let versions = lines(&mut git(scratch.path(), &log));
    nightly("spec", versions.iter().map(|name| output(&mut git(scratch.path(), &["show", name]))));
}

/// A new bucket on the server, behind a counter.
struct Bucket {
    name: String,
    folder: PathBuf,
    counter: Counter,
    home: tempfile::TempDir,
}

impl Bucket {
    fn new(name: &str) -> Bucket {
        let folder = Path::new(&variable("STORE_TEST_S3_ROOT")).join(name);
        fs::create_dir(&folder).expect("the bucket is new");
        let counter =
            Counter::before(variable("STORE_TEST_S3_PORT").parse().expect("it is a port"));
        let home = tempfile::tempdir().expect("there is a temporary folder");
        Bucket { name: name.to_owned(), folder, counter, home }
    }

    /// A command with the settings of both programs, and no others.
    fn prepared(&self, mut command: Command) -> Command {
        let endpoint = format!("http://127.0.0.1:{}", self.counter.port);
        command.current_dir(self.home.path()).env_clear().env("PATH", variable("PATH")).envs([
            ("HOME", self.home.path().to_string_lossy().into_owned()),
            ("AWS_ACCESS_KEY_ID", variable("STORE_TEST_S3_KEY")),
            ("AWS_SECRET_ACCESS_KEY", variable("STORE_TEST_S3_SECRET")),
            ("AWS_DEFAULT_REGION", "us-east-1".to_owned()),
            ("AWS_ALLOW_HTTP", "true".to_owned()),
            ("RESTIC_REPOSITORY", format!("s3:{endpoint}/{}", self.name)),
            ("AWS_ENDPOINT_URL", endpoint),
            ("RESTIC_PASSWORD", "bench".to_owned()),
            ("STORE_PASSWORD", "bench".to_owned()),
        ]);
        command
    }

    fn store(&self, args: &[&str]) -> f64 {
        seconds(&mut self.prepared(store(Path::new(".store"), args)))
    }

    fn restic(&self, args: &[&str]) -> f64 {
        seconds(self.prepared(Command::new("restic")).arg("--quiet").args(args))
    }

    fn url(&self, prefix: &str) -> String {
        format!("s3://{}/{prefix}", self.name)
    }
}

/// Backs up each version in turn with each program. Both encrypt.
fn nightly(name: &str, versions: impl Iterator<Item = Vec<u8>>) {
    let buckets = ["store", "restic"].map(|tool| Bucket::new(&format!("{name}-{tool}")));
    let [ours, theirs] = &buckets;
    theirs.restic(&["init"]);
    let mut nights = [Vec::new(), Vec::new()];
    for version in versions {
        for (tool, bucket) in buckets.iter().enumerate() {
            fs::write(bucket.home.path().join("file"), &version).expect("the folder is ours");
            bucket.counter.take();
            let time = match tool {
                0 => {
                    ours.store(&["add", "file"]) + ours.store(&["push", "--encrypt", &ours.url("")])
                }
                _ => theirs.restic(&["backup", "file"]),
            };
            let [bytes, requests] = bucket.counter.take();
            nights[tool].push([bytes as f64, requests as f64, time]);
        }
    }
    let columns = ["", "First, bytes", "s", "Each later, bytes", "Requests", "s", "Bucket, bytes"];
    table(&format!("{name}, {} versions", nights[0].len()), &columns);
    for ((tool, bucket), nights) in ["store", "restic"].iter().zip(&buckets).zip(nights) {
        let ([first, _, first_time], later) = (nights[0], &nights[1..]);
        let [bytes, requests, time] =
            [0, 1, 2].map(|at| later.iter().map(|it| it[at]).sum::<f64>() / later.len() as f64);
        let size = bytes_in(&bucket.folder, "");
        println!(
            "| {tool} | {first} | {first_time:.2} | {bytes:.0} | {requests:.1} | {time:.2} | {size} |"
        );
    }
}

/// A first push of 490 MB with and without encryption. The key is derived in a push of one byte
/// too, so the time of that is taken off.
fn encryption() {
    let (large, small) = (Bucket::new("large"), Bucket::new("small"));
    for (bucket, content) in [(&large, dump(10 * ROWS, 0)), (&small, vec![0])] {
        fs::write(bucket.home.path().join("file"), content).expect("the folder is ours");
        bucket.store(&["add", "file"]);
    }
    table("Encryption", &["Store", "To", "Plain, s", "Encrypted, s", "Ratio", "Ratio of bytes"]);
    let mut pushes = 0;
    for state in ["loose", "packed"] {
        if state == "packed" {
            fs::write(large.home.path().join("file"), dump(10 * ROWS, 1))
                .expect("the folder is ours");
            large.store(&["add", "file"]);
            large.store(&["pack"]);
        }
        for scheme in ["s3", "file"] {
            let mut sizes = [0; 2];
            let mut push = |bucket: &Bucket, encrypts: bool| {
                pushes += 1;
                let (prefix, flags) = (pushes.to_string(), ["push", "--encrypt"]);
                let folder = bucket.folder.join(&prefix);
                let url = if scheme == "s3" {
                    bucket.url(&prefix)
                } else {
                    format!("file://{}", folder.display())
                };
                let time = bucket.store(&[&flags[..1 + usize::from(encrypts)], &[&url]].concat());
                sizes[usize::from(encrypts)] = bytes_in(&folder, "");
                fs::remove_dir_all(folder).map(|()| time).expect("the folder is ours")
            };
            let [idle, deriving, plain, sealed] = best_of(2, || {
                [(&small, false), (&small, true), (&large, false), (&large, true)]
                    .map(|(it, on)| push(it, on))
            });
            let (plain, sealed) = (plain - idle, sealed - deriving);
            let (time, bytes) = (sealed / plain, sizes[1] as f64 / sizes[0] as f64);
            println!("| {state} | {scheme} | {plain:.2} | {sealed:.2} | {time:.2} | {bytes:.4} |");
        }
    }
}
