//! Deltas inside zstd files, which dense packs open and rebuild bit for bit.

use std::path::Path;

use crate::dense::{note_objects, only, pack, reads_back, stored, table};
use crate::sandbox::Sandbox;

#[test]
fn versions_of_a_tar_in_several_frames_take_little_more_than_their_contents() {
    let [plain, compressed] = [Sandbox::new(), Sandbox::new()];
    for version in 0..6 {
        plain.write("table.csv", table(3000, version));
        let tar = plain.sh("git init -q; git add table.csv; git archive $(git write-tree)").bytes();
        let (first, second) = tar.split_at(20_000);
        let frames = [
            b"\x50\x2a\x4d\x18\x02\0\0\0hi".to_vec(),
            zstd::bulk::compress(first, 1).unwrap(),
            zstd::encode_all(second, 3).unwrap(),
            b"trailing bytes".to_vec(),
        ];
        plain.add("all.tar", &tar);
        compressed.add("all.tar", frames.concat());
    }
    note_objects(&compressed);
    let [contents, size] = [&plain, &compressed].map(|it| stored(&pack(it, &["--dense"])));
    assert!(size < contents + contents / 20, "{size} for {contents}");
    reads_back(&compressed);
    pack(&compressed, &["--git"]);
    compressed.fsck();
}

#[test]
fn a_push_builds_on_what_is_inside_the_last_version() {
    let sandbox = Sandbox::new();
    let mut sizes = Vec::new();
    for version in 0..3 {
        let file = zstd::encode_all(table(3000, version).as_bytes(), 3).unwrap();
        sandbox.add("table.zst", &file);
        let script = "store push file://$PWD/bucket >&2; cat bucket/packs/*.{pack,thin} | wc -c";
        let pushed = sandbox.sh(&format!("shopt -s nullglob; {script}")).ok();
        sizes.push((pushed.parse::<usize>().unwrap(), file.len()));
    }
    assert!(sizes[2].0 - sizes[0].0 < sizes[0].1 / 2, "{sizes:?}");
    sandbox.sh("store --store file://$PWD/bucket cat table.zst | cmp - table.zst").ok();
}

/// A copy of the store with files from each release and strategy that is modelled, and from others.
fn golden() -> Sandbox {
    let (sandbox, golden) =
        (Sandbox::new(), Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/zstd"));
    sandbox.sh(&format!("cp -R '{}' .store", golden.display())).ok();
    sandbox
}

#[test]
fn the_golden_store_of_zstd_files_is_read_whole() {
    let sandbox = golden();
    assert_eq!(std::fs::read(only(&sandbox, "dense")).unwrap()[8..12], 512u32.to_le_bytes());
    sandbox.sh("STORE_NO_SIMD=1 store verify; store restore files").ok();
    let [old, new] = ["1.5.0-1", "go"].map(|name| sandbox.read(format!("files/{name}.zst")));
    let [old, new] = [old, new].map(|file| zstd::decode_all(&file[..]).unwrap());
    assert!(old.len() >= 100_000 && old == new);
}

#[test]
#[ignore = "slow: it analyses every file again"]
fn slow_the_encoder_of_each_golden_file_is_found_again() {
    let sandbox = golden();
    pack(&sandbox, &["--git", "--effort", "1"]);
    let size = stored(&pack(&sandbox, &["--dense"]));
    assert!(size < 23_000, "{size} bytes");
}
