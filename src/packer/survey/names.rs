//! The paths met in history, and the order that puts related ones together.

use std::cmp::Reverse;

use bstr::ByteSlice;

use crate::history::name::without_digits;
use crate::sort;

/// A path, by its place in [`Names`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct NameId(u32);

impl NameId {
    /// The name of root trees and commits.
    pub(super) const ROOT: NameId = NameId(0);
    /// The name of what no commit reaches.
    pub(super) const NONE: NameId = NameId(1);

    pub(super) fn index(self) -> usize {
        self.0 as usize
    }
}

/// The key by which paths are sorted. Digits are left out, so that `dump-2026-03-01.sql` and
/// `dump-2026-03-02.sql` have the same key and are one *family*.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Family {
    extension: [u8; 6],
    /// The first bytes of the file's name.
    start: [u8; 10],
    /// A hash of the whole path.
    path: u64,
}

/// Every path that has been met, each stored as its folder and its last part.
pub(super) struct Names {
    known: foldhash::HashMap<(NameId, Box<[u8]>), NameId>,
    families: Vec<Family>,
}

impl Names {
    pub(super) fn new() -> Names {
        let none = Family { extension: [0xff; 6], ..Family::default() };
        Names { known: Default::default(), families: vec![Family::default(), none] }
    }

    /// The path of `name` inside `folder`, which is added if it is new.
    pub(super) fn child(&mut self, folder: NameId, name: Box<[u8]>) -> NameId {
        let families = &mut self.families;
        *self.known.entry((folder, name)).or_insert_with_key(|(_, name)| {
            let extension = name.rfind_byte(b'.').map_or(&[][..], |dot| &name[dot + 1..]);
            families.push(Family {
                extension: leading(extension),
                start: leading(name),
                path: without_digits(name).chain([b'/']).fold(families[folder.index()].path, mix),
            });
            NameId(families.len() as u32 - 1)
        })
    }

    /// Each name's place in the packing order, given the name and age of every object.
    /// Within a family, the path that was changed last comes first.
    pub(super) fn order(self, objects: impl Iterator<Item = (NameId, u32)>) -> Vec<u32> {
        let mut changed = vec![0; self.families.len()];
        for (name, born) in objects {
            changed[name.index()] = born.max(changed[name.index()]);
        }
        let mut order: Vec<usize> = (0..self.families.len()).collect();
        sort::by_key(&mut order, |&name| (self.families[name], Reverse((changed[name], name))));
        let mut places = changed;
        order.into_iter().zip(0..).for_each(|(name, place)| places[name] = place);
        places
    }
}

fn leading<const N: usize>(name: &[u8]) -> [u8; N] {
    let mut bytes = without_digits(name);
    std::array::from_fn(|_| bytes.next().unwrap_or(0))
}

fn mix(hash: u64, byte: u8) -> u64 {
    (hash.rotate_left(5) ^ u64::from(byte)).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}
