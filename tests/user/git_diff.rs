//! `store git-diff` as the diff driver of a real Git.

use crate::sandbox::Sandbox;

const DOCUMENTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/documents");

/// A repository with a committed spreadsheet, which has since been replaced by another.
fn edited_spreadsheet() -> Sandbox {
    let sandbox = Sandbox::new();
    let script = format!(
        "git init -q; cp {DOCUMENTS}/openpyxl.xlsx ./-b.xlsx; git add .; git commit -qm one
         cp {DOCUMENTS}/xlsxwriter.xlsx ./-b.xlsx"
    );
    sandbox.sh(&script).ok();
    sandbox
}

#[test]
fn git_diff_prints_what_diff_data_would() {
    let sandbox = edited_spreadsheet();
    let said = sandbox.store(&["git-diff", "--install"]).ok();
    assert!(said.contains(".git/config") && said.contains(".git/info/attributes"), "{said}");
    assert_eq!(sandbox.git(&["status", "--short"]).ok(), " M -b.xlsx");
    let ours = format!("store diff --data --files -- {DOCUMENTS}/openpyxl.xlsx -b.xlsx");
    let shown = sandbox.git(&["diff"]).ok();
    assert_eq!(shown, sandbox.sh(&ours).ok());
    assert!(shown.contains("-b.xlsx: "), "{shown}");

    let attributes = sandbox.read(".git/info/attributes");
    assert!(sandbox.store(&["git-diff", "--install"]).ok().contains("nothing was changed"));
    assert_eq!(sandbox.read(".git/info/attributes"), attributes);
}

#[test]
fn files_that_come_go_move_or_do_not_parse_never_stop_git() {
    let sandbox = edited_spreadsheet();
    sandbox.sh("store git-diff --install --global; git checkout -q .").ok();
    let added = sandbox.git(&["show", "--ext-diff"]).ok();
    assert!(added.lines().any(|line| line.starts_with('+')), "{added}");
    let moved = sandbox.sh("git mv -- -b.xlsx c.xlsx; git diff --cached").ok();
    assert!(moved.starts_with("From -b.xlsx to c.xlsx"), "{moved}");
    let script = "git rm -qf c.xlsx; echo text > plain.db; ln -s there link.pdf
                  git add plain.db link.pdf; git diff --cached";
    let shown = sandbox.sh(script).ok();
    assert!(["-b.xlsx", "+text", "+there"].iter().all(|it| shown.contains(it)), "{shown}");
    sandbox.store(&["git-diff", "a", "b"]).fails(2, "diff --data --files");
}

#[test]
fn installing_edits_no_tracked_file() {
    let sandbox = Sandbox::new();
    sandbox.store(&["git-diff", "--install"]).fails(1, "--global");
    let script = "git init -q dotfiles; touch dotfiles/config; git -C dotfiles add .
                  ln -s dotfiles/config .gitconfig; store git-diff --install --global";
    sandbox.sh(script).fails(1, "command = store git-diff");
    assert!(sandbox.read("dotfiles/config").is_empty() && !sandbox.path(".config").exists());
}
