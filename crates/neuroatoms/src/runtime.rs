//! Threads, cancellation and seeds.

use std::any::Any;
use std::cell::RefCell;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use crate::error::{Error, Result};
use crate::limits::{MAX_THREADS, check_count};

/// Polled from every thread; true once the caller wants the work abandoned.
pub type Cancel<'a> = &'a (dyn Fn() -> bool + Sync);

pub(crate) fn check(cancel: Cancel) -> Result<()> {
    if cancel() { Err(Error::Cancelled) } else { Ok(()) }
}

/// The cores that this process may use, given its affinity and its control group's quota.
pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Runs `work` on a pool made for this call, since rayon's global pool hangs after `fork`.
pub fn with_threads<T: Send>(
    n_threads: Option<usize>,
    work: impl FnOnce() -> Result<T> + Send,
) -> Result<T> {
    let cores = cores();
    let wanted = n_threads.unwrap_or(cores.min(MAX_THREADS));
    check_count("n_threads", wanted, MAX_THREADS)?;
    rayon::ThreadPoolBuilder::new()
        .num_threads(wanted.min(cores.max(2)))
        .build()
        .map_err(|cause| Error::Resource(format!("cannot start threads ({cause}); ask for fewer")))?
        .install(work)
}

thread_local! {
    /// One workspace of each type. They last as long as the pool, since the page faults of fresh
    /// buffers on every pass would cost a tenth of a fit.
    static WORKSPACES: RefCell<Vec<Box<dyn Any>>> = RefCell::default();
}

/// Maps tasks in parallel, lending each a workspace that holds whatever the last one left.
/// Results, and the first error, come in the order of the tasks.
pub(crate) fn map_tasks<W: Default + 'static, I: Sync, T: Send>(
    tasks: &[I],
    cancel: Cancel,
    work: impl Fn(&I, &mut W) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let run = |task| {
        check(cancel)?;
        let kept =
            WORKSPACES.with_borrow_mut(|shelf| shelf.extract_if(.., |kept| kept.is::<W>()).next());
        let mut workspace: Box<W> = kept.and_then(|kept| kept.downcast().ok()).unwrap_or_default();
        let result = work(task, &mut workspace);
        WORKSPACES.with_borrow_mut(|shelf| shelf.push(workspace));
        result
    };
    let results: Vec<_> = tasks.par_iter().with_max_len(1).map(run).collect();
    results.into_iter().collect()
}

/// Like [`map_tasks`], but folds results in order as it goes, so that few are alive at once.
pub(crate) fn fold_tasks<W: Default + 'static, I: Sync, T: Send>(
    tasks: &[I],
    cancel: Cancel,
    work: impl Fn(&I, &mut W) -> Result<T> + Sync,
    mut collect: impl FnMut(&I, T),
) -> Result<()> {
    for batch in tasks.chunks(16 * rayon::current_num_threads()) {
        for (task, result) in batch.iter().zip(map_tasks(batch, cancel, &work)?) {
            collect(task, result);
        }
    }
    Ok(())
}

/// An independent generator for each use of one seed, so that a resumed fit draws alike.
pub(crate) fn generator(seed: u64, stream: u64) -> ChaCha8Rng {
    let mut generator = ChaCha8Rng::seed_from_u64(seed);
    generator.set_stream(stream);
    generator
}
