//! Decides where history ends for a fetch with `--depth`, `--deepen`, `--unshallow`,
//! `--shallow-since` or `--shallow-exclude`.

use std::collections::{BTreeSet, VecDeque};

use crate::error::{Error, Result};
use crate::history::{Grafts, History};
use crate::object::{IdSet, ObjectId};

/// The depth by which Git asks for all of history.
const ENDLESS: u32 = i32::MAX as u32;

/// What a fetch says of the ends of its history.
#[derive(Default)]
pub(super) struct Limits {
    /// The commits at which the clone ends now.
    pub ends: BTreeSet<ObjectId>,
    pub depth: Option<u32>,
    /// Whether `depth` counts from `ends`, and not from the wanted tips.
    pub is_relative: bool,
    pub since: Option<i64>,
    /// Commits whose history is not wanted.
    pub excluded: Vec<ObjectId>,
}

/// How the ends of a clone move.
#[derive(Default)]
pub(super) struct Cut {
    /// The commits whose parents it will not get.
    pub ends: BTreeSet<ObjectId>,
    /// The old ends that are none any more, and their parents, which it must now get.
    pub lifted: Vec<ObjectId>,
    pub parents: Vec<ObjectId>,
}

impl Limits {
    /// Whether the fetch asks for other ends.
    pub(super) fn deepens(&self) -> bool {
        self.depth.is_some() || self.since.is_some() || !self.excluded.is_empty()
    }

    /// Follows the `wanted` tips to the limits. `offered` are the tips of all that may be sent.
    pub(super) fn cut(
        &self,
        history: History<'_>,
        wanted: &[ObjectId],
        offered: &[ObjectId],
        grafts: &Grafts,
    ) -> Result<Cut> {
        let (mut starts, mut depth) = (history.commits_among(wanted.iter().copied())?, self.depth);
        if self.is_relative || depth == Some(ENDLESS) {
            // The clone may end in history that has been removed since, which must not be sent.
            let present = ancestors(history, offered, grafts)?;
            starts.retain(|_| !self.is_relative);
            starts.extend(self.ends.iter().filter(|id| present.contains(id)));
            depth = depth.map(|depth| depth.saturating_add(1));
        }
        let excluded = ancestors(history, &self.excluded, grafts)?;
        let is_within = |id: ObjectId| -> Result<bool> {
            let is_old = self.since.map(|since| history.commit(id).map(|it| it.time < since));
            Ok(!excluded.contains(&id) && !is_old.transpose()?.unwrap_or(false))
        };
        let (mut cut, mut seen) = (Cut::default(), IdSet::from_iter(starts.iter().copied()));
        let mut pending = VecDeque::from_iter(seen.iter().map(|&id| (id, 1)));
        let mut has_any = starts.is_empty();
        while let Some((id, distance)) = pending.pop_front() {
            has_any |= is_within(id)?;
            let own = history.commit(id)?.parents;
            let (has_parents, parents) = (!own.is_empty(), grafts.parents(id, own));
            let mut goes_on = depth.is_none_or(|depth| distance < depth) && !parents.is_empty();
            for &parent in &parents {
                goes_on = goes_on && is_within(parent)?;
            }
            if has_parents && !goes_on {
                cut.ends.insert(id);
                continue;
            }
            if self.ends.contains(&id) {
                cut.lifted.push(id);
                cut.parents.extend(&parents);
            }
            let new = parents.into_iter().filter(|&parent| seen.insert(parent));
            pending.extend(new.map(|parent| (parent, distance + 1)));
        }
        let none = || Error::invalid("no commit is within those limits", "ask for more history");
        has_any.then_some(cut).ok_or_else(none)
    }
}

/// Every commit that `tips` lead to.
pub(super) fn ancestors(history: History<'_>, tips: &[ObjectId], grafts: &Grafts) -> Result<IdSet> {
    let (mut pending, mut seen) = (history.commits_among(tips.iter().copied())?, IdSet::default());
    while let Some(id) = pending.pop() {
        if seen.insert(id) {
            pending.extend(grafts.parents(id, history.commit(id)?.parents));
        }
    }
    Ok(seen)
}
