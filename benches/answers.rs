//! Measures `store table` beside `git-history`, and each page of `store serve` beside its command.
//!
//! ```text
//! cargo bench --bench answers -- [--only=table,site,growth] FIRES
//! ```
//!
//! `FIRES` is a clone of simonw/ca-fires-history. `table` needs Linux, and `git-history` from PyPI
//! on the `PATH`. `growth` makes a history of 100,000 snapshots.

#[allow(dead_code, reason = "the other benchmarks use the rest")]
#[path = "git/measure.rs"]
mod measure;

use std::io::{BufRead, BufReader, BufWriter, Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use measure::{best_of, git, lines, output, peak_heap, seconds, store, table};

const RUNS: usize = 3;
const SNAPSHOTS: u32 = 100_000;

/// Each file of the history, with where its records are: for us, and in Python.
const FILES: [(&str, &str, &str); 2] = [
    ("incidents.json", ".Incidents", "json.loads(content)['Incidents']"),
    ("incidents-june-2023-format.json", ".", "json.loads(content)"),
];

fn main() {
    let (mut only, mut fires) = ("table,site,growth".to_owned(), None);
    for argument in std::env::args().skip(1).filter(|argument| argument != "--bench") {
        match argument.strip_prefix("--only=") {
            Some(list) => only = list.to_owned(),
            None => fires = Some(std::fs::canonicalize(argument).expect("the history is there")),
        }
    }
    let folder = tempfile::tempdir().expect("there is a temporary folder");
    for part in only.split(',') {
        match (part, &fires) {
            ("table", Some(fires)) => tables(fires, folder.path()),
            ("site", Some(fires)) => {
                pages("fires", fires, "incidents.json", 900, "Name=Dixie Fire")
            }
            ("table" | "site", None) => {
                println!("\n`{part}` is left out: it needs the path of the fires history")
            }
            ("growth", _) => {
                make_long_history(folder.path());
                pages("100,000 snapshots", &folder.path().join("long.git"), "0.csv", 5000, "id=a");
            }
            _ => panic!("there is no part named {part}"),
        }
    }
}

/// The user and system time of a command and its children, from Linux's `/proc`.
fn processor_seconds(command: &mut Command) -> f64 {
    let of_children = || {
        let stat = std::fs::read_to_string("/proc/self/stat").expect("this is Linux");
        let fields = stat.rsplit(')').next().unwrap_or_default().split_whitespace();
        fields.skip(13).take(2).filter_map(|ticks| ticks.parse::<f64>().ok()).sum::<f64>() / 100.0
    };
    let before = of_children();
    seconds(command.stderr(Stdio::null()));
    of_children() - before
}

/// Both programs write every change of every record to a new SQLite database.
fn tables(fires: &Path, folder: &Path) {
    table(
        "Tables",
        &["File", "git-history s", "store, SQLite s", "Ratio", "store, CSV s", "Ratio", "Heap MB"],
    );
    let branch = lines(&mut git(fires, &["symbolic-ref", "--short", "HEAD"])).remove(0);
    let (clone, database) = (folder.join("clone"), folder.join("ours.db"));
    output(git(folder, &["clone", "--quiet"]).arg(fires).arg(&clone));
    for (name, part, convert) in FILES {
        let mut peer = Command::new("git-history");
        peer.current_dir(&clone).arg("file").arg(folder.join(format!("{name}.db"))).arg(name);
        peer.args(["--branch", &branch, "--id", "UniqueId", "--convert", convert]);
        let theirs = processor_seconds(peer.args(["--ignore-duplicate-ids", "--silent"]));
        let ours = || store(fires, &["table", name, "--in", part, "--key", "UniqueId"]);
        let [sqlite, csv] = best_of(RUNS, || {
            let _ = std::fs::remove_file(&database);
            [
                processor_seconds(ours().arg("--sqlite").arg(&database)),
                processor_seconds(&mut ours()),
            ]
        });
        let heap = peak_heap(ours().stderr(Stdio::null())) / 1e6;
        println!(
            "| {name} | {theirs:.1} | {sqlite:.2} | {:.4} | {csv:.2} | {:.4} | {heap:.0} |",
            sqlite / theirs,
            csv / theirs
        );
    }
}

/// Ten small tables, of which each snapshot changes one.
fn make_long_history(folder: &Path) {
    output(&mut git(folder, &["init", "--quiet", "--bare", "--initial-branch=main", "long.git"]));
    let mut import = git(&folder.join("long.git"), &["fast-import", "--quiet"]);
    let mut import = import.stdin(Stdio::piped()).spawn().expect("git starts");
    let mut script = BufWriter::new(import.stdin.take().expect("it has a pipe"));
    for at in 0..SNAPSHOTS {
        let (time, file) = (1_600_000_000 + 600 * at, at % 10);
        let commit =
            format!("commit refs/heads/main\ncommitter a <a@example.com> {time} +0000\ndata 0");
        writeln!(script, "{commit}\nM 644 inline {file}.csv\ndata <<E\nid,n\na,{at}\nb,0\nE")
            .expect("git reads");
    }
    drop(script);
    assert!(import.wait().is_ok_and(|status| status.success()));
}

/// The wall time of each page and of the commands that say the same, both with warm caches.
fn pages(title: &str, history: &Path, file: &str, number: u32, filter: &str) {
    table(&format!("The site: {title}"), &["Page", "Commands", "Commands ms", "Page ms", "Ratio"]);
    let (old, new) = (format!("{file}@{}", number - 1), format!("{file}@{number}"));
    let (column, value) = filter.split_once('=').expect("a filter has =");
    let part = if file.ends_with(".json") { ".Incidents" } else { "." };
    let record = format!("records/{file}?in={part}&where={column}&is={}", value.replace(' ', "+"));
    let cases: [(String, &[&[&str]]); 8] = [
        (String::new(), &[&["stats"], &["log", "--stat", "-n", "8"]]),
        (
            "files/?at=2022-01-01".into(),
            &[&["ls", "@2022-01-01"], &["ls", "--deleted", "@2022-01-01"]],
        ),
        (format!("history/{file}"), &[&["log", "-n", "50", file]]),
        (format!("view/{file}?v={number}&as=text"), &[&["cat", &new]]),
        (format!("raw/{number}/{file}"), &[&["cat", &new]]),
        (format!("diff/{file}?new={number}"), &[&["diff", "--data", &old, &new]]),
        ("search/?q=4242".into(), &[&["grep", "-Fi", "4242"]]),
        (record, &[&["table", file, "--in", part, "--where", filter]]),
    ];
    let mut server =
        store(history, &["serve"]).stdout(Stdio::piped()).spawn().expect("store starts");
    let mut url = String::new();
    BufReader::new(server.stdout.take().expect("it has a pipe"))
        .read_line(&mut url)
        .expect("it prints");
    for (path, commands) in cases {
        let run = |args: &&[&str]| seconds(store(history, args).stderr(Stdio::null()));
        let [command, page] =
            best_of(RUNS, || [commands.iter().map(run).sum(), fetch(url.trim_end(), &path)]);
        let (view, names) =
            (path.split('/').next().unwrap_or_default(), commands.iter().map(|args| args[0]));
        let names = names.collect::<Vec<_>>().join(", ");
        println!(
            "| /{view} | {names} | {:.1} | {:.1} | {:.2} |",
            command * 1e3,
            page * 1e3,
            page / command
        );
    }
    server.kill().and_then(|()| server.wait()).expect("the server is ours");
}

/// The seconds that it takes to get all of a page.
fn fetch(url: &str, path: &str) -> f64 {
    let (host, top) =
        url.trim_start_matches("http://").split_once('/').expect("the address has a path");
    let (start, mut answer) = (Instant::now(), Vec::new());
    let mut stream = TcpStream::connect(host).expect("the site listens");
    let request = format!("GET /{top}{path} HTTP/1.0\r\nHost: {host}\r\n\r\n");
    stream
        .write_all(request.as_bytes())
        .and_then(|()| stream.read_to_end(&mut answer))
        .expect("the site answers");
    assert!(answer.starts_with(b"HTTP/1.0 200"), "{path} failed");
    start.elapsed().as_secs_f64()
}
