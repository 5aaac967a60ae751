//! Adds a treatment's effect to an outcome: each effect forest enters times a multiplier per row.
//!
//! The outcome's first residual is net of the effects, so its own code never sees them.

use super::{Likelihood, Step, Target};
use crate::data::Dataset;
use crate::error::{Result, require};
use crate::kernels::{Isa, Lanes, flat, flat_mut, padded};
use crate::math::Random;
use crate::sampler::mutation::term;
use crate::sampler::working::Working;
use crate::settings::Role;

/// A smaller multiplier counts as zero, since dividing by it would cost the fit its digits.
const NEGLIGIBLE: f64 = 1e-4;

/// The effects' outputs follow the outcome's.
struct Treated {
    outcome: Box<dyn Likelihood>,
    n_outcome_outputs: usize,
    multipliers: Vec<Vec<Lanes>>,
    isa: Isa,
}

/// `outcome` itself if no role is an effect.
pub fn with_effects(
    outcome: Box<dyn Likelihood>,
    target: &Target<'_>,
    roles: &[Role],
    isa: Isa,
) -> Result<Box<dyn Likelihood>> {
    let treatment = target.covariate.unwrap_or_default();
    let multipliers = roles.iter().filter(|role| role.is_effect()).map(|role| {
        let multipliers = treatment.iter().map(|&dose| role.multiplier(dose).unwrap_or(0.0));
        padded(multipliers.map(|d| if d.abs() < NEGLIGIBLE { 0.0 } else { d as f32 }))
    });
    let multipliers: Vec<_> = multipliers.collect();
    if multipliers.is_empty() {
        return Ok(outcome);
    }
    require(!treatment.is_empty(), "an effect needs a treatment")?;
    Ok(Box::new(Treated {
        outcome,
        n_outcome_outputs: roles.len() - multipliers.len(),
        multipliers,
        isa,
    }))
}

impl Likelihood for Treated {
    fn initial_parameters(&self) -> Vec<f64> {
        self.outcome.initial_parameters()
    }

    fn typical_weight(&self) -> f64 {
        self.outcome.typical_weight()
    }

    fn start(&self, data: &Dataset, working: &mut Vec<Working>) {
        self.outcome.start(data, working);
        working.extend(self.multipliers.iter().map(|_| Working::latent(data)));
    }

    fn after_rebuild(&self, working: &mut [Working]) {
        let (outcome, effects) = working.split_at_mut(self.n_outcome_outputs);
        for (effect, multipliers) in effects.iter().zip(&self.multipliers) {
            let rows = flat_mut(&mut outcome[0].residual).iter_mut().zip(flat(multipliers));
            rows.enumerate().for_each(|(row, (residual, d))| *residual -= d * effect.fit(row));
        }
        self.outcome.after_rebuild(outcome);
    }

    fn draw_latents(&self, working: &mut [Working], step: Step<'_>) {
        self.outcome.draw_latents(&mut working[..self.n_outcome_outputs], step);
    }

    fn before_output(
        &self,
        output: usize,
        working: &mut [Working],
        variance: f64,
        random: &mut Random,
    ) {
        let (outcome, effects) = working.split_at_mut(self.n_outcome_outputs);
        let Some(index) = output.checked_sub(self.n_outcome_outputs) else {
            return self.outcome.before_output(output, outcome, variance, random);
        };
        let (mean, effect, multipliers) =
            (&outcome[0], &mut effects[index], &self.multipliers[index]);
        self.isa.combine(&mut effect.response, &effect.residual, |response, residual| {
            response - residual
        });
        effect.residual.copy_from_slice(&mean.residual);
        self.isa.combine(
            &mut effect.residual,
            multipliers,
            |error, d| if d == 0.0 { 0.0 } else { error / d },
        );
        self.isa.combine(&mut effect.response, &effect.residual, |fit, residual| fit + residual);
        if effect.revision != mean.revision + 1 {
            let weights = effect.reweigh();
            weights.copy_from_slice(multipliers);
            self.isa.combine(weights, multipliers, |a, b| a * b);
            if let Some(own) = mean.weights.as_ref().filter(|_| term("effect weights", 1.0) > 0.0) {
                self.isa.combine(weights, own, |a, b| a * b);
            }
            effect.revision = mean.revision + 1;
        }
    }

    fn after_output(&self, output: usize, working: &mut [Working]) {
        let (outcome, effects) = working.split_at_mut(self.n_outcome_outputs);
        let Some(index) = output.checked_sub(self.n_outcome_outputs) else {
            return self.outcome.after_output(output, outcome);
        };
        let rows = flat(&effects[index].residual).iter().zip(flat(&self.multipliers[index]));
        for (error, (residual, &d)) in flat_mut(&mut outcome[0].residual).iter_mut().zip(rows) {
            *error = if d == 0.0 { *error } else { residual * d };
        }
    }

    fn noise_squares(&self, working: &[Working]) -> Option<[f64; 2]> {
        self.outcome.noise_squares(working)
    }

    fn spread(&self, working: &[Working], parameters: &[f64]) -> f64 {
        self.outcome.spread(working, parameters)
    }

    fn log_likelihood(&self, working: &[Working], variance: f64, parameters: &[f64]) -> f64 {
        self.outcome.log_likelihood(working, variance, parameters)
    }

    /// The outcome's fit includes the effects, so all the forests stretch together.
    fn log_stretched(&self, working: &[Working], parameters: &[f64], factor: f64) -> Option<f64> {
        self.outcome.log_stretched(working, parameters, factor)
    }
}
