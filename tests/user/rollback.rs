//! Making a folder just what a version of it was.

use crate::sandbox::Sandbox;

fn files(sandbox: &Sandbox, folder: &str) -> String {
    sandbox.sh(&format!("cd {folder}; find . -mindepth 1 | cut -c3- | LC_ALL=C sort | xargs")).ok()
}

/// A folder whose first version has `a`, and whose second has more.
fn two_versions() -> Sandbox {
    let sandbox = Sandbox::new();
    let script = "mkdir d; echo 1 >d/a; store add --no-sync d
        echo 2 >d/a; echo b >d/b; mkdir -p d/sub/deep d/empty; echo c >d/sub/deep/c; ln -s .. d/link
        chmod 555 d/sub/deep; store add --no-sync d";
    sandbox.sh(script).ok();
    sandbox
}

#[test]
fn delete_leaves_just_the_version_and_a_dry_run_only_says_so() {
    let sandbox = two_versions();
    let before = files(&sandbox, "d");
    assert_eq!(
        sandbox
            .store(&["restore", "d@1", "--delete", "--dry-run"])
            .ok()
            .split_whitespace()
            .collect::<Vec<_>>()
            .join(" "),
        "changed d/a removed d/b removed d/empty/ removed d/link removed d/sub/ removed d/sub/deep/ removed d/sub/deep/c"
    );
    assert_eq!((files(&sandbox, "d"), sandbox.read("d/a")), (before.clone(), b"2\n".into()));
    sandbox.store(&["restore", "d@1"]).fails(0, "left 3 files that the version lacks");
    assert_eq!(sandbox.store(&["restore", "d@1", "--delete", "--json"]).json()["deleted"], 3);
    assert_eq!(files(&sandbox, "d"), "a");
    sandbox.store(&["restore", "d@2", "--delete"]).ok();
    assert_eq!(files(&sandbox, "d"), before);
    sandbox.sh("chmod -R u+w d").ok();
}

#[test]
fn content_that_the_store_lacks_stops_the_whole_restore_unless_it_is_forced() {
    let sandbox = two_versions();
    sandbox.write("d/sub/unsaved", "precious");
    let before = files(&sandbox, "d");
    sandbox
        .store(&["restore", "d@1", "--delete"])
        .fails(1, "unsaved has content that the store does not hold");
    assert_eq!((files(&sandbox, "d"), sandbox.read("d/a")), (before, b"2\n".into()));
    sandbox.store(&["restore", "d@1", "--delete", "--force"]).ok();
    assert_eq!(files(&sandbox, "d"), "a");
}

#[test]
fn not_even_force_deletes_what_is_excluded() {
    let sandbox = Sandbox::new();
    let script = "mkdir -p d/sub d/.git d/cache; echo 1 >d/a; echo '*.then' >d/.storeignore
        touch d/x.then d/sub/y.log d/.git/HEAD d/cache/z; mv d/sub sub
        store add --no-sync d --exclude '*.log' --exclude d/cache
        mv sub d; echo '*.now' >d/.storeignore; touch d/w.now d/v.asked d/sub/stray; mkfifo d/pipe
        cp -a d copy
        store restore d --delete --force --exclude '*.asked'
        store restore d --delete --force --exclude '*.asked' --to copy";
    sandbox.sh(script).ok();
    let spared =
        ".git .git/HEAD .storeignore a cache cache/z pipe sub sub/y.log v.asked w.now x.then";
    assert_eq!([files(&sandbox, "d"), files(&sandbox, "copy")], [spared; 2]);

    sandbox.sh("rm d/a; mkdir d/a; touch d/a/in.log").ok();
    sandbox.store(&["restore", "d", "--delete", "--force"]).fails(1, "in.log is excluded");
    sandbox.sh("rm -r d/a; store restore . --delete --force; store verify").ok();
}

#[test]
fn a_folder_that_a_link_replaces_is_not_deleted_through_that_link() {
    let sandbox = Sandbox::new();
    let script = "mkdir d outside; echo 1 >outside/f; ln -s ../outside d/way; store add --no-sync d
        rm d/way; cp -a outside d/way; store add --no-sync d; store restore d@1 --delete; cat outside/f d/way/f";
    assert!(sandbox.sh(script).ok().ends_with("1\n1"));
}

#[test]
fn a_slash_after_to_puts_a_file_inside_that_folder() {
    let sandbox = Sandbox::new();
    sandbox.add("d/f", "1");
    sandbox.store(&["restore", "d/f", "--to", "new/folder/"]).ok();
    assert_eq!(sandbox.read("new/folder/f"), b"1");
    sandbox.store(&["restore", "d/f", "--to", "new"]).fails(1, "--to DIR/");
}
