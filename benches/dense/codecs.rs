//! Histories of bzip2 files, Parquet files and PostgreSQL dumps, beside those of their contents.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::history::History;
use crate::measure::{best_of, bytes_in, dense_bytes, git, lines, output, seconds, store, table};

const COLUMNS: [&str; 8] = [
    "History",
    "Git's best",
    "dense",
    "The contents alone",
    "Ratio",
    "Second push",
    "`cat`, s",
    "Compressing, s",
];

/// Writes the last `count` versions in a history of one file into `dir`, and starts their table.
fn last_versions(history: &History, count: usize, dir: &Path) -> Vec<PathBuf> {
    let changes = history.changes();
    let last = &changes[changes.len().saturating_sub(count)..];
    table(&format!("The last {} versions of {}, in bytes", last.len(), history.name), &COLUMNS);
    let save = |(number, (_, id)): (usize, &(String, String))| {
        saved(&mut git(&history.packed(), &["cat-file", "blob", id]), dir.join(number.to_string()))
    };
    last.iter().enumerate().map(save).collect()
}

/// The last versions of a text, through each program.
pub fn bzip2(history: &History, runs: usize) {
    let dir = tempfile::tempdir().expect("there is a temporary folder");
    let texts = last_versions(history, 100, dir.path());
    let alone = Packed::of(&texts).dense;
    for program in ["bzip2", "bzip2 -1", "pbzip2", "lbzip2", "7z a -tbzip2 -si -so -an"] {
        let compress = |text: &PathBuf| shell(&format!("{program} < \"$0\""), text);
        let save = |text: &PathBuf| saved(&mut compress(text), text.with_extension("bz2"));
        let files = Vec::from_iter(texts.iter().map(save));
        row(program, &files, alone, runs, &mut || seconds(&mut compress(&texts[texts.len() - 1])));
    }
}

/// The last versions of a Parquet file, written again by each program.
pub fn parquet(history: &History, runs: usize) {
    const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/dense/parquet.py");
    let dir = tempfile::tempdir().expect("there is a temporary folder");
    let tables = last_versions(history, 10, dir.path());
    let files = Vec::from_iter(tables.iter().map(|table| table.with_extension("out")));
    let write = |writer: &str, tables: &[PathBuf]| {
        let printed = lines(Command::new("python3").args([SCRIPT, writer]).args(tables));
        printed[0].parse().expect("the script prints seconds")
    };
    write("csv", &tables);
    let alone = Packed::of(&files).dense;
    for writer in ["pyarrow snappy", "pyarrow zstd", "pyarrow gzip", "Polars", "DuckDB"] {
        write(writer, &tables);
        // The first of these two only warms the program up.
        row(writer, &files, alone, runs, &mut || write(writer, &tables[tables.len() - 2..]));
    }
}

const CUSTOMERS: &str = "
    select setseed(0.5);
    create table customers (id serial primary key, email text, city text, balance numeric, seen timestamp);
    create function add(count int) returns void language sql as $$
        insert into customers (email, city, balance, seen)
        select md5(random()::text) || '@example.com', 'city ' || (random() * 300)::int,
               round((random() * 9999)::numeric, 2), '2024-01-01'::date + (random() * 3e7)::int * '1 s'::interval
        from generate_series(1, count) $$;
    select add(60000);";

const NIGHT: &str = "
    update customers set balance = round((random() * 9999)::numeric, 2) where random() < 0.005;
    delete from customers where random() < 0.001;
    select add(200);";

/// Ten nights of a table of 60,000 rows, in a database that this makes on the server that `psql`
/// finds, and drops again.
pub fn dumps(runs: usize) {
    const FLAGS: [&str; 4] = ["-Fp", "-Fc", "-Fc -Z0", "-Fc -Zzstd"];
    table("Ten nights of `pg_dump`, in bytes", &COLUMNS);
    let dir = tempfile::tempdir().expect("there is a temporary folder");
    let name = format!("store_bench_{}", std::process::id());
    output(Command::new("createdb").arg(&name));
    let sql = |text: &str| output(Command::new("psql").args(["-Xq", "-c", text, &name]));
    let dump = |flags: &str, to: &Path| shell(&format!("pg_dump {flags} -f \"$0\" {name}"), to);
    let has_zstd =
        dump(FLAGS[3], &dir.path().join("probe")).output().is_ok_and(|it| it.status.success());
    let flags = &FLAGS[..3 + usize::from(has_zstd)];
    sql(CUSTOMERS);
    let mut files = vec![Vec::new(); flags.len()];
    for night in 0..10 {
        sql(&format!("select setseed(0.{night}); {NIGHT}"));
        for (number, flags) in flags.iter().enumerate() {
            let path = dir.path().join(format!("{night}-{number}"));
            output(&mut dump(flags, &path));
            files[number].push(path);
        }
    }
    let (alone, probe) = (Packed::of(&files[0]).dense, dir.path().join("probe"));
    for (flags, files) in flags.iter().zip(&files).skip(1) {
        row(&format!("pg_dump {flags}"), files, alone, runs, &mut || {
            seconds(&mut dump(flags, &probe))
        });
    }
    output(Command::new("dropdb").arg(&name));
}

fn shell(script: &str, argument: &Path) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", script]).arg(argument);
    command
}

fn saved(command: &mut Command, path: PathBuf) -> PathBuf {
    fs::write(&path, output(command)).map(|()| path).expect("a version can be written")
}

/// Some files as the versions of one name, in a dense store.
struct Packed {
    dir: tempfile::TempDir,
    git: u64,
    dense: u64,
    /// What the second version added to a bucket that had the first, without parity.
    second_push: u64,
}

impl Packed {
    fn of(files: &[PathBuf]) -> Packed {
        let dir = tempfile::tempdir().expect("there is a temporary folder");
        let (path, bucket) = (dir.path().join("store"), dir.path().join("bucket"));
        let mut pushed = Vec::new();
        for (file, day) in files.iter().zip(0..) {
            let date = format!("2020-{:02}-{:02}T00:00Z", 1 + day / 28, 1 + day % 28);
            let mut add =
                store(&path, &["add", "--no-sync", "--date", &date, "--name", "file", "-"]);
            output(add.stdin(fs::File::open(file).expect("the version is there")));
            if day < 2 {
                output(&mut store(&path, &["push", &format!("file://{}", bucket.display())]));
                pushed.push(bytes_in(&bucket, ".pack") + bytes_in(&bucket, ".thin"));
            }
        }
        let copy = dir.path().join("git");
        output(git(dir.path(), &["clone", "-q", "--bare", "--no-local"]).args([&path, &copy]));
        output(&mut git(&copy, &["repack", "-qadF", "--no-write-bitmap-index", "--window=250"]));
        output(&mut store(&path, &["pack", "--dense", "--full"]));
        let git = bytes_in(&copy, ".pack") + bytes_in(&copy, ".idx");
        let dense = dense_bytes(&path);
        Packed { dir, git, dense, second_push: pushed[1] - pushed[0] }
    }
}

fn row(name: &str, files: &[PathBuf], alone: u64, runs: usize, compress: &mut dyn FnMut() -> f64) {
    let Packed { dir, git, dense, second_push } = Packed::of(files);
    let cat = || store(&dir.path().join("store"), &["cat", "file"]);
    assert!(fs::read(&files[files.len() - 1]).is_ok_and(|last| last == output(&mut cat())));
    let [ours, theirs] = best_of(runs, || [seconds(&mut cat()), compress()]);
    let ratio = dense as f64 / alone as f64;
    println!(
        "| `{name}` | {git} | {dense} | {alone} | {ratio:.3} | {second_push} | {ours:.3} | {theirs:.3} |"
    );
}
