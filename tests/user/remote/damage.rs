//! A bucket that has lost a file, or has a damaged one: what a push, a pull and a repair do.

use std::fs;

use super::{Shared, table};
use crate::sandbox::{Sandbox, noise, tamper};

/// A bucket with a full pack and two thin ones but no parity, and the machine that pushed them.
fn pushed(format: &str) -> (Shared, Sandbox) {
    let (shared, source) = (Shared::new(), Sandbox::new());
    source.add("bulk", noise(1, 200_000));
    for version in 0..3 {
        source.add("table.csv", table(version));
        source.store(&["pack", format]).ok();
        shared.push(&source);
    }
    shared.folder.drop_parity();
    (shared, source)
}

const FLIP_MIDDLE: fn(&mut Vec<u8>) = |bytes| {
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
};

/// Checks that each file of the bucket is the same after `repair`, or has a copy in `damaged/`.
/// The manifest is left out, since the push that follows a repair replaces it too.
fn keeps_what_it_overwrites(shared: &Shared, repair: impl FnOnce()) {
    let hashes = || shared.folder.sh("find bucket -type f -exec sha256sum {} +").ok();
    let before = hashes();
    repair();
    let after = hashes();
    for line in before.lines().filter(|line| !line.ends_with("/manifest")) {
        let is_kept = after.contains(&format!("{}  bucket/damaged/", &line[..64]));
        assert!(is_kept || after.contains(line), "{line} is not in\n{after}");
    }
}

#[test]
fn a_repair_keeps_a_damaged_pack_that_it_sends_again_under_the_same_name() {
    let (shared, source) = (Shared::new(), Sandbox::new());
    source.add("bulk", noise(1, 20_000));
    shared.push(&source);
    shared.folder.drop_parity();
    tamper(&shared.files("pack")[0], FLIP_MIDDLE);
    tamper(&shared.folder.path("bucket/manifest"), |text| text.truncate(text.len() - 9));
    let manifest = shared.folder.read("bucket/manifest");
    keeps_what_it_overwrites(&shared, || {
        source.store(&["push", "--repair", &shared.url]).fails(0, "kept the old pack-");
    });
    assert_eq!(shared.folder.sh("cat bucket/damaged/manifest-*").bytes(), manifest);
    shared.run(&["verify"]).ok();
}

#[test]
fn a_push_notices_a_lost_or_cut_file_and_a_repair_restores_any() {
    let cut: fn(&mut Vec<u8>) = |bytes| bytes.truncate(50);
    let git = ["pack", "idx", "table", "thin"].map(|extension| ("--git", extension));
    for (format, extension) in git.into_iter().chain([("--dense", "dense")]) {
        for damage in [None, Some((cut, 3)), Some((FLIP_MIDDLE, 0))] {
            let (shared, source) = pushed(format);
            let file = shared.files(extension).remove(0);
            match damage {
                Some((damage, _)) => tamper(&file, damage),
                None => fs::remove_file(&file).unwrap(),
            }
            if damage.is_none_or(|(_, code)| code == 3) {
                let name = file.file_name().unwrap().to_str().unwrap();
                source.store(&["push", &shared.url]).fails(3, name);
            }
            source.add("table.csv", table(3));
            keeps_what_it_overwrites(&shared, || {
                source.store(&["push", "--repair", &shared.url]).fails(0, "repaired");
            });
            for args in [&["verify"][..], &["pack", "--grace", "0"], &["verify"]] {
                let ran = shared.run(args);
                assert!(ran.code == 0 && ran.stderr.is_empty(), "{extension}: {ran:?}");
            }
            assert_eq!(
                shared.run(&["cat", "table.csv@2", "table.csv"]).bytes(),
                (table(1) + &table(3)).as_bytes()
            );
        }
    }
}

#[test]
fn a_repair_brings_back_nothing_that_was_purged_and_says_what_it_cannot_restore() {
    let (shared, source) = pushed("--git");
    let (stale, stranger) = (Sandbox::new(), Sandbox::new());
    shared.pull(&stale);
    let secret = source.store(&["log", "--json", "bulk"]).json()["versions"][0]["id"].clone();
    source.store(&["purge", "--yes", "bulk"]).ok();
    shared.push(&source);
    fs::remove_file(shared.files("pack").remove(0)).unwrap();
    stranger.add("other", "other");
    stranger.store(&["push", "--repair", &shared.url]).fails(3, "this store lacks too");
    stale.store(&["push", "--repair", &shared.url]).ok();
    assert_eq!(shared.run(&["cat", secret.as_str().unwrap()]).code, 1);
    assert_eq!(
        shared.run(&["cat", "table.csv@1", "table.csv"]).bytes(),
        (table(0) + &table(2)).as_bytes()
    );
    shared.run(&["verify"]).ok();
}

#[test]
fn a_pull_saves_what_it_can_read_and_lists_the_rest() {
    let (shared, source) = pushed("--git");
    tamper(&shared.files("pack")[0], FLIP_MIDDLE);
    let (empty, busy) = (Sandbox::new(), Sandbox::new());
    busy.add("own", "own");
    for _ in 0..2 {
        let ran = empty.store(&["pull", &shared.url]).fails(3, "lost: bulk@1");
        assert!(!ran.stderr.contains("table.csv"), "{ran:?}");
    }
    assert_eq!(
        empty.store(&["cat", "table.csv@1", "table.csv"]).bytes(),
        (table(0) + &table(2)).as_bytes()
    );

    // A store with a history of its own stays whole, and has the objects.
    busy.store(&["pull", &shared.url]).fails(3, "lost: bulk@1");
    busy.store(&["verify"]).ok();
    assert_eq!(
        busy.store(&["cat", &source.add("table.csv", table(2))]).bytes(),
        table(2).as_bytes()
    );

    source.store(&["push", "--repair", &shared.url]).ok();
    for machine in [&empty, &busy] {
        shared.pull(machine);
        machine.fsck();
        assert!(machine.store(&["cat", "bulk"]).bytes() == noise(1, 200_000));
    }
}

#[test]
fn a_pull_gets_past_a_lost_index_and_up_to_a_lost_push() {
    let (shared, source) = pushed("--git");
    fs::remove_file(shared.files("idx").remove(0)).unwrap();
    let copy = Sandbox::new();
    copy.store(&["pull", &shared.url]).fails(3, "0 could not be read");
    copy.fsck();

    source.store(&["push", "--repair", &shared.url]).ok();
    let before = shared.files("thin");
    source.add("table.csv", table(3));
    source.add("new", noise(2, 100_000));
    shared.push(&source);
    shared.folder.drop_parity();
    tamper(shared.files("thin").iter().find(|file| !before.contains(file)).unwrap(), FLIP_MIDDLE);
    copy.store(&["pull", &shared.url]).fails(3, "lost: new@1");
    copy.store(&["verify"]).ok();
    assert_eq!(copy.store(&["cat", "table.csv"]).bytes(), table(3).as_bytes());
}
