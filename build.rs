//! Asks the linker for packed relocations, where the C library can load them.
//!
//! A position-independent program begins by adjusting each address that it holds, and that is a
//! good part of a single read. Packed, the list of those addresses is far shorter, and quicker to
//! go through. Only the `store` command is affected, and not the library.

use std::env;
use std::process::Command;

/// The first release of glibc that loads packed relocations.
const FIRST_GLIBC: (u32, u32) = (2, 36);

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    // When building for another machine, this one's C library says nothing about that one's.
    let target = env::var("TARGET").unwrap_or_default();
    let is_native = env::var("HOST").is_ok_and(|host| host == target);
    let has_command = env::var_os("CARGO_FEATURE_CLI").is_some();
    if has_command
        && is_native
        && target.ends_with("-linux-gnu")
        && glibc_version().is_some_and(|version| version >= FIRST_GLIBC)
    {
        // A linker that does not know this option ignores it.
        println!("cargo::rustc-link-arg-bins=-Wl,-z,pack-relative-relocs");
    }
}

/// This machine's release of glibc, which `getconf` prints as `glibc 2.36`.
fn glibc_version() -> Option<(u32, u32)> {
    let output = Command::new("getconf").arg("GNU_LIBC_VERSION").output().ok()?;
    let text = String::from_utf8(output.stdout).ok()?;
    let mut numbers = text.trim().strip_prefix("glibc ")?.split('.').map(str::parse);
    Some((numbers.next()?.ok()?, numbers.next()?.ok()?))
}
