//! Asks what programs are doing with a file: who locks it, and who has it open for writing.
//!
//! Nothing here keeps a lock or makes another program wait for more than an instant.

use std::fs::File;
use std::sync::LazyLock;
use std::time::Duration;

/// Whether [`has_lock`] and [`has_write_lock`] also see the locks of this process.
pub(crate) const SEES_OWN_LOCKS: bool = cfg!(all(target_os = "linux", target_pointer_width = "64"));

/// Whether a POSIX lock of any kind is held on any part of a file.
pub(crate) fn has_lock(file: &File) -> bool {
    would_be_refused(file, Purpose::Writing)
}

/// Whether a POSIX lock for writing is held on any part of a file.
pub(crate) fn has_write_lock(file: &File) -> bool {
    would_be_refused(file, Purpose::Reading)
}

#[derive(Clone, Copy, PartialEq)]
enum Purpose {
    Reading,
    Writing,
}

/// Whether a lock on the whole file for this purpose would conflict with one that is held.
#[cfg(unix)]
fn would_be_refused(file: &File, purpose: Purpose) -> bool {
    use rustix::process::{FlockType, fcntl_getlk};

    #[cfg(all(target_os = "linux", target_pointer_width = "64"))]
    if let Ok(answer) = linux::conflicts_with_any_process(file, purpose) {
        return answer;
    }
    let wish = if purpose == Purpose::Writing { FlockType::WriteLock } else { FlockType::ReadLock };
    fcntl_getlk(file, &wish.into()).is_ok_and(|conflict| conflict.is_some())
}

#[cfg(not(unix))]
fn would_be_refused(_file: &File, _purpose: Purpose) -> bool {
    false
}

/// Whether any process, this one included, has a file open for writing. Gives `None` if that
/// cannot be told: it takes Linux, a local file system, and being root or the file's owner.
pub(crate) fn is_open_for_writing(_file: &File) -> Option<bool> {
    #[cfg(target_os = "linux")]
    if let Some(kind) = linux::file_system(_file)
        && (linux::SHOW_MAPS.contains(&kind) || linux::SHOW_ONLY_OPENS.contains(&kind))
    {
        return linux::has_writer(_file);
    }
    None
}

/// Whether the next write to a file, last changed `age` ago, is sure to move its times.
///
/// A write through a memory map sets a file's times only if it finds the page clean. The page then
/// stays dirty until the kernel writes it back, and further writes leave no trace. So a file is
/// safe if its last change is older than the write-back time. It is also safe if no process has it
/// open for writing, which a writable map implies. Without that second rule, a new file would be
/// read again by every add for most of a minute.
pub(crate) fn next_write_shows(_file: &File, age: Duration) -> bool {
    let is_written_back = age > *WRITE_BACK;
    #[cfg(target_os = "linux")]
    if let Some(kind) = linux::file_system(_file).filter(|kind| linux::SHOW_MAPS.contains(kind))
        // tmpfs never writes a page back, so a file's age proves nothing there.
        && (!is_written_back || kind == linux::TMPFS)
        && let Some(has_writer) = linux::has_writer(_file)
    {
        return !has_writer;
    }
    is_written_back
}

/// How long a page can stay dirty. Linux has settings for it; elsewhere its defaults are assumed.
static WRITE_BACK: LazyLock<Duration> = LazyLock::new(|| {
    let setting = |name: &str, usual: u32| {
        let text = std::fs::read_to_string(format!("/proc/sys/vm/dirty_{name}_centisecs"));
        let value = text.ok().and_then(|text| text.trim().parse().ok());
        Duration::from_millis(10) * value.unwrap_or(usual)
    };
    // The flusher finds an expired page on its next round, and gets another round to write it.
    setting("expire", 3000) + 2 * setting("writeback", 500)
});

/// Two uses of `fcntl` that `rustix` has no safe form of.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
mod linux {
    use std::fs::File;
    use std::io;
    use std::os::fd::AsRawFd;

    pub(super) const TMPFS: u32 = 0x0102_1994;

    /// ext4, XFS, Btrfs, F2FS and tmpfs. There a writable map counts as a writer of the file.
    pub(super) const SHOW_MAPS: [u32; 5] = [0xef53, 0x5846_5342, 0x9123_683e, 0xf2f5_2010, TMPFS];

    /// An overlay and ZFS. There an open descriptor counts, but a map alone may not. On a network
    /// file system, a lease can be refused for other reasons.
    pub(super) const SHOW_ONLY_OPENS: [u32; 2] = [0x794c_7630, 0x2fc1_2fc1];

    /// `libc` does not have this constant for every target.
    const F_SETSIG: libc::c_int = 10;

    pub(super) fn file_system(file: &File) -> Option<u32> {
        rustix::fs::fstatfs(file).ok().map(|found| found.f_type as u32)
    }

    /// Linux grants a lease for reading only while no process has the file open for writing, so
    /// one is taken and given back at once.
    pub(super) fn has_writer(file: &File) -> Option<bool> {
        let control = |command, argument: libc::c_int| {
            // SAFETY: the descriptor is open while `file` is borrowed, and both commands used
            // here take an integer and touch no memory of ours.
            checked(unsafe { libc::fcntl(file.as_raw_fd(), command, argument) })
        };
        // A writer that turns up during the lease raises a signal in this process. The usual one,
        // SIGIO, would end the process; SIGURG is ignored by default.
        control(F_SETSIG, libc::SIGURG).ok()?;
        match control(libc::F_SETLEASE, libc::F_RDLCK) {
            Ok(()) => control(libc::F_SETLEASE, libc::F_UNLCK).ok().map(|()| false),
            Err(error) => (error.kind() == io::ErrorKind::WouldBlock).then_some(true),
        }
    }

    /// Asks about a lock that would belong to this descriptor. Unlike a lock of the process, that
    /// conflicts with this process's own locks too.
    #[cfg(target_pointer_width = "64")]
    pub(super) fn conflicts_with_any_process(
        file: &File,
        purpose: super::Purpose,
    ) -> io::Result<bool> {
        let kind = if purpose == super::Purpose::Writing { libc::F_WRLCK } else { libc::F_RDLCK };
        // SAFETY: `flock` holds only integers. With all of them zero it stands for a whole file.
        let mut lock: libc::flock = unsafe { std::mem::zeroed() };
        lock.l_type = kind as _;
        // SAFETY: the descriptor is open while `file` is borrowed. The kernel reads and writes
        // only `lock`, which on a 64-bit target has the layout that this command expects.
        checked(unsafe { libc::fcntl(file.as_raw_fd(), libc::F_OFD_GETLK, &raw mut lock) })?;
        Ok(libc::c_int::from(lock.l_type) != libc::F_UNLCK)
    }

    fn checked(outcome: libc::c_int) -> io::Result<()> {
        if outcome < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
    }
}
