//! Gives each target valid inputs to start from, so that no corpus has to be kept.

use std::fs;
use std::path::Path;

/// Puts `seeds` in the folder from which `fuzz/run` starts `target`.
pub fn plant(target: &str, seeds: Vec<Vec<u8>>) {
    let dir = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
    fs::create_dir_all(&dir).unwrap();
    for (number, seed) in seeds.iter().enumerate() {
        fs::write(dir.join(format!("seed-{number}")), seed).unwrap();
    }
}

/// A target that is the function of the same name in `deltastore::fuzzing`.
#[macro_export]
macro_rules! private_parser {
    ($name:ident) => {
        libfuzzer_sys::fuzz_target!(
            init: $crate::plant(stringify!($name), deltastore::fuzzing::seeds(stringify!($name))),
            |input: &[u8]| deltastore::fuzzing::$name(input)
        );
    };
}
