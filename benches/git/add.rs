//! `store add --no-sync` and `store status` beside Git, on text taken from the histories.

use std::fs;
use std::path::Path;
use std::time::Duration;

use crate::history::{History, hash_seconds};
use crate::measure::{best_of, bytes_in, git, output, seconds, store, table};

const TEXT_BYTES: usize = 50_000_000;

pub fn run(histories: &[History], runs: usize) {
    let text = text(histories);
    table("Adding", &["Input", "Git s", "store s", "Time ratio", "store / floor", "Size ratio"]);
    let scratch = tempfile::tempdir().expect("there is a temporary folder");

    let dir = scratch.path().join("one");
    write_files(&dir, std::iter::once(&text[..]));
    let hash_object = || seconds(&mut git(&dir, &["hash-object", "-w", "files/0/0"]));
    from_nothing("a 50 MB text", &dir, text.len(), runs, hash_object);

    let dir = scratch.path().join("many");
    write_files(&dir, text.chunks(2000).take(20_000));
    from_nothing("20,000 files of 2 kB", &dir, 20_000 * 2000, runs, || add_and_commit(&dir));

    let dir = scratch.path().join("unchanged");
    write_files(&dir, text.chunks(200).take(50_000));
    // Neither program trusts the dates of files that were written a moment ago.
    std::thread::sleep(Duration::from_secs(3));
    reset(&dir);
    add_and_commit(&dir);
    add(&dir);
    let [theirs, ours] = best_of(runs, || [seconds(&mut git(&dir, &["add", "files"])), add(&dir)]);
    println!("| 50,000 unchanged files | {theirs:.3} | {ours:.3} | {:.2} | | |", ours / theirs);

    fs::write(dir.join(".git/info/exclude"), ".store\n").expect("a file can be written");
    let status = || seconds(&mut store(&dir.join(".store"), &["status"]));
    let [theirs, ours] = best_of(runs, || [seconds(&mut git(&dir, &["status"])), status()]);
    println!("| `status` of those | {theirs:.3} | {ours:.3} | {:.2} | | |", ours / theirs);
}

fn from_nothing(name: &str, dir: &Path, bytes: usize, runs: usize, with_git: impl Fn() -> f64) {
    let [theirs, ours] = best_of(runs, || {
        reset(dir);
        [with_git(), add(dir)]
    });
    let [git_size, size] =
        [".git/objects", ".store/objects"].map(|objects| bytes_in(&dir.join(objects), "") as f64);
    let floor = hash_seconds(bytes) / rayon::current_num_threads() as f64;
    println!(
        "| {name} | {theirs:.3} | {ours:.3} | {:.2} | {:.1} | {:.2} |",
        ours / theirs,
        ours / floor,
        size / git_size
    );
}

/// Versions of files, an equal share from each history, repeated if they are too few.
fn text(histories: &[History]) -> Vec<u8> {
    let mut text = Vec::new();
    for (history, share) in histories.iter().zip(1..) {
        let source = deltastore::Store::open(history.packed()).expect("the history opens");
        for (id, _) in history.changes().iter().rev().step_by(3) {
            if text.len() < TEXT_BYTES * share / histories.len() {
                text.extend(
                    source.read(id.parse().expect("Git gave an id")).expect("a version reads"),
                );
            }
        }
    }
    text.into_iter().cycle().take(TEXT_BYTES).collect()
}

/// Writes each content, after its number so that all differ, into folders of 200 files.
fn write_files<'a>(dir: &Path, contents: impl Iterator<Item = &'a [u8]>) {
    for (number, content) in contents.enumerate() {
        let folder = dir.join(format!("files/{}", number / 200));
        fs::create_dir_all(&folder).expect("a folder can be made");
        let content = [format!("{number}\n").as_bytes(), content].concat();
        fs::write(folder.join(number.to_string()), content).expect("a file can be written");
    }
}

fn reset(dir: &Path) {
    for old in [".git", ".store"].map(|name| dir.join(name)).iter().filter(|old| old.exists()) {
        fs::remove_dir_all(old).expect("the last run can be deleted");
    }
    output(&mut git(dir, &["init", "-q"]));
    output(&mut store(&dir.join(".store"), &["init"]));
}

fn add_and_commit(dir: &Path) -> f64 {
    seconds(&mut git(dir, &["add", "files"])) + seconds(&mut git(dir, &["commit", "-qm", "add"]))
}

fn add(dir: &Path) -> f64 {
    seconds(store(&dir.join(".store"), &["add", "--no-sync"]).arg(dir.join("files")))
}
