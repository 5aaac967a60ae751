//! Threads, progress and cancellation for one call.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use rayon::prelude::*;

use crate::error::{Error, Result};
use crate::kernels::Isa;

/// The resources of one call. None of them changes its result.
pub struct Workers {
    pub isa: Isa,
    pub(crate) threads: usize,
    cancelled: AtomicBool,
    done: AtomicU64,
}

impl Workers {
    pub fn new(threads: usize, isa: Isa) -> Self {
        Self { isa, threads, cancelled: AtomicBool::new(false), done: AtomicU64::new(0) }
    }

    pub fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
    }

    /// Units of work finished so far: sweeps in a fit, rows in a prediction.
    pub fn done(&self) -> u64 {
        self.done.load(Relaxed)
    }

    pub(crate) fn advance(&self, units: usize) {
        self.done.fetch_add(units as u64, Relaxed);
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.cancelled.load(Relaxed) { Err(Error::Cancelled) } else { Ok(()) }
    }

    /// Applies `task` to every item, keeping their order. Any idle thread may take any item.
    pub(crate) fn map<T: Send, U: Send>(
        &self,
        items: Vec<T>,
        task: impl Fn(T) -> Result<U> + Sync,
    ) -> Result<Vec<U>> {
        let checked = |item| self.check().and_then(|()| task(item));
        if self.threads.min(items.len()) <= 1 {
            return items.into_iter().map(checked).collect();
        }
        in_pool(self.threads, || items.into_par_iter().with_max_len(1).map(checked).collect())
    }

    /// Like [`Self::map`], with scratch space that neighbouring items share.
    pub(crate) fn map_with<S, T: Send, U: Send>(
        &self,
        items: Vec<T>,
        scratch: impl Fn() -> S + Sync,
        task: impl Fn(&mut S, T) -> Result<U> + Sync,
    ) -> Result<Vec<U>> {
        let checked = |scratch: &mut S, item| self.check().and_then(|()| task(scratch, item));
        let threads = self.threads.min(items.len());
        if threads <= 1 {
            let mut scratch = scratch();
            return items.into_iter().map(|item| checked(&mut scratch, item)).collect();
        }
        in_pool(self.threads, || items.into_par_iter().map_init(&scratch, checked).collect())
    }
}

/// A private pool, joined before returning: a process forked after rayon's global pool has started
/// would hang. Work that is already in such a pool shares its threads.
pub(crate) fn in_pool<T: Send>(
    threads: usize,
    job: impl FnOnce() -> Result<T> + Send,
) -> Result<T> {
    if rayon::current_thread_index().is_some() {
        return job();
    }
    rayon::ThreadPoolBuilder::new()
        .num_threads(threads)
        .build_scoped(rayon::ThreadBuilder::run, |pool| pool.install(job))
        .map_err(|error| Error::Threads(error.to_string()))?
}
