//! A range of some shared bytes, so that a stream which the pack holds uncompressed need not be
//! copied.

use std::ops::{Deref, Range};
use std::sync::Arc;

use crate::disk::Content;

#[derive(Clone)]
pub(super) struct Window {
    pub content: Arc<Content>,
    pub range: Range<usize>,
}

impl Window {
    pub(super) fn empty() -> Window {
        Window::new(Content::Heap(Vec::new()))
    }

    pub(super) fn new(content: Content) -> Window {
        Window { range: 0..content.len(), content: Arc::new(content) }
    }

    /// A part of this window, if all of `range` lies inside it.
    pub(super) fn part(&self, range: Range<u64>) -> Option<Window> {
        (range.start <= range.end && range.end <= self.len() as u64).then(|| Window {
            content: Arc::clone(&self.content),
            range: self.range.start + range.start as usize..self.range.start + range.end as usize,
        })
    }

    /// The bytes of it that are on the heap.
    pub(super) fn heap_bytes(&self) -> usize {
        if let Content::Heap(_) = *self.content { self.range.len() } else { 0 }
    }
}

impl Deref for Window {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.content[self.range.clone()]
    }
}
