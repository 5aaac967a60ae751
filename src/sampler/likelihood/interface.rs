//! What every family offers to the chain.

use crate::data::Dataset;
use crate::math::Random;
use crate::sampler::working::Working;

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

    /// Where regrowing should take Newton steps in place of drawing latents.
    fn linearised(&self) -> Option<&dyn Linearised> {
        None
    }

    /// Where the latents hold a group's intercept too tightly for it to move given them.
    fn marginal(&self) -> Option<&dyn Marginal> {
        None
    }

    /// With the latents integrated out.
    fn log_likelihood(&self, working: &[Working], variance: f64, parameters: &[f64]) -> f64;

    /// The outputs from this one on are those that [`Self::log_stretched`] stretches. The
    /// parameters stretch only with the first.
    fn first_stretched(&self) -> usize {
        0
    }

    /// The log-likelihood if every fit and parameter were `factor` times as large, plus the parameters' log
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

pub fn root_mean_square(values: &[f64]) -> f64 {
    (values.iter().map(|value| value * value).sum::<f64>() / values.len() as f64).sqrt()
}

/// A log-likelihood that is replaced by a parabola about the current fit.
pub trait Linearised {
    /// Both slices are by output and then by row. `values` holds the sums of trees, and is left
    /// holding the log-likelihood's slopes.
    fn linearise(&self, values: &mut [f32], curvatures: &mut [f32]);

    /// Each row's class, where each class has an output of its own.
    fn classes(&self) -> Option<&[u32]> {
        None
    }
}

/// A likelihood of single rows, with the latents integrated out.
pub trait Marginal {
    /// Up to a constant, if the first output were higher by `shift`.
    fn log_likelihood_of_row(
        &self,
        working: &[Working],
        parameters: &[f64],
        row: usize,
        shift: f64,
    ) -> f64;

    /// Roughly the row's Fisher information about that output. It must not depend on the fit.
    fn information(&self, row: usize, parameters: &[f64]) -> f64;
}
