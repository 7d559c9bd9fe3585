//! Holds that a stream comes back from its windows, at about the cost that it has in one piece.

use std::io::Write;

use super::super::open;
use super::super::windows::{open_in_windows, rebuild_in_windows};
use super::encoders::ENCODERS;
use crate::codec::deflate::tests::samples::Random;
use crate::codec::transform::tests::samples::prose;

const WINDOW: usize = 40 << 10;

fn holds_for(names: &[&str], every: usize) {
    let text = [prose(1, 5000), Random(1).noise(70_000), prose(2, 4000)].concat();
    for encoder in ENCODERS.iter().filter(|encoder| names.contains(&encoder.name)) {
        for encoded in encoder.encode(&text).iter().step_by(every) {
            let (mut recipe, mut rebuilt) = (Vec::new(), Vec::new());
            let mut keep = |piece: &[u8]| Ok(recipe.write_all(piece)?);
            open_in_windows(&encoded.stream, (text.len(), WINDOW), &mut keep).unwrap();
            rebuild_in_windows(&text, &recipe, &mut |piece| Ok(rebuilt.write_all(piece)?)).unwrap();
            let name = format!("{} {}", encoder.name, encoded.setting);
            assert!(rebuilt == encoded.stream, "{name}");
            let whole = open(&encoded.stream, usize::MAX).unwrap().corrections.len();
            let most = whole + whole / 2 + encoded.stream.len() / 200;
            assert!(recipe.len() <= most, "{name}: {} and {whole}", recipe.len());
        }
    }
}

#[test]
fn streams_of_gzip_come_back() {
    holds_for(&["gzip"], 5);
}

#[test]
#[ignore = "needs pigz, and takes a while"]
fn slow_streams_of_every_setting_come_back() {
    holds_for(
        &["zlib", "gzip", "gzip-rsyncable", "pigz", "zlib-ng", "libdeflate", "miniz", "ours"],
        1,
    );
}
