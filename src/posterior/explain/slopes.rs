//! The derivative of the prediction with respect to each column.

use super::by_column::Explanation;
use crate::error::Result;
use crate::kernels::Isa;
use crate::math::normal;
use crate::model::Link;
use crate::posterior::double::ensemble::Ensemble;
use crate::posterior::double::tile::{Tile, at_least, lanes};
use crate::posterior::{Part, Posterior, Rows};
use crate::workers::Workers;

/// How far a draw's sums are moved to find the slope of a response.
const STEP: f64 = 0.01;

impl Posterior {
    /// By row, column and output: the mean and the quantiles at `levels`, or else every draw.
    pub fn slopes(
        &self,
        rows: Rows<'_>,
        part: Part,
        levels: Option<[f64; 2]>,
        out: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        let (model, part) = (&self.model, part.simplified(&self.model));
        part.check(model)?;
        self.explain(
            rows,
            part,
            Slopes { posterior: self, ensemble: self.all_draws(part) },
            levels,
            out,
            workers,
        )
    }
}

struct Slopes<'a> {
    posterior: &'a Posterior,
    ensemble: &'a Ensemble,
}

impl Explanation for Slopes<'_> {
    #[inline(always)]
    fn basis<const R: usize>(
        &self,
        tile: &Tile<R>,
        run: usize,
        column: u32,
        basis: &mut [[f64; R]],
        spare: &mut Vec<[f64; R]>,
    ) {
        let run = self.ensemble.run(run);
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
        for (index, term) in products.chunks_exact_mut(run.n_leaves()).enumerate() {
            let cells = &tile.columns[run.columns[index] as usize];
            let own_slopes =
                if run.columns[index] == column { cells.regressor_slopes } else { [0.0; R] };
            for (leaf, product) in term.iter_mut().enumerate() {
                let held = tile.regressors(&run, index, leaf);
                *product = lanes(|i| {
                    let own_slope =
                        if held[i] == cells.regressors[i] { own_slopes[i] } else { 0.0 };
                    weight_slopes[leaf][i] * held[i] + weights[leaf][i] * own_slope
                });
            }
        }
    }

    #[inline(always)]
    fn term<const R: usize>(&self, tile: &Tile<R>, term: usize, wanted: u32) -> [f64; R] {
        let term = &self.ensemble.terms[term];
        match (term.column, &*term.values) {
            (Some(column), &[slope]) => {
                lanes(|i| slope * tile.columns[column as usize].regressor_slopes[i])
            }
            _ if term.times == Some(wanted) => {
                let slopes = tile.values_of(term);
                lanes(|i| slopes[i] * tile.columns[wanted as usize].regressor_slopes[i])
            }
            _ => [0.0; R],
        }
    }

    /// Every response is smooth in the sums, so a central difference along the slopes serves all
    /// the families.
    fn respond(&self, sums: &[f64], slopes: &mut Vec<f64>, isa: Isa) {
        let (n_sums, width) = (self.ensemble.n_sums, Part::Response.width(&self.posterior.model));
        if let (Link::Probit { offset }, 1) = (&self.posterior.model.link, n_sums) {
            let chain_rule = |(slope, sum): (&mut f64, &f64)| {
                *slope *= normal::TABLE.cdf_and_pdf(offset + sum)[1]
            };
            return slopes.iter_mut().zip(sums).for_each(chain_rule);
        }
        let step =
            |draw: &[f64]| STEP / draw.iter().fold(1e-300, |most, slope| slope.abs().max(most));
        let steps: Vec<f64> = slopes.chunks_exact(n_sums).map(step).collect();
        let mut distribution = self.posterior.distribution(1, isa);
        let [ahead, behind] = [1.0, -1.0].map(|sign| {
            let moved = |index: usize| sums[index] + sign * steps[index / n_sums] * slopes[index];
            distribution.load(&(0..sums.len()).map(moved).collect::<Vec<_>>(), 1.0);
            let mut responses = vec![0.0; steps.len() * width];
            distribution.responses(&mut responses);
            responses
        });
        slopes.clear();
        slopes.extend(
            (0..ahead.len())
                .map(|index| (ahead[index] - behind[index]) / (2.0 * steps[index / width])),
        );
    }
}
