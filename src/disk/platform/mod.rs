//! What differs between operating systems, with one file for each.
//!
//! Every system gives the rest of `disk/` the same set of names. On Unix they come from two files:
//! `unix.rs` has what all such systems share, and `linux.rs` or `macos.rs` has the remainder. The
//! other Unix systems use `macos.rs` too.

#[cfg(target_os = "linux")]
mod linux;
#[cfg(all(unix, not(target_os = "linux")))]
mod macos;
#[cfg(unix)]
mod unix;
#[cfg(unix)]
mod unix_entry;
#[cfg(any(test, not(target_os = "linux")))]
mod walk;
#[cfg(windows)]
mod windows;
#[cfg(windows)]
mod windows_entry;

#[cfg(target_os = "linux")]
pub(crate) use linux::*;
#[cfg(all(unix, not(target_os = "linux")))]
pub(crate) use macos::*;
#[cfg(unix)]
pub(crate) use {unix::*, unix_entry::*};
#[cfg(windows)]
pub(crate) use {windows::*, windows_entry::*};
