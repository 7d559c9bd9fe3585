//! Follows every reference from some objects, to find those that lead nowhere.

use super::{History, Node};
use crate::error::{Error, Result};
use crate::object::commit;
use crate::object::tree::Entries;
use crate::object::{IdSet, Kind, ObjectId};

impl History<'_> {
    /// The objects that `tips` need and that are missing, damaged or of the wrong kind.
    ///
    /// `kind_of` is asked about each once, and decides how closely blobs are checked.
    /// The parents of `shallow` commits are not needed.
    pub(crate) fn broken_links(
        &self,
        tips: impl Iterator<Item = ObjectId>,
        shallow: &IdSet,
        mut kind_of: impl FnMut(ObjectId) -> Result<Kind>,
    ) -> Vec<(ObjectId, Error)> {
        let mut pending: Vec<_> = tips.map(|id| (id, None)).collect();
        let (mut seen, mut broken) = (foldhash::HashSet::default(), Vec::new());
        while let Some((id, wanted)) = pending.pop() {
            let mut needs = |id, kind| {
                if seen.insert((id, kind)) {
                    pending.push((id, kind));
                }
            };
            let outcome = kind_of(id).and_then(|kind| {
                self.check_kind(id, kind, wanted.unwrap_or(kind))?;
                self.links(id, kind, shallow, &mut needs)
            });
            match outcome.map_err(|error| self.lost(error)) {
                // Only in a partial clone is absence not damage.
                Ok(()) | Err(Error::Missing { .. }) => {}
                Err(error) => broken.push((id, error)),
            }
        }
        broken.sort_by_key(|(id, _)| *id);
        broken.dedup_by_key(|(id, _)| *id);
        broken
    }

    /// Tells `needs` of each object that one refers to, and of the kind that it must be.
    pub(crate) fn links(
        &self,
        id: ObjectId,
        kind: Kind,
        shallow: &IdSet,
        needs: &mut impl FnMut(ObjectId, Option<Kind>),
    ) -> Result<()> {
        match kind {
            Kind::Blob => {}
            Kind::Tag => {
                let target = commit::tag_target(&self.object(id, kind)?.data, self.odb.hash);
                needs(target.map_err(self.malformed(id))?, None);
            }
            Kind::Commit => {
                let (snapshot, parents) = self.snapshot(id)?;
                if !shallow.contains(&id) {
                    parents.into_iter().for_each(|parent| needs(parent, Some(Kind::Commit)));
                }
                needs(snapshot.tree, Some(Kind::Tree));
            }
            Kind::Tree => {
                for entry in Entries::new(&self.object(id, kind)?.data, self.odb.hash) {
                    let node = Node::from(entry.map_err(self.malformed(id))?);
                    if node.is_tree() || node.is_blob() {
                        needs(node.id, Some(if node.is_tree() { Kind::Tree } else { Kind::Blob }));
                    }
                }
            }
        }
        Ok(())
    }
}
