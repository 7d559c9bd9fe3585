//! The times of files, and the clock that they come from.
//!
//! A file system stamps files by a clock that moves in *ticks*, of a few milliseconds or of whole
//! seconds. Two changes within one tick may leave a file with the same stamp.

use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

use super::fault_hook::{self, Operation};
use super::user_file::{Stamp, nanoseconds};
use super::{Access, Disk};
use crate::error::{Error, Result};

/// Spans that are sure to hold a tick: of the system's clock, and of a file system that keeps only
/// whole seconds.
const FINE_TICK: Duration = Duration::from_millis(25);
const COARSE_TICK: Duration = Duration::from_secs(3);

/// How often the file system's clock is read while its next tick is waited for.
const POLL: Duration = Duration::from_micros(250);

impl Stamp {
    /// The stamp of what `path` leads to, if that can be read.
    pub(crate) fn at(path: &Path) -> Option<Stamp> {
        path.metadata().ok().map(|found| Stamp::of(&found))
    }

    /// How old this stamp must be before another change is sure to give a new one.
    pub(crate) fn tick(&self) -> Duration {
        if self.changed % 1_000_000_000 == 0 { COARSE_TICK } else { FINE_TICK }
    }

    /// The time since the file was last changed.
    pub(crate) fn age(&self) -> Duration {
        let age = nanoseconds(SystemTime::now()).saturating_sub(self.changed);
        Duration::from_nanos(age.try_into().unwrap_or(0))
    }

    /// Waits until another change to the file would give it another stamp.
    pub(crate) fn wait_for_next_tick(&self) {
        std::thread::sleep(self.tick().saturating_sub(self.age()));
    }
}

/// When what `path` leads to was last modified, if that can be read.
pub(crate) fn modified(path: &Path) -> Option<SystemTime> {
    path.metadata().and_then(|found| found.modified()).ok()
}

impl Disk {
    /// Sets when a file was last modified.
    pub(crate) fn set_modified(self, path: &Path, time: SystemTime) -> Result<()> {
        // Windows needs the file open for writing. Unix would refuse that for a read-only pack.
        let for_writing = cfg!(windows);
        fault_hook::announce(Operation::Write(path))
            .and_then(|()| self.entry(path)?.open(for_writing)?.set_modified(time))
            .map_err(Error::io("set the time of", path))
    }

    /// A time that every later change on the file system of `dir` will be stamped after.
    ///
    /// It waits for the current tick to end, so that no earlier change is stamped after it. Where
    /// ticks are too long to wait for, it gives the end of the tick before.
    pub(crate) fn time_before_all_later_changes(self, dir: &Path) -> Result<i64> {
        let probe = self.temp_file(dir, Access::Writable)?;
        let changed = |file: &File| file.metadata().map(|found| Stamp::of(&found));
        let wait = |mut file: &File| {
            let (first, start) = (changed(file)?, Instant::now());
            while first.tick() == FINE_TICK && start.elapsed() < 2 * FINE_TICK {
                file.write_all(&[0])?;
                if changed(file)?.changed > first.changed {
                    return Ok(first.changed);
                }
                std::thread::sleep(POLL);
            }
            Ok(first.changed - 1)
        };
        wait(probe.as_file()).map_err(Error::io("write in", dir))
    }
}
