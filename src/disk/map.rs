//! Maps a file into memory, and keeps a list of the addresses that are mapped.
//!
//! The list is for a handler of `SIGBUS`, and must also work in a child that was forked while
//! another thread changed it. So it takes no lock.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::ops::Deref;
use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use memmap2::Mmap;

static MAPS: Slots = Slots::new();

/// A mapped file.
pub(crate) struct Map {
    bytes: Mmap,
    slot: &'static Slot,
}

/// Maps a file that nothing will write again: a pack, an index, a loose object
/// or a finished spool. A read then touches only the pages it needs.
pub(super) fn map(file: &File) -> io::Result<Map> {
    // SAFETY: the bytes must not change while mapped. We and Git write these files once, under
    // a temporary name, make them read-only, and replace them only by rename or unlink, which
    // leave an existing map intact. A spool has no name by which it could be opened.
    let bytes = unsafe { Mmap::map(file) }?;
    let slot = MAPS.claim(bytes.as_ptr().addr());
    slot.end.store(bytes.as_ptr().addr() + bytes.len(), SeqCst);
    Ok(Map { bytes, slot })
}

/// Whether `address` lies in a file that this library has mapped into memory.
///
/// If such a file is cut short or the disk cannot read it, the system sends `SIGBUS`. The library
/// installs no handler. One that the program installs may call this, to tell whose fault it has.
pub fn is_mapped(address: usize) -> bool {
    let lists = std::iter::successors(Some(&MAPS), |list| list.more.get().map(Box::as_ref));
    lists.flat_map(|list| &list.slots).any(|slot| {
        let start = slot.start.load(SeqCst);
        // The second look at the start shows that the end belongs to the same map.
        start != 0
            && (start..slot.end.load(SeqCst)).contains(&address)
            && slot.start.load(SeqCst) == start
    })
}

impl Deref for Map {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Drop for Map {
    fn drop(&mut self) {
        self.slot.end.store(0, SeqCst);
        self.slot.start.store(0, SeqCst);
    }
}

/// The addresses of one map. It is free while they are 0.
struct Slot {
    start: AtomicUsize,
    end: AtomicUsize,
}

/// A list that only grows.
struct Slots {
    slots: [Slot; 64],
    more: OnceLock<Box<Slots>>,
}

impl Slots {
    const fn new() -> Slots {
        let slots = [const { Slot { start: AtomicUsize::new(0), end: AtomicUsize::new(0) } }; _];
        Slots { slots, more: OnceLock::new() }
    }

    fn claim(mut self: &Self, start: usize) -> &Slot {
        let take = |slot: &&Slot| {
            slot.start.load(SeqCst) == 0
                && slot.start.compare_exchange(0, start, SeqCst, SeqCst).is_ok()
        };
        loop {
            match self.slots.iter().find(take) {
                Some(slot) => return slot,
                None => self = self.more.get_or_init(|| Box::new(Slots::new())),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_bytes_of_our_maps_count_as_mapped() {
        let file = tempfile::tempfile().unwrap();
        file.set_len(100).unwrap();
        for map in Vec::from_iter((0..200).map(|_| map(&file).unwrap())) {
            let start = map.as_ptr().addr();
            assert!(is_mapped(start) && is_mapped(start + 99) && !is_mapped(start + 100));
        }
        assert!(!is_mapped((&raw const file).addr()));
    }
}
