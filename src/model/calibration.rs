//! Rescales a fitted model's noise, and shifts its intercepts.

use std::ops::Range;

use super::{ChainRecord, Link, Model};
use crate::error::{Result, require};

impl Model {
    /// With noise that is `factor` times as large, and with `shifts`, if there are any, added to
    /// the latents of the classes or of an amount. The latent of a gate is divided by `gate`.
    ///
    /// The noise of a class is fixed, so its latents shrink instead. That of a count is the part
    /// beyond the Poisson's.
    pub fn calibrated(mut self, factor: f64, shifts: &[f64], gate: f64) -> Result<Self> {
        let offsets = match &mut self.link {
            Link::Probit { offset } => std::slice::from_mut(offset),
            Link::Logit { offsets } | Link::LargestLatent { offsets } => offsets,
            Link::Continuous(link) | Link::Hurdle { amount: link, .. } => {
                std::slice::from_mut(&mut link.scale.mean)
            }
            _ => &mut [],
        };
        require([0, offsets.len()].contains(&shifts.len()), "each latent needs one shift")?;
        offsets.iter_mut().zip(shifts).for_each(|(offset, shift)| *offset += shift);
        let rows = self.chains.iter_mut().flat_map(|chain| &mut chain.trace);
        match self.link {
            Link::Continuous(_) | Link::Hurdle { .. } => rows.for_each(|row| row.sigma *= factor),
            Link::Counts { dispersions: [low, high], .. } => rows
                .flat_map(|row| &mut row.parameters)
                .for_each(|r| *r = (*r / (factor * factor)).clamp(low, high)),
            _ => {
                rows.flat_map(|row| &mut row.parameters).for_each(|threshold| *threshold /= factor);
                self.scale_outputs(0..self.roles.len(), (1.0 / factor) as f32);
            }
        }
        if let Some(output) = self.gate() {
            self.scale_outputs(output..output + 1, (1.0 / gate) as f32);
        }
        let Self { features, link, roles, chains, recording, drift, .. } = self;
        let model = Self::new(features, link, roles, chains, recording, drift)?;
        let model = model.with_error_shape(self.error_shape)?.with_spreads(self.spreads)?;
        model.with_new_levels(self.new_levels)
    }

    /// With a drift that strays `factor` times as far from its mean, away from the knots.
    pub fn with_drift_spread(mut self, factor: f64) -> Self {
        let rows = self.chains.iter_mut().flat_map(|chain| &mut chain.trace);
        rows.flat_map(|row| &mut row.paths).for_each(|path| path.spread *= factor);
        self
    }

    fn scale_outputs(&mut self, outputs: Range<usize>, factor: f32) {
        if factor == 1.0 {
            return;
        }
        let terms = self.new_levels.iter_mut().flat_map(|levels| &mut levels.terms);
        let nodes = terms.filter(|of| outputs.contains(&of.output)).flat_map(|of| &mut of.nodes);
        nodes.for_each(|node| *node *= factor);
        let are_scaled: Vec<_> = self.drift_terms().map(|of| outputs.contains(&of.0)).collect();
        for chain in &mut self.chains {
            let paths =
                chain.trace.iter_mut().flat_map(|row| row.paths.iter_mut().zip(&are_scaled));
            paths.filter(|of| *of.1).for_each(|(path, _)| path.scale *= f64::from(factor));
            scale_chain(chain, outputs.clone(), factor, self.recording.is_regrown);
        }
    }
}

fn scale_chain(chain: &mut ChainRecord, outputs: Range<usize>, factor: f32, is_regrown: bool) {
    let mut first_entry = 0;
    let each = chain.histories.iter_mut().zip(chain.checkpoint.outputs()).enumerate();
    for (output, (history, (trees, additive))) in each {
        let n_entries: usize = additive.groups.iter().map(|of| of.covariance.len()).sum();
        let entries = first_entry..first_entry + n_entries;
        first_entry = entries.end;
        if !outputs.contains(&output) {
            continue;
        }
        let covariances =
            chain.trace.iter_mut().flat_map(|row| &mut row.covariances[entries.clone()]);
        covariances.for_each(|entry| *entry *= f64::from(factor * factor));
        for (index, tree) in history.trees.iter_mut().enumerate() {
            // A ramp, which follows the trees, needs every bit to stay in order.
            let is_short = is_regrown && index < trees.len();
            tree.runs.iter_mut().for_each(|run| run.scale(factor, is_short));
        }
        let effects = history.effects.iter_mut().flat_map(|effect| &mut effect.values);
        effects.for_each(|value| *value *= factor);
    }
}
