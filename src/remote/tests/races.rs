//! Writers, readers and compactions that meet.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::rig::{Fate, Rig, add, forget, options, set, sound_names};
use crate::remote::manifest::{PACKS, PAGES};
use crate::{PackFormat, PackOptions, Store};

const WRITERS: usize = 8;
const ROUNDS: usize = 3;

fn race(rig: Rig) {
    rig.push(&["start"]);
    let (finished, rig) = (&AtomicUsize::new(0), &rig);
    let write = |writer: usize| {
        let (store, remote) = (rig.store(&[]), rig.remote());
        for round in 0..ROUNDS {
            add(&store, &format!("own-{writer}-{round}"), "own");
            add(&store, "shared", &format!("{writer}-{round}"));
            store.push(&remote, &options()).unwrap();
            if writer.is_multiple_of(2) {
                store.pull(&remote, &options()).unwrap();
            }
        }
    };
    std::thread::scope(|scope| {
        let writers: Vec<_> = (0..WRITERS).map(|at| scope.spawn(move || write(at))).collect();
        // With no grace at all, each compaction deletes files from under the writers.
        while !writers.iter().all(|writer| writer.is_finished()) {
            rig.remote().pack(&options()).unwrap();
            let pause = 20 << finished.fetch_add(1, Ordering::Relaxed).min(4);
            std::thread::sleep(std::time::Duration::from_millis(pause));
        }
    });
    let copy = rig.store(&[]);
    copy.pull(&rig.remote(), &options()).unwrap();
    assert_eq!(sound_names(&copy), rig.names());
    assert_eq!(rig.names().len(), WRITERS * ROUNDS + 2);
    let versions = copy.log("shared").unwrap().versions;
    let contents: BTreeSet<_> =
        versions.iter().map(|version| copy.read(version.id.unwrap()).unwrap()).collect();
    assert_eq!(contents.len(), WRITERS * ROUNDS);
}

#[test]
#[cfg(feature = "s3")]
fn eight_writers_and_a_compaction_lose_nothing_in_memory() {
    race(Rig::new());
}

#[test]
fn eight_writers_and_a_compaction_lose_nothing_in_a_folder() {
    race(Rig::in_folder());
}

#[test]
fn a_compaction_spares_the_base_of_a_push_that_comes_between() {
    let (rig, text) = (Rig::new(), super::upkeep::table);
    let (forgetful, other) = (rig.store(&[]), rig.store(&[]));
    (0..2).for_each(|version| add(&forgetful, "a", &text(version * 200)));
    forgetful.push(&rig.remote(), &options()).unwrap();
    other.pull(&rig.remote(), &options()).unwrap();
    forget(&forgetful, "a");
    forgetful.push(&rig.remote(), &options()).unwrap();
    // Its new file has the very content that is about to go, and then one that builds on it.
    add(&other, "b", &text(0));
    add(&other, "b", &text(1));
    let remote = rig.interrupted(("swap", "manifest"), move |rig| {
        other.push(&rig.remote(), &options()).unwrap();
    });
    remote.pack(&options()).unwrap();
    assert_eq!(rig.names(), set(&["a", "b"]));
}

#[test]
fn a_writer_that_loses_the_race_merges_and_does_not_send_its_pack_again() {
    let rig = Rig::new();
    rig.push(&["first"]);
    let remote = rig.interrupted(("swap", "manifest"), |rig| rig.push(&["winner"]));
    let report = rig.store(&["loser"]).push(&remote, &options()).unwrap();
    assert_eq!(rig.names(), set(&["first", "loser", "winner"]));
    // A blob, a tree and a commit; then a tree and a commit for each of two merges.
    assert_eq!(report.objects, 7);
}

#[test]
fn a_writer_whose_upload_falls_below_the_floor_uploads_again() {
    let rig = Rig::new();
    rig.push(&["first"]);
    let remote = rig.interrupted(("swap", "manifest"), |rig| {
        // The sweep that follows a compaction raises the floor past the upload, and keeps it.
        rig.push(&["second"]);
        rig.remote().pack(&options()).unwrap();
        assert_eq!(rig.bucket.list(PACKS).unwrap().len(), 6);
    });
    rig.store(&["slow"]).push(&remote, &options()).unwrap();
    assert_eq!(rig.names(), set(&["first", "second", "slow"]));
}

#[test]
fn a_sweep_spares_a_pack_that_was_published_after_it_looked() {
    let rig = Rig::new();
    rig.push(&["first"]);
    rig.push(&["second"]);
    let (store, late) =
        (rig.store(&["late"]), |kind: &str, key: &str| (kind, key) == ("swap", "manifest"));
    let failing =
        rig.watched(move |kind, key| if late(kind, key) { Fate::Dropped } else { Fate::Served });
    store.push(&failing, &options()).unwrap_err();
    let remote = rig.interrupted(("swap", "manifest"), move |rig| {
        store.push(&rig.remote(), &options()).unwrap();
    });
    remote.pack(&options()).unwrap();
    assert_eq!(rig.names(), set(&["first", "second", "late"]));
}

#[test]
fn a_compaction_keeps_what_is_pushed_or_compacted_meanwhile() {
    for also_compact in [false, true] {
        let rig = Rig::new();
        rig.push(&["a"]);
        rig.push(&["b"]);
        let remote = rig.interrupted(("swap", "manifest"), move |rig| {
            rig.push(&["c"]);
            if also_compact {
                rig.remote().pack(&options()).unwrap();
            }
        });
        assert_eq!(remote.pack(&options()).unwrap().packs, if also_compact { 1 } else { 2 });
        assert_eq!(rig.names(), set(&["a", "b", "c"]));
    }
}

#[test]
fn a_reader_that_loses_a_pack_rereads_the_manifest() {
    let rig = Rig::new();
    rig.push(&["a"]);
    rig.push(&["b"]);
    let reader = Store::open_remote(&rig.remote()).unwrap();
    for (name, format) in [("a", PackFormat::Dense), ("b", PackFormat::Git)] {
        rig.remote().pack(&PackOptions { format: Some(format), ..options() }).unwrap();
        assert_eq!(rig.bucket.list(PACKS).unwrap().len(), 4);
        assert_eq!(reader.read(reader.resolve(name).unwrap()).unwrap(), name.as_bytes());
    }
}

#[test]
fn a_pull_that_loses_a_pack_begins_again() {
    for ending in [".idx", ".pack"] {
        let rig = Rig::new();
        rig.push(&["a"]);
        rig.push(&["b"]);
        let remote = rig.interrupted(("range", ending), |rig| {
            assert_eq!(rig.remote().pack(&options()).unwrap().packs, 1)
        });
        let store = rig.store(&[]);
        store.pull(&remote, &options()).unwrap();
        assert_eq!(sound_names(&store), set(&["a", "b"]));
    }
}

#[test]
fn a_manifest_of_version_1_stays_small_however_many_pushes_there_are() {
    let rig = Rig::new().of_version_1();
    let requests = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&requests);
    let remote = rig.watched(move |kind, _| {
        // Those that ask whether the listed files are there do not count.
        counter.fetch_add(usize::from(!matches!(kind, "size" | "list")), Ordering::Relaxed);
        Fate::Served
    });
    let store = rig.store(&["file"]);
    store.push(&remote, &options()).unwrap();
    for version in 0..160 {
        add(&store, "file", &version.to_string());
        requests.store(0, Ordering::Relaxed);
        assert!(store.push(&remote, &options()).unwrap().bytes < 6 << 10);
        assert!(requests.load(Ordering::Relaxed) <= 7);
    }
    assert!(rig.bucket.list(PAGES).unwrap().len() > 1);
    let copy = rig.store(&[]);
    copy.pull(&rig.remote(), &options()).unwrap();
    assert_eq!(copy.log("file").unwrap().versions.len(), 161);
    assert!(copy.stats().unwrap().packs < 20);

    assert_eq!(rig.remote().pack(&options()).unwrap().packs, 1);
    assert_eq!(rig.names(), set(&["file"]));
    rig.remote().pack(&options()).unwrap();
    assert_eq!(
        (rig.bucket.list(PACKS).unwrap().len(), rig.bucket.list(PAGES).unwrap().len()),
        (4, 0)
    );
}

#[test]
#[cfg(feature = "s3")]
fn a_caller_inside_an_async_runtime_does_not_panic() {
    use tokio::runtime::Builder;

    for mut builder in [Builder::new_current_thread(), Builder::new_multi_thread()] {
        builder.build().unwrap().block_on(async {
            let rig = Rig::new();
            rig.push(&["a"]);
            assert_eq!(rig.names(), set(&["a"]));
        });
    }
}
