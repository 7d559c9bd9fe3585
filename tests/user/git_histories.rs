//! Repositories that Git works with although commits are absent, hidden or oddly named.

use crate::sandbox::Sandbox;

/// A repository with four commits, `$c1` to `$c4`, after which `script` runs in it.
fn with_repository(script: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let start = "lose() { rm -f .git/objects/${1:0:2}/${1:2}; }
        git init -qb main repo; cd repo; git config advice.graftFileDeprecated false
        for i in 1 2 3 4; do echo $i >f; git add f; git commit -qm $i; declare c$i=$(git rev-parse HEAD); done";
    sandbox.sh(&format!("{start}\n{script}")).ok();
    sandbox
}

/// The content of each version of `f`, oldest first.
fn versions(sandbox: &Sandbox, store: &str) -> String {
    let script = format!(
        "export STORE_DIR={store}; for n in $(seq $(store log f | wc -l)); do store cat f@$n; done | xargs"
    );
    sandbox.sh(&script).ok()
}

fn gits_versions(sandbox: &Sandbox) -> String {
    sandbox.sh("git -C repo log --reverse --format=%s | xargs").ok()
}

#[test]
fn a_shallow_import_ends_where_a_parent_is_there_but_not_whole() {
    for lost in ["$c2^{tree}", "$c2:f", "$c1"] {
        let script = format!(
            "lost=$(git rev-parse {lost}); echo $c3 >.git/shallow; rm -r .git/logs; lose $lost; git fsck"
        );
        let sandbox = with_repository(&script);
        sandbox.sh("store import repo; store verify; store import repo; store pack").ok();
        assert_eq!(sandbox.read(".store/shallow"), sandbox.read("repo/.git/shallow"));
        assert_eq!(versions(&sandbox, ".store"), "3 4");
        sandbox.fsck();
    }
}

#[test]
fn a_partial_clone_may_lack_only_what_its_remote_has() {
    let script = "git config uploadpack.allowFilter true; cd ..
        git clone -q --filter=blob:none file://$PWD/repo partial; cd partial
        for i in 5 6; do echo $i >f; git commit -qam $i; done";
    for lost in ["HEAD~", "HEAD~^{tree}", "HEAD~:f"] {
        let sandbox = with_repository(script);
        sandbox.store(&["--store", "partial", "verify"]).ok();
        let id = sandbox.git(&["-C", "partial", "rev-parse", lost]).ok();
        let path = format!("partial/.git/objects/{}/{}", &id[..2], &id[2..]);
        std::fs::remove_file(sandbox.path(path)).unwrap();
        assert_ne!(sandbox.git(&["-C", "partial", "fsck"]).code, 0);
        let report = sandbox.store(&["--store", "partial", "verify"]).fails(3, "1 problem").stdout;
        assert!(String::from_utf8_lossy(&report).contains(&id));
    }
}

#[test]
fn a_remote_that_is_no_promisor_excuses_nothing() {
    for value in ["false", "no", "0", "off"] {
        let sandbox = with_repository(&format!("git config remote.origin.promisor {value}"));
        sandbox.sh("store import repo; cd repo; id=$(git rev-parse HEAD~:f); rm -f .git/objects/${id:0:2}/${id:2}").ok();
        sandbox.store(&["--store", "repo", "verify"]).fails(3, "1 problem");
        sandbox.store(&["--store", "repo", "cat", "f@3"]).fails(3, "missing");
    }
}

#[test]
fn a_graft_hides_an_absent_parent() {
    for (graft, expected) in [("$c3", "3 4"), ("$c3 $c1", "1 3 4")] {
        let script = format!(
            "printf '# note\\n%s\\n' \"{graft}\" >.git/info/grafts; rm -r .git/logs; lose $c2; git fsck"
        );
        let sandbox = with_repository(&script);
        assert_eq!([versions(&sandbox, "repo"), gits_versions(&sandbox)], [expected; 2]);
        sandbox.sh("for c in verify stats ls pack verify; do store --store repo $c; done").ok();
        sandbox.sh("store --store repo push file://$PWD/bucket").fails(1, "only whole histories");
        sandbox.sh("store import repo; store verify").ok();
        assert_eq!(versions(&sandbox, ".store"), "3 4");
        let reachable = sandbox.git(&["--git-dir=.store", "rev-list", "--all"]).ok();
        assert_eq!(reachable.lines().count(), expected.split(' ').count());
        sandbox.fsck();
    }
}

#[test]
fn a_graft_that_makes_a_cycle_is_refused() {
    let sandbox = with_repository("echo $c2 $c4 >.git/info/grafts");
    sandbox.store(&["--store", "repo", "log", "f"]).fails(3, "its own ancestor");
}

#[test]
fn a_replacement_counts_only_where_it_hides_an_absent_parent() {
    let sandbox = with_repository("git replace --graft $c3");
    assert_eq!(versions(&sandbox, "repo"), "1 2 3 4");
    assert_eq!(sandbox.store(&["--store", "repo", "stats", "--json"]).json()["snapshots"], 4);

    let sandbox = with_repository("git replace --graft $c3; rm -r .git/logs; lose $c2");
    assert_eq!([versions(&sandbox, "repo"), gits_versions(&sandbox)], ["3 4"; 2]);
    // Git shows this history, and calls the repository broken.
    assert_ne!(sandbox.git(&["-C", "repo", "fsck"]).code, 0);
    sandbox.store(&["--store", "repo", "verify"]).fails(3, "1 problem");
    sandbox.sh("store import repo; store verify").ok();
    sandbox.fsck();
}

#[test]
fn a_head_that_is_a_symlink_is_followed_to_a_packed_ref() {
    let sandbox = with_repository("ln -sf refs/heads/main .git/HEAD; git pack-refs --all");
    assert_eq!([versions(&sandbox, "repo"), gits_versions(&sandbox)], ["1 2 3 4"; 2]);
    let script = "store --store repo verify; store import repo; ln -sf refs/heads/main .store/HEAD
        for i in 5 6; do echo $i >f; store add f; git --git-dir=.store pack-refs --all; done
        store verify --repair; test -L .store/HEAD";
    sandbox.sh(script).ok();
    assert_eq!(versions(&sandbox, ".store"), "1 2 3 4 5 6");
    sandbox.fsck();
}
