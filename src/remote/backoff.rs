//! Pauses between attempts. They double with each failure, and are shortened at random so that
//! machines which failed together do not all try again together.

use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant};

use crate::error::Result;
use crate::progress::Progress;

/// How often a caller that waits looks whether it has been cancelled.
pub(super) const POLL: Duration = Duration::from_millis(20);

/// The lengths of the pauses for one kind of failure.
pub(super) struct Backoff {
    pub first: Duration,
    pub longest: Duration,
    /// The largest share of a pause that is cut off at random, from 0 to 1.
    pub jitter: f64,
}

impl Backoff {
    /// The pause to make when so many have been made before it.
    pub(super) fn pause(&self, earlier_pauses: u32) -> Duration {
        let whole = self.first.saturating_mul(1 << earlier_pauses.min(16)).min(self.longest);
        let chance = (RandomState::new().hash_one(0) % 1024) as f64 / 1024.0;
        whole.mul_f64(1.0 - self.jitter * chance)
    }
}

/// Waits for `time`, but fails as soon as `progress` is cancelled.
pub(super) fn sleep(time: Duration, progress: &Progress) -> Result<()> {
    let start = Instant::now();
    while let Some(left) = time.checked_sub(start.elapsed()) {
        progress.check()?;
        std::thread::sleep(left.min(POLL));
    }
    progress.check()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_double_up_to_the_longest_and_vary_within_the_jitter() {
        let seconds = Duration::from_secs;
        let backoff = Backoff { first: seconds(2), longest: seconds(10), jitter: 0.5 };
        for (earlier_pauses, whole) in [(0, 2), (1, 4), (2, 8), (3, 10), (u32::MAX, 10)] {
            let pauses = Vec::from_iter((0..64).map(|_| backoff.pause(earlier_pauses)));
            let allowed = seconds(whole / 2)..=seconds(whole);
            assert!(pauses.iter().all(|pause| allowed.contains(pause)), "{pauses:?}");
            assert!(pauses.iter().any(|pause| *pause != pauses[0]));
        }
    }
}
