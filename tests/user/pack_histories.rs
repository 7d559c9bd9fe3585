//! Real histories, replayed a version at a time through the command.

use crate::corpora::bundle;
use crate::sandbox::Sandbox;

/// Replays a history, and checks the store against Git and against Git's default size.
fn replay(name: &str, git_pack: u64, git_index: u64) {
    let sandbox = Sandbox::new();
    sandbox.git(&["clone", "-q", "--bare", &bundle(name), "source"]).ok();
    let source = deltastore::Store::open(sandbox.path("source")).unwrap();
    let log =
        ["-C", "source", "log", "--reverse", "--raw", "--no-abbrev", "--no-renames", "--format="];
    let mut ids = String::new();
    for line in sandbox.git(&[&log[..], &["--diff-filter=AM"]].concat()).ok().lines() {
        let (change, path) = line.split_once('\t').unwrap();
        let id = change.split(' ').nth(3).unwrap();
        assert_eq!(sandbox.add(path, source.read(id.parse().unwrap()).unwrap()), id);
        ids += &format!("{id}\n");
    }
    sandbox.write("ids", ids);
    let read_back = "cmp <(store cat --batch < ids) <(git -C source cat-file --batch < ids)";
    sandbox.sh(read_back).ok();

    let stored = sandbox.store(&["pack", "--json"]).json()["stored_bytes"].as_u64().unwrap();
    assert!(stored < git_pack + git_index, "{stored} bytes");
    sandbox.sh(read_back).ok();
    sandbox.fsck();
    sandbox
        .sh("git verify-pack .store/objects/pack/*.idx; git clone -q --no-local .store clone")
        .ok();
}

#[test]
#[ignore = "needs STORE_CORPORA"]
fn real_history_spec() {
    replay("spec", 320_278, 36_800);
}

#[test]
#[ignore = "needs STORE_CORPORA"]
fn slow_real_history_sp500() {
    replay("sp500", 1_251_312, 95_964);
}

#[test]
#[ignore = "needs STORE_CORPORA"]
fn slow_real_history_tz() {
    replay("tz", 2_095_514, 253_884);
}

#[test]
#[ignore = "needs STORE_CORPORA"]
fn slow_real_history_fires() {
    replay("fires", 5_562_176, 304_172);
}
