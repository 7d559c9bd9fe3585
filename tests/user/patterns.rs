//! A pattern means what its writer meant, and `--dry-run` shows what that is.

use crate::sandbox::{Ran, Sandbox};

/// A dry run in a folder whose own path has a link and the characters of a glob.
fn dry_run(setup: &str, arguments: &str) -> Ran {
    let script = format!(
        r#"mkdir -p 'real [1]'/d/{{cache,sub/cache}}; ln -s 'real [1]' link; cd link
        touch d/{{cache/x,sub/cache/y,a.log}}; {setup}
        store add --dry-run {arguments}; [ ! -e .store ]"#
    );
    Sandbox::new().sh(&script)
}

#[test]
fn every_spelling_of_a_path_excludes_that_path_alone() {
    for pattern in [
        r#""$PWD/d/cache""#,
        r#""$(pwd -P)/d/cache/""#,
        r#""$PWD/d/cache/*""#,
        r#""$PWD/*/cache""#,
        r#""$PWD//d/./sub/../cache""#,
        "'~/link/d/cache'",
        "../link/d/cache",
        "./d/cache",
        "./cache",
        "d/cache",
        "/cache",
        "/d/cache",
    ] {
        for folder in ["d", r#""$PWD/d""#] {
            // Through the link, the folder is not below the current one.
            if folder != "d" && pattern == "/d/cache" {
                continue;
            }
            let ran = dry_run("", &format!("{folder} --exclude {pattern}"));
            assert!(!ran.stderr.contains("matched nothing"), "{pattern} {folder}");
            assert_eq!(ran.ok(), "d/a.log\nd/sub/cache/y", "{pattern} {folder}");
        }
    }
    for line in [r#""$PWD/d/cache""#, "./cache/"] {
        let listed = dry_run(&format!("echo {line} >d/.storeignore"), "d").ok();
        assert_eq!(listed, "d/.storeignore\nd/a.log\nd/sub/cache/y");
    }
}

#[test]
fn an_anchored_pattern_is_no_absolute_path() {
    let top = r#"top=$(cut -d/ -f2 <<<"$PWD")"#;
    let all = "d/a.log\nd/cache/x\nd/sub/cache/y";
    assert_eq!(dry_run(top, r#"d --exclude "/$top/**""#).ok(), all);
    let setup = format!("{top}; mkdir d/$top; touch d/$top/z");
    assert_eq!(dry_run(&setup, r#"d --exclude "/$top/**""#).ok(), all);
}

#[test]
fn a_name_is_meant_as_it_is_spelled() {
    let setup = "touch 'd/a[1].txt' 'd/#draft#'";
    let listed = dry_run(setup, "d --exclude 'a[1].txt' --exclude '#*#' --exclude cache").ok();
    assert_eq!(listed, "d/a.log");
    let listed = dry_run("", r#"d --exclude '*.log' --exclude cache --exclude "!$PWD/d/a.log""#);
    assert_eq!(listed.ok(), "d/a.log");
}

#[test]
fn accents_match_however_they_are_composed() {
    let spellings = ["caf\u{e9} \u{d55c}", "cafe\u{301} \u{1112}\u{1161}\u{11ab}"];
    for (name, pattern) in [(spellings[0], spellings[1]), (spellings[1], spellings[0])] {
        let setup =
            format!("mkdir 'd/{name}'; touch 'd/{name}/z' 'd/{name}.txt'; rm -r d/sub d/cache");
        assert_eq!(dry_run(&setup, &format!("d --exclude '{pattern}*'")).ok(), "d/a.log");
        let arguments = format!(r#"d --exclude "$PWD/d/{pattern}/z" --exclude '*.txt'"#);
        assert_eq!(dry_run(&setup, &arguments).ok(), "d/a.log");
        let setup = format!("{setup}; printf '%s\\n' '/{pattern}/' '{pattern}.*' >d/.storeignore");
        assert_eq!(dry_run(&setup, "d").ok(), "d/.storeignore\nd/a.log");
    }
}

#[test]
fn only_a_pattern_that_matched_nothing_gets_a_notice() {
    let sandbox = Sandbox::new();
    let script = "mkdir d e; touch d/a.log e/b; store init
        store add d e --exclude '*.log' --exclude a.log --exclude b --exclude typo";
    for _ in 0..2 {
        let ran = sandbox.sh(&script.replace("mkdir", "mkdir -p"));
        let notices: Vec<_> = ran.stderr.lines().filter(|line| line.contains("matched")).collect();
        assert_eq!((ran.code, notices), (0, vec!["store: --exclude typo matched nothing"]));
    }
}

#[test]
fn a_dry_run_changes_nothing_and_runs_nothing() {
    let sandbox = Sandbox::new();
    sandbox.sh("mkdir d; for f in a b c e; do echo $f >d/$f; done; store add d; rm d/a; echo 2 >d/b; echo n >d/n").ok();
    let state = || sandbox.sh("find . -printf '%p %s %C@\n' | sort").ok();
    let before = state();
    let plan = sandbox.store(&["--json", "add", "--dry-run", "d"]).json();
    assert_eq!(plan["files"], serde_json::json!({ "added": 1, "changed": 1, "removed": 1 }));
    assert_eq!(plan["would_remove"][0]["name"], "d/a");
    assert_eq!(sandbox.store(&["add", "--dry-run", "d"]).ok(), "d/b\nd/c\nd/e\nd/n");
    assert_eq!(sandbox.sh("store add --dry-run --name x --run -- touch ran").ok(), "x");
    assert_eq!(state(), before);
}
