//! Asking which files changed, which were renamed, and which are gone.

use serde_json::{Value, json};

use crate::sandbox::Sandbox;

/// Five snapshots of the folder `d`, one for each month from January 2020.
fn five_months() -> Sandbox {
    let sandbox = Sandbox::new();
    let script = "save() { store add --no-sync --date 2020-0$1-15 d; }; mkdir d
        seq 100 >d/a; echo x >d/x; save 1
        seq 101 >d/a; rm d/x; save 2; store tag second
        mv d/a d/b; echo y >d/y; save 3
        mv d/b d/c; seq 105 >d/c; save 4
        chmod 600 d/y; save 5";
    sandbox.sh(script).ok();
    sandbox
}

fn column(list: &Value, key: &str) -> Value {
    list.as_array().unwrap().iter().map(|item| item[key].clone()).collect()
}

fn summary(changes: &Value) -> String {
    let word = |it: &Value| {
        let parts = ["change", "from", "name"].map(|key| it[key].as_str());
        Vec::from_iter(parts.into_iter().flatten()).join(" ")
    };
    Vec::from_iter(changes.as_array().unwrap().iter().map(word)).join(", ")
}

#[test]
fn a_log_is_narrowed_by_count_date_tag_or_number() {
    let sandbox = five_months();
    let numbers = |args: &[&str]| {
        column(&sandbox.store(&[&["log", "--json"], args].concat()).json()["versions"], "number")
    };
    assert_eq!(numbers(&["-n", "2"]), json!([5, 4]));
    assert_eq!(numbers(&["--since", "2020-02", "--until", "2020-04"]), json!([4, 3, 2]));
    assert_eq!(numbers(&["--until", "2020-04", "-n", "1"]), json!([4]));
    assert_eq!(numbers(&["d", "--since", "second", "--until", "3"]), json!([3, 2]));
    assert_eq!(numbers(&["--since", "last week"]), json!([]));
    sandbox.store(&["log", "--since", "soon"]).fails(2, "not a date");
}

#[test]
fn stat_and_follow_see_the_renames_that_git_sees_in_every_kind_of_store() {
    let sandbox = five_months();
    let by_git = sandbox.git(&["-C", ".store", "log", "--follow", "--format=%H", "--", "d/c"]).ok();
    sandbox.sh("store push bucket; store pack --dense").ok();
    for store in [".store".to_owned(), format!("file://{}", sandbox.path("bucket").display())] {
        let ask =
            |args: &[&str]| sandbox.store(&[&["--json", "--store", &store], args].concat()).json();
        let log = column(&ask(&["log", "--stat"])["versions"], "changes");
        assert_eq!(
            Vec::from_iter(log.as_array().unwrap().iter().map(summary)),
            [
                "changed d/y",
                "renamed d/b d/c",
                "renamed d/a d/b, added d/y",
                "changed d/a, removed d/x",
                "added d/a, added d/x"
            ]
        );
        let followed = &ask(&["log", "--follow", "--stat", "d/c"])["versions"];
        assert_eq!(column(followed, "snapshot"), Value::from_iter(by_git.lines()));
        assert_eq!(column(followed, "name"), json!(["d/c", "d/b", "d/a", "d/a"]));
        assert_eq!(summary(&followed[1]["changes"]), "renamed d/a d/b");
        assert_eq!(
            summary(&ask(&["diff", "--stat", "@1", "@"])["changes"]),
            "renamed d/a d/c, removed d/x, added d/y"
        );
        assert_eq!(
            column(&ask(&["ls", "--deleted"])["entries"], "name"),
            json!(["d/a", "d/b", "d/x"])
        );
        assert_eq!(
            column(&ask(&["ls", "--deleted", "d@second"])["entries"], "name"),
            json!(["d/x"])
        );
    }
    sandbox.sh("mv d/c d/e; echo 106 >>d/e").ok();
    let on_disk = sandbox.store(&["diff", "--stat", "--exit-code", "d"]);
    assert_eq!(on_disk.code, 4);
    assert!(String::from_utf8(on_disk.stdout).unwrap().contains("d/c -> d/e (and changed)"));
}

#[test]
fn follow_goes_through_a_moved_folder_and_a_file_that_was_added_on_its_own() {
    let sandbox = Sandbox::new();
    let script = "mkdir -p top/old; seq 9 >top/old/f; seq 20 30 >a; store add --no-sync top a
        mv top/old top/new; store add --no-sync top; mv a b; store add --no-sync b";
    sandbox.sh(script).ok();
    let names = |name| {
        column(&sandbox.store(&["log", "--json", "--follow", name]).json()["versions"], "name")
    };
    assert_eq!([names("top/new"), names("b")], [json!(["top/new", "top/old"]), json!(["b", "a"])]);
}
