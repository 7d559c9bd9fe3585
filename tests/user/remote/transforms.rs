//! A push uses numeric deltas and opens databases, once the bucket has the format for that.

use super::Shared;
use super::deltas::golden;
use crate::databases::add_days;
use crate::numbers::ranking;
use crate::sandbox::{Sandbox, run, tamper};

/// Adds a day's `top.json`, and gives the bytes that a push then sends.
fn push_ranking(shared: &Shared, machine: &Sandbox, day: usize) -> u64 {
    machine.write("top.json", ranking(day));
    // Three versions fall in each real day, so that a daily rule forgets the middle of a chain.
    let date = format!("@{}", (60_000 + day) * 28_800);
    machine.store(&["add", "--no-sync", "--date", &date, "top.json"]).ok();
    shared.push(machine)["bytes"].as_u64().unwrap()
}

/// What a numeric delta of that file stays under, with its commit and the manifest.
const NUMERIC_PUSH: u64 = 2000;

#[test]
fn numbers_cost_their_differences_through_upkeep_a_forget_and_a_repair() {
    let (shared, source, copy) = (Shared::new(), Sandbox::new(), Sandbox::new());
    push_ranking(&shared, &source, 0);
    for day in 1..12 {
        let bytes = push_ranking(&shared, &source, day);
        assert!(bytes < NUMERIC_PUSH + 100 * day as u64, "day {day}: {bytes}");
        if day % 5 == 0 {
            shared.pull(&copy);
        }
    }
    assert!(copy.store(&["cat", "top.json@8"]).ok() == ranking(7));
    let size = || {
        let report = shared.run(&["pack", "--json", "--grace", "0"]).json();
        assert!(shared.run(&["cat", "top.json"]).ok() == ranking(11));
        report["stored_bytes"].as_u64().unwrap()
    };
    let before = size();
    source.store(&["forget", "--keep-daily", "9"]).ok();
    shared.push(&source);
    assert!(size() < before);

    shared.folder.drop_parity();
    tamper(&shared.files("thin")[0], |bytes| *bytes.last_mut().unwrap() ^= 1);
    assert_eq!(shared.run(&["verify"]).code, 3);
    source.store(&["push", "--repair", &shared.url]).ok();
    shared.run(&["verify"]).ok();
    assert!(size() < before);
}

#[test]
fn a_database_costs_its_changed_rows_whatever_holds_its_base() {
    for pack in ["--git", "--dense"] {
        let (shared, source, copy) = (Shared::new(), Sandbox::new(), Sandbox::new());
        for day in 1..4 {
            add_days(&source, day, day);
            source.store(&["pack", pack]).ok();
            let bytes = shared.push(&source)["bytes"].as_u64().unwrap();
            assert!(day == 1 || bytes < 3000, "{pack}, day {day}: {bytes}");
            shared.pull(&copy);
            assert!(copy.store(&["cat", "shop.db"]).bytes() == source.read("shop.db"));
        }
        for _ in 0..2 {
            assert!(shared.run(&["cat", "shop.db"]).bytes() == source.read("shop.db"));
            shared.run(&["pack", "--grace", "0"]).ok();
        }
    }
}

#[test]
fn a_parquet_file_costs_its_changed_rows_whatever_holds_its_base() {
    for pack in ["--git", "--dense"] {
        let (shared, source, copy) = (Shared::new(), Sandbox::new(), Sandbox::new());
        for version in [1, 2] {
            let file = crate::parquet::fixture(&format!("arrow-{version}"));
            source.add("orders.parquet", &file);
            source.store(&["pack", pack]).ok();
            let bytes = shared.push(&source)["bytes"].as_u64().unwrap();
            assert!(version == 1 || bytes < 2000, "{pack}: {bytes}");
            shared.pull(&copy);
            assert!(copy.store(&["cat", "orders.parquet"]).bytes() == file);
            assert!(shared.run(&["cat", "orders.parquet"]).bytes() == file);
        }
    }
}

#[test]
#[cfg(feature = "encryption")]
fn an_encrypted_bucket_takes_them_once_it_is_upgraded() {
    let (shared, machine) = golden("bucket-encrypted");
    let sh = |script: &str| {
        machine.sh(&format!("export STORE_PASSWORD=golden URL={}; {script}", shared.url))
    };
    let push = |day: usize, flags: &str| {
        machine.add("top.json", ranking(day));
        sh(&format!("store push --json {flags} $URL")).json()["bytes"].as_u64().unwrap()
    };
    push(0, "");
    let (old, new) = (push(1, ""), push(2, "--upgrade"));
    assert!(new + 800 < old, "{new} and {old}");
    sh("XDG_CACHE_HOME=$PWD/cold store --store $URL cat top.json | cmp - top.json").ok();
}

#[test]
fn a_bucket_of_version_3_stays_so_and_a_lost_manifest_does_not_reopen_a_later_one() {
    let (shared, machine) = golden("bucket-thin");
    let version = || shared.folder.read("bucket/manifest")["store-manifest ".len()];
    push_ranking(&shared, &machine, 0);
    assert!(push_ranking(&shared, &machine, 1) > NUMERIC_PUSH);
    assert_eq!(version(), b'3');
    machine.store(&["push", "--upgrade", &shared.url]).fails(0, "0.1.1 now refuse");
    push_ranking(&shared, &machine, 2);
    shared.folder.sh("rm bucket/manifest").ok();
    shared.run(&["verify", "--repair"]).ok();
    assert_eq!(version(), b'4');
}

#[test]
#[ignore = "needs STORE_RELEASED"]
fn the_last_release_shares_a_bucket_until_it_is_upgraded() {
    let (released, (shared, machine)) =
        (std::env::var_os("STORE_RELEASED").unwrap(), golden("bucket-thin"));
    let old =
        || run(Sandbox::new().command(&released).args(["--store", &shared.url, "verify"]), b"");
    for day in 1..4 {
        add_days(&machine, day, day);
        push_ranking(&shared, &machine, day);
    }
    old().ok();
    machine.store(&["push", "--upgrade", &shared.url]).ok();
    old().fails(1, "up to 3");
}

/// It has numeric deltas, and deltas against the row views of a database and of one in a gzip file.
#[test]
fn the_golden_bucket_with_transforms_opens_whole() {
    let (shared, machine) = golden("bucket-transforms");
    shared.run(&["verify"]).ok();
    shared.pull(&machine);
    machine.fsck();
    assert_eq!(machine.store(&["cat", "d/prices.csv@3"]).ok().lines().count(), 900);
    assert!(machine.store(&["cat", "d/shop.db@3"]).bytes().starts_with(b"SQLite format 3"));
}
