//! Learns from history which objects are versions of each other, and puts them side by side.
//!
//! History is only a hint: an object that no commit reaches, or that does not
//! parse, is packed like any other.
//!
//! Commits are ordered and trees compared by the same code as for a
//! [`Lineage`](crate::history::Lineage). The survey does not ask for a whole one, because it
//! must cost in proportion to the objects being packed, whether or not a ref leads to them.

mod commits;
mod names;
mod trees;

use self::names::{NameId, Names};
use super::inventory::{Inventory, Item, Number};
use crate::error::Result;
use crate::object::{IdMap, Kind, ObjectId};

/// The value of `born` for an object that no commit reaches.
const UNBORN: u32 = u32::MAX;

/// With more versions of a path than this, the work on any one of them hardly matters.
const MANY_VERSIONS: usize = 64;

/// Describes an object outside the inventory, if a delta may use it as a base.
pub(super) type FindAnchor<'a> = dyn Fn(ObjectId) -> Result<Option<Item>> + Sync + 'a;

/// The objects in packing order: by kind and name, and newest first within a name.
pub(crate) struct Survey<'a> {
    pub inventory: Inventory<'a>,
    /// For each object, its *lineage*: a number that all the versions of one path share.
    pub lineage: Vec<u32>,
    /// Whether some tree or blob is not reached from any of the surveyed commits.
    pub has_strays: bool,
    /// The commits that are not a parent of any other surveyed commit. They lead to all the rest.
    pub heads: Vec<ObjectId>,
    /// Pairs of an object and a version that replaced it or that it replaced, sorted.
    neighbours: Vec<(Number, Number)>,
}

impl Survey<'_> {
    /// The versions next to an object in history, in packing order.
    pub(super) fn neighbours(&self, of: Number) -> impl DoubleEndedIterator<Item = Number> {
        let pairs = &self.neighbours[self.neighbours.partition_point(|pair| pair.0 < of)..];
        let count = pairs.iter().take_while(|pair| pair.0 == of).count();
        pairs[..count].iter().map(|pair| pair.1)
    }

    /// Those of its [neighbours](Self::neighbours) that came before an object. The packing order
    /// has the newest version first, and so has a family of dated names.
    pub(super) fn older(&self, of: Number) -> impl Iterator<Item = &Item> {
        let all = self.neighbours(of).map(|other| (other, self.inventory.item(other)));
        all.filter(move |(other, item)| *other > of || item.is_anchor()).map(|(_, item)| item)
    }

    /// Whether an object is the newest version of a path with very many versions.
    pub(super) fn heads_many(&self, number: Number) -> bool {
        let lineage = &self.lineage[number as usize..];
        self.starts_lineage(number) && lineage.get(MANY_VERSIONS) == lineage.first()
    }

    /// Whether an object is the first of its path in the packing order: the newest version, or an
    /// anchor if the path has one. It is also true just past the last object.
    pub(super) fn starts_lineage(&self, number: Number) -> bool {
        let number = number as usize;
        number == 0 || self.lineage.get(number) != Some(&self.lineage[number - 1])
    }
}

/// What is known of each object so far. The inventory is in id order, with anchors after that.
struct Findings<'a, 'b> {
    inventory: Inventory<'a>,
    /// An index into the inventory: the first object of each [`bucket`] of ids, and then the end of
    /// the last bucket.
    fanout: Vec<Number>,
    /// The objects outside the inventory that have been asked for, with their numbers if they
    /// became anchors.
    anchors: IdMap<Option<Number>>,
    find_anchor: &'b FindAnchor<'b>,
    /// For each object, the first commit that has it, counting commits from the oldest.
    born: Vec<u32>,
    /// For each object, the path at which it first appeared.
    name: Vec<NameId>,
    names: Names,
    /// Pairs of versions of which one replaced the other, in both directions.
    edges: Vec<(Number, Number)>,
}

impl Findings<'_, '_> {
    /// The number of an object that is being packed.
    fn number(&self, id: &ObjectId) -> Option<Number> {
        let bucket = bucket(id, self.fanout.len() - 1);
        let (from, to) = (self.fanout[bucket], self.fanout[bucket + 1]);
        let items = &self.inventory.items[from as usize..to as usize];
        items.binary_search_by(|item| item.id.cmp(id)).ok().map(|at| from + at as Number)
    }

    /// Notes that `new` replaced `old`, which may be outside the inventory.
    fn link(&mut self, new: Number, old: ObjectId) -> Result<()> {
        let old = match self.number(&old) {
            None => self.anchor(old, new)?,
            found => found,
        };
        let kind = |number: Number| self.inventory.item(number).kind;
        if let Some(old) = old.filter(|&old| old != new && kind(old) == kind(new)) {
            self.edges.extend([(new, old), (old, new)]);
        }
        Ok(())
    }

    /// Adds an object that is already packed as an anchor, if it can be one. It takes the name and
    /// the age of the `successor` that replaced it.
    fn anchor(&mut self, id: ObjectId, successor: Number) -> Result<Option<Number>> {
        if let Some(&known) = self.anchors.get(&id) {
            return Ok(known);
        }
        let number = (self.find_anchor)(id)?.map(|item| {
            self.inventory.items.push(item);
            self.born.push(self.born[successor as usize]);
            self.name.push(self.name[successor as usize]);
            self.inventory.items.len() as Number - 1
        });
        self.anchors.insert(id, number);
        Ok(number)
    }
}

/// Which of `count` equal ranges of ids holds `id`.
fn bucket(id: &ObjectId, count: usize) -> usize {
    let start = id.as_bytes().first_chunk().map_or(0, |&word| u32::from_be_bytes(word));
    ((u64::from(start) * count as u64) >> 32) as usize
}

/// Walks the history in `inventory`, which is sorted by id, and orders its objects.
pub(super) fn survey<'a>(
    inventory: Inventory<'a>,
    find_anchor: &FindAnchor<'_>,
) -> Result<Survey<'a>> {
    let count = inventory.items.len();
    let buckets = count / 2 + 1;
    let mut fanout = vec![0; buckets + 1];
    inventory.items.iter().for_each(|item| fanout[bucket(&item.id, buckets) + 1] += 1);
    (0..buckets).for_each(|at| fanout[at + 1] += fanout[at]);
    let mut findings = Findings {
        inventory,
        fanout,
        anchors: IdMap::default(),
        find_anchor,
        born: vec![UNBORN; count],
        name: vec![NameId::NONE; count],
        names: Names::new(),
        edges: Vec::new(),
    };
    let (roots, heads) = commits::walk(&mut findings)?;
    trees::walk(&mut findings, roots)?;
    Ok(order(findings, heads))
}

/// Sorts the objects into packing order, and renumbers all that refers to them.
fn order<'a>(findings: Findings<'a, '_>, heads: Vec<ObjectId>) -> Survey<'a> {
    let Findings { mut inventory, born, name, names, mut edges, .. } = findings;
    let is_stray = |(item, &born): (&Item, &u32)| born == UNBORN && item.kind != Kind::Tag;
    let has_strays = inventory.items.iter().zip(&born).any(is_stray);
    let name_places = names.order(name.iter().copied().zip(born.iter().copied()));
    let mut order: Vec<Number> = (0..inventory.items.len() as Number).collect();
    order.sort_by_cached_key(|&number| {
        let (item, at) = (inventory.item(number), number as usize);
        let age = (!born[at], !item.size);
        (item.kind, name_places[name[at].index()], item.is_new(), age)
    });
    let mut renumbered = vec![0; order.len()];
    let mut lineage = Vec::with_capacity(order.len());
    let mut previous = None;
    for (place, &old) in order.iter().enumerate() {
        renumbered[old as usize] = place as Number;
        let (kind, at) = (inventory.item(old).kind, old as usize);
        // Objects that no commit reaches are not versions of each other.
        let path = (born[at] != UNBORN || kind == Kind::Tag).then_some((kind, name[at]));
        let continues = path.is_some() && std::mem::replace(&mut previous, path) == path;
        lineage.push(lineage.last().map_or(0, |last| last + u32::from(!continues)));
    }
    inventory.items = order.iter().map(|&old| *inventory.item(old)).collect();
    for edge in &mut edges {
        *edge = (renumbered[edge.0 as usize], renumbered[edge.1 as usize]);
    }
    edges.sort_unstable();
    edges.dedup();
    Survey { inventory, lineage, has_strays, heads, neighbours: edges }
}
