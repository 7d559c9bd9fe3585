//! Saving files and streams.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::sandbox::{Sandbox, noise};

#[test]
fn awkward_contents_get_gits_ids_and_come_back() {
    let sandbox = Sandbox::new();
    for content in
        [vec![], vec![0xff; 3], vec![0xff; 32 << 10], noise(1, 70_000), noise(2, 3 << 20)]
    {
        let id = sandbox.add("file", &content);
        assert_eq!(id, sandbox.git(&["hash-object", "file"]).ok());
        assert!(sandbox.store(&["cat", &id]).bytes() == content);
        let stored = fs::metadata(sandbox.loose(&id)).unwrap().len() as usize;
        assert!(stored < content.len() + content.len() / 1000 + 32, "{stored}");
    }
    sandbox.fsck();
}

#[test]
fn the_same_content_is_stored_once_read_only_and_within_the_umask() {
    let sandbox = Sandbox::new();
    let ids = sandbox.sh("umask 027; echo same >a; cp a b; store add a b; store add a").ok();
    let ids: Vec<_> = ids.lines().collect();
    assert_eq!(ids, [ids[0]; 3]);
    assert_eq!(sandbox.sh("find .store/objects -type f | wc -l").ok(), "3");
    assert_eq!(fs::metadata(sandbox.loose(ids[0])).unwrap().permissions().mode() & 0o777, 0o440);
}
