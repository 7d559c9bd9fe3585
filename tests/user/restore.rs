//! Getting versions back, without losing or escaping anything.

use std::io::Write;

use crate::sandbox::Sandbox;
use crate::second_user::{self, as_root};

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

/// Shell functions that set and print an extended attribute.
const ATTRIBUTES: &str = r#"set_attribute() { python3 -c "import os, sys; os.setxattr(*sys.argv[1:3], bytes.fromhex(sys.argv[3]))" "$@"; }
    attribute() { python3 -c "import os, sys; print(os.getxattr(*sys.argv[1:]).hex())" "$@"; }
    inode() { stat -c %i "$1"; }"#;

#[test]
fn a_changed_mode_is_restored_in_place() {
    let script = "mkdir d; echo a >d/f; ln d/f d/twin; ln d/f outside; set_attribute d/f user.tag 01
        for modes in '644 600' '600 644' '755 644' '444 755' '4755 755'; do
            set -- $modes; chmod $1 d/f; store add d; chmod $2 d/f; store restore d
            is \"$(mode d/f outside) $(inode d/f) $(inode d/twin)\" \"$1 $1 $(inode outside) $(inode outside)\"
            is $(attribute d/f user.tag) 01
        done";
    let ran = second_user::script(&Sandbox::new(), &format!("{ATTRIBUTES}; {script}"));
    assert!(ran.stderr.contains("2 files written") && !ran.stderr.contains("hard link"));
}

#[test]
fn names_that_were_linked_since_get_their_own_modes_back() {
    let script = "mkdir d; echo a >d/key; echo a >d/open; chmod 600 d/key; store add d
        for now in 600 644 666; do
            ln -f d/key d/open; chmod $now d/key; store restore d; is \"$(mode d/key d/open)\" '600 644'
        done";
    assert!(second_user::script(&Sandbox::new(), script).stderr.contains("broke a hard link"));
}

#[test]
fn a_replaced_file_keeps_its_attributes_and_a_broken_link_is_named() {
    // The owner and user 61002 may read, and nobody else.
    let list =
        "0200000001000400ffffffff020004004aee000004000000ffffffff10000400ffffffff20000000ffffffff";
    let script = format!(
        "{ATTRIBUTES}; mkdir d; echo old | tee d/f >d/g; chmod 400 d/f; store add d; chmod 600 d/f
        echo new | tee d/f >d/g; set_attribute d/f user.tag 00ff; set_attribute d/f user.empty ''
        set_attribute d/f system.posix_acl_access {list}; ln d/f twin; store add d
        store restore --json d@1 >report; is \"$(cat d/f twin | xargs)\" 'old new'
        is $(attribute d/f user.tag),$(attribute d/f user.empty) 00ff,
        is $(attribute d/f system.posix_acl_access) {list}"
    );
    let sandbox = Sandbox::new();
    let said = second_user::script(&sandbox, &script).stderr;
    assert!(said.matches("broke a hard link").count() == 1 && said.contains("d/f is a new file"));
    let report: serde_json::Value = serde_json::from_slice(&sandbox.read("report")).unwrap();
    assert_eq!(report["broken_links"].as_array().unwrap().len(), 1);
    assert_eq!(report["lost_attributes"], serde_json::json!([]));
}

#[test]
#[ignore = "needs root"]
fn as_root_a_file_is_changed_in_place_only_where_that_gives_nothing_away() {
    // `roots` stands for a file of root's that Alice has linked into her folder.
    let script = "alice sh -c 'echo a >f; chmod 666 f; store add f; ln f twin; chmod 600 f'
        store restore f; is \"$(mode twin) $(inode f)\" \"666 $(inode twin)\"
        echo a >../roots; chmod 600 ../roots; ln -f ../roots f; store restore f
        is \"$(mode ../roots f) $(owner ../roots)\" '600 666 0:0'
        cd ..; mkdir d; echo a >d/f; ln d/f twin; chown 61002 d/f; store add d; chown 0 d/f
        store restore d; is $(owner twin) 61002:0
        chown 0 d/f; chmod 4755 d/f; store add d; chown 61002 d/f; store restore d
        is \"$(mode d/f twin) $(owner d/f twin)\" '4755 755 0:0 61002:0'
        echo b >d/f; store add d; set_attribute d/f security.capability 0100000200200000000000000000000000000000
        store restore d/f@1; denied attribute d/f security.capability";
    let said = as_root(&format!("{ATTRIBUTES}; {script}")).stderr;
    assert_eq!(said.matches("broke a hard link").count(), 2, "{said}");
    assert!(said.contains("could not keep all the extended attributes"), "{said}");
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
