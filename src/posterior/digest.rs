//! What a model keeps of its training rows.

use crate::model::Link;

#[derive(Clone, Debug, PartialEq)]
pub struct Digest {
    /// The posterior mean of each column's effect.
    pub effects: Vec<f64>,
    pub probes: Vec<Probe>,
}

/// The prediction at one training row, for judging convergence. Of several outputs, it follows
/// the one with the largest mean.
#[derive(Clone, Debug, PartialEq)]
pub struct Probe {
    pub row: u64,
    pub(crate) mean: f64,
    /// By chain and draw, in standard deviations of y, where single precision is enough.
    pub(crate) distances: Vec<f32>,
}

impl Probe {
    pub fn draws(&self, link: &Link) -> impl Iterator<Item = f64> {
        self.distances.iter().map(|&distance| self.mean + link.unit() * f64::from(distance))
    }
}
