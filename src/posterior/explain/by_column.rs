//! The common frame of explanations that give a value for each row and column.

use crate::error::{Result, require};
use crate::kernels::Isa;
use crate::posterior::Tails;
use crate::posterior::by_draw::of_output;
use crate::posterior::ensemble::Ensemble;
use crate::posterior::tile::{Tile, at_least};
use crate::posterior::tiling::{Scratch, TileTask};
use crate::posterior::{Part, Posterior, Rows, quantiles};
use crate::workers::Workers;

/// A linear operation on a tree. It is applied to the basis functions, once for all the draws
/// that share them.
pub trait Explanation: Sync {
    /// Fills `basis` for run number `run`. `spare` is free to use.
    fn basis<const R: usize>(
        &self,
        tile: &Tile<R>,
        run: usize,
        column: u32,
        basis: &mut [[f64; R]],
        spare: &mut Vec<[f64; R]>,
    );

    /// For additive term number `term`.
    fn term<const R: usize>(&self, tile: &Tile<R>, term: usize, column: u32) -> [f64; R];

    /// Turns one row's values, by draw and sum, into those of a [`Part::Response`], given the
    /// row's own `sums`.
    fn respond(&self, _sums: &[f64], _values: &mut Vec<f64>, _isa: Isa) {}
}

pub fn check_levels(levels: [f64; 2]) -> Result<()> {
    let are_valid = levels.iter().all(|level| (0.0..=1.0).contains(level));
    require(are_valid, "quantiles must lie between 0 and 1")
}

/// The mean and the quantiles at `levels`. Reorders the draws.
pub fn summary(draws: &mut [f64], levels: [f64; 2], tails: Tails) -> [f64; 3] {
    let mean = quantiles::mean(draws.iter().copied());
    let [lower, upper] = levels.map(|level| quantiles::quantile(draws, level, tails));
    [mean, lower, upper]
}

struct ByColumn<'a, E> {
    posterior: &'a Posterior,
    ensemble: &'a Ensemble,
    part: Part,
    explanation: E,
    levels: [f64; 2],
}

impl Posterior {
    /// Fills `out` by row, column and output with the mean and the quantiles at `levels`.
    pub(super) fn explain(
        &self,
        rows: Rows<'_>,
        part: Part,
        explanation: impl Explanation,
        levels: [f64; 2],
        out: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        check_levels(levels)?;
        let task =
            ByColumn { posterior: self, ensemble: self.all_draws(part), part, explanation, levels };
        self.answer_rows(task.ensemble, rows, &task, out, workers)
    }
}

impl<E: Explanation> TileTask for ByColumn<'_, E> {
    fn width(&self) -> usize {
        3 * self.posterior.model.features.len() * self.part.width(&self.posterior.model)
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
        let (ensemble, model) = (self.ensemble, &self.posterior.model);
        let (n_outputs, unit) = (self.part.width(model), self.part.scale(model, 0).deviation);
        let Scratch { sums, spare: [row, one_output] } = scratch;
        let mut latents = vec![Vec::new(); out.len() / self.width()];
        if self.part == Part::Response {
            tile.evaluate(ensemble, None, sums);
            for (lane, latents) in latents.iter_mut().enumerate() {
                sums.row(lane, latents);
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
            for &index in &ensemble.terms_by_column[column] {
                sums.add_term(
                    &ensemble.terms[index],
                    self.explanation.term(tile, index, column as u32),
                );
            }
            for (lane, out) in out.chunks_exact_mut(self.width()).enumerate() {
                sums.row(lane, row);
                match self.part {
                    Part::Response => self.explanation.respond(&latents[lane], row, workers.isa),
                    _ => row.iter_mut().for_each(|value| *value *= unit),
                }
                for (output, out) in out.as_chunks_mut::<3>().0[column * n_outputs..][..n_outputs]
                    .iter_mut()
                    .enumerate()
                {
                    one_output.clear();
                    one_output.extend(of_output(row, output, n_outputs));
                    *out = summary(one_output, self.levels, Tails::of(model));
                }
            }
        }
        Ok(())
    }
}
