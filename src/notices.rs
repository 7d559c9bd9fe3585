//! Tells the caller of things that are worth knowing but are no failure, such as a line added to
//! Git's `info/exclude`, or a bucket's manifest that seems to have been rolled back.
//!
//! A notice waits in a queue until the caller either takes it (`Remote::take_notices`) or sets a
//! listener (`Store::on_notice`, `Remote::on_retry`). Once there is a listener, it gets each
//! notice at once.

use std::fmt;
use std::sync::{Mutex, MutexGuard, PoisonError};

type Listener = Box<dyn Fn(&str) + Send + Sync>;

/// How many notices wait by default. A program may never ask for them, so the queue must not grow
/// for as long as it runs.
const MAX_WAITING: usize = 16;

/// A queue of notices, with the listener that they go to once there is one.
pub(crate) struct Notices {
    max_waiting: usize,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    waiting: Vec<String>,
    listener: Option<Listener>,
}

impl Default for Notices {
    fn default() -> Self {
        Notices { max_waiting: MAX_WAITING, state: Mutex::default() }
    }
}

impl Notices {
    /// A queue that drops nothing, for notices that the user needs in full, such as the list of
    /// versions that a damaged bucket has lost.
    pub(crate) fn unlimited() -> Notices {
        Notices { max_waiting: usize::MAX, state: Mutex::default() }
    }

    /// Hands a notice to the listener, or else queues it. A step that is tried again may send the
    /// same notice again, so one that is already waiting is not queued twice.
    pub(crate) fn send(&self, notice: String) {
        let State { waiting, listener } = &mut *self.state();
        match listener {
            Some(listener) => listener(&notice),
            None if waiting.len() >= self.max_waiting || waiting.contains(&notice) => {}
            None => waiting.push(notice),
        }
    }

    /// Gives `listener` the notices that are waiting, and from now on each new one.
    pub(crate) fn listen(&self, listener: Listener) {
        let state = &mut *self.state();
        state.waiting.drain(..).for_each(|notice| listener(&notice));
        state.listener = Some(listener);
    }

    /// Empties the queue, and returns the notices that were waiting in it.
    pub(crate) fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.state().waiting)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl fmt::Debug for Notices {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Notices").finish_non_exhaustive()
    }
}
