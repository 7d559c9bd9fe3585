//! What many small pushes cost, and what they leave.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::rig::{Fate, Rig, add, options, sound_names};
use crate::remote::manifest::PACKS;
use crate::{PackOptions, Remote, Store};

/// A table in which each version changes one more row.
pub(super) fn table(version: usize) -> String {
    let mixed = |row: usize| (row as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 20;
    let value = |row| mixed(if row * 7 % 400 < version { row + 1000 } else { row });
    (0..400).map(|row| format!("{row},{:x}\n", value(row))).collect()
}

fn counted(rig: &Rig) -> (Remote, Arc<AtomicUsize>) {
    let requests = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&requests);
    let remote = rig.watched(move |_, _| {
        counter.fetch_add(1, Ordering::Relaxed);
        Fate::Served
    });
    (remote, requests)
}

/// The requests in which a new machine reads a version.
fn cold_read(rig: &Rig, version: usize) -> usize {
    let (remote, requests) = counted(rig);
    let reader = Store::open_remote(&remote).unwrap();
    let id = reader.resolve(format!("d/table@{}", version + 1)).unwrap();
    assert_eq!(reader.read(id).unwrap(), table(version).as_bytes());
    requests.load(Ordering::Relaxed)
}

#[test]
fn a_year_of_pushes_stays_cheap_to_send_to_keep_and_to_read() {
    let rig = Rig::new();
    let (store, remote, mut sent, mut upkeep) = (rig.store(&[]), rig.remote(), 0, 0);
    for day in 0..365 {
        add(&store, "d/table", &table(day));
        let report = store.push(&remote, &options()).unwrap();
        assert!(day == 0 || report.bytes < 2 << 10, "day {day}: {}", report.bytes);
        (sent, upkeep) = (sent + report.bytes, upkeep + report.upkeep_bytes);
        if day % 29 == 0 || day > 355 {
            assert!(cold_read(&rig, day).max(cold_read(&rig, day / 2)) <= 20, "day {day}");
        }
    }
    assert!(upkeep > 0 && upkeep < 3 * sent, "{upkeep} for {sent}");
    let held: u64 = rig.bucket.list(PACKS).unwrap().iter().map(|file| file.size).sum();
    let packed = store.pack(&PackOptions::default()).unwrap().stored_bytes;
    assert!(held <= packed * 3 / 2, "{held} for {packed}");
    let copy = rig.store(&[]);
    copy.pull(&rig.remote(), &options()).unwrap();
    assert_eq!(sound_names(&copy), rig.names());
    assert_eq!(copy.log("d/table").unwrap().versions.len(), 365);
}

#[test]
fn keys_that_may_not_delete_still_push_and_keep_reads_short() {
    let rig = Rig::new();
    let remote = rig.watched(|kind, _| if kind == "delete" { Fate::Dropped } else { Fate::Served });
    let store = rig.store(&[]);
    for day in 0..40 {
        add(&store, "d/table", &table(day));
        store.push(&remote, &options()).unwrap();
    }
    assert_eq!(remote.take_notices(), [""; 0]);
    assert!(cold_read(&rig, 39) <= 20 && rig.bucket.list(PACKS).unwrap().len() > 40);
    rig.remote().pack(&options()).unwrap();
    assert_eq!(rig.bucket.list(PACKS).unwrap().len(), 4);
}

#[test]
fn a_reader_follows_its_bases_when_they_are_joined_and_deleted() {
    let rig = Rig::new();
    // Too large to be fetched along with a head, or to be repacked by a push.
    let bulk = |lines: u64| -> String {
        let line = |at: u64| format!("{:x}\n", at.pow(2).wrapping_mul(0x9e37_79b9_7f4a_7c15));
        (0..lines).map(line).collect()
    };
    let (store, remote) = (rig.store(&[]), rig.remote());
    let push = |name: &str, content: &str| {
        add(&store, name, content);
        store.push(&remote, &options()).unwrap();
    };
    push("first", &bulk(200_000));
    let versions = [bulk(30_000).replace('a', "z"), bulk(30_001).replace('a', "z")];
    versions.iter().for_each(|version| push("second", version));
    let reader = Store::open_remote(&rig.remote()).unwrap();
    rig.remote().pack(&PackOptions { full: true, ..options() }).unwrap();
    assert_eq!(reader.read(reader.resolve("second").unwrap()).unwrap(), versions[1].as_bytes());
}

#[test]
fn parity_costs_a_push_one_request() {
    let requests = [0, 2].map(|percent| {
        let rig = Rig::new();
        let (store, (remote, requests)) = (rig.store(&[]), counted(&rig));
        for day in 0..3 {
            add(&store, "d/table", &table(day));
            requests.store(0, Ordering::Relaxed);
            store.push(&remote, &options()).unwrap();
            if day == 0 {
                remote.pack(&PackOptions { parity: Some(percent), ..options() }).unwrap();
            }
        }
        requests.load(Ordering::Relaxed)
    });
    assert_eq!(requests[1], requests[0] + 1);
}

#[test]
fn a_verify_fetches_each_file_once() {
    let rig = Rig::new();
    let store = rig.store(&[]);
    for day in 0..3 {
        add(&store, "d/table", &table(day));
        store.push(&rig.remote(), &options()).unwrap();
    }
    let fetched = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&fetched);
    let remote = rig.watched(move |kind, _| {
        counter.fetch_add(usize::from(kind == "range"), Ordering::Relaxed);
        Fate::Served
    });
    // The second time too, since it is the bucket that is checked and not the cache.
    for _ in 0..2 {
        assert!(remote.verify(&Default::default()).unwrap().problems.is_empty());
        // The last few bytes of each of the three packs are fetched again, to match its parity.
        assert_eq!(fetched.swap(0, Ordering::Relaxed), rig.bucket.list(PACKS).unwrap().len() + 3);
    }
}
