//! What one pack of a bucket needs from the others, and what it can give them.
//!
//! Both are sets of hashes: the ids of objects, and the hashes of the opened forms that the
//! entries of a thin pack can be deltas against. An entry of a large pack can build only on another
//! such entry, so those have [hashes of their own](as_large_base) too.

use crate::error::{Result, unless_damaged};
use crate::history::{Grafts, History, Reference};
use crate::object::{HashKind, IdSet, Kind, ObjectId};
use crate::odb::thin::{Entry, Shape};
use crate::odb::{Pack, large};

/// What other packs must provide for one pack to be of use.
pub(super) struct Dependencies {
    /// The objects outside the pack that those inside refer to, and the bases of its deltas.
    pub ids: IdSet,
    /// Whether all its commits, trees and tags could be read, so that `ids` is complete.
    pub is_complete: bool,
}

impl Dependencies {
    /// `history` must be able to read `pack`.
    pub(super) fn of(history: History<'_>, pack: &dyn Pack) -> Result<Dependencies> {
        let (mut ids, mut is_complete) =
            (outside_bases(pack).chain(outside_large_bases(pack)).collect::<IdSet>(), true);
        let enter = |Reference { id, kind }| match pack.find(&id) {
            // A tip comes with no kind. Every object of the pack is a tip, so a reference from one
            // of them to another need not be followed.
            Some(position) if kind.is_none() => Ok(Some(pack.header(position)?.kind)),
            Some(_) => Ok(None),
            None => {
                ids.insert(id);
                Ok(None)
            }
        };
        history.reach(pack.ids(), &Grafts::default(), enter, |_, error| {
            is_complete = false;
            unless_damaged::<()>(Err(error)).map(drop)
        })?;
        Ok(Dependencies { ids, is_complete })
    }
}

/// The ids of a pack's objects, and the hashes of its opened forms.
pub(super) fn provides(pack: &dyn Pack) -> impl Iterator<Item = ObjectId> {
    let large = large_entries(pack).map(|entry| as_large_base(entry.id));
    pack.ids().chain(thin_entries(pack).filter_map(|entry| entry.form)).chain(large)
}

/// The objects of one kind in a pack. The commits and tags are where its history begins.
pub(super) fn ids_of_kind(pack: &dyn Pack, kind: Kind) -> Result<Vec<ObjectId>> {
    let placements = pack.layout()?.into_iter().filter(|placed| placed.header.kind == kind);
    Ok(placements.map(|placed| pack.id(placed.position)).collect())
}

/// The bases that the deltas of a thin pack take from other packs.
fn outside_bases(pack: &dyn Pack) -> impl Iterator<Item = ObjectId> {
    let bases = thin_entries(pack).filter_map(|entry| entry.base.as_ref());
    bases.filter(|base| base.near.is_none()).map(|base| match base.shape {
        Shape::Opened(form) => form,
        _ => base.id,
    })
}

fn outside_large_bases(pack: &dyn Pack) -> impl Iterator<Item = ObjectId> {
    let bases = large_entries(pack).filter_map(large::Entry::base);
    bases.filter(|id| pack.find(id).is_none()).map(as_large_base)
}

/// Stands for the blob `id` as a large pack holds it.
fn as_large_base(id: ObjectId) -> ObjectId {
    HashKind::Sha256.checksum(id.as_bytes())
}

fn large_entries(pack: &dyn Pack) -> impl Iterator<Item = &large::Entry> {
    pack.as_large().into_iter().flat_map(|large| &large.file.entries)
}

fn thin_entries(pack: &dyn Pack) -> impl Iterator<Item = &Entry> {
    pack.as_thin().into_iter().flat_map(|thin| &thin.file.head.entries)
}
