//! Joins two histories with a merge commit. It never fails on a conflict, and loses nothing.
//!
//! A merge decides nothing: its tree is what all the statements on both sides come to. So machines
//! agree however they merge. To find that tree, one side's is taken as it is, and the statements
//! are played onto it from the first add that only the other side has.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::edit::PutTree;
use super::fold::Fold;
use super::lineage::Statements;
use super::permissions::Record;
use super::scope::{Role, Scope};
use super::statement::{Aspect, Statement};
use super::{Change, History, Lineage, Node};
use crate::error::Result;
use crate::object::commit::Commit;
use crate::object::{Kind, ObjectId};
use crate::odb::Batch;

/// The files of a commit, and their permissions.
pub(super) struct Tip {
    pub tree: ObjectId,
    pub record: Arc<Record>,
}

impl Tip {
    pub(super) fn read(history: &History<'_>, id: ObjectId) -> Result<Tip> {
        Ok(Tip { tree: history.commit(id)?.tree, record: history.permissions(id)?.into() })
    }
}

/// The part of history since two tips went different ways.
pub(super) struct Divergence {
    /// The places of the ancestors of either tip, from the first that only one has, in order.
    places: Vec<usize>,
    /// For each tip, the first place that only it has.
    firsts: [usize; 2],
    /// The tip whose tree the statements are played onto.
    base: usize,
}

impl Divergence {
    /// Each place must come after its `parents`.
    pub(super) fn between<'p>(tips: [usize; 2], parents: impl Fn(usize) -> &'p [usize]) -> Self {
        // The newest is taken first, so all its children have said which tips it leads to.
        let mut pending = BTreeMap::from([(tips[0], [true, false])]);
        pending.entry(tips[1]).or_default()[1] = true;
        let (mut places, mut firsts) = (Vec::new(), [usize::MAX; 2]);
        while pending.values().any(|[first, second]| first != second)
            && let Some((place, sides)) = pending.pop_last()
        {
            places.push(place);
            if sides[0] != sides[1] {
                firsts[usize::from(sides[1])] = place;
            }
            for &parent in parents(place) {
                let known = pending.entry(parent).or_default();
                *known = [known[0] || sides[0], known[1] || sides[1]];
            }
        }
        places.reverse();
        Divergence { places, firsts, base: usize::from(firsts[1] < firsts[0]) }
    }

    /// Plays onto the first tip's tree, even if the second's would be less work.
    pub(super) fn onto_first(self) -> Self {
        Divergence { base: 0, ..self }
    }
}

impl History<'_> {
    /// Writes the merge of two commits, neither of which descends from the other.
    pub(crate) fn merge(&self, mut ids: [ObjectId; 2], batch: &Batch<'_>) -> Result<ObjectId> {
        ids.sort_unstable();
        let lineage = Lineage::bare(self, &ids, &self.grafts()?)?;
        let (snapshots, places) = (&lineage.snapshots, lineage.places());
        let divergence =
            Divergence::between(ids.map(|id| places[&id]), |at| &snapshots[at].parents);
        // What an add states shows in its own commit, but fills and Git's merges need all before.
        let start = divergence.places.first().copied().unwrap_or(0);
        let needs_all =
            snapshots[start..].iter().any(|it| it.role() == Role::Fill || it.is_stating_merge());
        let from = if needs_all { 0 } else { start };
        let stated = Statements::read(*self, &lineage, b"", from)?.by_add(b"");

        let pending = self.pending(batch);
        let tips = [Tip::read(self, ids[0])?, Tip::read(self, ids[1])?];
        let statements = |place| stated.get(&place).map_or(&[][..], Vec::as_slice);
        let joined =
            self.join(&tips, &divergence, statements, &|tree| pending.put(Kind::Tree, tree))?;
        let time = ids.map(|id| snapshots[places[&id]].time).into_iter().fold(0, i64::max);
        batch.put(
            Kind::Commit,
            &self.silent_merge(Role::Merge, ids.into(), time, &joined)?.to_bytes(),
        )
    }

    /// The files and permissions that two tips come to, given the `statements` at each place.
    /// What is handed to `put` must be readable afterwards.
    pub(super) fn join<'s>(
        &self,
        tips: &[Tip; 2],
        divergence: &Divergence,
        statements: impl Fn(usize) -> &'s [Statement],
        put: &PutTree<'_>,
    ) -> Result<Tip> {
        let Divergence { places, firsts, base } = divergence;
        let (start, base, other) = (firsts[1 - base], &tips[*base], &tips[1 - base]);
        let (earlier, later) = places.split_at(places.partition_point(|&place| place < start));
        let mut fold = Fold::new(b"");
        // If the base has deleted a file that comes back, its record has lost an earlier `chmod`.
        let stated: foldhash::HashSet<_> =
            later.iter().flat_map(|&place| statements(place)).map(|it| &it.leaf).collect();
        for statement in earlier.iter().flat_map(|&place| statements(place)) {
            if statement.claim.aspect() == Aspect::Permissions && stated.contains(&statement.leaf) {
                fold.add(std::slice::from_ref(statement));
            }
        }
        later.iter().for_each(|&place| drop(fold.add(statements(place))));

        let old = Some(Node::tree(base.tree));
        let tree = fold.apply(self, old, put)?.map_or_else(|| put(b""), |root| Ok(root.id))?;
        let (new, mut record) = (Some(Node::tree(tree)), Record::clone(&base.record));
        record.adapt(&self.changes(Change::between(old, new))?, &other.record);
        fold.correct(self, new, &mut record)?;
        Ok(Tip { tree, record: record.into() })
    }

    /// A commit that only joins its parents, and states nothing.
    pub(super) fn silent_merge(
        &self,
        role: Role,
        parents: Vec<ObjectId>,
        time: i64,
        joined: &Tip,
    ) -> Result<Commit> {
        let message = if role == Role::Fill { "Fill in older versions\n" } else { "Merge\n" };
        let mut merge = Commit::new(joined.tree, parents, time, message.into());
        merge.scope = Some(Scope::silent(role));
        self.with_permissions(merge, &joined.record)
    }
}
