//! A bucket that is gone, as when its disk is not mounted.

use crate::sandbox::{Ran, Sandbox};

/// Runs a script in which `$URL` is a bucket on the disk `mnt/disk`.
fn sh(machine: &Sandbox, script: &str) -> Ran {
    machine.sh(&format!("export URL=file://$PWD/mnt/disk/backup; {script}"))
}

const UNMOUNT: &str = "mv mnt/disk real; mkdir mnt/disk";

#[track_caller]
fn is_refused(machine: &Sandbox, script: &str) {
    let ran = sh(machine, script).fails(1, "is now empty or absent");
    assert!(ran.stderr.contains("push --repair"), "{ran:?}");
    assert_eq!(machine.sh("ls -A mnt/disk").ok(), "");
}

#[test]
fn a_push_to_an_unmounted_disk_writes_nothing_until_it_is_told_to_repair() {
    let machine = Sandbox::new();
    machine.add("a", "1");
    sh(&machine, &format!("store push $URL; {UNMOUNT}")).ok();
    machine.add("a", "2");
    for command in ["push -q", "push --upgrade", "push --encrypt", "pull"] {
        is_refused(&machine, &format!("store {command} $URL"));
    }
    // The store remembers, wherever it is moved to and without the cache.
    is_refused(&machine, "mv .cache cache; mv .store moved; store --store moved push $URL");
    machine.sh("mv moved .store; rm -r .cache; mv cache .cache").ok();

    let ran = sh(&machine, "store push --repair $URL").fails(0, "made the bucket anew");
    assert!(!ran.stderr.contains("gone back"), "{ran:?}");
    let ran = sh(&machine, "store push -q $URL >log; store --store $URL cat a@1 a");
    assert!(ran.stderr.is_empty() && ran.ok() == "12");
}

#[test]
fn a_store_that_only_pulled_remembers_and_a_new_store_may_start_again() {
    let machine = Sandbox::new();
    machine.add("a", "1");
    sh(&machine, &format!("store push $URL; store --store restored pull $URL; {UNMOUNT}")).ok();
    is_refused(&machine, "store --store restored push $URL");
    sh(&machine, "rm -r .store; store add a; store push $URL").ok();
}

#[test]
#[ignore = "needs the last release: STORE_RELEASED"]
fn a_bucket_that_only_the_last_release_pushed_to_is_remembered() {
    let (machine, released) = (Sandbox::new(), std::env::var("STORE_RELEASED").unwrap());
    machine.write("a", "1");
    sh(&machine, &format!("'{released}' add a; '{released}' push $URL; {UNMOUNT}")).ok();
    is_refused(&machine, "store push $URL");
}

#[test]
#[cfg(feature = "encryption")]
fn an_encrypted_bucket_gets_no_second_key_by_accident_and_is_refilled_encrypted() {
    let machine = Sandbox::new();
    let with_password = |script: &str| format!("export STORE_PASSWORD=hunter2; {script}");
    machine.add("private-name", "1");
    sh(&machine, &with_password(&format!("store push --encrypt $URL; {UNMOUNT}"))).ok();
    is_refused(&machine, &with_password("store push --encrypt $URL"));
    let mount = "rmdir mnt/disk; mv real mnt/disk";
    sh(&machine, &with_password(&format!("{mount}; store push --encrypt $URL; {UNMOUNT}"))).ok();

    sh(&machine, "store push --repair $URL").fails(1, "needs a password");
    sh(&machine, &with_password("store push --repair $URL")).ok();
    assert!(machine.read("mnt/disk/backup/manifest").starts_with(b"age-encryption"));

    // Key files alone are no backup either.
    machine.sh("cd mnt/disk/backup; rm -r manifest sealed").ok();
    sh(&machine, &with_password("store push $URL")).fails(1, "is now empty or absent");
    let refill = "store -q push --repair $URL >log; store --store $URL cat private-name";
    assert_eq!(sh(&machine, &with_password(refill)).ok(), "1");
}
