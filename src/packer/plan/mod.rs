//! Chooses a base for each object.
//!
//! [`neighbours`] goes through the objects in order, and tries the versions around each one.
//! [`similar`] then searches all names for the objects that found no good base. Neither limits the
//! length of a chain. That is left to [`depth`], which can see a whole chain and so choose the
//! cheapest places to shorten it.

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

/// The smallest object that a delta could make smaller. This also rules out an empty target, which
/// Git rejects.
const MIN_TARGET: u64 = 16;

/// A large target is at most this many times the size of its base.
pub(super) const MOST_GROWTH: u64 = 16;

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
    /// The bytes that the object takes in the pack, or the estimate if it has not been compressed
    /// yet.
    fn cost(&self) -> u64 {
        self.stream.map_or(self.estimate, |stream| stream.len)
    }
}

/// Chooses a base for every object, with no limit on depth. If `streams` is given, a delta that is
/// unlikely to be bettered is compressed at once, while its object is still in memory.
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

    /// Starts a plan with every object but the files that might be worth opening, which are
    /// deferred. Those are noticed as they are read anyway, so a store without any pays nothing to
    /// look for them.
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

    /// Looks for better bases under other names, and returns the finished plan.
    fn improved(mut self, job: &Job<'_>) -> Result<Vec<Choice>> {
        similar::improve(job, &mut self.choices, &self.sketches)?;
        Ok(self.choices)
    }
}

/// Whether a delta from `base` could possibly be estimated below `limit`, judging only by kinds and
/// sizes.
fn suits(base: &Item, target: Header, limit: u64) -> bool {
    // The target may not be far larger, since readers limit how much a chain expands. Nor may the
    // base, which would make the target slow to read.
    let comparable = target.size <= base.size.saturating_mul(MOST_GROWTH).max(1 << 20)
        && base.size <= target.size.saturating_mul(64).max(1 << 20);
    let growth = target.size.saturating_sub(base.size.saturating_mul(2));
    base.kind == target.kind
        && base.size >= MIN_TARGET
        && comparable
        && Encoder::estimate_whole(growth as usize) < limit
}
