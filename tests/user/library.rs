//! The library as a program uses it.

use std::io::{Read, Seek, SeekFrom};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use deltastore::{
    AddOptions, Cancel, EntryKind, ErrorKind, ObjectId, PackFormat, PackOptions, Progress,
    RestoreOptions, Result, Store, VerifyOptions, When,
};

use crate::sandbox::{Sandbox, noise};

fn new_store(sandbox: &Sandbox, name: &str) -> Store {
    Store::open_or_create(sandbox.path(name)).unwrap()
}

fn put(store: &Store, name: &str, content: &[u8], time: i64) -> ObjectId {
    let mut options = AddOptions::default();
    (options.time, options.no_sync) = (Some(time), true);
    store.add_reader(name, content, &options).unwrap().added.remove(0).unwrap().id
}

#[test]
fn a_typed_lookup_parses_no_name_and_sees_later_adds() {
    let sandbox = Sandbox::new();
    let store = new_store(&sandbox, ".store");
    let plain = put(&store, "d/f", b"plain", 5);
    let ids = [10, 20, 30].map(|time| put(&store, "d/f@1", &noise(time, 50), time as i64));
    for (when, id) in [
        (When::Number(1), ids[0]),
        (When::Newest, ids[2]),
        (When::Back(1), ids[1]),
        (When::Time(29), ids[1]),
    ] {
        let entry = store.find("d/f@1", when).unwrap();
        assert_eq!((entry.id, entry.size, entry.kind), (id, Some(50), EntryKind::File));
    }
    assert_eq!(store.find(b"d/f", When::Number(1)).unwrap().id, plain);
    assert_eq!(store.find("", When::Number(4)).unwrap().kind, EntryKind::Folder);
    for (name, when) in [
        ("d/f", When::Number(0)),
        ("d/f", When::Back(1)),
        ("d/f", When::Time(4)),
        ("f", When::Newest),
    ] {
        assert_eq!(store.find(name, when).unwrap_err().kind(), ErrorKind::NotFound);
    }
    let later = put(&new_store(&sandbox, ".store"), "d/f", b"by another", 40);
    assert_eq!(store.find("d/f", When::Number(2)).unwrap().id, later);
}

#[test]
fn versions_are_described_only_when_asked_for() {
    let sandbox = Sandbox::new();
    let store = new_store(&sandbox, ".store");
    (1..=3).for_each(|n| _ = put(&store, "d/f", &noise(1, 100 * n), n as i64));
    let log = store.log("d").unwrap().versions;
    let all: Vec<_> = store.versions("d").unwrap().collect::<Result<_>>().unwrap();
    assert_eq!(format!("{all:?}"), format!("{log:?}"));

    let mut versions = store.versions("d").unwrap();
    std::fs::remove_file(sandbox.loose(&log[1].snapshot.to_string())).unwrap();
    assert_eq!(versions.next().unwrap().unwrap().size, Some(100));
    assert_eq!(versions.next().unwrap().unwrap_err().kind(), ErrorKind::Damaged);
    assert!(versions.next().is_none());
}

#[test]
fn a_reader_seeks_in_a_delta_and_outlives_its_pack() {
    let sandbox = Sandbox::new();
    let store = new_store(&sandbox, ".store");
    let content = noise(1, 20_000);
    let id = put(&store, "f", &content[..19_000], 1);
    put(&store, "f", &content, 2);
    store.pack(&PackOptions::default()).unwrap();
    assert_eq!(store.size(id).unwrap(), 19_000);
    let (mut reader, mut bytes) = (store.reader(id).unwrap(), [0; 10]);
    drop(store);
    std::fs::remove_dir_all(sandbox.path(".store")).unwrap();
    for (to, at) in
        [(SeekFrom::End(-10), 18_990), (SeekFrom::Start(5), 5), (SeekFrom::Current(85), 100)]
    {
        assert_eq!(reader.seek(to).unwrap(), at as u64);
        reader.read_exact(&mut bytes).unwrap();
        assert_eq!(bytes, content[at..at + 10]);
    }
    assert!(reader.seek(SeekFrom::Current(-1000)).is_err());
}

#[test]
fn import_makes_the_kind_of_pack_that_is_asked_for() {
    let sandbox = Sandbox::new();
    let (source, store) = (new_store(&sandbox, "source"), new_store(&sandbox, ".store"));
    for (time, format, packs) in
        [(1, PackFormat::Dense, "dense"), (2, PackFormat::Git, "dense pack")]
    {
        let id = put(&source, "f", &noise(time, 100), time as i64);
        let mut options = PackOptions::default();
        options.format = Some(format);
        store.import(&source, &options).unwrap();
        let listed = sandbox.sh(
            "ls .store/objects/pack | grep -o '[a-z]*$' | grep -v 'idx\\|parity' | sort | xargs",
        );
        assert_eq!(listed.ok(), packs);
        assert_eq!(store.read(id).unwrap(), noise(time, 100));
        // Git must not take a store with a dense pack for whole.
        assert_ne!(sandbox.git(&["--git-dir=.store", "fsck"]).code, 0);
    }
    sandbox.sh("store verify; store pack; store verify").ok();
}

/// Cancels `call` at one report of progress after another, until it gets through. After each
/// try the store in `.store` is sound and has no litter, and `check` passes.
fn cancel_at_each_step(sandbox: &Sandbox, call: impl Fn(Progress) -> Result<()>, check: impl Fn()) {
    let (mut step, mut tries) = (0, 0);
    loop {
        let (cancel, count) = (Cancel::new(), Arc::new(AtomicU64::new(0)));
        let switch = cancel.clone();
        let progress = Progress::new(move |_, _, _| {
            if count.fetch_add(1, Relaxed) == step {
                switch.cancel();
            }
        });
        let outcome = call(progress.cancelled_by(&cancel));
        let report = new_store(sandbox, ".store").verify(&VerifyOptions::default()).unwrap();
        assert!(report.problems.is_empty() && report.notices.is_empty(), "{step}: {report:?}");
        assert_eq!(sandbox.sh("find . -name 'tmp_*'").ok(), "", "{step}");
        match outcome {
            Ok(()) => return assert!(tries > 2, "it was cancelled only {tries} times"),
            Err(error) => assert_eq!(error.kind(), ErrorKind::Cancelled, "{step}: {error}"),
        }
        check();
        (step, tries) = (step + 1 + step / 3, tries + 1);
    }
}

#[test]
fn a_long_call_that_is_cancelled_midway_leaves_a_sound_store() {
    let sandbox = Sandbox::new();
    let (source, store) = (new_store(&sandbox, "source"), new_store(&sandbox, ".store"));
    (1..=6).for_each(|n| _ = put(&source, "f", &noise(1, 500 * n), n as i64));
    (1..=8).for_each(|n| sandbox.write(format!("d/{n}"), noise(2, 300 * n)));
    let snapshots = || store.log("").unwrap().versions.len();
    let packing = |progress, format| {
        let mut options = PackOptions::default();
        (options.progress, options.format, options.effort) = (progress, format, 1);
        options
    };

    let import = |progress| store.import(&source, &packing(progress, None)).map(drop);
    cancel_at_each_step(&sandbox, import, || assert_eq!(snapshots(), 0));
    let add = |progress| {
        let mut options = AddOptions::default();
        options.progress = progress;
        let mut report = store.add(&[sandbox.path("d")], &options)?;
        assert!(report.failures.is_empty(), "{report:?}");
        report.added.remove(0).map(drop)
    };
    cancel_at_each_step(&sandbox, add, || assert_eq!(snapshots(), 6));
    for format in [PackFormat::Dense, PackFormat::Git] {
        let pack = |progress| store.pack(&packing(progress, Some(format))).map(drop);
        cancel_at_each_step(&sandbox, pack, || assert_eq!(snapshots(), 7));
    }
    let verify = |progress| {
        let mut options = VerifyOptions::default();
        options.progress = progress;
        store.verify(&options).map(|report| assert!(report.problems.is_empty(), "{report:?}"))
    };
    cancel_at_each_step(&sandbox, verify, || assert_eq!(snapshots(), 7));
    let restore = |progress| {
        std::fs::remove_dir_all(sandbox.path("copy")).ok();
        let mut options = RestoreOptions::default();
        (options.progress, options.to) = (progress, Some(sandbox.path("copy")));
        store.restore("d", &options).map(drop)
    };
    let only_whole_files = "for f in $(ls -A copy 2>/dev/null); do cmp copy/$f d/$f; done";
    cancel_at_each_step(&sandbox, restore, || drop(sandbox.sh(only_whole_files).ok()));
    sandbox.sh("diff -r d copy").ok();
    sandbox.fsck();
}
