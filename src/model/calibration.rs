//! Rescales a fitted model's noise, and shifts its intercepts.

use super::{ChainRecord, Link, Model};
use crate::error::{Result, require};

impl Model {
    /// With noise that is `factor` times as large, and with `shifts`, if there are any, added to
    /// the latents of the classes or of an amount.
    ///
    /// The noise of a class is fixed, so its latents shrink instead. That of a count is the part
    /// beyond the Poisson's.
    pub fn calibrated(mut self, factor: f64, shifts: &[f64]) -> Result<Self> {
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
        for chain in &mut self.chains {
            match self.link {
                Link::Continuous(_) | Link::Hurdle { .. } => {
                    chain.trace.iter_mut().for_each(|row| row.sigma *= factor)
                }
                Link::Counts { dispersions: [low, high], .. } => {
                    parameters(chain).for_each(|r| *r = (*r / (factor * factor)).clamp(low, high))
                }
                _ => {
                    parameters(chain).for_each(|threshold| *threshold /= factor);
                    scale_latents(chain, (1.0 / factor) as f32, self.recording.is_regrown);
                }
            }
        }
        if self.link.continuous().is_none() && !matches!(self.link, Link::Counts { .. }) {
            let terms = self.new_levels.iter_mut().flat_map(|levels| &mut levels.terms);
            terms.flat_map(|term| &mut term.nodes).for_each(|value| *value /= factor as f32);
        }
        let Self { features, link, roles, chains, recording, error_shape, new_levels } = self;
        let model = Self::new(features, link, roles, chains, recording)?;
        model.with_error_shape(error_shape)?.with_new_levels(new_levels)
    }
}

fn parameters(chain: &mut ChainRecord) -> impl Iterator<Item = &mut f64> {
    chain.trace.iter_mut().flat_map(|row| &mut row.parameters)
}

fn scale_latents(chain: &mut ChainRecord, factor: f32, is_regrown: bool) {
    let covariances = chain.trace.iter_mut().flat_map(|row| &mut row.covariances);
    covariances.for_each(|entry| *entry *= f64::from(factor * factor));
    for (history, (trees, _)) in chain.histories.iter_mut().zip(chain.checkpoint.outputs()) {
        for (index, tree) in history.trees.iter_mut().enumerate() {
            // A ramp, which follows the trees, needs every bit to stay in order.
            let is_short = is_regrown && index < trees.len();
            tree.runs.iter_mut().for_each(|run| run.scale(factor, is_short));
        }
        let effects = history.effects.iter_mut().flat_map(|effect| &mut effect.values);
        effects.for_each(|value| *value *= factor);
    }
}
