//! Finds what a name is in each snapshot's own tree, reading as few trees as it can.

use rayon::prelude::*;

use super::{Changes, Lineage, TURN};
use crate::error::Result;
use crate::history::{History, Node, name};
use crate::object::ObjectId;

/// Most commits that are read for a recent version before the lineage is asked instead.
const RECENT: usize = 64;

/// What a name is in the snapshot at one place.
#[derive(Clone, Copy)]
pub(super) struct NodeAt {
    pub place: usize,
    pub node: Option<Node>,
}

/// A version, and a snapshot that holds it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Located {
    pub snapshot: ObjectId,
    pub node: Node,
}

impl Lineage {
    /// What `name` is at every place.
    pub(in crate::history) fn nodes(
        &self,
        history: &History<'_>,
        name: &[u8],
    ) -> Result<Vec<Option<Node>>> {
        let mut changes = self.node_changes(history, name)?.into_iter().peekable();
        let mut nodes: Vec<Option<Node>> = Vec::with_capacity(self.snapshots.len());
        for (place, snapshot) in self.snapshots.iter().enumerate() {
            nodes.push(match changes.next_if(|change| change.place == place) {
                Some(change) => change.node,
                None => snapshot.parents.first().and_then(|&parent| nodes[parent]),
            });
        }
        Ok(nodes)
    }

    /// What `name` is in each snapshot where it may differ from the first parent, in order.
    pub(super) fn node_changes(&self, history: &History<'_>, name: &[u8]) -> Result<Vec<NodeAt>> {
        let mut changes = self.listed_changes(name);
        if name.is_empty() {
            return Ok(changes);
        }
        let look_up = |places: &[usize]| -> Result<Vec<_>> {
            let mut finder = Finder::new(name);
            let find = |&place: &usize| {
                let root = Some(Node::tree(self.snapshots[place].tree));
                Ok(NodeAt { place, node: finder.find(history, root)? })
            };
            places.iter().rev().map(find).collect()
        };
        changes.extend(match self.unlisted.len() {
            ..TURN => look_up(&self.unlisted)?,
            _ => self.unlisted.par_chunks(TURN).map(look_up).collect::<Result<Vec<_>>>()?.concat(),
        });
        changes.sort_by_key(|change| change.place);
        Ok(changes)
    }

    /// Those of the [`Lineage::node_changes`] that are known without reading a tree.
    fn listed_changes(&self, name: &[u8]) -> Vec<NodeAt> {
        if name.is_empty() {
            let roots = self.snapshots.iter().map(|snapshot| Some(Node::tree(snapshot.tree)));
            return roots.enumerate().map(|(place, node)| NodeAt { place, node }).collect();
        }
        let listed = self.names.get(name).map(|&number| &self.changes_to[number as usize]);
        let node_at = |&(place, at): &(u32, u32)| {
            let place = place as usize;
            let Changes::Listed(all) = &self.snapshots[place].changes else { return None };
            Some(NodeAt { place, node: all[at as usize].1 })
        };
        listed.into_iter().flatten().filter_map(node_at).collect()
    }

    /// Whether any snapshot has `name` as something that is `wanted`. The lineage must be one of
    /// all names.
    pub(crate) fn was_ever(&self, name: &[u8], wanted: impl Fn(Node) -> bool) -> bool {
        self.listed_changes(name).iter().any(|change| change.node.is_some_and(&wanted))
    }
}

impl History<'_> {
    /// The version `steps` before the newest, if it is among the last few snapshots and no
    /// merge, change of permissions or removal comes first. This spares the most common lookups
    /// the making of a lineage.
    pub(crate) fn recent_version(&self, name: &[u8], mut steps: u64) -> Result<Option<Located>> {
        let grafts = if steps == 0 { None } else { Some(self.grafts()?) };
        let (mut next, mut later, mut finder) = (self.refs.head()?, None, Finder::new(name));
        let mut later_permissions = None;
        for _ in 0..RECENT {
            let Some(id) = next else { break };
            let commit = self.commit(id)?;
            let permissions = commit.permissions_hash();
            let hides_steps = commit.rewritten.is_some() || commit.parents.len() > 1;
            if later_permissions.replace(permissions).is_some_and(|later| later != permissions)
                || hides_steps && grafts.is_some()
            {
                break;
            }
            let node = finder.find(self, Some(Node::tree(commit.tree)))?;
            if node.is_some() && node != later {
                let Some(fewer) = steps.checked_sub(1) else {
                    return Ok(node.map(|node| Located { snapshot: id, node }));
                };
                steps = fewer;
            }
            later = node;
            next = match grafts.as_ref().map(|all| all.parents(id, commit.parents)).as_deref() {
                Some(&[only]) => Some(only),
                _ => None,
            };
        }
        Ok(None)
    }
}

/// Looks one name up in many snapshots, skipping folders that are as they were in the last.
struct Finder<'a>(Vec<Lookup<'a>>);

/// One part of a name, the folder that it was last sought in, and what was found.
struct Lookup<'a> {
    part: &'a [u8],
    folder: Option<Node>,
    found: Option<Node>,
}

impl<'a> Finder<'a> {
    fn new(name: &'a [u8]) -> Self {
        Finder(name::parts(name).map(|part| Lookup { part, folder: None, found: None }).collect())
    }

    fn find(&mut self, history: &History<'_>, mut node: Option<Node>) -> Result<Option<Node>> {
        for Lookup { part, folder, found } in &mut self.0 {
            if *folder != node {
                (*folder, *found) = (node, history.child(node, part)?);
            }
            node = *found;
        }
        Ok(node)
    }
}
