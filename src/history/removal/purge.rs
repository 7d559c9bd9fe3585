//! Plans a purge: finds every statement, on any branch, that is about some names or has some content.

use std::collections::BTreeSet;

use rayon::prelude::*;

use super::forget::unsafe_rewrite;
use super::record::Edits;
use super::{Backup, history_refs};
use crate::error::Result;
use crate::history::lineage::Stated;
use crate::history::refs::RefMap;
use crate::history::scope::Scope;
use crate::history::{Event, History, Lineage, Node, Purpose, name};
use crate::object::{IdMap, IdSet, Kind, ObjectId};

/// What the user has asked to purge.
#[derive(Default)]
pub(crate) struct Targets {
    /// Files and folders, with all their versions.
    pub names: Vec<Vec<u8>>,
    /// Single contents, each with the name that it was asked for by, if any.
    pub contents: Vec<(ObjectId, Option<Vec<u8>>)>,
    /// Whether other names keep their versions with the same content.
    pub keeps_copies: bool,
}

/// A version of a file that a purge takes.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Taken {
    pub name: Vec<u8>,
    pub time: i64,
    pub id: ObjectId,
}

/// A purge that has been planned. It takes only the versions that were there at the time.
#[derive(Clone, Debug)]
pub(crate) struct Purge {
    pub versions: Vec<Taken>,
    /// The blobs that must leave the store.
    pub contents: IdSet,
    pub edits: Edits,
}

impl Targets {
    fn is_named(&self, leaf: &[u8]) -> bool {
        self.names.iter().any(|name| name::is_within(leaf, name))
    }

    /// Whether the version of `file` with this content was asked for, and is not just a copy.
    fn is_asked(&self, file: &[u8], id: ObjectId) -> bool {
        let is_meant = |name: &Option<Vec<u8>>| name.as_ref().is_none_or(|name| name == file);
        self.is_named(file) || self.contents.iter().any(|it| it.0 == id && is_meant(&it.1))
    }
}

impl Purge {
    /// The history of all `refs`, with what can still be brought back by an undo.
    pub(crate) fn lineage(history: History<'_>, refs: &RefMap) -> Result<Lineage> {
        let backups = Backup::all(history, refs)?.into_iter();
        let old = backups.flat_map(|(_, backup)| history_refs(&backup.was).into_values());
        let tips = history.commits_among(history_refs(refs).into_values().chain(old))?;
        Lineage::new(&history, &tips, &history.grafts()?, Purpose::AllNames)
    }

    pub(crate) fn plan(
        history: History<'_>,
        lineage: &Lineage,
        targets: &Targets,
    ) -> Result<Purge> {
        let statements = lineage.statements(&history, b"")?;
        let blobs = statements.within(b"").flat_map(|(file, all)| {
            let blob = |stated: &Stated| {
                Some((stated.place, stated.claim.node().filter(Node::is_blob)?.id))
            };
            all.iter().filter_map(blob).map(move |(place, id)| (&**file, place, id))
        });
        let blobs: Vec<_> = blobs.collect();
        // An empty file has no secret, so the other empty files need not go with it.
        let empty = history.odb.hash.object_id(Kind::Blob, b"");
        let named = blobs.iter().filter(|&&(file, _, id)| id != empty && targets.is_named(file));
        let mut contents: IdSet =
            named.map(|it| it.2).chain(targets.contents.iter().map(|it| it.0)).collect();
        let is_taken = |file: &[u8], id: ObjectId| match targets.keeps_copies {
            true => targets.is_asked(file, id),
            false => targets.is_named(file) || contents.contains(&id),
        };
        let (taken, kept): (Vec<_>, Vec<_>) =
            blobs.into_iter().partition(|&(file, _, id)| is_taken(file, id));
        let files: BTreeSet<&[u8]> = taken.iter().map(|it| it.0).collect();

        // An add that only saw the content loses it too: a fill elsewhere could make it state that.
        let scopes: Vec<Scope> =
            lineage.snapshots.iter().map(|snapshot| snapshot.scope()).collect();
        let sightings = |name: &[u8], is_wanted: &dyn Fn(Node) -> bool| -> Result<Vec<usize>> {
            let nodes = lineage.nodes(&history, name)?;
            let saw =
                |&place: &usize| nodes[place].is_some_and(is_wanted) && scopes[place].touches(name);
            Ok((0..nodes.len()).filter(saw).collect())
        };
        let (mut edits, origin) = (Edits::new(), |place: usize| lineage.snapshots[place].origin());
        for name in &targets.names {
            let stated =
                statements.within(name).flat_map(|(_, all)| all).map(|stated| stated.place);
            for place in stated.chain(sightings(name, &|_| true)?) {
                edits.entry(origin(place)).or_default().names.insert(name.clone());
            }
        }
        let mut single = Vec::from_iter(taken.iter().map(|&(file, place, _)| (file, place)));
        single.retain(|(file, _)| !targets.is_named(file));
        for &file in files.iter().filter(|file| !targets.is_named(file)) {
            let places = sightings(file, &|node| node.is_blob() && is_taken(file, node.id))?;
            single.extend(places.into_iter().map(|place| (file, place)));
        }
        for (file, place) in single {
            edits.entry(origin(place)).or_default().contents.insert(file.to_vec());
        }

        let versions_of = |file: &[u8]| {
            let version = |event: Event| {
                let id = event.node.filter(|node| node.is_blob() && is_taken(file, node.id))?.id;
                Some(Taken { name: file.to_vec(), time: lineage.snapshots[event.place].time, id })
            };
            Ok(Vec::from_iter(lineage.events(&history, file)?.into_iter().filter_map(version)))
        };
        let mut versions =
            files.into_par_iter().map(versions_of).collect::<Result<Vec<_>>>()?.concat();
        // A version is there twice if its snapshot is also kept for an undo.
        versions.sort_unstable();
        versions.dedup();
        kept.iter().for_each(|(_, _, id)| _ = contents.remove(id));
        Ok(Purge { versions, edits, contents })
    }

    /// Fails if the objects that the rewritten history has `lost` hold any other content.
    pub(crate) fn check(&self, history: History<'_>, lost: &IdMap<Kind>) -> Result<()> {
        let empty = history.odb.hash.object_id(Kind::Blob, b"");
        let taken: IdSet = self.versions.iter().map(|version| version.id).collect();
        let mut blobs = lost.iter().filter(|&(&id, &kind)| kind == Kind::Blob && id != empty);
        let other = blobs.find(|(id, _)| !self.contents.contains(id) && !taken.contains(id));
        other.map_or(Ok(()), |(id, _)| Err(unsafe_rewrite(format!("the content {id}"))))
    }
}
