//! Shrinking repositories that Git made and goes on using.

use crate::pack::table;
use crate::sandbox::Sandbox;

/// A sandbox with `origin`, a repository of twelve commits.
fn with_origin(init_options: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    (0..14).for_each(|version| sandbox.write(format!("v{version}"), table(version)));
    let script = format!(
        "git init -q -b main {init_options} origin; cd origin; mkdir data
         git config uploadpack.allowFilter true
         for n in {{0..11}}; do cp ../v$n data/t.csv; git add .; git commit -qm $n; done
         git tag -a -m release v1 HEAD~3"
    );
    sandbox.sh(&script).ok();
    sandbox
}

/// Makes `repo` with `setup`, packs it, and checks that Git carries on. Gives the notices.
#[track_caller]
fn shrink_in(sandbox: &Sandbox, setup: &str) -> String {
    sandbox.sh(setup).ok();
    let objects =
        || sandbox.git(&["-C", "repo", "cat-file", "--batch-all-objects", "--batch"]).bytes();
    let settings = || sandbox.sh("cd repo; git config --local -l; git for-each-ref").ok();
    let before = (objects(), settings());
    let packed = sandbox.store(&["--store", "repo", "pack", "--full"]);
    let notices = packed.stderr.clone();
    packed.ok();
    assert!((objects(), settings()) == before);
    let carry_on = "cp v12 origin/data/t.csv; git -C origin commit -qam more; cd repo
        git fsck --strict --no-dangling; test -z \"$(git status --porcelain)\"; git log -p >/dev/null
        git fetch -q; git gc -q; git fsck --strict --no-dangling; git show origin/main:data/t.csv";
    assert!(sandbox.sh(carry_on).bytes() == table(12));
    notices
}

#[track_caller]
fn shrink(setup: &str) -> String {
    shrink_in(&with_origin(""), setup)
}

const CLONE: &str = "git clone -q --no-local origin repo; cd repo";

#[test]
fn a_working_repository_gets_smaller_than_git_makes_it() {
    let sandbox = with_origin("");
    sandbox.git(&["-C", "origin", "gc", "-q", "--aggressive"]).ok();
    let size = || sandbox.sh("cat origin/.git/objects/pack/*.pack").bytes().len();
    let before = size();
    sandbox.store(&["--store", "origin", "pack"]).ok();
    assert!(size() < before);
}

#[test]
fn what_was_imported_is_not_packed_again() {
    for format in ["--git", "--dense"] {
        let sandbox = with_origin("");
        sandbox.sh(&format!("store init; store pack {format}; store import origin")).ok();
        sandbox.add("data/t.csv", table(12));
        let report = sandbox.store(&["pack", "--json"]).json();
        assert!(report["packed_objects"] == 4 && report["packs"] == 1, "{report}");
        sandbox.store(&["verify"]).ok();
    }
}

#[test]
fn staged_stashed_and_unreachable_objects_stay() {
    shrink(&format!(
        "{CLONE}; cp ../v13 data/t.csv; git stash -q; echo lost | git hash-object -w --stdin"
    ));
}

#[test]
fn a_linked_worktree_packs_the_shared_objects() {
    shrink("git clone -q --no-local origin first; git -C first worktree add -q ../repo");
}

#[test]
fn an_alternate_is_left_alone() {
    let sandbox = with_origin("");
    let setup = "git clone -q --bare --no-local origin lender; find lender -type f > before
        git clone -q --reference lender --no-local origin repo; cd repo
        cp ../v13 data/t.csv; git commit -qam mine";
    shrink_in(&sandbox, setup);
    sandbox.sh("find lender -type f | cmp - before").ok();
}

#[test]
fn a_shallow_clone_packs() {
    shrink("git clone -q --depth 4 file://$PWD/origin repo");
}

#[test]
fn a_multi_pack_index_and_its_bitmap_go_with_a_notice() {
    let setup =
        "git commit -q --allow-empty -m x; git repack -qd; git multi-pack-index write --bitmap";
    assert!(shrink(&format!("{CLONE}; {setup}")).contains("bitmap"));
}

#[test]
fn a_bitmap_goes_with_a_notice_and_only_then() {
    assert!(shrink(&format!("{CLONE}; git repack -qadb")).contains("bitmap"));
    assert_eq!(shrink(CLONE), "");
}

#[test]
fn kept_promisor_and_cruft_packs_are_left_alone() {
    let setups = [
        (
            "keep",
            format!("{CLONE}; for p in .git/objects/pack/*.pack; do touch ${{p%pack}}keep; done"),
        ),
        ("promisor", "git clone -q --filter=blob:none file://$PWD/origin repo; cd repo".to_owned()),
        (
            "mtimes",
            format!("{CLONE}; echo lost | git hash-object -w --stdin; git repack -qd --cruft"),
        ),
    ];
    for (mark, setup) in setups {
        let sandbox = with_origin("");
        let marked =
            format!("for m in repo/.git/objects/pack/*.{mark}; do cksum ${{m%{mark}}}*; done");
        sandbox.sh(&format!("{setup}; cp ../v13 data/t.csv; git commit -qam mine")).ok();
        let before = sandbox.sh(&marked).ok();
        sandbox.store(&["--store", "repo", "pack", "--full"]).ok();
        assert_eq!(sandbox.sh(&marked).ok(), before);
        shrink_in(&sandbox, ":");
    }
}

#[test]
#[ignore = "needs Git 2.45"]
fn a_reftable_repository_packs() {
    shrink_in(&with_origin(""), "git clone -q --no-local --ref-format=reftable origin repo");
}

#[test]
fn a_sha256_repository_packs() {
    shrink_in(&with_origin("--object-format=sha256"), CLONE);
}

#[test]
fn commits_made_while_packing_are_kept() {
    let sandbox = with_origin("");
    let script = "cd origin
        (for n in {1..40}; do echo $n >> data/t.csv; git commit -qam $n; done) &
        while kill -0 $! 2>/dev/null; do store --store . pack --full >/dev/null; done
        wait $!; git fsck --strict --no-dangling; git rev-list --count HEAD";
    assert_eq!(sandbox.sh(script).ok(), "52");
}

#[test]
fn a_shared_repository_stays_shared() {
    let sandbox = with_origin("--shared=group");
    let script = "umask 077; store --store origin pack >/dev/null
        find origin/.git/objects/pack -type f -not -perm 440";
    assert_eq!(sandbox.sh(script).ok(), "");
}

#[test]
fn what_is_not_understood_or_not_allowed_is_refused() {
    let cases = [
        ("git config extensions.futureThing true", "futurething"),
        ("git config core.repositoryformatversion 2", "formats up to 1"),
        ("git config extensions.preciousObjects true", "preciousObjects"),
        ("echo \"$PPID $(uname -n)\" > .git/gc.pid", "git gc is running"),
    ];
    for (setup, cause) in cases {
        let sandbox = with_origin("");
        sandbox.sh(&format!("cd origin; {setup}; find .git -type f > ../before")).ok();
        sandbox.store(&["--store", "origin", "pack"]).fails(1, cause);
        sandbox.sh("cd origin; find .git -type f | cmp - ../before").ok();
    }
}
