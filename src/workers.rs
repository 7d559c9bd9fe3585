//! Spreads a list of jobs over threads, and gives the results in the order of the jobs.
//!
//! Each worker takes the next job from one shared queue, and none is begun after a failure.
//! [`run`] and [`map_on_own_threads`] differ only in where the workers come from.
//! [`run_ahead`] hands over each result as its turn comes.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, mpsc};

use rayon::prelude::*;

use crate::error::Result;

/// Runs jobs that compute, at most `workers` at once, on the current thread pool.
/// Each worker keeps a state from `start`, such as its tables, which must not affect results.
pub(crate) fn run<J: Sync, S, T: Send>(
    jobs: &[J],
    workers: usize,
    start: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, &J) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    share(jobs, start, work, |worker| {
        (0..workers.min(jobs.len())).into_par_iter().with_max_len(1).for_each(|_| worker());
    })
}

/// As [`run`], on every thread of the pool.
pub(crate) fn run_on_all<J: Sync, S, T: Send>(
    jobs: &[J],
    start: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, &J) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    run(jobs, rayon::current_num_threads(), start, work)
}

/// Runs jobs on `workers` threads of their own, the caller's among them, however few the cores.
///
/// It is for jobs that wait on a network, and for callers that hold a lock: a thread of the pool
/// takes up other work while it waits, and that work may want the same lock.
pub(crate) fn map_on_own_threads<J: Sync, T: Send>(
    jobs: &[J],
    workers: usize,
    work: impl Fn(&J) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let launch = |worker: &(dyn Fn() + Sync)| {
        std::thread::scope(|scope| {
            for _ in 1..workers.min(jobs.len()) {
                // If a thread cannot be started, the others do its share.
                let _ = std::thread::Builder::new().spawn_scoped(scope, worker);
            }
            worker();
        });
    };
    share(jobs, || (), |(), job| work(job), launch)
}

/// Runs the jobs below `count` on all threads, and passes their results to `consume` in order, on
/// this one. No job is begun while the results that wait `weigh` more than the `limit`.
///
/// `work` takes as many jobs as it likes, at least one, and gives a result for each.
pub(crate) fn run_ahead<T: Send>(
    count: usize,
    work: impl Fn(&mut dyn Iterator<Item = usize>) -> Vec<T> + Sync,
    (weigh, limit): (impl Fn(&T) -> usize + Sync, usize),
    mut consume: impl FnMut(usize, T) -> Result<()>,
) -> Result<()> {
    let [next, waiting, helpers] = [0; 3].map(AtomicUsize::new);
    let take = || Some(next.fetch_add(1, Ordering::Relaxed)).filter(|&number| number < count);
    let run_next = || {
        let first = (waiting.load(Ordering::Relaxed) <= limit).then(take)??;
        let mut taken = Vec::new();
        let numbers = std::iter::once(first).chain(std::iter::from_fn(take));
        let mut numbers = numbers.inspect(|&number| taken.push(number));
        // A panic is passed on in its turn, or this thread's results would be waited for forever.
        Some(match catch_unwind(AssertUnwindSafe(|| work(&mut numbers))) {
            Ok(results) => {
                waiting.fetch_add(results.iter().map(&weigh).sum(), Ordering::Relaxed);
                taken.into_iter().zip(results.into_iter().map(Ok)).collect()
            }
            Err(panic) => vec![(first, Err(panic))],
        })
    };
    let (sender, receiver) = mpsc::channel();
    // A helper leaves when there is no room, so that a slow consumer does not tie up the pool.
    let help = |_: &rayon::Scope<'_>| {
        std::iter::from_fn(run_next).for_each(|done| drop(sender.send(done)));
        helpers.fetch_sub(1, Ordering::Relaxed);
    };
    rayon::in_place_scope(|scope| {
        let mut ready = BTreeMap::<usize, std::thread::Result<T>>::new();
        let outcome = (0..count).try_for_each(|number| {
            if helpers.load(Ordering::Relaxed) + 1 < rayon::current_num_threads()
                && waiting.load(Ordering::Relaxed) <= limit / 2
                && next.load(Ordering::Relaxed) < count
            {
                helpers.fetch_add(1, Ordering::Relaxed);
                scope.spawn(help);
            }
            let result = loop {
                if let Some(result) = ready.remove(&number) {
                    break result.unwrap_or_else(|panic| resume_unwind(panic));
                }
                let done = receiver.try_recv().ok().or_else(run_next);
                ready.extend(done.or_else(|| receiver.recv().ok()).into_iter().flatten());
            };
            waiting.fetch_sub(weigh(&result), Ordering::Relaxed);
            consume(number, result)
        });
        next.store(count, Ordering::Relaxed);
        outcome
    })
}

/// `launch` calls the worker that it is given on each thread, and waits for them all.
fn share<J: Sync, S, T: Send>(
    jobs: &[J],
    start: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, &J) -> Result<T> + Sync,
    launch: impl FnOnce(&(dyn Fn() + Sync)),
) -> Result<Vec<T>> {
    let (next, all) = (AtomicUsize::new(0), Mutex::new(Vec::with_capacity(jobs.len())));
    launch(&|| {
        let (mut state, mut done) = (start(), Vec::new());
        loop {
            let number = next.fetch_add(1, Ordering::Relaxed);
            let Some(job) = jobs.get(number) else { break };
            let outcome = work(&mut state, job);
            done.push((number, outcome.inspect_err(|_| next.store(jobs.len(), Ordering::Relaxed))));
        }
        all.lock().expect("appending does not panic").append(&mut done);
    });
    let mut all = all.into_inner().expect("appending does not panic");
    all.sort_unstable_by_key(|&(number, _)| number);
    all.into_iter().map(|(_, outcome)| outcome).collect()
}
