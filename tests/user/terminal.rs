//! What differs for a person at a terminal, which the `script` of Linux provides.
#![cfg(target_os = "linux")]

use crate::sandbox::Sandbox;

/// All that a command line shows on a terminal.
fn screen(sandbox: &Sandbox, line: &str) -> String {
    sandbox.write("line.sh", line);
    sandbox.sh("TERM=xterm script -qc 'bash line.sh' /dev/null </dev/null").ok().replace('\r', "")
}

#[test]
fn lists_go_through_the_pager_unless_that_is_turned_off_or_absent() {
    let sandbox = Sandbox::new();
    sandbox.add("f", "1");
    let pager = "export PAGER='sed s/^/paged:/'";
    assert!(screen(&sandbox, &format!("{pager}; store ls")).starts_with("paged:file"));
    for plain in
        ["store --no-pager ls", "store ls | cat", "STORE_PAGER= store ls", "PAGER=absent store ls"]
    {
        assert!(screen(&sandbox, &format!("{pager}; {plain}")).starts_with("file"), "{plain}");
    }
}

#[test]
fn a_binary_file_reaches_a_terminal_only_by_force() {
    let sandbox = Sandbox::new();
    sandbox.add("binary", "garble\0\x0e");
    sandbox.add("latin", b"caf\xe9 text\n");
    let shown = screen(&sandbox, "store cat binary latin; echo exit $?");
    assert!(
        shown.contains("--force") && shown.ends_with("text\nexit 1") && !shown.contains("garble\0"),
        "{shown}"
    );
    assert!(screen(&sandbox, "store cat --force binary").contains("garble\0"));
    assert_eq!(sandbox.store(&["cat", "binary"]).bytes(), b"garble\0\x0e");
}

#[test]
fn help_keeps_to_the_width_of_the_terminal() {
    let shown = screen(&Sandbox::new(), "stty cols 60; store --no-pager restore --help");
    assert!((51..=60).contains(&shown.lines().map(str::len).max().unwrap()), "{shown}");
}

#[test]
fn a_name_that_is_not_found_suggests_the_near_ones() {
    let sandbox = Sandbox::new();
    sandbox.add("data/constituents.csv", "1");
    for typed in ["constituents.csv", "data/constitunets.csv@1", "Constituents"] {
        for command in ["cat", "restore", "diff", "ls"] {
            sandbox.store(&[command, typed]).fails(1, "did you mean data/constituents.csv?");
        }
    }
    for typed in ["other.csv", "data/constituents.csv@2"] {
        assert!(!sandbox.store(&["cat", typed]).stderr.contains("did you mean"));
    }
}

#[test]
fn completion_offers_stored_names_and_tags() {
    let sandbox = Sandbox::new();
    sandbox.sh("echo 1 | store add --name 'data/a b.csv' -; store tag paper-v1").ok();
    let complete = |line: &str, word: &str| {
        let script = format!(
            "set +eu; source <(store completions bash); COMP_LINE='{line}'; COMP_POINT=${{#COMP_LINE}}
            COMP_WORDS=($COMP_LINE); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
            _store store '{word}' store; echo \"${{COMPREPLY[*]}}\""
        );
        sandbox.sh(&script).ok()
    };
    assert_eq!(complete("store cat d", "d"), "data/");
    assert_eq!(complete("store --store .store log data/", "data/"), r"data/a\ b.csv");
    assert_eq!(complete("store restore data@p", "@p"), "@paper-v1");
    assert_eq!(complete("store tag --delete p", "p"), "paper-v1");
    assert_eq!(complete("store resto", "resto"), "restore");
}
