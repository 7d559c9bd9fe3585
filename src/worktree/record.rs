//! Makes a snapshot of what an add has stored.
//!
//! A folder takes the place of its last version, but for the names in that version that were
//! [never on this disk](super::origins), which are put back.

use super::dates::{self, Dated};
use super::options::AddOptions;
use super::origins::{Foreign, Origin, Origins, OriginsWriter};
use super::report::AddReport;
use super::source::{Source, Stored};
use super::sqlite;
use super::tally::Tally;
use crate::error::Result;
use crate::history::permissions::Record;
use crate::history::scope::Scope;
use crate::history::{Addition, Change, Edits, History, Node, name};
use crate::object::tree::Mode;
use crate::object::{Kind, ObjectId};
use crate::odb::Batch;

/// Records what has changed: as one snapshot, unless each file has its own date. The objects must be committed.
pub(crate) fn snapshot(
    history: History<'_>,
    stored: &[Stored<'_>],
    options: &AddOptions,
    report: &mut AddReport,
) -> Result<()> {
    let sync = !options.no_sync;
    let mut writer = OriginsWriter::new(history, sync)?;
    let before = writer.origins.tree();
    let mut foreign = Vec::new();
    for Stored { source, node, .. } in stored {
        let changes =
            |old| history.changes(Change { name: source.name.clone(), old, new: Some(*node) });
        foreign.push(foreign_names(history, &writer.origins, source, options, changes)?);
    }
    let seen = super::privacy::seen(history, stored);
    let on_disk = if options.date_by_mtime { Record::of(&seen) } else { Record::default() };
    let (mut seen, mut additions) = (Vec::from_iter(seen.into_iter().map(Some)), Vec::new());
    for Dated { time, sources, files } in dates::snapshots(stored, options)? {
        let (mut edits, mut scope) = (Edits::default(), Scope::default());
        let alone = files.iter().map(|(name, node)| on_disk.seen_alone(name, *node));
        let seen = alone.chain(sources.iter().filter_map(|&at| seen[at].take())).collect();
        for (name, node) in files {
            edits.set(&name, node);
            scope.names.push(name);
        }
        for database in sources.iter().map(|&at| &stored[at]).filter(|it| it.is_database) {
            empty_side_files(history, before, &database.source.name, &mut edits, sync)?;
        }
        let mut own_edits = edits.clone();
        for at in sources {
            let Stored { source, node, .. } = &stored[at];
            edits.set(&source.name, *node);
            own_edits.set(&source.name, *node);
            foreign[at].kept.iter().for_each(|(name, node)| edits.set(name, *node));
            if node.is_tree() && time.is_some() {
                scope.names.retain(|file| !name::is_within(file, &source.name));
            }
            scope.names.push(source.name.clone());
            scope.kept.extend(foreign[at].kept.keys().cloned());
            scope.is_exact = options.exact;
            scope.is_from_elsewhere =
                source.renamed_to.as_ref().is_some_and(|own| own.symlink_metadata().is_err());
        }
        let message = options.message.clone().unwrap_or_else(|| default_message(&scope.names));
        additions.push(Addition { edits, own_edits, seen, scope, message, time });
    }
    report.snapshot = history.record(&additions, sync)?;

    writer.advance()?;
    let [old, new] = [before, writer.origins.tree()].map(|tree| tree.map(Node::tree));
    for (stored, foreign) in stored.iter().zip(&foreign) {
        mark(history, &mut writer.origins, stored, foreign)?;
    }
    writer.save()?;

    // Counting must not fail an add that heals a damaged tree, or that has too many names to list.
    let changes = history.changes(Change { name: Vec::new(), old, new }).unwrap_or_default();
    summarise(stored, foreign, &changes, report);
    Ok(())
}

/// The names in the last version of a folder that adding it must not delete. `changes` compares
/// that version with the disk, and is called only if there can be any.
pub(crate) fn foreign_names(
    history: History<'_>,
    origins: &Origins,
    source: &Source<'_>,
    options: &AddOptions,
    changes: impl FnOnce(Option<Node>) -> Result<Vec<Change>>,
) -> Result<Foreign> {
    let may_have_any = source.folder.is_some() && !options.exact && !origins.all_here(&source.name);
    let Some(tree) = origins.tree().filter(|_| may_have_any) else { return Ok(Foreign::default()) };
    let changes = changes(history.find(tree, &source.name)?)?;
    Ok(origins.foreign(&source.name, source.path, source.renamed_to.is_some(), &changes))
}

/// Fills in what the report says of the `changes` to the snapshot.
pub(super) fn summarise(
    stored: &[Stored<'_>],
    foreign: Vec<Foreign>,
    changes: &[Change],
    report: &mut AddReport,
) {
    let tally = Tally::new(changes);
    report.files = tally.counts(b"");
    for (Stored { source, .. }, foreign) in stored.iter().zip(foreign) {
        if let Some(folder) = source.folder.as_ref().filter(|_| report.files.removed > 0) {
            let files = folder.nodes().filter(|(_, node)| !node.is_tree()).count();
            report.emptied.extend(tally.emptied(
                &source.name,
                files as u64,
                folder.empty_folders(),
            ));
        }
        report.kept.extend(foreign.files.into_keys());
        report.displaced.extend(foreign.displaced);
    }
    report.sort();
}

/// Notes where the names of one source came from.
fn mark(
    history: History<'_>,
    origins: &mut Origins,
    Stored { source, node, .. }: &Stored<'_>,
    foreign: &Foreign,
) -> Result<()> {
    let unreadable = source.folder.iter().flat_map(|folder| folder.unreadable());
    let spared: Vec<_> = foreign.kept.keys().chain(unreadable).map(Vec::as_slice).collect();
    let Some(own_path) = &source.renamed_to else {
        origins.set(&source.name, Origin::Here, &spared);
        return Ok(());
    };
    let origin =
        if node.is_tree() { Origin::Renamed(source.name.len()) } else { Origin::Elsewhere };
    origins.set(&source.name, origin, &spared);
    origins.claim(history, &source.name, *node, own_path)
}

/// An older add may have recorded a log or journal beside this database. Restored together with
/// the new version it would corrupt it, so it is made empty, which SQLite ignores.
fn empty_side_files(
    history: History<'_>,
    tree: Option<ObjectId>,
    database: &[u8],
    edits: &mut Edits,
    sync: bool,
) -> Result<()> {
    let Some(tree) = tree else { return Ok(()) };
    for name in sqlite::APPLIED.map(|ending| [database, ending.as_bytes()].concat()) {
        if let Some(side) = history.find(tree, &name)?.filter(Node::is_blob)
            && history.odb.read(side.id).is_ok_and(|side| sqlite::has_changes(&side.data))
        {
            let batch = Batch::new(history.odb, 1, sync);
            edits.set(&name, Node { mode: Mode::FILE, id: batch.put(Kind::Blob, b"")? });
            batch.commit()?;
        }
    }
    Ok(())
}

fn default_message(names: &[Vec<u8>]) -> String {
    let shown: Vec<_> = names.iter().take(3).map(|name| name::show(name).to_string()).collect();
    match names.len() - shown.len() {
        0 => format!("Add {}", shown.join(", ")),
        more => format!("Add {} and {more} more", shown.join(", ")),
    }
}
