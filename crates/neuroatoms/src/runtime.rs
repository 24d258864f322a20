//! Threads, cancellation and seeds.

use std::sync::Mutex;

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

/// Runs `work` on a pool made for this call, since rayon's global pool hangs after `fork`.
pub fn with_threads<T: Send>(
    n_threads: Option<usize>,
    work: impl FnOnce() -> Result<T> + Send,
) -> Result<T> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let wanted = n_threads.unwrap_or(cores.min(MAX_THREADS));
    check_count("n_threads", wanted, MAX_THREADS)?;
    rayon::ThreadPoolBuilder::new()
        .num_threads(wanted.min(cores.max(2)))
        .build()
        .map_err(|cause| Error::Resource(format!("cannot start threads ({cause}); ask for fewer")))?
        .install(work)
}

/// Scratch space lent to tasks: as many are made as run at once.
#[derive(Default)]
pub(crate) struct Workspaces<W>(Mutex<Vec<W>>);

impl<W: Default + Send> Workspaces<W> {
    /// Maps tasks in parallel. Results, and the first error, come in the order of the tasks.
    pub fn map<I: Sync, T: Send>(
        &self,
        tasks: &[I],
        cancel: Cancel,
        work: impl Fn(&I, &mut W) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let shelf = || self.0.lock().expect("no task runs while the shelf is locked");
        let run = |task| {
            check(cancel)?;
            let mut workspace = shelf().pop().unwrap_or_default();
            let result = work(task, &mut workspace);
            shelf().push(workspace);
            result
        };
        let results: Vec<_> = tasks.par_iter().with_max_len(1).map(run).collect();
        results.into_iter().collect()
    }

    /// Like `map`, but folds results in order as it goes, so that few are alive at once.
    pub fn for_each<I: Sync, T: Send>(
        &self,
        tasks: &[I],
        cancel: Cancel,
        work: impl Fn(&I, &mut W) -> Result<T> + Sync,
        mut collect: impl FnMut(&I, T),
    ) -> Result<()> {
        for batch in tasks.chunks(16 * rayon::current_num_threads()) {
            for (task, result) in batch.iter().zip(self.map(batch, cancel, &work)?) {
                collect(task, result);
            }
        }
        Ok(())
    }
}

/// An independent generator for each use of one seed, so that a resumed fit draws alike.
pub(crate) fn generator(seed: u64, stream: u64) -> ChaCha8Rng {
    let mut generator = ChaCha8Rng::seed_from_u64(seed);
    generator.set_stream(stream);
    generator
}
