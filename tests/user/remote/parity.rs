//! Parity in a bucket: reads and pulls heal, a repair needs no other copy, and it leaves with its pack.

use std::fs;
use std::path::PathBuf;

use super::{Shared, table};
use crate::parity::DAMAGE;
use crate::sandbox::{Ran, Sandbox, noise, tamper};

/// Runs a script in which `$URL` is the bucket.
fn sh(shared: &Shared, machine: &Sandbox, script: &str) -> Ran {
    machine.sh(&format!("export URL={}; {script}", shared.url))
}

/// A bucket with a full pack of a megabyte and two thin ones, and the machine that pushed them.
fn pushed(format: &str, push: &str) -> (Shared, Sandbox) {
    let (shared, source) = (Shared::new(), Sandbox::new());
    source.add("bulk", noise(1, 1_000_000));
    source.store(&["pack", format]).ok();
    for version in 0..3 {
        source.add("table.csv", table(version));
        sh(&shared, &source, push).ok();
    }
    (shared, source)
}

fn files(shared: &Shared, ending: &str) -> Vec<PathBuf> {
    let found = shared.folder.sh(&format!("find bucket -name '*.{ending}'")).ok();
    found.lines().map(|file| shared.folder.path(file)).collect()
}

fn flip(at: usize) -> impl Fn(&mut Vec<u8>) {
    move |bytes| {
        let at = at % bytes.len();
        bytes[at] ^= 4;
    }
}

/// Checks that other machines read and pull everything, and that a repair brings back `damaged`.
fn loses_nothing(
    shared: &Shared,
    setting: &str,
    damaged: &[PathBuf],
    damage: impl Fn(&mut Vec<u8>),
) {
    let read_all = || Vec::from_iter(damaged.iter().map(|file| fs::read(file).unwrap()));
    let sound = read_all();
    damaged.iter().for_each(|file| tamper(file, &damage));
    let run = |script: &str| sh(shared, &Sandbox::new(), &format!("{setting} {script}"));
    let versions = "cat bulk table.csv@{1,2,3}";
    let expected = [noise(1, 1_000_000), [0, 1, 2].map(table).concat().into_bytes()].concat();
    assert!(run(&format!("store --store $URL {versions}")).bytes() == expected, "{damaged:?}");
    let pull = format!("store pull $URL >&2; store verify >&2; store {versions}");
    assert!(run(&pull).bytes() == expected, "{damaged:?}");
    run("store --store $URL verify").fails(3, "a repair will lose nothing");
    run("store --store $URL verify --repair").ok();
    assert!(read_all() == sound, "{damaged:?}");
}

#[test]
fn damage_to_any_file_of_a_pack_loses_nothing() {
    for (format, pack, index) in [("--git", "pack", "idx"), ("--dense", "dense", "dense-idx")] {
        let (shared, _) = pushed(format, "store push $URL");
        assert_eq!(files(&shared, "parity").len(), 3);
        for damage in DAMAGE {
            loses_nothing(&shared, "", &files(&shared, pack), damage);
        }
        for ending in [index, "table", "parity"] {
            loses_nothing(&shared, "", &files(&shared, ending), flip(40));
        }
        for at in [2, 60, 400] {
            loses_nothing(&shared, "", &files(&shared, "thin"), flip(at));
        }
    }
}

#[test]
#[cfg(feature = "encryption")]
fn parity_mends_the_encrypted_bytes() {
    let setting = "export STORE_PASSWORD=hunter2;";
    let (shared, _) = pushed("--dense", &format!("{setting} store push --encrypt $URL"));
    let packs = [files(&shared, "dense"), files(&shared, "thin")].concat();
    loses_nothing(&shared, setting, &packs, |bytes| {
        bytes[30] ^= 1;
        bytes.truncate(bytes.len() - 20);
    });
}

#[test]
fn a_bucket_remembers_its_share_and_parity_leaves_with_its_pack() {
    let (shared, source) = pushed("--git", "store push $URL");
    let on_disk =
        || files(&shared, "parity").iter().map(|it| it.metadata().unwrap().len()).sum::<u64>();
    assert_eq!(shared.run(&["stats", "--json"]).json()["parity_bytes"], on_disk());
    shared.folder.drop_parity();
    shared.run(&["verify"]).fails(0, "3 packs have no parity");

    let report = shared.run(&["pack", "--parity", "10", "--grace", "0s", "--json"]).json();
    assert!(report["parity_bytes"] == on_disk() && (90_000..110_000).contains(&on_disk()));
    let old = files(&shared, "parity");
    source.store(&["purge", "--yes", "bulk"]).ok();
    shared.push(&source);
    shared.run(&["pack", "--grace", "0s"]).ok();
    assert!(old.iter().all(|file| !file.exists()) && files(&shared, "parity").len() == 1);

    shared.run(&["pack", "--parity", "0"]).ok();
    source.add("more", "text");
    shared.push(&source);
    assert_eq!((on_disk(), &shared.run(&["verify"]).stderr[..]), (0, ""));
}
