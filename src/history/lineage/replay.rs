//! Works out what a name would have been, had dated snapshots been added in order.
//!
//! A version that is filled in before others belongs in all their trees, but no commit is ever
//! rewritten. So the snapshots are played through in order, keeping a *patch*: the names that
//! dated snapshots have added, and that nothing has added again since. What a name is at any
//! point is the patch laid over the tree of the last undated snapshot. Folders that come about
//! this way are in no commit, and are [built in memory](History::derive).

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::sync::atomic::Ordering::Relaxed;

use super::{Lineage, Mark, Snapshot};
use crate::error::Result;
use crate::history::edit::PutTree;
use crate::history::scope::{Role, Scope};
use crate::history::{Change, Edits, History, Node, name};
use crate::object::{Kind, ObjectId};

/// Where the patch takes a name from.
#[derive(Clone, Default)]
struct Source<'a> {
    /// The snapshot; none for a hole, through which the undated tree shows.
    place: Option<usize>,
    /// The name that was added, if that was never on disk.
    foreign: Option<&'a [u8]>,
    node: OnceCell<Option<Node>>,
}

/// What the name is in a snapshot's own tree.
#[derive(Clone, Copy, PartialEq)]
enum Recorded {
    Known(Option<Node>),
    /// It has to be looked up in the tree at this place.
    In(usize),
}

/// The snapshots that a name, and all below it, comes from at some point.
pub(crate) struct Sources<'a> {
    /// The last undated snapshot.
    pub base: Option<&'a Snapshot>,
    /// The names that others decide, each folder before its content.
    pub patch: Vec<(Vec<u8>, &'a Snapshot)>,
}

/// One name, and all below it, on the way through history.
pub(super) struct Replay<'a> {
    lineage: &'a Lineage,
    history: &'a History<'a>,
    name: &'a [u8],
    recorded: Vec<Recorded>,
    /// The last undated snapshot.
    base: Option<usize>,
    patch: BTreeMap<Vec<u8>, Source<'a>>,
    /// The files that were changed on one side of a merge, and the last snapshot to do so.
    contested: BTreeMap<Vec<u8>, usize>,
}

impl Lineage {
    /// What `name` is once the snapshots before the place `end` have been added in order.
    pub(crate) fn node_before(
        &self,
        history: &History<'_>,
        name: &[u8],
        end: usize,
        put: &PutTree<'_>,
    ) -> Result<Option<Node>> {
        let mut replay = Replay::new(self, history, name, &self.listed_marks(name));
        (0..end).try_for_each(|place| replay.play(place).map(drop))?;
        replay.node(put)
    }

    /// Where [`Lineage::node_before`] takes its outcome from.
    pub(crate) fn sources_before(
        &self,
        history: &History<'_>,
        name: &[u8],
        end: usize,
    ) -> Result<Sources<'_>> {
        let mut replay = Replay::new(self, history, name, &self.listed_marks(name));
        (0..end).try_for_each(|place| replay.play(place).map(drop))?;
        let patch = replay.patch.iter().filter_map(|(file, source)| {
            Some((file.clone(), &self.snapshots[source.place.or(replay.base)?]))
        });
        Ok(Sources { base: replay.base.map(|base| &self.snapshots[base]), patch: patch.collect() })
    }

    /// `tree`, the plain merge of this lineage's tips, with what dated snapshots add to it.
    pub(crate) fn patched(
        &self,
        history: &History<'_>,
        tree: Node,
        put: &PutTree<'_>,
    ) -> Result<Option<Node>> {
        let mut replay = Replay::new(self, history, b"", &self.listed_marks(b""));
        (0..self.snapshots.len()).try_for_each(|place| replay.play(place).map(drop))?;
        replay.lay(replay.patch.iter(), Some(tree), Some(tree), put)
    }

    /// As [`Lineage::news`], where dated snapshots touch the name.
    pub(super) fn replayed_news(
        &self,
        history: &History<'_>,
        name: &[u8],
        marks: Vec<Mark>,
        is_chmod: &dyn Fn(usize) -> bool,
    ) -> Result<Vec<Mark>> {
        let mut replay = Replay::new(self, history, name, &marks);
        let mut recorded_news = self.news(marks, is_chmod).into_iter().peekable();
        let last = self.scopes.iter().rposition(|scope| scope.role != Role::Fill);
        let put = &|tree: &[u8]| history.derive(tree);
        let (mut news, mut node, mut base) = (Vec::new(), None, None);
        for (place, scope) in self.scopes.iter().enumerate() {
            let is_recorded = recorded_news.next_if(|mark| mark.place == place).is_some();
            // The snapshots that have decided, until now, the names that this one adds.
            let added = scope.names.iter().filter_map(|added| name::overlap(added, name));
            let decider = |key| replay.source_of(key).and_then(|from| from.place).or(replay.base);
            let replaced: Vec<_> = added.filter_map(|key| Some((key, decider(key)?))).collect();
            let is_touched = replay.play(place)?;
            let is_dated = matches!(scope.role, Role::Dated(_));
            let is_news = is_recorded && !is_dated && scope.role != Role::Fill;
            let is_repeat = self.is_repeat(name, place);
            if !(is_touched || is_news || is_repeat || Some(place) == last) {
                continue;
            }
            // On the same base, only the part of the patch that is new has to be laid over.
            let new = if is_dated && std::mem::replace(&mut base, replay.base) == replay.base {
                let added = scope.names.iter().filter_map(|added| name::overlap(added, name));
                let fresh = added.flat_map(|added| within(&replay.patch, added));
                replay.lay(fresh, node, replay.base_node()?, put)?
            } else {
                base = replay.base;
                replay.node(put)?
            };
            let mut is_version = std::mem::replace(&mut node, new) != new;
            is_version |= is_repeat && new.is_some();
            for (key, old) in replaced {
                // It did not undo a change of permissions that it had not heard of.
                if !is_version
                    && (is_chmod(place) || !self.are_concurrent(place, old))
                    && let [old, now] = [old, place].map(|at| &self.snapshots[at])
                    && old.permissions != now.permissions
                    && let Some(inner) = replay.inside(node, key)?
                {
                    is_version = history.is_chmod(key, inner, old, now)?;
                }
            }
            if is_version || !is_touched && is_news && is_chmod(place) {
                news.push(Mark { place, node });
            }
        }
        Ok(news)
    }
}

impl History<'_> {
    /// Builds every folder of the current branch that is in no commit, so that its id leads to it.
    pub(crate) fn derive_all(&self) -> Result<()> {
        let lineage = self.lineage(self.refs.head()?.as_slice())?;
        if lineage.needs_replay() && !lineage.is_derived.load(Relaxed) {
            lineage.events(self, b"")?;
            lineage.is_derived.store(true, Relaxed);
        }
        Ok(())
    }

    /// All that a snapshot holds, with what was filled in before it.
    pub(crate) fn whole_snapshot(&self, id: ObjectId) -> Result<Node> {
        let own = Node::tree(self.commit(id)?.tree);
        // Damage elsewhere in history must not stand in the way.
        let lineage = self.refs.head().and_then(|head| self.lineage(head.as_slice()));
        let Some(lineage) = lineage.ok().filter(|lineage| lineage.needs_replay()) else {
            return Ok(own);
        };
        let Some(place) = lineage.snapshots.iter().position(|it| it.id == id) else {
            return Ok(own);
        };
        Ok(lineage.node_before(self, b"", place + 1, &|tree| self.derive(tree))?.unwrap_or(own))
    }
}

impl<'a> Replay<'a> {
    fn new(lineage: &'a Lineage, history: &'a History<'a>, name: &'a [u8], marks: &[Mark]) -> Self {
        let (mut marks, mut unlisted) =
            (marks.iter().peekable(), lineage.unlisted.iter().peekable());
        let mut recorded = Vec::with_capacity(lineage.snapshots.len());
        for (place, snapshot) in lineage.snapshots.iter().enumerate() {
            let is_unlisted = unlisted.next_if_eq(&&place).is_some();
            recorded.push(match marks.next_if(|mark| mark.place == place) {
                Some(mark) => Recorded::Known(mark.node),
                None if is_unlisted => Recorded::In(place),
                None => snapshot.parents.first().map_or(Recorded::Known(None), |&at| recorded[at]),
            });
        }
        let (patch, contested) = Default::default();
        Replay { lineage, history, name, recorded, base: None, patch, contested }
    }

    /// Takes in one snapshot, and says whether it added the name or anything above or below it.
    fn play(&mut self, place: usize) -> Result<bool> {
        let scope = &self.lineage.scopes[place];
        match scope.role {
            Role::Fill => return Ok(false),
            Role::Dated(_) => {}
            Role::Now | Role::Same | Role::Merge => self.base = Some(place),
        }
        let is_on_a_side = self.lineage.is_on_a_side(place);
        let needs_changes = is_on_a_side || scope.is_implied && !self.patch.is_empty();
        let changed = if needs_changes { self.changed_files(place)? } else { Vec::new() };
        let mut is_touched = false;
        for added in &scope.names {
            if let Some(key) = name::overlap(added, self.name) {
                self.add(place, scope, added, key)?;
                is_touched = true;
            }
        }
        for file in changed {
            if scope.is_implied && !scope.names.iter().any(|added| name::is_within(&file, added)) {
                self.replace(&file, place, None);
            }
            if is_on_a_side {
                self.contested.insert(file, place);
            }
        }
        Ok(is_touched)
    }

    /// Lets a snapshot decide `key`, which is the part of the name `added` that concerns us.
    fn add(&mut self, place: usize, scope: &'a Scope, added: &'a [u8], key: &[u8]) -> Result<()> {
        let mut spared = Vec::new();
        let kept = scope.kept.iter().filter(|kept| name::is_within(kept, added));
        let mut kept: Vec<_> = kept.filter_map(|kept| name::overlap(kept, key)).collect();
        // An add of a folder does not delete what was never on disk, had that been there already.
        for (file, source) in within(&self.patch, key).filter(|_| !scope.is_exact) {
            if let Some(foreign) = source.foreign.filter(|foreign| foreign.len() > added.len())
                && self.is_free(place, foreign)?
            {
                kept.push(file);
            }
        }
        for file in kept {
            spared.push((file.to_vec(), self.source_of(file).cloned().unwrap_or_default()));
            spared
                .extend(within(&self.patch, file).map(|(file, from)| (file.clone(), from.clone())));
        }
        // Nor does it undo what another machine did meanwhile to a file that it left alone.
        let parent = self.lineage.snapshots[place].parents.first().copied();
        let is_inside = |(file, _): &(&Vec<u8>, _)| file.len() > added.len();
        for (file, &other) in within(&self.contested, key).filter(is_inside) {
            if self.lineage.are_concurrent(place, other)
                && self.recorded_at(Some(place), file)? == self.recorded_at(parent, file)?
                && !self.is_blocked(place, file)?
            {
                spared.push((file.clone(), Source { place: Some(other), ..Source::default() }));
            }
        }
        self.replace(key, place, scope.is_from_elsewhere.then_some(added));
        for (file, source) in spared {
            if source.place.is_some() || self.source_of(&file).is_some() {
                // The node is that of the name that the source was for, which may be above.
                self.patch.insert(file, Source { node: OnceCell::new(), ..source });
            }
        }
        Ok(())
    }

    /// Drops the patch for `key`. An undated snapshot then shows through, unless it is covered.
    fn replace(&mut self, key: &[u8], place: usize, foreign: Option<&'a [u8]>) {
        let stale: Vec<_> = within(&self.patch, key).map(|(file, _)| file.clone()).collect();
        for file in &stale {
            self.patch.remove(file);
        }
        if self.base != Some(place) || self.source_of(key).is_some() {
            self.patch.insert(
                key.to_vec(),
                Source { place: Some(place), foreign, node: OnceCell::new() },
            );
        }
    }

    /// The part of the patch that decides a name.
    fn source_of(&self, file: &[u8]) -> Option<&Source<'a>> {
        name::upwards(file).find_map(|above| self.patch.get(above))
    }

    /// Whether a snapshot has nothing at `file`, and no file where that needs a folder.
    fn is_free(&self, place: usize, file: &[u8]) -> Result<bool> {
        Ok(self.recorded_at(Some(place), file)?.is_none() && !self.is_blocked(place, file)?)
    }

    fn is_blocked(&self, place: usize, file: &[u8]) -> Result<bool> {
        for above in name::upwards(file).skip(1).filter(|above| !above.is_empty()) {
            if let Some(node) = self.recorded_at(Some(place), above)? {
                return Ok(!node.is_tree());
            }
        }
        Ok(false)
    }

    /// What differs between a snapshot and each of its parents, less the folders that hold it.
    fn changed_files(&self, place: usize) -> Result<Vec<Vec<u8>>> {
        let parents = &self.lineage.snapshots[place].parents;
        let is_same = |&parent: &usize| self.recorded[parent] == self.recorded[place];
        if self.lineage.scopes[place].role == Role::Merge || parents.iter().any(is_same) {
            return Ok(Vec::new());
        }
        let new = self.recorded_at(Some(place), self.name)?;
        let old = self.recorded_at(parents.first().copied(), self.name)?;
        let changes = self.history.changes(Change { name: self.name.to_vec(), old, new })?;
        let empty = self.history.odb.hash.object_id(Kind::Tree, b"");
        let mut files = Vec::new();
        'changes: for Change { name, old, new } in changes {
            if new.is_some_and(|new| new.is_tree() && (new.id != empty || old.is_some())) {
                continue;
            }
            for &other in parents.iter().skip(1) {
                if self.recorded_at(Some(other), &name)? == new {
                    continue 'changes;
                }
            }
            files.push(name);
        }
        Ok(files)
    }

    /// What `file` is in a snapshot's own tree.
    fn recorded_at(&self, place: Option<usize>, file: &[u8]) -> Result<Option<Node>> {
        let Some(place) = place else { return Ok(None) };
        match self.recorded[place] {
            Recorded::Known(node) if name::is_within(file, self.name) => self.inside(node, file),
            _ => self.history.find(self.lineage.snapshots[place].tree, file),
        }
    }

    /// What `file` is, given that our name is `node`.
    fn inside(&self, node: Option<Node>, file: &[u8]) -> Result<Option<Node>> {
        name::parts(&file[self.name.len()..])
            .try_fold(node, |node, part| self.history.child(node, part))
    }

    fn base_node(&self) -> Result<Option<Node>> {
        self.recorded_at(self.base, self.name)
    }

    /// What the name is at this point.
    fn node(&self, put: &PutTree<'_>) -> Result<Option<Node>> {
        let base = self.base_node()?;
        self.lay(self.patch.iter(), base, base, put)
    }

    /// Lays some of the patch over `old`. Its holes show `base`.
    fn lay<'p>(
        &'p self,
        patch: impl Iterator<Item = (&'p Vec<u8>, &'p Source<'a>)>,
        old: Option<Node>,
        base: Option<Node>,
        put: &PutTree<'_>,
    ) -> Result<Option<Node>> {
        let mut edits = Edits::default();
        for (file, source) in patch {
            let node = match (source.place, source.node.get()) {
                (None, _) => self.inside(base, file)?,
                (_, Some(&known)) => known,
                (place, None) => {
                    let node = self.recorded_at(place, file)?;
                    *source.node.get_or_init(|| node)
                }
            };
            edits.replace(&file[self.name.len()..], node);
        }
        edits.apply(self.history, old, put)
    }
}

/// The entries for `folder` and for the names below it, each folder before its content.
fn within<'m, T>(
    map: &'m BTreeMap<Vec<u8>, T>,
    folder: &[u8],
) -> impl Iterator<Item = (&'m Vec<u8>, &'m T)> + use<'m, T> {
    let below = match folder {
        [] => (Excluded(Vec::new()), Unbounded),
        // `0` is the byte after `/`.
        _ => (Included([folder, b"/"].concat()), Excluded([folder, b"0"].concat())),
    };
    map.get_key_value(folder).into_iter().chain(map.range(below))
}
