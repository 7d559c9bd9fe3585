//! The ways in which zstd cuts a frame into jobs.

use super::frame::MAX_BLOCK;
use super::job::Extent;
use super::model::{Model, Release, Strategy};

/// With a window of at least this many bits, a fast level is taken to have been run with `--long`.
const LONG_WINDOW_LOG: u32 = 24;
/// The least size of job that zstd can be asked for. It starts no threads for a shorter text.
const SHORTEST_EVEN_JOB: usize = 512 << 10;
/// The bytes that decide whether `--rsyncable` ends a job after them.
const HASHED: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cuts {
    /// The frame is one job.
    None,
    /// Each job has so many bytes.
    Even(usize),
    /// As `--rsyncable` does it: after so many bytes, or earlier where the text says so.
    ByContent(usize),
}

/// A model, and the jobs in which it ran.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Plan {
    pub model: Model,
    pub cuts: Cuts,
    /// The bytes in the lead of a job.
    lead: usize,
}

impl Plan {
    /// The plan of one job.
    pub(super) fn whole(model: Model) -> Plan {
        Plan { model, cuts: Cuts::None, lead: 0 }
    }

    /// The plan in which the user chose jobs of this size, if zstd allows that.
    pub(super) fn with_jobs_of(model: Model, size: usize) -> Option<Plan> {
        let plan = Plan { model, cuts: Cuts::Even(size), lead: lead(&model, model.window_log) };
        (size >= SHORTEST_EVEN_JOB).then_some(plan)
    }

    /// The plans that differ for a frame with `len` bytes of text, the likeliest first.
    pub(super) fn all(model: Model, len: usize, has_checksum: bool) -> Vec<Plan> {
        let job_log = match model.window_log {
            log if log < LONG_WINDOW_LOG || model.strategy == Strategy::Unknown => {
                (log + 2).max(20)
            }
            _ => (model.chain_log + 3).max(21),
        };
        let (job, lead) = (1 << job_log, lead(&model, model.window_log.min(job_log - 2)));
        let plan = |is_streamed, cuts| Plan { model: Model { is_streamed, ..model }, cuts, lead };
        let has_seam = len > model.window() && model.strategy != Strategy::Unknown;
        let threaded = (len > job).then(|| plan(false, Cuts::Even(job)));
        let streamed = has_seam.then(|| plan(true, Cuts::None));
        let synced = (len > SHORTEST_EVEN_JOB).then(|| plan(false, Cuts::ByContent(job)));
        let whole = Some(Plan::whole(model));
        // The command uses threads and adds a checksum, and the library does neither unless asked.
        let order = match has_checksum {
            true => [threaded, whole, streamed, synced],
            false => [whole, streamed, threaded, synced],
        };
        order.into_iter().flatten().collect()
    }

    /// The job that follows the `last` one in the frame with this `text`.
    pub(super) fn next_job(&self, text: &[u8], last: Option<&Extent>) -> Extent {
        let (start, lead) = last.map_or((0, 0), |it| (it.text.end, it.text.len().min(self.lead)));
        let rest = &text[start..];
        let len = match self.cuts {
            Cuts::None => rest.len(),
            Cuts::Even(job) => job.min(rest.len()),
            Cuts::ByContent(job) => {
                let least = if self.model.release == Release::V150 { HASHED } else { MAX_BLOCK };
                first_cut(&rest[..job.min(rest.len())], least.max(self.model.shortest_job()), job)
            }
        };
        Extent { text: start..start + len, lead }
    }
}

/// The usual lead of a job, for matches that reach back 2 to the power of `log`.
fn lead(model: &Model, log: u32) -> usize {
    1 << (log - if model.strategy >= Strategy::Lazy2 { 2 } else { 3 })
}

/// The length of `text` up to where, after `least` bytes, a rolling hash first has all ones in the
/// bits below `job`.
fn first_cut(text: &[u8], least: usize, job: usize) -> usize {
    const FACTOR: u32 = 0xb7a5_6463;
    let (mask, oldest) = (job as u32 - 1, FACTOR.wrapping_pow(HASHED as u32));
    let term = |byte: u8| u32::from(byte) + 10;
    let roll = |hash: u32, &byte: &u8| hash.wrapping_mul(FACTOR).wrapping_add(term(byte));
    let Some(first) = text.get(least - HASHED..least) else { return text.len() };
    let mut hash = first.iter().fold(0, roll);
    let mut pairs = text[least - HASHED..].iter().zip(&text[least..]);
    let found = pairs.position(|(&leaving, entering)| {
        hash = roll(hash, entering).wrapping_sub(term(leaving).wrapping_mul(oldest));
        hash & mask == mask
    });
    found.map_or(text.len(), |at| least + at + 1)
}
