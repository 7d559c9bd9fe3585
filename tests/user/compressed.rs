//! Deltas inside compressed files, which dense packs open and rebuild bit for bit.

use std::path::Path;

use crate::corpora::bundle;
use crate::dense::{
    features, index_is_rebuilt, note_objects, only, pack, reads_back, stored, table,
};
use crate::sandbox::{Sandbox, noise, run, tamper};

/// Adds versions of a table through `gzip`, and in the zip and the `.tar.gz` that Git makes.
fn add_versions(sandbox: &Sandbox, versions: std::ops::Range<usize>) {
    for version in versions {
        sandbox.write("work/table.csv", table(3000, version));
        sandbox.write("work/notes.txt", table(200, 0));
        let script = "git init -q work; git -C work add .; git -C work commit -qm next
                      gzip -n < work/table.csv > table.csv.gz
                      git -C work archive --format=zip HEAD > no-extension
                      git -C work archive --format=tar.gz HEAD > all.tgz
                      store add --no-sync table.csv.gz no-extension all.tgz";
        sandbox.sh(script).ok();
    }
}

fn history(versions: usize) -> Sandbox {
    let sandbox = Sandbox::new();
    add_versions(&sandbox, 0..versions);
    note_objects(&sandbox);
    sandbox
}

#[test]
fn versions_shrink_as_their_contents_do_and_convert_back() {
    let sandbox = history(8);
    let git_size = stored(&pack(&sandbox, &[]));
    for format in ["--dense", "--max"] {
        let size = stored(&pack(&sandbox, &[format]));
        assert!(size * 6 < git_size, "{format}: {size} of {git_size}");
        assert_eq!(features(&sandbox) & 1, 1);
        reads_back(&sandbox);
        sandbox.store(&["verify"]).ok();
    }
    assert_eq!(stored(&pack(&sandbox, &["--git"])), git_size);
    sandbox.fsck();
    reads_back(&sandbox);
}

#[test]
fn the_pack_does_not_depend_on_threads_memory_or_vector_code() {
    let sandbox = history(4);
    pack(&sandbox, &["--dense"]);
    let name = only(&sandbox, "dense");
    index_is_rebuilt(&sandbox);
    sandbox
        .sh("store pack --git; STORE_NO_SIMD=1 store pack --dense --threads 1 --memory 64M")
        .ok();
    assert_eq!(only(&sandbox, "dense"), name);
    pack(&sandbox, &["--full"]);
    assert_eq!(only(&sandbox, "dense"), name);
}

#[test]
fn a_new_version_builds_on_the_opened_ones_in_the_pack() {
    let sandbox = history(8);
    let before = stored(&pack(&sandbox, &["--dense"]));
    add_versions(&sandbox, 8..9);
    let report = pack(&sandbox, &[]);
    assert_eq!(report["packed_objects"], 5);
    let closed = sandbox.read("table.csv.gz").len() as u64;
    assert!(stored(&report) - before < closed / 4, "{before} to {report}");
    sandbox.sh("for f in table.csv.gz no-extension all.tgz; do store cat $f | cmp - $f; done").ok();
    reads_back(&sandbox);
}

#[test]
fn files_that_gain_nothing_stay_closed() {
    let sandbox = Sandbox::new();
    for version in 0..3 {
        let gzipped = run(sandbox.command("gzip").arg("-n"), &noise(version, 20_000)).bytes();
        sandbox.add("noise.gz", gzipped);
    }
    assert!(pack(&sandbox, &[])["dense_saving_bytes"].is_null());
    pack(&sandbox, &["--dense"]);
    assert_eq!(features(&sandbox) & 1, 0);
}

#[test]
fn a_bucket_holds_opened_files() {
    let sandbox = history(5);
    let size = stored(&pack(&sandbox, &["--dense"]));
    let script = "url=file://$PWD/bucket; store push $url; store --store $url verify
                  store --store $url cat --batch < ids | cmp - objects
                  store --store copy pull $url; store --store copy cat --batch < ids | cmp - objects";
    sandbox.sh(script).ok();
    let bucket: u64 = sandbox.sh("find bucket -type f | xargs cat | wc -c").ok().parse().unwrap();
    assert!(bucket < size + 4096, "{bucket} for {size}");
}

#[test]
fn damage_is_found_and_healed_by_adding_the_files_again() {
    let sandbox = history(1);
    pack(&sandbox, &["--dense"]);
    assert_eq!(features(&sandbox) & 1, 1);
    sandbox.drop_parity();
    tamper(&only(&sandbox, "dense"), |bytes| bytes[2000] ^= 1);
    sandbox.store(&["cat", "all.tgz"]).fails(3, "damaged");
    assert_eq!(sandbox.store(&["verify"]).code, 3);
    sandbox.sh("store add table.csv.gz no-extension all.tgz; store verify --repair").ok();
    reads_back(&sandbox);
}

#[test]
fn pack_and_stats_say_about_how_much_dense_would_save() {
    let sandbox = history(8);
    let advice = "`store pack --dense` would save about";
    assert!(sandbox.store(&["stats"]).ok().contains(advice));
    assert!(sandbox.store(&["pack"]).ok().contains(advice));
    add_versions(&sandbox, 8..9);
    let before = pack(&sandbox, &[]);
    let told = before["dense_saving_bytes"].as_u64().unwrap();
    assert_eq!(sandbox.store(&["stats", "--json"]).json()["dense_saving_bytes"], told);
    let saved = stored(&before) - stored(&pack(&sandbox, &["--dense"]));
    assert!(told.abs_diff(saved) < saved / 4, "told {told}, saved {saved}");
    assert!(!sandbox.store(&["stats"]).ok().contains(advice));

    let plain = Sandbox::new();
    (0..3).for_each(|version| drop(plain.add("table.csv", table(9000, version))));
    assert!(!plain.sh("store pack; store stats").ok().contains("--dense"));
}

#[test]
fn analyze_lists_the_members_and_what_rebuilding_each_costs() {
    let sandbox = history(1);
    let shown = sandbox.store(&["analyze", "no-extension"]).ok();
    assert!(shown.contains("zip with 2 members") && shown.contains("table.csv"), "{shown}");
    let member =
        &sandbox.store(&["analyze", "--json", "table.csv.gz"]).json()["container"]["members"][0];
    assert_eq!(member["bytes"], table(3000, 0).len());
    assert!(member["correction_bytes"].as_u64().unwrap() < 32);
}

#[test]
fn a_file_that_inflates_past_the_limit_is_stored_as_it_is() {
    let sandbox = Sandbox::new();
    let member = run(sandbox.command("gzip").arg("-n"), &vec![0; 16 << 20]).bytes();
    sandbox.add("bomb.gz", member.repeat(65));
    sandbox.sh("ulimit -d 400000; store pack --dense --memory 128M").ok();
    assert_eq!(features(&sandbox) & 1, 0);
    sandbox.sh("store cat bomb.gz | cmp - bomb.gz").ok();
}

/// The store holds every kind of container, and one text from every encoder in every setting.
#[test]
fn the_golden_store_of_opened_files_is_read_whole() {
    let sandbox = Sandbox::new();
    let golden = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/opened");
    sandbox.sh(&format!("cp -R '{}' .store", golden.display())).ok();
    assert_eq!(features(&sandbox), 1);
    sandbox.sh("store verify; STORE_NO_SIMD=1 store verify; store restore files").ok();
    sandbox.sh("gzip -t files/*.gz; store pack --git --effort 1").ok();
    sandbox.fsck();
}

#[test]
#[ignore = "needs STORE_FIRST_RELEASE"]
fn the_first_release_refuses_a_pack_with_opened_files() {
    let sandbox = history(2);
    pack(&sandbox, &["--dense"]);
    let (released, pack) =
        (std::env::var_os("STORE_FIRST_RELEASE").unwrap(), only(&sandbox, "dense"));
    for command in [&["cat", "all.tgz"][..], &["pack", "--full"], &["verify", "--repair"]] {
        let ran = run(sandbox.command(&released).args(command), b"");
        let said = format!("{}{}", ran.stderr, String::from_utf8_lossy(&ran.stdout));
        assert!(ran.code != 0 && said.contains("storefeatures"), "{command:?}: {said}");
    }
    assert_eq!(only(&sandbox, "dense"), pack);
    reads_back(&sandbox);
    sandbox.store(&["pack", "--git"]).ok();
    run(sandbox.command(&released).arg("verify"), b"").ok();
}

#[test]
#[ignore = "needs STORE_CORPORA"]
fn real_history_of_office_files() {
    for (name, most) in [("wstg", 53_000), ("ottr", 114_000), ("fedramp", 118_000)] {
        let sandbox = Sandbox::new();
        sandbox.git(&["clone", "-q", "--bare", &bundle(name), "source"]).ok();
        sandbox.store(&["import", "source"]).ok();
        note_objects(&sandbox);
        let size = stored(&pack(&sandbox, &["--full", "--dense"]));
        assert!(size <= most, "{name} takes {size}");
        reads_back(&sandbox);
    }
}
