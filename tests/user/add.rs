//! Saving files and streams.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::sandbox::{Sandbox, noise, utf16};

#[test]
fn awkward_contents_get_gits_ids_and_come_back() {
    let sandbox = Sandbox::new();
    for content in
        [vec![], vec![0xff; 3], vec![0xff; 32 << 10], noise(1, 70_000), noise(2, 3 << 20)]
    {
        let id = sandbox.add("file", &content);
        assert_eq!(id, sandbox.git(&["hash-object", "file"]).ok());
        assert!(sandbox.store(&["cat", &id]).bytes() == content);
        let stored = fs::metadata(sandbox.loose(&id)).unwrap().len() as usize;
        assert!(stored < content.len() + content.len() / 1000 + 32, "{stored}");
    }
    sandbox.fsck();
}

#[test]
fn the_same_content_is_stored_once_read_only_and_within_the_umask() {
    let sandbox = Sandbox::new();
    let ids = sandbox.sh("umask 027; echo same >a; cp a b; store add a b; store add a").ok();
    let ids: Vec<_> = ids.lines().collect();
    assert_eq!(ids, [ids[0]; 3]);
    assert_eq!(sandbox.sh("find .store/objects -type f | wc -l").ok(), "3");
    assert_eq!(fs::metadata(sandbox.loose(ids[0])).unwrap().permissions().mode() & 0o777, 0o440);
}

#[test]
fn text_in_any_form_that_people_save_comes_back_loose_and_packed() {
    let sandbox = Sandbox::new();
    let text = "name;price\r\ncafé;1,50\r\n".repeat(40);
    let latin1 = text.chars().map(|c| c as u8).collect();
    let forms: [Vec<u8>; 5] = [
        format!("\u{feff}{text}").into(),
        utf16(&text),
        latin1,
        text.replace('\n', "").into(),
        text.replace('\r', "").into(),
    ];
    let ids = forms.each_ref().map(|form| sandbox.add("prices.csv", form));
    for step in [
        "true",
        "git -C .store -c extensions.preciousObjects=false repack -q && git -C .store prune-packed",
    ] {
        sandbox.sh(step).ok();
        for (id, form) in ids.iter().zip(&forms) {
            assert_eq!(&sandbox.store(&["cat", id]).bytes(), form);
        }
    }
}

#[test]
fn bad_input_is_named_and_changes_nothing() {
    let sandbox = Sandbox::new();
    sandbox.sh("mkfifo pipe; echo text >file").ok();
    let refuse_all = || {
        for (args, code, cause) in [
            (&["add", "absent"][..], 1, "cannot read absent"),
            (&["add", "pipe"], 1, "pipe is a pipe"),
            (&["add", "--name", "a/../../b", "file"], 1, "holds `..`"),
            (&["add", "--name", "/", "file"], 1, "the name is empty"),
            (&["add", "--name", "..", "-"], 1, "holds `..`"),
            (&["add", "--date", "1969-12-31", "file"], 1, "before 1970"),
            (&["add", "--date", "03/04/2026", "file"], 2, "2026-03-04 or 2026-04-03"),
            (&["add", "--name", "x", "file", "file"], 2, "no other paths"),
        ] {
            let ran = sandbox.store(args).fails(code, cause);
            assert!(ran.stdout.is_empty() && ran.stderr.lines().count() <= 2, "{ran:?}");
        }
    };
    refuse_all();
    assert!(!sandbox.path(".store").exists());
    sandbox.add("other", "text");
    let listing = || sandbox.sh("find .store -type f | sort | xargs cksum").ok();
    let before = listing();
    refuse_all();
    sandbox.store(&["add", ".store/objects"]).fails(1, "part of the store");
    assert_eq!(listing(), before);
}

#[test]
fn one_bad_argument_does_not_stop_the_others() {
    let sandbox = Sandbox::new();
    // This file opens for everyone, root too, and then fails to read.
    let unreadable = if cfg!(target_os = "linux") { "/proc/self/mem" } else { "absent" };
    let ran = sandbox.sh(&format!("echo 1 >a; echo 2 >b; store add a absent {unreadable} b"));
    let ran = ran.fails(1, "cannot read absent").fails(1, &format!("cannot read {unreadable}"));
    assert_eq!(ran.stdout, sandbox.git(&["hash-object", "a", "b"]).bytes());
    assert_eq!(sandbox.store(&["cat", "a", "b"]).ok(), "1\n2");
}

#[test]
fn pipes_are_stored_under_a_name() {
    let sandbox = Sandbox::new();
    sandbox.sh("echo one | store add -; store add --name logs/two <(echo two)").ok();
    assert_eq!(sandbox.store(&["cat", "stdin", "logs/two"]).ok(), "one\ntwo");
    sandbox.sh("store add <(echo three)").fails(1, "--name");
}

#[test]
fn a_stream_too_large_for_the_heap_comes_back_every_way() {
    let script =
        "seq 5000000 >big; id=$(store add --no-sync - <big); [ $id = $(git hash-object big) ]
        store cat $id | cmp - big; store restore stdin; cmp stdin big
        cmp <(echo $id | store cat --batch) <(echo $id | git -C .store cat-file --batch)";
    Sandbox::new().sh(script).ok();
}

#[test]
fn names_start_from_the_stores_parent() {
    let sandbox = Sandbox::new();
    sandbox.write("work/deep/a", "a");
    sandbox.write("outside", "b");
    sandbox.sh("cd work; store init; cd deep; store add a ../../outside").ok();
    let outside = sandbox.path("outside").canonicalize().unwrap();
    let names = sandbox.git(&["-C", "work/.store", "ls-tree", "-r", "--name-only", "main"]).ok();
    let mut expected = ["deep/a", &outside.to_str().unwrap()[1..]];
    expected.sort_unstable();
    assert_eq!(names, expected.join("\n"));
    assert_eq!(
        sandbox.store(&["cat", "--store", "work/.store", "deep/a", "work/deep/a", "outside"]).ok(),
        "aab"
    );
    assert_eq!(sandbox.sh("STORE_DIR=work/.store store cat deep/a").ok(), "a");
}

#[test]
fn every_one_of_many_adds_at_once_is_recorded_while_git_packs_refs() {
    let sandbox = Sandbox::new();
    let script = "for i in $(seq 12); do echo $i | store add --name f$i - & done
        for i in $(seq 5); do git -C .store pack-refs --all || true; done; wait";
    sandbox.sh(script).ok();
    assert_eq!(sandbox.store(&["ls"]).ok().lines().count(), 12);
    assert_eq!(sandbox.git(&["-C", ".store", "rev-list", "--count", "main"]).ok(), "12");
    sandbox.fsck();
}

#[test]
fn a_dead_stores_lock_is_cleared_and_gits_is_waited_for() {
    let sandbox = Sandbox::new();
    sandbox.add("file", "one");
    let lock = sandbox.path(".store/refs/heads/main.lock");
    fs::hard_link(sandbox.path(".store/store-ref-lock"), &lock).unwrap();
    sandbox.add("file", "two");
    assert!(!lock.exists());

    let script =
        "lock=.store/refs/heads/main.lock; touch $lock; echo three | store add --name file - &
        sleep 0.5; store cat file; rm $lock; wait $!";
    assert!(sandbox.sh(script).ok().starts_with("two"));
    assert_eq!(sandbox.store(&["cat", "file"]).ok(), "three");
}

#[test]
fn only_a_store_of_a_known_format_is_written_to() {
    let sandbox = Sandbox::new();
    sandbox.store(&["cat", "abcd"]).fails(1, "no store at");
    sandbox.sh("git init -q repo; echo a >a; store --store repo add a").fails(1, "not a store");
    sandbox.add("a", "a");
    sandbox.store(&["init", "--sha256"]).fails(1, "another hash");
    sandbox.git(&["-C", ".store", "config", "store.format", "99"]).ok();
    sandbox.store(&["add", "a"]).fails(1, "newer version");
}

#[test]
fn a_sha256_store_is_valid_for_git() {
    let sandbox = Sandbox::new();
    sandbox.store(&["init", "--sha256"]).ok();
    let id = sandbox.add("a/b", "text");
    assert_eq!(id, sandbox.git(&["-C", ".store", "rev-parse", "main:a/b"]).ok());
    assert_eq!(id.len(), 64);
    sandbox.fsck();
}

#[test]
fn a_message_for_an_add_that_records_nothing_is_said_to_be_lost() {
    let sandbox = Sandbox::new();
    sandbox.write("f", "1");
    assert!(!sandbox.store(&["add", "-m", "first", "f"]).stderr.contains("not kept"));
    sandbox.store(&["add", "-m", "second", "f"]).fails(0, "the message was not kept");
}
