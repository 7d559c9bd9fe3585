//! A `.gitmodules` keeps its name exactly when `git fsck` accepts it.

use std::collections::BTreeSet;
use std::path::PathBuf;

use crate::sandbox::{Sandbox, noise, run};

const HEADERS: &[&str] = &[
    "[submodule \"lib/x\"]",
    "[Submodule  \"é y\"]",
    "[submodule.x]",
    "[submodule \"\"]",
    "[submodule \"a/../b\"]",
    "[submodule \"a\\\\..\"]",
    "[submodule \"..a\"]",
    "[submodule]",
    "[submodule...]",
    "[submodule.]",
    "[core]",
    "[submodule \"x\" ]",
    "[ submodule \"x\"]",
    "[]",
    "[submodule \".\\.\"]",
    "\u{feff}[submodule \"x\"]",
    "[submodule\t\"x\"] # note",
    "[sub_module]",
];
const KEYS: &[&str] = &[
    "url = ",
    "url = ",
    "\turl=",
    "URL = ",
    "url = ",
    "url\t= ",
    "path = ",
    "update = ",
    "branch = ",
    "a.b = ",
    "url ",
    "1x = ",
    "# url = ",
];
const STARTS: &[&str] = &[
    "https://",
    "https://",
    "http://",
    "ftps://",
    "https::",
    "http::https://",
    "git://",
    "ssh://",
    "../",
    "./",
    "..\\\\",
    "../../",
    "-",
    "!",
    "\"",
    "",
    "file://",
    "HTTPS://",
    "git@",
];
const PARTS: &[&str] = &[
    "example.com",
    "example.com",
    "example.com/",
    "x.git",
    "/",
    "/",
    "git@",
    "u:p@",
    "@",
    ":",
    ":8080",
    ":0",
    ":65536",
    "[::1]",
    "..",
    "/..",
    "/.",
    "%2e",
    "%0a",
    "%0A",
    "%",
    "%41",
    "\\n",
    "\\t",
    "\\\n",
    "\\x",
    "\"",
    " ",
    "#",
    "?",
    ";",
    "~",
    "é",
    "-",
    "_",
    "+",
    "\r",
    "\u{c}",
];

/// Files that are mostly valid, and go wrong in one or two places.
fn generated(seed: u64) -> String {
    let mut dice = noise(seed, 64).into_iter().map(usize::from);
    let mut roll = |sides: usize| dice.next().unwrap() % sides;
    let header = if roll(4) == 0 { HEADERS[roll(HEADERS.len())] } else { HEADERS[0] };
    let mut text = format!("{header}\n{}{}", KEYS[roll(KEYS.len())], STARTS[roll(STARTS.len())]);
    (0..roll(5)).for_each(|_| text.push_str(PARTS[roll(PARTS.len())]));
    text + ["\n", "\r\n", ""][roll(3)]
}

/// Each distinct `git` on the path, since versions differ in what they check.
fn gits() -> BTreeSet<PathBuf> {
    let path = std::env::var_os("PATH").unwrap();
    std::env::split_paths(&path).filter_map(|dir| dir.join("git").canonicalize().ok()).collect()
}

#[test]
fn a_file_is_escaped_if_any_git_rejects_it_and_hardly_ever_otherwise() {
    let sandbox = Sandbox::new();
    let ordinary = [
        "https://user@example.com:8443/a%20b/x.git",
        "git@example.com:a/x.git",
        "../x.git",
        "ssh://git@example.com:22/~a/x",
        "/srv/x",
        "file:///srv/é",
        "https://[::1]/x",
    ];
    let urls = ordinary.iter().chain(&["https://git@/x"]);
    let mut texts: Vec<_> = urls.map(|url| format!("[submodule \"x\"]\n\turl = {url}\n")).collect();
    texts.extend((1..=1500).map(generated));
    for (at, text) in texts.iter().enumerate() {
        sandbox.write(format!("d/{at}/.gitmodules"), text);
    }
    // Git's plumbing takes the files without checking them.
    let script = "store add --no-sync d; git init -q plain; cp -r d/. plain; cd plain
        git config core.autocrlf false; git add . 2>/dev/null; git write-tree";
    sandbox.sh(script).ok();
    let mut complaints = String::new();
    for git in gits() {
        let fsck =
            |dir| run(sandbox.command(&git).args([dir, "fsck", "--strict", "--no-dangling"]), b"");
        let ours = fsck("--git-dir=.store");
        assert!(ours.code == 0 && ours.stderr.is_empty(), "{git:?}: {}", ours.stderr);
        complaints += &fsck("--git-dir=plain/.git").stderr;
    }
    let listed = sandbox.git(&["--git-dir=.store", "ls-tree", "-r", "main:d"]).ok();
    let (mut escaped, mut needlessly) = (0, Vec::new());
    for line in listed.lines().filter(|line| line.ends_with("%store%.gitmodules")) {
        let fields: Vec<_> = line.split([' ', '\t', '/']).collect();
        let at: usize = fields[3].parse().unwrap();
        assert!(at >= ordinary.len(), "{}", texts[at]);
        escaped += 1;
        needlessly.extend((!complaints.contains(fields[2])).then_some(&texts[at]));
    }
    assert!(escaped > 300 && escaped < texts.len() - 300, "{escaped}");
    // Git before 2.44 takes some malformed URLs that later versions reject, and only on Windows
    // does every version take a backslash for a slash.
    let is_disputed =
        |text: &&String| ["http", "ftp", ".\\"].iter().any(|part| text.contains(part));
    assert!(
        needlessly.len() < texts.len() / 10 && needlessly.iter().all(is_disputed),
        "{needlessly:#?}"
    );
    sandbox.sh("store restore d --to copy; diff -r d copy").ok();
}
