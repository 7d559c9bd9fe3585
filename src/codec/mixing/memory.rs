//! Zeroed memory for tables that are read at random.
//!
//! Waiting for memory is the coder's largest cost. Huge pages spare each look-up a walk of
//! the page tables, and prefetching lets the look-ups of one step overlap.

use std::alloc::{Layout, handle_alloc_error};

use memmap2::MmapMut;

use crate::codec::cpu::prefetch;

/// A power of two of entries, each `N` bytes, indexed by the top bits of a hash.
pub(super) struct Table<const N: usize> {
    bytes: MmapMut,
    shift: u32,
}

impl<const N: usize> Table<N> {
    /// A table with at least `2^extra` entries per byte of input, but at most `2^most`.
    pub(super) fn new(input_len: usize, extra: u32, most: u32) -> Self {
        let bits = (input_len.max(256).ilog2() + 1 + extra).min(most);
        let bytes = MmapMut::map_anon(N << bits)
            .unwrap_or_else(|_| handle_alloc_error(Layout::new::<[u8; N]>()));
        // Only a hint: without huge pages the table works the same.
        #[cfg(target_os = "linux")]
        let _ = bytes.advise(memmap2::Advice::HugePage);
        Self { bytes, shift: 32 - bits }
    }

    #[inline(always)]
    pub(super) fn entry(&mut self, key: u32) -> &mut [u8; N] {
        &mut self.bytes.as_chunks_mut().0[(key >> self.shift) as usize]
    }

    /// Starts loading the entry for `key` into the cache.
    #[inline(always)]
    pub(super) fn prefetch(&self, key: u32) {
        prefetch(&self.bytes, (key >> self.shift) as usize * N);
    }
}
