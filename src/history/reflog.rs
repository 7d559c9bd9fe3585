//! Reads Git's reflogs, the lists of what each ref has been.

use std::path::Path;

use bstr::ByteSlice;

use super::refs::Refs;
use crate::disk;
use crate::object::{IdSet, ObjectId};

impl Refs<'_> {
    /// Every id in a reflog of any worktree, as far as they can be read.
    pub(crate) fn logged(self) -> IdSet {
        let below = |dir: &Path| -> Vec<_> {
            disk::list(dir).unwrap_or_default().iter().map(|name| dir.join(name)).collect()
        };
        let worktrees = below(&self.0.dir.join("worktrees"));
        let mut pending: Vec<_> =
            worktrees.iter().chain([&self.0.dir]).map(|dir| dir.join("logs")).collect();
        let mut ids = IdSet::default();
        while let Some(path) = pending.pop() {
            if path.symlink_metadata().is_ok_and(|found| found.is_dir()) {
                pending.extend(below(&path));
            } else if let Ok(Some(log)) = disk::read(&path) {
                // A line begins with the old id and the new.
                let words = log.lines().flat_map(|line| line.split_str(" ").take(2));
                ids.extend(words.filter_map(|word| ObjectId::from_hex(word, self.0.hash)));
            }
        }
        ids
    }
}
