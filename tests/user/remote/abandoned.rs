//! What a purge does about a push that was killed after its pack was up.

use std::process::Stdio;
use std::time::{Duration, Instant};

use super::{Shared, table};
use crate::sandbox::{Sandbox, noise};

/// Starts a push while the manifest is locked, and kills it when it waits for that lock. By then it
/// has sent all but the manifest.
fn kill_push(shared: &Shared, machine: &Sandbox) {
    let lock = std::fs::File::open(shared.folder.path("bucket/manifest.flock")).unwrap();
    lock.lock().unwrap();
    let mut push = machine.command(env!("CARGO_BIN_EXE_store"));
    let mut child = push.args(["push", &shared.url]).stdout(Stdio::null()).spawn().unwrap();
    let has_lock_open = |child: u32| {
        let files = std::fs::read_dir(format!("/proc/{child}/fd")).unwrap().flatten();
        files.flat_map(|file| file.path().read_link()).any(|it| it.ends_with("manifest.flock"))
    };
    let start = Instant::now();
    while !has_lock_open(child.id()) {
        assert!(child.try_wait().unwrap().is_none() && start.elapsed().as_secs() < 600);
        std::thread::sleep(Duration::from_millis(10));
    }
    child.kill().unwrap();
    assert_eq!(child.wait().unwrap().code(), None);
}

/// The files below a folder that hold some of `secret`, which does not compress.
fn files_with(secret: &[u8], machine: &Sandbox, folder: &str) -> Vec<String> {
    let files = machine.sh(&format!("find {folder} -type f")).ok();
    let has_it =
        |file: &&str| memchr::memmem::find(&machine.read(file), &secret[500..532]).is_some();
    files.lines().filter(has_it).map(String::from).collect()
}

#[track_caller]
fn purge_push_and_pack(shared: &Shared, machine: &Sandbox, secret: &[u8]) -> String {
    assert!(!files_with(secret, &shared.folder, "bucket").is_empty());
    machine.store(&["purge", "--yes", "d/secret"]).ok();
    shared.push(machine);
    let ran = machine.store(&["--store", &shared.url, "pack", "--grace", "0s"]);
    assert_eq!(files_with(secret, &shared.folder, "bucket"), [""; 0], "{ran:?}");
    assert_eq!(files_with(secret, machine, ".cache"), [""; 0]);
    shared.run(&["verify"]).ok();
    ran.fails(0, "").stderr
}

fn pushed() -> (Shared, Sandbox) {
    let (shared, machine) = (Shared::new(), Sandbox::new());
    machine.add("d/table", table(0));
    shared.push(&machine);
    (shared, machine)
}

#[test]
fn a_purge_reaches_the_pack_of_a_killed_push() {
    let another_pushes = "echo 1 > b; store --store two add b; store --store two push $URL";
    let forget = "store add d; store forget --keep-last 1 d/table";
    for (before_kill, after_kill) in [
        ("store add d/secret", ""),
        ("store add d; git -C .store tag -am note v1; git -C .store branch side", ""),
        ("store add d; rm d/secret; store add d; store pack --dense", "echo 2 > d/c; store add d"),
        (&format!("store add d; {another_pushes}"), ""),
        (forget, ""),
        // The history that the abandoned pack builds on leaves the bucket first.
        (
            "store --store two pull $URL; store add d",
            "echo 3 > d/table; store --store two add d/table; store --store two forget \
             --keep-last 1; store --store two push $URL; store --store $URL pack --grace 0s",
        ),
    ] {
        let ((shared, machine), secret) = (pushed(), noise(7, 2000));
        machine.write("d/secret", &secret);
        machine.write("d/table", table(1));
        machine.sh(&format!("URL={}; {before_kill}", shared.url)).ok();
        kill_push(&shared, &machine);
        machine.sh(&format!("URL={}; {after_kill}", shared.url)).ok();
        assert_eq!(purge_push_and_pack(&shared, &machine, &secret), "", "{before_kill}");
        shared.run(&["cat", "d/table"]).ok();
    }
}

/// A machine whose push was killed after it had sent `secret` in a large pack.
fn with_abandoned_large_pack(secret: &[u8]) -> (Shared, Sandbox) {
    let (shared, machine) = pushed();
    machine.write("d/secret", secret);
    machine.sh("git config -f .store/config store.largeFrom 50000; store add d/secret").ok();
    kill_push(&shared, &machine);
    assert!(files_with(secret, &shared.folder, "bucket").iter().any(|it| it.ends_with(".large")));
    (shared, machine)
}

#[test]
fn a_purge_reaches_the_large_pack_of_a_killed_push() {
    let secret = noise(7, 60_000);
    let (shared, machine) = with_abandoned_large_pack(&secret);
    assert_eq!(purge_push_and_pack(&shared, &machine, &secret), "");
}

#[test]
fn the_large_pack_of_a_killed_push_outlasts_a_purge_of_something_else() {
    let secret = noise(7, 60_000);
    let (shared, machine) = with_abandoned_large_pack(&secret);
    let another = "store() { command store --store two \"$@\"; }; store pull $URL; echo 1 > b; \
                   store add b; store push $URL; store purge --yes b; store push $URL";
    machine.sh(&format!("URL={}; {another}", shared.url)).ok();
    shared.run(&["pack", "--grace", "0s"]).fails(0, "");
    shared.run(&["verify", "--repair"]).fails(0, "");
    machine.sh(&format!("store --store {} cat d/secret | cmp - d/secret", shared.url)).ok();
}

#[test]
fn a_purge_reaches_what_killed_transfers_and_repairs_have_left() {
    let (shared, machine, secret) = (Shared::new(), Sandbox::new(), noise(7, 5_300_000));
    // The first pack is a full one, and its table never arrives.
    machine.store(&["init"]).ok();
    shared.push(&machine);
    machine.add("d/table", table(0));
    machine.add("d/secret", &secret);
    kill_push(&shared, &machine);
    std::fs::remove_file(shared.files("table").remove(0)).unwrap();
    let leave = "cd .cache/store/remote-*; kept=$(ls sending-*.pack.kept); pack=${kept#sending-}; \
        cp $kept fetching-${pack%.kept}.0-9; cp $kept tmp_store_0123456789abcdef; \
        mkdir -p scratch/store-x; touch scratch.flock; cp $kept scratch/store-x/pack.pack";
    machine.sh(leave).ok();
    assert_eq!(files_with(&secret, &machine, ".cache").len(), 4);
    assert_eq!(purge_push_and_pack(&shared, &machine, &secret), "");
}

#[test]
fn a_purge_reaches_the_copy_that_a_repair_kept() {
    let (shared, machine, secret) = (Shared::new(), Sandbox::new(), noise(7, 2000));
    machine.add("d/table", table(0));
    machine.add("d/secret", &secret);
    shared.push(&machine);
    shared.folder.sh("cd bucket; mkdir damaged; cp packs/*.pack damaged").ok();
    purge_push_and_pack(&shared, &machine, &secret);
}

#[test]
fn an_unlisted_pack_with_versions_of_its_own_outlasts_a_purge_and_so_does_its_base() {
    let ((shared, machine), other) = (pushed(), Sandbox::new());
    let manifest = shared.folder.read("bucket/manifest");
    machine.add("d/secret", noise(7, 2000));
    shared.push(&machine);
    shared.pull(&other);
    other.add("only-here", "precious");
    shared.push(&other);
    shared.folder.write("bucket/manifest", manifest);
    machine.store(&["purge", "--yes", "d/secret"]).ok();
    shared.push(&machine);

    shared.run(&["pack", "--grace", "0s"]).fails(3, "leaves out 2");
    shared.run(&["verify", "--repair"]).ok();
    shared.run(&["pack", "--grace", "0s"]).ok();
    assert_eq!(shared.run(&["cat", "only-here"]).ok(), "precious");
    assert_eq!(files_with(&noise(7, 2000), &shared.folder, "bucket"), [""; 0]);
}
