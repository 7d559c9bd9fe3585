//! A removal while it is being planned: its edits by place in a lineage, not yet by origin.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::record::{Edit, Edits};
use crate::error::Result;
use crate::history::{History, Lineage, name};

#[derive(Default)]
pub(super) struct Draft(pub BTreeMap<usize, Edit>);

impl Draft {
    pub(super) fn at(&mut self, place: usize) -> &mut Edit {
        self.0.entry(place).or_default()
    }

    pub(super) fn extend(&mut self, other: Draft) {
        for (place, edit) in other.0 {
            self.at(place).extend(&edit);
        }
    }

    /// Whether the snapshot at `place` loses something, and so might go.
    pub(super) fn removes_at(&self, place: usize) -> bool {
        self.0.get(&place).is_some_and(Edit::removes)
    }

    /// The edits by origin. `names` are all that the removal is about.
    pub(super) fn finish(
        mut self,
        history: History<'_>,
        lineage: &Lineage,
        names: &[&[u8]],
    ) -> Result<Edits> {
        // In a replay, a snapshot may hold a version of a name that its tree does not change.
        for (&place, edit) in self.0.iter_mut().filter(|_| lineage.needs_replay()) {
            let is_ours = |added: &Vec<u8>| names.iter().any(|name| name::is_within(added, name));
            edit.stays |= !lineage.snapshots[place].scope().names.iter().all(is_ours);
        }
        let with_origin = |(place, edit): (usize, Edit)| {
            let id = lineage.snapshots[place].id;
            Ok((history.commit(id)?.origin(id, history.odb.hash), edit))
        };
        let placed = Vec::from_iter(self.0).into_par_iter().with_min_len(256);
        let mut edits = Edits::new();
        for (origin, edit) in placed.map(with_origin).collect::<Result<Vec<_>>>()? {
            edits.entry(origin).or_default().extend(&edit);
        }
        Ok(edits)
    }
}
