//! Two contents get one id from a hash that was made weak for them alone.

use std::fs;

use super::script::{Command, scratch};
use crate::object::weak;
use crate::{AddOptions, Error, Kind, PackFormat, PackOptions, Store, VerifyOptions};

/// Two contents of `len` bytes that collide. Each test has its own `label`.
fn twins(label: &str, len: usize) -> [Vec<u8>; 2] {
    let twins = ["one", "two"]
        .map(|twin| format!("{twin} {label} ").bytes().cycle().take(len).collect::<Vec<_>>());
    weak::collide(Kind::Blob, &twins[0], &twins[1]);
    twins
}

#[test]
fn other_content_under_a_stored_id_is_refused_wherever_that_is_stored() {
    for len in [100, 3 << 19] {
        let (folder, [first, second]) = (scratch(), twins("stored", len));
        let (path, file, options) =
            (folder.path().join("store"), folder.path().join("file"), AddOptions::default());
        let store = Store::open_or_create(&path).unwrap();
        let id =
            store.add_reader("file", &first[..], &options).unwrap().added.remove(0).unwrap().id;
        fs::write(&file, &second).unwrap();
        for format in [None, Some(PackFormat::Git), Some(PackFormat::Dense)] {
            // Another process packs, so the open store has not seen the pack.
            if format.is_some() {
                Store::open(&path)
                    .unwrap()
                    .pack(&PackOptions { format, effort: 1, ..PackOptions::default() })
                    .unwrap();
            }
            let report = store.add(&[&file], &options).unwrap();
            assert!(
                matches!(report.added[0], Err(Error::Collision { .. }))
                    && report.snapshot.is_none()
            );
            assert!(matches!(
                store.add_reader("file", &second[..], &options),
                Err(Error::Collision { .. })
            ));
            assert!(store.read(id).unwrap() == first);
        }
    }
}

#[test]
fn of_two_colliding_files_in_one_add_one_is_refused() {
    for (len, other_files) in [(100, 0), (100, 600), (3 << 19, 0)] {
        let (folder, twins) = (scratch(), twins("together", len));
        let (store, files) = (
            Store::open_or_create(folder.path().join("store")).unwrap(),
            folder.path().join("files"),
        );
        fs::create_dir(&files).unwrap();
        for (number, content) in twins.iter().chain(&vec![Vec::new(); other_files]).enumerate() {
            fs::write(files.join(number.to_string()), content).unwrap();
        }
        let report = store.add(&[&files], &AddOptions::default()).unwrap();
        assert!(matches!(report.failures[..], [Error::Collision { .. }]), "{:?}", report.failures);
        for (number, twin) in twins.iter().enumerate() {
            let stored = store.resolve(format!("files/{number}"));
            assert!(stored.is_err() || store.read(stored.unwrap()).unwrap() == *twin);
        }
        assert!(store.verify(&VerifyOptions::default()).unwrap().problems.is_empty());
    }
}

#[test]
fn other_content_under_the_id_of_a_blob_in_a_large_pack_is_refused() {
    let (folder, [first, second]) = (scratch(), twins("large", 3000));
    super::script::after(&[Command::LowerThreshold, Command::Pack(PackFormat::Dense)])
        .0
        .write_to(folder.path());
    let (store, options) =
        (Store::open(folder.path().join("store")).unwrap(), AddOptions::default());
    let id = store.add_reader("file", &first[..], &options).unwrap().added.remove(0).unwrap().id;
    assert!(store.odb.packs().all.iter().any(|pack| pack.as_large().is_some()));
    assert!(matches!(
        store.add_reader("file", &second[..], &options),
        Err(Error::Collision { .. })
    ));
    assert!(store.read(id).unwrap() == first);
}
