//! A bucket that was written once, and that every later version must read and add to.
//!
//! It has a page, a floor, a retired pack, a merge, and packs of both formats.

use crate::sandbox::Sandbox;

const VERSIONS: [&str; 5] = ["cat", "notes.txt@1", "notes.txt@2", "notes.txt@3", "other.txt"];

fn expected() -> String {
    let lines = |count: usize| (1..=count).map(|line| format!("{line}\n")).collect::<String>();
    [lines(100), lines(101), lines(102), lines(3)].concat()
}

#[test]
fn a_bucket_of_version_1_is_read_pulled_and_pushed_to() {
    let machine = Sandbox::new();
    let golden = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/bucket");
    crate::sandbox::run(machine.command("cp").args(["-R", golden, "bucket"]), b"").ok();
    let url = format!("file://{}", machine.path("bucket").display());
    let in_place = |args: &[&str]| machine.store(&[&["--store", &url], args].concat());
    in_place(&["verify"]).ok();
    assert_eq!(in_place(&VERSIONS).bytes(), expected().as_bytes());

    machine.add("new.txt", "new");
    machine.store(&["pull", &url]).ok();
    machine.fsck();
    assert_eq!(machine.store(&VERSIONS).bytes(), expected().as_bytes());
    assert_eq!(machine.git(&["-C", ".store", "tag"]).ok().lines().count(), 70);

    machine.store(&["push", &url]).ok();
    assert_eq!(in_place(&["pack", "--grace", "0", "--json"]).json()["packs"], 1);
    assert_eq!(in_place(&VERSIONS).bytes(), expected().as_bytes());
    assert_eq!(in_place(&["cat", "new.txt"]).ok(), "new");
}
