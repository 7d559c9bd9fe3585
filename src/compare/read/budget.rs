//! The limits on reading a file, and the count of the memory that reading it takes.
//!
//! A small file can stand for a great deal: a spreadsheet of 400 bytes may repeat one cell 40
//! million times. So a reader announces what it is about to hold, and is refused in two cases:
//!
//! - The total is out of proportion to the size of the file.
//! - The system would not grant it, as under `ulimit -v`. Rust aborts when an ordinary allocation
//!   fails, so we ask beforehand with one that is allowed to fail.

use std::io::{self, Write};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::{Flaw, Read};
use crate::codec::transform::{Buffer, Shared, Space};
use crate::disk::Scratch;

/// Largest file whose data is read, and the most text that may come out of one.
pub(crate) const MAX_BYTES: usize = 512 << 20;

/// Most cells, values or paragraphs in one file.
const MAX_VALUES: usize = 50_000_000;

/// Most arrays, objects or XML elements inside one another.
pub(super) const MAX_DEPTH: usize = 128;

/// Any file may take this much memory, and a larger one so much more for each byte that it has.
/// The factor allows for a workbook, whose cells take a few bytes each once they are compressed.
const BASE_MEMORY: usize = 384 << 20;
const MEMORY_PER_BYTE: usize = 40;

/// The factor for a file that is stored by columns, where one byte often stands for several cells.
const MEMORY_PER_COLUMNAR_BYTE: usize = 400;

/// The system is asked again after this much growth. Each time costs two system calls.
const ASK_EVERY: usize = 8 << 20;

/// What must be left over, for the growth until the next time and for what is not counted.
const SPARE_MEMORY: usize = 64 << 20;

/// A [`Budget`] passes on small amounts in batches of this size, to keep the lock off the hot path.
const BATCH: usize = 256 << 10;

/// Once much memory is held, a member that is larger than this goes to a temporary file.
const CROWDED_BUFFER: usize = 256 << 10;

impl Flaw {
    pub(crate) fn too_large() -> Flaw {
        Flaw::PastLimit(format!("is over the limit of {} MiB of data", MAX_BYTES >> 20))
    }

    pub(super) fn too_deep() -> Flaw {
        Flaw::PastLimit(format!("is nested past the limit of {MAX_DEPTH} levels"))
    }
}

/// An estimate of the memory that is held for one file, or for the two sides of one.
struct Memory {
    /// The size of what is read, as it is stored.
    input: usize,
    usage: Mutex<Usage>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Usage {
    held: usize,
    /// The share of `held` that is in vectors which may still double in size.
    growing: usize,
    /// What has been taken since the system was last asked.
    unasked: usize,
    is_columnar: bool,
}

impl Memory {
    fn usage(&self) -> MutexGuard<'_, Usage> {
        self.usage.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn take(&self, bytes: usize, is_growing: bool) -> Read<()> {
        let mut usage = self.usage();
        let per_byte = if usage.is_columnar { MEMORY_PER_COLUMNAR_BYTE } else { MEMORY_PER_BYTE };
        let allowed = BASE_MEMORY.saturating_add(self.input.saturating_mul(per_byte));
        if usage.held.saturating_add(bytes) > allowed {
            return Err(Flaw::PastLimit(format!(
                "is over the limit of {} MiB of memory for a file of its size",
                allowed >> 20
            )));
        }
        usage.unasked += bytes;
        if usage.unasked >= ASK_EVERY {
            ask_system(bytes + usage.growing)?;
            usage.unasked = 0;
        }
        usage.held += bytes;
        usage.growing += if is_growing { bytes } else { 0 };
        Ok(())
    }
}

/// Checks that the system would grant `bytes` more. The memory is never touched, so this is quick.
fn ask_system(bytes: usize) -> Read<()> {
    let mut trial = Vec::<u8>::new();
    let outcome = trial.try_reserve_exact(bytes.saturating_add(SPARE_MEMORY));
    // Without this, the optimiser removes the allocation and assumes that it succeeded.
    std::hint::black_box(&mut trial);
    outcome.map_err(|_| {
        Flaw::PastLimit("needs more memory than the system's limit for this process".to_owned())
    })
}

/// The memory and the temporary files that reading may use.
pub(crate) struct Room<'s> {
    pub scratch: Scratch<'s>,
    memory: Arc<Memory>,
}

impl<'s> Room<'s> {
    /// `input` is the size of what will be read, as it is stored.
    pub(crate) fn new(scratch: Scratch<'s>, input: usize) -> Self {
        Room { scratch, memory: Arc::new(Memory { input, usage: Mutex::default() }) }
    }

    pub(crate) fn budget(&self) -> Budget {
        Budget { values: 0, bytes: 0, pending: 0, memory: Arc::clone(&self.memory) }
    }
}

/// Counts what has come out of one file.
pub(crate) struct Budget {
    values: usize,
    bytes: usize,
    /// Memory that is held, and has not yet been passed on to `memory`.
    pending: usize,
    memory: Arc<Memory>,
}

impl Budget {
    /// A budget that counts values afresh, and shares the memory of this one.
    pub(crate) fn another(&self) -> Budget {
        Budget { values: 0, bytes: 0, pending: 0, memory: Arc::clone(&self.memory) }
    }

    /// Says that the file is stored by columns, and so may take more memory for its size.
    pub(crate) fn expect_columns(&mut self) {
        self.memory.usage().is_columnar = true;
    }

    /// Counts values and bytes of text against the fixed limits, which bound the time.
    pub(crate) fn count(&mut self, values: usize, bytes: usize) -> Read<()> {
        self.values = self.values.saturating_add(values);
        self.bytes = self.bytes.saturating_add(bytes);
        if self.values > MAX_VALUES {
            let millions = MAX_VALUES / 1_000_000;
            return Err(Flaw::PastLimit(format!("is over the limit of {millions} million values")));
        }
        if self.bytes > MAX_BYTES { Err(Flaw::too_large()) } else { Ok(()) }
    }

    /// Announces memory that is about to be added to a growing vector, string or map.
    pub(crate) fn grow(&mut self, bytes: usize) -> Read<()> {
        self.pending = self.pending.saturating_add(bytes);
        if self.pending < BATCH {
            return Ok(());
        }
        self.memory.take(std::mem::take(&mut self.pending), true)
    }

    /// Announces memory whose whole size is known beforehand.
    pub(crate) fn reserve(&mut self, bytes: usize) -> Read<()> {
        self.memory.take(bytes, false)
    }

    /// Checks that there is room for memory that will be freed again at once.
    pub(crate) fn borrow(&mut self, bytes: usize) -> Read<()> {
        let before = self.usage();
        self.reserve(bytes)?;
        self.release(before, 0);
        Ok(())
    }

    /// Counts and announces one value that has `text` bytes, and `overhead` bytes around them.
    pub(crate) fn add_value(&mut self, text: usize, overhead: usize) -> Read<()> {
        self.count(1, text)?;
        self.grow(text + overhead)
    }

    /// The memory that is held now, for [`Budget::release`] to return to.
    pub(crate) fn usage(&self) -> Usage {
        *self.memory.usage()
    }

    /// Says that all that was taken since `before` has been freed, apart from `kept` bytes.
    pub(crate) fn release(&mut self, before: Usage, kept: usize) {
        let mut usage = self.memory.usage();
        (usage.held, usage.growing) = (before.held + kept, before.growing);
    }

    /// Says that the vectors which were growing are complete.
    pub(crate) fn settle(&mut self) {
        self.memory.usage().growing = 0;
    }
}

/// The members of an archive are inflated into buffers that count against the memory.
impl Space for Room<'_> {
    fn heap_limit(&self) -> usize {
        self.scratch.heap_limit()
    }

    fn buffer_within(&self, heap: usize) -> Box<dyn Buffer> {
        let is_crowded = self.memory.usage().held > BASE_MEMORY / 3;
        let heap = if is_crowded { heap.min(CROWDED_BUFFER) } else { heap };
        let buffer = self.scratch.buffer_within(heap);
        Box::new(CountedBuffer { buffer, heap, len: 0, budget: self.budget() })
    }
}

struct CountedBuffer {
    buffer: Box<dyn Buffer>,
    /// Past this length, the buffer moves to a temporary file and no longer counts.
    heap: usize,
    len: usize,
    budget: Budget,
}

/// Carries a refusal through the code that inflates, which knows only I/O errors.
fn out_of_memory(flaw: Flaw) -> io::Error {
    io::Error::new(io::ErrorKind::OutOfMemory, flaw.into_cause().unwrap_or_default())
}

impl Write for CountedBuffer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // A vector that doubles may have twice the capacity that it needs.
        let on_heap = bytes.len().min(self.heap.saturating_sub(self.len));
        self.budget.reserve(2 * on_heap).map_err(out_of_memory)?;
        self.len += bytes.len();
        self.buffer.write_all(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.buffer.flush()
    }
}

impl Buffer for CountedBuffer {
    fn finish(self: Box<Self>) -> io::Result<Shared> {
        if self.len > self.heap {
            // The file is about to be mapped, which takes address space.
            ask_system(self.len).map_err(out_of_memory)?;
            let mut usage = self.budget.memory.usage();
            usage.held = usage.held.saturating_sub(2 * self.heap);
        }
        self.buffer.finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_of_columns_may_take_more_memory_for_its_size_but_not_any_amount() {
        let dir = std::env::temp_dir();
        let mut budget = Room::new(Scratch { dir: &dir, heap_limit: 0 }, 1 << 20).budget();
        assert!(budget.borrow(500 << 20).is_err());
        budget.expect_columns();
        assert!(budget.borrow(500 << 20).is_ok() && budget.borrow(800 << 20).is_err());
    }
}
