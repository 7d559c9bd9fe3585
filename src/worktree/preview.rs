//! Works out what an add would record, from sources that were hashed but not stored.
//! This is all of `add --dry-run`, and the side of `diff` that is on disk.

use std::collections::BTreeMap;

use super::options::AddOptions;
use super::origins::{Foreign, Origins};
use super::record;
use super::report::AddReport;
use super::source::Stored;
use crate::error::Result;
use crate::history::name::is_within;
use crate::history::{Change, History, Node};

/// Files, symlinks and folders by their names.
pub(crate) type Listing = BTreeMap<Vec<u8>, Node>;

/// What [`Store::preview_add`](crate::Store::preview_add) found.
#[derive(Debug)]
#[non_exhaustive]
pub struct AddPreview {
    /// The names of the files and symlinks that would be stored, changed or not, in order.
    pub stored: Vec<Vec<u8>>,
    /// The names of those that would leave the snapshot.
    pub removed: Vec<Vec<u8>>,
    /// What the add would report, except that it names no snapshot.
    pub report: AddReport,
}

/// What one source would come to in the next snapshot.
pub(crate) struct Outcome {
    /// The source and everything in it.
    pub on_disk: Listing,
    /// What would stay in the snapshot although the disk lacks it.
    pub foreign: Foreign,
}

impl Outcome {
    pub(crate) fn of(
        history: History<'_>,
        origins: &Origins,
        Stored { source, node, .. }: &Stored<'_>,
        options: &AddOptions,
    ) -> Result<Outcome> {
        let inside = source.folder.iter().flat_map(|folder| folder.nodes());
        let on_disk: Listing = inside.chain([(source.name.clone(), *node)]).collect();
        let changes = |old| changes(history, &source.name, old, &on_disk);
        let foreign = record::foreign_names(history, origins, source, options, changes)?;
        Ok(Outcome { on_disk, foreign })
    }
}

/// The preview of an add of `stored`. `report` holds what was noticed while reading those.
pub(crate) fn of_add(
    history: History<'_>,
    stored: &[Stored<'_>],
    options: &AddOptions,
    mut report: AddReport,
) -> Result<AddPreview> {
    let origins = Origins::load(history)?;
    let (mut names, mut all_changes, mut all_foreign) = (Vec::new(), Vec::new(), Vec::new());
    for stored in stored {
        let Outcome { on_disk, foreign } = Outcome::of(history, &origins, stored, options)?;
        all_changes.extend(changes_by(history, &origins, stored, &on_disk, &foreign)?);
        names.extend(on_disk.into_iter().filter(|(_, node)| !node.is_tree()).map(|(name, _)| name));
        all_foreign.push(foreign);
    }
    // The same name may be in several sources, as after `add d d/f`.
    names.sort_unstable();
    names.dedup();
    all_changes.sort_by(|one, other| {
        (&one.name, one.new.is_some()).cmp(&(&other.name, other.new.is_some()))
    });
    all_changes.dedup_by(|one, other| one.name == other.name && one.new == other.new);
    record::summarise(stored, all_foreign, &all_changes, &mut report);
    let is_removed =
        |change: &Change| change.new.is_none() && change.old.is_some_and(|old| !old.is_tree());
    let removed = all_changes.into_iter().filter(is_removed).map(|change| change.name).collect();
    Ok(AddPreview { stored: names, removed, report })
}

/// The changes that adding one source would make to the newest snapshot.
fn changes_by(
    history: History<'_>,
    origins: &Origins,
    Stored { source, .. }: &Stored<'_>,
    on_disk: &Listing,
    foreign: &Foreign,
) -> Result<Vec<Change>> {
    let old = origins.tree().map(|tree| history.find(tree, &source.name)).transpose()?.flatten();
    let unreadable = source.folder.as_ref().map_or(&[][..], |folder| folder.unreadable());
    let stays = |name: &[u8]| {
        foreign.files.contains_key(name) || unreadable.iter().any(|top| is_within(name, top))
    };
    let mut changes = changes(history, &source.name, old, on_disk)?;
    changes.retain(|change| !stays(&change.name));
    Ok(changes)
}

/// The changes from `old`, a stored version of `name`, to what `listing` has. It is like
/// [`History::changes`], for a new side whose trees are not stored. The additions come last.
pub(crate) fn changes(
    history: History<'_>,
    name: &[u8],
    old: Option<Node>,
    listing: &Listing,
) -> Result<Vec<Change>> {
    // Start as if everything were removed, and then pair each name with its like in the listing.
    let mut changes = history.changes(Change { name: name.to_vec(), old, new: None })?;
    let mut paired = foldhash::HashSet::default();
    for change in &mut changes {
        let is_tree = change.old.is_some_and(|old| old.is_tree());
        if let Some((name, &new)) = listing.get_key_value(&change.name)
            && new.is_tree() == is_tree
        {
            change.new = Some(new);
            paired.insert(name);
        }
    }
    changes.retain(|change| change.old != change.new);
    let added = listing.iter().filter(|(name, _)| !paired.contains(name));
    changes.extend(added.map(|(name, &node)| Change {
        name: name.clone(),
        old: None,
        new: Some(node),
    }));
    Ok(changes)
}
