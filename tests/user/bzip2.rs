//! Deltas inside bzip2 files, and searching and comparing what bzip2, xz and zstd compress.

use crate::dense::{all_features, note_objects, pack, reads_back, stored, table};
use crate::sandbox::{Sandbox, noise, run};

const BZIP2: u32 = 1024;

/// The store holds one text from each program, and blocks with each flag of the corrections.
#[test]
fn the_golden_store_of_bzip2_files_is_read_whole() {
    let sandbox = Sandbox::with_golden_store("bzip2");
    assert_eq!(all_features(&sandbox) & BZIP2, BZIP2);
    sandbox.sh("store verify; STORE_NO_SIMD=1 store verify; store pack --git --effort 1").ok();
    sandbox.fsck();
}

#[test]
#[ignore = "needs bzip2, pbzip2, lbzip2 and 7z"]
fn versions_cost_about_their_change_in_a_pack_and_in_a_bucket() {
    for program in ["bzip2 -1", "pbzip2 -1 -b1", "lbzip2 -1", "7z a -tbzip2 -md100k -si -so -an"] {
        let (sandbox, mut pushed) = (Sandbox::new(), Vec::new());
        for version in 0..3 {
            sandbox.write("text", format!("version {version}\n{}", table(4000, 0)));
            let script = format!(
                "({program} < text; echo trailing) > a.bz2; store add --no-sync a.bz2 >&2
                 store push file://$PWD/bucket >&2; find bucket -name '*.thin' -exec cat {{}} + | wc -c"
            );
            pushed.push(sandbox.sh(&script).ok().parse::<u64>().unwrap());
        }
        let closed = sandbox.read("a.bz2").len() as u64;
        assert!(pushed[2] < closed / 8, "{program}: {pushed:?} for {closed}");
        note_objects(&sandbox);
        let size = stored(&pack(&sandbox, &["--dense"]));
        assert!(size < closed * 2, "{program}: {size} for three of {closed}");
        reads_back(&sandbox);
        sandbox.sh("store --store file://$PWD/bucket cat --batch < ids | cmp - objects").ok();
    }
}

#[test]
#[ignore = "needs bzip2"]
fn the_coder_of_analyze_writes_as_many_bytes_as_bzip2() {
    let (sandbox, text) = (Sandbox::new(), table(2000, 0));
    let theirs = run(&mut sandbox.command("bzip2"), text.as_bytes()).bytes().len() as u64;
    let method = deltastore::analyze::Method::Bzip2;
    let ours = deltastore::analyze::measure(method, text.as_bytes(), &Default::default());
    // The frame of a classic coder has a checksum, and here 31 bits for the length.
    assert_eq!(ours.unwrap().bytes, theirs + 8);
}

#[test]
fn explain_shows_the_transform() {
    let sandbox = Sandbox::new();
    let shown = sandbox.store_with_input(&["analyze", "--explain", "bzip2", "-"], b"banana").ok();
    for part in ["   3  banan a  <- the text", "That gives 'nnbaaa'", "2 x 'a' at rank 0"] {
        assert!(shown.contains(part), "{shown}");
    }
}

#[test]
#[ignore = "needs bzip2, xz and zstd"]
fn grep_and_diff_read_what_is_compressed_and_name_what_is_damaged() {
    for (program, ending) in [("bzip2", "bz2"), ("xz", "xz"), ("zstd", "zst"), ("pzstd", "zst")] {
        let sandbox = Sandbox::new();
        for price in [5, 6] {
            sandbox.write("t.csv", format!("id,name,price\n1,needle,{price}\n2,pin,9\n"));
            let script = format!(
                "(head -n 1 t.csv | {program} -c; tail -n +2 t.csv | {program} -c) > t.csv.{ending}
                 tar c t.csv | {program} -c > all; store add --no-sync t.csv.{ending} all"
            );
            sandbox.sh(&script).ok();
        }
        for name in [&format!("t.csv.{ending}"), "all"] {
            let found = sandbox.store(&["grep", "--json", "needle", name]).json();
            assert_eq!(found["matches"].as_array().unwrap().len(), 2, "{program}: {found}");
            let versions = [1, 2].map(|number| format!("{name}@{number}"));
            let diff = sandbox.store(&["diff", "--data", "--json", &versions[0], &versions[1]]);
            let summary = &diff.json()["summary"];
            assert!(
                summary["changed"] == 1 && summary["not_compared"] == 0,
                "{program}: {summary}"
            );
        }
        let whole = run(sandbox.command(program).arg("-c"), &noise(1, 3000)).bytes();
        let mut flipped = whole.clone();
        flipped[1500] ^= 1;
        for (name, bytes) in [("cut", &whole[..2000]), ("flipped", &flipped)] {
            sandbox.add(name, bytes);
            sandbox.store(&["grep", "needle", name]).fails(1, "is not valid");
        }
    }
}

#[test]
fn bytes_beside_the_text_of_a_zstd_file_are_searched() {
    let sandbox = Sandbox::new();
    let frame = zstd::bulk::compress(b"text", 1).unwrap();
    sandbox.add("a", [b"\x50\x2a\x4d\x18\x08\0\0\0needle 1", &frame[..], b"needle 2"].concat());
    let found = sandbox.store(&["grep", "needle"]).ok();
    assert!(found.contains("needle 1") && found.contains("needle 2"), "{found}");
}
