//! Keeps several requests in flight. They wait rather than compute, so they get
//! threads of their own, however few the cores.

use std::sync::atomic::{AtomicUsize, Ordering};

use crate::error::Result;

/// Small requests at once. More hides latency better, and opens more connections.
pub(super) const SMALL_AT_ONCE: usize = 16;

/// Files, or parts of one, that move at once. Each part is held in memory.
pub(super) const LARGE_AT_ONCE: usize = 4;

/// How many files to download at once, if the largest has this many bytes.
pub(super) fn downloads_at_once(largest: u64) -> usize {
    if largest <= super::link::PART_BYTES { SMALL_AT_ONCE } else { LARGE_AT_ONCE }
}

/// The results of `work` on each item, in order. No item is begun after a failure.
pub(super) fn map<T: Sync, R: Send>(
    items: &[T],
    at_once: usize,
    work: impl Fn(&T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let next = AtomicUsize::new(0);
    let worker = || {
        let mut done = Vec::new();
        loop {
            let at = next.fetch_add(1, Ordering::Relaxed);
            let Some(item) = items.get(at) else { return done };
            let outcome = work(item);
            if outcome.is_err() {
                next.store(items.len(), Ordering::Relaxed);
            }
            done.push((at, outcome));
        }
    };
    let mut done = std::thread::scope(|scope| {
        // If a thread cannot be started, the others do its share.
        let spawn = |_| std::thread::Builder::new().spawn_scoped(scope, worker).ok();
        let others: Vec<_> = (1..at_once.min(items.len())).filter_map(spawn).collect();
        let mut done = worker();
        for other in others {
            done.extend(other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        }
        done
    });
    done.sort_by_key(|(at, _)| *at);
    done.into_iter().map(|(_, outcome)| outcome).collect()
}
