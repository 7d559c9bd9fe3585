//! The cache of history gives the answers that history does, whatever state it is in.

use std::fs;

use crate::sandbox::{Sandbox, run, tamper};

const CACHE: &str = ".store/store-lineage";

/// Adds snapshots in which `often` changes each time, `d/rare` seldom, and once 300 files do.
fn grow(sandbox: &Sandbox, numbers: std::ops::Range<usize>) {
    let mut stream = String::new();
    for n in numbers.clone() {
        stream +=
            &format!("commit refs/heads/main\ncommitter a <a@example.com> {n} +0000\ndata 0\n");
        if n == numbers.start && n > 0 {
            stream += "from refs/heads/main^0\n";
        }
        let rare = (n % 40 == 0).then(|| "d/rare".to_owned());
        let many = (0..if n == 80 { 300 } else { 0 }).map(|file| format!("d/{file}"));
        for name in many.chain(rare).chain(["often".to_owned()]) {
            stream += &format!("M 100644 inline {name}\ndata <<E\n{n}\nE\n");
        }
    }
    let mut git = sandbox.command("git");
    run(git.args(["--git-dir=.store", "fast-import", "--quiet"]), stream.as_bytes()).ok();
}

fn filled() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.store(&["init"]).ok();
    grow(&sandbox, 0..100);
    sandbox
}

fn answers(sandbox: &Sandbox) -> String {
    sandbox.sh("store log d/rare; store log d; store cat often@7 d/7@1; store stats --json").ok()
}

fn uncached(sandbox: &Sandbox) -> String {
    fs::remove_file(sandbox.path(CACHE)).unwrap();
    answers(sandbox)
}

#[test]
fn a_stale_cache_is_extended_or_cut_back() {
    let sandbox = filled();
    assert_eq!(answers(&sandbox), answers(&sandbox));
    let first = sandbox.read(CACHE);
    grow(&sandbox, 100..130);
    assert_eq!(sandbox.store(&["cat", "d/rare@4"]).ok(), "120");
    grow(&sandbox, 130..200);
    let extended = answers(&sandbox);
    assert!(sandbox.read(CACHE).len() > first.len());
    assert_eq!(extended, uncached(&sandbox));
    for change in ["git update-ref refs/heads/main main~30", "git rev-parse main~165 >shallow"] {
        sandbox.sh(&format!("cd .store; {change}")).ok();
        assert_eq!(answers(&sandbox), uncached(&sandbox), "{change}");
    }
}

#[test]
fn a_cache_that_is_damaged_or_cannot_be_written_is_done_without() {
    let sandbox = filled();
    let (expected, path) = (answers(&sandbox), sandbox.path(CACHE));
    let sound = sandbox.read(CACHE);
    for at in (0..sound.len()).step_by(sound.len() / 6) {
        tamper(&path, |bytes| bytes[at] ^= 1);
        assert_eq!(answers(&sandbox), expected);
        tamper(&path, |bytes| bytes.truncate(at));
        assert_eq!(answers(&sandbox), expected);
        assert_eq!(sandbox.read(CACHE), sound);
    }
    sandbox.sh(&format!("rm {CACHE}; mkdir -p {CACHE}/in-the-way")).ok();
    assert_eq!(answers(&sandbox), expected);
    sandbox.sh("store verify; test -z \"$(ls .store | grep tmp_)\"").ok();
}

#[test]
fn the_second_run_reads_no_old_snapshot_and_verify_trusts_no_cache() {
    let sandbox = filled();
    sandbox.sh("cd .store; mv objects/pack/*.pack ..; rm objects/pack/*; git unpack-objects -q <../*.pack").ok();
    let expected = sandbox.store(&["log", "d/rare"]).ok();
    let lost = sandbox.git(&["--git-dir=.store", "rev-parse", "main~50"]).ok();
    fs::remove_file(sandbox.loose(&lost)).unwrap();
    assert_eq!(sandbox.store(&["log", "d/rare"]).ok(), expected);
    sandbox.store(&["verify"]).fails(3, "1 problem");
}

#[test]
fn a_batch_by_number_gives_what_git_does_and_still_sees_at_signs() {
    let sandbox = filled();
    let script = "cmp <(seq -f often@%g 100 | store cat --batch) \
        <(seq -f main~%g:often 99 -1 0 | git --git-dir=.store cat-file --batch)";
    sandbox.sh(script).ok();
    sandbox.add("d/rare@2", "a name of its own");
    let answers =
        sandbox.store_with_input(&["cat", "--batch"], b"d/rare@1\nd/rare@2\nd/rare@9\n").ok();
    assert!(answers.ends_with("0\n\nd/rare@2 ambiguous\nd/rare@9 missing"), "{answers}");
}

#[test]
fn a_damaged_folder_hides_only_the_names_in_it() {
    let sandbox = Sandbox::new();
    for (name, text) in [("f", "1"), ("d/g", "1"), ("f", "2"), ("d/g", "2")] {
        sandbox.add(name, text);
    }
    fs::remove_file(
        sandbox
            .loose(sandbox.store(&["cat", "-s", "--json", "d@1"]).json()["id"].as_str().unwrap()),
    )
    .unwrap();
    assert_eq!(sandbox.store(&["cat", "f@1", "f@2"]).ok(), "12");
    sandbox.store(&["cat", "d/g@1"]).fails(3, "missing");
}
