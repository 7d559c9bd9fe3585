//! Takes the streams out of a dense pack, going by `docs/formats/dense.md` alone, so that
//! other coders can be tried on them.

use std::fs;
use std::path::Path;

use crate::history::History;
use crate::pack::converted;

/// Writes the text of all blocks to one file, and their other streams to another.
pub fn write(history: &History) {
    let files =
        fs::read_dir(converted(history, "--dense").join("objects/pack")).expect("it is there");
    let is_pack = |path: &std::path::PathBuf| path.extension().is_some_and(|end| end == "dense");
    let path = files.flatten().map(|file| file.path()).find(is_pack).expect("there is a pack");
    let pack = fs::read(path).expect("the pack can be read");
    let mut rest = &pack[12..pack.len() - usize::from(pack[5])];
    let mut outputs = [Vec::new(), Vec::new()];
    while !rest.is_empty() {
        let [_form, _records, _parent] = [(); 3].map(|()| number(&mut rest));
        let mut frames = Vec::new();
        for stream in 0..5 {
            for _ in 0..number(&mut rest) {
                frames.push((stream, [(); 3].map(|()| number(&mut rest))));
                rest = &rest[4..];
            }
        }
        rest = &rest[4..];
        for (stream, [codec, len, stored]) in frames {
            let payload = rest.split_off(..stored).expect("the frame is whole");
            outputs[usize::from(stream == 4)].extend(match codec {
                0 => payload.to_vec(),
                _ => zstd::bulk::decompress(payload, len).expect("the frame is zstd"),
            });
        }
    }
    for (name, bytes) in ["numbers", "text"].iter().zip(outputs) {
        let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{}.{name}", history.name));
        fs::write(&path, bytes).expect("the stream can be written");
        println!("{}", path.display());
    }
}

fn number(rest: &mut &[u8]) -> usize {
    let len = 1 + rest.iter().position(|&byte| byte < 0x80).expect("a number ends");
    let bytes = rest.split_off(..len).unwrap_or_default();
    bytes.iter().rev().fold(0, |number, &byte| number << 7 | usize::from(byte & 0x7f))
}
