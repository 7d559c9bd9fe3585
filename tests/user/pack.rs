//! Packing a store: nothing is lost, Git agrees, and the result is small and repeatable.

use std::fs;
use std::path::PathBuf;

use deltastore::{AddOptions, ObjectId, PackOptions, Store};

use crate::sandbox::{Sandbox, noise, run, tamper};

/// A table in which a few rows change with each version.
pub fn table(version: usize) -> Vec<u8> {
    let row = |row: usize| {
        let changes = (version + row * 7) / 100;
        let cell: String =
            noise((row << 20 | changes) as u64 + 1, 12).iter().map(|b| format!("{b},")).collect();
        format!("row {row},{cell}\n")
    };
    (0..300).map(row).collect::<String>().into_bytes()
}

fn add(store: &Store, name: &str, content: &[u8]) -> ObjectId {
    let mut options = AddOptions::default();
    (options.no_sync, options.time) = (true, Some(1_700_000_000));
    store.add_reader(name, content, &options).unwrap().added.remove(0).unwrap().id
}

fn store_of(versions: usize) -> (Sandbox, Store) {
    let sandbox = Sandbox::new();
    let store = Store::open_or_create(sandbox.path(".store")).unwrap();
    for version in 0..versions {
        add(&store, "table.csv", &table(version));
    }
    (sandbox, store)
}

fn packs(sandbox: &Sandbox) -> Vec<PathBuf> {
    let files = fs::read_dir(sandbox.path(".store/objects/pack")).unwrap();
    let paths = files.map(|file| file.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|ending| ending == "pack")).collect()
}

fn everything(sandbox: &Sandbox) -> Vec<u8> {
    sandbox.git(&["-C", ".store", "cat-file", "--batch-all-objects", "--batch"]).bytes()
}

fn deepest_chain(sandbox: &Sandbox) -> usize {
    let listing = sandbox.sh("git verify-pack -s .store/objects/pack/*.idx").ok();
    let depths =
        listing.lines().filter_map(|line| line.strip_prefix("chain length = ")?.split_once(':'));
    depths.map(|(depth, _)| depth.parse().unwrap()).max().unwrap_or(0)
}

fn stored(sandbox: &Sandbox, args: &[&str]) -> u64 {
    sandbox.store(&[&["pack", "--json"], args].concat()).json()["stored_bytes"].as_u64().unwrap()
}

#[test]
fn repacking_twice_keeps_every_object() {
    let (sandbox, _) = store_of(20);
    sandbox.sh("echo unreachable | git -C .store hash-object -w --stdin").ok();
    let before = everything(&sandbox);
    for args in [&["pack"][..], &["pack"], &["pack", "--full"], &["pack", "--full"]] {
        sandbox.store(args).ok();
        assert!(everything(&sandbox) == before);
        assert_eq!(packs(&sandbox).len(), 1);
    }
    assert_eq!(sandbox.git(&["-C", ".store", "count-objects"]).ok(), "0 objects, 0 kilobytes");
    sandbox.fsck();
}

#[test]
fn the_report_adds_up() {
    let (sandbox, store) = store_of(10);
    let on_disk = || {
        let script = "find .store/objects -type f -not -path '*/info/*' -exec cat {} + | wc -c";
        sandbox.sh(script).ok().trim().parse::<u64>().unwrap()
    };
    for versions in [10, 11] {
        add(&store, "table.csv", &table(versions - 1));
        let before = on_disk();
        let report = sandbox.store(&["pack", "--json"]).json();
        assert_eq!(report["objects"], versions * 3);
        assert_eq!(report["original_bytes"], (0..versions).map(|n| table(n).len()).sum::<usize>());
        assert_eq!(report["stored_bytes_before"], before);
        assert_eq!(report["stored_bytes"], on_disk());
    }
    assert!(sandbox.store(&["pack"]).ok().contains("smaller than the original"));
}

#[test]
fn an_empty_store_packs_to_nothing() {
    let (sandbox, _) = store_of(0);
    assert_eq!(stored(&sandbox, &["--full"]), 0);
}

#[test]
fn files_that_have_broken_other_stores_come_back() {
    let (sandbox, store) = store_of(0);
    let body = noise(1, 200_000);
    let contents = [
        [&body, &b"\nlast line\n"[..]].concat(),
        [&body, &b"\nfinal line\n"[..]].concat(),
        [&body[..65_536], &b"then something else"[..]].concat(),
        body[..65_536].to_vec(),
        vec![],
        vec![0xff; 3],
        vec![0xff; 32 << 10],
        vec![0; 3 << 20],
        vec![0; 5 << 20],
    ];
    let ids = contents.each_ref().map(|content| add(&store, "file", content));
    assert!(stored(&sandbox, &[]) < 215_000);
    for (id, content) in ids.iter().zip(&contents) {
        assert!(store.read(*id).unwrap() == *content);
    }
    sandbox.fsck();
}

#[test]
fn random_bytes_hardly_grow() {
    for size in [100_000, 3_000_000] {
        let (sandbox, store) = store_of(0);
        add(&store, "random", &noise(7, size));
        sandbox.store(&["pack"]).ok();
        assert!(fs::read(&packs(&sandbox)[0]).unwrap().len() < size + size / 1000 + 300);
    }
}

#[test]
fn similar_content_is_found_under_other_names_and_under_none() {
    let (sandbox, store) = store_of(0);
    let variant =
        |text: u64, edit: u64| [noise(edit, 50 * edit as usize), noise(text, 20_000)].concat();
    for (text, name) in (100..).zip(["a.bin", "b.bin", "c.bin", "d.bin"]) {
        add(&store, name, &variant(text, 1));
        add(&store, &format!("moved/{}", "z".repeat(text as usize - 99)), &variant(text, 2));
        let mut git = sandbox.command("git");
        run(git.args(["-C", ".store", "hash-object", "-w", "--stdin"]), &variant(text, 3)).ok();
    }
    assert!(stored(&sandbox, &[]) < 4 * 20_000 + 8_000);
}

#[test]
fn a_version_that_lacks_much_is_passed_over_as_a_base() {
    // Large enough that no memory of earlier versions is kept.
    let (text, picture) = (noise(1, 1800 << 10), noise(2, 600 << 10));
    let sandbox = Sandbox::new();
    for version in 0..5 {
        let picture = if version == 2 { &[][..] } else { &picture };
        sandbox.add("report", [&text[..], &[version], picture].concat());
    }
    let size = stored(&sandbox, &[]);
    assert!(size < 2410 << 10, "{size}");
}

#[test]
fn many_files_added_at_once_pack_as_small_as_with_full() {
    let sandbox = Sandbox::new();
    (0..520).for_each(|day| sandbox.write(format!("days/{day}.csv"), crate::dense::table(40, day)));
    sandbox.store(&["add", "days"]).ok();
    assert_eq!(packs(&sandbox).len(), 1);
    assert_eq!(stored(&sandbox, &[]), stored(&sandbox, &["--full"]));
}

#[test]
fn no_chain_is_longer_than_the_depth() {
    let (sandbox, _) = store_of(260);
    let mut last = u64::MAX;
    for depth in [0, 1, 3, 9, 50, 150] {
        let size = stored(&sandbox, &["--full", "--depth", &depth.to_string()]);
        assert!(deepest_chain(&sandbox) <= depth && size < last, "depth {depth}: {size} bytes");
        last = size;
    }
    sandbox.fsck();
}

#[test]
fn the_pack_is_the_same_whatever_the_threads_the_cpu_and_the_source() {
    let (sandbox, store) = store_of(80);
    for edit in 1..4 {
        add(&store, "large", &[table(edit), table(0).repeat(200), table(edit + 50)].concat());
    }
    sandbox.store(&["pack", "--threads", "1"]).ok();
    let first = packs(&sandbox);
    sandbox.store(&["pack", "--full", "--threads", "7", "--memory", "2G"]).ok();
    assert_eq!(packs(&sandbox), first);
    sandbox.sh("STORE_NO_SIMD=1 store pack --full --memory 64M").ok();
    assert_eq!(packs(&sandbox), first);
}

#[test]
fn more_effort_gives_a_smaller_pack() {
    let (sandbox, _) = store_of(60);
    let sizes = ["1", "5", "9"].map(|effort| stored(&sandbox, &["--full", "--effort", effort]));
    assert!(sizes[0] > sizes[1] && sizes[1] > sizes[2], "{sizes:?}");
}

#[test]
fn the_top_effort_keeps_to_the_depth_and_is_the_same_on_any_threads_and_cpu() {
    let (sandbox, _) = store_of(70);
    let (objects, top) = (everything(&sandbox), "store pack --full --effort 9 --depth 12");
    let usual = stored(&sandbox, &["--full", "--depth", "12"]);
    sandbox.sh(&format!("{top} --threads 1")).ok();
    let first = packs(&sandbox);
    sandbox.sh(&format!("STORE_NO_SIMD=1 {top} --threads 5")).ok();
    assert_eq!(packs(&sandbox), first);
    assert!(deepest_chain(&sandbox) <= 12 && everything(&sandbox) == objects);
    assert!(stored(&sandbox, &[]) < usual);
    sandbox.fsck();
}

#[test]
fn a_version_that_shares_little_with_its_base_is_kept_whole_for_quick_reads() {
    let (sandbox, store) = store_of(0);
    let shared = noise(1, 3000);
    for version in 2..6 {
        add(&store, "blob", &[&shared[..], &noise(version, 36_000)].concat());
    }
    let blobs_with_bases = |effort: &str| {
        stored(&sandbox, &["--full", "--effort", effort]);
        let listing = sandbox.sh("git verify-pack -v .store/objects/pack/*.idx").ok();
        let is_delta =
            |line: &&str| line.contains(" blob ") && line.split_whitespace().count() == 7;
        listing.lines().filter(is_delta).count()
    };
    assert_eq!((blobs_with_bases("5"), blobs_with_bases("9")), (0, 3));
}

#[test]
fn a_few_new_versions_are_packed_on_their_own() {
    let (sandbox, store) = store_of(100);
    let before = stored(&sandbox, &[]);
    add(&store, "table.csv", &table(100));
    add(&store, "table.csv", &table(101));
    let report = store.pack(&PackOptions::default()).unwrap();
    assert_eq!((report.packed_objects, report.packs), (6, 1));
    assert!(report.stored_bytes < before + 1500);
    sandbox.fsck();
}

#[test]
fn a_hundred_rounds_stay_near_one_full_pack() {
    let names: [fn(usize) -> String; 2] =
        [|_| "table.csv".into(), |day| format!("dump-{day:03}.csv")];
    for name in names {
        let (sandbox, store) = store_of(0);
        let (mut work, mut size) = (0, 0);
        for round in 0..100 {
            add(&store, &name(round), &table(round));
            let report = store.pack(&PackOptions::default()).unwrap();
            assert_eq!(report.packs, 1);
            (work, size) = (work + report.packed_objects, report.stored_bytes);
        }
        sandbox.fsck();
        assert!(deepest_chain(&sandbox) <= 50);
        assert!(work < 300 * 12, "{work} objects were encoded");
        assert!(size * 100 <= stored(&sandbox, &["--full"]) * 125);
    }
}

#[test]
fn a_damaged_object_stops_packing_until_it_is_added_again() {
    let (sandbox, store) = store_of(5);
    let id = add(&store, "table.csv", &table(2)).to_string();
    tamper(&sandbox.loose(&id), |bytes| bytes[200] ^= 1);
    sandbox.store(&["pack"]).fails(3, &id);
    assert!(sandbox.loose(&id).exists() && packs(&sandbox).is_empty());
    add(&store, "table.csv", &table(2));
    sandbox.store(&["pack"]).ok();
    sandbox.fsck();
}

#[test]
fn a_damaged_pack_is_replaced_once_every_object_has_a_sound_copy() {
    let (sandbox, _) = store_of(1);
    sandbox.store(&["pack"]).ok();
    tamper(&packs(&sandbox)[0], |bytes| bytes[2000] ^= 1);
    sandbox.store(&["pack", "--full"]).fails(3, "is damaged");
    sandbox.add("table.csv", table(0));
    sandbox.store(&["pack"]).ok();
    sandbox.fsck();
}

#[test]
fn options_out_of_range_are_usage_errors() {
    let (sandbox, store) = store_of(1);
    sandbox.store(&["pack", "--effort", "10"]).fails(2, "--effort");
    sandbox.store(&["pack", "--memory", "lots"]).fails(2, "256M");
    let mut options = PackOptions::default();
    options.effort = 0;
    assert!(store.pack(&options).is_err());
}
