//! The commits of a history while it is being rewritten, and the merges that hold them together.

use std::collections::BTreeSet;
use std::ops::Index;
use std::sync::Arc;

use super::rewrite::Put;
use crate::error::Result;
use crate::history::History;
use crate::history::lineage::{Rank, Snapshot};
use crate::history::merge::{Divergence, Tip};
use crate::history::permissions::{Noted, Record, RecordReader};
use crate::history::scope::Role;
use crate::history::statement::Statement;
use crate::object::{IdMap, Kind, ObjectId};

/// One commit of the new history.
pub(super) struct Vertex {
    pub id: ObjectId,
    pub origin: ObjectId,
    pub tree: ObjectId,
    pub time: i64,
    pub rank: Rank,
    pub parents: Vec<usize>,
    pub statements: Vec<Statement>,
    /// As [`Snapshot::permissions`].
    pub permissions: Option<u64>,
    /// Whether it or any ancestor has a record of permissions. [`Graph::insert`] works that out.
    pub is_noted: bool,
    /// Whether it only joins its parents.
    pub is_silent: bool,
}

impl Vertex {
    pub(super) fn of(old: &Snapshot, parents: Vec<usize>, statements: Vec<Statement>) -> Vertex {
        let Snapshot { id, tree, time, rank, permissions, .. } = *old;
        let (origin, is_noted) = (old.origin(), false);
        let is_silent = old.role().is_merge() && statements.is_empty();
        Vertex {
            id,
            origin,
            tree,
            time,
            rank,
            parents,
            statements,
            permissions,
            is_noted,
            is_silent,
        }
    }
}

/// Vertices by their index. Each comes after its parents, and adds come in order of rank.
pub(super) struct Graph<'a> {
    history: History<'a>,
    vertices: Vec<Vertex>,
    by_id: IdMap<usize>,
    records: RecordReader<'a>,
}

impl Index<usize> for Graph<'_> {
    type Output = Vertex;

    fn index(&self, at: usize) -> &Vertex {
        &self.vertices[at]
    }
}

impl<'a> Graph<'a> {
    pub(super) fn new(history: History<'a>) -> Self {
        let records = RecordReader::new(history, b"");
        Graph { history, vertices: Vec::new(), by_id: IdMap::default(), records }
    }

    pub(super) fn insert(&mut self, mut vertex: Vertex) -> usize {
        vertex.is_noted =
            vertex.permissions.is_some() || vertex.parents.iter().any(|&at| self[at].is_noted);
        *self.by_id.entry(vertex.id).or_insert_with(|| {
            self.vertices.push(vertex);
            self.vertices.len() - 1
        })
    }

    /// Whether the vertices `from` have all the adds that `to` has.
    pub(super) fn leads(&self, from: &[usize], to: usize) -> bool {
        let (mut pending, mut wanted) =
            (BTreeSet::from_iter(from.iter().copied()), BTreeSet::from([to]));
        while let Some(goal) = wanted.pop_last() {
            while let Some(&newest) = pending.last().filter(|&&newest| newest > goal) {
                pending.remove(&newest);
                pending.extend(&self[newest].parents);
            }
            match pending.contains(&goal) {
                true => {}
                false if self[goal].is_silent => wanted.extend(&self[goal].parents),
                false => return false,
            }
        }
        true
    }

    /// Those of `vertices` that have an add which no other of them has, in their order.
    pub(super) fn independent(&self, vertices: Vec<usize>) -> Vec<usize> {
        let mut kept = Vec::<usize>::new();
        for vertex in vertices {
            if !kept.iter().any(|&other| self.leads(&[other], vertex)) {
                kept.retain(|&other| !self.leads(&[vertex], other));
                kept.push(vertex);
            }
        }
        kept
    }

    /// A vertex that has just the adds of all `vertices`: one of them, or a new merge.
    pub(super) fn joined(&mut self, vertices: Vec<usize>, put: &Put<'_>) -> Result<Option<usize>> {
        let mut joined = None;
        for vertex in self.independent(vertices) {
            joined = Some(match joined {
                Some(others) => self.merge([others, vertex], put)?,
                None => vertex,
            });
        }
        Ok(joined)
    }

    fn merge(&mut self, mut parents: [usize; 2], put: &Put<'_>) -> Result<usize> {
        parents.sort_by_key(|&at| self[at].id);
        let files = self.join(parents, put)?;
        let [first, second] = parents.map(|at| &self[at]);
        let (time, rank) = (first.time.max(second.time), first.rank.max(second.rank));
        let commit =
            self.history.silent_merge(Role::Merge, vec![first.id, second.id], time, &files)?;
        let id = put(Kind::Commit, &commit.to_bytes())?;
        Ok(self.insert(Vertex {
            id,
            origin: id,
            tree: files.tree,
            time,
            rank,
            parents: parents.into(),
            statements: Vec::new(),
            permissions: commit.permissions_hash(),
            is_noted: false,
            is_silent: true,
        }))
    }

    /// The files that a commit with these parents starts from.
    pub(super) fn files_of(&mut self, parents: &[usize], put: &Put<'_>) -> Result<Option<Tip>> {
        let Some((&last, others)) = parents.split_last() else { return Ok(None) };
        match self.joined(others.to_vec(), put)? {
            Some(others) => self.join([others, last], put).map(Some),
            None => self.tip(last).map(Some),
        }
    }

    fn join(&mut self, sides: [usize; 2], put: &Put<'_>) -> Result<Tip> {
        let tips = [self.tip(sides[0])?, self.tip(sides[1])?];
        let divergence = Divergence::between(sides, |at| &self[at].parents);
        let put = &|tree: &[u8]| put(Kind::Tree, tree);
        self.history.join(&tips, &divergence, |at| &self[at].statements, put)
    }

    fn tip(&mut self, at: usize) -> Result<Tip> {
        let Vertex { id, tree, permissions, is_noted, .. } = self[at];
        let noted = Noted { commit: id, hash: permissions, is_inherited: is_noted };
        Ok(Tip { tree, record: self.record(noted)? })
    }

    /// A commit's permissions. To guess at a record that is lost would make the guess history.
    pub(super) fn record(&mut self, noted: Noted) -> Result<Arc<Record>> {
        let record = self.records.of(noted)?;
        self.records.lost.take().map_or(Ok(record), Err)
    }
}
