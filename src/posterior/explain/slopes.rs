//! The derivative of the prediction with respect to each column.

use super::by_column::Explanation;
use crate::error::Result;
use crate::posterior::tile::{Tile, at_least, lanes};
use crate::posterior::{Link, Posterior, Rows};
use crate::workers::Workers;

impl Posterior {
    /// By row, column and output: the mean and the quantiles at `levels`.
    pub fn slopes(
        &self,
        rows: Rows<'_>,
        levels: [f64; 2],
        out: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        self.explain(rows, Slopes(self), levels, out, workers)
    }
}

struct Slopes<'a>(&'a Posterior);

impl Explanation for Slopes<'_> {
    fn needs_latents(&self) -> bool {
        !matches!(self.0.link, Link::Identity { .. })
    }

    #[inline(always)]
    fn basis<const R: usize>(
        &self,
        tile: &Tile<R>,
        run: usize,
        column: u32,
        basis: &mut [[f64; R]],
        spare: &mut Vec<[f64; R]>,
    ) {
        let run = self.0.all_draws().run(run);
        let weights = at_least(spare, run.n_leaves());
        let (weight_slopes, products) = basis.split_at_mut(run.n_leaves());
        (weights[0], weight_slopes[0]) = ([1.0; R], [0.0; R]);
        for fork in run.forks {
            let (left, right) = (usize::from(fork.left), usize::from(fork.right));
            let (parent, parent_slope) = (weights[left], weight_slopes[left]);
            let shares = tile.left_shares(fork);
            let share_slopes =
                if fork.column == column { tile.left_share_slopes(fork) } else { [0.0; R] };
            weights[left] = lanes(|i| parent[i] * shares[i]);
            weights[right] = lanes(|i| parent[i] * (1.0 - shares[i]));
            weight_slopes[left] =
                lanes(|i| parent_slope[i] * shares[i] + parent[i] * share_slopes[i]);
            weight_slopes[right] =
                lanes(|i| parent_slope[i] * (1.0 - shares[i]) - parent[i] * share_slopes[i]);
        }
        for (term, &regressor) in products.chunks_exact_mut(run.n_leaves()).zip(run.columns) {
            let cells = &tile.columns[regressor as usize];
            let own_slopes = if regressor == column { cells.regressor_slopes } else { [0.0; R] };
            for (leaf, product) in term.iter_mut().enumerate() {
                *product = lanes(|i| {
                    weight_slopes[leaf][i] * cells.regressors[i] + weights[leaf][i] * own_slopes[i]
                });
            }
        }
    }

    #[inline(always)]
    fn finish(&self, latents: &[f64], values: &mut [f64]) {
        self.0.link.chain_rule(latents, values);
    }
}
