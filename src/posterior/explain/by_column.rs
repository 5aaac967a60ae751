//! The common frame of explanations that give a value for each row and column.

use super::report::Report;
use crate::error::Result;
use crate::kernels::Isa;
use crate::posterior::by_draw::of_output;
use crate::posterior::double::ensemble::Ensemble;
use crate::posterior::double::tile::{Tile, at_least};
use crate::posterior::double::tiling::{Scratch, TileTask};
use crate::posterior::{Part, Posterior, Rows};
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

struct ByColumn<'a, E> {
    posterior: &'a Posterior,
    ensemble: &'a Ensemble,
    part: Part,
    explanation: E,
    report: Report,
}

impl Posterior {
    /// Fills `out` by row, column and output with a [`Report`].
    pub(super) fn explain(
        &self,
        rows: Rows<'_>,
        part: Part,
        explanation: impl Explanation,
        levels: Option<[f64; 2]>,
        out: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        let report = Report::new(&self.model, levels)?;
        let task =
            ByColumn { posterior: self, ensemble: self.all_draws(part), part, explanation, report };
        self.answer_rows(task.ensemble, rows, &task, out, workers)
    }
}

impl<E: Explanation> TileTask for ByColumn<'_, E> {
    fn width(&self) -> usize {
        self.report.width
            * self.posterior.model.features.len()
            * self.part.width(&self.posterior.model)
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
                for (output, out) in out
                    .chunks_exact_mut(self.report.width)
                    .skip(column * n_outputs)
                    .take(n_outputs)
                    .enumerate()
                {
                    one_output.clear();
                    one_output.extend(of_output(row, output, n_outputs));
                    self.report.write(one_output, out);
                }
            }
        }
        Ok(())
    }
}
