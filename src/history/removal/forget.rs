//! Plans a forget: applies the rules to the versions of each name that the user gave, and has
//! [`thin`](super::thin) find the statements that can then be hidden.

use jiff::tz::TimeZone;

use super::record::Edits;
use super::thin::{Draft, Planner};
use super::{KeepReason, Retention, history_refs};
use crate::error::{Error, Result};
use crate::history::lineage::Snapshot;
use crate::history::refs::RefMap;
use crate::history::tags::Junctions;
use crate::history::{Change, Event, History, Lineage, Node, Purpose, name, now};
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
    pub lineage: Lineage,
    /// The versions of each name, oldest first.
    pub names: Vec<(Vec<u8>, Vec<Judged>)>,
    pub edits: Edits,
    /// The contents of the statements that are hidden.
    forgotten: IdSet,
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
        let mut lineage =
            Lineage::new(&history, &[branch.1], &history.grafts()?, Purpose::AllNames)?;
        let statements = lineage.read_all_statements(&history)?;
        let tagged = tagged_places(history, &lineage, refs, &branch.0)?;
        let planner = Planner { history, lineage: &lineage, statements, tagged };
        let (mut judged, mut draft) = (Vec::new(), Draft::default());
        for name in names {
            let events = lineage.events(&history, name)?;
            let versions = planner.judge(name, &events, retention)?;
            if versions.iter().any(|version| version.reasons.is_empty()) {
                draft.extend(planner.thin(name, &planner.shown(&events, &versions))?);
                if let Some(last) = events.last().filter(|_| planner.combines_gits_branches()) {
                    draft.at(last.place).listing.combined.insert(name.clone());
                }
            }
            judged.push((name.clone(), versions));
        }
        draft.keep_displacements();
        let mut edits = Edits::new();
        for (place, edit) in draft.edits {
            edits.entry(lineage.snapshots[place].origin()).or_default().extend(&edit);
        }
        Ok(Thinning { branch, lineage, names: judged, edits, forgotten: draft.forgotten })
    }

    /// A last guard against a fault in all the above. Fails unless the rewritten history at `tip`
    /// has the same files and each version that was to stay, and has `lost` no other content.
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
        let [old, new] = [history.commit(self.branch.1)?, history.commit(tip)?];
        let changes = history
            .changes(Change::between(Some(Node::tree(old.tree)), Some(Node::tree(new.tree))))?;
        if let Some(change) = changes.last().filter(|change| !change.name.is_empty()) {
            return Err(unsafe_rewrite(name::show(&change.name).to_string()));
        }
        let lineage = history.lineage(&[tip])?;
        for (name, versions) in &self.names {
            let mut found = lineage.events(&history, name)?.into_iter();
            for kept in versions.iter().filter(|version| !version.reasons.is_empty()) {
                let time = |event: &Event| lineage.snapshots[event.place].time;
                if !found.any(|event| event.node == Some(kept.node) && time(&event) == kept.time) {
                    return Err(unsafe_rewrite(format!(
                        "{}@{}",
                        name::show(name),
                        kept.event.number
                    )));
                }
            }
        }
        Ok(())
    }
}

/// The refusal of a rewrite that would take more than was asked for.
pub(super) fn unsafe_rewrite(victim: String) -> Error {
    let cause = format!("these versions cannot be removed without harm to {victim}");
    Error::refused(cause, "nothing was changed; run `store verify`, and report this if it passes")
}

/// The places that the refs other than `branch` start from or have merged.
fn tagged_places(
    history: History<'_>,
    lineage: &Lineage,
    refs: &RefMap,
    branch: &[u8],
) -> Result<Vec<usize>> {
    let others = history_refs(refs).into_iter().filter(|(name, _)| name != branch);
    Junctions::new(history, lineage).of(history.commits_among(others.map(|(_, id)| id))?)
}

impl Planner<'_> {
    /// Applies the rules to the versions of a name that the user gave.
    fn judge(&self, name: &[u8], events: &[Event], retention: &Retention) -> Result<Vec<Judged>> {
        if events.is_empty() {
            let cause = format!("the current branch has no version of {}", name::show(name));
            return Err(Error::NotFound { cause });
        }
        let time_of = |event: &Event| self.lineage.snapshots[event.place].time;
        let is_tagged = self.in_trees_at(name, events, &self.tagged);
        let (mut versions, mut lifetimes) = (Vec::new(), Vec::new());
        for (at, &event) in events.iter().enumerate() {
            let Some(node) = event.node else { continue };
            let (time, end) = (time_of(&event), events.get(at + 1).map(time_of));
            let mut reasons = Vec::from_iter(end.is_none().then_some(KeepReason::Current));
            reasons.extend(is_tagged[at].then_some(KeepReason::Tagged));
            versions.push(Judged { event, node, time, reasons });
            lifetimes.push((time, end));
        }
        let rules = retention.apply(&lifetimes, now(), &TimeZone::system());
        for (version, rules) in versions.iter_mut().zip(rules) {
            version.reasons.splice(..0, rules);
        }
        Ok(versions)
    }

    /// Whether the versions of folders would change if the store's own merges went.
    fn combines_gits_branches(&self) -> bool {
        let is_gits_merge = |it: &Snapshot| it.parents.len() > 1 && !it.role().is_merge();
        self.lineage.has_our_merges && self.lineage.snapshots.iter().any(is_gits_merge)
    }

    /// The places at which all within a name must stay as it is: the versions that are kept, the
    /// first deletion after each, and the present.
    fn shown(&self, events: &[Event], versions: &[Judged]) -> Vec<usize> {
        let (mut shown, mut versions, mut is_present) = (Vec::new(), versions.iter(), false);
        for event in events {
            let is_shown = match event.node.and_then(|_| versions.next()) {
                Some(version) => !version.reasons.is_empty(),
                None => is_present,
            };
            if is_shown {
                shown.push(event.place);
                is_present = event.node.is_some();
            }
        }
        shown.push(self.lineage.snapshots.len() - 1);
        shown
    }
}
