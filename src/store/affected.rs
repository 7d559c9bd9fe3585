//! Names the versions that cannot be read, once `verify` has found objects to be lost.

use super::Store;
use super::verify::Affected;
use crate::error::Result;
use crate::history::{Grafts, Lineage, Purpose};
use crate::object::{IdSet, Kind, ObjectId};
use crate::sort;

impl Store {
    /// Every version whose content is among the `lost` objects, in the order of the snapshots:
    /// first those of the current branch, then those that only the other `tips` reach.
    pub(super) fn affected(
        &self,
        tips: &[ObjectId],
        grafts: &Grafts,
        lost: &IdSet,
    ) -> Result<Vec<Affected>> {
        let history = self.history();
        let (mut affected, mut listed) = (Vec::new(), foldhash::HashSet::default());
        // Versions are numbered along the current branch, so that comes first.
        let head = Vec::from_iter(history.refs.head().unwrap_or_default());
        let others = tips.iter().flat_map(|&tip| history.peel(tip));
        let others = others.filter(|(id, kind)| *kind == Kind::Commit && !head.contains(id));
        let others: Vec<_> = others.map(|(id, _)| id).collect();
        for (tips, is_current) in [(head, true), (others, false)] {
            let lineage = Lineage::new(&history, &tips, grafts, Purpose::Salvage)?;
            let mut found = Vec::new();
            for name in lineage.names() {
                for event in lineage.events(&history, name).unwrap_or_default() {
                    let snapshot = &lineage.snapshots[event.place];
                    if let Some(node) = event.node.filter(|node| lost.contains(&node.id))
                        && listed.insert((snapshot.id, name.to_vec()))
                    {
                        // Damage may hide versions from some snapshot on, and then later numbers
                        // are unknown.
                        let is_sure = lineage.doubtful_from.is_none_or(|from| event.place < from);
                        let number = (is_current && is_sure).then_some(event.number);
                        let (name, time) = (name.to_vec(), snapshot.time);
                        found.push((event.place, Affected { name, number, time, id: node.id }));
                    }
                }
            }
            sort::by_key(&mut found, |(place, _)| *place);
            affected.extend(found.into_iter().map(|(_, version)| version));
        }
        Ok(affected)
    }
}
