//! Negative binomial counts with a log link, by Pólya-Gamma latents.
//!
//! With mean μ and dispersion r, the variance is μ + μ²/r and the log odds are log(μ/r). A second
//! forest may make some rows zero whatever their mean (Lambert, 1992).

use libm::{exp, lgamma, log};

use super::{Likelihood, Marginal, REWEIGH_EVERY, Step, Target, gate, root_mean_square};
use crate::data::Dataset;
use crate::error::{Result, require};
use crate::kernels::{Isa, Lanes, flat, flat_mut, padded};
use crate::math::{polya_gamma, wide};
use crate::model::Link;
use crate::sampler::mutation::term;
use crate::sampler::working::Working;

pub struct Counts {
    counts: Vec<f64>,
    /// Each count that occurs, and how often.
    tallies: Vec<[f64; 2]>,
    /// The counts again, each row's log mean without the trees, and one for each row.
    columns: [Vec<Lanes>; 3],
    dispersions: [f64; 2],
    has_gate: bool,
    isa: Isa,
}

/// The prior of log r is uniform. At its top the variance is within 1% of the Poisson's at the
/// mean count; beyond that the latents would only slow the chain.
pub fn link(target: &Target<'_>) -> Result<Link> {
    let (total, n_rows) = (target.values.iter().sum::<f64>(), target.values.len() as f64);
    let exposures = target.covariate.unwrap_or_default();
    require(target.values.iter().all(|&count| count >= 0.0), "a count is negative")?;
    require(exposures.iter().all(|&exposure| exposure > 0.0), "an exposure is not positive")?;
    let exposure = target.covariate.map_or(n_rows, |exposures| exposures.iter().sum());
    Ok(Link::Counts {
        offset: log((total + 0.5) / exposure),
        dispersions: [0.01, 100.0 * (total / n_rows).max(0.5)],
    })
}

/// The log-likelihood's slope at these log `odds`, and a curvature for a damped step of Fisher
/// scoring. A latent holds a count far above r nearly still, so this takes its place at first.
fn scoring(count: f64, r: f64, odds: f64) -> [f64; 2] {
    let chance = 1.0 / (1.0 + wide::exp(-odds));
    let slope = count - (count + r) * chance;
    [slope, (r * chance).max(0.5 * slope.abs()).max(1e-6)]
}

impl Counts {
    pub fn new(
        target: &Target<'_>,
        offset: f64,
        dispersions: [f64; 2],
        has_gate: bool,
        isa: Isa,
    ) -> Self {
        let (rows, mut sorted) = (0..target.values.len(), target.values.to_vec());
        sorted.sort_unstable_by(f64::total_cmp);
        let base = |row: usize| {
            (offset + target.covariate.map_or(0.0, |exposures| log(exposures[row]))) as f32
        };
        Self {
            counts: target.values.to_vec(),
            tallies: sorted
                .chunk_by(|a, b| a == b)
                .map(|same| [same[0], same.len() as f64])
                .collect(),
            columns: [
                padded(target.values.iter().map(|&count| count as f32)),
                padded(rows.clone().map(base)),
                padded(rows.map(|_| 1.0)),
            ],
            dispersions,
            has_gate,
            isa,
        }
    }

    /// Of the negative binomial alone.
    fn log_chance_of_zero(&self, mean: &Working, row: usize, r: f64) -> f64 {
        let log_mean = f64::from(flat(&self.columns[1])[row] + mean.fit(row));
        -r * wide::softplus(log_mean - log(r))
    }

    /// What the gate adds to the negative binomial's log-likelihood.
    fn log_gates(&self, working: &[Working], r: f64) -> f64 {
        let [mean, gate] = working else { return 0.0 };
        let of_row = |(row, &count): (usize, &f64)| {
            if count > 0.0 {
                return gate::log_chance_of_being_open(gate, row);
            }
            let zero = self.log_chance_of_zero(mean, row, r);
            gate::log_chance_of_looking_shut(gate, row, zero) - zero
        };
        self.counts.iter().enumerate().map(of_row).sum()
    }
}

impl Marginal for Counts {
    fn log_likelihood_of_row(
        &self,
        working: &[Working],
        parameters: &[f64],
        row: usize,
        shift: f64,
    ) -> f64 {
        let (count, r) = (self.counts[row], parameters[0]);
        let odds = f64::from(flat(&self.columns[1])[row] + working[0].fit(row)) + shift - log(r);
        let own = count * odds - (count + r) * wide::softplus(odds);
        match working {
            [_, gate] if count == 0.0 => gate::log_chance_of_looking_shut(gate, row, own),
            _ => own,
        }
    }

    fn information(&self, row: usize, parameters: &[f64]) -> f64 {
        self.counts[row] * parameters[0] / (self.counts[row] + parameters[0])
    }
}

impl Likelihood for Counts {
    fn marginal(&self) -> Option<&dyn Marginal> {
        Some(self)
    }

    fn initial_parameters(&self) -> Vec<f64> {
        vec![1.0_f64.clamp(self.dispersions[0], self.dispersions[1])]
    }

    fn start(&self, data: &Dataset, working: &mut Vec<Working>) {
        working.resize(1 + usize::from(self.has_gate), Working::latent(data));
    }

    fn typical_weight(&self) -> f64 {
        1.0 + 0.25 * root_mean_square(&self.counts)
    }

    fn draw_latents(
        &self,
        working: &mut [Working],
        Step { clock, is_early, parameters, random, .. }: Step<'_>,
    ) {
        if !clock.is_multiple_of(REWEIGH_EVERY) {
            return;
        }
        // The mean stays fixed and the latents are integrated out, so r moves freely.
        let proposed = parameters[0] * exp(random.step(1.5));
        let log_likelihood = |r: f64| self.log_likelihood(working, 1.0, &[r]);
        if (self.dispersions[0]..=self.dispersions[1]).contains(&proposed)
            && random.accepts(log_likelihood(proposed) - log_likelihood(parameters[0]))
        {
            parameters[0] = proposed;
        }
        let (r, log_r) = (parameters[0], log(parameters[0]));
        let [mean, gates @ ..] = working else { return };
        for (row, (&count, &base)) in self.counts.iter().zip(flat(&self.columns[1])).enumerate() {
            if let [gate] = gates {
                let zero = term("extra zeros", self.log_chance_of_zero(mean, row, r));
                let is_open = count > 0.0 || gate::draw_is_open(gate, row, zero, random);
                gate::draw_latent(gate, row, is_open, random);
                if !is_open {
                    mean.set_noise(row, 0.0);
                    flat_mut(mean.reweigh())[row] = 0.0;
                    continue;
                }
            }
            let shift = f64::from(base) - term("odds of a count", log_r);
            if is_early {
                let [slope, curvature] = scoring(count, r, shift + f64::from(mean.fit(row)));
                mean.set_quadratic(row, slope + curvature * f64::from(mean.fit(row)), curvature);
                continue;
            }
            let latent = polya_gamma::draw(count + r, shift + f64::from(mean.fit(row)), random);
            mean.set_quadratic(row, 0.5 * (count - r) - latent * shift, latent);
        }
    }

    fn log_likelihood(&self, working: &[Working], _: f64, parameters: &[f64]) -> f64 {
        let (r, log_r, [counts, bases, ones]) = (parameters[0], log(parameters[0]), &self.columns);
        let ways = |&[count, rows]: &[f64; 2]| rows * (lgamma(count + r) - lgamma(count + 1.0));
        let chances = self.isa.total(
            [counts, bases, ones, &working[0].response, &working[0].residual],
            #[inline(always)]
            |[count, base, one, response, residual]| {
                let odds = base + (response - residual) - log_r;
                one * (count * odds - (count + r) * wide::softplus(odds))
            },
        );
        chances + self.tallies.iter().map(ways).sum::<f64>()
            - term("dispersion", self.counts.len() as f64 * lgamma(r))
            + self.log_gates(working, r)
    }
}
