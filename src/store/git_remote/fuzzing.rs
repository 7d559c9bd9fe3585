//! The way in to the parsers of what Git sends, for the target in `fuzz/`.

use std::io;
use std::path::Path;

use super::{ServeOptions, serve_git};

fn golden() -> std::path::PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/dense")
}

/// All that Git sends to the helper of a golden store. With no clone named, nothing can be pushed.
pub fn git_remote(input: &[u8]) {
    let _ = serve_git(golden(), &ServeOptions::default(), input, io::sink(), |_| {});
}

/// Sessions with a line of each kind.
pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let tip = std::fs::read_to_string(golden().join("refs/heads/main")).unwrap();
    let fetch = |lines: &[&str]| {
        let packets = lines.iter().map(|line| match line.replace("ID", tip.trim()) {
            line if line.is_empty() => "0000".to_owned(),
            line => format!("{:04x}{line}", line.len() + 4),
        });
        format!("connect git-upload-pack\n{}", String::from_iter(packets)).into_bytes()
    };
    vec![
        fetch(&["want ID thin-pack", "shallow ID", "deepen 2", "", "have ID", "", "done"]),
        fetch(&["want ID", "deepen-since 1", "deepen-not main", ""]),
        b"capabilities\noption cas \"a\\303\\t:b\"\npush +a:refs/b/c\nlist for-push\n\n".to_vec(),
    ]
}

#[test]
fn a_session_that_is_cut_or_changed_anywhere_causes_no_panic() {
    let (seeds, mut answer) = (seeds(), Vec::new());
    serve_git(golden(), &ServeOptions::default(), &seeds[0][..], &mut answer, |_| {}).unwrap();
    assert!(answer.windows(4).any(|bytes| bytes == b"PACK"));
    for seed in seeds {
        for at in 0..seed.len() {
            git_remote(&seed[..at]);
            git_remote(&[&seed[..at], &[b"\n0\\f"[at % 4]], &seed[at + 1..]].concat());
        }
    }
}
