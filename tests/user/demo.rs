//! The README's first command, and the worked example in the docs.

use crate::sandbox::{Sandbox, run};

#[test]
fn the_demo_packs_and_reads_back() {
    let mut demo = Sandbox::new().command("bash");
    demo.current_dir(env!("CARGO_MANIFEST_DIR")).env("STORE", env!("CARGO_BIN_EXE_store"));
    let shown = run(demo.arg("fixtures/demo.sh"), b"").ok();
    assert!(
        shown.contains("smaller than the original") && shown.ends_with("byte for byte."),
        "{shown}"
    );
}

#[test]
fn the_documented_delta_is_the_one_that_is_made() {
    let delta = deltastore::codec::delta::encode(
        b"the quick brown fox jumps",
        b"the quick brown dog jumps",
    );
    assert_eq!(delta, b"\x19\x19\x90\x10\x03dog\x91\x13\x06");
}
