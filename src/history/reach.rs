//! The one walk over everything that some objects refer to, directly or not.

use super::{Grafts, History, Node};
use crate::error::{Error, Result};
use crate::object::commit;
use crate::object::tree::Entries;
use crate::object::{IdMap, IdSet, Kind, ObjectId};

/// One object's reference to another.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Reference {
    pub id: ObjectId,
    /// The kind that the object must be. A ref or a tag may point at any.
    pub kind: Option<Kind>,
}

impl History<'_> {
    /// Follows every reference from `tips`, each once.
    ///
    /// `enter` gives the kind of an object, or `None` to go no further there. What it or the
    /// reading of an object fails with goes to `on_error`, which may let the walk go on.
    pub(crate) fn reach(
        &self,
        tips: impl Iterator<Item = ObjectId>,
        grafts: &Grafts,
        mut enter: impl FnMut(Reference) -> Result<Option<Kind>>,
        mut on_error: impl FnMut(ObjectId, Error) -> Result<()>,
    ) -> Result<()> {
        let mut pending: Vec<_> = tips.map(|id| Reference { id, kind: None }).collect();
        let mut seen = foldhash::HashSet::default();
        while let Some(next) = pending.pop() {
            let outcome = enter(next).and_then(|kind| {
                let Some(kind) = kind else { return Ok(()) };
                self.check_kind(next.id, kind, next.kind.unwrap_or(kind))?;
                self.references(next.id, kind, grafts, &mut |found| {
                    pending.extend(seen.insert(found).then_some(found));
                })
            });
            match outcome {
                Err(Error::Cancelled) => return outcome,
                Err(error) => on_error(next.id, error)?,
                Ok(()) => {}
            }
        }
        Ok(())
    }

    /// All that `tips` lead to, short of the objects that are `known`. Damage is an error.
    pub(crate) fn reachable(
        &self,
        tips: impl IntoIterator<Item = ObjectId>,
        known: &IdMap<Kind>,
    ) -> Result<IdMap<Kind>> {
        self.gather(tips, &self.refs.grafts()?, known, |_, error| Err(self.lost(error)))
    }

    /// As [`History::reachable`], as far as it can be read.
    pub(crate) fn reachable_despite_damage(
        &self,
        tips: impl IntoIterator<Item = ObjectId>,
        known: &IdMap<Kind>,
    ) -> Result<IdMap<Kind>> {
        self.gather(tips, &Grafts::default(), known, |_, error| match error {
            Error::Missing { .. } | Error::Damaged { .. } => Ok(()),
            other => Err(other),
        })
    }

    fn gather(
        &self,
        tips: impl IntoIterator<Item = ObjectId>,
        grafts: &Grafts,
        known: &IdMap<Kind>,
        on_error: impl FnMut(ObjectId, Error) -> Result<()>,
    ) -> Result<IdMap<Kind>> {
        let mut found = IdMap::default();
        let enter = |Reference { id, kind }| {
            if known.contains_key(&id) {
                return Ok(None);
            }
            let kind = kind.map_or_else(|| self.odb.header(id).map(|header| header.kind), Ok)?;
            Ok(found.insert(id, kind).is_none().then_some(kind))
        };
        self.reach(tips.into_iter(), grafts, enter, on_error)?;
        Ok(found)
    }

    /// The objects that `tips` need and that are missing, damaged or of the wrong kind.
    /// `kind_of` decides how closely blobs are checked. It fails only if that is cancelled.
    pub(crate) fn broken_links(
        &self,
        tips: impl Iterator<Item = ObjectId>,
        grafts: &Grafts,
        mut kind_of: impl FnMut(ObjectId) -> Result<Kind>,
    ) -> Result<Vec<(ObjectId, Error)>> {
        let (mut broken, mut promised) = (Vec::new(), None);
        let note = |id, error| {
            match error {
                Error::Missing { .. } => {
                    if !promised.get_or_insert_with(|| self.promised()).contains(&id) {
                        broken.push((id, self.missing(id)));
                    }
                }
                other => broken.push((id, other)),
            }
            Ok(())
        };
        self.reach(tips, grafts, |next| kind_of(next.id).map(Some), note)?;
        broken.sort_by_key(|(id, _)| *id);
        broken.dedup_by_key(|(id, _)| *id);
        Ok(broken)
    }

    /// What a partial clone may lack: the objects that those from its remote refer to.
    /// Git marks the packs that came from there. Anything else was made here.
    fn promised(&self) -> IdSet {
        let mut promised = IdSet::default();
        if !self.refs.is_partial_clone() {
            return promised;
        }
        let packs = self.odb.packs();
        for pack in packs.all.iter().filter(|pack| pack.path().with_extension("promisor").exists())
        {
            for position in 0..pack.count() {
                // An object that cannot be read promises nothing.
                let _ = pack.header(position).and_then(|header| {
                    let note = &mut |found: Reference| promised.extend([found.id]);
                    self.references(pack.id(position), header.kind, &Grafts::default(), note)
                });
            }
        }
        promised
    }

    /// Tells `found` of each reference in one object.
    fn references(
        &self,
        id: ObjectId,
        kind: Kind,
        grafts: &Grafts,
        found: &mut impl FnMut(Reference),
    ) -> Result<()> {
        let mut needs = |id, kind| found(Reference { id, kind });
        match kind {
            Kind::Blob => {}
            Kind::Tag => {
                let target = commit::tag_target(&self.object(id, kind)?.data, self.odb.hash);
                needs(target.map_err(self.malformed(id))?, None);
            }
            Kind::Commit => {
                let commit = self.commit(id)?;
                for parent in grafts.parents(id, commit.parents) {
                    needs(parent, Some(Kind::Commit));
                }
                needs(commit.tree, Some(Kind::Tree));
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
