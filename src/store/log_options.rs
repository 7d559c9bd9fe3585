//! Narrows a log to some versions, lists what each changed, and follows a name through renames.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::ops::RangeInclusive;

use rayon::prelude::*;

use super::Store;
use super::changes::ChangedFile;
use super::log::Log;
use super::permissions::VersionRecord;
use super::resolve::{Resolver, not_found};
use super::timeline::{Timeline, When};
use crate::error::Result;
use crate::history::tags::Junctions;
use crate::history::{Change, Event, Lineage, Node, name};

/// Which versions [`Store::log_with`] lists, and what it says of them.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct LogOptions {
    /// Only so many, the newest.
    pub limit: Option<usize>,
    /// Only those from this time on, or from this version on.
    pub since: Option<When>,
    /// Only those up to and including this time or version.
    pub until: Option<When>,
    /// List the files that each version changed.
    pub stat: bool,
    /// Where the name came about by a rename, go on with the name that it had before.
    pub follow: bool,
}

/// The time for which a file or folder had one name.
struct Stretch {
    name: Vec<u8>,
    events: Vec<Event>,
}

/// One event, with the name and the event before it.
#[derive(Clone, Copy)]
struct Step<'a> {
    before: Option<(&'a [u8], Event)>,
    name: &'a [u8],
    event: Event,
}

impl Store {
    /// As [`Store::log`], with options.
    ///
    /// # Errors
    ///
    /// As [`Store::log`], and if a bound is a version that the name does not have.
    pub fn log_with(&self, name: impl AsRef<OsStr>, options: &LogOptions) -> Result<Log> {
        let text = name.as_ref().as_encoded_bytes();
        match self.noting_damage(Resolver::new(self).timeline(text))? {
            Some((place, timeline)) => {
                self.noting_damage(self.select(place.name, &timeline, options))
            }
            None if text.is_empty() => Ok(Log { name: Vec::new(), versions: Vec::new() }),
            None => Err(not_found(text)),
        }
    }

    /// Reads what may follow an `@`: a number, a date or a tag. A day or a month stands for its end.
    ///
    /// # Errors
    ///
    /// If it is none of those.
    pub fn when(&self, text: impl AsRef<[u8]>) -> Result<When> {
        Resolver::new(self).when(text.as_ref())
    }

    fn select(&self, name: Vec<u8>, timeline: &Timeline, options: &LogOptions) -> Result<Log> {
        let lineage = &*timeline.lineage;
        let mut stretches = vec![Stretch { name: name.clone(), events: timeline.events.to_vec() }];
        while options.follow
            && !name.is_empty()
            && let Some(earlier) = self.before_rename(lineage, &mut stretches[0])?
        {
            stretches.insert(0, earlier);
        }
        let (mut listed, mut before) = (Vec::new(), None);
        for Stretch { name, events } in &stretches {
            let part = Timeline { events: events[..].into(), ..timeline.clone() };
            for (version, &event) in self.describe_versions(name, part)?.into_iter().zip(events) {
                listed.push((version, Step { before, name, event }));
                before = Some((name, event));
            }
        }

        let all = Vec::from_iter(listed.iter().map(|(_, step)| step.event.place));
        let range = self.range(&name, timeline, &all, [options.since, options.until])?;
        listed.retain(|(version, step)| range.contains(version.time, step.event.place));
        listed.drain(..listed.len().saturating_sub(options.limit.unwrap_or(usize::MAX)));
        if options.stat {
            listed.par_iter_mut().try_for_each(|(version, step)| {
                self.changes_in(lineage, *step).map(|changes| version.changes = changes)
            })?;
        }
        Ok(Log { name, versions: listed.into_iter().map(|(version, _)| version).collect() })
    }

    /// What lies between two ends. `listed` are the places of all the name's events.
    pub(super) fn range(
        &self,
        name: &[u8],
        timeline: &Timeline,
        listed: &[usize],
        ends: [Option<When>; 2],
    ) -> Result<Bound> {
        let bound = |when| self.bound(name, timeline, listed, when);
        let (since, until) = (bound(ends[0])?, bound(ends[1])?);
        Ok(Bound {
            times: *since.times.start()..=*until.times.end(),
            places: *since.places.start()..=*until.places.end(),
        })
    }

    /// What one end of a log allows. `listed` are the places of all its events.
    fn bound(
        &self,
        name: &[u8],
        timeline: &Timeline,
        listed: &[usize],
        when: Option<When>,
    ) -> Result<Bound> {
        let any = Bound { times: i64::MIN..=i64::MAX, places: 0..=usize::MAX };
        let snapshot = match when {
            None => return Ok(any),
            Some(When::Time(time)) => return Ok(Bound { times: time..=time, ..any }),
            Some(When::Snapshot(commit)) => commit,
            Some(when) => timeline.pick(name, when)?.snapshot,
        };
        let places = Junctions::new(self.history(), &timeline.lineage).of(vec![snapshot])?;
        let end = places.into_iter().max().unwrap_or(0);
        let start = listed.iter().copied().rfind(|&place| place <= end).unwrap_or(0);
        Ok(Bound { places: start..=end, ..any })
    }

    fn changes_in(&self, lineage: &Lineage, step: Step<'_>) -> Result<Vec<ChangedFile>> {
        let (history, Step { before, name, event }) = (self.history(), step);
        let (old_name, old) = before.map_or((name, None), |(name, event)| (name, event.node));
        let whole = |name: &[u8], old, new| Change { name: name.to_vec(), old, new };
        if old_name != name {
            let removed = history.changes(whole(old_name, old, None))?;
            let added = history.changes(whole(name, None, event.node))?;
            return Ok(self.describe_stored([removed, added].concat()));
        }
        let mut changes = history.changes(whole(name, old, event.node))?;
        if let (Some((_, before)), Some(node), true) = (before, event.node, event.is_chmod) {
            let record = |event: Event| -> Result<VersionRecord> {
                let snapshot = lineage.snapshots[event.place].id;
                let mut version = self.record_at(Some(snapshot), name.to_vec())?;
                history.complete_record(snapshot, name, &mut version.record).map(|()| version)
            };
            let (old, new) = (record(before)?, record(event)?);
            let added = changes.iter().filter(|change| change.old.is_none());
            let added: foldhash::HashSet<_> = added.map(|change| change.name.clone()).collect();
            for (below, node) in history.permission_changes(node, old.side(), new.side())? {
                let chmod = whole(&name::join(name, &below), Some(node), Some(node));
                changes.extend((!added.contains(&chmod.name)).then_some(chmod));
            }
        }
        Ok(self.describe_stored(changes))
    }

    fn describe_stored(&self, changes: Vec<Change>) -> Vec<ChangedFile> {
        self.describe_changes(changes.into_iter().map(|change| (change, None)).collect())
    }

    /// Cuts a stretch off at the last rename that led to its name, and gives the one before that.
    fn before_rename(&self, lineage: &Lineage, stretch: &mut Stretch) -> Result<Option<Stretch>> {
        let Stretch { name, events } = stretch;
        for at in (0..events.len()).rev() {
            let is_new = at == 0 || events[at - 1].node.is_none();
            let (Some(node), place, true) = (events[at].node, events[at].place, is_new) else {
                continue;
            };
            let Some(name) = self.name_before(lineage, place, name, node)? else { continue };
            let mut earlier = lineage.events(&self.history(), &name)?;
            earlier.retain(|event| event.place < place);
            if !earlier.is_empty() {
                events.drain(..at);
                return Ok(Some(Stretch { name, events: earlier }));
            }
        }
        Ok(None)
    }

    /// The name that `node` had before the snapshot at `place` brought it in as `name`.
    fn name_before(
        &self,
        lineage: &Lineage,
        place: usize,
        name: &[u8],
        node: Node,
    ) -> Result<Option<Vec<u8>>> {
        let (history, snapshot) = (self.history(), &lineage.snapshots[place]);
        let Some(&parent) = snapshot.parents.first() else { return Ok(None) };
        let [old, new] = [&lineage.snapshots[parent], snapshot].map(|it| Some(Node::tree(it.tree)));
        // A folder comes from the one that most of its files have moved from.
        let mut sources = BTreeMap::<Vec<u8>, usize>::new();
        for file in self.describe_stored(history.changes(Change::between(old, new))?) {
            if let Some(from) = file.from.filter(|_| name::is_within(&file.name, name))
                && let Some(source) = from.strip_suffix(&file.name[name.len()..])
                && history.find(snapshot.tree, source)?.is_none()
            {
                *sources.entry(source.to_vec()).or_default() += 1;
            }
        }
        if let Some((source, _)) = sources.into_iter().max_by_key(|(_, files)| *files) {
            return Ok(Some(source));
        }
        // After `mv a b` and `store add b`, the snapshot still has `a`, which then never changes.
        let mut copies = history.changes(Change::between(None, old))?;
        copies.retain(|it| it.new == Some(node) && !it.name.is_empty());
        let is_empty = node == history.empty_folder() || self.size_of(node) == Some(0);
        let ([copy], false) = (&copies[..], is_empty) else { return Ok(None) };
        let events = lineage.events(&history, &copy.name)?;
        let lives_on = events.iter().any(|event| event.place >= place && event.node.is_some());
        Ok((!lives_on).then(|| copy.name.clone()))
    }
}

/// The times and the places that a bound of a log stands for.
pub(super) struct Bound {
    times: RangeInclusive<i64>,
    places: RangeInclusive<usize>,
}

impl Bound {
    pub(super) fn contains(&self, time: i64, place: usize) -> bool {
        self.times.contains(&time) && self.places.contains(&place)
    }
}
