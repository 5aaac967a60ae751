//! A y that is zero or else positive: a probit for which, and an amount for the rest.

use super::continuous::{self, Continuous, Errors};
use super::probit::Probit;
use super::{Likelihood, Step, Target};
use crate::data::Dataset;
use crate::error::{Result, require};
use crate::kernels::Isa;
use crate::math::{Random, normal};
use crate::model::{self, Link};
use crate::sampler::working::Working;

/// The probit's output follows the amount's.
pub struct Hurdle {
    amount: Continuous,
    zero: Probit,
    n_amount_outputs: usize,
}

fn amount_weights(target: &Target<'_>) -> Vec<f64> {
    let rows = target.unit_weights().into_iter().zip(target.values);
    rows.map(|(weight, &y)| if y == 0.0 { 0.0 } else { weight }).collect()
}

pub fn link(target: &Target<'_>, exponent: Option<f64>) -> Result<Link> {
    let n_positive = target.values.iter().filter(|&&y| y > 0.0).count() as f64;
    require(n_positive > 0.0, "y has no positive value")?;
    Ok(Link::Hurdle {
        offset: normal::quantile((n_positive + 0.5) / (target.values.len() as f64 + 1.0)),
        amount: continuous::link(target, &amount_weights(target), exponent)?,
    })
}

impl Hurdle {
    pub fn new(
        target: &Target<'_>,
        offset: f64,
        amount: &model::Continuous,
        errors: Errors,
        isa: Isa,
    ) -> Result<Self> {
        Ok(Self {
            amount: Continuous::new(target, &amount_weights(target), amount, errors, isa)?,
            zero: Probit::new(target.values, offset, isa),
            n_amount_outputs: 1 + usize::from(errors.has_trees),
        })
    }
}

impl Likelihood for Hurdle {
    fn initial_parameters(&self) -> Vec<f64> {
        self.amount.initial_parameters()
    }

    fn start(&self, data: &Dataset, working: &mut Vec<Working>) {
        self.amount.start(data, working);
        self.zero.start(data, working);
    }

    fn after_rebuild(&self, working: &mut [Working]) {
        self.amount.after_rebuild(&mut working[..self.n_amount_outputs]);
    }

    fn draw_latents(&self, working: &mut [Working], step: Step<'_>) {
        let (amount, zero) = working.split_at_mut(self.n_amount_outputs);
        self.zero.draw_latents(zero, Step { parameters: &mut [], random: step.random, ..step });
        self.amount.draw_latents(amount, step);
    }

    fn before_output(
        &self,
        output: usize,
        working: &mut [Working],
        variance: f64,
        random: &mut Random,
    ) {
        self.amount.before_output(output, &mut working[..self.n_amount_outputs], variance, random);
    }

    fn after_output(&self, output: usize, working: &mut [Working]) {
        self.amount.after_output(output, &mut working[..self.n_amount_outputs]);
    }

    fn noise_squares(&self, working: &[Working]) -> Option<[f64; 2]> {
        self.amount.noise_squares(working)
    }

    fn spread(&self, working: &[Working], parameters: &[f64]) -> f64 {
        self.amount.spread(working, parameters)
    }

    fn log_likelihood(&self, working: &[Working], variance: f64, parameters: &[f64]) -> f64 {
        self.amount.log_likelihood(working, variance, parameters)
            + self.zero.log_likelihood(&working[self.n_amount_outputs..], 1.0, &[])
    }

    fn first_stretched(&self) -> usize {
        self.n_amount_outputs
    }

    fn log_stretched(&self, working: &[Working], _: &[f64], factor: f64) -> Option<f64> {
        self.zero.log_stretched(&working[self.n_amount_outputs..], &[], factor)
    }
}
