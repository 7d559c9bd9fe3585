//! Numbers the versions of a name.
//!
//! A snapshot holds a new version if the name differs there from every parent, so
//! both sides of a merge keep theirs. A merge that settles on the older side's
//! counts as well, which makes the last version listed always the current one.

use rayon::prelude::*;

use super::graph::Snapshot;
use super::{Change, History, Node, name};
use crate::error::{Error, Result};
use crate::object::ObjectId;

/// Snapshots in one thread's turn. Fewer than this are not worth starting threads for.
const TURN: usize = 1024;

/// A snapshot in which a name got a new version, or was deleted.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Event {
    /// The snapshot's place in its history.
    pub place: usize,
    /// The version and its number, from 1.
    pub version: Option<(u64, Node)>,
}

impl History<'_> {
    /// What happened to `name`, oldest first.
    pub(crate) fn events(&self, snapshots: &[Snapshot], name: &[u8]) -> Result<Vec<Event>> {
        let turns: Vec<_> = if snapshots.len() <= TURN {
            vec![self.nodes(snapshots, name)?]
        } else {
            snapshots.par_chunks(TURN).map(|turn| self.nodes(turn, name)).collect::<Result<_>>()?
        };
        let nodes = turns.concat();
        // For each snapshot, how many events there were up to the one that it inherits.
        let mut inherits = Vec::with_capacity(snapshots.len());
        let (mut events, mut number) = (Vec::new(), 0);
        for (place, (snapshot, &node)) in snapshots.iter().zip(&nodes).enumerate() {
            let latest = snapshot.parents.iter().copied().max_by_key(|&parent| inherits[parent]);
            if latest.and_then(|parent| nodes[parent]) == node {
                inherits.push(latest.map_or(0, |parent| inherits[parent]));
                continue;
            }
            number += u64::from(node.is_some());
            events.push(Event { place, version: node.map(|node| (number, node)) });
            inherits.push(events.len());
        }
        Ok(events)
    }

    /// The version `steps` before the newest, if no merge comes first and it exists.
    /// It reads only as much history as it passes.
    pub(crate) fn recent(&self, name: &[u8], mut steps: u64) -> Result<Option<Node>> {
        let shallow = self.refs.shallow()?;
        let (mut next, mut later, mut finder) = (self.refs.head()?, None, Finder::new(name));
        while let Some(id) = next {
            let (snapshot, parents) = self.snapshot(id)?;
            let node = finder.find(self, snapshot.tree)?;
            if node.is_some() && node != later {
                let Some(fewer) = steps.checked_sub(1) else { return Ok(node) };
                steps = fewer;
            }
            later = node;
            next =
                parents.first().copied().filter(|_| parents.len() == 1 && !shallow.contains(&id));
        }
        Ok(None)
    }

    /// The names that are new or changed in a snapshot, compared with each of its parents.
    pub(crate) fn introduced(
        &self,
        snapshots: &[Snapshot],
        place: usize,
        on_error: &mut dyn FnMut(Error) -> Result<()>,
    ) -> Result<Vec<(Vec<u8>, Node)>> {
        let snapshot = &snapshots[place];
        let mut since = |parent: Option<&usize>| -> Result<Vec<_>> {
            let old = parent.map(|&parent| Node::tree(snapshots[parent].tree));
            let start = Change { name: Vec::new(), old, new: Some(Node::tree(snapshot.tree)) };
            let changes = self.changes_with(start, on_error)?.into_iter();
            Ok(changes.filter_map(|change| Some((change.name, change.new?))).collect())
        };
        let mut introduced = since(snapshot.parents.first())?;
        for parent in snapshot.parents.iter().skip(1) {
            let also: foldhash::HashMap<_, _> = since(Some(parent))?.into_iter().collect();
            introduced.retain(|(name, _)| also.contains_key(name));
        }
        Ok(introduced)
    }

    fn nodes(&self, snapshots: &[Snapshot], name: &[u8]) -> Result<Vec<Option<Node>>> {
        let mut finder = Finder::new(name);
        // Newest first, since a pack builds older trees from newer ones.
        let nodes = snapshots.iter().rev().map(|snapshot| finder.find(self, snapshot.tree));
        let mut nodes = nodes.collect::<Result<Vec<_>>>()?;
        nodes.reverse();
        Ok(nodes)
    }
}

/// Looks one name up in many snapshots, skipping folders that are as they were in the last.
struct Finder<'a> {
    /// Each part of the name, the folder it was last sought in, and what was found.
    steps: Vec<(&'a [u8], Option<Node>, Option<Node>)>,
}

impl<'a> Finder<'a> {
    fn new(name: &'a [u8]) -> Self {
        Finder { steps: name::parts(name).map(|part| (part, None, None)).collect() }
    }

    fn find(&mut self, history: &History<'_>, root: ObjectId) -> Result<Option<Node>> {
        let mut node = Some(Node::tree(root));
        for (part, folder, found) in &mut self.steps {
            if *folder != node {
                (*folder, *found) = (node, history.child(node, part)?);
            }
            node = *found;
        }
        Ok(node)
    }
}
