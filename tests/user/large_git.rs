//! Large files in a store that Git can read.

use std::io::{Read, Seek, SeekFrom};

use deltastore::Store;

use crate::sandbox::{Sandbox, noise, tamper};

/// A file of just over 32 MiB that is quick to compress, and whose parts all differ.
fn first_version() -> Vec<u8> {
    (0..8400).flat_map(|page| noise(page, 100).repeat(40)).collect()
}

/// Changes the length of a few places, and appends to the end.
fn edit(content: &mut Vec<u8>, night: usize) {
    for place in 1..4 {
        let at = place * 8_000_000 + night * 100_003;
        content.splice(at..at + 10, noise(night as u64, 30));
    }
    content.extend(noise(99 + night as u64, 500));
}

/// The depth of each object, by Git's account.
fn depths(sandbox: &Sandbox, ids: &[String]) -> Vec<usize> {
    let listing = sandbox.sh("git verify-pack -v .store/objects/pack/*.idx").ok();
    let depth = |id: &String| {
        let line = listing.lines().find(|line| line.starts_with(id)).unwrap();
        line.split_whitespace().nth(5).map_or(0, |depth| depth.parse().unwrap())
    };
    ids.iter().map(depth).collect()
}

#[test]
fn each_night_is_a_delta_of_the_one_before_within_the_depth_limit() {
    let (sandbox, mut content, mut ids) = (Sandbox::new(), first_version(), Vec::new());
    for night in 0..7 {
        edit(&mut content, night);
        if night == 2 {
            content.drain(3_000_000..5_000_000);
            content.extend_from_within(..2_000_000);
        }
        ids.push(sandbox.add("dump", &content));
        // The first three are packed together.
        if night >= 2 {
            sandbox.store(&["pack", "--depth", "4"]).ok();
        }
    }
    assert_eq!(depths(&sandbox, &ids), [0, 1, 2, 3, 1, 2, 3]);
    assert!(sandbox.store(&["cat", "dump"]).bytes() == content);

    let store = Store::open(sandbox.path(".store")).unwrap();
    let mut reader = store.reader(store.resolve("dump").unwrap()).unwrap();
    for start in [20_000_000, 8_600_000, content.len() - 1_500_000, 0] {
        let mut part = vec![0; 1_500_000];
        reader.seek(SeekFrom::Start(start as u64)).unwrap();
        reader.read_exact(&mut part).unwrap();
        assert!(part == content[start..][..part.len()]);
    }

    sandbox.store(&["forget", "--keep-last", "2"]).ok();
    sandbox.store(&["pack", "--grace", "0s"]).ok();
    assert!(sandbox.store(&["cat", "dump"]).bytes() == content);
    sandbox.fsck();
}

#[test]
fn adding_an_unchanged_file_heals_its_damaged_base_and_no_range_shows_the_damage() {
    let (sandbox, mut content) = (Sandbox::new(), first_version());
    sandbox.add("dump", &content);
    edit(&mut content, 1);
    let id = sandbox.add("dump", &content);
    sandbox.store(&["pack"]).ok();
    sandbox.add("dump", &content);
    assert!(!sandbox.loose(&id).exists());

    let pack = sandbox.sh("ls .store/objects/pack/*.pack").ok();
    tamper(&sandbox.path(pack.trim()), |bytes| {
        let middle = bytes.len() / 2;
        bytes[middle] ^= 1;
    });
    let store = Store::open(sandbox.path(".store")).unwrap();
    assert!(store.reader(store.resolve("dump").unwrap()).is_err());
    sandbox.add("dump", &content);
    assert!(sandbox.store(&["cat", "dump"]).bytes() == content);
}
