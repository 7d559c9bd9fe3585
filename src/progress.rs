//! Tells the caller how far a long operation has come.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

type Callback = dyn Fn(&str, u64, u64) + Send + Sync;

/// A receiver of progress. The default one ignores it.
#[derive(Clone, Default)]
pub struct Progress(Option<Arc<Callback>>);

impl Progress {
    /// Calls `report(stage, done, total)` as work advances, from any thread.
    /// The total is 0 when it is not known.
    pub fn new(report: impl Fn(&str, u64, u64) + Send + Sync + 'static) -> Self {
        Progress(Some(Arc::new(report)))
    }

    pub(crate) fn stage(&self, name: &'static str, total: usize) -> Stage<'_> {
        let stage = Stage { progress: self, name, done: AtomicU64::new(0), total: total as u64 };
        stage.advance(0);
        stage
    }
}

impl fmt::Debug for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Progress").finish_non_exhaustive()
    }
}

/// Counts the steps of one stage.
pub(crate) struct Stage<'a> {
    progress: &'a Progress,
    name: &'static str,
    done: AtomicU64,
    total: u64,
}

impl Stage<'_> {
    pub(crate) fn advance(&self, steps: usize) {
        if let Some(report) = &self.progress.0 {
            let steps = steps as u64;
            report(self.name, self.done.fetch_add(steps, Ordering::Relaxed) + steps, self.total);
        }
    }
}
