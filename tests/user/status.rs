//! Asking what is not saved, on this disk and in buckets.

use serde_json::{Value, json};

use crate::sandbox::Sandbox;

/// The names under `added`, `changed`, `removed` and `renamed`.
fn unsaved(sandbox: &Sandbox, args: &[&str]) -> Value {
    let status = sandbox.store(&[&["status", "--json"], args].concat()).json();
    let names =
        |key| Value::from_iter(status[key].as_array().unwrap().iter().map(|it| it["name"].clone()));
    ["added", "changed", "removed", "renamed"].into_iter().map(names).collect()
}

fn nothing() -> Value {
    json!([[], [], [], []])
}

#[test]
fn status_lists_what_an_add_would_record_and_writes_no_object() {
    let sandbox = Sandbox::new();
    let setup = "mkdir -p d/sub; for f in edit gone mode sub/same; do echo $f >d/$f; done
        seq 100 >d/moved; seq 500 600 >d/reworked; echo x >d/a.log; echo 1 >single; echo x >stranger
        store add --no-sync d single --exclude '*.log'; echo piped | store add --no-sync --name d/piped -";
    sandbox.sh(setup).ok();
    assert_eq!(unsaved(&sandbox, &[]), nothing());
    let edits = "echo more >>d/edit; rm d/gone; chmod 600 d/mode; mv d/moved d/sub/there; echo 2 >single
        mv d/reworked d/second; echo 601 >>d/second; echo new >d/new; mkdir d/empty; echo y >d/b.log";
    sandbox.sh(edits).ok();
    let objects = || sandbox.sh("find .store/objects -type f | sort").ok();
    let before = objects();
    assert_eq!(
        unsaved(&sandbox, &[]),
        json!([
            ["d/empty", "d/new"],
            ["d/edit", "d/mode", "single"],
            ["d/gone"],
            ["d/second", "d/sub/there"]
        ])
    );
    assert_eq!(unsaved(&sandbox, &["d/sub"]), json!([[], [], [], ["d/sub/there"]]));
    assert_eq!(unsaved(&sandbox, &["."])[0], json!(["d/empty", "d/new", "stranger"]));
    assert!(sandbox.store(&["status"]).ok().contains("d/moved -> d/sub/there"));
    sandbox.store(&["status", "d/eddit"]).fails(1, "did you mean d/edit?");
    assert_eq!(objects(), before);

    sandbox
        .sh("store add --no-sync d single --exclude '*.log'; store pack --dense; rm single")
        .ok();
    assert_eq!(unsaved(&sandbox, &[]), json!([[], [], ["single"], []]));
    sandbox.store(&["status", "--untrack", "single"]).ok();
    assert_eq!(unsaved(&sandbox, &[]), nothing());
}

#[test]
fn status_finds_what_was_added_from_outside_or_under_another_name_or_by_an_older_release() {
    let sandbox = Sandbox::new();
    let setup =
        "mkdir home etc build; echo 1 >etc/a; echo 1 >build/page; cd home; mkdir d; echo 1 >d/f
        store add --no-sync ../etc d; store add --no-sync --name site ../build
        echo 2 >../etc/a; echo 2 >../build/page; echo 2 >d/g";
    sandbox.sh(setup).ok();
    let outside =
        sandbox.path("etc/a").canonicalize().unwrap().display().to_string()[1..].to_owned();
    let store = ["--store", "home/.store"];
    let mut changed = [outside.as_str(), "site/page"];
    changed.sort_unstable();
    assert_eq!(unsaved(&sandbox, &store), json!([["d/g"], changed, [], []]));
    std::fs::remove_file(sandbox.path("home/.store/store-added")).unwrap();
    assert_eq!(unsaved(&sandbox, &store), json!([["d/g"], [outside], [], []]));
}

#[test]
fn on_a_second_machine_status_looks_only_at_what_was_restored() {
    let sandbox = Sandbox::new();
    let setup = "mkdir -p a/d b; echo 1 >a/d/f; echo 1 >a/other; cd a; store add --no-sync .; store push ../bucket
        cd ../b; store pull ../bucket";
    sandbox.sh(setup).ok();
    let store = ["--store", "b/.store"];
    assert_eq!(unsaved(&sandbox, &store), nothing());
    sandbox.sh("cd b; store restore d; echo 2 >d/g; rm d/f").ok();
    assert_eq!(unsaved(&sandbox, &store), json!([["d/g"], [], ["d/f"], []]));
    let in_place = sandbox.sh("cd b; store --store file://$PWD/../bucket status d").ok();
    assert!(in_place.contains("1 added, 1 removed"), "{in_place}");
}

#[test]
fn a_quiet_job_is_told_from_a_dead_one() {
    let sandbox = Sandbox::new();
    sandbox.store(&["init"]).ok();
    sandbox.store(&["status", "--max-age", "1w"]).fails(1, "no recent add");
    sandbox.sh("echo 1 >f; store add --no-sync f; store push bucket; sleep 3.1").ok();
    let check = || sandbox.store(&["status", "--max-age", "2s"]);
    check().fails(1, "the last add was").fails(1, "the last push to file://");
    sandbox.store(&["status", "--max-age", "1h"]).ok();
    sandbox.store(&["add", "--no-sync", "f", "absent"]).fails(1, "absent");
    check().fails(1, "the last add was");

    let before = sandbox.store(&["status", "--json"]).json();
    sandbox.store(&["push"]).ok();
    assert!(sandbox.store(&["add", "--no-sync", "--json", "f"]).json()["snapshot"].is_null());
    let after = sandbox.store(&["status", "--json"]).json();
    for time in ["/last_add", "/buckets/0/last_push"] {
        assert!(after.pointer(time).unwrap().as_str() > before.pointer(time).unwrap().as_str());
    }
}

#[test]
fn status_counts_what_each_bucket_lacks_even_across_a_forget() {
    let sandbox = Sandbox::new();
    let lacks = || {
        let status = sandbox.store(&["status", "--json"]).json();
        ["snapshots", "tags", "removals"]
            .map(|it| status["buckets"][0][format!("unpushed_{it}")].as_u64().unwrap())
    };
    sandbox.add("f", "1");
    sandbox.add("f", "2");
    sandbox.add("f", "3");
    sandbox.store(&["push", "bucket"]).ok();
    assert_eq!(lacks(), [0, 0, 0]);
    sandbox.add("f", "4");
    sandbox.store(&["tag", "v1"]).ok();
    assert_eq!(lacks(), [1, 1, 0]);
    sandbox.store(&["forget", "--keep-last", "2"]).ok();
    sandbox.store(&["pull"]).ok();
    assert_eq!(lacks(), [1, 1, 1]);
    sandbox.store(&["push"]).ok();
    assert_eq!(lacks(), [0, 0, 0]);
}

#[test]
fn push_and_pull_use_the_only_bucket_and_list_several() {
    let sandbox = Sandbox::new();
    sandbox.add("f", "1");
    sandbox.store(&["push"]).fails(2, "knows no bucket");
    sandbox.store(&["push", "host:backup"]).fails(1, "does not begin with");
    for taken in ["f", ".", ".store"] {
        sandbox.store(&["push", taken]).fails(1, "is not a bucket");
    }
    let url = sandbox.store(&["push", "--json", "one%20 x"]).json()["url"].clone();
    assert!(sandbox.path("one%20 x/manifest").exists());
    assert_eq!(sandbox.store(&["pull", "--json"]).json()["url"], url);
    sandbox.store(&["push", "two"]).ok();
    sandbox.store(&["push"]).fails(2, "/one%2520 x\n").fails(2, "/two\n");
    sandbox.store(&["status", "--untrack", "two"]).ok();
    assert_eq!(sandbox.store(&["push", "--json"]).json()["url"], url);
}

#[cfg(feature = "encryption")]
#[test]
fn a_bucket_that_was_encrypted_must_still_be_so() {
    let sandbox = Sandbox::new();
    sandbox.add("f", "1");
    // Without the notes of its key, only the remembered flag can tell that it was swapped.
    let script = "STORE_PASSWORD='a long password' store push --encrypt bucket
        rm -r bucket .cache .store/store-remote-*
        store --store other add f; store --store other push bucket; rm -r .cache; store pull";
    sandbox.sh(script).fails(1, "not encrypted");
}
