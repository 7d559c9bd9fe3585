//! Getting versions back, without losing or escaping anything.

use std::io::Write;

use crate::sandbox::Sandbox;

#[test]
fn modes_links_and_empty_folders_come_back() {
    let script = "mkdir -p d/empty d/sub; echo a >d/sub/run; chmod +x d/sub/run; ln -s ../nowhere d/link; echo b >d/secret
        store add d; cp -a d want; rm -r d/empty d/sub d/link; echo c >d/secret; chmod 600 d/secret; store add d
        store restore d@1; diff -r --no-dereference d want; [ -x d/sub/run ]; [ -z \"$(find d/secret -perm 600)\" ]
        store restore d@1 --to new/place; diff -r --no-dereference new/place want";
    let sandbox = Sandbox::new();
    sandbox.sh(script).ok();
    let again = sandbox.store(&["restore", "--json", "d@1"]).json();
    assert_eq!((&again["written"], &again["unchanged"]), (&0.into(), &3.into()));
}

#[test]
fn unsaved_content_stops_everything_unless_forced() {
    let sandbox = Sandbox::new();
    sandbox.sh("mkdir d; echo a >d/a; echo b >d/b; store add d; rm d/a; echo unsaved >d/b; echo mine >d/c").ok();
    sandbox.store(&["restore", "d"]).fails(1, "d/b has content that the store does not hold");
    assert_eq!(sandbox.sh("cat d/*").ok(), "unsaved\nmine");
    sandbox.store(&["restore", "d/a", "--force", "--to", "d"]).fails(1, "is a folder");
    assert_eq!(sandbox.sh("store restore d --force; cat d/*").ok(), "a\nb\nmine");
}

#[test]
fn a_link_on_disk_is_never_written_through() {
    let sandbox = Sandbox::new();
    let script = "mkdir -p d/sub outside; echo a >d/sub/a; echo b >d/b; store add d; rm -r d/*
        echo safe >outside/b; ln -s ../outside d/sub; ln -s ../outside/b d/b
        store add --name planted <(printf ../outside)";
    sandbox.sh(script).ok();
    sandbox.store(&["restore", "--force", "d/sub/a"]).fails(1, "is a symlink");
    assert_eq!(sandbox.sh("store restore --force d; cat outside/* d/b d/sub/a").ok(), "safe\nb\na");
}

#[test]
fn a_link_that_the_user_made_and_named_is_passed_through() {
    let script = "mkdir -p disk work; cd work; ln -s ../disk data; echo a >data/f; store add data/f; rm data/f
        store restore data/f; rm data/f; store restore data; [ -L data ]; [ -f ../disk/f ]
        store add .; store add data/f; rm data/f; store restore data/f; [ -f ../disk/f ]
        store push file://$PWD/../bucket; mkdir ../other; cd ../other; store pull file://$PWD/../bucket
        store restore data@2; [ -L data ]; rm ../disk/f; store restore --force data/f";
    let sandbox = Sandbox::new();
    sandbox.sh(script).fails(1, "other/data is a symlink");
    assert!(!sandbox.path("disk/f").exists());
}

#[test]
fn a_sparse_file_comes_back_sparse() {
    let script =
        "truncate -s 3M f; echo middle >>f; truncate -s 6M f; store add f; store restore f --to g
        cmp f g; [ $(du -k g | cut -f1) -le $(($(du -k f | cut -f1) + 64)) ]";
    Sandbox::new().sh(script).ok();
}

#[test]
fn an_interrupted_restore_leaves_no_litter() {
    // The limit on file size kills the process in the middle of the file.
    let script =
        "mkdir d; seq 100000 >d/f; echo mine >d/tmp_store_my_notes; id=$(store add d); rm d/f
        if (ulimit -c 0 -f 100; exec store restore d); then exit 1; fi
        [ $(uname) != Linux ] || [ $(ls d) = tmp_store_my_notes ]; store restore d
        echo half >d/tmp_store_0123456789abcdef; [ $(store add d) = $id ]; store restore d; ls d";
    assert_eq!(Sandbox::new().sh(script).ok(), "f\ntmp_store_my_notes");
}

/// Writes a tree as a loose object, whatever its entries are, and gives its id.
fn tree(sandbox: &Sandbox, entries: &[(&str, &str, &str)]) -> String {
    use deltastore::codec::deflate::{Level, ZlibWriter};
    use sha1::Digest;

    let mut body = Vec::new();
    for (mode, name, id) in entries {
        write!(body, "{mode} {name}\0").unwrap();
        body.extend(id.parse::<deltastore::ObjectId>().unwrap().as_bytes());
    }
    let object = [format!("tree {}\0", body.len()).into_bytes(), body].concat();
    let id: String = sha1::Sha1::digest(&object).iter().map(|byte| format!("{byte:02x}")).collect();
    let mut writer = ZlibWriter::new(Vec::new(), Level::FASTEST);
    writer.write_all(&object).unwrap();
    sandbox.write(sandbox.loose(&id), writer.finish().unwrap());
    id
}

#[test]
fn a_tree_cannot_write_outside_the_target() {
    let sandbox = Sandbox::new();
    let blob = sandbox.add("up", "..");
    let inner = tree(&sandbox, &[("100644", "escaped", &blob)]);
    for (entries, to, cause) in [
        (&[("40000", "..", &inner[..])][..], "out", "unsafe name"),
        (&[("100644", "../escaped", &blob)], "out", "unsafe name"),
        (&[("120000", "a", &blob), ("40000", "a", &inner)], "out", "twice"),
        (&[("40000", ".store", &inner)], ".", "the store itself"),
        (&[("100644", "escaped", &blob)], ".store/refs", "the store itself"),
    ] {
        sandbox
            .store(&["restore", "--force", "--to", to, &tree(&sandbox, entries)])
            .fails(1, cause);
        assert_eq!(sandbox.sh("find . -name escaped -o -name out").ok(), "");
    }
}

#[test]
fn a_tree_too_deep_or_too_often_repeated_is_refused() {
    let sandbox = Sandbox::new();
    let leaf = tree(&sandbox, &[("100644", "f", &sandbox.add("f", "x"))]);
    let deep = (0..1100).fold(leaf.clone(), |id, _| tree(&sandbox, &[("40000", "d", &id)]));
    let wide = (0..60)
        .fold(leaf.clone(), |id, _| tree(&sandbox, &[("40000", "a", &id), ("40000", "b", &id)]));
    for (id, cause) in [(&deep, "limit of 1024"), (&wide, "limit of 64 MiB")] {
        for args in [&["ls", id][..], &["diff", &leaf, id], &["restore", id, "--to", "out"]] {
            sandbox.store(args).fails(1, cause);
        }
    }
    assert!(!sandbox.path("out").exists());
}
