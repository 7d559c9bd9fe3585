//! `store forget`: which versions stay, what that frees, and taking it back.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::dense::{only, pack, stored};
use crate::sandbox::{Sandbox, noise};

/// Adds a version of `name` for each date. Its content is that date.
fn add_dates(sandbox: &Sandbox, name: &str, dates: &[&str]) {
    for date in dates {
        sandbox.write(name, date);
        sandbox.store(&["add", "--no-sync", "--date", date, name]).ok();
    }
}

/// The contents of the versions of a name, oldest first.
pub fn contents(sandbox: &Sandbox, name: &str) -> Vec<String> {
    let cat = |number| sandbox.store(&["cat", &format!("{name}@{number}")]);
    (1..).map(cat).take_while(|ran| ran.code == 0).map(|ran| ran.ok()).collect()
}

/// Adds a version of `name` for each word.
pub fn add_words(sandbox: &Sandbox, name: &str, words: &str) {
    words.split(' ').for_each(|word| drop(sandbox.add(name, word)));
}

fn forget(sandbox: &Sandbox, args: &[&str]) -> Value {
    sandbox.store(&[&["forget", "--json"], args].concat()).json()
}

fn has(sandbox: &Sandbox, id: &str) -> bool {
    sandbox.store(&["cat", id]).code == 0
}

#[test]
#[ignore = "needs restic"]
fn the_rules_keep_what_restics_do() {
    // Around the ends of years, months and ISO weeks, and a change of the clocks.
    let dates = "2019-06-01T12:00 2020-12-27T23:30 2020-12-31T23:59 2021-01-03T23:00 \
                 2021-01-04T00:10 2021-02-28T12:00 2021-03-01T00:20 2021-03-03T09:00 \
                 2021-03-03T11:00 2021-03-27T23:50 2021-03-28T01:30 2021-03-28T03:10 \
                 2021-03-28T03:50 2021-03-29T00:05 2021-03-30T10:00 2021-03-31T10:00";
    let sandbox = Sandbox::new();
    let sh = |script: &str| {
        sandbox
            .sh(&format!("export TZ=Europe/Berlin RESTIC_PASSWORD=x RESTIC_REPOSITORY=r\n{script}"))
    };
    sh(&format!(
        "restic -q init
         for date in {dates}; do
             echo $date > f; store add --no-sync --date $date f
             restic -q --no-cache backup --time \"${{date/T/ }}:00\" f
         done"
    ))
    .ok();
    let seconds = |date: &Value| date.as_str().unwrap().parse::<jiff::Timestamp>().unwrap();
    for rules in [
        "--keep-last 2 --keep-yearly 3",
        "--keep-hourly 5",
        "--keep-daily 5",
        "--keep-weekly 6",
        "--keep-monthly 4",
        "--keep-within 3d7h",
        "--keep-within 1m",
        "--keep-within 1d",
    ] {
        let theirs = sh(&format!("restic --no-cache forget --dry-run --json {rules}")).json();
        let times = |list: &str| {
            Vec::from_iter(
                theirs[0][list].as_array().unwrap().iter().map(|it| seconds(&it["time"])),
            )
        };
        // We also keep the version that was current when the window began.
        let at_start = times("remove").into_iter().max();
        let at_start = at_start.filter(|_| rules.starts_with("--keep-within"));
        let theirs = times("keep").into_iter().chain(at_start);
        let ours = sh(&format!("store forget f --dry-run --json {rules}")).json();
        let ours = ours["names"][0]["versions"].as_array().unwrap().iter();
        let ours = ours.filter(|it| it["keep"] == true).map(|it| seconds(&it["date"]));
        assert_eq!(BTreeSet::from_iter(ours), BTreeSet::from_iter(theirs), "{rules}");
    }
}

#[test]
fn a_date_in_the_future_pushes_no_real_version_out() {
    let sandbox = Sandbox::new();
    let dates = ["2020-12-01", "2021-01-01", "2021-03-01", "2021-03-02", "2999-01-01"];
    add_dates(&sandbox, "f", &dates);
    let shown = sandbox.store(&["forget", "f", "--keep-within", "1m", "--keep-daily", "1"]).ok();
    assert!(shown.contains("within 1 month of") && shown.contains("future"), "{shown}");
    assert_eq!(contents(&sandbox, "f"), dates[1..]);
}

#[test]
fn no_rule_an_unknown_name_or_a_git_repository_is_refused() {
    let sandbox = Sandbox::new();
    add_words(&sandbox, "f", "1 2");
    for rules in [&[][..], &["--keep-last", "0"], &["--keep-within", "0d"]] {
        sandbox.store(&[&["forget"], rules].concat()).fails(2, "no rule");
    }
    sandbox.store(&["forget", "--keep-within", "2s"]).fails(2, "months");
    sandbox.store(&["forget", "f", "typo", "--keep-last", "1"]).fails(1, "typo");
    sandbox.store(&["forget", "", "--keep-last", "1"]).fails(1, "empty");
    sandbox.store(&["forget", "--undo"]).fails(1, "no forget");
    sandbox.git(&["clone", "-q", ".store", "clone"]).ok();
    sandbox.store(&["--store", "clone", "forget", "--keep-last", "1"]).fails(1, "Git repository");
    sandbox.store(&["--store", "clone", "purge", "f", "--yes"]).fails(1, "Git repository");
    assert_eq!(contents(&sandbox, "f"), ["1", "2"]);
}

#[test]
fn a_name_is_thinned_alone_and_what_stays_keeps_its_id_date_message_and_mode() {
    let sandbox = Sandbox::new();
    let script = "mkdir d
        for day in 1 2 3 4; do
            echo a$day > d/a; echo b$day > d/b; chmod 6$day$day d/a
            store add --no-sync -m day$day --date 2021-03-0$day d
        done";
    sandbox.sh(script).ok();
    let log = |name: &str| {
        let mut log = sandbox.store(&["log", "--json", name]).json()["versions"].take();
        let versions = log.as_array_mut().unwrap().iter_mut();
        Vec::from_iter(
            versions.map(|it| ["id", "date", "message", "mode"].map(|key| it[key].take())),
        )
    };
    let (a, b) = (log("d/a"), log("d/b"));
    let state = || sandbox.sh("find .store/objects .store/refs .store/config -type f | sort").ok();
    let before = state();
    assert_eq!(forget(&sandbox, &["d/a", "--keep-last", "2", "--dry-run"])["forgotten"], 2);
    assert_eq!(state(), before);

    let ran = sandbox.store(&["forget", "d/a", "--keep-last", "2"]);
    assert!(ran.stderr.contains("numbered afresh") && ran.stderr.contains("git push"));
    assert_eq!(contents(&sandbox, "d/a"), ["a3", "a4"]);
    assert!(log("d/a").iter().all(|version| a.contains(version)));
    assert_eq!(log("d/b"), b);
    assert_eq!(forget(&sandbox, &["d/a", "--keep-last", "2"])["forgotten"], 0);
    sandbox.fsck();
    sandbox.sh("git clone -q .store clone; diff -r clone/d d").ok();
}

#[test]
fn whole_snapshots_are_thinned_and_each_file_keeps_its_current_version() {
    let sandbox = Sandbox::new();
    sandbox.add("old", "only");
    add_words(&sandbox, "f", "1 2 3 4");
    forget(&sandbox, &["--keep-last", "2"]);
    pack(&sandbox, &["--grace", "0s"]);
    assert_eq!(contents(&sandbox, "f"), ["3", "4"]);
    assert_eq!(contents(&sandbox, "old"), ["only"]);
    sandbox.fsck();
}

#[test]
fn an_undo_keeps_what_was_added_since_and_works_until_the_space_is_freed() {
    for format in ["--git", "--dense", "--max"] {
        let sandbox = Sandbox::new();
        let first = sandbox.add("f", "1");
        add_words(&sandbox, "f", "2 3");
        let stray = sandbox.sh("echo stray | git -C .store hash-object -w --stdin").ok();
        forget(&sandbox, &["f", "--keep-last", "2"]);
        add_words(&sandbox, "f", "4");
        forget(&sandbox, &["--keep-last", "1"]);
        add_words(&sandbox, "g", "5");
        pack(&sandbox, &[format, "--full"]);
        assert_eq!(contents(&sandbox, "f"), ["4"]);
        forget(&sandbox, &["--undo"]);
        assert_eq!(contents(&sandbox, "f"), ["2", "3", "4"]);
        forget(&sandbox, &["--undo"]);
        assert_eq!(contents(&sandbox, "f"), ["1", "2", "3", "4"]);
        assert_eq!(contents(&sandbox, "g"), ["5"]);

        forget(&sandbox, &["f", "--keep-last", "3"]);
        pack(&sandbox, &[]);
        assert!(has(&sandbox, &first));
        pack(&sandbox, &["--grace", "0s"]);
        assert!(!has(&sandbox, &first) && has(&sandbox, &stray), "{format}");
        sandbox.store(&["forget", "--undo"]).fails(1, "no forget");
        sandbox.sh("store verify; store verify --repair; store pack --git").ok();
        assert_eq!(contents(&sandbox, "f"), ["2", "3", "4"]);
        sandbox.fsck();
    }
}

#[test]
fn the_bytes_that_it_would_free_are_those_that_it_does() {
    for (format, new_bytes) in [("--git", 20_000), ("--dense", 20_000), ("--git", 200)] {
        let sandbox = Sandbox::new();
        for version in 1..=10 {
            sandbox.add("f", [noise(0, 100_000), noise(version, new_bytes)].concat());
        }
        let before = stored(&pack(&sandbox, &[format]));
        let told = forget(&sandbox, &["--keep-last", "3", "--dry-run"])["freed_bytes"].take();
        forget(&sandbox, &["--keep-last", "3"]);
        let freed = before - stored(&pack(&sandbox, &["--grace", "0s"]));
        assert!(told.as_u64().unwrap().abs_diff(freed) < 1500 + freed / 20, "{told}, {freed}");
    }
}

#[test]
fn a_large_pack_is_not_rewritten_for_a_little_space() {
    let sandbox = Sandbox::new();
    sandbox.add("large", noise(1, 2 << 20));
    let first = sandbox.add("f", "1");
    add_words(&sandbox, "f", "2");
    pack(&sandbox, &["--dense"]);
    forget(&sandbox, &["f", "--keep-last", "1"]);
    pack(&sandbox, &[]);
    let large = only(&sandbox, "dense");
    std::thread::sleep(std::time::Duration::from_millis(1100));
    assert_eq!(pack(&sandbox, &["--grace", "1s"])["packed_objects"], 0);
    assert!(large.exists());
    sandbox.store(&["forget", "--undo"]).fails(1, "no forget");
    pack(&sandbox, &["--full"]);
    assert!(!has(&sandbox, &first));
}

#[test]
fn content_that_is_added_again_while_its_space_is_freed_stays() {
    let sandbox = Sandbox::new();
    let script = "for round in $(seq 12); do
            echo old$round > f; store add --no-sync f; cp f again$round
            echo new$round > f; store add --no-sync f
            store forget f --keep-last 1
            store pack --grace 0s & store add --no-sync again$round; wait $!
            store cat again$round | cmp - again$round
        done
        store verify";
    sandbox.sh(script).ok();
    sandbox.fsck();
}

#[test]
fn a_tag_keeps_its_version_and_git_may_collect_garbage_meanwhile() {
    let sandbox = Sandbox::new();
    add_words(&sandbox, "f", "1 2");
    sandbox.git(&["-C", ".store", "tag", "-am", "release", "v2"]).ok();
    add_words(&sandbox, "f", "3 4");
    forget(&sandbox, &["--keep-last", "1"]);
    assert_eq!(contents(&sandbox, "f"), ["2", "4"]);
    assert_eq!(sandbox.git(&["-C", ".store", "show", "v2:f"]).ok(), "2");
    sandbox.git(&["-C", ".store", "gc", "-q", "--prune=now"]).ok();
    forget(&sandbox, &["--undo"]);
    assert_eq!(contents(&sandbox, "f"), ["1", "2", "3", "4"]);
    sandbox.fsck();
}

#[test]
fn a_count_may_be_unlimited_and_a_time_may_have_weeks() {
    let sandbox = Sandbox::new();
    let adds = "for day in 2001-01-01 2001-06-01 2019-01-01 2020-01-01 2020-01-10 2020-01-20 2020-01-30; do
        echo $day | store add --no-sync --name f --date $day -; done";
    sandbox.sh(adds).ok();
    let forgotten = |rule, value| {
        sandbox.store(&["forget", "--json", "--dry-run", rule, value]).json()["forgotten"].clone()
    };
    assert_eq!([forgotten("--keep-yearly", "unlimited"), forgotten("--keep-within", "2w")], [4, 4]);
}
