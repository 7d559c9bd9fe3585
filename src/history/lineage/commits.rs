//! Reads what one commit shows by itself: its statements, and what it has for a leaf.

use super::Lineage;
use crate::error::Result;
use crate::history::marks::Marks;
use crate::history::permissions::RecordReader;
use crate::history::statement::{self, Aspect, Claim, Statement, View};
use crate::history::trees::Listings;
use crate::history::{History, Node, name};
use crate::object::tree::Mode;

/// Reads what single commits have at `top` and below it.
pub(super) struct CommitReader<'a> {
    pub history: History<'a>,
    pub lineage: &'a Lineage,
    pub top: &'a [u8],
    /// What `top` is at each place.
    nodes: &'a [Option<Node>],
    records: RecordReader<'a>,
    listings: Listings,
}

impl<'a> CommitReader<'a> {
    pub(super) fn new(
        history: History<'a>,
        lineage: &'a Lineage,
        top: &'a [u8],
        nodes: &'a [Option<Node>],
    ) -> Self {
        let (records, listings) = (RecordReader::new(history, top), Listings::default());
        CommitReader { history, lineage, top, nodes, records, listings }
    }

    /// The statements that a commit shows by itself.
    pub(super) fn own_statements(&mut self, place: usize) -> Result<Vec<Statement>> {
        let snapshot = &self.lineage.snapshots[place];
        let mut statements = match snapshot.parents[..] {
            [] | [_] => self.own_differences(place)?,
            _ => Vec::new(),
        };
        let mut further = Vec::new();
        if let Some(marks) = &snapshot.marks {
            statements
                .retain(|it| !marks.unstated.contains(&(it.leaf.to_vec(), it.claim.aspect())));
            further = self.marked_statements(place, marks)?;
        }
        if snapshot.is_dated() && !snapshot.has_complete_marks() {
            further.extend(self.named_files(place, &statements)?);
        }
        if !further.is_empty() {
            // Where both have a key, the further statement comes first, and stays.
            statements.splice(..0, further);
            statements.sort_by(|one, other| one.key().cmp(&other.key()));
            statements.dedup_by(|one, other| one.key() == other.key());
        }
        Ok(statements)
    }

    /// The statements that turn a snapshot's first parent, or nothing, into that snapshot.
    pub(super) fn own_differences(&mut self, place: usize) -> Result<Vec<Statement>> {
        self.differences(self.lineage.snapshots[place].parents.first().copied(), place)
    }

    /// The statements that turn the snapshot at `from`, or nothing, into the one at `to`.
    pub(super) fn differences(&mut self, from: Option<usize>, to: usize) -> Result<Vec<Statement>> {
        let (snapshots, node) = (&self.lineage.snapshots, self.nodes[to]);
        let old_node = from.and_then(|from| self.nodes[from]);
        let noted = |place: usize| snapshots[place].permissions;
        // A commit without a record of permissions changes none.
        let from = from.filter(|&from| noted(to).is_some() && noted(from) != noted(to));
        if old_node == node && (from.is_none() || node.is_none()) {
            return Ok(Vec::new());
        }
        let new = self.records.of(snapshots[to].noted())?;
        let old = from.map(|from| self.records.of(snapshots[from].noted())).transpose()?;
        let old = View { node: old_node, record: old.as_ref().unwrap_or(&new) };
        self.history.statements_between(self.top, old, View { node, record: &new })
    }

    /// Statements for all that a snapshot has at and below `name`, and for the folders above it.
    pub(super) fn everything(&mut self, place: usize, name: &[u8]) -> Result<Vec<Statement>> {
        let node =
            self.listings.below(&self.history, self.nodes[place], &name[self.top.len()..])?;
        let record = &self.records.of(self.lineage.snapshots[place].noted())?;
        let [nothing, all] = [None, node].map(|node| View { node, record });
        let mut statements = self.history.statements_between(name, nothing, all)?;
        for folder in name::upwards(name).skip(1).filter(|it| name::is_within(it, self.top)) {
            let claim = Claim::permissions(record, folder, Mode::TREE);
            let leaf = statement::leaf_of(folder, Mode::TREE);
            statements.extend(claim.map(|claim| Statement::new(&leaf, claim)));
        }
        Ok(statements)
    }

    fn marked_statements(&mut self, place: usize, marks: &Marks) -> Result<Vec<Statement>> {
        let (top, mut statements) = (self.top, Vec::new());
        let is_ours = |leaf: &[u8]| name::is_within(leaf, top);
        for (leaf, stated) in marks.contents.iter().filter(|(leaf, _)| is_ours(leaf)) {
            let node = match stated.is_present {
                false => None,
                true if statement::is_folder(leaf) => Some(self.history.empty_folder()),
                true => self.content(place, leaf)?,
            };
            let claim = Claim::Content { node, is_change: stated.is_change };
            statements.push(Statement::new(leaf, claim));
        }
        for (leaf, &kind) in marks.permissions.iter().filter(|(leaf, _)| is_ours(leaf)) {
            let claim = self.permissions_as(place, leaf, kind)?;
            statements.extend(claim.map(|claim| Statement::new(leaf, claim)));
        }
        for file in marks.listing.repeated.iter().filter(|file| is_ours(file) && !marks.is_complete)
        {
            if let node @ Some(_) = self.content(place, file)? {
                statements.push(Statement::new(file, Claim::Content { node, is_change: true }));
            }
        }
        Ok(statements)
    }

    /// A user who gives a date for a file says that it had this content then, changed or not.
    /// Only a `chmod` says nothing of the content, so that another machine's edit still holds.
    pub(super) fn named_files(
        &mut self,
        place: usize,
        changes: &[Statement],
    ) -> Result<Vec<Statement>> {
        let (snapshot, top) = (&self.lineage.snapshots[place], self.top);
        let changed: foldhash::HashSet<&[u8]> = changes.iter().map(|it| &*it.leaf).collect();
        let mut statements = Vec::new();
        for file in snapshot.scope().names.iter().filter(|file| name::is_within(file, top)) {
            if !changed.contains(&file[..])
                && !snapshot.is_unseen(file)
                && let node @ Some(_) = self.content(place, file)?
            {
                statements.push(Statement::new(file, Claim::Content { node, is_change: false }));
            }
        }
        Ok(statements)
    }

    /// What a snapshot's own tree and record have for a leaf. An absent one has no permissions.
    pub(super) fn claim(
        &mut self,
        place: usize,
        leaf: &[u8],
        aspect: Aspect,
    ) -> Result<Option<Claim>> {
        if aspect == Aspect::Content {
            return Ok(Some(Claim::Content { node: self.content(place, leaf)?, is_change: false }));
        }
        match self.node(place, leaf)? {
            Some(node) => self.permissions_as(place, leaf, node.mode),
            None => Ok(None),
        }
    }

    fn permissions_as(&mut self, place: usize, leaf: &[u8], kind: Mode) -> Result<Option<Claim>> {
        let record = self.records.of(self.lineage.snapshots[place].noted())?;
        Ok(Claim::permissions(&record, statement::name_of(leaf), kind))
    }

    /// The file, or the folder if it is empty.
    fn content(&mut self, place: usize, leaf: &[u8]) -> Result<Option<Node>> {
        let node = self.node(place, leaf)?;
        Ok(node.filter(|node| !node.is_tree() || *node == self.history.empty_folder()))
    }

    /// What a leaf's name is, if that is of the leaf's kind: a file, or a folder.
    fn node(&mut self, place: usize, leaf: &[u8]) -> Result<Option<Node>> {
        let node =
            self.listings.below(&self.history, self.nodes[place], &leaf[self.top.len()..])?;
        Ok(node.filter(|node| node.is_tree() == statement::is_folder(leaf)))
    }
}
