//! Streams from real encoders come back, and cost little where the encoder is predictable.

use super::encoders::{ENCODERS, Encoded};
use super::round_trip;

/// Source code, long enough to fill the window twice over.
fn text() -> Vec<u8> {
    let dir = concat!(env!("CARGO_MANIFEST_DIR"), "/src/codec/deflate/encode");
    let mut paths: Vec<_> = std::fs::read_dir(dir).unwrap().map(|it| it.unwrap().path()).collect();
    paths.sort();
    paths.iter().flat_map(|path| std::fs::read(path).unwrap()).collect()
}

/// Checks that in every setting the corrections take at most one byte in `share` of the stream.
/// The `optimal` settings weigh whole paths, and need only be worth opening.
fn check(name: &str, share: usize, optimal: &[&str]) {
    let encoder = ENCODERS.iter().find(|encoder| encoder.name == name).unwrap();
    let text = text();
    for text in [&text[..], &text[..700], b""] {
        for Encoded { setting, stream } in encoder.encode(text) {
            let opened = round_trip(&stream);
            assert!(opened.plain == text);
            let share = if optimal.contains(&setting) { 4 } else { share };
            let (cost, most) = (opened.corrections.len(), 64.max(stream.len() / share));
            assert!(cost <= most, "{name} {setting}: {cost} for a stream of {}", stream.len());
        }
    }
}

#[test]
fn streams_of_linked_encoders_come_back() {
    check("zlib-ng", 100, &[]);
    check("miniz", 100, &[]);
    check("libdeflate", 25, &["10", "12"]);
    check("ours", 8, &["12"]);
}

#[test]
#[ignore = "needs python3, gzip and pigz"]
fn streams_of_zlib_and_its_kin_cost_next_to_nothing() {
    check("zlib", 300, &[]);
    check("gzip", 300, &[]);
    check("gzip-rsyncable", 50, &[]);
    check("pigz", 50, &[]);
}

#[test]
#[ignore = "needs 7z and zopfli"]
fn streams_of_optimal_parsers_come_back() {
    check("7-zip", 8, &["5", "9"]);
    check("zopfli", 4, &[]);
}

#[test]
#[ignore = "needs go and node"]
fn streams_of_go_and_node_come_back() {
    check("go", 25, &[]);
    check("node", 50, &[]);
}
