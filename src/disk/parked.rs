//! Keeps descriptors open that cannot be closed without harm to the program that hosts us.
//!
//! Closing *any* descriptor of a file drops all the POSIX locks that the process holds on it.
//! SQLite relies on such locks, so a program that adds its own open database would lose them, and
//! the database could be corrupted. Such a descriptor is therefore *parked* for as long as the
//! process has another one of the same file, and is used again the next time the file is read.

use std::fs::{File, Metadata};
use std::io::Seek;
use std::path::Path;
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use super::user_file::FileId;

static PARKED: OnceLock<Box<Parked>> = OnceLock::new();

/// The descriptors that one process has parked. A forked child starts a list of its own: those of
/// its parent share their positions with it, and another thread may have held their lock.
#[derive(Default)]
struct Parked {
    process: u32,
    files: Mutex<Vec<File>>,
    of_child: OnceLock<Box<Parked>>,
}

/// Closes `file`, or parks it if the process has that file open elsewhere. Also closes those that
/// were parked earlier and are now the last of their files.
pub(crate) fn close_or_park(file: File) {
    let mut parked = parked();
    parked.push(file);
    let stays = Vec::from_iter(parked.iter().map(|file| has_other_user(file, &parked)));
    let mut stays = stays.into_iter();
    parked.retain(|_| stays.next() == Some(true));
}

/// Takes back a parked descriptor of the file at `path`, positioned at its start.
pub(crate) fn take(path: &Path) -> Option<(File, Metadata)> {
    let mut parked = parked();
    if parked.is_empty() {
        return None;
    }
    let wanted = path.metadata().ok()?;
    let is_wanted = |file: &File| FileId::of_open(file).is_ok_and(|id| id.is_at(path, &wanted));
    let place = parked.iter().position(is_wanted)?;
    parked[place].rewind().ok()?;
    Some((parked.swap_remove(place), wanted))
}

/// Waits for any thread that is in [`close_or_park`]. Call it between opening a file and locking
/// it: that thread may have counted the file's descriptors before this one was opened.
pub(crate) fn wait_for_closing() {
    drop(parked());
}

/// Whether this process has a descriptor of the same file that is neither `file` nor parked.
pub(crate) fn is_open_elsewhere(file: &File) -> bool {
    has_other_user(file, &parked())
}

fn has_other_user(file: &File, parked: &[File]) -> bool {
    let Ok(wanted) = FileId::of_open(file) else { return false };
    let others = parked.iter().filter(|other| !std::ptr::eq(*other, file));
    let parked_too = others.flat_map(FileId::of_open).filter(|id| *id == wanted).count();
    wanted.count_descriptors() > 1 + parked_too
}

fn parked() -> MutexGuard<'static, Vec<File>> {
    let (process, mut next) = (std::process::id(), &PARKED);
    loop {
        let parked = next.get_or_init(|| Box::new(Parked { process, ..Parked::default() }));
        if parked.process == process {
            return parked.files.lock().unwrap_or_else(PoisonError::into_inner);
        }
        next = &parked.of_child;
    }
}
