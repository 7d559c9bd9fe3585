//! A manifest that is rolled back or lost, and a store that a pull heals.

use std::fs;

use super::{Shared, files_in, head, table};
use crate::sandbox::{Sandbox, tamper};

/// Pushes `count` versions one by one, and gives the manifest after each.
fn push_versions(shared: &Shared, source: &Sandbox, count: usize) -> Vec<Vec<u8>> {
    let push = |version| {
        source.add("table.csv", table(version));
        shared.push(source);
        shared.folder.read("bucket/manifest")
    };
    (0..count).map(push).collect()
}

/// Starts an empty bucket in the oldest format, in which every pack has an index.
fn begin_with_version_1(shared: &Shared) {
    let head = "printf 'store-manifest 1\\nhash sha1\\ngeneration 1\\nfloor 1\\n' > head";
    let check = "echo check $(sha256sum head | cut -c-64) | cat head - > bucket/manifest";
    shared.folder.sh(&format!("mkdir bucket; {head}; {check}")).ok();
}

fn put_back(shared: &Shared, manifest: &[u8]) {
    shared.folder.write("bucket/manifest", manifest);
}

fn remove(shared: &Shared, files: &str) {
    shared.folder.sh(&format!("cd bucket; rm -rf {files}")).ok();
}

fn refs(machine: &Sandbox) -> String {
    machine.git(&["-C", ".store", "for-each-ref", "--format=%(refname) %(objectname)"]).ok()
}

/// The main branch, read without Git, which refuses a dense store.
fn main(machine: &Sandbox) -> Vec<u8> {
    machine.read(".store/refs/heads/main")
}

/// Repairs the bucket, packs it with no grace, and gives a fresh copy of it.
#[track_caller]
fn repaired(shared: &Shared) -> Sandbox {
    shared.run(&["verify", "--repair"]).ok();
    for args in [&["verify"][..], &["pack", "--grace", "0"], &["verify"]] {
        let ran = shared.run(args);
        assert!(ran.code == 0 && ran.stderr.is_empty(), "{ran:?}");
    }
    let copy = Sandbox::new();
    shared.pull(&copy);
    copy
}

#[test]
fn a_rollback_is_noticed_with_or_without_a_cache_and_repaired() {
    for init in [&["init"][..], &["init", "--sha256"]] {
        let (shared, source) = (Shared::new(), Sandbox::new());
        source.store(init).ok();
        put_back(&shared, &push_versions(&shared, &source, 4)[1]);
        let hint = shared.run(&["pack", "--grace", "0"]).fails(3, "rolled back").stderr;
        assert!(hint.contains("verify --repair") && !hint.contains("put back"), "{hint}");
        shared.run(&["verify"]).fails(3, "1 problem");
        shared.run(&["cat", "table.csv"]).fails(0, "rolled back");
        Sandbox::new().store(&["pull", &shared.url]).fails(3, "rolled back");
        source.store(&["pull", &shared.url]).fails(3, "gone back from generation 5 to 3");
        assert_eq!(shared.files("thin").len(), 3);
        assert_eq!(refs(&repaired(&shared)), refs(&source));
        assert_eq!(shared.files("pack").len(), 1);
        assert_eq!(source.store(&["pull", &shared.url]).stderr, "");
    }
}

#[test]
fn a_rollback_by_one_push_looks_like_an_unfinished_push_and_is_kept() {
    let (shared, source) = (Shared::new(), Sandbox::new());
    begin_with_version_1(&shared);
    put_back(&shared, &push_versions(&shared, &source, 3)[1]);
    let companions = shared.folder.sh("cd bucket; echo packs/*-3.idx packs/*-3.table").ok();
    for _ in 0..2 {
        shared.run(&["pack", "--grace", "0"]).fails(0, "they are kept");
    }
    // Without its index and its table, the pack is still the only copy.
    remove(&shared, &companions);
    shared.run(&["pack", "--grace", "0"]).fails(0, "they are kept");
    assert_eq!(refs(&repaired(&shared)), refs(&source));
}

#[test]
fn an_unlisted_pack_is_swept_once_its_objects_have_been_pushed_again() {
    let (shared, source) = (Shared::new(), Sandbox::new());
    put_back(&shared, &push_versions(&shared, &source, 4)[0]);
    shared.push(&source);
    assert_eq!(shared.run(&["pack", "--grace", "0"]).stderr, "");
    assert_eq!(shared.files("pack").len(), 1);
    assert_eq!(shared.run(&["cat", "table.csv@3"]).bytes(), table(2).as_bytes());
}

#[test]
fn pushes_after_a_rollback_do_not_hide_it_and_are_merged_with_what_it_lost() {
    let (shared, source, other) = (Shared::new(), Sandbox::new(), Sandbox::new());
    put_back(&shared, &push_versions(&shared, &source, 4)[1]);
    for version in 0..4 {
        other.add("other", version.to_string());
        other.store(&["push", &shared.url]).fails(0, "rolled back");
    }
    shared.run(&["pack", "--grace", "0"]).fails(3, "rolled back");
    // The released command leaves no mark, and nothing may depend on one.
    remove(&shared, "packs/rolled-back");
    shared.run(&["pack", "--grace", "0"]).fails(0, "they are kept");
    let copy = repaired(&shared);
    copy.fsck();
    assert_eq!(copy.store(&["cat", "table.csv", "other@4"]).ok(), table(3) + "3");
}

#[test]
fn a_rollback_past_a_compaction_is_repaired_from_the_merged_pack() {
    for (format, grace) in [("--git", "0"), ("--dense", "0"), ("--git", "1h")] {
        let (shared, source) = (Shared::new(), Sandbox::new());
        let manifests = push_versions(&shared, &source, 4);
        shared.run(&["pack", format, "--grace", grace]).ok();
        put_back(&shared, &manifests[1]);
        shared.run(&["pack", "--grace", "0"]).fails(3, "rolled back");
        let copy = repaired(&shared);
        assert_eq!(main(&copy), main(&source));
    }
}

/// A history with a branch ahead of main, a lightweight tag and an annotated one.
fn with_side_refs(shared: &Shared) -> (Sandbox, Vec<u8>) {
    let source = Sandbox::new();
    let first = push_versions(shared, &source, 3).remove(0);
    let script = "cd .store; git tag light HEAD~; git tag -am note v1
        git branch side $(git commit-tree -p HEAD -m side HEAD~^{tree})";
    source.sh(script).ok();
    shared.push(&source);
    (source, first)
}

#[test]
fn tags_and_branches_come_back_after_a_rollback_or_a_lost_or_damaged_manifest() {
    for case in ["rollback", "lost", "damaged", "packed and lost"] {
        let shared = Shared::new();
        let (source, first) = with_side_refs(&shared);
        if case == "packed and lost" {
            shared.run(&["pack", "--grace", "0"]).ok();
        }
        match case {
            "rollback" => put_back(&shared, &first),
            "damaged" => tamper(&shared.folder.path("bucket/manifest"), |text| text[70] ^= 1),
            _ => remove(&shared, "manifest"),
        }
        shared.run(&["pack", "--grace", "0"]).fails(3, "verify --repair");
        assert_eq!(refs(&repaired(&shared)), refs(&source), "{case}");
    }
}

#[test]
fn without_a_journal_a_side_branch_gets_a_new_name_and_stays_out_of_main() {
    let shared = Shared::new();
    let (source, _) = with_side_refs(&shared);
    remove(&shared, "manifest journal");
    let side = source.git(&["-C", ".store", "rev-parse", "side"]).ok();
    let expected = refs(&source).replace("heads/side", &format!("heads/recovered-{side:.12}"));
    let expected: Vec<_> = expected.lines().filter(|line| !line.contains("light")).collect();
    assert_eq!(refs(&repaired(&shared)), expected.join("\n"));
}

#[test]
fn a_tag_that_was_given_again_after_a_rollback_is_kept_beside_the_new_one() {
    let (shared, source) = (Shared::new(), Sandbox::new());
    let manifest = push_versions(&shared, &source, 2).remove(1);
    for target in ["HEAD", "HEAD~"] {
        put_back(&shared, &manifest);
        source.git(&["-C", ".store", "tag", "-f", "v1", target]).ok();
        shared.push(&source);
    }
    shared.run(&["pack", "--grace", "0"]).fails(3, "rolled back");
    let (found, lost) = (refs(&repaired(&shared)), head(&source));
    assert!(found.contains(&format!("tags/recovered-{lost:.12} {lost}")), "{found}");
}

#[test]
fn a_bucket_that_the_release_wrote_gets_its_manifest_or_its_page_back() {
    let golden = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/bucket");
    for (lost, tags) in [("manifest", 70), ("pages", 0), ("packs/*.table packs/*idx", 70)] {
        let (shared, whole) = (Shared::new(), Sandbox::new());
        crate::sandbox::run(shared.folder.command("cp").args(["-R", golden, "bucket"]), b"").ok();
        shared.pull(&whole);
        remove(&shared, lost);
        assert_eq!(shared.run(&["verify"]).code, 3);
        let copy = repaired(&shared);
        assert_eq!(main(&copy), main(&whole));
        let count = copy.sh("ls .store/refs/tags | wc -l").ok();
        assert_eq!(count, tags.to_string(), "{lost}");
    }
}

#[test]
fn a_retired_pack_stands_in_for_its_lost_replacement() {
    let (shared, source) = (Shared::new(), Sandbox::new());
    push_versions(&shared, &source, 3);
    shared.run(&["pack"]).ok();
    remove(&shared, "packs/*-4.pack");
    shared.run(&["pack", "--grace", "0"]).fails(3, "missing");
    assert_eq!(refs(&repaired(&shared)), refs(&source));
}

#[test]
fn packs_that_build_on_a_lost_one_are_kept_and_listed_once_it_is_pushed_again() {
    let (shared, source, older) = (Shared::new(), Sandbox::new(), Sandbox::new());
    push_versions(&shared, &source, 2);
    shared.pull(&older);
    source.add("table.csv", table(2));
    shared.push(&source);
    remove(&shared, "manifest packs/*-2.*");
    shared.run(&["verify", "--repair"]).fails(3, "1 problem");
    shared.push(&older);
    assert_eq!(refs(&repaired(&shared)), refs(&source));
}

#[test]
fn a_pull_heals_a_lost_or_damaged_object() {
    let flip = |path: &std::path::Path| {
        tamper(path, |bytes| {
            let middle = bytes.len() / 2;
            bytes[middle] ^= 1;
        })
    };
    for case in ["HEAD", "HEAD~^{tree}", "HEAD~:table.csv", "pack", "idx", "dense"] {
        for is_lost in [true, false] {
            let (shared, source) = (Shared::new(), Sandbox::new());
            push_versions(&shared, &source, 2);
            shared.pull(&source);
            let file = if case.starts_with("HEAD") {
                source.loose(&source.git(&["-C", ".store", "rev-parse", case]).ok())
            } else {
                source.store(&["pack", if case == "dense" { "--dense" } else { "--git" }]).ok();
                files_in(&source.path(".store/objects/pack"), case).remove(0)
            };
            if is_lost {
                fs::remove_file(file).unwrap()
            } else {
                flip(&file)
            }
            shared.pull(&source);
            let ran = source.store(&["verify"]);
            assert_eq!(ran.code, 0, "{case}, lost: {is_lost}, {ran:?}");
            assert_eq!(source.store(&["cat", "table.csv@1"]).bytes(), table(0).as_bytes());
        }
    }
}

#[test]
fn a_pull_says_when_the_bucket_cannot_heal_an_object() {
    let (shared, source) = (Shared::new(), Sandbox::new());
    push_versions(&shared, &source, 1);
    tamper(&source.loose(&source.add("local", "not pushed")), |bytes| bytes.truncate(9));
    source.store(&["pull", &shared.url]).fails(0, "the bucket lacks 1 of");
}
