//! Works out where on this disk the files are that [no add here](super::tracked) accounts for.
//! They were restored, or added by a release that kept no such record.

use std::collections::BTreeSet;
use std::path::Path;

use super::origins::{Origin, Origins};
use super::tracked::{OnDisk, Tracked};
use crate::error::Result;
use crate::history::name::{self, Root};
use crate::history::{Change, History, Node};

/// The folders and files to look at for them, by name. A folder counts as a whole if anyone ever
/// added it, or one above it, as a whole.
pub(crate) fn find(
    history: History<'_>,
    root: &Root,
    tracked: &Tracked,
    origins: &Origins,
) -> Result<Vec<(Vec<u8>, OnDisk)>> {
    let files = unaccounted(history, tracked, origins)?;
    if files.is_empty() {
        return Ok(Vec::new());
    }
    let lineage = history.lineage(history.refs.head()?.as_slice())?;
    let scopes = lineage.snapshots.iter().map(|snapshot| snapshot.scope());
    let added: BTreeSet<_> = scopes.flat_map(|scope| scope.names).collect();
    let was_added = |name: &[u8]| name::upwards(name).any(|above| added.contains(above));
    let mut tops = BTreeSet::new();
    for file in &files {
        let here = name::upwards(file).take_while(|above| origins.of(above) == Origin::Here);
        tops.insert(here.take_while(|above| was_added(above)).last().unwrap_or(file));
    }
    let on_disk = |name: &[u8]| {
        // A file outside the store's parent folder is named by its absolute path.
        let paths = [root.path_of(name), name::below(Path::new("/"), name)];
        let paths = &paths[..if was_added(name) { 2 } else { 1 }];
        let found = paths.iter().find(|path| path.symlink_metadata().is_ok());
        // Without a record of origins, an absent name may just as well have been imported.
        let path =
            found.or((was_added(name) && Origins::are_recorded(history)).then(|| &paths[0]))?;
        Some((name.to_vec(), OnDisk::plain(path.clone())))
    };
    Ok(tops.into_iter().filter_map(on_disk).collect())
}

/// The files of the newest snapshot that may be on this disk, and are in nothing that is tracked.
fn unaccounted(history: History<'_>, tracked: &Tracked, origins: &Origins) -> Result<Vec<Vec<u8>>> {
    let folders: foldhash::HashSet<_> = tracked.0.keys().flat_map(|it| name::upwards(it)).collect();
    let mut pending = Vec::from_iter(origins.tree().map(|tree| (Vec::new(), Node::tree(tree))));
    let mut files = Vec::new();
    while let Some((name, node)) = pending.pop() {
        if tracked.0.contains_key(&name) || !origins.any_here(&name) {
            continue;
        }
        if node.is_tree() && folders.contains(&name[..]) {
            let children = history.children(node.id)?.into_iter();
            pending.extend(children.map(|(part, node)| (name::join(&name, &part), node)));
            continue;
        }
        let all = history.changes(Change { name, old: None, new: Some(node) })?.into_iter();
        let all = all.filter(|change| change.new.is_some_and(|node| node.is_blob()));
        files.extend(all.map(|change| change.name).filter(|name| origins.of(name) == Origin::Here));
    }
    Ok(files)
}
