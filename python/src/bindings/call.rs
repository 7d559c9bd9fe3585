//! Runs a call of the library while the interpreter goes on.
//!
//! The work gets a thread of its own. The caller's thread waits without the interpreter's lock, and
//! wakes now and then to hand over notices and progress, and to let Python handle signals. So no
//! Python code runs on a thread of the library's, and Ctrl-C is heard during any call.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use deltastore::{Cancel, Progress};
use pyo3::prelude::*;

use super::convert::{exception, raise};
use super::process::{Epoch, with_threads};

/// How often the caller's thread wakes.
const TICK: Duration = Duration::from_millis(50);
/// The stack that a program's main thread has, which the command's work runs on.
const STACK: usize = 8 << 20;

pub type Callback<'py> = Option<Bound<'py, PyAny>>;

/// A result of the library, unless it panicked.
pub type Outcome<T> = Result<deltastore::Result<T>, Box<dyn Any + Send>>;

/// Sentences that wait to be logged. All clones are the same list.
#[derive(Clone, Default)]
pub struct Notices(Arc<Mutex<Vec<String>>>);

impl Notices {
    pub fn add(&self, notice: impl ToString) {
        lock(&self.0).push(notice.to_string());
    }

    pub fn listener(&self) -> impl Fn(&str) + Send + Sync + use<> {
        let notices = self.clone();
        move |notice| notices.add(notice)
    }

    fn log(&self, py: Python<'_>) -> PyResult<()> {
        let notices = std::mem::take(&mut *lock(&self.0));
        for notice in notices {
            let logger = py.import("logging")?.call_method1("getLogger", ("deltastore",))?;
            logger.call_method1("warning", ("%s", notice))?;
        }
        Ok(())
    }
}

/// Whether a call may change anything, and so has to be waited for even after Ctrl-C.
#[derive(Clone, Copy, PartialEq)]
pub enum Effect {
    Reads,
    Writes,
}

/// The caller's side of one call.
pub struct Call<'a, 'py> {
    pub py: Python<'py>,
    pub notices: &'a Notices,
    /// The epoch in which all that the call uses was opened.
    pub epoch: Epoch,
}

impl<'py> Call<'_, 'py> {
    /// Runs work that takes no more than a moment, on this thread.
    pub fn quick<T: Send>(
        &self,
        work: impl FnOnce() -> deltastore::Result<T> + Send,
    ) -> PyResult<T> {
        self.finish(self.py.detach(|| guarded(work)))
    }

    /// Runs work of any length, and passes its progress to `callback`.
    pub fn run<T: Send + 'static>(
        &self,
        effect: Effect,
        callback: Callback<'py>,
        work: impl FnOnce(Progress) -> deltastore::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let (stages, cancel) = (Stages::default(), Cancel::new());
        let progress = stages.recorder(self.epoch, &cancel);
        let mut receiver = start(1, move |sender| drop(sender.send(guarded(|| work(progress)))))?;
        let mut tick = || {
            if self.epoch.is_over() {
                cancel.cancel();
            }
            stages.report(callback.as_ref())
        };
        let outcome = self.wait(&mut receiver, &mut tick).or_else(|interruption| {
            cancel.cancel();
            if effect == Effect::Writes {
                // A second Ctrl-C ends this wait too. The work then stops in the background.
                self.wait(&mut receiver, &mut || Ok(()))?;
            }
            Err(interruption)
        })?;
        let value = self.finish(outcome.expect("the work sends its outcome"))?;
        stages.report(callback.as_ref()).map(|()| value)
    }

    /// Waits for the next message, or gives `None` if the sender has gone.
    pub fn wait<T: Send>(
        &self,
        receiver: &mut Receiver<T>,
        tick: &mut dyn FnMut() -> PyResult<()>,
    ) -> PyResult<Option<T>> {
        loop {
            let receiver = &mut *receiver;
            match self.py.detach(move || receiver.recv_timeout(TICK)) {
                Err(RecvTimeoutError::Timeout) => self.py.check_signals()?,
                received => return Ok(received.ok()),
            }
            self.notices.log(self.py)?;
            tick()?;
        }
    }

    /// Logs the notices, and turns a failure into its exception.
    pub fn finish<T>(&self, outcome: Outcome<T>) -> PyResult<T> {
        self.notices.log(self.py)?;
        if self.epoch.is_over() {
            let cause =
                "a file of a store was cut short during this call, or the disk cannot read it";
            let hint = "call it again, which reads from parity where it can; \
                        `store verify` lists what is affected";
            return Err(raise(exception(self.py, "DamagedError", cause, Some(hint))));
        }
        match outcome {
            Ok(result) => result.map_err(|error| super::convert::error(self.py, &error)),
            Err(panic) => {
                let text = panic.downcast_ref::<String>().map(String::as_str);
                let cause = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("a panic");
                let hint = "this is a fault in deltastore, and nothing stored was lost; report it";
                Err(raise(exception(self.py, "InternalError", cause, Some(hint))))
            }
        }
    }
}

/// Runs a call of the library on this thread, and catches a panic.
pub fn guarded<T: Send>(work: impl FnOnce() -> deltastore::Result<T> + Send) -> Outcome<T> {
    catch_unwind(AssertUnwindSafe(|| with_threads(work)))
}

/// Starts `work` on a new thread. So many of its messages may be `waiting` before it has to wait.
pub fn start<T: Send + 'static>(
    waiting: usize,
    work: impl FnOnce(SyncSender<T>) + Send + 'static,
) -> PyResult<Receiver<T>> {
    let (sender, receiver) = mpsc::sync_channel(waiting);
    std::thread::Builder::new().stack_size(STACK).spawn(move || work(sender))?;
    Ok(receiver)
}

/// The progress that has not been reported yet: the latest of each stage.
#[derive(Clone, Default)]
struct Stages(Arc<Mutex<Vec<(String, u64, u64)>>>);

impl Stages {
    /// A receiver for the library's progress. It cancels the call once its `epoch` is over.
    fn recorder(&self, epoch: Epoch, cancel: &Cancel) -> Progress {
        let (stages, switch) = (self.clone(), cancel.clone());
        let record = move |stage: &str, done: u64, total| {
            if epoch.is_over() {
                switch.cancel();
            }
            let mut stages = lock(&stages.0);
            match stages.last_mut().filter(|last| last.0 == stage) {
                Some(last) => (last.1, last.2) = (done, total),
                None => stages.push((stage.to_owned(), done, total)),
            }
        };
        Progress::new(record).cancelled_by(cancel)
    }

    fn report(&self, callback: Option<&Bound<'_, PyAny>>) -> PyResult<()> {
        let stages = std::mem::take(&mut *lock(&self.0));
        let Some(callback) = callback else { return Ok(()) };
        stages.into_iter().try_for_each(|stage| callback.call1(stage).map(drop))
    }
}

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
