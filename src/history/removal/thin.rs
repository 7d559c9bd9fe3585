//! Plans a forget: which versions of some names stay, and what that takes from each snapshot.
//!
//! A folder, or the whole snapshot, is thinned file by file. A version of a file stays if it shows
//! in a version of the folder that stays, and it stays in the commit that recorded it, so it
//! keeps its date and message. Every other is stripped from its commit.

use jiff::tz::TimeZone;
use rayon::prelude::*;

use super::draft::Draft;
use super::record::Edits;
use super::{KeepReason, Retention, history_refs};
use crate::error::{Error, Result};
use crate::history::refs::RefMap;
use crate::history::scope::Role;
use crate::history::{Event, History, Lineage, Node, Purpose, name};
use crate::object::{IdMap, IdSet, Kind, ObjectId};

/// A version of a name that is being thinned. It goes if there is no reason to keep it.
pub(crate) struct Judged {
    pub event: Event,
    pub node: Node,
    pub time: i64,
    pub reasons: Vec<KeepReason>,
}

/// A forget that has been planned.
pub(crate) struct Thinning {
    /// The current branch, and its newest snapshot.
    pub branch: (Vec<u8>, ObjectId),
    /// The versions of each name, oldest first.
    pub names: Vec<(Vec<u8>, Vec<Judged>)>,
    pub edits: Edits,
    /// The contents that no version which stays has.
    forgotten: IdSet,
}

/// What thinning one file comes to.
#[derive(Default)]
struct FilePlan {
    draft: Draft,
    kept: Vec<ObjectId>,
    dropped: Vec<ObjectId>,
    /// The places of the deletions that stay, and may be left with nothing to delete.
    deletions: Vec<usize>,
    /// The places of the versions that stay, and that only a replay shows.
    unseen: Vec<usize>,
}

struct Planner<'a> {
    history: History<'a>,
    lineage: &'a Lineage,
    /// The places that tags and other branches lead to, in order.
    tagged: Vec<usize>,
    /// For each place in a replay, the last undated snapshot up to it, which shows through there.
    bases: Vec<Option<usize>>,
}

impl Thinning {
    /// Plans to thin the `names`, none of which is below another, on the branch.
    pub(crate) fn plan(
        history: History<'_>,
        refs: &RefMap,
        branch: (Vec<u8>, ObjectId),
        names: &[Vec<u8>],
        retention: &Retention,
    ) -> Result<Thinning> {
        let lineage = &Lineage::new(&history, &[branch.1], &history.grafts()?, Purpose::AllNames)?;
        let planner = Planner::new(history, lineage, refs, &branch.0)?;
        let (mut judged, mut draft, mut plans) = (Vec::new(), Draft::default(), Vec::new());
        let all = lineage.names();
        for name in names {
            let events = lineage.events(&history, name)?;
            let versions = planner.judge(name, &events, retention)?;
            if versions.iter().any(|version| version.reasons.is_empty()) {
                let shown = &planner.shown(&events, &versions);
                let files = all.par_iter().filter(|file| {
                    name::is_within(file, name) && lineage.was_ever(file, |node| !node.is_tree())
                });
                let files = files.map(|&file| Ok((file, planner.file(file, shown)?)));
                let mut files: Vec<_> = files.collect::<Result<_>>()?;
                files
                    .iter_mut()
                    .for_each(|(_, plan)| draft.extend(std::mem::take(&mut plan.draft)));
                let deletions = files.iter().flat_map(|(_, plan)| &plan.deletions).copied();
                planner.folder(name, &versions, &deletions.collect(), &mut draft);
                plans.extend(files);
            }
            judged.push((name.clone(), versions));
        }
        for (file, plan) in &plans {
            for &place in &plan.unseen {
                if draft.removes_at(place) {
                    draft.at(place).repeated.insert(file.to_vec());
                }
            }
        }
        for &place in &planner.tagged {
            draft.0.entry(place).and_modify(|edit| edit.stays = true);
        }
        let kept: IdSet = plans.iter().flat_map(|(_, plan)| &plan.kept).copied().collect();
        let dropped = plans.iter().flat_map(|(_, plan)| &plan.dropped).copied();
        let forgotten = dropped.filter(|id| !kept.contains(id)).collect();
        let edits =
            draft.finish(history, lineage, &Vec::from_iter(names.iter().map(Vec::as_slice)))?;
        Ok(Thinning { branch, names: judged, edits, forgotten })
    }

    /// Fails unless the rewritten history at `tip` has each version that was to stay, and the
    /// objects that it has `lost` hold no content but what was to go.
    pub(crate) fn check(
        &self,
        history: History<'_>,
        tip: ObjectId,
        lost: &IdMap<Kind>,
    ) -> Result<()> {
        let is_unplanned =
            |(id, kind): &(&ObjectId, &Kind)| **kind == Kind::Blob && !self.forgotten.contains(id);
        if let Some((id, _)) = lost.iter().find(is_unplanned) {
            return Err(unsafe_rewrite(format!("the content {id}")));
        }
        let lineage = history.lineage(&[tip])?;
        for (name, versions) in &self.names {
            let mut found = foldhash::HashMap::<_, usize>::default();
            let events = lineage.events(&history, name)?;
            for Event { place, node, .. } in &events {
                *found
                    .entry((lineage.snapshots[*place].time, node.map(|it| it.id)))
                    .or_default() += 1;
            }
            for version in versions.iter().filter(|version| !version.reasons.is_empty()) {
                let left = found.entry((version.time, Some(version.node.id))).or_default();
                let last = events.last().and_then(|event| event.node);
                let is_ousted =
                    version.reasons.contains(&KeepReason::Current) && last != Some(version.node);
                *left = left.checked_sub(1).filter(|_| !is_ousted).ok_or_else(|| {
                    unsafe_rewrite(format!("{}@{}", name::show(name), version.event.number))
                })?;
            }
        }
        Ok(())
    }
}

/// The refusal of a rewrite that would take more than was asked for.
pub(super) fn unsafe_rewrite(victim: String) -> Error {
    let cause = format!("these versions cannot be removed without harm to {victim}");
    Error::refused(cause, "nothing was changed; keep more versions, or name single files")
}

impl<'a> Planner<'a> {
    fn new(
        history: History<'a>,
        lineage: &'a Lineage,
        refs: &RefMap,
        branch: &[u8],
    ) -> Result<Self> {
        let places: IdMap<usize> = lineage.snapshots.iter().map(|it| it.id).zip(0..).collect();
        let (mut tagged, mut seen, grafts) = (Vec::new(), IdSet::default(), history.grafts()?);
        let others = history_refs(refs).into_iter().filter(|(name, _)| name != branch);
        let mut pending = history.commits_among(others.map(|(_, id)| id))?;
        // A side branch needs the snapshots that it starts from or has merged.
        while let Some(id) = pending.pop() {
            match places.get(&id) {
                Some(&place) => tagged.push(place),
                None if seen.insert(id) => {
                    pending.extend(grafts.parents(id, history.commit(id)?.parents));
                }
                None => {}
            }
        }
        tagged.sort_unstable();
        let replayed = lineage.snapshots.iter().enumerate().filter(|_| lineage.needs_replay());
        let bases = replayed.scan(None, |base, (place, snapshot)| {
            if !matches!(snapshot.role(), Role::Dated(_) | Role::Fill) {
                *base = Some(place);
            }
            Some(*base)
        });
        Ok(Planner { history, lineage, tagged, bases: bases.collect() })
    }

    fn judge(&self, name: &[u8], events: &[Event], retention: &Retention) -> Result<Vec<Judged>> {
        let Some(last) = events.last() else {
            let cause = format!("the current branch has no version of {}", name::show(name));
            return Err(Error::NotFound { cause });
        };
        let is_tagged = self.lineage.held_at(name, events, &self.tagged);
        let versions = events.iter().zip(is_tagged).filter_map(|(&event, is_tagged)| {
            let is_current = event.place == last.place;
            let reasons = [(is_current, KeepReason::Current), (is_tagged, KeepReason::Tagged)];
            let reasons = reasons.into_iter().filter_map(|(holds, why)| holds.then_some(why));
            let time = self.lineage.snapshots[event.place].time;
            Some(Judged { event, node: event.node?, time, reasons: reasons.collect() })
        });
        let mut versions: Vec<_> = versions.collect();
        let times: Vec<_> = versions.iter().map(|version| version.time).collect();
        let rules =
            retention.apply(&times, jiff::Timestamp::now().as_second(), &TimeZone::system());
        for (version, rules) in versions.iter_mut().zip(rules) {
            version.reasons.splice(..0, rules);
        }
        Ok(versions)
    }

    /// The places, in order, at which every file in a name must be as it was.
    fn shown(&self, events: &[Event], versions: &[Judged]) -> Vec<usize> {
        let kept = versions.iter().filter(|it| !it.reasons.is_empty()).map(|it| it.event.place);
        let deleted = events.iter().filter(|event| event.node.is_none()).map(|event| event.place);
        let tip = self.lineage.snapshots.len() - 1;
        let mut places: Vec<_> = kept.chain(deleted).chain(self.tagged.clone()).collect();
        places.push(tip);
        places.sort_unstable();
        places
    }

    /// Keeps the versions of a file that show at the places `shown`.
    fn file(&self, name: &[u8], shown: &[usize]) -> Result<FilePlan> {
        let (lineage, mut plan) = (self.lineage, FilePlan::default());
        let (mut events, is_replayed) =
            (lineage.events(&self.history, name)?, lineage.is_replayed(name));
        // While the name is a folder, the file is deleted.
        let as_file = |node: Option<Node>| node.filter(|node| !node.is_tree());
        events.iter_mut().for_each(|event| event.node = as_file(event.node));
        let mut places = shown.to_vec();
        if !is_replayed {
            places.extend(shown.iter().filter_map(|&place| *self.bases.get(place)?));
            places.sort_unstable();
        }
        let mut is_kept = lineage.held_at(name, &events, &places);
        // A merge may list an earlier version again, and stop doing so when the past is filled in.
        // So the snapshot that recorded that version has to stay too.
        let is_merge = |event: &Event| lineage.snapshots[event.place].parents.len() > 1;
        let mut recorded = IdMap::default();
        for (at, event) in events.iter().enumerate() {
            let Some(node) = event.node.filter(|_| is_replayed) else { continue };
            if !is_merge(event) {
                recorded.insert(node.id, at);
            } else if let Some(&earlier) = recorded.get(&node.id) {
                is_kept[earlier] |= is_kept[at];
            }
        }
        // A deletion goes if no version stays for it to end.
        let mut is_present = false;
        for (event, is_kept) in events.iter().zip(&mut is_kept) {
            *is_kept &= is_present || event.node.is_some();
            if *is_kept && (lineage.is_linear || event.node.is_some()) {
                is_present = event.node.is_some();
            }
        }
        let contents = |wanted: bool| -> foldhash::HashSet<_> {
            let chosen = events.iter().zip(&is_kept).filter(|(_, is_kept)| **is_kept == wanted);
            chosen.map(|(event, _)| event.node.map(|node| node.id)).collect()
        };
        let (kept, dropped) = (contents(true), contents(false));
        let node_at = |place: usize| self.history.find(lineage.snapshots[place].tree, name);
        let was_folder = lineage.was_ever(name, |node| node.is_tree());

        // The last version that stays, and whether any has gone since.
        let (mut previous, mut is_after_gap) = (None, false);
        for statement in lineage.statements(name, &events) {
            let (place, content) = (statement.place, as_file(statement.node).map(|node| node.id));
            let Some(at) = events.partition_point(|event| event.place <= place).checked_sub(1)
            else {
                continue;
            };
            let (event, snapshot) = (events[at], &lineage.snapshots[place]);
            let is_merge = snapshot.parents.len() > 1;
            let stays = if event.place == place {
                is_kept[at]
            } else if !is_replayed || !dropped.contains(&content) {
                continue;
            } else {
                // It only says again what an earlier snapshot said.
                let is_echo = !is_merge && event.node.map(|node| node.id) == content;
                if is_echo { is_kept[at] } else { kept.contains(&content) }
            };
            if !stays {
                // To strip the name would take the folder that is there, or was, along with it.
                let parents = snapshot.parents.iter().chain([&place]).filter(|_| was_folder);
                let nodes = parents.map(|&at| node_at(at)).collect::<Result<Vec<_>>>()?;
                let edit = plan.draft.at(place);
                match nodes.into_iter().flatten().any(|node| node.is_tree()) {
                    true => edit.stripped.insert([name, b"/"].concat()),
                    false => edit.stripped.insert(name.to_vec()),
                };
                is_after_gap |= event.place == place;
                continue;
            }
            if dropped.contains(&content) && (statement.is_inherited || is_merge) {
                plan.draft.at(place).held.insert(name.to_vec());
            }
            if event.place != place {
                continue;
            }
            if event.node.is_none() {
                plan.deletions.extend((!dropped.is_empty()).then_some(place));
            } else if is_after_gap && previous == event.node {
                plan.draft.at(place).repeated.insert(name.to_vec());
            }
            if is_replayed && statement.is_inherited {
                plan.unseen.push(place);
            }
            (previous, is_after_gap) = (event.node, false);
        }
        (plan.kept, plan.dropped) =
            (kept.into_iter().flatten().collect(), dropped.into_iter().flatten().collect());
        Ok(plan)
    }

    /// Marks the versions of a folder that go, and those that stay but might seem to change
    /// nothing. `deletions` are as in [`FilePlan`].
    fn folder(
        &self,
        name: &[u8],
        versions: &[Judged],
        deletions: &foldhash::HashSet<usize>,
        draft: &mut Draft,
    ) {
        let lineage = self.lineage;
        let (kept, gone): (Vec<_>, Vec<_>) = versions.iter().partition(|it| !it.reasons.is_empty());
        let (first, last) = (gone[0].event.place, gone[gone.len() - 1].event.place);
        let is_kept = |place: &usize| kept.binary_search_by_key(place, |it| it.event.place).is_ok();
        // Among whole snapshots, those that were never a version go too.
        let partial: Vec<usize> = match name {
            [] => (0..=last).filter(|place| !is_kept(place)).collect(),
            _ => gone.iter().filter(|it| it.node.is_tree()).map(|it| it.event.place).collect(),
        };
        for place in partial {
            if !lineage.is_partial(name, place) && lineage.snapshots[place].role() != Role::Fill {
                draft.at(place).partial.insert(name.to_vec());
            }
        }
        for (at, version) in kept.iter().enumerate().filter(|(_, it)| it.node.is_tree()) {
            let (place, before) = (version.event.place, at.checked_sub(1).map(|at| kept[at]));
            let may_vanish = draft.removes_at(place)
                || deletions.contains(&place)
                || lineage.snapshots[place].parents.len() > 1
                || lineage.is_replayed(name)
                || before.is_some_and(|before| {
                    before.node == version.node && before.event.number + 1 < version.event.number
                });
            let is_marked =
                || lineage.snapshots[place].scope().repeated.iter().any(|it| it == name);
            if may_vanish && (place > first || draft.removes_at(place)) && !is_marked() {
                draft.at(place).repeated.insert(name.to_vec());
            }
        }
    }
}
