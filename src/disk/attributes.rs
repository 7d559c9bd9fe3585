//! Carries extended attributes over from a file to the one that replaces it.

use std::fs::File;
use std::io;
use std::path::Path;

/// Signatures of a file's content. The system works them out again, where it uses them.
const OF_THE_CONTENT: [&[u8]; 2] = [b"security.ima", b"security.evm"];

/// Privileges that a program runs with. They must not pass to other content, and Linux itself
/// drops them when a file is written to.
const CAPABILITIES: &[u8] = b"security.capability";

/// Linux keeps access control lists in attributes with this prefix.
const ACCESS_LISTS: &[u8] = b"system.";

/// Whether the file at `path` has any extended attribute. A symlink is not followed.
pub(crate) fn has_any(path: &Path) -> bool {
    system::has_any(path)
}

/// Copies all attributes but the access control lists. Says whether none was left behind.
pub(crate) fn copy(old: &File, new: &File) -> bool {
    copy_those(old, new, |name| !name.starts_with(ACCESS_LISTS) && !OF_THE_CONTENT.contains(&name))
}

/// Copies the access control lists, which also sets the mode. Says whether none was left behind.
pub(crate) fn copy_access_lists(old: &File, new: &File) -> bool {
    copy_those(old, new, |name| name.starts_with(ACCESS_LISTS))
}

fn copy_those(old: &File, new: &File, is_wanted: impl Fn(&[u8]) -> bool) -> bool {
    let Ok(names) = system::names(old) else { return false };
    let copy_one = |name: &[u8]| {
        if name == CAPABILITIES {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        let value = system::get(old, name)?;
        // A security label may be right already, and we may have no right to set it.
        let is_there = system::get(new, name).is_ok_and(|present| present == value);
        if is_there { Ok(()) } else { system::set(new, name, &value) }
    };
    let wanted = names.split(|&byte| byte == 0).filter(|name| !name.is_empty() && is_wanted(name));
    wanted.filter(|name| copy_one(name).is_err()).count() == 0
}

#[cfg(any(target_os = "linux", target_vendor = "apple"))]
mod system {
    use rustix::fs as sys;

    use super::*;

    pub(super) fn has_any(path: &Path) -> bool {
        sys::llistxattr_query(path).is_ok_and(|len| len > 0)
    }

    /// The names of a file's attributes, each ended by a NUL.
    pub(super) fn names(file: &File) -> io::Result<Vec<u8>> {
        filled(sys::flistxattr_query(file)?, |room| sys::flistxattr(file, room))
    }

    pub(super) fn get(file: &File, name: &[u8]) -> io::Result<Vec<u8>> {
        filled(sys::fgetxattr_query(file, name)?, |room| sys::fgetxattr(file, name, room))
    }

    pub(super) fn set(file: &File, name: &[u8], value: &[u8]) -> io::Result<()> {
        Ok(sys::fsetxattr(file, name, value, sys::XattrFlags::empty())?)
    }

    /// The bytes that `fill` writes, which were `len` a moment ago.
    fn filled(
        len: usize,
        fill: impl FnOnce(&mut [u8]) -> rustix::io::Result<usize>,
    ) -> io::Result<Vec<u8>> {
        // With no room at all, the system would only report the length again.
        let mut bytes = vec![0; len + 1];
        let len = fill(&mut bytes)?;
        bytes.truncate(len);
        Ok(bytes)
    }
}

#[cfg(not(any(target_os = "linux", target_vendor = "apple")))]
mod system {
    use super::*;

    pub(super) fn has_any(_path: &Path) -> bool {
        false
    }

    pub(super) fn names(_file: &File) -> io::Result<Vec<u8>> {
        Ok(Vec::new())
    }

    pub(super) fn get(_file: &File, _name: &[u8]) -> io::Result<Vec<u8>> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub(super) fn set(_file: &File, _name: &[u8], _value: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
