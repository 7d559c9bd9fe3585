//! Each of Git's maintenance commands runs, for real, before each operation of `pack` in turn.

use std::collections::BTreeSet;
use std::path::Path;
use std::process::Command;

use super::script::{self, Machine, Sources, scratch};
use crate::disk::simulator::{Fault, Image, Simulator};
use crate::{ErrorKind, PackOptions, Store};

/// Makes Git prefer the old packs to ours: once by their dates, and once by being told to.
const INCREMENTAL_REPACK: &str =
    "touch -c -d tomorrow $(cat old) && git maintenance run --task=incremental-repack";
const WRITE_INDEX: &str =
    "git multi-pack-index write --preferred-pack=$(basename $(ls $(cat old) | head -1))";
const EXPIRE: &str = "git multi-pack-index expire";

/// A shell function that commits a version of one file.
const HISTORY: &str = "commit() {
        blob=$(seq $1 300 | git hash-object -w --stdin)
        tree=$(printf '100644 blob %s\\tf\\n' $blob | git mktree)
        git update-ref HEAD $(git commit-tree -m $1 $2 $tree)
    }";

/// Runs a script in a repository, and gives its output if it succeeds.
fn sh(dir: &Path, script: &str) -> Result<String, String> {
    let mut command = Command::new("sh");
    command.args(["-ec", script]).current_dir(dir).env_clear();
    command.env("PATH", std::env::var_os("PATH").unwrap()).env("GIT_CONFIG_NOSYSTEM", "1");
    for role in ["AUTHOR", "COMMITTER"] {
        command
            .env(format!("GIT_{role}_NAME"), "test")
            .env(format!("GIT_{role}_EMAIL"), "t@example.com");
        command.env(format!("GIT_{role}_DATE"), "1700000000 +0000");
    }
    let output = command.output().unwrap();
    let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
    if output.status.success() { Ok(text(&output.stdout)) } else { Err(text(&output.stderr)) }
}

fn pack(path: &Path, full: bool) -> crate::Result<()> {
    let options = PackOptions { full, threads: 1, effort: 1, ..PackOptions::default() };
    Store::open(path)?.pack(&options).map(drop)
}

fn objects(path: &Path) -> BTreeSet<String> {
    let listing = sh(path, "git cat-file --batch-all-objects --batch-check").unwrap();
    listing.lines().map(str::to_owned).collect()
}

/// A store or a Git repository with a commit that we have packed, changed further by `then`.
fn start(is_store: bool, then: &str) -> Image {
    let folder = scratch();
    let path = folder.path().join("store");
    if is_store {
        Store::open_or_create(&path).unwrap();
    } else {
        sh(folder.path(), "git init -q --bare --template= -b main store").unwrap();
    }
    sh(&path, &format!("{HISTORY}; commit 1")).unwrap();
    pack(&path, true).unwrap();
    sh(&path, &format!("{HISTORY}; {then}; ls objects/pack/*.pack >old")).unwrap();
    Simulator::attach(folder.path()).state().present()
}

/// A second pack, loose objects, and an object that nothing refers to.
const MORE: &str = "commit 2 '-p HEAD'; git repack -q; git prune-packed; commit 3 '-p HEAD'
    echo young | git hash-object -w --stdin";

/// A pack of Git's with the same objects as ours.
const DUPLICATE: &str = "git -c pack.compression=0 repack -qaF --no-write-bitmap-index";

fn run_at_every_operation(start: &Image, full: bool, git: &str) {
    let before = objects(&Machine::new(start).store());
    let mut succeeded = 0;
    for operation in 0.. {
        let (machine, case) = (Machine::new(start), format!("`{git}` at {operation}"));
        let (path, script) = (machine.store(), git.to_owned());
        let (done, outcome) = std::sync::mpsc::channel();
        let neighbour = move || done.send(sh(&path, &script).is_ok()).unwrap();
        machine.disk.state().neighbour = Some((operation, Box::new(neighbour)));
        if let Err(error) = pack(&machine.store(), full) {
            assert_eq!(error.kind(), ErrorKind::Busy, "{case}: {error}");
        }
        let Ok(git_succeeded) = outcome.try_recv() else { break };
        succeeded += usize::from(git_succeeded);
        // What Git wrote in passing must do no harm later either.
        let after = format!("{EXPIRE}; git fsck --strict --no-dangling; ! ls objects/pack/*.keep");
        sh(&machine.store(), &after).unwrap_or_else(|error| panic!("{case}: {error}"));
        // With -a, Git is told to drop what is unreachable.
        let lost: Vec<_> = before.difference(&objects(&machine.store())).cloned().collect();
        assert!(lost.is_empty() || git.contains("-ad"), "{case}: lost {lost:?}");
    }
    assert!(succeeded > 10, "`{git}` ran only {succeeded} times");
}

#[test]
fn expiring_packs_at_any_point_costs_a_store_no_object() {
    let start = start(true, MORE);
    for git in [INCREMENTAL_REPACK, WRITE_INDEX, &format!("{WRITE_INDEX}; {EXPIRE}")] {
        run_at_every_operation(&start, true, git);
    }
}

#[test]
fn expiring_packs_at_any_point_costs_a_git_repository_no_object() {
    run_at_every_operation(&start(false, MORE), false, INCREMENTAL_REPACK);
}

#[test]
fn a_pack_that_is_already_there_is_not_counted_on() {
    let start = start(false, &format!("{DUPLICATE}; git rev-parse HEAD"));
    for full in [false, true] {
        for preferred in ["head", "tail"] {
            let git = format!("{}; {EXPIRE}", WRITE_INDEX.replace("head", preferred));
            run_at_every_operation(&start, full, &git);
        }
    }
}

#[test]
fn repacking_at_any_point_costs_no_object() {
    let start = start(false, MORE);
    for git in ["git repack -qd", "git repack -q -ad", "git repack -qd --geometric=2"] {
        run_at_every_operation(&start, true, git);
    }
}

#[test]
fn pruning_and_collecting_at_any_point_cost_no_object() {
    let start = start(false, MORE);
    for git in ["git prune-packed", "git gc -q --force"] {
        run_at_every_operation(&start, false, git);
    }
}

#[test]
fn a_killed_packer_blocks_no_git_command_and_the_next_one_clears_up() {
    let start = start(false, MORE);
    let before = objects(&Machine::new(&start).store());
    for operation in 0.. {
        let machine = Machine::new(&start);
        machine.disk.state().fault = Some((Fault::Killed, operation));
        let _ = pack(&machine.store(), true);
        machine.disk.state().fault = None;
        if !machine.disk.state().has_failed {
            break;
        }
        // The process that `gc.pid` names is this test, which would be dead too.
        let git = format!(
            "rm -f gc.pid; {WRITE_INDEX} || true; {EXPIRE}; git gc -q
             test -z \"$(git maintenance run --no-quiet --task=pack-refs 2>&1)\""
        );
        sh(&machine.store(), &git).unwrap_or_else(|error| panic!("at {operation}: {error}"));
        pack(&machine.store(), true).unwrap();
        sh(&machine.store(), "! ls objects/pack/*.keep").unwrap();
        assert_eq!(objects(&machine.store()), before, "at {operation}");
    }
}

/// Here the neighbour is a packer of ours, which moves the base while an add builds on it.
#[test]
fn a_merge_of_large_packs_at_any_point_of_an_add_costs_no_version() {
    let first = [script::Command::LowerThreshold, script::Command::Pack(crate::PackFormat::Dense)];
    let adds = (0..8).map(script::Command::Add);
    let ((start, promises), sources) =
        (script::after(&Vec::from_iter(first.into_iter().chain(adds))), Sources::new());
    for operation in 0.. {
        let machine = Machine::new(&start);
        let (path, (done, packer)) = (machine.store(), std::sync::mpsc::channel());
        let neighbour = move || {
            // The packer may have to wait for a lock that the add holds just now.
            let (finished, wait) = std::sync::mpsc::channel();
            done.send(std::thread::spawn(move || pack(&path, false).map(|()| drop(finished))))
                .unwrap();
            let _: Result<(), _> = wait.recv_timeout(std::time::Duration::from_millis(100));
        };
        machine.disk.state().neighbour = Some((operation, Box::new(neighbour)));
        let promise = machine.run(script::Command::Add(8), &sources).unwrap();
        machine.disk.state().neighbour = None;
        let Ok(packer) = packer.try_recv() else { return assert!(operation > 10) };
        packer.join().unwrap().unwrap();
        script::check_sound(&machine.store(), &[&promises, promise.as_slice()].concat()).unwrap();
        assert!(Store::open(machine.store()).unwrap().odb.packs().all.len() < 8);
    }
}
