//! Numbers the versions of a name.
//!
//! A snapshot holds a new version if the name differs there from every parent, so
//! both sides of a merge keep theirs. A merge that settles on the older side's
//! counts as well, which makes the last version listed always the current one. A change of
//! permissions alone makes a version too.

use rayon::prelude::*;

use super::{Changes, Lineage, Mark, TURN};
use crate::error::Result;
use crate::history::permissions::record_steps;
use crate::history::{History, Node, name};
use crate::object::ObjectId;

/// Most commits that are read for a recent version before the lineage is asked instead.
const RECENT: usize = 64;

/// A snapshot in which a name got a new version, or was deleted.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Event {
    /// The snapshot's place in its lineage.
    pub place: usize,
    /// What the name became; none if it was deleted.
    pub node: Option<Node>,
    /// How many versions there have been, this one included.
    pub number: u64,
}

/// A version, and a snapshot that holds it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Found {
    pub snapshot: ObjectId,
    pub node: Node,
}

impl Lineage {
    /// What happened to `name`, oldest first.
    pub(crate) fn events(&self, history: &History<'_>, name: &[u8]) -> Result<Vec<Event>> {
        let mut number = 0;
        let numbered = |Mark { place, node }| {
            number += u64::from(node.is_some());
            Event { place, node, number }
        };
        let mut marks = self.marks(history, name)?;
        let steps = self.record_steps.get_or_init(|| record_steps(&self.snapshots));
        let mut chmods = history.permission_marks(&self.snapshots, steps, name)?;
        // A version that repeats the one before it counts just as a change of permissions does.
        for &place in self.repeats(name) {
            chmods
                .extend(history.find(self.snapshots[place].tree, name)?.map(|node| (place, node)));
        }
        if !chmods.is_empty() {
            marks.extend(chmods.iter().map(|(&place, &node)| Mark { place, node: Some(node) }));
            marks.sort_by_key(|mark| mark.place);
            marks.dedup_by_key(|mark| mark.place);
        }
        let is_chmod = &|place| chmods.contains_key(&place);
        let news = match self.is_replayed(name) {
            true => self.replayed_news(history, name, marks, is_chmod)?,
            false => self.news(marks, is_chmod),
        };
        Ok(self.without_partial(history, name, news)?.into_iter().map(numbered).collect())
    }

    /// What `name` is in each snapshot where it may differ from the first parent, in order.
    fn marks(&self, history: &History<'_>, name: &[u8]) -> Result<Vec<Mark>> {
        let mut marks = self.listed_marks(name);
        if name.is_empty() {
            return Ok(marks);
        }
        let look_up = |places: &[usize]| -> Result<Vec<_>> {
            let mut finder = Finder::new(name);
            let mark = |&place: &usize| {
                let root = Some(Node::tree(self.snapshots[place].tree));
                Ok(Mark { place, node: finder.find(history, root)? })
            };
            places.iter().rev().map(mark).collect()
        };
        marks.extend(match self.unlisted.len() {
            ..TURN => look_up(&self.unlisted)?,
            _ => self.unlisted.par_chunks(TURN).map(look_up).collect::<Result<Vec<_>>>()?.concat(),
        });
        marks.sort_by_key(|mark| mark.place);
        Ok(marks)
    }

    /// Those of the marks that are known without reading a tree.
    pub(super) fn listed_marks(&self, name: &[u8]) -> Vec<Mark> {
        if name.is_empty() {
            let roots = self.snapshots.iter().map(|snapshot| Some(Node::tree(snapshot.tree)));
            return roots.enumerate().map(|(place, node)| Mark { place, node }).collect();
        }
        let listed = self.names.get(name).map(|&number| &self.changes_to[number as usize]);
        let mark = |&(place, at): &(u32, u32)| match &self.snapshots[place as usize].changes {
            Changes::Listed(all) => Some(Mark { place: place as usize, node: all[at as usize].1 }),
            _ => None,
        };
        listed.into_iter().flatten().filter_map(mark).collect()
    }

    /// The snapshots in which a name is not what they inherit, given its `marks`.
    pub(super) fn news(&self, mut marks: Vec<Mark>, is_chmod: impl Fn(usize) -> bool) -> Vec<Mark> {
        if self.is_linear {
            let mut last = None;
            marks.retain(|mark| {
                std::mem::replace(&mut last, mark.node) != mark.node || is_chmod(mark.place)
            });
            return marks;
        }
        let start = marks.first().map_or(self.snapshots.len(), |mark| mark.place);
        let (mut marks, mut news) = (marks.into_iter().peekable(), Vec::<Mark>::new());
        // For each snapshot from `start` on, the index in `news` of what the name is there.
        let mut holds: Vec<Option<usize>> = Vec::with_capacity(self.snapshots.len() - start);
        for (place, snapshot) in self.snapshots.iter().enumerate().skip(start) {
            let of = |parent: &usize| holds[parent.checked_sub(start)?];
            let (first, latest) =
                (snapshot.parents.first().and_then(of), snapshot.parents.iter().flat_map(of).max());
            let mark = marks.next_if(|mark| mark.place == place);
            if mark.is_some() || first != latest {
                let node_at = |at: Option<usize>| news[at?].node;
                let node = mark.map_or_else(|| node_at(first), |mark| mark.node);
                if node != node_at(latest) || is_chmod(place) {
                    holds.push(Some(news.len()));
                    news.push(Mark { place, node });
                    continue;
                }
            }
            holds.push(latest);
        }
        news
    }
}

impl History<'_> {
    /// The version `steps` before the newest, if it is among the last few snapshots and no
    /// merge, change of permissions or removal comes first. This spares the most common lookups
    /// the making of a lineage.
    pub(crate) fn recent_version(&self, name: &[u8], mut steps: u64) -> Result<Option<Found>> {
        let grafts = if steps == 0 { None } else { Some(self.grafts()?) };
        let (mut next, mut later, mut finder) = (self.refs.head()?, None, Finder::new(name));
        let mut later_permissions = None;
        for _ in 0..RECENT {
            let Some(id) = next else { break };
            let commit = self.commit(id)?;
            let permissions = commit.permissions_hash();
            let is_thinned = commit.rewritten.as_ref().is_some_and(|marks| marks.contains(&b'\n'));
            if later_permissions.replace(permissions).is_some_and(|later| later != permissions)
                || is_thinned && grafts.is_some()
            {
                break;
            }
            let node = finder.find(self, Some(Node::tree(commit.tree)))?;
            if node.is_some() && node != later {
                let Some(fewer) = steps.checked_sub(1) else {
                    return Ok(node.map(|node| Found { snapshot: id, node }));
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
