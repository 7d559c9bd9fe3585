//! Links the `store` command so that it starts quickly, however it is installed.
//!
//! Starting is most of a single read. A position-independent program first rewrites some 18,000
//! addresses in itself, each shared library has to be found and mapped, and so has each stretch of
//! code that is touched. The library is not affected. Set `STORE_PLAIN_LINK` while building to
//! link as Rust does by default.

use std::env;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

/// How the names of the functions that a read runs begin. `benches/start-order.sh` writes it.
const START_ORDER: &str = include_str!("src/bin/store/start.order");

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rerun-if-env-changed=STORE_PLAIN_LINK");
    let is_native_linux =
        setting("TARGET").ends_with("-linux-gnu") && setting("TARGET") == setting("HOST");
    let flags = setting("CARGO_ENCODED_RUSTFLAGS");
    let is_chosen_by_user = env::var_os("STORE_PLAIN_LINK").is_some()
        || ["relocation-model", "crt-static", "sanitizer"].iter().any(|flag| flags.contains(flag));
    if env::var_os("CARGO_FEATURE_CLI").is_none() || !is_native_linux || is_chosen_by_user {
        return;
    }
    let dir = PathBuf::from(env::var_os("OUT_DIR").expect("Cargo names a folder"));
    let script = dir.join("start.ld");
    fs::write(&script, linker_script()).expect("the build folder can be written");
    let mut accepted = Vec::new();
    for argument in [
        "-no-pie".to_owned(),
        // The unwinder, in place of `libgcc_s.so`.
        "-Wl,--whole-archive,-lgcc_eh,--no-whole-archive".to_owned(),
        format!("-T{}", script.display()),
    ] {
        accepted.push(argument);
        if !works(&dir, &accepted) {
            accepted.pop();
        }
    }
    accepted.iter().for_each(|argument| println!("cargo::rustc-link-arg-bins={argument}"));
}

fn setting(name: &str) -> String {
    env::var(name).unwrap_or_default()
}

/// Puts the functions of [`START_ORDER`] side by side. A name that matches none does no harm.
fn linker_script() -> String {
    let names = START_ORDER.lines().filter(|line| !line.starts_with('#'));
    let sections: String =
        names.map(|name| format!(" .text.{name}* .text.unlikely.{name}*\n")).collect();
    format!(
        "SECTIONS {{ .text.start : {{ *crt*.o(.text) *({sections}) }} }} INSERT BEFORE .text;\n"
    )
}

/// Whether a small program links with these arguments and can then catch a panic.
/// Linkers differ in what they take.
fn works(dir: &Path, arguments: &[String]) -> bool {
    let (source, program) = (dir.join("probe.rs"), dir.join("probe"));
    let text = "fn main() { assert!(std::panic::catch_unwind(|| panic!()).is_err()) }";
    let mut rustc = Command::new(setting("RUSTC"));
    rustc.arg(&source).arg("-o").arg(&program);
    rustc.args(setting("CARGO_ENCODED_RUSTFLAGS").split('\x1f').filter(|flag| !flag.is_empty()));
    rustc.args(env::var("RUSTC_LINKER").map(|linker| format!("-Clinker={linker}")));
    rustc.args(arguments.iter().map(|argument| format!("-Clink-arg={argument}")));
    let succeeds = |command: &mut Command| command.output().is_ok_and(|run| run.status.success());
    fs::write(&source, text).is_ok() && succeeds(&mut rustc) && succeeds(&mut Command::new(program))
}
