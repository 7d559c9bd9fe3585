//! Key files that are lost, or that come from another bucket with the same password.

use std::collections::BTreeMap;

use super::rig::{Rig, options, set};
use crate::{Password, Progress};

/// Two encrypted buckets with one password. The first holds the file `ours`.
fn two_buckets() -> [Rig; 2] {
    ["ours", "theirs"].map(|name| {
        let rig = Rig::new().encrypted();
        rig.push(&[name]);
        rig
    })
}

fn read(rig: &Rig, key: &str) -> Vec<u8> {
    rig.bucket.read(key, u64::MAX).unwrap().unwrap().0
}

fn copy(from: &Rig, to: &Rig, keys: &[&str]) {
    for key in keys {
        to.bucket.write(key, &read(from, key), &Progress::default().stage("", 0)).unwrap();
    }
}

fn files(rig: &Rig, folder: &str) -> BTreeMap<String, Vec<u8>> {
    let keys =
        rig.bucket.list(folder).unwrap().into_iter().map(|it| format!("{folder}/{}", it.name));
    keys.map(|key| (key.clone(), read(rig, &key))).collect()
}

#[test]
fn a_repair_believes_the_key_that_opens_the_data_and_keeps_what_it_replaces() {
    for foreign in [&["key"][..], &["key-copy"], &["key", "manifest"], &["key-copy", "manifest"]] {
        for loses_manifest in [false, true] {
            let [ours, theirs] = two_buckets();
            let right_key = read(&ours, "key");
            copy(&theirs, &ours, foreign);
            if loses_manifest {
                ours.bucket.delete("manifest").unwrap();
            } else if foreign.len() == 1 {
                assert_eq!(ours.names(), set(&["ours"]));
            }
            let report = ours.remote().repair(&Default::default()).unwrap();
            assert!(report.problems.is_empty() && report.notices.is_empty(), "{report:?}");
            assert!(read(&ours, "key") == right_key && read(&ours, "key-copy") == right_key);
            assert_eq!(ours.names(), set(&["ours"]));
            let kept = files(&ours, "damaged");
            for key in foreign.iter().filter(|&&key| key != "manifest" || !loses_manifest) {
                assert!(kept.values().any(|copy| *copy == read(&theirs, key)), "{key}");
            }
        }
    }
}

#[test]
fn without_its_own_key_a_bucket_is_left_as_it_is() {
    for (foreign, cause) in [(&["key", "key-copy"][..], "another key"), (&[], "key are missing")] {
        for loses_manifest in [false, true] {
            let [ours, theirs] = two_buckets();
            let lost = ["key", "key-copy", "manifest"].into_iter();
            lost.take(2 + usize::from(loses_manifest))
                .for_each(|it| ours.bucket.delete(it).unwrap());
            copy(&theirs, &ours, foreign);
            let state =
                || (ours.bucket.read("manifest", u64::MAX).unwrap(), files(&ours, "sealed"));
            let (before, store) = (state(), ours.store(&["new"]));
            for error in [
                ours.remote().repair(&Default::default()).unwrap_err(),
                store.repair_remote(&ours.remote(), &options()).unwrap_err(),
                store.push(&ours.remote(), &options()).unwrap_err(),
            ] {
                assert!(error.to_string().contains(cause), "{error}");
            }
            assert!(state() == before);
        }
    }
}

#[test]
fn a_bucket_that_is_made_while_its_key_is_looked_for_is_joined() {
    let rig = Rig::new().encrypted();
    let remote = rig.interrupted(("list", "sealed"), |rig| rig.push(&["first"]));
    rig.store(&["second"]).push(&remote, &options()).unwrap();
    assert_eq!(rig.names(), set(&["first", "second"]));
}

#[test]
fn a_new_password_keeps_a_key_file_that_differed() {
    let [ours, theirs] = two_buckets();
    copy(&theirs, &ours, &["key"]);
    let remote = ours.remote();
    remote.change_password(&Password::new("rig")).unwrap();
    assert!(remote.take_notices().iter().any(|notice| notice.contains("old key files")));
    assert_eq!(Vec::from_iter(files(&ours, "damaged").into_values()), [read(&theirs, "key")]);
    assert_eq!(ours.names(), set(&["ours"]));
}

#[test]
fn a_remote_that_is_kept_open_writes_its_key_again_into_an_emptied_bucket() {
    let rig = Rig::new().encrypted();
    let (store, remote) = (rig.store(&["a"]), rig.remote());
    store.push(&remote, &options()).unwrap();
    let all =
        files(&rig, "sealed").into_keys().chain(["key", "key-copy", "manifest"].map(String::from));
    all.for_each(|key| rig.bucket.delete(&key).unwrap());
    assert!(store.push(&remote, &options()).unwrap_err().to_string().contains("is now empty"));
    store.repair_remote(&remote, &options()).unwrap();
    assert_eq!(rig.names(), set(&["a"]));
}
