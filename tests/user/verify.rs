//! Finding damage, and what it affects.

use std::path::PathBuf;

use crate::sandbox::{Sandbox, noise, tamper};

/// Three versions of `d/f`, packed by Git, and the pack's path.
fn packed() -> (Sandbox, PathBuf) {
    let sandbox = Sandbox::new();
    (1..=3).for_each(|version| drop(sandbox.add("d/f", noise(1, 1000 * version))));
    let script = "cd .store; git repack -q; git prune-packed; ls objects/pack/*.pack";
    let pack = sandbox.path(".store").join(sandbox.sh(script).ok());
    assert_eq!(sandbox.store(&["verify"]).ok(), "ok: 12 objects checked");
    (sandbox, pack)
}

#[test]
fn a_changed_byte_anywhere_in_a_pack_or_its_index_is_found() {
    let (sandbox, pack) = packed();
    for file in [pack.with_extension("idx"), pack] {
        let len = file.metadata().unwrap().len() as usize;
        for at in (0..len).step_by(len / 25).chain([9, len - 1]) {
            tamper(&file, |bytes| bytes[at] ^= 0x10);
            sandbox.store(&["verify"]).fails(3, "the store is damaged");
            tamper(&file, |bytes| bytes[at] ^= 0x10);
        }
    }
}

#[test]
fn the_versions_that_are_lost_are_named() {
    let sandbox = Sandbox::new();
    let ids = ["one", "two", "three"].map(|text| sandbox.add("d/f", text));
    sandbox.add("copy", "two");
    std::fs::remove_file(sandbox.loose(&ids[1])).unwrap();
    tamper(&sandbox.loose(&ids[2]), |bytes| bytes.truncate(12));
    let listed =
        String::from_utf8(sandbox.store(&["verify"]).fails(3, "2 problems, 3 versions").stdout)
            .unwrap();
    let affected =
        listed.lines().filter_map(|line| line.strip_prefix("affected: ")?.split(' ').next());
    assert_eq!(affected.collect::<Vec<_>>(), ["d/f@2", "d/f@3", "copy@1"]);
    assert!(sandbox.store(&["log", "d/f"]).ok().contains("missing"));
    sandbox.sh("store add d copy; store verify").ok();
}

#[test]
fn a_pack_without_an_index_is_damage_only_if_history_needs_it() {
    let (sandbox, pack) = packed();
    std::fs::copy(&pack, pack.with_file_name("pack-spare.pack")).unwrap();
    sandbox.store(&["verify"]).fails(0, "pack-spare.pack has no index");
    std::fs::remove_file(pack.with_extension("idx")).unwrap();
    let ran = sandbox.store(&["verify"]).fails(3, "damaged");
    assert!(String::from_utf8_lossy(&ran.stdout).contains("it has no index"));
}

#[test]
fn a_damaged_ref_is_reported_and_objects_still_read_by_id() {
    let sandbox = Sandbox::new();
    let id = sandbox.add("f", "text");
    sandbox.write(".store/refs/heads/main", "");
    sandbox.store(&["verify"]).fails(3, "1 problem");
    sandbox.store(&["add", "f"]).fails(3, "refs/heads/main is damaged");
    assert_eq!(sandbox.store(&["cat", &id[..8]]).ok(), "text");
}
