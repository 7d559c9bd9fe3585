//! Opens new files to other users, as Git's `core.sharedRepository` asks.

use std::io;
use std::path::Path;

/// Who may use the files that we create.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sharing {
    /// Whoever the umask allows.
    Umask,
    /// These permission bits, and those that the umask allows.
    AtLeast(u32),
    /// These permission bits only.
    Exactly(u32),
}

impl Sharing {
    /// Sets the permissions of a file or folder that was just made.
    #[cfg(unix)]
    pub(super) fn apply(self, path: &Path) -> io::Result<()> {
        use std::os::unix::fs::PermissionsExt;

        let (keep, mut grant) = match self {
            Sharing::Umask => return Ok(()),
            Sharing::AtLeast(bits) => (0o7777, bits),
            Sharing::Exactly(bits) => (0o7000, bits),
        };
        let metadata = std::fs::metadata(path)?;
        let mode = metadata.permissions().mode();
        if mode & 0o200 == 0 {
            grant &= !0o222;
        }
        if metadata.is_dir() {
            let inherit_group = if grant & 0o060 != 0 { 0o2000 } else { 0 };
            grant |= (grant & 0o444) >> 2 | inherit_group;
        }
        std::fs::set_permissions(path, PermissionsExt::from_mode(mode & keep | grant))
    }

    #[cfg(not(unix))]
    pub(super) fn apply(self, _path: &Path) -> io::Result<()> {
        Ok(())
    }
}
