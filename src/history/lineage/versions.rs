//! Lists and numbers the versions of a name, as `log` shows them.
//!
//! First the *steps* are found: the adds that state anything about the name, each with what the
//! name is afterwards. Then [`Lineage::list`] picks the steps that are versions.
//!
//! Once a store has merged anything, the steps come from playing the statements in order. Until
//! then each commit's tree already is the state at that commit, and is quicker to read.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::nodes::NodeAt;
use super::{Lineage, Statements};
use crate::error::Result;
use crate::history::fold::Fold;
use crate::history::permissions::{Permissions, Record, record_steps};
use crate::history::statement::{self, Claim, Leaf, Statement};
use crate::history::{History, Node, name};
use crate::object::ObjectId;

/// A snapshot in which a name got a new version, or was deleted.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Event {
    /// The snapshot's place in its lineage.
    pub place: usize,
    /// What the name became; none if it was deleted.
    pub node: Option<Node>,
    /// How many versions there have been, this one included.
    pub number: u64,
    /// Whether the snapshot changed permissions at or below the name.
    pub is_chmod: bool,
    /// The name's own permissions, where they may not be those in the snapshot's record.
    pub permissions: Option<Permissions>,
}

/// An add that states something about a name. Its event has no number yet.
struct Step {
    event: Event,
    /// Whether the add changed the name from what its own machine had.
    is_change: bool,
}

impl Lineage {
    /// What happened to `name`, oldest first.
    pub(crate) fn events(&self, history: &History<'_>, name: &[u8]) -> Result<Vec<Event>> {
        let steps = match self.has_our_merges.then(|| self.played_steps(history, name)) {
            // A salvage names what it can, though a damaged folder hides some statements.
            Some(Err(_)) if self.doubtful_from.is_some() => self.recorded_steps(history, name)?,
            Some(steps) => steps?,
            None => self.recorded_steps(history, name)?,
        };
        Ok(self.list(name, &steps))
    }

    /// Picks the steps that are versions or deletions, and numbers them.
    fn list(&self, name: &[u8], steps: &[Step]) -> Vec<Event> {
        let (mut events, mut state) = (Vec::<Event>::new(), None);
        // The step that began the present state, whether a forgotten version has ended that state,
        // and whether the last add to change the name was dated.
        let (mut began, mut has_ended, mut was_dated) = (None::<Event>, false, false);
        for (at, &Step { event, is_change }) in steps.iter().enumerate() {
            let snapshot = &self.snapshots[event.place];
            let (listing, is_dated) = (snapshot.listing(), snapshot.is_dated());
            let differs = std::mem::replace(&mut state, event.node) != event.node;
            // Two machines that make the same change each get a version. Dated adds do not,
            // since they give the same list in whatever order they are made.
            let repeats = event.is_chmod
                || is_change && (has_ended || !is_dated && !was_dated)
                || listing.is_some_and(|it| it.follows_gap(name)) && !snapshot.is_unseen(name);
            let is_version = differs || repeats && event.node.is_some();
            if is_version {
                (began, has_ended) = (Some(event), false);
                if !self.is_hidden(name, &steps[at..]) {
                    push(&mut events, event);
                }
            }
            if is_version || is_change {
                was_dated = is_dated;
            }
            has_ended |= listing.is_some_and(|it| it.before_gap.contains(name));
        }
        // What is current is always listed, even if a purge has made a forgotten version so.
        if let Some(current) =
            began.filter(|it| events.last().is_none_or(|last| last.place < it.place))
        {
            push(&mut events, current);
        }
        events
    }

    /// Whether a forget took the version of `name` that begins with the first of `steps`.
    fn is_hidden(&self, name: &[u8], steps: &[Step]) -> bool {
        let event = steps[0].event;
        let Some(listing) = self.snapshots[event.place].listing() else { return false };
        let is_partial = |folder: &[u8]| {
            let next = steps.iter().find(|step| step.event.node != event.node);
            let end = next.map_or(self.snapshots.len(), |next| next.event.place);
            let lifetime = &self.snapshots[event.place..end];
            let mut adds = lifetime.iter().filter(|snapshot| !snapshot.role().is_merge());
            folder == name
                || adds.all(|it| it.listing().is_some_and(|it| it.partial.contains(folder)))
        };
        let mut partial = name::upwards(name).filter(|folder| listing.partial.contains(*folder));
        listing.hidden.contains(name)
            || event.node.is_some_and(|node| node.is_tree()) && partial.any(is_partial)
    }

    /// The steps of `name`, from its statements. A folder that comes about in this way may be in
    /// no commit, and is [built in memory](History::derive).
    fn played_steps(&self, history: &History<'_>, name: &[u8]) -> Result<Vec<Step>> {
        let (mut fold, mut node, mut steps) = (Fold::new(name), None, Vec::new());
        let own_leaves = [name.to_vec(), [name, b"/"].concat()].map(Leaf::from);
        for (place, statements) in self.statements(history, name)?.by_add(name) {
            let chmods = fold.add(&statements);
            node = fold.apply(history, node, &|tree| history.derive(tree))?;
            if name.is_empty() && node.is_none() && !steps.is_empty() {
                node = Some(Node::tree(history.derive(b"")?));
            }
            let mut is_chmod = false;
            for Statement { leaf, claim } in chmods {
                let Claim::Permissions { kind, .. } = *claim else { continue };
                is_chmod = is_chmod || fold.holds(history, node, leaf, kind)?;
            }
            let is_change = statements.iter().any(|Statement { leaf, claim }| {
                **leaf == *name
                    && matches!(claim, Claim::Content { is_change: true, node: Some(_) })
            });
            let stated =
                node.and_then(|it| fold.stated(&own_leaves[usize::from(it.is_tree())], it.mode));
            let permissions = stated.map(|(_, permissions)| permissions);
            let event = Event { place, node, number: 0, is_chmod, permissions };
            steps
                .extend((node.is_some() || !steps.is_empty()).then_some(Step { event, is_change }));
        }
        Ok(steps)
    }

    /// The steps of `name`, from the commits' own trees. A merge by Git is a step where it does
    /// not have what the later of its sides has.
    fn recorded_steps(&self, history: &History<'_>, name: &[u8]) -> Result<Vec<Step>> {
        let record_steps = self.record_steps.get_or_init(|| record_steps(&self.snapshots));
        let chmods = history.permission_marks(&self.snapshots, record_steps, name)?;
        let mut forced = chmods.clone();
        for &place in self.repeats.get(name).into_iter().flatten() {
            forced
                .extend(history.find(self.snapshots[place].tree, name)?.map(|node| (place, node)));
        }
        let mut changes = self.node_changes(history, name)?;
        if !forced.is_empty() {
            changes.extend(forced.iter().map(|(&place, &node)| NodeAt { place, node: Some(node) }));
            changes.sort_by_key(|change| change.place);
            changes.dedup_by_key(|change| change.place);
        }
        let mut news = self.news(changes, |place| forced.contains_key(&place));
        // Commits that a removal has emptied are no snapshots.
        let is_emptied = |new: &&NodeAt| {
            let snapshot = &self.snapshots[new.place];
            name.is_empty()
                && (snapshot.marks.is_some() || snapshot.role().is_merge())
                && new.node == Some(history.empty_folder())
        };
        news.drain(..news.iter().take_while(is_emptied).count());
        let step = |NodeAt { place, node }| {
            let is_chmod = chmods.contains_key(&place);
            let event = Event { place, node, number: 0, is_chmod, permissions: None };
            Step { event, is_change: !is_chmod }
        };
        Ok(news.into_iter().map(step).collect())
    }

    /// Those of a name's `changes` that are `forced`, or are not what their snapshots inherit.
    fn news(&self, mut changes: Vec<NodeAt>, is_forced: impl Fn(usize) -> bool) -> Vec<NodeAt> {
        if self.is_linear {
            let mut last = None;
            changes.retain(|change| {
                std::mem::replace(&mut last, change.node) != change.node || is_forced(change.place)
            });
            return changes;
        }
        let start = changes.first().map_or(self.snapshots.len(), |change| change.place);
        let (mut changes, mut news) = (changes.into_iter().peekable(), Vec::<NodeAt>::new());
        // For each snapshot from `start` on, the index in `news` of what the name is there.
        let mut holds: Vec<Option<usize>> = Vec::with_capacity(self.snapshots.len() - start);
        for (place, snapshot) in self.snapshots.iter().enumerate().skip(start) {
            let of = |parent: &usize| holds[parent.checked_sub(start)?];
            let first = snapshot.parents.first().and_then(of);
            let latest = snapshot.parents.iter().flat_map(of).max();
            let change = changes.next_if(|change| change.place == place);
            if change.is_some() || first != latest {
                let node_at = |at: Option<usize>| news[at?].node;
                let node = change.map_or_else(|| node_at(first), |change| change.node);
                if node != node_at(latest) || is_forced(place) {
                    holds.push(Some(news.len()));
                    news.push(NodeAt { place, node });
                    continue;
                }
            }
            holds.push(latest);
        }
        news
    }

    /// Statements that include all which bear on `name`.
    pub(in crate::history) fn statements(
        &self,
        history: &History<'_>,
        name: &[u8],
    ) -> Result<Arc<Statements>> {
        match &self.all_statements {
            Some(all) => Ok(Arc::clone(all)),
            None => Statements::read(*history, self, self.top_of(history, name)?, 0).map(Arc::new),
        }
    }

    /// The highest folder above `name` that was ever a file or empty, or else `name` itself.
    /// Statements about such a folder, and about other names in it, bear on `name` too.
    pub(in crate::history) fn top_of<'n>(
        &self,
        history: &History<'_>,
        name: &'n [u8],
    ) -> Result<&'n [u8]> {
        let (mut top, empty) = (name, history.empty_folder());
        for folder in name::upwards(name).skip(1).filter(|folder| !folder.is_empty()) {
            let is_leaf = |node: Node| !node.is_tree() || node == empty;
            let is_marked = |leaf: &Vec<u8>| statement::name_of(leaf) == folder;
            let mut marks = self.snapshots.iter().filter_map(|snapshot| snapshot.marks.as_ref());
            if self.node_changes(history, folder)?.iter().any(|it| it.node.is_some_and(is_leaf))
                || marks.any(|marks| marks.contents.keys().any(is_marked))
            {
                top = folder;
            }
        }
        Ok(top)
    }

    /// Plays the statements about `name` up to and including the place `end`.
    fn played_until<'n>(
        &self,
        history: &History<'_>,
        name: &'n [u8],
        end: usize,
    ) -> Result<(Fold<'n>, Option<Node>)> {
        let mut fold = Fold::new(name);
        for (_, statements) in self.statements(history, name)?.by_add(name).range(..=end) {
            fold.add(statements);
        }
        let node = fold.apply(history, None, &|tree| history.derive(tree))?;
        Ok((fold, node))
    }

    /// The place of a snapshot whose own tree and record may lack what other adds stated before
    /// it. The newest lacks nothing.
    fn place_if_incomplete(&self, snapshot: ObjectId) -> Option<usize> {
        let (_, older) = self.snapshots.split_last().filter(|_| self.has_our_merges)?;
        older.iter().position(|found| found.id == snapshot)
    }
}

/// Lists a version, or a deletion if that ends one.
fn push(events: &mut Vec<Event>, event: Event) {
    let last = events.last();
    if event.node.is_some() || last.is_some_and(|last| last.node.is_some()) {
        let number = last.map_or(0, |last| last.number) + u64::from(event.node.is_some());
        events.push(Event { number, ..event });
    }
}

impl History<'_> {
    /// Builds every folder of the current branch that is in no commit, so that its id leads to it.
    pub(crate) fn derive_all(&self) -> Result<()> {
        let lineage = self.lineage(self.refs.head()?.as_slice())?;
        if lineage.has_our_merges && !lineage.is_derived.load(Relaxed) {
            lineage.events(self, b"")?;
            lineage.is_derived.store(true, Relaxed);
        }
        Ok(())
    }

    /// All that a snapshot holds, with what was filled in or merged in before it.
    pub(crate) fn whole_snapshot(&self, id: ObjectId) -> Result<Node> {
        let own = Node::tree(self.commit(id)?.tree);
        let Some((lineage, place)) = self.incomplete(id) else { return Ok(own) };
        Ok(lineage.played_until(self, b"", place)?.1.unwrap_or(own))
    }

    /// Corrects a snapshot's own `record` of `name` by what was filled in or merged in before it.
    pub(crate) fn complete_record(
        &self,
        snapshot: ObjectId,
        name: &[u8],
        record: &mut Record,
    ) -> Result<()> {
        let Some((lineage, place)) = self.incomplete(snapshot) else { return Ok(()) };
        let (fold, node) = lineage.played_until(self, name, place)?;
        fold.correct(self, node, record)
    }

    /// The current branch and a snapshot's place on it, if its commit may not show all.
    fn incomplete(&self, snapshot: ObjectId) -> Option<(Arc<Lineage>, usize)> {
        // Damage elsewhere in history must not stand in the way of reading one snapshot.
        let head = self.refs.head().ok()?.filter(|&head| head != snapshot)?;
        let lineage = self.lineage(&[head]).ok()?;
        lineage.place_if_incomplete(snapshot).map(|place| (lineage, place))
    }
}
