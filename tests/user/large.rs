//! Big files in large packs, with the threshold lowered so that small files count as big.

use std::io::{Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use deltastore::{Remote, RemoteOptions, Store};

use crate::remote::files_in;
use crate::sandbox::{Ran, Sandbox, noise, tamper};

/// A dump in which each night makes one more row longer, and appends a row.
fn dump(night: usize) -> Vec<u8> {
    let row = |row: usize| {
        let edit = (row.is_multiple_of(97) && row / 97 < night).then(|| marker(row / 97 + 1));
        format!("{row},{:?},{}\n", noise(row as u64, 8), edit.unwrap_or_default())
    };
    (0..2500 + night).map(row).collect::<String>().into_bytes()
}

fn marker(night: usize) -> String {
    format!("edited-on-night-{night}")
}

/// A store whose threshold is far below the size of a dump.
fn machine(format: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.store(&["init"]).ok();
    sandbox.git(&["config", "-f", ".store/config", "store.largeFrom", "50000"]).ok();
    sandbox.store(&["pack", format]).ok();
    sandbox
}

fn with_nights(nights: std::ops::RangeInclusive<usize>) -> Sandbox {
    let sandbox = machine("--dense");
    nights.for_each(|night| drop(sandbox.add("dump", dump(night))));
    sandbox
}

/// The large packs of a store, the largest first.
fn large_packs(sandbox: &Sandbox) -> Vec<PathBuf> {
    by_size(files_in(&sandbox.path(".store/objects/pack"), "large"))
}

fn by_size(mut files: Vec<PathBuf>) -> Vec<PathBuf> {
    files.sort_by_key(|file| std::cmp::Reverse(file.metadata().unwrap().len()));
    files
}

fn bytes(files: &[PathBuf]) -> u64 {
    files.iter().map(|file| file.metadata().unwrap().len()).sum()
}

/// Checks that the store or bucket at `place` is sound, and has just these nights.
#[track_caller]
fn check(sandbox: &Sandbox, place: &str, nights: impl IntoIterator<Item = usize>) {
    let nights = Vec::from_iter(nights);
    let versions = Vec::from_iter((1..=nights.len() + 1).map(|number| format!("dump@{number}")));
    let versions = Vec::from_iter(versions.iter().map(String::as_str));
    let ran = sandbox.store(&[&["--store", place, "cat"], &versions[..]].concat());
    assert!(ran.stdout == nights.into_iter().flat_map(dump).collect::<Vec<_>>(), "{}", ran.stderr);
    sandbox.store(&["--store", place, "verify"]).ok();
}

fn url(folder: &Sandbox) -> String {
    format!("file://{}", folder.path("bucket").display())
}

/// Damages the first segments of a pack beyond what any parity mends.
fn damage(pack: &Path) {
    tamper(pack, |bytes| {
        let end = bytes.len() / 3;
        bytes[5..end].fill(0x55);
    });
    let _ = std::fs::remove_file(pack.with_extension("parity"));
}

#[test]
fn a_night_costs_its_change_in_the_store_and_in_the_bucket() {
    let (sandbox, folder) = (machine("--git"), Sandbox::new());
    sandbox.add("dump", dump(0));
    sandbox.store(&["pack", "--dense"]).ok();
    sandbox.store(&["push", &url(&folder)]).ok();
    let first = large_packs(&sandbox);
    for night in 1..=10 {
        sandbox.write("dump", dump(night));
        let id = sandbox.git(&["hash-object", "dump"]).ok();
        let added = match night % 2 {
            0 => sandbox.store(&["add", "dump"]),
            _ => sandbox.store_with_input(&["add", "--name", "dump", "-"], &dump(night)),
        };
        assert!(added.ok().starts_with(&id) && !sandbox.loose(&id).exists());
        sandbox.store(&["pack"]).ok();
        sandbox.store(&["push", &url(&folder)]).ok();
    }
    let packs = large_packs(&sandbox);
    assert!(packs[..1] == first && packs.len() < 8 && bytes(&packs[1..]) < 10 * 400);
    sandbox.store(&["--store", &url(&folder), "pack", "--grace", "0s"]).ok();
    let sent = by_size(files_in(&folder.path("bucket/packs"), "large"));
    assert!(sent.len() < 8 && bytes(&sent) < bytes(&first) + 10 * 400);
    check(&sandbox, ".store", 0..=10);
    check(&Sandbox::new(), &url(&folder), 0..=10);

    let other = Sandbox::new();
    other.store(&["pull", &url(&folder)]).ok();
    assert!(bytes(&large_packs(&other)) <= bytes(&sent));
    check(&other, ".store", 0..=10);
}

#[test]
fn content_that_is_stored_already_is_not_stored_again() {
    let sandbox = with_nights(1..=2);
    let packs = large_packs(&sandbox);
    sandbox.add("dump", dump(2));
    sandbox.add("dump", dump(1));
    sandbox.add("copy", dump(2));
    assert_eq!(large_packs(&sandbox), packs);
}

#[test]
fn a_file_under_a_dated_or_new_name_builds_on_its_forerunner() {
    let sandbox = machine("--dense");
    for (night, name) in
        ["d/01/dump-01.sql", "d/02/dump-02.sql", "d/renamed"].into_iter().enumerate()
    {
        sandbox.write(name, dump(night));
        sandbox.store(&["add", "d"]).ok();
    }
    let packs = large_packs(&sandbox);
    assert!(packs.len() == 3 && bytes(&packs[1..]) < 800);
}

#[test]
fn a_store_goes_from_gits_format_and_back_and_is_imported() {
    let sandbox = machine("--git");
    for night in 1..=4 {
        sandbox.add("dump", dump(night));
        (night == 2).then(|| sandbox.store(&["pack"]).ok());
    }
    let converted = machine("--dense");
    converted.store(&["import", sandbox.path(".store").to_str().unwrap()]).ok();
    sandbox.store(&["pack", "--dense"]).ok();
    let copied = machine("--dense");
    copied.store(&["import", sandbox.path(".store").to_str().unwrap()]).ok();
    for store in [&sandbox, &converted, &copied] {
        let packs = large_packs(store);
        assert!(!packs.is_empty() && bytes(&packs) < dump(1).len() as u64 / 2);
        check(store, ".store", 1..=4);
    }
    sandbox.store(&["pack", "--git"]).ok();
    sandbox.fsck();
    assert!(large_packs(&sandbox).is_empty());
    check(&sandbox, ".store", 1..=4);
}

#[test]
fn a_store_in_gits_format_pushes_and_pulls_large_packs() {
    let (sandbox, other, folder) = (machine("--git"), machine("--git"), Sandbox::new());
    for night in 1..=3 {
        sandbox.add("dump", dump(night));
        (night == 2).then(|| sandbox.store(&["pack"]).ok());
        sandbox.store(&["push", &url(&folder)]).ok();
        other.store(&["pull", &url(&folder)]).ok();
    }
    let sent = by_size(files_in(&folder.path("bucket/packs"), "large"));
    assert!(sent.len() == 3 && bytes(&sent[1..]) < 800);
    other.fsck();
    check(&other, ".store", 1..=3);
    other.store(&["--store", &url(&folder), "pack", "--git", "--grace", "0s"]).ok();
    assert!(files_in(&folder.path("bucket/packs"), "large").is_empty());
    check(&other, &url(&folder), 1..=3);
}

#[test]
fn a_table_whose_numbers_all_move_is_left_to_the_transforms() {
    let table = |day: u64| {
        let price = |row: u64| u64::from(noise(row, 1)[0]) * 4001 + row * 7919 % 1000 + day * 3;
        (0..6000).map(|row| format!("item{row},{}\n", price(row))).collect::<String>()
    };
    let sandbox = machine("--dense");
    for day in 1..=3 {
        sandbox.add("prices.csv", table(day));
        sandbox.store(&["pack"]).ok();
        assert_eq!(large_packs(&sandbox).len(), usize::from(day == 1));
    }
    assert!(sandbox.store(&["cat", "prices.csv@1"]).bytes() == table(1).as_bytes());
    // Once it changes little, it is back on the quick path.
    sandbox.add("prices.csv", table(3) + "one more,1\n");
    sandbox.store(&["pack"]).ok();
    assert_eq!(large_packs(&sandbox).len(), 1);
    sandbox.store(&["verify"]).ok();
}

#[test]
fn removed_versions_leave_the_store_and_the_bucket() {
    let (sandbox, folder) = (with_nights(1..=2), Sandbox::new());
    // Random bytes are stored as they are, so a search would find them.
    let secret = noise(7, 20_000);
    sandbox.add("dump", [&secret[..], &dump(3)].concat());
    (4..=5).for_each(|night| drop(sandbox.add("dump", dump(night))));
    sandbox.store(&["push", &url(&folder)]).ok();
    let holds_secret = |files: Vec<PathBuf>| {
        let has = |file: &PathBuf| {
            std::fs::read(file).unwrap().windows(32).any(|it| *it == secret[99..131])
        };
        files.iter().any(has)
    };
    let in_bucket = || files_in(&folder.path("bucket/packs"), "large");
    assert!(holds_secret(large_packs(&sandbox)) && holds_secret(in_bucket()));

    sandbox.store(&["purge", "--yes", "dump@3"]).ok();
    sandbox.store(&["forget", "--keep-last", "3"]).ok();
    sandbox.store(&["pack", "--grace", "0s"]).ok();
    sandbox.store(&["push", &url(&folder)]).ok();
    sandbox.store(&["--store", &url(&folder), "pack", "--grace", "0s"]).ok();
    assert!(!holds_secret(large_packs(&sandbox)) && !holds_secret(in_bucket()));
    sandbox.write("first", dump(1));
    let first = sandbox.git(&["hash-object", "first"]).ok();
    for (place, files) in [(".store", large_packs(&sandbox)), (&url(&folder), in_bucket())] {
        assert!(bytes(&files) < dump(1).len() as u64 / 2);
        check(&sandbox, place, [2, 4, 5]);
        assert_ne!(sandbox.store(&["--store", place, "cat", &first]).code, 0);
    }
}

#[test]
fn a_version_never_builds_on_damage_and_adding_the_base_again_heals_the_rest() {
    let sandbox = with_nights(1..=2);
    damage(&large_packs(&sandbox)[0]);
    sandbox.store(&["cat", "dump@2"]).fails(3, "damaged");
    sandbox.add("dump", dump(3));
    assert!(sandbox.store(&["cat", "dump@3"]).bytes() == dump(3));
    for repairs_first in [false, true] {
        let copy = Sandbox::new();
        copy.sh(&format!("cp -R '{}' .", sandbox.path(".store").display())).ok();
        if repairs_first {
            assert_eq!(copy.store(&["verify", "--repair"]).code, 3);
        }
        copy.add("again", dump(1));
        assert!(copy.store(&["cat", "dump@2"]).bytes() == dump(2));
        copy.store(&["verify", "--repair"]).ok();
        check(&copy, ".store", 1..=3);
    }
}

#[test]
fn a_repair_saves_a_version_that_uses_no_damaged_segment() {
    let sandbox = machine("--dense");
    let end = dump(1).split_off(dump(1).len() / 2);
    sandbox.add("dump", dump(1));
    sandbox.add("dump", &end);
    damage(&large_packs(&sandbox)[0]);
    assert_eq!(sandbox.store(&["verify", "--repair"]).code, 3);
    assert!(sandbox.store(&["cat", "dump@2"]).bytes() == end);
}

#[test]
fn a_store_and_its_bucket_mend_each_other() {
    let (sandbox, folder) = (with_nights(1..=1), Sandbox::new());
    sandbox.store(&["push", &url(&folder)]).ok();
    sandbox.add("dump", dump(2));
    sandbox.store(&["push", &url(&folder)]).ok();
    damage(&large_packs(&sandbox)[0]);
    sandbox.store(&["pull", &url(&folder)]).ok();
    check(&sandbox, ".store", 1..=2);

    let first_sent = || by_size(files_in(&folder.path("bucket/packs"), "large")).remove(0);
    let harms: [&dyn Fn(); 3] =
        [&|| damage(&first_sent()), &|| std::fs::remove_file(first_sent()).unwrap(), &|| {
            std::fs::remove_file(folder.path("bucket/manifest")).unwrap()
        }];
    for harm in harms {
        harm();
        assert_eq!(Sandbox::new().store(&["--store", &url(&folder), "cat", "dump"]).code, 3);
        sandbox.store(&["push", "--repair", &url(&folder)]).ok();
        check(&Sandbox::new(), &url(&folder), 1..=2);
    }
}

#[test]
fn two_machines_that_added_the_same_versions_in_opposite_orders_share_a_bucket() {
    let (folder, machines) = (Sandbox::new(), [machine("--dense"), machine("--dense")]);
    for (machine, nights) in machines.iter().zip([[1, 2, 3], [2, 1, 4]]) {
        nights.into_iter().for_each(|night| drop(machine.add("dump", dump(night))));
        machine.store(&["push", &url(&folder)]).ok();
    }
    for machine in &machines {
        machine.store(&["pull", &url(&folder)]).ok();
        machine.store(&["pack", "--full"]).ok();
        machine.store(&["verify"]).ok();
        assert!(bytes(&large_packs(machine)) < dump(1).len() as u64 / 2);
    }
    machines[0].store(&["--store", &url(&folder), "verify"]).ok();
}

#[test]
#[cfg(feature = "encryption")]
fn an_encrypted_bucket_holds_large_packs() {
    let (sandbox, folder) = (with_nights(1..=2), Sandbox::new());
    let sh = |script: &str| -> Ran {
        sandbox.sh(&format!("export URL={} STORE_PASSWORD=hunter2; {script}", url(&folder)))
    };
    let script = "store push --encrypt $URL; rm -r .cache; store --store copy pull $URL
        store --store $URL cat dump | cmp - dump";
    sh(script).ok();
    let sealed = files_in(&folder.path("bucket/sealed"), "large");
    assert!(std::fs::read(&sealed[0]).unwrap().starts_with(b"age-encryption.org"));
    check(&sandbox, "copy", 1..=2);
}

#[test]
fn a_reader_gives_any_range_and_touches_no_other_segment() {
    let (sandbox, folder) = (with_nights(1..=3), Sandbox::new());
    sandbox.store(&["push", &url(&folder)]).ok();
    let mut options = RemoteOptions::default();
    options.cache_dir = None;
    let remote = Remote::open(url(&folder), &options).unwrap();
    let open = |store: Store| store.reader(store.resolve("dump").unwrap()).unwrap();
    let local = || Store::open(sandbox.path(".store")).unwrap();
    let content = dump(3);
    for mut reader in [open(local()), open(Store::open_remote(&remote).unwrap())] {
        for step in 0..50 {
            let start = step * 37_003 % content.len();
            let mut part = Vec::new();
            reader.seek(SeekFrom::Start(start as u64)).unwrap();
            reader.by_ref().take(step as u64 * 300).read_to_end(&mut part).unwrap();
            assert!(part == content[start..content.len().min(start + step * 300)]);
        }
    }
    damage(&large_packs(&sandbox)[0]);
    let (mut reader, mut end) = (open(local()), Vec::new());
    assert_eq!(reader.read(&mut [0]).unwrap_err().kind(), std::io::ErrorKind::InvalidData);
    reader.seek(SeekFrom::End(-9000)).unwrap();
    reader.read_to_end(&mut end).unwrap();
    assert!(end == content[content.len() - 9000..]);
}

#[test]
fn the_golden_store_and_bucket_with_large_packs_open_whole() {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures");
    let sandbox = Sandbox::new();
    sandbox.sh(&format!("cp -R '{}'/* .", fixtures.join("large").display())).ok();
    for place in ["store", &url(&sandbox)] {
        sandbox.store(&["--store", place, "verify"]).ok();
        for day in 1..=12 {
            let prices = std::fs::read(fixtures.join(format!("prices/2026-03-{day:02}.csv")));
            let version = format!("prices.csv@{day}");
            assert!(sandbox.store(&["--store", place, "cat", &version]).bytes() == prices.unwrap());
        }
    }
}

#[test]
#[ignore = "needs STORE_RELEASED"]
fn the_last_release_refuses_a_store_with_large_packs() {
    let sandbox = with_nights(1..=1);
    let old = std::env::var_os("STORE_RELEASED").unwrap();
    crate::sandbox::run(sandbox.command(old).args(["cat", "dump"]), b"").fails(1, "store.format");
}
