//! Tables whose numbers all move, which dense packs store as differences.

use crate::corpora::bundle;
use crate::dense::{features, index_is_rebuilt, note_objects, only, pack, reads_back, stored};
use crate::sandbox::{Sandbox, noise, run};

const NUMERIC: u8 = 8;

/// One line of JSON, sorted by a count that grows in every row on every day.
pub fn ranking(day: usize) -> String {
    let seeds = noise(1, 4 * 400);
    let start = |seed: &[u8]| u32::from_le_bytes(seed.try_into().unwrap()) as usize;
    let mut rows: Vec<_> = seeds.chunks(4).map(|seed| (start(seed) >> 8, start(seed))).collect();
    for day in 0..day {
        let steps = noise(2 + day as u64, rows.len());
        rows.iter_mut().zip(steps).for_each(|(row, step)| row.0 += usize::from(step % 32));
    }
    rows.sort();
    rows.iter().map(|(count, name)| format!(r#"{{"count":{count},"name":"p{name:x}"}},"#)).collect()
}

fn history(days: usize) -> Sandbox {
    let sandbox = Sandbox::new();
    (0..days).for_each(|day| drop(sandbox.add("top.json", ranking(day))));
    note_objects(&sandbox);
    sandbox
}

#[test]
fn a_ranking_shrinks_and_converts_back() {
    let sandbox = history(24);
    let git_size = stored(&pack(&sandbox, &[]));
    for format in ["--max", "--dense"] {
        let size = stored(&pack(&sandbox, &[format]));
        assert!(size * 3 < git_size, "{format}: {size} of {git_size}");
        assert_eq!(features(&sandbox), NUMERIC);
        reads_back(&sandbox);
        index_is_rebuilt(&sandbox);
    }
    let name = only(&sandbox, "dense");
    assert_eq!(stored(&pack(&sandbox, &["--git"])), git_size);
    sandbox.fsck();
    pack(&sandbox, &["--dense", "--threads", "1", "--memory", "64M"]);
    assert_eq!(only(&sandbox, "dense"), name);
}

#[test]
fn each_new_day_builds_on_the_pack_and_reaches_a_bucket() {
    let sandbox = history(24);
    let mut size = stored(&pack(&sandbox, &["--dense"]));
    for day in 24..27 {
        sandbox.add("top.json", ranking(day));
        let before = std::mem::replace(&mut size, stored(&pack(&sandbox, &[])));
        assert!(size < before + 1100, "{before} to {size}");
    }
    let script = "url=file://$PWD/bucket; store push $url; store --store $url verify
                  store --store $url cat top.json | cmp - top.json
                  store --store copy pull $url; store --store copy cat --batch < ids | cmp - objects";
    sandbox.sh(script).ok();
}

#[test]
fn analyze_weighs_each_transform_for_a_pair() {
    let sandbox = history(2);
    let sizes = |old: &str, new: &str| {
        let report = sandbox.store(&["analyze", "--json", old, new]).json();
        let trials = report["transforms"].as_array().unwrap().iter();
        Vec::from_iter(trials.map(|trial| trial["compressed_bytes"].as_u64().unwrap()))
    };
    let [copies, numeric] = sizes("top.json@1", "top.json@2")[..] else { panic!() };
    assert!(numeric * 2 < copies, "{numeric} and {copies}");
    sandbox.sh("for n in 1 2; do store cat top.json@$n | gzip > $n.gz; done").ok();
    let [closed, _, opened, both] = sizes("1.gz", "2.gz")[..] else { panic!() };
    assert!(both < opened && opened < closed, "{both}, {opened} and {closed}");
    let shown = sandbox.store(&["analyze", "1.gz", "2.gz"]).ok();
    let least = shown.lines().find(|line| line.ends_with("smallest")).unwrap();
    assert!(least.starts_with("gzip opened, numeric"), "{shown}");
}

#[test]
#[ignore = "needs STORE_FIRST_RELEASE"]
fn the_first_release_refuses_numeric_deltas() {
    let sandbox = history(12);
    pack(&sandbox, &["--dense"]);
    let released = std::env::var_os("STORE_FIRST_RELEASE").unwrap();
    let ran = run(sandbox.command(&released).args(["cat", "top.json"]), b"");
    assert!(ran.code != 0 && ran.stderr.contains("storefeatures"), "{}", ran.stderr);
}

#[test]
#[ignore = "needs STORE_CORPORA"]
fn real_history_of_tables() {
    for (name, most) in [("sp500", 380_000), ("elements", 1_000_000)] {
        let sandbox = Sandbox::new();
        sandbox.git(&["clone", "-q", "--bare", &bundle(name), "source"]).ok();
        sandbox.store(&["import", "source"]).ok();
        let size = stored(&pack(&sandbox, &["--full", "--dense"]));
        assert!(size <= most, "{name} takes {size}");
    }
}

/// Two versions each of a table, a database and a gzip file, all large enough to go by windows.
fn golden_windows() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.sh(concat!("cp -R '", env!("CARGO_MANIFEST_DIR"), "/fixtures/windows' .store")).ok();
    sandbox
}

#[test]
fn the_golden_store_with_windows_is_read_whole() {
    let sandbox = golden_windows();
    sandbox.store(&["verify"]).ok();
    assert_eq!(sandbox.store(&["cat", "d/grid.csv@1"]).ok().lines().count(), 27_000);
}

#[test]
#[ignore = "needs STORE_RELEASED"]
fn the_last_release_refuses_windows() {
    let (sandbox, released) = (golden_windows(), std::env::var_os("STORE_RELEASED").unwrap());
    run(sandbox.command(&released).args(["cat", "d/grid.csv"]), b"").fails(1, "needs a feature");
}
