//! Exact interventional Shapley values of the sum of trees, by whichever method suits the trees.

use super::background::Background;
use super::coalitions::Coalitions;
use super::pairs::Pairs;
use crate::error::{Result, require};
use crate::posterior::{Part, Posterior, Rows};
use crate::workers::Workers;

impl Posterior {
    /// By row, column and output: the mean and the quantiles at `levels`, or else every draw, before the link.
    pub fn contributions(
        &self,
        rows: Rows<'_>,
        background: Rows<'_>,
        part: Part,
        levels: Option<[f64; 2]>,
        out: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        let model = &self.model;
        part.check(model)?;
        require(part != Part::Response, "contributions are of a forest's latent")?;
        background.check(model)?;
        require(background.table.nrows() > 0, "the background has no rows")?;
        let ensemble = self.all_draws(part);
        let background = Background::new(ensemble, &model.features, background);
        if model.recording.is_regrown && !ensemble.has_soft_splits {
            let task = Pairs::new(model, part, ensemble, &background, levels)?;
            return self.answer_rows(ensemble, rows, &task, out, workers);
        }
        self.explain(
            rows,
            part,
            Coalitions::new(ensemble, &background, workers)?,
            levels,
            out,
            workers,
        )
    }
}
