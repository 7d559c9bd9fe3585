//! `verify --repair`, and healing by adding again.

use std::fs;

use deltastore::{PackFormat, Store, VerifyOptions};

use crate::damage::{Sample, spoilt};
use crate::sandbox::{Sandbox, noise, tamper};

const MAIN: &str = ".store/refs/heads/main";

fn repair(sandbox: &Sandbox) -> String {
    let said = sandbox.store(&["verify", "--repair"]).ok();
    assert!(!sandbox.store(&["verify", "--repair"]).ok().contains("repaired"));
    said
}

#[test]
fn whatever_could_be_read_before_a_repair_can_be_after_it() {
    for format in [None, Some(PackFormat::Git), Some(PackFormat::Dense)] {
        let sample = Sample::new(format);
        let sandbox = &sample.sandbox;
        sandbox.sh("rm .store/store-unsynced; cp -a .store sound").ok();
        for file in sample.files().iter().step_by(if format.is_none() { 3 } else { 1 }) {
            for (case, bytes) in spoilt(
                &fs::read(
                    sandbox.path("sound").join(file.strip_prefix(sandbox.path(".store")).unwrap()),
                )
                .unwrap(),
                1201,
            ) {
                let case = format!("{}, {case}", file.display());
                sandbox.sh("rm -rf .store; cp -a sound .store").ok();
                tamper(file, |old| *old = bytes);
                let lost = sample.unreadable(&case);
                let report =
                    Store::repair(sandbox.path(".store"), &VerifyOptions::default()).unwrap();
                let is_index = file.to_string_lossy().ends_with("idx");
                assert!(!is_index || report.problems.is_empty(), "{case}");
                // All that may be left to report is what is gone.
                assert!(
                    report.problems.iter().all(|problem| problem.to_string().ends_with("missing")),
                    "{case}: {report:?}"
                );
                let store = sample.open();
                for (name, id, content) in &sample.versions {
                    let may_be_lost = !is_index && lost.contains(&&name[..]);
                    assert!(
                        store.read(*id).map_or(may_be_lost, |read| read == *content),
                        "{case}: {name}"
                    );
                }
                sandbox.sh("echo | store add --no-sync -; store pack").ok();
            }
        }
    }
}

#[test]
fn a_rebuilt_index_is_the_one_that_git_writes() {
    let sample = Sample::new(None);
    let script =
        "cd .store; git pack-objects -q --all objects/pack/pack < /dev/null; git prune-packed";
    sample.sandbox.sh(script).ok();
    let (index, id) = (sample.file("idx"), sample.versions[0].1.to_string());
    let sound = fs::read(&index).unwrap();
    fs::remove_file(&index).unwrap();
    for argument in [&id[..], &id[..8], "table"] {
        sample.sandbox.store(&["cat", argument]).fails(3, "has no index");
    }
    assert!(repair(&sample.sandbox).contains("rebuilt the index"));
    assert_eq!(fs::read(&index).unwrap(), sound);
    // A pack that a killed process left without an index is no reason to speak of damage.
    fs::copy(sample.file("pack"), index.with_file_name("pack-spare.pack")).unwrap();
    sample.sandbox.store(&["cat", &"0".repeat(40)]).fails(1, "not in the store");
}

#[test]
fn pack_takes_in_a_pack_whose_index_is_lost_or_damaged() {
    for spoil in ["rm", "truncate -s 100", "truncate -s 0"] {
        let sample = Sample::new(Some(PackFormat::Git));
        sample
            .sandbox
            .sh(&format!(
                "chmod u+w .store/objects/pack/*; {spoil} .store/objects/pack/*.idx; store pack"
            ))
            .ok();
        assert!(sample.unreadable(spoil).is_empty());
        sample.sandbox.fsck();
    }
}

#[test]
fn objects_are_saved_from_a_pack_that_is_damaged_and_has_no_index() {
    let sandbox = Sandbox::new();
    let ids: Vec<_> =
        (0..9).map(|seed| sandbox.add(&format!("f{seed}"), noise(seed, 3000))).collect();
    let pack = sandbox.path(
        sandbox
            .sh("store pack > /dev/null; rm .store/objects/pack/*.idx; ls .store/objects/pack/*")
            .ok(),
    );
    tamper(&pack, |bytes| bytes[15_000] ^= 1);
    let damaged = fs::read(&pack).unwrap();
    sandbox.store(&["pack"]).fails(3, "damaged");
    sandbox.store(&["verify", "--repair"]).fails(3, "1 problem, 1 version");
    assert_eq!(ids.iter().filter(|id| sandbox.store(&["cat", id]).code == 0).count(), 8);
    assert_eq!(sandbox.sh("cat .store/damaged/1/*.pack").bytes(), damaged);
    sandbox.sh("store add f?; store verify").ok();
    sandbox.fsck();
}

#[test]
fn adding_the_newest_version_again_brings_back_those_built_on_it() {
    let sandbox = Sandbox::new();
    let versions: Vec<_> = (0..4).map(|version| noise(1, 9000 + 100 * version)).collect();
    versions.iter().for_each(|content| drop(sandbox.add("f", content)));
    let pack =
        sandbox.path(sandbox.sh("store pack > /dev/null; ls .store/objects/pack/*.pack").ok());
    tamper(&pack, |bytes| bytes[5000] ^= 1);
    sandbox.store(&["verify", "--repair"]).fails(3, "4 versions");
    sandbox.store(&["add", "f"]).ok();
    assert!(repair(&sandbox).contains("saved 3 more"));
    assert_eq!(sandbox.store(&["cat", "f@1"]).bytes(), versions[0]);
}

#[test]
fn a_pack_that_is_saved_whole_under_its_own_name_stays() {
    let sandbox = Sandbox::new();
    (0..600).for_each(|number| sandbox.write(format!("d/{number}"), (number % 5).to_string()));
    let pack =
        sandbox.path(sandbox.sh("store add d > /dev/null; ls .store/objects/pack/*.pack").ok());
    tamper(&pack, |bytes| *bytes.last_mut().unwrap() ^= 1);
    repair(&sandbox);
    assert!(pack.exists());
    sandbox.fsck();
}

#[test]
fn adding_a_file_again_heals_its_object_wherever_that_is() {
    for (format, ending) in [(None, ""), (Some("--git"), "pack"), (Some("--dense"), "dense")] {
        let sandbox = Sandbox::new();
        let id = sandbox.add("f", noise(1, 9000));
        match format {
            None => tamper(&sandbox.loose(&id), Vec::clear),
            Some(flag) => {
                let script =
                    format!("store pack {flag} --parity 0 >&2; ls .store/objects/pack/*.{ending}");
                tamper(&sandbox.path(sandbox.sh(&script).ok()), |bytes| bytes[4000] ^= 1);
            }
        }
        sandbox.store(&["cat", &id]).fails(3, "damaged");
        assert_eq!(sandbox.sh("store add f > /dev/null; store cat f").bytes(), noise(1, 9000));
        sandbox.sh("store pack --full; store verify").ok();
    }
}

#[test]
fn importing_a_copy_brings_back_what_a_repair_could_not() {
    let sample = Sample::new(Some(PackFormat::Dense));
    sample.sandbox.sh("cp -a .store copy").ok();
    tamper(&sample.file("dense"), |bytes| bytes.fill(0));
    sample.sandbox.sh("store verify --repair; store import copy; store verify").ok();
    assert!(sample.unreadable("imported").is_empty());
}

#[test]
fn a_broken_branch_or_head_is_recovered() {
    let sandbox = Sample::new(Some(PackFormat::Git)).sandbox;
    let (tip, log) = (sandbox.read(MAIN), sandbox.store(&["log"]).ok());
    let mut other_id = tip.clone();
    other_id[5] = if tip[5] == b'0' { b'1' } else { b'0' };
    let head = ".store/HEAD";
    let cases: [(_, &[u8]); 7] = [
        (MAIN, b""),
        (MAIN, &[0; 41]),
        (MAIN, &tip[..30]),
        (MAIN, &other_id),
        (head, b""),
        (head, b"ref: refs/heads/mail\n"),
        (head, &[0; 21]),
    ];
    for (file, text) in cases {
        sandbox.write(file, text);
        sandbox.store(&["verify"]).fails(3, "damaged");
        repair(&sandbox);
        assert_eq!(sandbox.store(&["log"]).ok(), log);
    }
    for spoil in ["rm HEAD", "rm refs/heads/main", "git pack-refs --all; echo junk > packed-refs"] {
        sandbox.sh(&format!("cd .store; {spoil}")).ok();
        repair(&sandbox);
        assert_eq!(sandbox.read(MAIN), tip);
    }
    sandbox.fsck();
}

#[test]
fn the_commit_of_a_killed_add_is_kept_but_not_taken_for_the_branch() {
    let sandbox = Sandbox::new();
    sandbox.add("f", "one");
    let first = sandbox.read(MAIN);
    sandbox.sh("echo | store add --date 2090-01-01 --name killed -").ok();
    sandbox.write(MAIN, first);
    sandbox.add("f", "two");
    sandbox.add("f", "three");
    sandbox.write(MAIN, "");
    assert!(repair(&sandbox).contains("refs/recovered/"));
    assert_eq!(sandbox.sh("store cat f killed").ok(), "three");
}

#[test]
fn a_branch_whose_newest_snapshot_is_lost_steps_back() {
    for lost in ["main", "main^{tree}"] {
        let sandbox = Sandbox::new();
        sandbox.add("f", "one");
        sandbox.add("f", "two");
        tamper(&sandbox.loose(&sandbox.git(&["-C", ".store", "rev-parse", lost]).ok()), Vec::clear);
        assert!(repair(&sandbox).contains("gave up the newest snapshot"));
        assert_eq!(sandbox.sh("store add f > /dev/null; store cat f@1 f@2").ok(), "onetwo");
    }
}

#[test]
fn a_damaged_config_is_replaced_by_one_with_the_same_hash_and_packs() {
    let sandbox = Sandbox::new();
    sandbox.sh("store init --sha256; echo text > f; store add f; store pack --dense").ok();
    let sound = sandbox.read(".store/config");
    for text in [&[][..], &[0; 50], &sound[..sound.len() / 2]] {
        sandbox.write(".store/config", text);
        for command in [&["cat", "f"][..], &["add", "f"], &["pack"], &["verify"]] {
            sandbox.store(command).fails(3, "config is damaged");
        }
        repair(&sandbox);
        assert_eq!(sandbox.read(".store/config"), sound);
    }
}

#[test]
fn in_a_git_repository_only_objects_are_mended() {
    let sandbox = Sample::new(None).sandbox;
    let script = "git clone -q --bare --no-local .store git; git -C git multi-pack-index write; ls git/objects/pack/*.pack";
    tamper(&sandbox.path(sandbox.sh(script).ok()), |bytes| *bytes.last_mut().unwrap() ^= 1);
    sandbox.sh("store --store git verify --repair; git -C git fsck --strict").ok();
    sandbox.write("git/refs/heads/main", "");
    sandbox.store(&["--store", "git", "verify", "--repair"]).fails(3, "damaged");
    assert!(sandbox.read("git/refs/heads/main").is_empty());
}

#[test]
fn a_repair_keeps_every_file_that_it_replaces_or_removes() {
    let many = "mkdir d; for n in $(seq 600); do echo $((n % 5)) >d/$n; done; store add d";
    let with_midx = "store pack; git -C .store multi-pack-index write";
    let cases = [
        ("true", "objects/??/*"),
        ("store pack", "objects/pack/*.idx"),
        ("store pack --dense", "objects/pack/*.dense-idx"),
        ("store pack --dense", "objects/pack/*.dense"),
        (with_midx, "objects/pack/*.pack"),
        // All its objects can be saved, so the new pack gets the same name.
        (many, "objects/pack/*.pack"),
        ("rm .store/HEAD", ".gitignore"),
        ("store pack --dense; echo '[junk' >>.store/config", "config"),
        ("true", "refs/heads/main"),
    ];
    for (prepare, pattern) in cases {
        let sandbox = Sandbox::new();
        sandbox.add("f", noise(1, 3000));
        let files = sandbox.sh(&format!("({prepare}) >&2; ls .store/{pattern}")).ok();
        let file = sandbox.path(files.lines().next().unwrap());
        tamper(&file, |bytes| *bytes.last_mut().unwrap() ^= 1);
        let contents = || sandbox.sh("find .store -type f -exec cksum {} +").ok();
        let before = contents();
        assert!(repair(&sandbox).contains("repaired"), "{pattern}");
        let after = contents();
        for line in before.lines().filter(|line| !line.contains(".store/store-")) {
            let checksum_and_size = &line[..line.find(".store").unwrap()];
            assert!(after.contains(checksum_and_size), "{prepare}; {pattern}: lost {line}");
        }
    }
}
