//! Reads by range from an encrypted bucket, and changes to its files.

use proptest::prelude::*;

use super::rig::{Rig, add, options, set, sound_names};
use crate::error::Result;
use crate::remote::client::Client;
use crate::remote::state::State;
use crate::{HashKind, Progress};

const KEY: &str = "packs/pack-test";
const CHUNK: u64 = 64 << 10;

fn read(client: &Client, range: std::ops::Range<u64>) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let outcome = client.bucket.read_range(KEY, range, &mut |part| {
        bytes.extend_from_slice(part);
        Ok(())
    });
    outcome.map(|()| bytes)
}

/// A place at the edge of a chunk, or within one.
fn place() -> impl Strategy<Value = u64> {
    let near = prop_oneof![Just(0), Just(1), Just(CHUNK - 1), 0..CHUNK];
    (prop_oneof![0..3u64, 15..18u64], near).prop_map(|(chunk, near)| chunk * CHUNK + near)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 24,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_range_comes_back_and_none_of_a_changed_chunk(places in [place(), place(), place()]) {
        let [start, end, len] = { let mut sorted = places; sorted.sort_unstable(); sorted };
        prop_assume!(start < end);
        let rig = Rig::in_folder().encrypted();
        let ([writer, reader], quiet) = ([(); 2].map(|()| rig.remote().0), Progress::default());
        State::read_or_create(&writer, HashKind::Sha1).unwrap();
        State::read(&reader).unwrap();
        let text = Vec::from_iter((0..len).map(|at| (at % 251) as u8));
        // The second time, the header that the reader knows is no longer the file's.
        for _ in 0..2 {
            writer.bucket.write(KEY, &text, None, &quiet.stage("", 0)).unwrap();
            prop_assert!(read(&reader, start..end).unwrap() == text[start as usize..end as usize]);
            prop_assert_eq!(reader.bucket.size(KEY).unwrap(), Some(len));
        }
        prop_assert!(read(&reader, start..len + 1).unwrap_err().is_damage());

        let (mut file, _) = rig.bucket.read("sealed/pack-test", u64::MAX).unwrap().unwrap();
        *file.last_mut().unwrap() ^= 1;
        rig.bucket.write("sealed/pack-test", &file, &quiet.stage("", 0)).unwrap();
        prop_assert!(read(&reader, start..len).unwrap_err().is_damage());
    }
}

#[test]
fn no_file_can_be_changed_or_swapped_unnoticed_and_each_is_repaired() {
    let rig = Rig::new().encrypted();
    let (store, quiet) = (rig.store(&[]), Progress::default());
    for name in ["a", "b", "c"] {
        add(&store, name, name);
        store.push(&rig.remote(), &options()).unwrap();
    }
    let packs = || {
        let listed = State::read(&rig.remote().0).unwrap().all.packs.into_values();
        let keys = listed.flat_map(|pack| pack.parts().iter().map(move |&part| pack.key(part)));
        Vec::from_iter(keys.map(|key| key.replace("packs/", "sealed/")))
    };
    for turn in 0..12 {
        let files = [packs(), ["manifest", "key", "key-copy"].map(String::from).into()].concat();
        let key = &files[(files.len() - 1 + files.len() * 12 - turn / 2) % files.len()];
        let read = |key: &str| rig.bucket.read(key, u64::MAX).unwrap().unwrap().0;
        let mut file =
            read(if turn % 2 == 0 { key } else { files.iter().find(|it| *it != key).unwrap() });
        *file.last_mut().unwrap() ^= u8::from(turn % 2 == 0);
        rig.bucket.write(key, &file, &quiet.stage("", 0)).unwrap();
        let verified = rig.remote().verify(&Default::default());
        assert!(verified.map_or_else(|it| it.is_damage(), |it| !it.problems.is_empty()), "{key}");

        assert!(!store.repair_remote(&rig.remote(), &options()).unwrap().repairs.is_empty());
        let problems = rig.remote().verify(&Default::default()).unwrap().problems;
        assert!(problems.is_empty(), "{key}: {problems:?}");
    }
    let copy = rig.store(&[]);
    copy.pull(&rig.remote(), &options()).unwrap();
    assert_eq!(sound_names(&copy), set(&["a", "b", "c"]));
}
