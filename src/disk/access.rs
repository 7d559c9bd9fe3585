//! Who owns a file, and who may read it.
//!
//! An access control list is folded into plain permission bits that grant no more than it does.
//! Systems without Unix permissions report ordinary ones, and set none.

use std::fs::Metadata;
use std::path::Path;

pub(crate) use super::platform::{
    access_list, current_user, is_root, remove_list, set_group, set_mode, set_owner, umask,
};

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
    /// The people who are sure to be in both sets. Two groups need have no member in common.
    pub(crate) fn and(self, other: Readers) -> Readers {
        match (self, other) {
            (Readers::Everyone, both) | (both, Readers::Everyone) => both,
            _ if self == other => self,
            _ => Readers::Nobody,
        }
    }

    /// Whether all of these people are among the `others`.
    pub(crate) fn are_among(self, others: Readers) -> bool {
        self.and(others) == self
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

    /// The mode to use if the file cannot have its owner, and belongs to `actual` instead.
    ///
    /// The set-id bits are dropped, since they would run a program as someone else. And a new group
    /// must not read what only the old one could, so under another group 0640 becomes 0600.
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

    /// Who is sure to have all the `wanted` bits. A mode such as 0604 admits everyone but the
    /// group. [`Readers`] cannot express that, so it counts as admitting nobody.
    pub(crate) fn readers(self, wanted: u32) -> Readers {
        match [self.mode >> 3, self.mode].map(|bits| bits & wanted == wanted) {
            [true, true] => Readers::Everyone,
            [true, false] => Readers::Group(self.owner.group),
            [false, _] => Readers::Nobody,
        }
    }
}

/// Narrows `mode` until it grants nobody more than the POSIX access control `list` does.
///
/// When a file has a list, the group's bits of its mode are only an upper bound for the list's
/// entries. The list is a version (4 bytes) and then the entries, each of which is a tag (2 bytes),
/// permission bits (2) and an id (4).
fn fold_list(mode: u32, list: &[u8]) -> u32 {
    const NAMED_USER: u8 = 2;
    const OWNING_GROUP: u8 = 4;
    const NAMED_GROUP: u8 = 8;
    let bound = mode >> 3 & 7;
    let (mut group, mut others) = (bound, mode & 7);
    for entry in list.get(4..).unwrap_or_default().as_chunks::<8>().0 {
        let bits = u32::from(entry[2]) & bound;
        // Without the list, a user whom it names would count as one of the group or of the others.
        // So those classes may have no more than that user has.
        match entry[0] {
            NAMED_USER => (group, others) = (group & bits, others & bits),
            OWNING_GROUP => group &= bits,
            NAMED_GROUP => others &= bits,
            _ => {}
        }
    }
    mode & !0o77 | group << 3 | others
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
