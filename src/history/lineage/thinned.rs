//! Numbers versions in a history that some have been removed from, and tells a removal where
//! each version is held.
//!
//! Two marks keep what remains as it was. If the versions between two equal ones are gone, the
//! later is a *repeat*, and still counts. If a version of a folder is gone while one of its files
//! lives on, the commit stays to give that file its date, and the folder is *partial* there.

use bstr::ByteSlice;

use super::{Event, Lineage, Mark, Snapshot};
use crate::error::Result;
use crate::history::{History, Node, name};

/// The places of the marks, in order, by name.
#[derive(Default)]
pub(super) struct Thinned {
    /// A repeat counts for the folders above its name too.
    repeats: foldhash::HashMap<Vec<u8>, Vec<usize>>,
    partial: foldhash::HashMap<Vec<u8>, Vec<usize>>,
}

/// A snapshot that has a say in a name, and what the name is in that snapshot's own tree.
#[derive(Clone, Copy)]
pub(in crate::history) struct Statement {
    pub place: usize,
    pub node: Option<Node>,
    /// Whether its first parent has the same.
    pub is_inherited: bool,
}

impl Thinned {
    pub(super) fn of(snapshots: &[Snapshot]) -> Thinned {
        let mut thinned = Thinned::default();
        let is_marked = |text: &[u8]| text.contains_str("\n!") || text.contains_str("\n~");
        for (place, snapshot) in snapshots.iter().enumerate().filter(|it| is_marked(&it.1.scope)) {
            let scope = snapshot.scope();
            for name in scope.repeated.iter().flat_map(|name| name::upwards(name)) {
                let places = thinned.repeats.entry(name.to_vec()).or_default();
                places.extend((places.last() != Some(&place)).then_some(place));
            }
            for name in scope.partial {
                thinned.partial.entry(name).or_default().push(place);
            }
        }
        thinned
    }
}

impl Lineage {
    /// The places at which `name`, or a name below it, is marked as a repeat.
    pub(super) fn repeats(&self, name: &[u8]) -> &[usize] {
        self.thinned.repeats.get(name).map_or(&[], Vec::as_slice)
    }

    pub(crate) fn is_repeat(&self, name: &[u8], place: usize) -> bool {
        self.repeats(name).binary_search(&place).is_ok()
    }

    pub(crate) fn has_partial(&self) -> bool {
        !self.thinned.partial.is_empty()
    }

    pub(in crate::history) fn is_partial(&self, name: &[u8], place: usize) -> bool {
        self.thinned.partial.get(name).is_some_and(|places| places.binary_search(&place).is_ok())
    }

    /// Leaves out the states of a folder that are only on the way to a version that was kept.
    pub(super) fn without_partial(
        &self,
        history: &History<'_>,
        name: &[u8],
        mut news: Vec<Mark>,
    ) -> Result<Vec<Mark>> {
        for folder in name::upwards(name).filter(|&above| self.thinned.partial.contains_key(above))
        {
            let is_partial = |mark: &Mark| {
                mark.node.is_some_and(|node| node.is_tree()) && self.is_partial(folder, mark.place)
            };
            if !news.iter().any(is_partial) {
                continue;
            }
            // A folder further down keeps the states that show in a version of the marked one.
            let shown = if folder == name { Vec::new() } else { self.events(history, folder)? };
            let is_shown = |from: usize, to: usize| {
                let next = shown.partition_point(|event| event.place < from);
                shown.get(next).is_some_and(|event| event.place < to)
            };
            let pairs = news.windows(2);
            let kept =
                pairs.filter(|two| !is_partial(&two[0]) || is_shown(two[0].place, two[1].place));
            news = kept.map(|two| two[0]).chain(news.last().copied()).collect();
        }
        Ok(news)
    }

    /// Which of the `events` of a name are current at any of the `places`, which are in order.
    pub(in crate::history) fn held_at(
        &self,
        name: &[u8],
        events: &[Event],
        places: &[usize],
    ) -> Vec<bool> {
        if self.is_linear || self.is_replayed(name) {
            let is_held = |at: usize| {
                let end = events.get(at + 1).map_or(usize::MAX, |next| next.place);
                let first = places.partition_point(|&place| place < events[at].place);
                places.get(first).is_some_and(|&place| place < end)
            };
            return (0..events.len()).map(is_held).collect();
        }
        let (mut holds, mut coming) = (Vec::<Option<usize>>::new(), (0..events.len()).peekable());
        for (place, snapshot) in self.snapshots.iter().enumerate() {
            let inherited = snapshot.parents.iter().filter_map(|&parent| holds[parent]).max();
            holds.push(coming.next_if(|&at| events[at].place == place).or(inherited));
        }
        let mut is_held = vec![false; events.len()];
        places.iter().filter_map(|&place| holds[place]).for_each(|at| is_held[at] = true);
        is_held
    }

    /// The snapshots that change `name`, have one of its `events`, or vouch for it in a replay.
    /// The lineage must be one of all names.
    pub(in crate::history) fn statements(&self, name: &[u8], events: &[Event]) -> Vec<Statement> {
        let (marks, is_replayed) = (self.listed_marks(name), self.is_replayed(name));
        let changed =
            |mark: &Mark| Statement { place: mark.place, node: mark.node, is_inherited: false };
        if !is_replayed {
            let same = events.iter().map(|&Event { place, node, .. }| Statement {
                place,
                node,
                is_inherited: true,
            });
            let mut all: Vec<_> = marks.iter().map(changed).chain(same).collect();
            all.sort_by_key(|statement| statement.place);
            all.dedup_by_key(|statement| statement.place);
            return all;
        }
        let (mut marks, mut events) = (marks.iter().peekable(), events.iter().peekable());
        let (mut nodes, mut all) = (Vec::<Option<Node>>::new(), Vec::new());
        for (place, snapshot) in self.snapshots.iter().enumerate() {
            let inherited = snapshot.parents.first().and_then(|&parent| nodes[parent]);
            let mark = marks.next_if(|mark| mark.place == place);
            nodes.push(mark.map_or(inherited, |mark| mark.node));
            let scope = &self.scopes[place];
            let has_say = events.next_if(|event| event.place == place).is_some()
                || self.is_repeat(name, place)
                || scope.touches(name)
                    && !scope.kept.iter().any(|kept| name::is_within(name, kept));
            let same = Statement { place, node: inherited, is_inherited: true };
            all.extend(mark.map(changed).or(has_say.then_some(same)));
        }
        all
    }

    /// Whether any change to `name` has made it something that is `wanted`.
    pub(crate) fn was_ever(&self, name: &[u8], wanted: impl Fn(Node) -> bool) -> bool {
        self.listed_marks(name).iter().any(|mark| mark.node.is_some_and(&wanted))
    }
}
