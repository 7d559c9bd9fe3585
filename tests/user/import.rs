//! Copying a Git repository into a store.

use crate::sandbox::Sandbox;

fn with_repository(init_flags: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let script = "for i in 1 2 3; do seq ${i}00 >f; git add f; git commit -qm $i; done
        git tag -am note v1; git branch topic/old HEAD~; echo stray | git hash-object -w --stdin";
    sandbox.sh(&format!("git init -qb master {init_flags} repo; cd repo; {script}")).ok();
    sandbox
}

#[test]
fn every_object_branch_and_tag_arrives_packed() {
    for flags in ["", "--object-format=sha256"] {
        let sandbox = with_repository(flags);
        assert_eq!(sandbox.store(&["import", "repo"]).ok(), "imported 11 objects and 4 refs");
        for query in ["cat-file --batch-all-objects --batch", "show-ref master v1 topic/old"] {
            sandbox.sh(&format!("cmp <(git -C repo {query}) <(git -C .store {query})")).ok();
        }
        assert_eq!(sandbox.store(&["stats", "--json"]).json()["loose_objects"], 0);
        assert_eq!(sandbox.store(&["log", "f"]).ok().lines().count(), 3);
        assert_eq!(sandbox.store(&["import", "repo"]).ok(), "imported 0 objects and 0 refs");
        sandbox.fsck();
    }
}

#[test]
fn a_ref_moves_forward_but_is_never_overwritten() {
    let sandbox = with_repository("");
    let script =
        "store import repo; cd repo; git commit -q --allow-empty -m 4; git tag -fam moved v1
        git branch -D topic/old; git branch topic; git branch main; cd ..; echo mine | store add -";
    sandbox.sh(script).ok();
    let kept = || sandbox.git(&["-C", ".store", "show-ref", "main", "v1", "topic/old"]).ok();
    let before = kept();
    sandbox
        .store(&["import", "repo"])
        .fails(1, "heads/main has diverged")
        .fails(1, "tags/v1 has")
        .fails(1, "heads/topic has");
    assert_eq!(kept(), before);
    sandbox.sh("cmp <(git -C repo rev-parse master) <(git -C .store rev-parse master)").ok();
    sandbox.fsck();
}

#[test]
fn imported_names_are_found_beside_the_stores_own_history() {
    let sandbox = with_repository("");
    sandbox.add("mine", "text");
    sandbox.sh("store import repo; cmp <(store cat f@2) <(seq 200); store cat mine").ok();
}

#[test]
fn a_shallow_import_is_valid_and_can_be_deepened() {
    let sandbox = with_repository("");
    sandbox.sh("git clone -q --depth 1 file://$PWD/repo shallow").ok();
    for (source, versions) in [("shallow", 1), ("repo", 3)] {
        sandbox.sh(&format!("store import {source}; store verify")).ok();
        assert_eq!(sandbox.store(&["log", "f"]).ok().lines().count(), versions);
        sandbox.fsck();
    }
}

#[test]
fn an_incomplete_source_moves_no_ref() {
    let sandbox = with_repository("");
    sandbox.store(&["import", "absent"]).fails(1, "not a Git repository");
    sandbox.sh("id=$(git hash-object repo/f); rm repo/.git/objects/${id:0:2}/${id:2}").ok();
    sandbox.store(&["import", "repo"]).fails(3, "missing");
    assert_eq!(sandbox.git(&["-C", ".store", "for-each-ref"]).ok(), "");
}

#[test]
fn a_bundle_is_imported_whole_or_on_top_of_an_earlier_one() {
    for hash in ["sha1", "sha256"] {
        let sandbox = Sandbox::new();
        let script = format!(
            "git init -q -b trunk --object-format={hash} repo; cd repo
            seq 5000 >f; git add f; git commit -qm 1; git tag -am one v1; git bundle create -q ../all.bundle --all
            seq 5001 >f; git commit -qam 2; git bundle create -q ../new.bundle v1..trunk HEAD
            cd ..; head -c -30 all.bundle >cut.bundle"
        );
        sandbox.sh(&script).ok();
        sandbox.store(&["import", "repo/f"]).fails(1, "not a Git repository or a bundle");
        sandbox.store(&["import", "new.bundle"]).fails(1, "builds on the commit");
        sandbox.store(&["import", "cut.bundle"]).fails(3, "cut.bundle");
        sandbox.store(&["import", "all.bundle"]).ok();
        assert_eq!(sandbox.store(&["import", "--json", "new.bundle"]).json()["objects"], 3);
        assert_eq!(sandbox.store(&["cat", "f"]).bytes(), sandbox.read("repo/f"));
        assert!(sandbox.store(&["cat", "f@v1"]).ok().ends_with("5000"));
        sandbox.fsck();
    }
}
