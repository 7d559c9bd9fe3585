//! Decides how long a request may be silent, and whether and when a failed one is made again.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use object_store::Error as StoreError;

use super::failure::{ErrorContext, SILENT, is_passing};
use super::pulse::{Pulse, Signs};
use crate::remote::backoff::{self, Backoff};
use crate::remote::bucket::CallContext;

/// How long a server may be silent. It doubles each time that a request runs into it, up to
/// [`MOST_DOUBLINGS`] times, so that a slow server is waited for and a dead connection is not.
const SILENCE: Duration = Duration::from_secs(10);
const MOST_DOUBLINGS: u32 = 2;

/// An upload seems to fall silent once the system has buffered its end, although bytes are still
/// on their way. So it gets as much more time as up to this many bytes take at the link's pace.
const MOST_BUFFERED: u64 = 8 << 20;

/// The pace of a link that has not been measured, and the least that is ever assumed, in bytes a
/// second.
const USUAL_PACE: u64 = 64 << 10;
const SLOWEST_PACE: u64 = 4 << 10;

const BETWEEN_ATTEMPTS: Backoff =
    Backoff { first: Duration::from_millis(200), longest: Duration::from_secs(8), jitter: 0.5 };

/// How long an endpoint is tried that has never answered. Its address is more likely wrong than
/// its server down.
const UNTIL_FIRST_ANSWER: Duration = Duration::from_secs(3);

/// The least time between two lines about retries.
const BETWEEN_LINES: Duration = Duration::from_secs(20);

/// What has been learnt of the way to one server.
pub(super) struct Link {
    /// How long a request is tried after its first failure.
    retry_time: Duration,
    has_answered: AtomicBool,
    /// Bytes a second that an upload can be counted on to reach.
    pace: AtomicU64,
    last_line: Mutex<Option<Instant>>,
}

impl Link {
    pub(super) fn new(retry_time: Duration) -> Link {
        let (has_answered, last_line) = Default::default();
        Link { retry_time, has_answered, pace: AtomicU64::new(USUAL_PACE), last_line }
    }

    /// Notes how long a large upload took. Only an eighth of that pace is counted on, since later
    /// uploads may share the link.
    pub(super) fn measured(&self, bytes: usize, time: Duration) {
        let pace = (bytes as f64 / time.as_secs_f64().max(0.001) / 8.0) as u64;
        self.pace.store(pace.max(SLOWEST_PACE), Ordering::Relaxed);
    }
}

/// The attempts at one request.
pub(super) struct Retry<'a> {
    link: &'a Link,
    call: &'a CallContext,
    errors: &'a ErrorContext,
    /// The signs of life of the current attempt.
    pub pulse: Pulse,
    failing_since: Option<Instant>,
    pauses: u32,
    silences: u32,
}

impl<'a> Retry<'a> {
    pub(super) fn new(link: &'a Link, call: &'a CallContext, errors: &'a ErrorContext) -> Self {
        let pulse = Pulse::new();
        Retry { link, call, errors, pulse, failing_since: None, pauses: 0, silences: 0 }
    }

    /// Whether the current attempt has been silent for too long.
    pub(super) fn is_silent(&self) -> bool {
        let Signs { last, in_flight, is_answered, .. } = self.pulse.signs();
        self.link.has_answered.fetch_or(is_answered, Ordering::Relaxed);
        let draining = in_flight.min(MOST_BUFFERED) / self.link.pace.load(Ordering::Relaxed);
        let silence = SILENCE * (1 << self.silences.min(MOST_DOUBLINGS));
        last.elapsed() > silence + Duration::from_secs(draining)
    }

    /// Starts the count again, since the request has got further than before.
    pub(super) fn note_progress(&mut self) {
        (self.failing_since, self.pauses) = (None, 0);
    }

    /// Waits until the next attempt is due, or gives the error back if there is to be none.
    pub(super) fn pause(&mut self, error: StoreError) -> Result<(), StoreError> {
        let (Link { retry_time, has_answered, pace, .. }, signs) = (self.link, self.pulse.signs());
        let is_silence = error.to_string().contains(SILENT);
        if !is_passing(&error) || self.call.has_given_up.load(Ordering::Relaxed) {
            return Err(error);
        }
        let began = if is_silence { signs.last } else { Instant::now() };
        let limit = match has_answered.load(Ordering::Relaxed) {
            true => *retry_time,
            false => UNTIL_FIRST_ANSWER.min(*retry_time),
        };
        let left = limit.saturating_sub(self.failing_since.get_or_insert(began).elapsed());
        if left.is_zero() {
            // The call's later requests, such as those that clean up, must not wait as long again.
            self.call.has_given_up.store(true, Ordering::Relaxed);
            return Err(error);
        }
        if is_silence {
            self.silences += 1;
            let slower = (pace.load(Ordering::Relaxed) / 2).clamp(SLOWEST_PACE, USUAL_PACE);
            pace.store(slower, Ordering::Relaxed);
        }
        if has_answered.load(Ordering::Relaxed) {
            self.tell(&error, left);
        }
        let pause = BETWEEN_ATTEMPTS.pause(self.pauses).max(signs.retry_after).min(left);
        backoff::sleep(pause, &self.call.progress).map_err(|_| error)?;
        (self.pulse, self.pauses) = (Pulse::new(), self.pauses + 1);
        Ok(())
    }

    /// Tells the user that a request is being made again, unless they have just been told.
    fn tell(&self, error: &StoreError, left: Duration) {
        let mut last = self.link.last_line.lock().unwrap_or_else(PoisonError::into_inner);
        if last.is_none_or(|last| last.elapsed() >= BETWEEN_LINES) {
            *last = Some(Instant::now());
            let (error, seconds) = (self.errors.of_request("reach", error), left.as_secs_f64());
            self.call.retries.send(format!("{error}; retrying for up to {seconds:.0} s"));
        }
    }
}
