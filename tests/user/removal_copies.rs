//! Removals beside other copies of a store: a bucket, a second machine, and the last release.

use std::path::Path;

use crate::forget::{add_words, contents};
use crate::purge::{holds_secret, secret};
use crate::sandbox::{Sandbox, run};

/// Two machines that have the versions 1 to 3 of `f`, and their bucket's URL.
fn two_machines() -> (Sandbox, Sandbox, String) {
    let (one, two) = (Sandbox::new(), Sandbox::new());
    let url = format!("file://{}", one.path("bucket").display());
    add_words(&one, "f", "1 2 3");
    one.store(&["push", &url]).ok();
    two.store(&["pull", &url]).ok();
    (one, two, url)
}

#[test]
fn an_old_copy_brings_nothing_back_and_loses_nothing_of_its_own() {
    let (one, two, url) = two_machines();
    one.sh(&format!("store forget --keep-last 1; store push {url}; store pack --grace 0s")).ok();
    one.store(&["--store", &url, "pack", "--grace", "0s"]).ok();
    add_words(&two, "g", "5 6");
    assert!(two.store(&["push", &url]).stderr.contains("others have removed"));
    one.store(&["pull", &url]).ok();
    assert_eq!([contents(&one, "f"), contents(&one, "g")].concat(), ["3", "5", "6"]);

    assert!(two.store(&["pull", &url]).stderr.contains("1 removal"));
    two.store(&["pack"]).ok();
    assert_eq!(contents(&two, "f"), ["3"]);
    // The mistake of one machine is mended from the other.
    two.sh(&format!("store forget --undo; store push {url}")).ok();
    one.store(&["pull", &url]).ok();
    assert_eq!([contents(&one, "f"), contents(&one, "g")].concat(), ["1", "2", "3", "5", "6"]);
    [one, two].iter().for_each(Sandbox::fsck);
}

#[test]
fn a_purge_leaves_the_bucket_and_each_machine_that_pulls_and_packs() {
    let (one, two, url) = two_machines();
    one.add("key", secret());
    one.store(&["push", &url]).ok();
    two.store(&["pull", &url]).ok();
    assert!(holds_secret(&one.path("bucket")));
    one.sh(&format!(
        "store purge key --yes; store push {url}; store --store {url} pack --grace 0s"
    ))
    .ok();
    assert!(!holds_secret(&one.path("bucket")));
    assert!(!holds_secret(&one.path(".cache")));

    add_words(&two, "f", "4");
    two.sh(&format!("store push {url}; store pull {url}; store pack --grace 0s")).ok();
    one.store(&["pull", &url]).ok();
    for place in [one.path("bucket"), one.path(".store"), two.path(".store"), two.path(".cache")] {
        assert!(!holds_secret(&place), "{}", place.display());
    }
    assert_eq!(contents(&one, "f"), ["1", "2", "3", "4"]);
}

#[test]
fn an_import_a_repair_and_a_rebuilt_manifest_honour_removals() {
    let (one, two, url) = two_machines();
    one.sh(&format!("store forget f --keep-last 2; store push {url}")).ok();
    add_words(&two, "f", "4");
    one.store(&["import", two.path(".store").to_str().unwrap()]).ok();
    assert_eq!(contents(&one, "f"), ["2", "3", "4"]);

    one.sh("git -C .store update-ref -d refs/heads/main; store verify --repair").ok();
    assert_eq!(contents(&one, "f"), ["2", "3", "4"]);

    one.sh(&format!("rm bucket/manifest; store --store {url} verify --repair")).ok();
    let three = Sandbox::new();
    three.store(&["pull", &url]).ok();
    assert_eq!(contents(&three, "f"), ["2", "3"]);
}

#[test]
#[ignore = "needs STORE_RELEASED and STORE_FIRST_RELEASE"]
fn earlier_releases_refuse_a_store_and_a_bucket_with_removals() {
    let (one, two, url) = two_machines();
    one.sh(&format!("store forget --keep-last 1; store push {url}")).ok();
    for (release, reads) in [("STORE_FIRST_RELEASE", "up to 1"), ("STORE_RELEASED", "up to 3")] {
        let released = std::env::var_os(release).unwrap();
        run(one.command(&released).arg("pack"), b"").fails(1, "store.format");
        for command in ["push", "pull"] {
            run(two.command(&released).args([command, &url]), b"").fails(1, reads);
        }
    }
}

#[test]
fn the_golden_stores_and_buckets_with_removals_open_whole() {
    for format in ["removals", "statements"] {
        let golden = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures").join(format);
        let (sandbox, other, from) = (Sandbox::new(), Sandbox::new(), golden.display());
        sandbox
            .sh(&format!("cp -R '{from}/store' .store; cp -R '{from}/bucket' .; store verify"))
            .ok();
        let url = format!("file://{}", sandbox.path("bucket").display());
        other.store(&["pull", &url]).ok();
        for machine in [&sandbox, &other] {
            assert_eq!(
                [contents(machine, "d/a"), contents(machine, "d/b")].concat(),
                ["3", "4", "b"]
            );
            assert!(contents(machine, "key").is_empty());
        }
        sandbox.sh(&format!("store forget --undo; store push {url}")).ok();
        other.store(&["pull", &url]).ok();
        for machine in [&sandbox, &other] {
            assert_eq!(contents(machine, "d/a"), ["1", "2", "3", "4"]);
            machine.fsck();
        }
    }
}
