//! Who owns a file, and who may read it.
//!
//! An access control list is folded into plain permission bits that grant no more than it does.
//! Systems without Unix permissions report ordinary ones, and set none.

use std::fs::{File, Metadata};
use std::io;
use std::path::Path;

pub(crate) const SET_USER: u32 = 0o4000;
pub(crate) const SET_GROUP: u32 = 0o2000;
pub(crate) const STICKY: u32 = 0o1000;

/// What can be done with a file, as one class's three permission bits.
pub(crate) const READ: u32 = 4;
pub(crate) const ENTER: u32 = 1;

/// A user and a group, by number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Owner {
    pub user: u32,
    pub group: u32,
}

/// The twelve permission bits of a file, and whose it is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Rights {
    pub mode: u32,
    pub owner: Owner,
}

/// Who besides its owner can get at something.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Readers {
    Everyone,
    Group(u32),
    Nobody,
}

impl Readers {
    /// Those who are among both.
    pub(crate) fn and(self, other: Readers) -> Readers {
        match (self, other) {
            (Readers::Everyone, both) | (both, Readers::Everyone) => both,
            _ if self == other => self,
            _ => Readers::Nobody,
        }
    }
}

impl Rights {
    /// As [`Rights::of`], less what the access control list of `path` takes away.
    pub(crate) fn with_list(path: &Path, metadata: &Metadata) -> Rights {
        let rights = Rights::of(metadata);
        match access_list(path).filter(|_| !metadata.is_symlink()) {
            Some(list) => Rights { mode: fold_list(rights.mode, &list), ..rights },
            None => rights,
        }
    }

    /// The mode to use if the file belongs to `actual` instead. Set-id bits go only with their
    /// owner, and another group must not read what only this one could.
    pub(crate) fn mode_under(self, actual: Owner) -> u32 {
        let (mut mode, group, others) = (self.mode, self.mode >> 3 & 7, self.mode & 7);
        if actual.user != self.owner.user {
            mode &= !(SET_USER | SET_GROUP);
        }
        if actual.group != self.owner.group {
            mode &= !SET_GROUP;
            if (group ^ others) & (READ | ENTER) != 0 {
                mode = mode & !0o77 | ((group & others) * 0o11);
            }
        }
        mode
    }

    /// Who has all the `wanted` bits. A group that is shut out leaves only the owner for sure.
    pub(crate) fn readers(self, wanted: u32) -> Readers {
        match [self.mode >> 3, self.mode].map(|bits| bits & wanted == wanted) {
            [true, true] => Readers::Everyone,
            [true, false] => Readers::Group(self.owner.group),
            [false, _] => Readers::Nobody,
        }
    }
}

/// With a list, the group's bits of a mode are only an upper bound for its entries. Each entry
/// is a tag (2 bytes), permission bits (2) and an id (4), after a version (4).
fn fold_list(mode: u32, list: &[u8]) -> u32 {
    const NAMED_USER: u8 = 2;
    const OWNING_GROUP: u8 = 4;
    const NAMED_GROUP: u8 = 8;
    let bound = mode >> 3 & 7;
    let (mut group, mut others) = (bound, mode & 7);
    for entry in list.get(4..).unwrap_or_default().as_chunks::<8>().0 {
        let bits = u32::from(entry[2]) & bound;
        // Someone who is named might otherwise count as one of the group, or of the others.
        match entry[0] {
            NAMED_USER => (group, others) = (group & bits, others & bits),
            OWNING_GROUP => group &= bits,
            NAMED_GROUP => others &= bits,
            _ => {}
        }
    }
    mode & !0o77 | group << 3 | others
}

#[cfg(target_os = "linux")]
const LIST_NAME: &str = "system.posix_acl_access";

/// The access control list of a file, if it has one.
#[cfg(target_os = "linux")]
pub(crate) fn access_list(path: &Path) -> Option<Vec<u8>> {
    let read = |room: usize| {
        let mut list = vec![0; room];
        rustix::fs::getxattr(path, LIST_NAME, &mut list[..]).map(|len| list[..len].to_vec())
    };
    match read(256) {
        // No attribute is longer than this.
        Err(rustix::io::Errno::RANGE) => read(64 << 10).ok(),
        outcome => outcome.ok(),
    }
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn access_list(_: &Path) -> Option<Vec<u8>> {
    None
}

/// Drops a file's access control list, such as one that it inherited from its folder.
pub(crate) fn remove_list(_file: &File) {
    // It fails where there is no list, or the file system has none.
    #[cfg(target_os = "linux")]
    let _ = rustix::fs::fremovexattr(_file, LIST_NAME);
}

pub(crate) use system::*;

#[cfg(unix)]
mod system {
    use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
    use std::sync::LazyLock;

    use super::*;

    impl Rights {
        pub(crate) fn of(metadata: &Metadata) -> Rights {
            let owner = Owner { user: metadata.uid(), group: metadata.gid() };
            Rights { mode: metadata.mode() & 0o7777, owner }
        }
    }

    /// The user and group that this process acts as.
    pub(crate) fn current_user() -> Owner {
        use rustix::process::{getegid, geteuid};
        Owner { user: geteuid().as_raw(), group: getegid().as_raw() }
    }

    pub(crate) fn is_root() -> bool {
        rustix::process::geteuid().is_root()
    }

    /// The permission bits that new files of this process lack; the usual ones if unknown.
    pub(crate) fn umask() -> u32 {
        // The system call can only swap it, which would race with other threads.
        static UMASK: LazyLock<Option<u32>> = LazyLock::new(|| {
            let status = std::fs::read_to_string("/proc/self/status").ok()?;
            let value = status.lines().find_map(|line| line.strip_prefix("Umask:"))?;
            u32::from_str_radix(value.trim(), 8).ok()
        });
        UMASK.unwrap_or(0o022)
    }

    pub(crate) fn set_mode(file: &File, mode: u32) -> io::Result<()> {
        file.set_permissions(PermissionsExt::from_mode(mode))
    }

    pub(crate) fn set_owner(file: &File, owner: Owner) -> io::Result<()> {
        fchown(file, Some(owner.user), Some(owner.group))
    }

    pub(crate) fn set_group(file: &File, group: u32) -> io::Result<()> {
        fchown(file, None, Some(group))
    }
}

#[cfg(not(unix))]
mod system {
    use super::*;

    impl Rights {
        pub(crate) fn of(metadata: &Metadata) -> Rights {
            Rights { mode: if metadata.is_dir() { 0o755 } else { 0o644 }, owner: Owner::default() }
        }
    }

    pub(crate) fn current_user() -> Owner {
        Owner::default()
    }

    pub(crate) fn is_root() -> bool {
        false
    }

    pub(crate) fn umask() -> u32 {
        0o022
    }

    pub(crate) fn set_mode(_: &File, _: u32) -> io::Result<()> {
        Ok(())
    }

    pub(crate) fn set_owner(_: &File, _: Owner) -> io::Result<()> {
        Ok(())
    }

    pub(crate) fn set_group(_: &File, _: u32) -> io::Result<()> {
        Ok(())
    }
}

/// A user other than the one that runs this process.
#[derive(Clone, Debug)]
pub(crate) struct User {
    pub ids: Owner,
    groups: Vec<u32>,
}

impl User {
    /// The user with the groups that the system's files list. One who is not listed there is
    /// taken to be in the group of `owner`, unless that is root's.
    pub(crate) fn look_up(owner: Owner) -> User {
        let read = |path| String::from_utf8_lossy(&std::fs::read(path).unwrap_or_default()).into();
        let (users, groups): (String, String) = (read("/etc/passwd"), read("/etc/group"));
        let id = owner.user.to_string();
        let mut rows = users.lines().map(|line| line.split(':').collect::<Vec<_>>());
        let Some(row) = rows.find(|row| row.len() > 3 && row[2] == id) else {
            let groups = Vec::from_iter((owner.group != 0).then_some(owner.group));
            return User { ids: owner, groups };
        };
        let joined = groups.lines().filter_map(|line| {
            let mut fields = line.split(':').skip(2);
            let (group, members) = (fields.next()?, fields.next()?);
            members.split(',').any(|member| member == row[0]).then_some(group)
        });
        let groups = joined.chain([row[3]]).filter_map(|group| group.parse().ok()).collect();
        User { ids: owner, groups }
    }

    pub(crate) fn is_in(&self, group: u32) -> bool {
        self.groups.contains(&group)
    }

    /// Whether the user has all the `wanted` bits. A file's owner can always grant them.
    pub(crate) fn may(&self, wanted: u32, rights: Rights) -> bool {
        let bits = if self.is_in(rights.owner.group) { rights.mode >> 3 } else { rights.mode };
        rights.owner.user == self.ids.user || bits & wanted == wanted
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_never_folds_into_more_than_it_grants() {
        let list = |entries: &[(u8, u8)]| {
            let entries = entries.iter().flat_map(|&(tag, bits)| [tag, 0, bits, 0, 0, 0, 0, 0]);
            [2, 0, 0, 0].into_iter().chain(entries).collect::<Vec<_>>()
        };
        assert_eq!(fold_list(0o640, &list(&[(1, 6), (2, 4), (4, 0), (16, 4), (32, 0)])), 0o600);
        assert_eq!(fold_list(0o644, &list(&[(1, 6), (2, 0), (4, 4), (16, 4), (32, 4)])), 0o600);
        assert_eq!(fold_list(0o664, &list(&[(1, 6), (2, 6), (4, 4), (16, 6), (32, 4)])), 0o644);
    }
}
