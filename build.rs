//! Links the `store` command so that it starts quickly, however it is installed.
//!
//! Starting is most of a single read. A position-independent program first rewrites some 18,000
//! addresses in itself, and each shared library has to be found and mapped. The library is not
//! affected. Set `STORE_PLAIN_LINK` while building to link as Rust does by default.

use std::env;
use std::path::PathBuf;
use std::process::Command;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rerun-if-env-changed=STORE_PLAIN_LINK");
    let setting = |name: &str| env::var(name).unwrap_or_default();
    let is_native_linux =
        setting("TARGET").ends_with("-linux-gnu") && setting("TARGET") == setting("HOST");
    let flags = setting("CARGO_ENCODED_RUSTFLAGS");
    let is_chosen_by_user = env::var_os("STORE_PLAIN_LINK").is_some()
        || ["relocation-model", "crt-static", "sanitizer"].iter().any(|flag| flags.contains(flag));
    if env::var_os("CARGO_FEATURE_CLI").is_none() || !is_native_linux || is_chosen_by_user {
        return;
    }
    println!("cargo::rustc-link-arg-bins=-no-pie");
    if static_unwinder().is_some() {
        println!("cargo::rustc-link-arg-bins=-Wl,--whole-archive,-lgcc_eh,--no-whole-archive");
    }
}

/// The archive that takes the place of `libgcc_s.so`, if the linker knows of one.
fn static_unwinder() -> Option<PathBuf> {
    let linker = env::var_os("RUSTC_LINKER").unwrap_or_else(|| "cc".into());
    let answer = Command::new(linker).arg("-print-file-name=libgcc_eh.a").output().ok()?;
    let path = PathBuf::from(String::from_utf8(answer.stdout).ok()?.trim_end());
    (path.is_absolute() && path.is_file()).then_some(path)
}
