//! `store purge`: a secret leaves every file of the store, and nothing else does.

use std::fs;
use std::path::Path;

use crate::dense::pack;
use crate::forget::{add_words, contents};
use crate::sandbox::{Sandbox, noise, tamper};

/// Noise, which every format stores as it is, so that a search finds it.
pub fn secret() -> Vec<u8> {
    noise(77, 40_000)
}

/// Whether any file at or below `path` has a part of the secret.
pub fn holds_secret(path: &Path) -> bool {
    match fs::read_dir(path) {
        Ok(entries) => entries.flatten().any(|entry| holds_secret(&entry.path())),
        Err(_) => {
            let (bytes, secret) = (fs::read(path).unwrap(), secret());
            secret.chunks(4000).any(|part| memchr::memmem::find(&bytes, &part[..24]).is_some())
        }
    }
}

#[test]
fn one_version_leaves_every_kind_of_pack_and_can_be_added_again() {
    for format in [None, Some("--git"), Some("--dense"), Some("--max")] {
        let sandbox = Sandbox::new();
        let shared = noise(1, 20_000);
        let version = |end: &[u8]| [&shared[..], end].concat();
        sandbox.add("conf", version(b"1"));
        // The newest of a pack is the base of the others.
        let id = sandbox.add("conf", version(&secret()));
        format.inspect(|format| drop(pack(&sandbox, &[format])));
        sandbox.add("conf", version(b"3"));
        assert!(holds_secret(&sandbox.path(".store")), "{format:?}");

        sandbox.store(&["purge", "conf@2", "--yes"]).ok();
        assert!(!holds_secret(&sandbox.path(".store")), "{format:?}");
        sandbox.store(&["cat", &id]).fails(1, &id);
        sandbox.store(&["forget", "--undo"]).fails(1, "no forget");
        assert!(sandbox.store(&["cat", "conf@1"]).bytes() == version(b"1"));
        assert!(sandbox.store(&["cat", "conf@2"]).bytes() == version(b"3"));

        assert_eq!(sandbox.add("conf", version(&secret())), id);
        sandbox.sh("store pack --git --grace 0s; store cat conf | cmp - conf; store verify").ok();
        sandbox.fsck();
    }
}

#[test]
fn it_shows_other_names_with_the_content_and_does_nothing_unasked() {
    let sandbox = Sandbox::new();
    add_words(&sandbox, ".env", "hunter2 hunter3");
    add_words(&sandbox, "copy", "plain hunter2 later");
    let ran = sandbox.store(&["purge", ".env"]).fails(2, "--yes");
    assert!(String::from_utf8_lossy(&ran.stdout).contains("copy, which has the same content"));
    let plan = sandbox.store(&["purge", ".env", "--dry-run", "--json"]).json();
    assert_eq!(plan["versions"].as_array().unwrap().len(), 3);
    sandbox.store(&["purge", ".", "--yes"]).fails(1, "whole store");
    sandbox.store(&["purge", ".env", "typo", "--yes"]).fails(1, "typo");
    assert_eq!(contents(&sandbox, ".env").len(), 2);

    let ran = sandbox.store(&["purge", ".env", "--yes"]);
    assert!(ran.code == 0 && ran.stderr.contains("free blocks"), "{}", ran.stderr);
    assert!(contents(&sandbox, ".env").is_empty());
    assert_eq!(contents(&sandbox, "copy"), ["plain", "later"]);
    assert_eq!(sandbox.read(".env"), b"hunter3");
}

#[test]
fn it_asks_on_a_terminal() {
    let sandbox = Sandbox::new();
    add_words(&sandbox, "f", "1");
    let on_terminal = r#"python3 -c 'import pty; pty.spawn(["store", "purge", "f"])'"#;
    for (answer, left) in [("", 1), ("n", 1), ("y", 0)] {
        assert!(sandbox.sh(&format!("echo {answer} | {on_terminal}")).ok().contains("[y/N]"));
        assert_eq!(contents(&sandbox, "f").len(), left);
    }
}

#[test]
fn it_reaches_branches_tags_what_was_forgotten_and_damaged_files() {
    let sandbox = Sandbox::new();
    sandbox.add("kept", "1");
    sandbox.add("keys/id", secret());
    sandbox.sh("git -C .store branch side; git -C .store tag -am old v1; store pack").ok();
    let packed = crate::dense::only(&sandbox, "pack");
    tamper(&packed, |bytes| *bytes.last_mut().unwrap() ^= 1);
    sandbox.store(&["verify", "--repair"]).ok();
    assert!(holds_secret(&sandbox.path(".store/damaged")));
    add_words(&sandbox, "kept", "2 3");
    sandbox.store(&["forget", "kept", "--keep-last", "1"]).ok();

    let report = sandbox.store(&["purge", "keys", "--yes", "--json"]).json();
    assert!(report["ends_undo"] == true && report["damaged_files"][0].is_string(), "{report}");
    assert!(!holds_secret(&sandbox.path(".store")));
    for name in ["side", "v1", "main"] {
        assert_eq!(sandbox.git(&["-C", ".store", "ls-tree", "--name-only", name]).ok(), "kept");
    }
    sandbox.fsck();
}

#[test]
fn a_pack_that_git_keeps_is_a_failure_until_it_is_let_go() {
    let sandbox = Sandbox::new();
    sandbox.add("kept", "1");
    sandbox.add("key", secret());
    pack(&sandbox, &[]);
    let keep = crate::dense::only(&sandbox, "pack").with_extension("keep");
    fs::write(&keep, "").unwrap();
    sandbox.store(&["purge", "key", "--yes"]).fails(1, ".keep");
    fs::remove_file(keep).unwrap();
    pack(&sandbox, &[]);
    assert!(!holds_secret(&sandbox.path(".store")));
}
