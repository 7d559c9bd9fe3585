//! Finds out whether a file could be changed through a memory map without its times moving.
//!
//! A write through a map sets a file's times only if it finds the page clean. The page then
//! stays dirty until the kernel writes it back, and further writes leave no trace. So a file is
//! safe from this if its last change is older than the write-back time, or if no process has it
//! open for writing, which a map that can be written implies.

use std::fs::File;
use std::sync::LazyLock;
use std::time::Duration;

/// How long a page can stay dirty. Linux has settings for it; elsewhere it is half a minute.
static WRITE_BACK: LazyLock<Duration> = LazyLock::new(|| {
    let setting = |name: &str, usual: u32| {
        let text = std::fs::read_to_string(format!("/proc/sys/vm/dirty_{name}_centisecs"));
        let value = text.ok().and_then(|text| text.trim().parse().ok());
        Duration::from_millis(10) * value.unwrap_or(usual)
    };
    // The flusher finds an expired page on its next round, and gets another round to write it.
    setting("expire", 3000) + 2 * setting("writeback", 500)
});

/// Whether the next write to a file, last changed `age` ago, is sure to move its times.
pub(super) fn next_write_shows(file: &File, age: Duration) -> bool {
    system::has_writer(file, age > *WRITE_BACK).map_or(age > *WRITE_BACK, |found| !found)
}

#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
mod system {
    use std::fs::File;
    use std::io;
    use std::os::fd::AsRawFd;

    const TMPFS: u32 = 0x0102_1994;

    /// ext4, XFS, Btrfs, F2FS and tmpfs: a map there counts as a writer of the file that we
    /// opened. On an overlay or a network it may not.
    const COUNTS_MAPS: [u32; 5] = [0xef53, 0x5846_5342, 0x9123_683e, 0xf2f5_2010, TMPFS];

    /// `libc` does not have this one for every target.
    const F_SETSIG: libc::c_int = 10;

    /// Whether any process has the file open for writing, if that can be told and matters.
    ///
    /// Linux grants a lease for reading only while there is no writer, so one is taken and given
    /// back at once. Without this, a folder would be read again by every add for as long as the
    /// write-back time after it was written.
    pub(super) fn has_writer(file: &File, written_back: bool) -> Option<bool> {
        let kind = rustix::fs::fstatfs(file).ok()?.f_type as u32;
        // tmpfs never writes a page back.
        if !COUNTS_MAPS.contains(&kind) || written_back && kind != TMPFS {
            return None;
        }
        let control = |command, argument: libc::c_int| {
            // SAFETY: the descriptor is open while `file` is borrowed, and both commands used
            // here take an integer and touch no memory of ours.
            let outcome = unsafe { libc::fcntl(file.as_raw_fd(), command, argument) };
            if outcome < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
        };
        // A writer that turns up during the lease raises a signal. This one is ignored by default.
        control(F_SETSIG, libc::SIGURG).ok()?;
        match control(libc::F_SETLEASE, libc::F_RDLCK) {
            Ok(()) => control(libc::F_SETLEASE, libc::F_UNLCK).ok().map(|()| false),
            Err(error) => (error.kind() == io::ErrorKind::WouldBlock).then_some(true),
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    pub(super) fn has_writer(_: &std::fs::File, _: bool) -> Option<bool> {
        None
    }
}
