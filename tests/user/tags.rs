//! Naming snapshots, and what becomes of the names in a forget and on other machines.

use crate::sandbox::Sandbox;

/// Runs a script in which `a` and `b` are two machines' stores, and `$B` is a bucket.
fn on_two_machines(sandbox: &Sandbox, script: &str) -> String {
    let setup = r#"B=file://$PWD/bucket
        a() { store -q --store a/.store "$@"; }; b() { store -q --store b/.store "$@"; }
        put() { echo "$2" | $1 add --no-sync --name f - >/dev/null; }
        tags() { "$@" tag | cut -d' ' -f1 | xargs; }; mkdir -p a b"#;
    sandbox.sh(&format!("{setup}\n{script}")).ok()
}

#[test]
fn a_tag_is_gits_own_and_works_wherever_a_version_does() {
    let sandbox = Sandbox::new();
    sandbox.add("d/f", "first\n");
    let id = sandbox.add("d/f", "cited\n");
    sandbox.store(&["tag", "v1"]).ok();
    sandbox.add("d/f", "later\n");
    sandbox.add("new", "x");
    assert_eq!(sandbox.git(&["-C", ".store", "show", "v1:d/f"]).ok(), "cited");
    assert_eq!(sandbox.store(&["cat", "d/f@v1"]).ok(), "cited");
    assert!(sandbox.store(&["ls", "@v1"]).ok().contains(&id[..10]));
    assert!(sandbox.store(&["diff", "d@v1", "d"]).ok().contains("-cited\n+later"));
    sandbox.store(&["cat", "new@v1"]).fails(1, "is not in that snapshot");
    sandbox.store(&["cat", "d/f@v2"]).fails(1, "not a date or a tag");
    assert_eq!(sandbox.store(&["log", "d/f", "--json"]).json()["versions"][1]["tags"][0], "v1");
    assert!(sandbox.store(&["log"]).ok().lines().nth(2).unwrap().contains("(tag: v1)"));

    sandbox.store(&["tag", "v1", "@2"]).ok();
    sandbox.store(&["tag", "v1"]).fails(1, "already names another snapshot");
    sandbox.store(&["tag", "2026-03"]).fails(1, "reads as a date");
    sandbox.store(&["tag", "7"]).fails(1, "reads as a version number");
    sandbox.store(&["tag", "-d", "v2"]).fails(1, "no tag v2");

    let before = sandbox.store(&["tag", "--json"]).json();
    sandbox.store(&["forget", "--keep-last", "1"]).ok();
    sandbox.fsck();
    sandbox.store(&["pack", "--dense", "--grace", "0s"]).ok();
    assert_eq!(sandbox.store(&["cat", "d/f@v1", "d/f@1"]).ok(), "cited\ncited");
    assert_eq!(sandbox.store(&["tag", "--json"]).json()["tags"][0]["id"], before["tags"][0]["id"]);
}

#[test]
fn a_tag_has_what_was_filled_in_before_it_and_nothing_that_is_filled_in_later() {
    let sandbox = Sandbox::new();
    let script = r#"put() { echo $2 >$1; chmod $3 $1; store add -q --no-sync --date 2020-$2 $1 >/dev/null; }
        put f 03 644; put f 05 644; put g 01 600; store tag old @2020-04 >/dev/null
        put h 02 644; put g 02 644; put g 06 644
        git -C .store ls-tree --name-only old | xargs
        store forget -q --keep-last 1 >/dev/null; store pack -q --grace 0s >/dev/null
        store restore -q @old --to out; cat out/* | xargs; stat -c %a out/g"#;
    assert_eq!(sandbox.sh(script).ok(), "f g\n03 01\n600");
    sandbox.fsck();
}

#[test]
fn a_deleted_tag_comes_back_from_no_copy_until_it_is_made_again() {
    let script = "put a 1; put a 2; a tag v1; a tag v2; a push $B; b pull $B
        git clone -q --bare a/.store clone
        b forget --keep-last 1; a tag -d v1; a push $B; b push $B; a pull $B; a import clone
        echo = $(tags a) / $(tags b) / $(tags store --store $B)
        b pull $B; echo = $(tags b)
        b tag v1; b push $B; a pull $B; echo = $(tags a)";
    let output = on_two_machines(&Sandbox::new(), script);
    let lines: Vec<_> = output.lines().filter(|line| line.starts_with('=')).collect();
    assert_eq!(lines, ["= v2 / v1 v2 / v2", "= v2", "= v1 v2"]);
}

#[test]
fn deleting_a_tag_spares_another_machines_of_the_same_name() {
    let script = "put a 1; a tag v1; a push $B; put b 2; b tag v1
        (b pull $B 2>&1 || true) | grep 'tag --delete'
        b tag -d v1; b push $B; b pull $B; a pull $B; a cat f@v1; b cat f@v1";
    assert!(on_two_machines(&Sandbox::new(), script).ends_with("1\n1"));
}

#[test]
fn no_repair_brings_back_a_deleted_tag_or_loses_its_snapshots() {
    let script =
        "put a 1; a tag gone; a tag stays; git -C a/.store tag -am note annotated; a push $B
        a tag -d gone; a tag -d annotated; a push $B
        store --store $B verify 2>&1 | (! grep 'leaves out')
        rm bucket/manifest; store --store $B verify --repair
        rm a/.store/refs/heads/main; a verify --repair
        echo $(tags store --store $B) $(tags a) $(a cat f)
        test $(git -C a/.store rev-parse main) = $(git -C a/.store rev-parse stays)";
    let output = on_two_machines(&Sandbox::new(), script);
    assert_eq!(output.lines().last(), Some("stays stays 1"));
}
