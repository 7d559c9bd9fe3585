//! Counts what an add changed, and notices a folder that lost most of its files.

use std::collections::BTreeSet;

use crate::history::Change;
use crate::history::name::is_within;
use crate::object::{IdSet, ObjectId};

/// Fewest files that a folder *inside* the added one must lose, all at once, to be reported.
/// Lower would report every queue that has been worked off.
const FEWEST_IN_SUBFOLDER: u64 = 5;

/// How many files and symlinks an add changed in the newest snapshot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct FileCounts {
    /// Those that are new.
    pub added: u64,
    /// Those that have a new version.
    pub changed: u64,
    /// Those that left it.
    pub removed: u64,
}

/// A folder that lost most of its files, as happens when a disk did not mount.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Emptied {
    /// The folder's name.
    pub name: Vec<u8>,
    /// The files that left the snapshot, and did not just move.
    pub removed: u64,
    /// The files that it had before.
    pub before: u64,
}

/// The changes of one add, to files only.
pub(crate) struct Tally<'a> {
    files: Vec<&'a Change>,
    /// The files that were removed, and whose content is not under a new name.
    gone: BTreeSet<&'a [u8]>,
}

impl<'a> Tally<'a> {
    pub(crate) fn new(changes: &'a [Change]) -> Self {
        let is_file =
            |change: &&Change| change.old.or(change.new).is_some_and(|node| !node.is_tree());
        let files: Vec<_> = changes.iter().filter(is_file).collect();
        let removed = files.iter().filter(|change| change.new.is_none());
        let mut gone = BTreeSet::new();
        // Most adds remove nothing, and need not gather the ids of what they added.
        if removed.clone().next().is_some() {
            let added = files.iter().filter(|change| change.old.is_none());
            let added: IdSet = added.filter_map(|change| id(change)).collect();
            let lost = removed.filter(|change| id(change).is_some_and(|id| !added.contains(&id)));
            gone.extend(lost.map(|change| &change.name[..]));
        }
        Tally { files, gone }
    }

    /// The counts for a name and all below it.
    pub(crate) fn counts(&self, folder: &[u8]) -> FileCounts {
        let mut counts = FileCounts::default();
        for change in self.files.iter().filter(|change| is_within(&change.name, folder)) {
            match (change.old, change.new) {
                (None, _) => counts.added += 1,
                (_, None) => counts.removed += 1,
                _ => counts.changed += 1,
            }
        }
        counts
    }

    /// What to warn of after adding `folder`, which now has `files` files: the folder itself if it
    /// lost most of what it had, or else those of its `empty` subfolders that used to have several.
    pub(crate) fn emptied(
        &self,
        folder: &[u8],
        files: u64,
        empty: impl Iterator<Item = Vec<u8>>,
    ) -> Vec<Emptied> {
        let removed = self.gone_from(folder);
        if removed == 0 {
            return Vec::new();
        }
        let counts = self.counts(folder);
        let before = (files + counts.removed).saturating_sub(counts.added);
        if removed * 2 > before {
            return vec![Emptied { name: folder.to_vec(), removed, before }];
        }
        let emptied = empty.map(|name| {
            let removed = self.gone_from(&name);
            Emptied { name, removed, before: removed }
        });
        emptied.filter(|folder| folder.removed >= FEWEST_IN_SUBFOLDER).collect()
    }

    /// How many files below `folder` were removed, and not merely moved.
    fn gone_from(&self, folder: &[u8]) -> u64 {
        let start = if folder.is_empty() { Vec::new() } else { [folder, b"/"].concat() };
        self.gone
            .range::<&[u8], _>(&start[..]..)
            .take_while(|name| name.starts_with(&start))
            .count() as u64
    }
}

fn id(change: &Change) -> Option<ObjectId> {
    change.old.or(change.new).map(|node| node.id)
}
