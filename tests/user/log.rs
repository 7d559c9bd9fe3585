//! Finding a version by number or date, in any shape of history.

use crate::sandbox::Sandbox;

/// The content of each version of `f`, oldest first, read through its number.
fn versions(sandbox: &Sandbox, store: &str) -> String {
    let log = sandbox.store(&["--store", store, "--json", "log", "f"]).json();
    let versions = log["versions"].as_array().unwrap().iter().rev();
    let read = |version: &serde_json::Value| {
        sandbox.store(&["--store", store, "cat", &format!("f@{}", version["number"])]).ok()
    };
    versions.map(read).collect::<Vec<_>>().join(" ")
}

#[test]
fn a_version_is_found_by_number_or_date() {
    let sandbox = Sandbox::new();
    for (text, date) in
        [("one", "2020-03-01 10:00"), ("two", "2020-03-02T10:00Z"), ("one", "2 days ago")]
    {
        sandbox
            .store_with_input(
                &["add", "--name", "f", "--date", date, "-m", "why\nmore", "-"],
                text.as_bytes(),
            )
            .ok();
        sandbox.add("other", date);
    }
    assert_eq!(versions(&sandbox, ".store"), "one two one");
    for (when, text) in [
        ("-1", "two"),
        ("-2", "one"),
        ("2020/03/01", "one"),
        ("2020-03-02", "two"),
        ("2020-03-02T10:30+01:00", "one"),
        ("3 days ago", "two"),
        ("yesterday", "one"),
    ] {
        assert_eq!(sandbox.store(&["cat", &format!("f@{when}")]).ok(), text, "{when}");
    }
    for (when, cause) in [
        ("4", "has 3 versions"),
        ("0", "from 1"),
        ("-3", "has 3"),
        ("1960-01-01", "its first is from 2020-03-01"),
        ("03/04/2026", "ambiguous"),
        ("soon", "not a date"),
    ] {
        sandbox.store(&["cat", &format!("f@{when}")]).fails(1, cause);
    }
    let log = sandbox.store(&["log", "f"]).ok();
    let second: Vec<_> = log.lines().nth(1).unwrap().split_whitespace().collect();
    let id = sandbox.sh("printf two | git hash-object --stdin").ok();
    let stored = sandbox.loose(&id).metadata().unwrap().len().to_string();
    assert_eq!(second, ["2", "2020-03-02", "10:00:00", &id[..10], "3", "B", &stored, "B", "why"]);
    assert_eq!(sandbox.store(&["log"]).ok().lines().count(), 6);
    assert_eq!(sandbox.store(&["ls", "@1"]).ok().lines().count(), 1);
}

#[test]
fn a_name_may_hold_an_at_sign() {
    let sandbox = Sandbox::new();
    sandbox.add("me@example.com", "old");
    sandbox.add("me@example.com", "new");
    sandbox.add("logo@1", "whole");
    assert_eq!(
        sandbox.store(&["cat", "me@example.com", "me@example.com@1", "logo@1"]).ok(),
        "newoldwhole"
    );
    sandbox.add("logo", "first");
    sandbox.store(&["cat", "logo@1"]).fails(1, "ambiguous");
    assert_eq!(sandbox.store(&["cat", "logo@1@", "logo/@1"]).ok(), "wholefirst");
}

const SAVE: &str = "n=0; tick() { n=$((n+1)); export GIT_COMMITTER_DATE=\"170000000$n +0000\"; }
    save() { tick; echo $2 >$1; git add $1; git commit -qm $2; }";

#[test]
fn both_sides_of_a_merge_keep_their_versions() {
    let sandbox = Sandbox::new();
    let script = "git init -qb trunk repo; cd repo; save f base; git branch side; git branch other
        save f ours; git checkout -q side; save f theirs; git checkout -q other; save g unrelated
        git checkout -q trunk; tick; git merge -q other -m m; tick; git merge -qs ours side -m m";
    sandbox.sh(&format!("{SAVE}\n{script}")).ok();
    assert_eq!(versions(&sandbox, "repo"), "base ours theirs ours");
    assert_eq!(sandbox.store(&["--store", "repo", "cat", "f", "f@-1"]).ok(), "ours\ntheirs");
}

#[test]
fn history_is_read_from_shallow_clones_and_worktrees() {
    let sandbox = Sandbox::new();
    let script = "git init -q repo; cd repo; save f 1; save f 2; save f 3; git pack-refs --all
        git worktree add -q --detach ../linked HEAD~; git clone -q --depth 2 file://$PWD ../shallow";
    sandbox.sh(&format!("{SAVE}\n{script}")).ok();
    assert_eq!(
        ["repo", "linked", "shallow"].map(|store| versions(&sandbox, store)),
        ["1 2 3", "1 2", "2 3"]
    );
    sandbox.store(&["--store", "shallow", "verify"]).ok();
}

#[test]
#[ignore = "needs Git 2.45 or later"]
fn history_is_read_from_reftables() {
    let sandbox = Sandbox::new();
    let script = "git init -q repo; cd repo; save f 1; save f 2; save f 3
        git clone -q --ref-format=reftable . ../table";
    sandbox.sh(&format!("{SAVE}\n{script}")).ok();
    let script = "cd table; seq 900 | sed 's|.*|create refs/tags/t& HEAD|' | git update-ref --stdin
        git pack-refs; git tag -d t5; git tag -am note last; save f 4; git for-each-ref refs/heads refs/tags | wc -l";
    assert!(sandbox.sh(&format!("{SAVE}\n{script}")).ok().ends_with("901"));
    assert_eq!(versions(&sandbox, "table"), "1 2 3 4");
    let refs = |store| sandbox.git(&["-C", store, "for-each-ref", "refs/tags"]).ok();
    sandbox.store(&["import", "table"]).ok();
    assert_eq!(refs(".store"), refs("table"));
}
