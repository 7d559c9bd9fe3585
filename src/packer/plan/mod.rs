//! Chooses a base for each object.
//!
//! [`neighbours`] goes through the objects in order and tries the versions
//! around each. [`similar`] then looks anywhere for those that found no good
//! base. Neither minds the depth, so that [`depth`] can place the few costly
//! deltas that it needs with the whole chain in view.

pub(super) mod depth;
mod forest;
mod neighbours;
mod recall;
mod similar;
mod sketch;
pub(super) mod skips;

pub(super) use forest::Forest;
use neighbours::Round;
pub(super) use sketch::Sketch;

use super::Job;
use super::encode::{Stream, Streams};
use super::inventory::{Item, Number};
use crate::codec::delta::Encoder;
use crate::error::Result;
use crate::object::Header;

/// Smallest object that a delta could make smaller. Git also rejects an empty target.
const MIN_TARGET: u64 = 16;

/// How one object is to be stored.
#[derive(Clone, Copy, Debug)]
pub(super) struct Choice {
    pub base: Option<Number>,
    /// The likely size after compression, in bytes.
    pub estimate: u64,
    /// The compressed delta or content, once it has been made.
    pub stream: Option<Stream>,
}

impl Choice {
    /// The bytes that it takes, or is likely to.
    fn cost(&self) -> u64 {
        self.stream.map_or(self.estimate, |stream| stream.len)
    }
}

/// A choice for every object, with no limit on depth. With `streams`, a delta
/// that is unlikely to be bettered is compressed while its object is in memory.
pub(super) fn choose_bases(job: &Job<'_>, streams: Option<&Streams>) -> Result<Vec<Choice>> {
    let mut draft = Draft::new(job);
    neighbours::choose(job, streams, Round::All, &mut draft)?;
    draft.improved(job)
}

/// A plan in the making.
pub(super) struct Draft {
    choices: Vec<Choice>,
    /// A sketch of each object that [`similar`] should look at.
    sketches: Vec<Sketch>,
    /// The files that might be worth opening, which have no choice yet.
    pub deferred: Vec<Number>,
}

impl Draft {
    fn new(job: &Job<'_>) -> Draft {
        let choices = vec![Choice { base: None, estimate: 0, stream: None }; job.items().len()];
        Draft { choices, sketches: Vec::new(), deferred: Vec::new() }
    }

    /// Starts a plan with all but the files that might be opened. They are noticed as they are
    /// read, so a store that has none pays nothing for the search.
    pub(super) fn of_ordinary(job: &Job<'_>) -> Result<Draft> {
        let mut draft = Draft::new(job);
        neighbours::choose(job, None, Round::Ordinary, &mut draft).map(|()| draft)
    }

    /// Completes the plan, once each deferred file has been opened or left closed.
    pub(super) fn finish(mut self, job: &Job<'_>) -> Result<Vec<Choice>> {
        let deferred = std::mem::take(&mut self.deferred);
        if !deferred.is_empty() {
            neighbours::choose(job, None, Round::Only(&deferred), &mut self)?;
        }
        self.improved(job)
    }

    fn improved(mut self, job: &Job<'_>) -> Result<Vec<Choice>> {
        similar::improve(job, &mut self.choices, &self.sketches)?;
        Ok(self.choices)
    }
}

/// Whether a delta from `base` could be estimated below `limit`, by kind and size alone.
fn suits(base: &Item, target: Header, limit: u64) -> bool {
    // Readers limit how far a chain may expand, and a much larger base is slow to read.
    let comparable = target.size <= base.size.saturating_mul(16).max(1 << 20)
        && base.size <= target.size.saturating_mul(64).max(1 << 20);
    let growth = target.size.saturating_sub(base.size.saturating_mul(2));
    base.kind == target.kind
        && base.size >= MIN_TARGET
        && comparable
        && Encoder::estimate_whole(growth as usize) < limit
}
