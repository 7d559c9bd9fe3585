//! Finds the entry or the pack that holds the base of a thin pack's delta.
//!
//! If the bucket has several copies of a base, any of them will do. A base was always in the bucket
//! before the object that is built on it, so no choice of copies makes a cycle.

use std::sync::{Arc, PoisonError, RwLock};

use super::{Base, Entry, Shape, ThinFile};
use crate::codec::transform::Joiner;
use crate::disk::HEAP_LIMIT;
use crate::object::{HashKind, ObjectId};
use crate::odb::large::{SharedShelf, Shelf};
use crate::odb::{Odb, Owner, Pack, Stash};

/// The longest chain that is read. It is above any that a push writes, so a longer one must be a
/// cycle.
pub(super) const MAX_LINKS: usize = 8192;

/// The most temporary files that are kept of what was slow to rebuild. With these, reading every
/// version of a chain of 32 numeric deltas, newest first, applies each about three times.
const STASHED_FILES: usize = 8;

/// What the stash holds for an entry, by the entry's key.
#[derive(PartialEq)]
pub(super) enum Stashed {
    Yield(u64),
    ViewOfBase(u64),
}

/// One entry of one pack.
#[derive(Clone)]
pub(crate) struct Link {
    pub file: Arc<ThinFile>,
    pub number: u32,
}

impl Link {
    pub(crate) fn entry(&self) -> &Entry {
        self.file.entry(self.number)
    }

    /// A number that no other entry of any open pack has, for use as a key in a cache.
    pub(crate) fn key(&self) -> u64 {
        self.file.first_key + u64::from(self.number)
    }
}

#[derive(Default)]
pub(super) struct Packs {
    pub full: Vec<Arc<dyn Pack>>,
    pub thin: Vec<Arc<ThinFile>>,
}

/// All the packs of a bucket, among which its thin packs look for their bases.
pub(crate) struct Bases {
    pub hash: HashKind,
    /// A store on this machine, whose copies are used first.
    pub local: Option<Arc<Odb>>,
    /// The large ones among the packs, which find their own bases there.
    pub large: SharedShelf,
    packs: RwLock<Arc<Packs>>,
    pub(super) owner: Owner,
    pub(super) joiner: Joiner,
    pub(super) stash: Stash<Stashed>,
}

impl Bases {
    pub(crate) fn new(hash: HashKind, local: Option<Arc<Odb>>) -> Arc<Bases> {
        let (packs, joiner) = (RwLock::default(), Joiner::new(HEAP_LIMIT));
        Arc::new(Bases {
            hash,
            local,
            large: SharedShelf::default(),
            packs,
            owner: Owner::unique(),
            joiner,
            stash: Stash::new(STASHED_FILES, 2 * HEAP_LIMIT),
        })
    }

    /// Replaces the packs. Earlier ones are tried first.
    pub(crate) fn set(&self, all: impl IntoIterator<Item = Arc<dyn Pack>>) {
        let mut packs = Packs::default();
        for pack in all {
            match pack.as_thin() {
                Some(thin) => packs.thin.push(Arc::clone(&thin.file)),
                None => packs.full.push(pack),
            }
        }
        self.large.set(Shelf::of_packs(&packs.full));
        *self.packs.write().unwrap_or_else(PoisonError::into_inner) = Arc::new(packs);
    }

    /// The same packs, with `local` as the store on this machine.
    pub(crate) fn with_local(&self, local: Arc<Odb>) -> Arc<Bases> {
        let bases = Bases::new(self.hash, Some(local));
        bases.large.set(Shelf::clone(&self.large.get()));
        *bases.packs.write().unwrap_or_else(PoisonError::into_inner) = self.packs();
        bases
    }

    /// Whether a pack that is not thin has the object.
    pub(crate) fn is_in_full_pack(&self, id: &ObjectId) -> bool {
        self.packs().full.iter().any(|pack| pack.find(id).is_some())
    }

    /// An entry of a thin pack for the object `id`. If a `form` is given, the entry must yield the
    /// opened form with that hash.
    pub(crate) fn find(&self, id: &ObjectId, form: Option<&ObjectId>) -> Option<Link> {
        let in_file = |file: &Arc<ThinFile>| {
            file.provider(id, form).map(|number| Link { file: Arc::clone(file), number })
        };
        self.packs().thin.iter().find_map(in_file)
    }

    /// The entry that holds the base of `link`, if that is in a thin pack.
    pub(crate) fn below(&self, link: &Link) -> Option<Link> {
        match link.entry().base.as_ref()? {
            &Base { near: Some(number), .. } => Some(Link { file: Arc::clone(&link.file), number }),
            Base { id, shape: Shape::Opened(form), .. } => self.find(id, Some(form)),
            Base { id, .. } => self.find(id, None),
        }
    }

    /// An entry, then its base, and so on for as long as the bases are in thin packs.
    pub(crate) fn chain(&self, link: Link) -> impl Iterator<Item = Link> {
        std::iter::successors(Some(link), |link| self.below(link)).take(MAX_LINKS)
    }

    /// Drops whatever has been fetched of the thin packs, since some of it may be damaged.
    pub(crate) fn forget(&self) {
        self.packs().thin.iter().for_each(|file| file.bytes.forget());
        self.stash.clear();
    }

    pub(super) fn packs(&self) -> Arc<Packs> {
        Arc::clone(&self.packs.read().unwrap_or_else(PoisonError::into_inner))
    }
}
