//! The few results that need the training rows, computed once so that the rows need not be kept.

use super::Effort;
use crate::error::{Result, require};
use crate::posterior::by_draw::of_output;
use crate::posterior::{Digest, Part, Posterior, Probe, Query, Rows, quantiles};
use crate::workers::Workers;
use ndarray::Axis;

/// Small enough to add little to a fit; the effects are then good to a few percent.
const EFFORT: Effort = Effort { max_draws: 48, pairs_of_rows: 1024 };
/// Regrown trees are larger, and differ more from one draw to the next.
const REGROWN_EFFORT: Effort = Effort { max_draws: 4, pairs_of_rows: 512 };
const MAX_PROBES: usize = 16;

impl Posterior {
    pub fn digest(&self) -> Option<&Digest> {
        self.digest.get()
    }

    pub fn compute_digest(&self, training: Rows<'_>, workers: &Workers) -> Result<()> {
        let (model, table) = (&self.model, training.table);
        // Where there is a treatment, its effect is what the user is after.
        let [explained, probed] = if Part::Effect.n_sums(model) > 0 {
            [Part::Effect; 2]
        } else if model.can_be_cured() {
            // The median time may be infinite.
            [Part::Mean; 2]
        } else {
            [Part::Mean, Part::Response]
        };
        let effort = if model.recording.is_regrown { REGROWN_EFFORT } else { EFFORT };
        let effects = self.effects(training, explained, effort, workers)?;
        let n_probes = table.nrows().min(MAX_PROBES);
        let rows: Vec<usize> =
            (0..n_probes).map(|i| (2 * i + 1) * table.nrows() / (2 * n_probes)).collect();
        let (query, n_outputs) = (Query::Draws(probed), probed.width(model));
        let width: usize = query.shape(model).iter().product();
        let mut draws = vec![0.0; n_probes * width];
        self.predict(
            Rows::new(table.select(Axis(0), &rows).view(), training.extrapolation),
            &query,
            &mut draws,
            workers,
        )?;

        let unit = model.link.unit();
        let probe = |(row, draws): (usize, &[f64])| {
            let means = (0..n_outputs)
                .map(|output| (output, quantiles::mean(of_output(draws, output, n_outputs))));
            let (output, mean) = means.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default();
            let distances =
                of_output(draws, output, n_outputs).map(|draw| ((draw - mean) / unit) as f32);
            Probe { row: row as u64, mean, distances: distances.collect() }
        };
        self.set_digest(Digest {
            effects: effects.iter().map(|draws| quantiles::mean(draws.iter().copied())).collect(),
            probes: rows.into_iter().zip(draws.chunks_exact(width)).map(probe).collect(),
        })
    }

    pub(crate) fn set_digest(&self, digest: Digest) -> Result<()> {
        let n_draws = self.model.trace().count();
        let fits = digest.effects.len() == self.model.features.len()
            && digest.probes.iter().all(|probe| probe.distances.len() == n_draws);
        require(
            fits && self.digest.set(digest).is_ok(),
            "the training summary does not fit the model",
        )
    }
}
