//! Files of gigabytes under a cap on memory, and files that are all repetition.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::Command;

use crate::measure::{bytes_in, seconds, table};
use crate::rows::write_row;

/// Runs a shell command in `dir` with 512 MiB of heap at most, and gives its time.
fn capped(dir: &Path, script: &str) -> f64 {
    let mut shell = Command::new("bash");
    shell.current_dir(dir).env("STORE", env!("CARGO_BIN_EXE_store")).env("STORE_DIR", ".store");
    seconds(shell.args(["-ec", &format!("set -o pipefail; ulimit -d 524288; {script}")]))
}

/// Writes a dump of about `bytes`, with one row in each of `edits` equal stretches changed.
fn write_dump(path: &Path, bytes: u64, edits: u64) {
    let mut file = BufWriter::new(File::create(path).expect("the dump can be made"));
    let (mut row, mut written, mut edited) = (Vec::new(), 0, 0);
    for number in 0.. {
        let edit = written * edits / bytes > edited || (number == 0 && edits > 0);
        edited += u64::from(edit && number > 0);
        row.clear();
        write_row(number, u64::from(edit), &mut row);
        file.write_all(&row).expect("the disk has room");
        written += row.len() as u64;
        if written >= bytes {
            return file.flush().expect("the disk has room");
        }
    }
}

pub fn dump() {
    let scratch = tempfile::tempdir().expect("there is a temporary folder");
    let dir = scratch.path();
    write_dump(&dir.join("old"), 1 << 30, 0);
    write_dump(&dir.join("new"), 1 << 30, 1000);
    let title = "Two versions of a 1 GiB dump with 1,000 edits, under `ulimit -d` of 512 MiB";
    table(
        title,
        &["Format", "add s", "pack s", "cat old s", "One version, bytes", "Both, bytes", "Ratio"],
    );
    for format in ["git", "dense"] {
        let pack = format!("$STORE -q pack --full --{format} --memory 256M");
        let add = capped(dir, "rm -rf .store; $STORE -q add --name dump old");
        capped(dir, &pack);
        let one = bytes_in(&dir.join(".store/objects"), "");
        capped(dir, "$STORE add --name dump new");
        let packing = capped(dir, &pack);
        let both = bytes_in(&dir.join(".store/objects"), "");
        let cat = capped(dir, "$STORE cat dump@1 | cmp - old");
        capped(dir, "$STORE cat dump@2 | cmp - new");
        let ratio = both as f64 / one as f64;
        println!("| {format} | {add:.1} | {packing:.1} | {cat:.1} | {one} | {both} | {ratio:.4} |");
    }
}

pub fn huge() {
    let scratch = tempfile::tempdir().expect("there is a temporary folder");
    let dir = scratch.path();
    write_dump(&dir.join("dump"), 5 << 30, 0);
    table("A 5 GiB file, under the same cap", &["add s", "pack s", "cat s", "Stored bytes"]);
    let steps = ["$STORE -q add dump", "$STORE pack --memory 256M", "$STORE cat dump | cmp - dump"];
    let [add, pack, cat] = steps.map(|step| capped(dir, step));
    println!("| {add:.1} | {pack:.1} | {cat:.1} | {} |", bytes_in(&dir.join(".store/objects"), ""));
}

pub fn repetition() {
    table(
        "Adding, packing and reading two versions",
        &["Pattern", "1.5 MB, s", "15 MB, s", "150 MB, s"],
    );
    for (name, pattern) in
        [("zeros", &b"\0"[..]), ("ab", b"ab"), ("one line", b"2026-03-01 INFO heartbeat ok\n")]
    {
        let times = [1_500_000, 15_000_000, 150_000_000].map(|size| {
            let scratch = tempfile::tempdir().expect("there is a temporary folder");
            let mut content = pattern.repeat(size / pattern.len());
            fs::write(scratch.path().join("old"), &content).expect("the disk has room");
            content.iter_mut().step_by(9973).for_each(|byte| *byte = b'!');
            fs::write(scratch.path().join("new"), &content).expect("the disk has room");
            let script = "for f in old new; do $STORE -q add --no-sync --name file $f; done
                $STORE pack; $STORE cat file@1 | cmp - old";
            format!("{:.2}", capped(scratch.path(), script))
        });
        println!("| {name} | {} |", times.join(" | "));
    }
}
