//! Dumps of PostgreSQL in its custom format. The real ones here are of `fixtures/dumps.sql`.

use crate::dense::{all_features, note_objects, pack, reads_back, stored};
use crate::sandbox::Sandbox;

const POSTGRES: u32 = 128;

/// The files with two versions, one for each night.
const NIGHTS: [&str; 3] = ["zlib", "none", "zstd"];

/// The versions of `releases` are from PostgreSQL 10, 13, 15, 16 and 18: each to a file, to a pipe,
/// and without compression.
fn golden() -> Sandbox {
    Sandbox::with_golden_store("dumps")
}

#[test]
fn the_golden_store_of_dumps_is_read_whole() {
    let sandbox = golden();
    assert_eq!(all_features(&sandbox) & POSTGRES, POSTGRES);
    sandbox.sh("store verify; store pack --git --effort 1").ok();
    sandbox.fsck();
}

#[test]
fn the_golden_bucket_with_views_of_a_dump_and_a_bzip2_file_is_read_whole() {
    let url = format!("file://{}/fixtures/bucket-views", env!("CARGO_MANIFEST_DIR"));
    let sandbox = Sandbox::new();
    sandbox.store(&["pull", &url]).ok();
    sandbox.sh("store verify; store cat zlib@2 > night; store cat a.bz2@2 > text").ok();
    assert!(sandbox.read("night") == golden().store(&["cat", "zlib@2"]).bytes());
}

#[test]
fn a_second_night_costs_about_its_change_in_a_pack_and_in_a_bucket() {
    let golden = golden();
    for name in NIGHTS {
        let sandbox = Sandbox::new();
        let nights = [1, 2].map(|night| golden.store(&["cat", &format!("{name}@{night}")]).bytes());
        for night in &nights {
            sandbox.add("shop.dump", night);
            sandbox.sh("store push file://$PWD/bucket").ok();
        }
        let pushed: u64 = sandbox.sh("cat bucket/packs/*.thin | wc -c").ok().parse().unwrap();
        assert!(pushed < 1200, "{name}: {pushed}");
        note_objects(&sandbox);
        let size = stored(&pack(&sandbox, &["--dense"]));
        assert!(size < 16_000, "{name}: {size}");
        reads_back(&sandbox);
        sandbox.sh("store --store file://$PWD/bucket cat --batch < ids | cmp - objects").ok();
    }
}

#[test]
fn diff_shows_the_rows_definitions_and_large_objects_that_changed() {
    let sandbox = golden();
    for name in NIGHTS {
        let shown = sandbox.sh(&format!("store diff --data {name}@1 {name}@2")).ok();
        for part in ["table public.empty", "id=2", "2.50", "99.00", "id=5", "oid=7001"] {
            assert!(shown.contains(part), "{part} is not in {shown}");
        }
    }
    for pair in ["zlib@1 none@1", "zlib@2 zstd@2", "releases@1 releases@2"] {
        sandbox.sh(&format!("store diff --data --exit-code {pair}")).ok();
    }
}

#[test]
fn grep_finds_rows_definitions_and_large_objects_in_every_release() {
    let sandbox = golden();
    for text in ["and line \\ ü", "secret in bytes", "a large object", "CREATE VIEW public.rich"] {
        let found = sandbox.store(&["grep", "--json", "-F", text, "releases"]).json();
        let run = &found["matches"][0];
        assert!(run["first"] == 1 && run["last"] == 15, "{text}: {found}");
        assert_eq!(found["unsearched"].as_array().unwrap().len(), 0);
    }
    assert!(sandbox.store(&["grep", "customer 7'", "inserts"]).ok().contains("INSERT INTO"));
}

#[test]
fn table_reads_the_rows_of_every_night() {
    let shown = golden().sh("store table zlib --in public.customers").ok();
    assert_eq!(golden().sh("store table zlib --in customers").ok(), shown);
    assert!(shown.contains("2.50") && shown.contains("99.00"), "{shown}");
}

#[test]
fn a_dump_that_cannot_be_read_is_named() {
    let sandbox = golden();
    sandbox.store(&["grep", "needle", "lz4"]).fails(0, "compressed with LZ4");
    let whole = sandbox.store(&["cat", "zlib@1"]).bytes();
    sandbox.add("cut", &whole[..whole.len() - 1000]);
    sandbox.store(&["grep", "needle", "cut"]).fails(0, "cut short");
}
