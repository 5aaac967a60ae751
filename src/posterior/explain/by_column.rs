//! The common frame of explanations that give a value for each row and column.

use crate::error::{Result, require};
use crate::posterior::ensemble::Ensemble;
use crate::posterior::predict::{Scratch, TileTask, of_output};
use crate::posterior::tile::{Tile, at_least};
use crate::posterior::{Posterior, Rows, quantiles};
use crate::workers::Workers;

/// A linear operation on a tree. It is applied to the basis functions, once for all the draws
/// that share them.
pub trait Explanation: Sync {
    /// Whether [`Self::finish`] reads its `latents`.
    fn needs_latents(&self) -> bool;

    /// Fills `basis` for run number `run`. `spare` is free to use.
    fn basis<const R: usize>(
        &self,
        tile: &Tile<R>,
        run: usize,
        column: u32,
        basis: &mut [[f64; R]],
        spare: &mut Vec<[f64; R]>,
    );

    /// Puts one draw's values into the user's units.
    fn finish(&self, latents: &[f64], values: &mut [f64]);
}

struct ByColumn<'a, E> {
    posterior: &'a Posterior,
    ensemble: &'a Ensemble,
    explanation: E,
    levels: [f64; 2],
}

impl Posterior {
    /// Fills `out` by row, column and output with the mean and the quantiles at `levels`.
    pub(super) fn explain(
        &self,
        rows: Rows<'_>,
        explanation: impl Explanation,
        levels: [f64; 2],
        out: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        require(
            levels.iter().all(|level| (0.0..=1.0).contains(level)),
            "quantiles must lie between 0 and 1",
        )?;
        let task = ByColumn { posterior: self, ensemble: self.all_draws(), explanation, levels };
        self.answer_rows(task.ensemble, rows, &task, out, workers)
    }
}

impl<E: Explanation> TileTask for ByColumn<'_, E> {
    fn width(&self) -> usize {
        3 * self.posterior.features.len() * self.ensemble.n_outputs
    }

    #[inline(always)]
    fn answer<const R: usize>(
        &self,
        tile: &Tile<R>,
        _: usize,
        scratch: &mut Scratch<R>,
        out: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        let (ensemble, n_outputs) = (self.ensemble, self.ensemble.n_outputs);
        let Scratch { sums, row, one_output } = scratch;
        let mut latents = vec![Vec::new(); out.len() / self.width()];
        if self.explanation.needs_latents() {
            tile.evaluate(ensemble, 0..ensemble.n_runs(), sums);
            for (lane, latents) in latents.iter_mut().enumerate() {
                sums.row(lane, latents);
                self.posterior.link.restore(latents);
            }
        }
        out.fill(0.0);
        let mut spare = Vec::new();
        for column in ensemble.inputs() {
            sums.reset(ensemble);
            for &index in &ensemble.runs_by_column[column] {
                workers.check()?;
                let run = ensemble.run(index);
                self.explanation.basis(
                    tile,
                    index,
                    column as u32,
                    at_least(&mut sums.basis, run.width()),
                    &mut spare,
                );
                sums.add(&run);
            }
            for (lane, out) in out.chunks_exact_mut(self.width()).enumerate() {
                sums.row(lane, row);
                let mut latents = latents[lane].chunks_exact(n_outputs);
                for draw in row.chunks_exact_mut(n_outputs) {
                    self.explanation.finish(latents.next().unwrap_or_default(), draw);
                }
                for (output, out) in out.as_chunks_mut::<3>().0[column * n_outputs..][..n_outputs]
                    .iter_mut()
                    .enumerate()
                {
                    one_output.clear();
                    one_output.extend(of_output(row, output, n_outputs));
                    let mean = quantiles::mean(one_output.iter().copied());
                    let [lower, upper] =
                        self.levels.map(|level| quantiles::empirical(one_output, level));
                    *out = [mean, lower, upper];
                }
            }
        }
        Ok(())
    }
}
