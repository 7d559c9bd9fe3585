//! Plans a purge: finds every version, under any name and on any branch, that has some content.

use rayon::prelude::*;

use super::draft::Draft;
use super::record::Edits;
use super::thin::unsafe_rewrite;
use super::{Backup, history_refs};
use crate::error::Result;
use crate::history::refs::RefMap;
use crate::history::{History, Lineage, Node, Purpose, name};
use crate::object::{IdMap, IdSet, Kind, ObjectId};

/// What the user has asked to purge.
#[derive(Default)]
pub(crate) struct Targets {
    /// Files and folders, with all their versions.
    pub names: Vec<Vec<u8>>,
    pub contents: IdSet,
}

/// A version of a file that a purge takes.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Found {
    pub name: Vec<u8>,
    pub time: i64,
    pub id: ObjectId,
}

/// A purge that has been planned. It takes only the versions that were there at the time.
#[derive(Clone, Debug)]
pub(crate) struct Purge {
    pub versions: Vec<Found>,
    /// The blobs that must leave the store.
    pub contents: IdSet,
    pub edits: Edits,
}

impl Purge {
    /// The history of all `refs`, with what can still be brought back by an undo.
    pub(crate) fn lineage(history: History<'_>, refs: &RefMap) -> Result<Lineage> {
        let backups = Backup::all(history, refs)?.into_iter();
        let old = backups.flat_map(|(_, backup)| history_refs(&backup.was).into_values());
        let tips = history.commits_among(history_refs(refs).into_values().chain(old))?;
        Lineage::new(&history, &tips, &history.grafts()?, Purpose::AllNames)
    }

    pub(crate) fn plan(history: History<'_>, lineage: &Lineage, targets: Targets) -> Result<Purge> {
        let Targets { names: named, mut contents } = targets;
        let is_named = |file: &[u8]| named.iter().any(|name| name::is_within(file, name));
        let names = lineage.names();
        // An empty file has no secret, so the other empty files need not go with it.
        let empty = history.odb.hash.object_id(Kind::Blob, b"");
        for file in names.iter().filter(|file| is_named(file)) {
            let nodes = lineage.statements(file, &[]).into_iter().filter_map(|it| it.node);
            contents.extend(nodes.filter(Node::is_blob).map(|it| it.id).filter(|&id| id != empty));
        }
        let is_purged = |node: Node| node.is_blob() && contents.contains(&node.id);
        let is_affected = |file: &&[u8]| is_named(file) || lineage.was_ever(file, is_purged);
        let affected: Vec<&[u8]> = names.into_iter().filter(is_affected).collect();

        let plan = |&file: &&[u8]| {
            let events = lineage.events(&history, file)?;
            let goes_whole = is_named(file) || !lineage.was_ever(file, |node| !is_purged(node));
            let (mut draft, mut found) = (Draft::default(), Vec::new());
            for statement in lineage.statements(file, &events) {
                let node = statement.node.filter(|&node| is_named(file) || is_purged(node));
                if node.is_some() || goes_whole {
                    // Of a folder that is named, the top is enough.
                    let top = name::upwards(file).filter(|above| is_named(above)).last();
                    draft.at(statement.place).stripped.insert(top.unwrap_or(file).to_vec());
                }
                let is_version =
                    events.binary_search_by_key(&statement.place, |it| it.place).is_ok();
                if let Some(Node { id, .. }) = node.filter(|node| node.is_blob() && is_version) {
                    let time = lineage.snapshots[statement.place].time;
                    found.push(Found { name: file.to_vec(), time, id });
                }
            }
            Ok((draft, found))
        };
        let (mut draft, mut versions) = (Draft::default(), Vec::new());
        for (more, found) in affected.par_iter().map(plan).collect::<Result<Vec<_>>>()? {
            draft.extend(more);
            versions.extend(found);
        }
        // A version is there twice if its snapshot is also kept for an undo.
        versions.sort_unstable();
        versions.dedup();
        Ok(Purge { versions, edits: draft.finish(history, lineage, &affected)?, contents })
    }

    /// Fails if the objects that the rewritten history has `lost` hold any other content.
    pub(crate) fn check(&self, history: History<'_>, lost: &IdMap<Kind>) -> Result<()> {
        let empty = history.odb.hash.object_id(Kind::Blob, b"");
        let mut blobs = lost.iter().filter(|&(&id, &kind)| kind == Kind::Blob && id != empty);
        let other = blobs.find(|(id, _)| !self.contents.contains(id));
        other.map_or(Ok(()), |(id, _)| Err(unsafe_rewrite(format!("the content {id}"))))
    }
}
