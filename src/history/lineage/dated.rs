//! Gives dated snapshots their places, and tells which snapshots knew nothing of each other.

use std::collections::BTreeMap;

use super::{Lineage, Snapshot, rearranged};
use crate::history::name;
use crate::history::scope::{Role, Scope};
use crate::object::ObjectId;

/// What snapshots are ordered by, once any is dated. It never falls from parent to child,
/// so those that are not dated keep their order, whatever their clocks said.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Rank {
    pub time: i64,
    /// Tells apart the dated snapshots of one second. It is 0 for any other.
    pub number: u64,
}

/// One side of one merge.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Side {
    merge: u32,
    is_second: bool,
}

/// The rank of each snapshot.
pub(crate) fn ranks(snapshots: &[Snapshot]) -> Vec<Rank> {
    let mut ranks = Vec::with_capacity(snapshots.len());
    for snapshot in snapshots {
        let own = Rank { time: snapshot.time, number: snapshot.role().number() };
        ranks.push(snapshot.parents.iter().map(|&parent| ranks[parent]).fold(own, Rank::max));
    }
    ranks
}

/// Moves the dated among `snapshots` to where their dates belong.
pub(super) fn by_rank(snapshots: Vec<Snapshot>) -> Vec<Snapshot> {
    if !snapshots.iter().any(Snapshot::is_dated) {
        return snapshots;
    }
    let (ranks, mut order) = (ranks(&snapshots), Vec::from_iter(0..snapshots.len()));
    order.sort_by_key(|&at| ranks[at]);
    rearranged(snapshots, &order)
}

impl Snapshot {
    pub(crate) fn role(&self) -> Role {
        Scope::role(&self.scope)
    }

    pub(crate) fn is_dated(&self) -> bool {
        matches!(self.role(), Role::Dated(_))
    }

    pub(crate) fn scope(&self) -> Scope {
        Scope::parse(&self.scope)
    }
}

impl Lineage {
    /// Whether any snapshot may have to show more than its own tree. In a history without a
    /// merge, all were added in order.
    pub(crate) fn needs_replay(&self) -> bool {
        !self.scopes.is_empty()
    }

    /// Whether dated snapshots have any say in `name`.
    pub(in crate::history) fn is_replayed(&self, name: &[u8]) -> bool {
        self.dated_folders.contains_key(name)
            || name::upwards(name).any(|above| self.dated_folders.get(above) == Some(&true))
    }

    /// Notes what a replay needs, if there can be one.
    pub(super) fn prepare_replay(&mut self) {
        if self.is_linear || !self.snapshots.iter().any(Snapshot::is_dated) {
            return;
        }
        self.scopes = self.snapshots.iter().map(Snapshot::scope).collect();
        self.sides = vec![Vec::new(); self.snapshots.len()];
        for (place, scope) in self.scopes.iter().enumerate() {
            for added in scope.names.iter().filter(|_| matches!(scope.role, Role::Dated(_))) {
                if self.dated_folders.get(added) != Some(&true) {
                    name::upwards(added).for_each(|above| {
                        _ = self.dated_folders.entry(above.to_vec()).or_default()
                    });
                    self.dated_folders.insert(added.clone(), true);
                }
            }
            if let (Role::Merge, &[first, second]) =
                (scope.role, &self.snapshots[place].parents[..])
            {
                note_sides(&self.snapshots, place, [first, second], &mut self.sides);
            }
        }
    }

    /// Treats two tips as the sides of a merge that is about to be written.
    pub(crate) fn merging(mut self, tips: [ObjectId; 2]) -> Lineage {
        let place = |tip| self.snapshots.iter().position(|snapshot| snapshot.id == tip);
        if let [Some(first), Some(second)] = tips.map(place)
            && self.needs_replay()
        {
            note_sides(&self.snapshots, self.snapshots.len(), [first, second], &mut self.sides);
        }
        self
    }

    pub(super) fn is_on_a_side(&self, place: usize) -> bool {
        !self.sides[place].is_empty()
    }

    /// Whether two snapshots were made on two machines, neither of which had the other's yet.
    pub(super) fn are_concurrent(&self, one: usize, other: usize) -> bool {
        let opposite = |side: &Side| Side { is_second: !side.is_second, ..*side };
        self.sides[one].iter().any(|side| self.sides[other].binary_search(&opposite(side)).is_ok())
    }
}

/// Notes in `noted` the snapshots that lead to only one of the two parents of a merge.
fn note_sides(
    snapshots: &[Snapshot],
    merge: usize,
    [first, second]: [usize; 2],
    noted: &mut [Vec<Side>],
) {
    const BOTH: u8 = 3;
    // The newest is taken first, so all its children have had their say.
    let mut pending =
        BTreeMap::from([(first, 1), (second, if first == second { BOTH } else { 2 })]);
    let mut undecided = if first == second { 0 } else { 2 };
    while undecided > 0
        && let Some((place, sides)) = pending.pop_last()
    {
        if sides != BOTH {
            noted[place].push(Side { merge: merge as u32, is_second: sides == 2 });
            undecided -= 1;
        }
        for &parent in &snapshots[place].parents {
            let known = pending.entry(parent).or_insert(0);
            undecided -= usize::from(matches!(*known, 1 | 2));
            *known |= sides;
            undecided += usize::from(*known != BOTH);
        }
    }
}
