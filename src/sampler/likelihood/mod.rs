//! A likelihood gives each forest a working response and weights. There is one file per family.

mod continuous;
mod counts;
mod hurdle;
mod largest_latent;
mod logit;
mod ordinal;
mod probit;
mod target;
mod treated;
mod variance_prior;

#[cfg(test)]
pub use ordinal::THRESHOLD_DEVIATION;
pub use target::Target;
pub use variance_prior::VariancePrior;

use super::working::Working;
use crate::data::Dataset;
use crate::error::Result;
use crate::kernels::Isa;
use crate::math::Random;
use crate::model::Link;
use crate::settings::{Family, Role, Settings};

/// New weights cost every tree its XᵀX, so those that can wait change once in this many sweeps.
pub const REWEIGH_EVERY: u64 = 4;

/// What a likelihood may read and draw at the start of a sweep.
pub struct Step<'s> {
    /// The sweep's number, or zero if there are no latents yet.
    pub clock: u64,
    /// Whether the chain may still stray from the posterior, for the sake of reaching it sooner.
    pub is_early: bool,
    pub variance: f64,
    pub parameters: &'s mut [f64],
    pub random: &'s mut Random,
}

/// `working` has an entry for each output. The provided methods suit one latent of unit variance.
pub trait Likelihood: Send + Sync {
    fn initial_parameters(&self) -> Vec<f64> {
        Vec::new()
    }

    /// About how large the working weights get, which sets the rounding error of their sums.
    fn typical_weight(&self) -> f64 {
        1.0
    }

    /// Adds an entry for each output, as if there were no trees.
    fn start(&self, data: &Dataset, working: &mut Vec<Working>) {
        working.push(Working::latent(data));
    }

    /// Called once each output's fit has been taken out of its own entry.
    fn after_rebuild(&self, _working: &mut [Working]) {}

    /// Draws the family's parameters, and then its latents given the trees alone, so that no chain
    /// has to save them.
    fn draw_latents(&self, working: &mut [Working], step: Step<'_>);

    /// Brings an output's response and weights up to date with the other outputs.
    fn before_output(
        &self,
        _output: usize,
        _working: &mut [Working],
        _variance: f64,
        _random: &mut Random,
    ) {
    }

    /// Passes an output's new fit on to the others.
    fn after_output(&self, _output: usize, _working: &mut [Working]) {}

    /// The number of errors whose variance σ² scales, and their weighted sum of squares.
    fn noise_squares(&self, _working: &[Working]) -> Option<[f64; 2]> {
        None
    }

    /// The noise's root mean square over the rows, in units of σ.
    fn spread(&self, _working: &[Working], _parameters: &[f64]) -> f64 {
        1.0
    }

    /// With the latents integrated out.
    fn log_likelihood(&self, working: &[Working], variance: f64, parameters: &[f64]) -> f64;

    /// The same if every fit and parameter were `factor` times as large, plus the parameters' log
    /// prior and Jacobian. Only for families that draw all their latents in every sweep.
    fn log_stretched(
        &self,
        _working: &[Working],
        _parameters: &[f64],
        _factor: f64,
    ) -> Option<f64> {
        None
    }
}

fn root_mean_square(values: &[f64]) -> f64 {
    (values.iter().map(|value| value * value).sum::<f64>() / values.len() as f64).sqrt()
}

pub fn link(target: &Target<'_>, settings: &Settings) -> Result<Link> {
    Ok(match settings.family {
        Family::Continuous { power, .. } => {
            if settings.forests.iter().any(|forest| forest.role == Role::Zero) {
                hurdle::link(target, power)?
            } else {
                Link::Continuous(continuous::link(target, &target.unit_weights(), power)?)
            }
        }
        Family::Probit => match target.class_shares()?[..] {
            [_, share] => probit::link(share),
            ref shares => largest_latent::link(shares),
        },
        Family::Logit => logit::link(&target.class_shares()?, &settings.class_weights)?,
        Family::Ordinal { n_levels } => Link::Ordinal { n_levels },
        Family::Counts => counts::link(target)?,
    })
}

pub fn build(
    target: &Target<'_>,
    link: &Link,
    roles: &[Role],
    settings: &Settings,
    isa: Isa,
) -> Result<Box<dyn Likelihood>> {
    let errors = continuous::Errors {
        is_student: matches!(settings.family, Family::Continuous { is_student: true, .. }),
        has_trees: roles.contains(&Role::Noise),
    };
    let outcome: Box<dyn Likelihood> = match *link {
        Link::Continuous(ref link) => Box::new(continuous::Continuous::new(
            target,
            &target.unit_weights(),
            link,
            errors,
            isa,
        )?),
        Link::Hurdle { offset, ref amount } => {
            Box::new(hurdle::Hurdle::new(target, offset, amount, errors, isa)?)
        }
        Link::Probit { offset } => Box::new(probit::Probit::new(target.values, offset, isa)),
        Link::LargestLatent { ref offsets } => {
            Box::new(largest_latent::LargestLatent::new(target, offsets, isa))
        }
        Link::Logit { ref offsets } => {
            Box::new(logit::Logit::new(target, offsets, &settings.class_weights, isa))
        }
        Link::Ordinal { n_levels } => Box::new(ordinal::Ordinal::new(target, n_levels, isa)?),
        Link::Counts { offset, dispersions } => {
            Box::new(counts::Counts::new(target, offset, dispersions, isa))
        }
    };
    treated::with_effects(outcome, target, roles, isa)
}
