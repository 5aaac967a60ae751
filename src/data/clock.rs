//! Counts a column of times in whole steps, which are called ticks.

use serde::Deserialize;

/// Later ticks count as this one.
const LAST_TICK: f64 = 1e9;

#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct Clock {
    pub column: u32,
    /// The local time of tick zero.
    pub origin: f64,
    pub step: f64,
    /// The times at which the local clock's offset changes, and the offsets before, between and
    /// after them.
    pub changes: Vec<f64>,
    pub offsets: Vec<f64>,
}

impl Clock {
    /// A time that is missing, or that is before the origin, is tick zero.
    pub fn tick(&self, time: f64) -> u32 {
        let local = time + self.offsets[self.changes.partition_point(|&change| change <= time)];
        ((local - self.origin) / self.step + 0.5).clamp(0.0, LAST_TICK) as u32
    }

    pub fn is_valid(&self, n_columns: usize) -> bool {
        (self.column as usize) < n_columns
            && self.step > 0.0
            && self.offsets.len() == self.changes.len() + 1
            && [self.origin, self.step].iter().chain(&self.offsets).all(|of| of.is_finite())
    }
}
