//! Tells the caller how far a long operation has come, and lets the caller stop it.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use crate::error::{Error, Result};

type Callback = dyn Fn(&str, u64, u64) + Send + Sync;

/// Stops long operations from another thread. All clones are the same switch.
///
/// A cancelled call returns [`Error::Cancelled`] at its next step. The store is left as after
/// any other failure: sound, and ready for the same call again.
///
/// ```
/// use deltastore::{AddOptions, Cancel, ErrorKind, Progress, Store};
///
/// let folder = tempfile::tempdir()?;
/// let store = Store::open_or_create(folder.path().join(".store"))?;
/// let (cancel, mut options) = (Cancel::new(), AddOptions::default());
/// options.progress = Progress::default().cancelled_by(&cancel);
///
/// cancel.cancel();
/// let error = store.add_reader("zeros", std::io::repeat(0), &options).unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::Cancelled);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Cancel(Arc<AtomicBool>);

impl Cancel {
    /// A switch that has not been thrown.
    pub fn new() -> Self {
        Cancel::default()
    }

    /// Stops the operations that heed this switch, now and later.
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Whether [`Cancel::cancel`] has been called.
    pub fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// A receiver of progress. The default one ignores it.
#[derive(Clone, Default)]
pub struct Progress {
    report: Option<Arc<Callback>>,
    cancel: Option<Cancel>,
}

impl Progress {
    /// Calls `report(stage, done, total)` as work advances, from any thread.
    /// The total is 0 when it is not known.
    pub fn new(report: impl Fn(&str, u64, u64) + Send + Sync + 'static) -> Self {
        Progress { report: Some(Arc::new(report)), cancel: None }
    }

    /// Makes any operation that reports here stop once `cancel` says so.
    #[must_use]
    pub fn cancelled_by(self, cancel: &Cancel) -> Self {
        Progress { cancel: Some(cancel.clone()), ..self }
    }

    /// The same, but it only heeds its switch, and reports to nobody.
    pub(crate) fn unreported(&self) -> Progress {
        Progress { report: None, ..self.clone() }
    }

    /// Fails if the caller has cancelled.
    pub(crate) fn check(&self) -> Result<()> {
        match &self.cancel {
            Some(cancel) if cancel.is_cancelled() => Err(Error::Cancelled),
            _ => Ok(()),
        }
    }

    /// Starts a stage of `total` steps, and reports that none of them is done.
    pub(crate) fn stage(&self, name: &'static str, total: usize) -> Stage<'_> {
        self.report.iter().for_each(|report| report(name, 0, total as u64));
        Stage { progress: self, name, done: AtomicU64::new(0), total: total as u64 }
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
    /// Reports steps as done. Fails if the caller has cancelled.
    pub(crate) fn advance(&self, steps: usize) -> Result<()> {
        if let Some(report) = &self.progress.report {
            let steps = steps as u64;
            report(self.name, self.done.fetch_add(steps, Ordering::Relaxed) + steps, self.total);
        }
        self.progress.check()
    }
}
