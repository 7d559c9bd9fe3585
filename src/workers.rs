//! Spreads a list of jobs over threads, and gives the results in the order of the jobs.
//!
//! Each worker takes the next job from one shared queue, and none is begun after a failure.
//! [`run`] and [`map_on_own_threads`] differ only in where the workers come from.
//! [`run_ahead`] hands over each result as its turn comes.
//!
//! # Locks
//!
//! Never hold a lock across work on a shared thread pool. A pool thread that waits for its
//! subtasks runs other jobs meanwhile, and if one of those wants the lock, the thread waits for
//! itself. Or all pool threads may be waiting for the lock, and none is left to do the work.
//! Reading an object counts as such work, since an opened file is rebuilt on the pool.
//!
//! Where the lock cannot be released first, move the work to [a pool of its own](on_own_pool).

use std::cell::Cell;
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

/// Runs jobs on `workers` threads that do nothing else, however few the cores. It is for jobs
/// that wait on a network, or that are started while a lock is held.
pub(crate) fn map_on_own_threads<J: Sync, T: Send>(
    jobs: &[J],
    workers: usize,
    work: impl Fn(&J) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let threads = workers.min(jobs.len());
    share(jobs, || (), |(), job| work(job), |worker| call_on_threads(threads, worker))
}

/// Calls `worker` on so many threads at once, and waits for them all.
fn call_on_threads(threads: usize, worker: &(dyn Fn() + Sync)) {
    if threads > 1 && rayon::current_thread_index().is_some() {
        // Plain threads hand their parallel work to the global pool, and every thread of that
        // pool may be blocked, as this one is about to be.
        return call_on_new_pool(threads, &mut || drop(rayon::broadcast(|_| worker())));
    }
    std::thread::scope(|scope| {
        for _ in 1..threads {
            // If a thread cannot be started, the others do its share.
            let _ = std::thread::Builder::new().spawn_scoped(scope, worker);
        }
        worker();
    });
}

thread_local! {
    /// Whether this thread belongs to a pool that was made for one piece of work.
    static IS_IN_OWN_POOL: Cell<bool> = const { Cell::new(false) };
}

/// Runs `work` on a new pool, as large as the current one. This thread runs no other job
/// meanwhile, and `work` needs no other pool, so either may hold a lock.
pub(crate) fn on_own_pool<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let (mut work, mut outcome) = (Some(work), None);
    call_on_new_pool(rayon::current_num_threads(), &mut || outcome = work.take().map(|run| run()));
    outcome.expect("the work is run once")
}

/// Whether a program has called us from a job on its own thread pool, as in
/// `paths.par_iter().for_each(|path| store.add(..))`.
///
/// Its other jobs may want the same file locks as this call. So each public method that takes
/// one asks this first, and if so calls itself again through [`on_own_pool`].
pub(crate) fn is_on_callers_pool() -> bool {
    rayon::current_thread_index().is_some() && !IS_IN_OWN_POOL.get()
}

/// Runs `work` here, unless [this is the caller's pool](is_on_callers_pool).
pub(crate) fn off_callers_pool<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    if is_on_callers_pool() { on_own_pool(work) } else { work() }
}

fn call_on_new_pool(threads: usize, work: &mut (dyn FnMut() + Send)) {
    let builder = rayon::ThreadPoolBuilder::new().num_threads(threads);
    let pool = builder.start_handler(|_| IS_IN_OWN_POOL.set(true)).build();
    // A pool thread runs other jobs while it waits in `install`, so a plain thread waits there.
    let has_run = pool.is_ok_and(|pool| {
        std::thread::scope(|scope| {
            let waiter =
                std::thread::Builder::new().spawn_scoped(scope, || pool.install(&mut *work));
            waiter.map(|it| it.join().unwrap_or_else(|panic| resume_unwind(panic))).is_ok()
        })
    });
    if !has_run {
        // The system has no thread to spare, and this one has to do.
        let before = IS_IN_OWN_POOL.replace(true);
        work();
        IS_IN_OWN_POOL.set(before);
    }
}

/// Runs the jobs below `count` on all threads, and passes their results to `consume` in order, on
/// this one. No job is begun while the results that wait to be consumed `weigh` more than `limit`.
///
/// `work` takes as many jobs as it likes, at least one, and gives a result for each.
pub(crate) fn run_ahead<T: Send>(
    count: usize,
    work: impl Fn(&mut dyn Iterator<Item = usize>) -> Vec<T> + Sync,
    (weigh, limit): (impl Fn(&T) -> usize + Sync, usize),
    mut consume: impl FnMut(usize, T) -> Result<()>,
) -> Result<()> {
    let (next, waiting, helpers) = Default::default();
    let queue = AheadQueue { count, limit, next, waiting, helpers };
    let run_next = || queue.run_next(&work, &weigh);
    let (sender, receiver) = mpsc::channel();
    // A helper leaves when there is no room, so that a slow consumer does not tie up the pool.
    let help = |_: &rayon::Scope<'_>| {
        std::iter::from_fn(run_next).for_each(|done| drop(sender.send(done)));
        queue.helpers.fetch_sub(1, Ordering::Relaxed);
    };
    rayon::in_place_scope(|scope| {
        let mut ready = BTreeMap::<usize, std::thread::Result<T>>::new();
        let outcome = (0..count).try_for_each(|number| {
            if queue.could_use_helper() {
                queue.helpers.fetch_add(1, Ordering::Relaxed);
                scope.spawn(help);
            }
            let result = loop {
                if let Some(result) = ready.remove(&number) {
                    break result.unwrap_or_else(|panic| resume_unwind(panic));
                }
                // This thread waits for a helper only if it cannot run a job itself.
                let done = receiver.try_recv().ok().or_else(run_next);
                ready.extend(done.or_else(|| receiver.recv().ok()).into_iter().flatten());
            };
            queue.waiting.fetch_sub(weigh(&result), Ordering::Relaxed);
            consume(number, result)
        });
        // After a failure, this keeps the helpers from beginning any more jobs.
        queue.next.store(count, Ordering::Relaxed);
        outcome
    })
}

/// What the threads of [`run_ahead`] share.
struct AheadQueue {
    count: usize,
    limit: usize,
    /// The first job that nobody has taken.
    next: AtomicUsize,
    /// The weight of the results that have not been consumed.
    waiting: AtomicUsize,
    /// How many threads are running jobs, besides the consumer.
    helpers: AtomicUsize,
}

impl AheadQueue {
    fn take(&self) -> Option<usize> {
        Some(self.next.fetch_add(1, Ordering::Relaxed)).filter(|&number| number < self.count)
    }

    fn could_use_helper(&self) -> bool {
        self.helpers.load(Ordering::Relaxed) + 1 < rayon::current_num_threads()
            && self.waiting.load(Ordering::Relaxed) <= self.limit / 2
            && self.next.load(Ordering::Relaxed) < self.count
    }

    /// Calls `work` once, and gives each result with the number of its job. Gives `None` if no job
    /// is left, or too many results are waiting.
    fn run_next<T>(
        &self,
        work: impl Fn(&mut dyn Iterator<Item = usize>) -> Vec<T>,
        weigh: impl Fn(&T) -> usize,
    ) -> Option<Vec<(usize, std::thread::Result<T>)>> {
        if self.waiting.load(Ordering::Relaxed) > self.limit {
            return None;
        }
        let (first, mut taken) = (self.take()?, Vec::new());
        let numbers = std::iter::once(first).chain(std::iter::from_fn(|| self.take()));
        let mut numbers = numbers.inspect(|&number| taken.push(number));
        // A panic is sent like a result. Otherwise the consumer would wait for these jobs forever.
        Some(match catch_unwind(AssertUnwindSafe(|| work(&mut numbers))) {
            Ok(results) => {
                self.waiting.fetch_add(results.iter().map(weigh).sum(), Ordering::Relaxed);
                taken.into_iter().zip(results.into_iter().map(Ok)).collect()
            }
            Err(panic) => vec![(first, Err(panic))],
        })
    }
}

/// Shares `jobs` among workers. `launch` must call the worker that it is given on each thread,
/// and wait for them all.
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
