//! Sums the forests at each row of a table, and hands those sums to whatever is asked of them.

use super::answers::Answers;
use super::double::ensemble::Ensemble;
use super::double::tile::Tile;
use super::double::tiling::{Scratch, TileTask};
use super::scenarios::Layout;
use super::single::batch::{self, Batch};
use super::{Part, Posterior, Query, Rows};
use crate::error::{Result, require};
use crate::workers::Workers;

/// More would not stay in cache.
const MOST_SUMS_IN_A_LONG_TILE: usize = 256;

/// What becomes of the sums of each line of a table.
trait LineTask: Sync {
    /// The values that it writes for a line.
    fn width(&self) -> usize;

    /// `sums_of` gives the sums of a line, counted from `first`.
    fn run(
        &self,
        first: usize,
        sums_of: impl Fn(usize, &mut Vec<f64>),
        spare: &mut [Vec<f64>; 2],
        out: &mut [f64],
        workers: &Workers,
    ) -> Result<()>;
}

impl LineTask for Answers<'_, '_> {
    fn width(&self) -> usize {
        self.width
    }

    #[inline(always)]
    fn run(
        &self,
        first: usize,
        sums_of: impl Fn(usize, &mut Vec<f64>),
        spare: &mut [Vec<f64>; 2],
        out: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        self.answer_each(first, sums_of, spare, out, workers)
    }
}

/// Writes out the sums themselves.
impl LineTask for Layout {
    fn width(&self) -> usize {
        self.n_draws * self.n_sums
    }

    fn run(
        &self,
        _: usize,
        sums_of: impl Fn(usize, &mut Vec<f64>),
        [sums, _]: &mut [Vec<f64>; 2],
        out: &mut [f64],
        _: &Workers,
    ) -> Result<()> {
        for (line, out) in out.chunks_exact_mut(self.width()).enumerate() {
            sums_of(line, sums);
            out.copy_from_slice(sums);
        }
        Ok(())
    }
}

impl Posterior {
    /// Roughly the multiplications that `query` takes per line.
    pub fn cost(&self, query: &Query) -> usize {
        let (width, layout) =
            (query.shape(&self.model).iter().product::<usize>(), self.layout(query));
        let trees = if self.model.recording.is_regrown {
            self.packed(query.part(&self.model)).cost()
        } else {
            self.ensemble_for(query).n_coefficients()
        };
        trees + 200 * layout.n_draws * width.min(100 * layout.n_sums)
    }

    pub fn predict(
        &self,
        rows: Rows<'_>,
        query: &Query,
        out: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        query.check(&self.model, &rows)?;
        rows.check(&self.model)?;
        let layout = self.layout(query);
        let answers = Answers::new(self, rows, query, layout);
        require(out.len() == rows.n_rows() * answers.width, "the output has the wrong size")?;
        if rows.n_completions == 1 || out.is_empty() {
            return self.sum_lines(rows, query, &answers, out, workers);
        }
        let mut sums = vec![0.0; rows.table.nrows() * layout.width()];
        self.sum_lines(
            Rows::new(rows.table, rows.extrapolation),
            query,
            &layout,
            &mut sums,
            workers,
        )?;
        answers.answer_all(&sums, out, workers)
    }

    /// By row, draw and output, the sums of all the forests, before any scale or link.
    pub fn sums(&self, rows: Rows<'_>, out: &mut [f64], workers: &Workers) -> Result<()> {
        let (query, layout) = (Query::Deviation, self.layout_of_sums(Part::Response));
        rows.check(&self.model)?;
        require(out.len() == rows.table.nrows() * layout.width(), "the output has the wrong size")?;
        self.sum_lines(rows, &query, &layout, out, workers)
    }

    /// Like [`Self::predict`] for the response, with these `sums` in place of the forests' own.
    pub fn predict_from_sums(
        &self,
        (rows, sums): (Rows<'_>, &[f64]),
        query: &Query,
        out: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        query.check(&self.model, &rows)?;
        rows.check(&self.model)?;
        let layout = self.layout_of_sums(Part::Response);
        let answers = Answers::new(self, rows, query, layout);
        require(
            sums.len() == rows.table.nrows() * layout.width()
                && out.len() == rows.n_rows() * answers.width,
            "the output has the wrong size",
        )?;
        answers.answer_all(sums, out, workers)
    }

    fn layout_of_sums(&self, part: Part) -> Layout {
        Layout { part, n_draws: self.model.trace().count(), n_sums: self.model.roles.len() }
    }

    /// Regrown forests are large and approximate, so they are summed in single precision.
    fn sum_lines(
        &self,
        rows: Rows<'_>,
        query: &Query,
        task: &impl LineTask,
        out: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        if !self.model.recording.is_regrown {
            let ensemble = self.ensemble_for(query);
            return self.answer_rows(ensemble, rows, &(task, ensemble), out, workers);
        }
        let (features, packed) = (&self.model.features, self.packed(query.part(&self.model)));
        let (width, length) = (task.width(), packed.rows_per_batch());
        let batches = out.chunks_mut((length * width).max(1)).enumerate().collect();
        let work = |(batch, spare): &mut (Batch, _), (index, out): (usize, &mut [f64])| {
            let (first, n_lines) = (index * length, out.len() / width);
            batch::evaluate(packed, features, rows, first..first + n_lines, batch, workers.isa);
            workers.advance(n_lines);
            workers.isa.vectorize(
                #[inline(always)]
                || task.run(first, |line, sums| batch.row(line, sums), spare, out, workers),
            )
        };
        workers.map_with(batches, Default::default, work).map(drop)
    }

    fn layout(&self, query: &Query) -> Layout {
        let part = query.part(&self.model);
        if self.model.recording.is_regrown {
            let packed = self.packed(part);
            return Layout { part, n_draws: packed.n_draws, n_sums: packed.n_sums };
        }
        let Ensemble { n_draws, n_sums, .. } = *self.ensemble_for(query);
        Layout { part, n_draws, n_sums }
    }

    fn ensemble_for(&self, query: &Query) -> &Ensemble {
        match (query, query.part(&self.model)) {
            (Query::Mean(_), part) if part != Part::Response => self.mean(part),
            (_, part) => self.all_draws(part),
        }
    }
}

impl<T: LineTask> TileTask for (&T, &Ensemble) {
    fn takes_long_tiles(&self) -> bool {
        self.1.n_draws * self.1.n_sums <= MOST_SUMS_IN_A_LONG_TILE
    }

    fn width(&self) -> usize {
        self.0.width()
    }

    #[inline(always)]
    fn answer<const R: usize>(
        &self,
        tile: &Tile<R>,
        first_row: usize,
        Scratch { sums, spare }: &mut Scratch<R>,
        out: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        tile.evaluate(self.1, None, sums);
        self.0.run(first_row, |line, found| sums.row(line, found), spare, out, workers)
    }
}
