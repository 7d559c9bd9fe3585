//! Pushing, pulling, merging and reading in place, with a folder for a bucket.

#[cfg(target_os = "linux")]
mod abandoned;
mod damage;
mod deltas;
#[cfg(feature = "encryption")]
mod encryption;
mod parity;
mod repair;
#[cfg(feature = "s3")]
mod settings;
mod transforms;
mod vanished;

use std::fs;
use std::path::{Path, PathBuf};

use crate::sandbox::{Sandbox, noise, tamper};

/// A folder that machines share.
struct Shared {
    folder: Sandbox,
    url: String,
}

impl Shared {
    fn new() -> Shared {
        let folder = Sandbox::new();
        Shared { url: format!("file://{}", folder.path("bucket").display()), folder }
    }

    fn push(&self, machine: &Sandbox) -> serde_json::Value {
        machine.store(&["push", "--json", &self.url]).json()
    }

    fn pull(&self, machine: &Sandbox) -> serde_json::Value {
        machine.store(&["pull", "--json", &self.url]).json()
    }

    /// Runs a command in place, on a machine of its own.
    fn run(&self, args: &[&str]) -> crate::sandbox::Ran {
        Sandbox::new().store(&[&["--store", &self.url], args].concat())
    }

    fn files(&self, extension: &str) -> Vec<PathBuf> {
        files_in(&self.folder.path("bucket/packs"), extension)
    }
}

pub fn files_in(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|own| own == extension)).collect()
}

/// One version of a table, in which each version changes a row.
pub fn table(version: usize) -> String {
    let value = |row: usize| noise(row as u64 + if row < version { 9999 } else { 0 }, 6);
    (0..1500).map(|row| format!("{row},{:?}\n", value(row))).collect()
}

fn add_at(machine: &Sandbox, time: u32, name: &str, content: &str) {
    machine.write(name, content);
    let top = name.split('/').next().unwrap();
    machine.store(&["add", "--no-sync", "--date", &format!("@{time}"), top]).ok();
}

fn head(machine: &Sandbox) -> String {
    machine.git(&["-C", ".store", "rev-parse", "HEAD"]).ok()
}

fn with_versions(count: usize) -> Sandbox {
    let machine = Sandbox::new();
    (0..count).for_each(|version| drop(machine.add("table.csv", table(version))));
    machine
}

#[test]
fn a_pull_makes_a_copy_that_git_accepts() {
    for init in [&["init"][..], &["init", "--sha256"]] {
        let (shared, source, copy) = (Shared::new(), Sandbox::new(), Sandbox::new());
        source.store(init).ok();
        source.add("a.txt", "one");
        source.add("a.txt", "two");
        source.git(&["-C", ".store", "tag", "-am", "note", "v1", "HEAD~"]).ok();
        source.git(&["-C", ".store", "branch", "side/old", "HEAD~"]).ok();
        assert_eq!(shared.push(&source)["objects"], 7);
        assert_eq!(shared.pull(&copy)["objects"], 7);
        copy.fsck();
        let refs = |machine: &Sandbox| machine.git(&["-C", ".store", "for-each-ref"]).ok();
        assert_eq!(refs(&copy), refs(&source));
        assert_eq!(
            (&shared.push(&copy)["bytes"], &shared.pull(&source)["bytes"]),
            (&0.into(), &0.into())
        );
    }
}

#[test]
fn only_new_objects_travel_even_after_both_sides_repack() {
    let (shared, source, copy) = (Shared::new(), with_versions(5), Sandbox::new());
    source.add("bulk", noise(1, 500_000));
    shared.push(&source);
    shared.pull(&copy);
    source.add("table.csv", table(5));
    source.store(&["pack", "--full"]).ok();
    let pushed = shared.push(&source);
    assert_eq!(shared.run(&["pack", "--json"]).json()["packs"], 1);
    let pulled = shared.pull(&copy);
    for report in [pushed, pulled] {
        assert!(report["objects"] == 3 && report["bytes"].as_u64().unwrap() < 30_000, "{report}");
    }
    copy.fsck();
    assert_eq!(copy.store(&["cat", "table.csv"]).bytes(), table(5).as_bytes());
}

#[test]
fn a_merge_makes_the_later_version_current_and_keeps_both() {
    for later_pushes_first in [true, false] {
        let (shared, early, late) = (Shared::new(), Sandbox::new(), Sandbox::new());
        add_at(&early, 10, "both", "base");
        add_at(&early, 11, "other", "base");
        shared.push(&early);
        shared.pull(&late);
        add_at(&early, 20, "both", "earlier");
        add_at(&late, 30, "both", "later");
        // The newest snapshot is on the side whose version of `both` is the older.
        add_at(&early, 40, "other", "changed");
        let (first, second) = if later_pushes_first { (&late, &early) } else { (&early, &late) };
        shared.push(first);
        assert_eq!(shared.pull(second)["merge"], head(second));
        shared.push(second);
        shared.pull(first);
        assert_eq!(head(first), head(second));
        first.fsck();
        let read = first.store(&["cat", "both@1", "both@2", "both@3", "both", "other"]).ok();
        assert_eq!(read, "baseearlierlaterlaterchanged");
        first.store(&["cat", "both@4"]).fails(1, "has 3 versions");
    }
}

#[test]
fn a_merge_settles_deletions_and_files_that_became_folders() {
    let (shared, one, two) = (Shared::new(), Sandbox::new(), Sandbox::new());
    let base = "mkdir -p d/gone d/revived d/empty; cd d; touch gone/a revived/a cut edited shape";
    one.sh(&format!("({base}); store add --date @10 d")).ok();
    shared.push(&one);
    shared.pull(&two);
    two.store(&["restore", "d"]).ok();
    let first = "rm -r gone revived edited; echo 1 > cut; echo 1 > shape";
    one.sh(&format!("(cd d; {first}); store add --date @20 d")).ok();
    let second = "rm cut shape; mkdir shape; touch shape/b revived/b; echo 2 > edited";
    two.sh(&format!("(cd d; {second}); store add --date @30 d")).ok();
    shared.push(&one);
    let before = head(&two);
    let merged = shared.push(&two)["merge"].clone();
    assert_eq!(head(&two), before);

    shared.pull(&one);
    assert_eq!(merged, head(&one));
    one.fsck();
    let names = one.git(&["-C", ".store", "ls-tree", "-rt", "--name-only", "HEAD:d"]).ok();
    assert_eq!(names, "edited\nempty\nrevived\nrevived/b\nshape\nshape/b");
}

#[test]
fn a_change_beats_what_it_replaced_whatever_the_dates() {
    let (shared, one, two) = (Shared::new(), Sandbox::new(), Sandbox::new());
    add_at(&one, 100, "file", "replaced");
    shared.push(&one);
    shared.pull(&two);
    // A commit without a store's header is what an older release, or a slow clock, leaves.
    let script = "cd .store; blob=$(printf backdated | git hash-object -w --stdin)
        tree=$(printf '100644 blob %s\\tfile\\n' $blob | git mktree)
        git update-ref HEAD $(GIT_COMMITTER_DATE='@5 +0000' git commit-tree -p HEAD -m slow $tree)";
    two.sh(script).ok();
    add_at(&one, 200, "other", "other");
    shared.push(&one);
    shared.push(&two);
    assert_eq!(shared.run(&["cat", "file", "other"]).ok(), "backdatedother");
}

#[test]
fn a_tag_that_differs_is_reported_and_left_alone() {
    let (shared, one, two) = (Shared::new(), Sandbox::new(), Sandbox::new());
    for (machine, name) in [(&one, "a"), (&two, "b")] {
        machine.add(name, name);
        machine.git(&["-C", ".store", "tag", "v1"]).ok();
    }
    let tagged = head(&two);
    shared.push(&one);
    for command in ["push", "pull"] {
        two.store(&[command, &shared.url]).fails(1, "refs/tags/v1 differs");
    }
    assert_eq!(two.git(&["-C", ".store", "rev-parse", "v1"]).ok(), tagged);
    assert_eq!(two.store(&["cat", "a", "b"]).ok(), "ab");
}

#[test]
fn reading_in_place_gives_what_the_store_itself_does() {
    for format in ["--git", "--dense", "--max"] {
        let (shared, source, reader) = (Shared::new(), with_versions(4), Sandbox::new());
        source.sh("mkdir -p d/e; seq 9 > d/e/f; echo x > d/g; store add d").ok();
        source.store(&["pack", format]).ok();
        shared.push(&source);
        let in_place = |args: &[&str]| reader.store(&[&["--store", &shared.url], args].concat());
        for args in [
            &["cat", "table.csv@1", "d/g"][..],
            &["log", "table.csv"],
            &["ls"],
            &["diff", "table.csv@1", "table.csv@2"],
        ] {
            assert_eq!(in_place(args).ok(), source.store(args).ok(), "{args:?}");
        }
        let (theirs, ours) =
            (in_place(&["stats", "--json"]).json(), source.store(&["stats", "--json"]).json());
        for key in ["objects", "original_bytes", "packs"] {
            assert_eq!(theirs[key], ours[key], "{key}");
        }
        let files = fs::read_dir(shared.folder.path("bucket/packs")).unwrap();
        assert_eq!(
            theirs["stored_bytes"].as_u64().unwrap() + theirs["parity_bytes"].as_u64().unwrap(),
            files.map(|file| file.unwrap().metadata().unwrap().len()).sum::<u64>()
        );
        in_place(&["verify"]).ok();
        in_place(&["restore", "d"]).ok();
        assert_eq!(reader.read("d/e/f"), source.read("d/e/f"));
        for writes in [&["add", "d"][..], &["init"], &["pull", &shared.url], &["push", &shared.url]]
        {
            in_place(writes).fails(1, "needs a store on this machine");
        }
        assert_eq!(reader.sh("ls").ok(), "d");
    }
}

#[test]
fn after_pulling_dense_packs_git_reads_the_store_whole_or_refuses_it() {
    let (shared, source, empty, used) =
        (Shared::new(), with_versions(3), Sandbox::new(), Sandbox::new());
    source.store(&["pack", "--dense"]).ok();
    shared.push(&source);
    assert_eq!(shared.files("dense").len(), 1);

    assert!(empty.store(&["pull", &shared.url]).stderr.contains("Git refuses"));
    empty.git(&["-C", ".store", "log"]).fails(128, "storepacks");
    used.add("mine", "mine");
    shared.pull(&used);
    used.fsck();

    source.add("table.csv", table(3));
    shared.push(&source);
    shared.push(&used);
    assert_eq!(shared.run(&["pack", "--json", "--dense"]).json()["packs"], 1);
    for machine in [&empty, &used] {
        shared.pull(machine);
        machine.store(&["verify"]).ok();
        assert_eq!(machine.store(&["cat", "table.csv@4"]).bytes(), table(3).as_bytes());
    }
    used.fsck();
}

#[test]
fn replaced_packs_stay_for_the_grace_period() {
    let (shared, source) = (Shared::new(), Sandbox::new());
    for version in 0..3 {
        source.add("table.csv", table(version));
        shared.push(&source);
    }
    shared.folder.write("bucket/packs/notes.txt", "not ours");
    // The grace period runs from when a pack was replaced, however old the file is.
    shared.folder.sh("touch -t 200101010000 bucket/packs/*").ok();
    let report = shared.run(&["pack", "--json"]).json();
    assert!(report["stored_bytes"].as_u64() < report["stored_bytes_before"].as_u64());
    shared.run(&["pack", "--grace", "1h"]).ok();
    assert_eq!((&report["packs"], shared.files("pack").len()), (&1.into(), 2));
    assert_eq!(shared.files("thin").len(), 2);
    shared.run(&["pack", "--grace", "0"]).ok();
    assert_eq!(["pack", "thin", "txt"].map(|ending| shared.files(ending).len()), [1, 0, 1]);
    shared.folder.git(&["verify-pack", shared.files("pack")[0].to_str().unwrap()]).ok();
    assert_eq!(shared.run(&["cat", "table.csv@1"]).bytes(), table(0).as_bytes());
}

#[test]
fn a_damaged_file_is_named_by_every_command() {
    for (format, pack, index) in [("--git", "pack", "idx"), ("--dense", "dense", "dense-idx")] {
        let (shared, source) = (Shared::new(), with_versions(3));
        source.store(&["pack", format]).ok();
        shared.push(&source);
        shared.folder.drop_parity();
        let flip: fn(&mut Vec<u8>) = |bytes| {
            let middle = bytes.len() / 2;
            bytes[middle] ^= 1;
        };
        for (extension, damage) in [(pack, flip), (pack, |bytes| bytes.truncate(99)), (index, flip)]
        {
            let (file, copy) = (shared.files(extension).remove(0), Sandbox::new());
            let (sound, name) =
                (fs::read(&file).unwrap(), file.file_name().unwrap().to_str().unwrap());
            tamper(&file, damage);
            copy.store(&["pull", &shared.url]).fails(3, name);
            let cat = ["--store", &shared.url, "cat", "table.csv@1"];
            copy.store(&cat).fails(3, name);
            assert_eq!(shared.run(&["verify"]).code, 3);
            shared.run(&["pack", "--full"]).fails(3, name);
            // What was cached of the damaged file must not outlast its repair.
            tamper(&file, |bytes| *bytes = sound);
            assert_eq!(copy.store(&cat).bytes(), table(0).as_bytes());
        }
    }
}

#[test]
fn a_manifest_that_is_newer_damaged_or_missing_stops_every_command() {
    let (shared, source) = (Shared::new(), with_versions(1));
    source.store(&["pull", &shared.url]).fails(1, "no store there");
    shared.push(&source);
    source.add("more", "more");
    let sound = String::from_utf8(shared.folder.read("bucket/manifest")).unwrap();
    let all_fail = |code, cause| {
        source.store(&["push", &shared.url]).fails(code, cause);
        source.store(&["pull", &shared.url]).fails(code, cause);
        shared.run(&["log"]).fails(code, cause);
        shared.run(&["pack", "--grace", "0"]).fails(code, cause);
    };
    shared.folder.write("bucket/manifest", sound.replace("store-manifest 4", "store-manifest 5"));
    all_fail(1, "version 5");
    shared.folder.write("bucket/manifest", sound.replace("main", "mein"));
    all_fail(3, "checksum");
    fs::remove_file(shared.folder.path("bucket/manifest")).unwrap();
    all_fail(3, "missing");
    assert_eq!(shared.files("pack").len(), 1);
}

#[test]
fn stores_of_different_hashes_are_not_mixed() {
    let (shared, other) = (Shared::new(), Sandbox::new());
    shared.push(&with_versions(1));
    other.store(&["init", "--sha256"]).ok();
    other.add("a", "a");
    for command in ["push", "pull"] {
        other.store(&[command, &shared.url]).fails(1, "by sha1, and this store by sha256");
    }
}

#[test]
fn a_git_repository_is_pushed_unless_it_is_shallow() {
    let (shared, machine) = (Shared::new(), Sandbox::new());
    let commits = "for n in 1 2; do echo $n > f; git add f; git commit -qm $n; done";
    machine
        .sh(&format!(
            "git init -qb trunk r; (cd r; {commits}); git clone -q --depth 1 file://$PWD/r cut"
        ))
        .ok();
    machine.store(&["--store", "cut", "push", &shared.url]).fails(1, "shallow");
    machine.store(&["--store", "r", "push", &shared.url]).ok();
    assert_eq!(shared.run(&["cat", "f@1", "f"]).ok(), "1\n2");
}

#[test]
fn the_cache_stays_within_its_limit_and_is_not_trusted() {
    let (shared, machine) = (Shared::new(), Sandbox::new());
    (0..12).for_each(|file| machine.write(format!("d/{file}"), noise(file + 1, 300_000)));
    machine.store(&["add", "--no-sync", "d"]).ok();
    shared.push(&machine);
    let read = format!(
        "for n in $(seq 0 11); do STORE_CACHE_MIB=1 store --store {} cat d/$n | cmp - d/$n; done",
        shared.url
    );
    machine.sh(&read).ok();
    let cached = machine.sh("ls -d .cache/store/*/*").ok();
    let total: usize = cached.lines().map(|file| machine.read(file).len()).sum();
    assert!((300_000..=1 << 20).contains(&total), "{total}");
    for file in cached.lines() {
        tamper(&machine.path(file), |bytes| {
            bytes.iter_mut().step_by(50).for_each(|byte| *byte ^= 1)
        });
    }
    machine.sh(&read.replace("seq 0 11", "seq 11 -1 0")).ok();
}

#[test]
fn a_password_in_a_url_is_never_printed() {
    let machine = with_versions(1);
    for url in ["s3://id:hunter2@bucket/a", "https://id:hunter2@127.0.0.1/a"] {
        for args in [
            &["push", url][..],
            &["pull", url],
            &["--store", url, "log"],
            &["--store", url, "init"],
        ] {
            let ran = machine.store(args);
            assert!(ran.code == 1 && !ran.stderr.contains("hunter2"), "{ran:?}");
        }
    }
}

#[test]
#[cfg(not(feature = "s3"))]
fn a_build_without_s3_says_how_to_get_it() {
    with_versions(1).store(&["push", "s3://bucket/a"]).fails(1, "--features s3");
}
