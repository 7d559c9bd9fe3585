//! Finds the real histories, which are too large to keep here. `docs/internals/benchmarks.md` says where
//! they come from. The tests that use them are ignored, and have `real_history` in their names.

use std::path::PathBuf;

/// The bundle of this name in the folder that `STORE_CORPORA` names.
pub fn bundle(name: &str) -> String {
    let folder =
        std::env::var_os("STORE_CORPORA").expect("STORE_CORPORA must name the bundles' folder");
    let path = PathBuf::from(folder).join(format!("{name}.bundle")).canonicalize().unwrap();
    path.into_os_string().into_string().unwrap()
}
