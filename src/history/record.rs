//! Records snapshots: writes their trees and commits, and moves the branch.
//!
//! A snapshot goes on top of the branch, unless it is dated before one that is there. Then it
//! starts a line of its own, and a merge ties that in. The merge's tree is what the newest
//! snapshot would have been, had all been added in order, so Git too sees the right files.
//!
//! ```text
//! March ── April ── merge      the branch
//!                   /
//!   January ── February        filled in later, by one add
//! ```

use super::lineage::{Rank, Snapshot, Statements};
use super::merge::{Divergence, Tip};
use super::permissions::Seen;
use super::scope::{Role, Scope};
use super::statement::Statement;
use super::{Edits, History, Lineage, Node, Purpose, RefWriter, name, now};
use crate::error::Result;
use crate::object::commit::Commit;
use crate::object::{Kind, ObjectId};
use crate::odb::Batch;

/// Most kept names that an undated snapshot lists. Each add of the folder repeats them, and
/// they matter only to versions of them that are filled in later.
const MOST_KEPT: usize = 64;

/// One snapshot that is to be recorded.
#[derive(Default)]
pub(crate) struct Addition<'a> {
    pub edits: Edits,
    /// As `edits`, without the names that a folder only keeps. A fill has no parent to keep from.
    pub own_edits: Edits,
    /// The permissions of what is added.
    pub seen: Vec<Seen<'a>>,
    /// Its role is filled in when it is recorded.
    pub scope: Scope,
    pub message: String,
    /// The date that the user chose, if any.
    pub time: Option<i64>,
}

/// An addition, and where it belongs.
struct Placed<'a> {
    addition: &'a Addition<'a>,
    time: i64,
    role: Role,
    is_filled_in: bool,
}

/// The commits that were written.
#[derive(Clone, Copy)]
struct Written {
    /// The branch's new value.
    tip: ObjectId,
    /// The last snapshot that changed anything.
    snapshot: Option<ObjectId>,
}

impl History<'_> {
    /// Records one undated addition, or any number of dated ones in order of date. Gives the last
    /// that is a new snapshot, as opposed to the same as the one before it.
    pub(crate) fn record(
        &self,
        additions: &[Addition<'_>],
        sync: bool,
    ) -> Result<Option<ObjectId>> {
        let writer = RefWriter::new(self.refs.repository()?, sync)?;
        // This repeats only if Git moves the branch meanwhile.
        loop {
            let (branch, tip) = self.refs.follow(b"HEAD")?;
            let written = match additions {
                [now @ Addition { time: None, .. }] => self.write_now(now, tip, sync)?,
                dated => self.write_dated(dated, tip, sync)?,
            };
            match written {
                None => return writer.settle(&branch).map(|()| None),
                Some(new) if writer.update(&branch, tip, new.tip)? => return Ok(new.snapshot),
                Some(_) => {}
            }
        }
    }

    fn write_now(
        &self,
        addition: &Addition<'_>,
        tip: Option<ObjectId>,
        sync: bool,
    ) -> Result<Option<Written>> {
        self.write_line(
            &[Placed { addition, time: now(), role: Role::Now, is_filled_in: false }],
            tip,
            sync,
        )
    }

    fn write_dated(
        &self,
        additions: &[Addition<'_>],
        tip: Option<ObjectId>,
        sync: bool,
    ) -> Result<Option<Written>> {
        let Some(first) = additions.first() else { return Ok(None) };
        // A dated tip is the latest snapshot of all, so what follows it needs no more history.
        let top = tip.map(|tip| self.commit(tip)).transpose()?;
        let follows = top.is_none_or(|top| {
            matches!(role_of(&top), Role::Dated(_) | Role::Fill) && Some(top.time) < first.time
        });
        let lineage = if follows { Default::default() } else { self.lineage(tip.as_slice())? };
        let mut placed = self.place(additions, &lineage)?;
        let Some(&Placed { time, role: Role::Dated(number), .. }) = placed.first() else {
            return Ok(None);
        };
        match lineage.snapshots.last().map(|newest| newest.rank).zip(tip) {
            Some((latest, tip)) if latest >= (Rank { time, number, step: 0 }) => {
                placed.iter_mut().for_each(|placed| placed.is_filled_in = true);
                self.fill_in(&placed, tip, latest.time, sync)
            }
            _ => self.write_line(&placed, tip, sync),
        }
    }

    /// Numbers the additions of each second after the snapshots that have that date already.
    /// Those that only repeat such snapshots are left out, so a command can be run again.
    fn place<'a>(
        &self,
        additions: &'a [Addition<'a>],
        lineage: &Lineage,
    ) -> Result<Vec<Placed<'a>>> {
        let mut dated: Vec<_> = lineage.snapshots.iter().filter(|old| old.is_dated()).collect();
        dated.sort_by_key(|old| old.time);
        let mut placed = Vec::new();
        for group in additions.chunk_by(|one, next| one.time == next.time) {
            let time = group[0].time.unwrap_or_default();
            let rivals = &dated[dated.partition_point(|old| old.time < time)..];
            let rivals = &rivals[..rivals.partition_point(|old| old.time == time)];
            let names = || group.iter().flat_map(|new| &new.scope.names);
            let mut last = rivals.iter().rev().filter(|old| {
                let scope = old.scope();
                names().any(|name| scope.touches(name))
            });
            let mut is_repeat = true;
            for new in group.iter().rev() {
                let old =
                    last.next().filter(|old| is_repeat && old.scope().names == new.scope.names);
                is_repeat = old.map_or(Ok(false), |old| self.changes_nothing(new, old))?;
            }
            let taken = rivals.iter().map(|old| old.role().number()).max().unwrap_or(0);
            let numbered = group.iter().zip(1..).filter(|_| !is_repeat);
            placed.extend(numbered.map(|(addition, nth)| Placed {
                addition,
                time,
                role: Role::Dated(taken.saturating_add(nth)),
                is_filled_in: false,
            }));
        }
        Ok(placed)
    }

    fn changes_nothing(&self, addition: &Addition<'_>, snapshot: &Snapshot) -> Result<bool> {
        let Snapshot { id, tree, .. } = *snapshot;
        let (old, hash) =
            (Some(Node::tree(tree)), |tree: &[u8]| Ok(self.odb.hash.object_id(Kind::Tree, tree)));
        let is_same = |edits: &Edits| edits.apply(self, old, &hash).map(|new| new == old);
        Ok((is_same(&addition.edits)? || is_same(&addition.own_edits)?)
            && !self.updated_permissions(Some(id), tree, &addition.seen)?.has_changes)
    }

    /// Writes snapshots one on top of another, the first on `parent`.
    fn write_line(
        &self,
        line: &[Placed<'_>],
        mut parent: Option<ObjectId>,
        sync: bool,
    ) -> Result<Option<Written>> {
        let batch = Batch::new(self.odb, 2 * line.len(), sync);
        // A batch cannot be read until it is committed, and each snapshot builds on the last.
        let pending = self.pending(&batch);
        let mut old =
            parent.map(|tip| self.commit(tip)).transpose()?.map(|tip| Node::tree(tip.tree));
        let mut written = None::<Written>;
        for &Placed { addition, time, mut role, is_filled_in } in line {
            let Addition { edits, own_edits, seen, scope, message, .. } = addition;
            let edits = if is_filled_in { own_edits } else { edits };
            let Some(new) = edits.apply(self, old, &|tree| pending.put(Kind::Tree, tree))? else {
                continue;
            };
            let permissions = self.updated_permissions(parent, new.id, seen)?;
            let is_news = Some(new) != old || permissions.has_changes;
            if !is_news && role == Role::Now {
                if !self.needs_confirming(parent, scope)? {
                    continue;
                }
                role = Role::Same;
            }
            let is_listed = matches!(role, Role::Dated(_)) || scope.kept.len() <= MOST_KEPT;
            let kept = if is_listed { scope.kept.clone() } else { Vec::new() };
            let scope = Scope {
                role,
                kept,
                is_from_elsewhere: scope.is_from_elsewhere && role != Role::Now,
                ..scope.clone()
            };
            let message = format!("{}\n", message.trim_end()).into_bytes();
            let mut commit = Commit::new(new.id, Vec::from_iter(parent), time, message);
            let is_one_file = matches!(&scope.names[..], [only] if edits.sets_file(only));
            commit.scope = scope.header(&commit.message, is_one_file);
            let commit = self.with_permissions(commit, &permissions.record)?;
            let tip = pending.put(Kind::Commit, &commit.to_bytes())?;
            let snapshot = is_news.then_some(tip).or(written.and_then(|last| last.snapshot));
            (written, parent, old) = (Some(Written { tip, snapshot }), Some(tip), Some(new));
            pending.forget_trees_not_in(new.id)?;
        }
        drop(pending);
        written.map(|written| batch.commit().map(|()| written)).transpose()
    }

    /// Whether an undated add that changes nothing is worth a commit all the same. It is if its
    /// names were last added with a date: a version filled in after that must not become current.
    fn needs_confirming(&self, tip: Option<ObjectId>, scope: &Scope) -> Result<bool> {
        let is_about_dates = |top| !matches!(role_of(&top), Role::Now | Role::Merge);
        if !tip.map_or(Ok(false), |tip| self.commit(tip).map(is_about_dates))? {
            return Ok(false);
        }
        let mut open: Vec<_> = scope.names.iter().collect();
        for snapshot in self.lineage(tip.as_slice())?.snapshots.iter().rev() {
            let old = snapshot.scope();
            if !snapshot.is_dated() {
                open.retain(|name| !old.names.iter().any(|added| name::is_within(name, added)));
            } else if open.iter().any(|name| old.touches(name)) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Writes snapshots as a line of their own, and the merge of that line into `tip`.
    fn fill_in(
        &self,
        line: &[Placed<'_>],
        tip: ObjectId,
        latest: i64,
        sync: bool,
    ) -> Result<Option<Written>> {
        let Some(side) = self.write_line(line, None, sync)? else { return Ok(None) };
        let mut lineage = Lineage::new(self, &[tip, side.tip], &self.grafts()?, Purpose::Lookup)?;
        let places = lineage.places();
        let sides = [places[&tip], places[&side.tip]];
        lineage.push_fill(sides[0], sides[1]);
        let names = line.iter().flat_map(|placed| &placed.addition.scope.names);
        let folder = names.map(Vec::as_slice).reduce(name::common_folder).unwrap_or_default();
        let top = lineage.top_of(self, folder)?;
        let stated = Statements::read(*self, &lineage, top, 0)?.by_add(top);

        // Only `top` was read, so the rest must come from the branch.
        let divergence =
            Divergence::between(sides, |at| &lineage.snapshots[at].parents).onto_first();
        let batch = Batch::new(self.odb, 0, sync);
        let pending = self.pending(&batch);
        let tips = [Tip::read(self, tip)?, Tip::read(self, side.tip)?];
        let statements = |place| stated.get(&place).map_or(&[][..], Vec::as_slice);
        let joined =
            self.join(&tips, &divergence, statements, &|tree| pending.put(Kind::Tree, tree))?;
        let time = line.iter().map(|placed| placed.time).fold(latest, i64::max);
        let merge = self.silent_merge(Role::Fill, vec![tip, side.tip], time, &joined)?;
        let tip = batch.put(Kind::Commit, &merge.to_bytes())?;
        drop(pending);
        batch.commit()?;

        let has_changes = line.len() > 1 || statements(sides[1]).iter().any(Statement::is_change);
        Ok(Some(Written { tip, snapshot: side.snapshot.filter(|_| has_changes) }))
    }
}

fn role_of(commit: &Commit) -> Role {
    commit.scope.as_deref().map_or(Role::Now, Scope::role)
}
