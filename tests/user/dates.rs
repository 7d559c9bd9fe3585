//! Filling in old versions, and giving dates.

use crate::sandbox::Sandbox;

const TOOLS: &str = r#"put() { echo $2 | store add --no-sync --name $1 ${3:+--date "$3"} - >/dev/null; }
    all() { for n in $(seq $(store log $1 | grep -vc deleted)); do store cat $1@$n; done | xargs; }
    dates() { store log $1 | awk '{print $2}' | tac | xargs; }
    commits() { git --git-dir=.store rev-list --count main; }"#;

fn sh(sandbox: &Sandbox, script: &str) -> String {
    sandbox.sh(&format!("{TOOLS}\n{script}")).ok()
}

#[test]
fn january_after_march_is_the_older_version_and_no_commit_is_rewritten() {
    let sandbox = Sandbox::new();
    let first = sh(&sandbox, "put f march 2026-03-01; git --git-dir=.store rev-parse main");
    let script =
        "put f january 2026-01-01; put g february 2026-02-01; all f; store cat f f@-1 f@2026-02
        store restore @now --to now >/dev/null; cat now/*; git clone -q .store clone; cat clone/*";
    assert_eq!(
        sh(&sandbox, script),
        "january march\nmarch\njanuary\njanuary\nmarch\nfebruary\nmarch\nfebruary"
    );
    sandbox.git(&["--git-dir=.store", "merge-base", "--is-ancestor", &first, "main"]).ok();
    sandbox.fsck();
}

#[test]
fn an_add_that_changed_nothing_still_outranks_what_is_filled_in_before_it() {
    for last in ["2020-03-01", "''"] {
        let sandbox = Sandbox::new();
        sh(&sandbox, "put f same 2020-01-01");
        let script = format!(
            "put f same {last}; n=$(commits); put f same {last}; test $n = $(commits); all f"
        );
        assert_eq!(sh(&sandbox, &script), "same");
        assert_eq!(sh(&sandbox, "put f other 2020-02-01; all f"), "same other same");
    }
}

#[test]
fn an_ordinary_add_is_the_newest_even_after_a_date_in_the_future() {
    let sandbox = Sandbox::new();
    let script =
        "put f future 2099-01-01; put f present; put f past 2020-01-01; all f; store cat f@now";
    assert_eq!(sh(&sandbox, script), "past future present\npresent");
}

#[test]
fn what_git_or_a_late_clock_recorded_keeps_its_order() {
    let sandbox = Sandbox::new();
    let script = "git init -qb main repo; cd repo
        for month in 03 01 05; do echo $month >f; echo $month >g$month; git add .
            GIT_COMMITTER_DATE=2020-$month-01T00:00Z git commit -qm $month; done
        cd ..; store import repo >/dev/null; all f; put f 04 2020-04-01; put f 00 2019-01-01; all f
        store ls @2020-04-02 | wc -l; store cat f";
    assert_eq!(sh(&sandbox, script), "03 01 05\n00 03 01 04 05\n3\n05");
    sandbox.fsck();
}

#[test]
fn dated_copies_become_one_history_and_running_it_again_adds_nothing() {
    let sandbox = Sandbox::new();
    let script = "mkdir old; echo today >report.csv; store add report.csv >/dev/null
        copy() { echo $2 >old/report-$1.csv; touch -d \"$3\" old/report-$1.csv; }
        copy a third 2020-03-01; copy b first 2020-01-01; copy c first 2020-01-15
        copy d second '2020-02-01 00:00:00.2'; copy e early '2020-02-01 00:00:00.1'
        fill() { store add --name report.csv --date mtime old/report-*.csv; }
        cmp <(fill) <(git hash-object old/*); n=$(commits); fill >/dev/null; test $n = $(commits)
        copy f late 2020-04-01; fill >/dev/null; all report.csv; dates report.csv | cut -c-54";
    let dates = "2020-01-01 2020-02-01 2020-02-01 2020-03-01 2020-04-01";
    assert_eq!(sh(&sandbox, script), format!("first early second third late today\n{dates}"));
    sandbox.fsck();
    sandbox.store(&["add", "--date", "mtime", "-"]).fails(1, "a pipe has no time");
    sandbox
        .store(&["add", "--name", "x", "old/report-a.csv", "old/report-b.csv"])
        .fails(2, "mtime");
}

#[test]
fn each_file_of_a_folder_gets_its_own_date_and_a_copy_of_a_folder_gets_one() {
    let sandbox = Sandbox::new();
    let script = "mkdir -p d/sub one two; echo 1 | tee d/a d/sub/b one/a one/b >/dev/null; echo 2 >two/a
        touch -d 2020-01-01 d/sub/b one/b; touch -d 2020-02-01 d/a one/a; touch -d 2020-03-01 two/a
        store add --date mtime d; store cat -s d >/dev/null; dates d/a; dates d/sub/b; dates d
        store add --name site --date mtime two one >/dev/null; dates site; dates site/b; store cat site/a";
    let printed = sh(&sandbox, script);
    let (id, rest) = printed.split_once('\n').unwrap();
    assert_eq!(id, sandbox.git(&["--git-dir=.store", "rev-parse", "main:d"]).ok());
    let months = "02-01\n01-01\n01-01 02-01\n02-01 03-01\n02-01 03-01\n2";
    assert_eq!(rest.replace("2020-", ""), months);
    sandbox.fsck();
}

#[test]
fn many_copies_are_filled_in_as_one_pack_with_one_merge() {
    let sandbox = Sandbox::new();
    sandbox.add("d/f", "today");
    for n in 0..600 {
        sandbox.write(format!("old/{n}"), format!("{n}\n"));
        let time = std::time::UNIX_EPOCH + std::time::Duration::from_secs(1_000_000 - n);
        std::fs::File::open(sandbox.path(format!("old/{n}"))).unwrap().set_modified(time).unwrap();
    }
    let script =
        "store add --name d/f --date mtime old/* | wc -l; commits; store cat d/f@1 d/f@600 d/f";
    assert_eq!(sh(&sandbox, script), "600\n602\n599\n0\ntoday");
    assert!(sandbox.store(&["stats", "--json"]).json()["loose_objects"].as_u64().unwrap() < 10);
    sandbox.fsck();
}

#[test]
fn a_file_and_a_folder_take_turns_in_order_of_date() {
    let sandbox = Sandbox::new();
    let script = "put x/late 3 2020-03-01; put x/early 1 2020-01-01; put x 2 2020-02-01
        for n in 1 2 3; do store ls x@$n | awk '{print $NF}'; done; store ls | wc -l";
    assert_eq!(sh(&sandbox, script), "x/early\nx\nx/late\n2");
    sandbox.fsck();
}

#[test]
fn a_date_is_taken_in_any_spelling_that_has_one_meaning() {
    let sandbox = Sandbox::new();
    sh(
        &sandbox,
        "put f february 2026-02; put f march 'Mar 1, 2026 2:30 PM'; put f april '1 April 2026'",
    );
    for when in
        ["20260301", "2026-03", "1 March 2026", "Mar 1, 2026", "March 2026", "20260301143000"]
    {
        assert_eq!(sandbox.store(&["cat", &format!("f@{when}")]).ok(), "march", "{when}");
    }
    assert_eq!(sandbox.store(&["cat", "f@1 Mar 2026 2:29 PM"]).ok(), "february");
    sandbox.store(&["cat", "f@2026"]).fails(1, "@2026-12");
    sandbox.store(&["cat", "f@01/03/26"]).fails(1, "two digits");
    let twice = "TZ=CET-1CEST,M3.5.0,M10.5.0/3 store add --date '2025-10-26 02:30' - </dev/null";
    sandbox.sh(twice).fails(2, "showed that time twice");
}
