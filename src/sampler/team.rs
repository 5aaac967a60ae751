//! Shares one chain's passes over the rows among threads.
//!
//! The rows are cut into *stretches* of a fixed length. Each is summed apart, and the sums are
//! added in order, so the number of threads changes no bit.

use rayon::prelude::*;

use crate::error::Result;
use crate::kernels::BLOCK;
use crate::workers::in_pool;

/// Short enough that all the splits of a subtree find their rows in cache.
pub const STRETCH: usize = 8 * BLOCK;

/// The length of those whose sums are whole matrices, which cost much to add up.
pub fn long_stretch(n_rows: usize) -> usize {
    n_rows.div_ceil(32).next_multiple_of(STRETCH)
}

/// With fewer, a thread spends its gain on waiting for the others.
const ROWS_PER_THREAD: usize = 3 * STRETCH;

#[derive(Clone, Copy)]
pub struct Team {
    threads: usize,
}

impl Team {
    pub fn new(threads: usize, n_rows: usize) -> Self {
        Self { threads: threads.min(n_rows / ROWS_PER_THREAD) }
    }

    /// The other methods must be called from within `chain`.
    pub fn run<T: Send>(self, chain: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        if self.threads > 1 { in_pool(self.threads, chain) } else { chain() }
    }

    #[inline(always)]
    pub fn for_each<T: Send>(self, items: impl Iterator<Item = T>, work: impl Fn(T) + Sync) {
        if self.threads > 1 {
            items.collect::<Vec<_>>().into_par_iter().for_each(&work);
        } else {
            items.for_each(work);
        }
    }

    /// Adds up the results in the order of `items`.
    pub fn sum<T: Send, U: Send>(
        self,
        items: impl Iterator<Item = T>,
        work: impl Fn(T) -> U + Sync,
        add: impl Fn(U, U) -> U,
    ) -> Option<U> {
        if self.threads > 1 {
            let results: Vec<U> = items.collect::<Vec<_>>().into_par_iter().map(&work).collect();
            results.into_iter().reduce(add)
        } else {
            items.map(work).reduce(add)
        }
    }
}
