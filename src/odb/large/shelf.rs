//! The entries of a set of large packs, and the chain of deltas behind each id.
//!
//! An id may have several entries, say because two machines added it. Any will do as a base, and
//! the one with the shortest chain is used. Chains are found from the whole entries outwards, so
//! they have no cycle. An entry that this never reaches is *stranded*: its base is lost. It can be
//! read again as soon as some pack has that base.

use std::collections::VecDeque;
use std::sync::{Arc, PoisonError, RwLock};

use super::{LargeFile, Link};
use crate::codec::delta::forward::Sketch;
use crate::object::{IdMap, ObjectId};
use crate::odb::Pack;
use crate::odb::limits::MAX_DEPTH;

/// Two sketches are taken for those of similar files if they share this many numbers.
const ALIKE: usize = 2;

#[derive(Clone, Default)]
pub(crate) struct Shelf {
    pub files: Vec<Arc<LargeFile>>,
    /// The entries that are passed over, because they were found damaged.
    shunned: Vec<Link>,
    /// For each id that can be read, its entry and the number of deltas in its chain.
    chosen: IdMap<(Link, usize)>,
}

impl Shelf {
    /// Of two entries that are equally good, the one in the earlier file is used.
    pub(crate) fn new(files: impl IntoIterator<Item = Arc<LargeFile>>) -> Shelf {
        Shelf::shunning(files.into_iter().collect(), Vec::new())
    }

    /// The shelf of those `packs` that are large ones.
    pub(crate) fn of_packs(packs: &[Arc<dyn Pack>]) -> Shelf {
        Shelf::new(packs.iter().filter_map(|pack| Some(Arc::clone(&pack.as_large()?.file))))
    }

    /// The same shelf with one more pack, which is used first.
    pub(crate) fn with(&self, file: &Arc<LargeFile>) -> Shelf {
        Shelf::shunning([std::slice::from_ref(file), &self.files].concat(), self.shunned.clone())
    }

    /// The same shelf, less a damaged entry.
    pub(crate) fn without(&self, link: &Link) -> Shelf {
        Shelf::shunning(self.files.clone(), [&self.shunned, std::slice::from_ref(link)].concat())
    }

    fn shunning(files: Vec<Arc<LargeFile>>, shunned: Vec<Link>) -> Shelf {
        let (mut built_on, mut queue) = (IdMap::<Vec<Link>>::default(), VecDeque::new());
        for link in files.iter().flat_map(LargeFile::links).filter(|it| !shunned.contains(it)) {
            match link.entry().base() {
                Some(base) => built_on.entry(base).or_default().push(link),
                None => queue.push_back((link, 0)),
            }
        }
        let mut chosen = IdMap::default();
        while let Some((link, depth)) = queue.pop_front().filter(|&(_, depth)| depth <= MAX_DEPTH) {
            let id = link.entry().id;
            queue.extend(built_on.remove(&id).into_iter().flatten().map(|it| (it, depth + 1)));
            chosen.entry(id).or_insert((link, depth));
        }
        Shelf { files, shunned, chosen }
    }

    /// The entry from which an id is read, unless it has none or all are stranded.
    pub(crate) fn find(&self, id: &ObjectId) -> Option<&Link> {
        self.chosen.get(id).map(|(link, _)| link)
    }

    /// The number of deltas in the chain of an id.
    pub(crate) fn depth(&self, id: &ObjectId) -> Option<usize> {
        self.chosen.get(id).map(|&(_, depth)| depth)
    }

    /// The entry of each id that can be read, in no particular order.
    pub(crate) fn links(&self) -> impl Iterator<Item = &Link> {
        self.chosen.values().map(|(link, _)| link)
    }

    /// An entry, then that of its base, and so on.
    pub(crate) fn chain<'a>(&'a self, link: &'a Link) -> impl Iterator<Item = &'a Link> {
        std::iter::successors(Some(link), |link| self.find(&link.entry().base()?))
    }

    pub(super) fn is_stranded(&self, link: &Link) -> bool {
        link.entry().base().is_some_and(|base| self.find(&base).is_none())
    }

    /// The blob whose start is most like a `sketch`, and of several such the newest.
    pub(super) fn most_like(&self, sketch: &Sketch) -> Option<ObjectId> {
        let entries = self.links().map(Link::entry);
        let best =
            entries.map(|entry| (entry.sketch.likeness(sketch), entry.serial, entry.id)).max();
        best.filter(|&(likeness, ..)| likeness >= ALIKE).map(|(.., id)| id)
    }
}

/// A shelf that several packs share, and that is replaced when a bucket's packs change.
#[derive(Clone, Default)]
pub(crate) struct SharedShelf(Arc<RwLock<Arc<Shelf>>>);

impl From<Shelf> for SharedShelf {
    fn from(shelf: Shelf) -> SharedShelf {
        SharedShelf(Arc::new(RwLock::new(Arc::new(shelf))))
    }
}

impl SharedShelf {
    /// Whether the two are handles on one shelf.
    pub(crate) fn is(&self, other: &SharedShelf) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    pub(crate) fn get(&self) -> Arc<Shelf> {
        Arc::clone(&self.0.read().unwrap_or_else(PoisonError::into_inner))
    }

    pub(crate) fn set(&self, shelf: Shelf) {
        *self.0.write().unwrap_or_else(PoisonError::into_inner) = Arc::new(shelf);
    }
}
