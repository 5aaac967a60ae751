//! The rows against which Shapley values explain another.

use crate::data::Feature;
use crate::posterior::Rows;
use crate::posterior::ensemble::Ensemble;
use crate::posterior::tile::{Tile, WIDE, lanes};

pub struct Background {
    pub n_rows: usize,
    /// Each with the weight of its rows in a mean.
    pub tiles: Vec<(Tile<WIDE>, [f64; WIDE])>,
    /// By additive term.
    term_means: Vec<f64>,
}

impl Background {
    pub fn new(ensemble: &Ensemble, features: &[Feature], rows: Rows<'_>) -> Self {
        let n_rows = rows.table.nrows();
        let load = |first: usize| {
            let (mut tile, picked) = (Tile::new(features.len()), first..n_rows.min(first + WIDE));
            tile.load(ensemble, features, rows, picked.clone());
            (tile, lanes(|i| if i < picked.len() { 1.0 / n_rows as f64 } else { 0.0 }))
        };
        let tiles: Vec<_> = (0..n_rows).step_by(WIDE).map(load).collect();
        let term_mean = |term| {
            let of_tile = |(tile, weights): &(Tile<WIDE>, [f64; WIDE])| -> f64 {
                tile.term(term).iter().zip(weights).map(|(value, weight)| value * weight).sum()
            };
            tiles.iter().map(of_tile).sum()
        };
        let term_means = ensemble.terms.iter().map(term_mean).collect();
        Self { n_rows, tiles, term_means }
    }

    /// The contribution of additive term number `term`.
    #[inline(always)]
    pub fn term<const R: usize>(
        &self,
        ensemble: &Ensemble,
        tile: &Tile<R>,
        term: usize,
    ) -> [f64; R] {
        let values = tile.term(&ensemble.terms[term]);
        lanes(|i| values[i] - self.term_means[term])
    }
}
