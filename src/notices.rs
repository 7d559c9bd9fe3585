//! Tells the caller of what was done in passing, such as a line added to Git's `info/exclude`.

use std::fmt;
use std::sync::{Mutex, MutexGuard, PoisonError};

type Listener = Box<dyn Fn(&str) + Send + Sync>;

/// Most notices that wait for a listener.
const MAX_WAITING: usize = 16;

/// Hands notices to a listener. The first few wait until there is one.
#[derive(Default)]
pub(crate) struct Notices(Mutex<State>);

#[derive(Default)]
struct State {
    waiting: Vec<String>,
    listener: Option<Listener>,
}

impl Notices {
    pub(crate) fn send(&self, notice: String) {
        let state = &mut *self.state();
        match &state.listener {
            Some(listener) => listener(&notice),
            None if state.waiting.len() < MAX_WAITING => state.waiting.push(notice),
            None => {}
        }
    }

    pub(crate) fn listen(&self, listener: Listener) {
        let state = &mut *self.state();
        state.waiting.drain(..).for_each(|notice| listener(&notice));
        state.listener = Some(listener);
    }

    /// The notices that are waiting.
    pub(crate) fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.state().waiting)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl fmt::Debug for Notices {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Notices").finish_non_exhaustive()
    }
}
