//! How much each column matters, draw by draw.

use crate::error::{Result, require};
use crate::math::Random;
use crate::posterior::double::ensemble::Ensemble;
use crate::posterior::double::tile::{Tile, WIDE};
use crate::posterior::double::tile_sums::Sums;
use crate::posterior::{Part, Posterior, Rows, quantiles};
use crate::workers::Workers;

/// The size of the sample behind an estimate of the effects.
#[derive(Clone, Copy)]
pub struct Effort {
    pub max_draws: usize,
    pub pairs_of_rows: usize,
}

impl Posterior {
    /// For each column that some tree splits on, its share of the splits in every draw.
    pub fn split_shares(&self, part: Part) -> Vec<(usize, Vec<f64>)> {
        let ensemble = self.all_draws(part);
        let mut totals = vec![0.0; ensemble.n_draws];
        let mut counts = std::collections::BTreeMap::new();
        for run in (0..ensemble.n_runs()).map(|index| ensemble.run(index)) {
            for fork in run.forks {
                let counts = counts
                    .entry(fork.column as usize)
                    .or_insert_with(|| vec![0.0; ensemble.n_draws]);
                for draw in run.draws() {
                    counts[draw] += 1.0;
                    totals[draw] += 1.0;
                }
            }
        }
        for counts in counts.values_mut() {
            counts
                .iter_mut()
                .zip(&totals)
                .for_each(|(count, total)| *count /= f64::max(*total, 1.0));
        }
        counts.into_iter().collect()
    }

    /// By column and draw: the standard deviation of the sum of trees as that column alone varies.
    ///
    /// This is the root of Sobol's total effect, by Jansen's estimator: half the mean squared
    /// change when a row takes the column's value from another row. It counts slopes and splits
    /// alike. The pairs come from a fixed stream, so the result is repeatable.
    pub fn effects(
        &self,
        rows: Rows<'_>,
        part: Part,
        effort: Effort,
        workers: &Workers,
    ) -> Result<Vec<Vec<f64>>> {
        rows.check(&self.model)?;
        part.check(&self.model)?;
        require(rows.table.nrows() > 0, "X has no rows")?;
        require(effort.max_draws > 0 && effort.pairs_of_rows > 0, "the sample is empty")?;
        let ensemble = Ensemble::of_draws(&self.model, part, effort.max_draws);
        let mut random = Random::stream(0, 0);
        let mut pick = || std::array::from_fn::<_, WIDE, _>(|_| random.below(rows.table.nrows()));
        let pairs: Vec<_> =
            (0..effort.pairs_of_rows.div_ceil(WIDE)).map(|_| [pick(), pick()]).collect();
        let n_pairs = (pairs.len() * WIDE) as f64;

        let scratch =
            || ([(); 2].map(|()| Tile::new(self.model.features.len())), Default::default());
        let by_tile = workers.map_with(pairs, scratch, |(tiles, sums), pair| {
            for (tile, picked) in tiles.iter_mut().zip(pair) {
                tile.load(&ensemble, &self.model.features, rows, picked.into_iter());
            }
            let mut of_column = |column| {
                workers.check()?;
                Ok(workers.isa.vectorize(
                    #[inline(always)]
                    || squared_changes(&ensemble, column, tiles, sums),
                ))
            };
            ensemble.inputs().map(&mut of_column).collect::<Result<Vec<_>>>()
        })?;

        let mut effects = vec![vec![0.0; ensemble.n_draws]; self.model.features.len()];
        for (index, column) in ensemble.inputs().enumerate() {
            for (draw, effect) in effects[column].iter_mut().enumerate() {
                let total: f64 = by_tile.iter().map(|changes| changes[index][draw]).sum();
                *effect =
                    part.scale(&self.model, 0).deviation.abs() * (0.5 * total / n_pairs).sqrt();
            }
        }
        Ok(effects)
    }
}

/// By draw, summed over the rows of the first tile as they take `column` from the second.
#[inline(always)]
fn squared_changes(
    ensemble: &Ensemble,
    column: usize,
    [own, other]: &mut [Tile<WIDE>; 2],
    sums: &mut [Sums<WIDE>; 2],
) -> Vec<f64> {
    for sums in &mut *sums {
        own.evaluate(ensemble, Some(column), sums);
        std::mem::swap(&mut own.columns[column], &mut other.columns[column]);
    }
    let [before, after] = sums.each_ref().map(|sums| sums.values.chunks_exact(ensemble.n_sums));
    let of_draw = |(before, after): (&[[f64; WIDE]], &[[f64; WIDE]])| {
        let of_row = |lane: usize| {
            let changes =
                || before.iter().zip(after).map(|(before, after)| after[lane] - before[lane]);
            // A shift that every class shares changes no probability.
            let shared = if before.len() > 1 { quantiles::mean(changes()) } else { 0.0 };
            changes().map(|change| (change - shared) * (change - shared)).sum::<f64>()
        };
        (0..WIDE).map(of_row).sum()
    };
    before.zip(after).map(of_draw).collect()
}
