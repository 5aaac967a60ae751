//! The rows against which Shapley values explain another.

use crate::data::Feature;
use crate::posterior::Rows;
use crate::posterior::double::ensemble::Ensemble;
use crate::posterior::double::tile::{Tile, WIDE, lanes};

pub struct Background {
    pub n_rows: usize,
    /// Each with the weight of its rows in a mean.
    pub tiles: Vec<(Tile<WIDE>, [f64; WIDE])>,
    /// By additive term: its mean, and those of its values and of their factors.
    term_means: Vec<[f64; 3]>,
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
            [Tile::term, Tile::values_of, Tile::factors_of].map(|of| {
                let of_tile = |(tile, weights): &(Tile<WIDE>, [f64; WIDE])| -> f64 {
                    of(tile, term).iter().zip(weights).map(|(value, weight)| value * weight).sum()
                };
                tiles.iter().map(of_tile).sum()
            })
        };
        let term_means = ensemble.terms.iter().map(term_mean).collect();
        Self { n_rows, tiles, term_means }
    }

    /// What additive term number `index` contributes through one of its columns.
    #[inline(always)]
    pub fn term<const R: usize>(
        &self,
        ensemble: &Ensemble,
        tile: &Tile<R>,
        index: usize,
        column: u32,
    ) -> [f64; R] {
        let (term, [mean, mean_value, mean_factor]) =
            (&ensemble.terms[index], self.term_means[index]);
        let (values, factors) = (tile.values_of(term), tile.factors_of(term));
        let Some(regressor) = term.times else { return lanes(|i| values[i] - mean) };
        // A game of two players, the level and the regressor.
        let side = if column == regressor { -1.0 } else { 1.0 };
        lanes(|i| {
            let lead = values[i] * mean_factor - mean_value * factors[i];
            0.5 * (values[i] * factors[i] - mean + side * lead)
        })
    }
}
