//! Requests that fail, before or after they take effect.

use std::sync::atomic::{AtomicUsize, Ordering};

use super::rig::{Fate, Rig, add, forget, options, set, sound_names};
use crate::error::Result;
use crate::remote::manifest::PACKS;
use crate::{Remote, Store};

/// Cuts a command off at its first request, then at its second and so on, until it succeeds.
/// `check` is told whether the command has completed.
fn at_every_request(
    prepare: impl Fn(&Rig) -> Store,
    command: impl Fn(&Store, &Remote) -> Result<()>,
    check: impl Fn(&Rig, &Store, bool),
) {
    for fate in [Fate::Dropped, Fate::Unanswered] {
        for cut in 0usize.. {
            let (rig, made) = (Rig::new(), AtomicUsize::new(0));
            let store = prepare(&rig);
            let remote = rig.watched(move |_, _| match made.fetch_add(1, Ordering::Relaxed) {
                number if number < cut => Fate::Served,
                number if number == cut => fate,
                _ => Fate::Dropped,
            });
            let completed = command(&store, &remote).is_ok();
            check(&rig, &store, completed);
            if completed {
                assert!(cut > 4, "only {cut} requests were made");
                break;
            }
            command(&store, &rig.remote()).unwrap();
            check(&rig, &store, true);
        }
    }
}

fn push(store: &Store, remote: &Remote) -> Result<()> {
    store.push(remote, &options()).map(drop)
}

#[test]
fn a_first_push_cut_off_anywhere_is_completed_by_the_next() {
    let check = |rig: &Rig, _: &Store, completed: bool| match Store::open_remote(&rig.remote()) {
        Ok(bucket) => assert!(sound_names(&bucket) == set(&["a"]) || !completed),
        Err(error) => assert!(!completed && error.to_string().contains("no store"), "{error}"),
    };
    at_every_request(|rig| rig.store(&["a"]), push, check);
}

#[test]
fn a_merging_push_cut_off_anywhere_is_completed_by_the_next() {
    let prepare = |rig: &Rig| {
        rig.push(&["a"]);
        rig.store(&["b"])
    };
    at_every_request(prepare, push, |rig, store, completed| {
        assert_eq!(sound_names(store), set(&["b"]));
        let names = rig.names();
        assert!(names == set(&["a", "b"]) || (!completed && names == set(&["a"])));
    });
}

#[test]
fn a_pull_cut_off_anywhere_is_completed_by_the_next() {
    // One pack is partly new to the store, and one is all new.
    let prepare = |rig: &Rig| {
        let store = rig.store(&["a"]);
        push(&store, &rig.remote()).unwrap();
        rig.push(&["b"]);
        rig.remote().pack(&options()).unwrap();
        rig.push(&["c"]);
        add(&store, "d", "d");
        store
    };
    let pull = |store: &Store, remote: &Remote| store.pull(remote, &options()).map(drop);
    at_every_request(prepare, pull, |_, store, completed| {
        let expected: &[_] = if completed { &["a", "b", "c", "d"] } else { &["a", "d"] };
        assert_eq!(sound_names(store), set(expected));
    });
}

#[test]
fn a_compaction_cut_off_anywhere_is_completed_by_the_next() {
    let prepare = |rig: &Rig| {
        rig.push(&["a"]);
        rig.push(&["b"]);
        rig.store(&[])
    };
    let pack = |_: &Store, remote: &Remote| remote.pack(&options()).map(drop);
    at_every_request(prepare, pack, |rig, _, completed| {
        assert_eq!(rig.names(), set(&["a", "b"]));
        assert!(!completed || rig.bucket.list(PACKS).unwrap().len() == 4);
    });
}

#[test]
fn the_upkeep_of_a_push_may_be_cut_off_anywhere() {
    let prepare = |rig: &Rig| {
        let (store, remote) = (rig.store(&[]), rig.remote());
        for version in 0..9 {
            add(&store, "a", &version.to_string());
            push(&store, &remote).unwrap();
        }
        add(&store, "b", "b");
        store
    };
    // A push whose upkeep fails has succeeded, and says so in a notice.
    let command = |store: &Store, remote: &Remote| {
        push(store, remote)?;
        remote.take_notices().pop().map_or(Ok(()), |notice| Err(crate::Error::refused(notice, "")))
    };
    at_every_request(prepare, command, |rig, _, completed| {
        assert!(rig.names() == set(&["a", "b"]) || !completed && rig.names() == set(&["a"]));
    });
}

#[test]
fn the_push_of_a_forget_and_the_pack_after_it_may_be_cut_off_anywhere() {
    let prepare = |rig: &Rig| {
        let store = rig.store(&[]);
        for version in 0..3 {
            add(&store, "a", &super::upkeep::table(version));
            push(&store, &rig.remote()).unwrap();
        }
        forget(&store, "a");
        store
    };
    let command = |store: &Store, remote: &Remote| {
        push(store, remote).and_then(|()| remote.pack(&options())).map(drop)
    };
    let first =
        crate::HashKind::Sha1.object_id(crate::Kind::Blob, super::upkeep::table(0).as_bytes());
    at_every_request(prepare, command, |rig, _, completed| {
        let bucket = Store::open_remote(&rig.remote()).unwrap();
        assert_eq!(sound_names(&bucket), set(&["a"]));
        let versions = bucket.log("a").unwrap().versions.len();
        assert!(versions == 1 || !completed && versions == 3);
        assert!(!completed || bucket.read(first).is_err());
    });
}

#[test]
fn a_write_that_succeeded_is_not_reported_as_a_conflict_or_a_failure() {
    for fate in [Fate::Retried, Fate::Unanswered] {
        let rig = Rig::new();
        let remote = rig.watched(move |kind, key| match (kind, key) {
            ("swap", "manifest") => fate,
            _ => Fate::Served,
        });
        for name in ["a", "b"] {
            assert_eq!(rig.store(&[name]).push(&remote, &options()).unwrap().updated.len(), 1);
        }
        assert_eq!(remote.pack(&options()).unwrap().packs, 1);
        assert_eq!(rig.names(), set(&["a", "b"]));
    }
}

#[test]
fn nothing_is_published_where_conditions_are_ignored() {
    for earlier in [&[][..], &["a"]] {
        let rig = Rig::new();
        earlier.iter().for_each(|name| rig.push(&[name]));
        let state = || {
            (rig.bucket.read("manifest", u64::MAX).unwrap(), rig.bucket.list(PACKS).unwrap().len())
        };
        let before = state();
        let error = push(&rig.store(&["b"]), &rig.watched(|_, _| Fate::Unconditional)).unwrap_err();
        assert!(error.to_string().contains("does not honour conditional writes"), "{error}");
        assert_eq!(state(), before);
    }
}
