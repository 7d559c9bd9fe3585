//! Shares numbered jobs between threads that each keep their own tables.

use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use crate::error::Result;

/// Runs `work` on each job with at most `workers` at once, and gives the results in
/// the order of the jobs. Each worker's state comes from `start`, and must not affect results.
pub(super) fn run<J: Sync, S, T: Send>(
    jobs: &[J],
    workers: usize,
    start: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, &J) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let next = AtomicUsize::new(0);
    let drain = |_| {
        let (mut state, mut done) = (start(), Vec::new());
        loop {
            let number = next.fetch_add(1, Ordering::Relaxed);
            let Some(job) = jobs.get(number) else { return Ok(done) };
            let result = work(&mut state, job);
            done.push((number, result.inspect_err(|_| next.store(jobs.len(), Ordering::Relaxed))?));
        }
    };
    let parts = (0..workers.min(jobs.len())).into_par_iter().with_max_len(1).map(drain);
    let mut done: Vec<_> = parts.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();
    done.sort_unstable_by_key(|&(number, _)| number);
    Ok(done.into_iter().map(|(_, result)| result).collect())
}
