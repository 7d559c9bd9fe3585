//! Says where each byte of a blob comes from, and folds the deltas of a chain into one such list.

use crate::codec::{Parsed, require};

/// The most extents that a reader takes, at 16 bytes each. A writer stays far below.
pub(in crate::odb) const MAX_EXTENTS: usize = 1 << 24;

/// An origin has an offset in this many low bits, and its source above them.
const OFFSET_BITS: u32 = 40;
/// The source of bytes that are copied from the base.
const BASE: u64 = u64::MAX >> OFFSET_BITS;

/// A place in the literals of one link of a chain, or in the base below the chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::odb) struct Origin(u64);

impl Origin {
    pub(in crate::odb) fn literal(link: usize, offset: u64) -> Origin {
        Origin((link as u64) << OFFSET_BITS | offset)
    }

    pub(in crate::odb) fn base(offset: u64) -> Origin {
        Origin(BASE << OFFSET_BITS | offset)
    }

    /// The link whose literals it is in, or `None` for the base.
    pub(in crate::odb) fn link(self) -> Option<usize> {
        Some(self.0 >> OFFSET_BITS).filter(|&source| source != BASE).map(|link| link as usize)
    }

    pub(in crate::odb) fn offset(self) -> u64 {
        self.0 & ((1 << OFFSET_BITS) - 1)
    }

    fn plus(self, bytes: u64) -> Origin {
        Origin(self.0 + bytes)
    }
}

/// A run of bytes with one origin.
#[derive(Clone, Copy)]
pub(in crate::odb) struct Extent {
    /// Its offset in the blob.
    pub start: u64,
    pub len: u64,
    pub origin: Origin,
}

/// The extents that make up a blob, in order.
#[derive(Default)]
pub(in crate::odb) struct Extents {
    /// The start and the origin of each.
    list: Vec<(u64, Origin)>,
    size: u64,
}

impl Extents {
    pub(in crate::odb) fn size(&self) -> u64 {
        self.size
    }

    pub(in crate::odb) fn count(&self) -> usize {
        self.list.len()
    }

    /// Appends `len` bytes. They join the last extent if they go on where that ends.
    pub(in crate::odb) fn push(&mut self, origin: Origin, len: u64) {
        let next = self.list.last().map(|&(start, last)| last.plus(self.size - start));
        if len > 0 && next != Some(origin) {
            self.list.push((self.size, origin));
        }
        self.size += len;
    }

    pub(in crate::odb) fn get(&self, number: usize) -> Extent {
        let (start, origin) = self.list[number];
        let end = self.list.get(number + 1).map_or(self.size, |next| next.0);
        Extent { start, len: end - start, origin }
    }

    pub(in crate::odb) fn iter(&self) -> impl Iterator<Item = Extent> {
        (0..self.count()).map(|number| self.get(number))
    }

    /// The number of the extent that holds `offset`, which must be below the size. The one numbered
    /// `near` and the one after it are tried first.
    pub(in crate::odb) fn find(&self, offset: u64, near: usize) -> usize {
        let holds = |&number: &usize| {
            let Extent { start, len, .. } = self.get(number);
            (start..start + len).contains(&offset)
        };
        let search = || self.list.partition_point(|&(start, _)| start <= offset) - 1;
        (near..self.count().min(near + 2)).find(holds).unwrap_or_else(search)
    }

    /// The same blob, with each copy replaced by the extents that `base` has there.
    pub(in crate::odb) fn over(&self, base: &Extents) -> Parsed<Extents> {
        let (mut folded, mut number) = (Extents::default(), 0);
        for Extent { len, origin, .. } in self.iter() {
            if origin.link().is_some() {
                folded.push(origin, len);
                continue;
            }
            let (mut offset, end) = (origin.offset(), origin.offset() + len);
            require(end <= base.size, "a delta copies from past the end of its base")?;
            while offset < end {
                number = base.find(offset, number);
                let part = base.get(number);
                let len = end.min(part.start + part.len) - offset;
                folded.push(part.origin.plus(offset - part.start), len);
                offset += len;
            }
            require(folded.count() <= MAX_EXTENTS, "its deltas fold into too many pieces")?;
        }
        Ok(folded)
    }
}
