//! Lets tests fail or watch what we do on disk.
//!
//! Each operation is announced here just before it is made. In a normal build that does
//! nothing. In unit tests the `simulator` can fail it, or note what a power cut would leave.

#[cfg(all(test, unix))]
pub(crate) mod simulator;

use std::io;
use std::path::Path;

/// An operation on the file system that is about to be made.
#[derive(Clone, Copy, Debug)]
#[allow(dead_code, reason = "only tests look at the paths")]
pub(super) enum Operation<'a> {
    /// A file is opened or a folder listed, which changes nothing but may fail as well.
    Read(&'a Path),
    CreateDir(&'a Path),
    /// A temporary file is made in this folder.
    CreateIn(&'a Path),
    Write(&'a Path),
    Rename(&'a Path, &'a Path),
    /// The second path becomes another name of the first.
    Link(&'a Path, &'a Path),
    Remove(&'a Path),
    SyncFile(&'a Path),
    SyncDir(&'a Path),
    /// The whole file system that holds this folder is synced.
    SyncAll(&'a Path),
}

/// Lets an operation go ahead.
#[cfg(not(all(test, unix)))]
#[inline]
pub(super) fn announce(_operation: Operation<'_>) -> io::Result<()> {
    Ok(())
}

/// Lets an operation go ahead, unless a simulator fails it.
#[cfg(all(test, unix))]
pub(super) fn announce(operation: Operation<'_>) -> io::Result<()> {
    simulator::observe(operation)
}
