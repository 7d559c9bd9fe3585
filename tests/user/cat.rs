//! Reading objects, from stores and from repositories that Git wrote.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use crate::sandbox::{Sandbox, tamper};

/// Fills `repo` with 12 versions of a text, a tag, and enough noise to pass offset 0x40000.
const HISTORY: &str = "cd repo; for i in $(seq 12); do
    (seq 3000; seq $i | sed s/^/line/) >text; git add .; git commit -qm $i; done; git tag -am tag v1";

fn assert_batch_equals_gits(sandbox: &Sandbox) {
    let script = "cd repo; git cat-file --batch-all-objects --batch-check='%(objectname)' >../ids
        (echo nothing; echo; head -1 ../ids | cut -c1-9; head -1 ../ids | tr 0-9a-f 1-9a-f0) >../more
        cat ../ids ../more | git cat-file --batch >../gits; cat ../ids ../more | store --store . cat --batch >../ours
        cmp ../gits ../ours; store --store . verify";
    sandbox.sh(script).ok();
}

#[test]
fn batch_equals_gits_for_every_way_that_git_stores_objects() {
    let reindex = |version: &str| {
        format!(
            "p=$(ls .git/objects/pack/*.pack); rm ${{p%pack}}idx; git index-pack --index-version={version} $p"
        )
    };
    for hash in ["sha1", "sha256"] {
        let sandbox = Sandbox::new();
        sandbox.write("repo/noise", crate::sandbox::noise(1, 300_000));
        sandbox.sh(&format!("git init -q --object-format={hash} repo; {HISTORY}")).ok();
        let by_id = "git -c repack.useDeltaBaseOffset=false repack -qadf";
        for step in ["true", "git repack -qad", by_id, &reindex("1"), &reindex("2,0x40000")] {
            sandbox.sh(&format!("cd repo; {step}")).ok();
            assert_batch_equals_gits(&sandbox);
        }
    }
}

#[test]
fn batch_answers_each_request_before_the_next_is_sent() {
    let sandbox = Sandbox::new();
    let id = sandbox.add("a", "text");
    let mut command = sandbox.command("store");
    let mut child = command
        .args(["cat", "--batch"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut requests = child.stdin.take().unwrap();
    let mut answers = BufReader::new(child.stdout.take().unwrap()).lines();
    for (sent, whole_requests) in [("a\na", 1), ("@1\r\n", 1), ("a\na\na\na\na\na\n", 6)] {
        requests.write_all(sent.as_bytes()).unwrap();
        for _ in 0..whole_requests {
            assert_eq!(answers.next().unwrap().unwrap(), format!("{id} blob 4"));
            assert_eq!(answers.next().unwrap().unwrap(), "text");
        }
    }
    drop(requests);
    assert!(child.wait().unwrap().success());
}

#[test]
fn an_object_is_found_by_any_unique_prefix() {
    let sandbox = Sandbox::new();
    // The ids of these two both begin with 6bb2f.
    let (one, other) = (sandbox.add("a", "195\n"), sandbox.add("b", "389\n"));
    sandbox.store(&["cat", "6bb2f"]).fails(1, "ambiguous").fails(1, &one).fails(1, &other);
    assert_eq!(sandbox.store_with_input(&["cat", "--batch"], b"6bb2").ok(), "6bb2 ambiguous");
    assert_eq!(sandbox.store(&["cat", &one[..6].to_uppercase()]).ok(), "195");
    assert_eq!(sandbox.store(&["cat", "-t", &one, "."]).ok(), "blob\ntree");
    assert_eq!(sandbox.store(&["cat", "-s", "--json", &one]).json()["size"], 4);
    sandbox.store(&["cat", &"0".repeat(40)]).fails(1, "is not in the store");
    assert_eq!(sandbox.store(&["cat", "0000", "b"]).fails(1, "matches 0000").stdout, b"389\n");

    sandbox.add(&one[..7], "a file named like an id");
    sandbox.store(&["cat", &one[..7]]).fails(1, "ambiguous");
    assert!(sandbox.store(&["cat", &format!("{}@", &one[..7])]).ok().starts_with("a file"));
}

#[test]
fn a_damaged_object_yields_nothing_and_adding_it_again_heals_it() {
    let sandbox = Sandbox::new();
    let (id, other) = (sandbox.add("a", "right"), sandbox.add("b", "a wrong one"));
    let impostor = std::fs::read(sandbox.loose(&other)).unwrap();
    tamper(&sandbox.loose(&id), |bytes| *bytes = impostor);
    for args in [&["cat", &id][..], &["cat", "-t", &id], &["cat", "-s", "a"], &["cat", "--batch"]] {
        let ran =
            sandbox.store_with_input(args, id.as_bytes()).fails(3, &format!("hashes to {other}"));
        assert!(ran.stdout.is_empty());
    }
    std::fs::remove_file(sandbox.loose(&id)).unwrap();
    sandbox.store(&["cat", "a"]).fails(3, "missing");
    sandbox.store(&["add", "a"]).ok();
    assert_eq!(sandbox.store(&["cat", "a"]).ok(), "right");
}

#[test]
fn a_long_batch_stops_at_a_damaged_object_with_all_before_it_answered() {
    let sandbox = Sandbox::new();
    let ids = Vec::from_iter((0..9).map(|n| sandbox.add("a", format!("{n}\n").repeat(500))));
    let sound = ids[..5].join("\n");
    let expected = sandbox.store_with_input(&["cat", "--batch"], sound.as_bytes()).bytes();
    let impostor = std::fs::read(sandbox.loose(&ids[6])).unwrap();
    tamper(&sandbox.loose(&ids[5]), |bytes| *bytes = impostor);
    let ran = sandbox.store_with_input(&["cat", "--batch"], ids.join("\n").as_bytes());
    assert!(ran.fails(3, &format!("hashes to {}", ids[6])).stdout == expected);
}

#[test]
fn closed_streams_never_become_files_of_the_store() {
    let sandbox = Sandbox::new();
    sandbox.write("a", "content");
    sandbox.sh("store add a <&- >&- 2>&-; store pack <&- >&- 2>&-; store verify").ok();
    sandbox.fsck();
    let script =
        r#"store add --name streams --run -- sh -c 'readlink /proc/$PPID/fd/[01]' <&- >&-"#;
    if cfg!(target_os = "linux") {
        sandbox.sh(script).ok();
        assert_eq!(sandbox.store(&["cat", "streams"]).ok(), "/dev/null\n/dev/null");
    }
}

#[test]
fn a_closed_pipe_ends_quietly_and_a_full_disk_does_not() {
    let sandbox = Sandbox::new();
    sandbox.add("a", "line\n".repeat(200_000));
    let ran = sandbox.sh("store cat a | head -1");
    assert_eq!((ran.code, &ran.stderr[..]), (0, ""));
    if cfg!(target_os = "linux") {
        sandbox.sh("store cat a >/dev/full").fails(1, "cannot write the output");
    }
}
