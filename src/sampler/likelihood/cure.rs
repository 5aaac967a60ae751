//! Censored times of which some never come (Boag, 1949; Farewell, 1982).

use super::continuous::Continuous;
use super::{Likelihood, Step, gate};
use crate::data::Dataset;
use crate::math::{Random, normal};
use crate::sampler::mutation::term;
use crate::sampler::working::Working;

/// The gate's output follows the time's. A cured row's time is missing, so it is drawn freely.
pub struct Cure {
    pub time: Continuous,
    pub n_time_outputs: usize,
    pub n_rows: usize,
}

impl Likelihood for Cure {
    fn start(&self, data: &Dataset, working: &mut Vec<Working>) {
        self.time.start(data, working);
        working.push(Working::latent(data));
    }

    fn after_rebuild(&self, working: &mut [Working]) {
        self.time.after_rebuild(&mut working[..self.n_time_outputs]);
    }

    fn draw_latents(&self, working: &mut [Working], Step { variance, random, .. }: Step<'_>) {
        let [mean, .., gate] = working else { return };
        let mut is_open = vec![true; self.n_rows];
        for censored @ &(row, _) in &self.time.censored {
            let (deviation, [low, high]) = Continuous::interval(mean, variance, censored);
            if high.is_infinite() {
                is_open[row] =
                    gate::draw_is_open(gate, row, term("cure", normal::log_cdf(-low)), random);
            }
            let draw =
                if is_open[row] { random.normal_between(low, high) } else { random.normal() };
            mean.set_noise(row, (deviation * draw) as f32);
        }
        for (row, is_open) in is_open.into_iter().enumerate() {
            gate::draw_latent(gate, row, is_open, random);
        }
    }

    fn before_output(
        &self,
        output: usize,
        working: &mut [Working],
        variance: f64,
        random: &mut Random,
    ) {
        self.time.before_output(output, &mut working[..self.n_time_outputs], variance, random);
    }

    fn after_output(&self, output: usize, working: &mut [Working]) {
        self.time.after_output(output, &mut working[..self.n_time_outputs]);
    }

    fn noise_squares(&self, working: &[Working]) -> Option<[f64; 2]> {
        self.time.noise_squares(working)
    }

    fn spread(&self, working: &[Working], parameters: &[f64]) -> f64 {
        self.time.spread(working, parameters)
    }

    /// As if every row were open, and then mended for those that may not be.
    fn log_likelihood(&self, working: &[Working], variance: f64, parameters: &[f64]) -> f64 {
        let gate = &working[self.n_time_outputs];
        let mend = |censored @ &(row, _): &(usize, [f64; 2])| {
            let [low, high] = Continuous::interval(&working[0], variance, censored).1;
            let later = normal::log_cdf(-low);
            let if_open = later + gate::log_chance_of_being_open(gate, row);
            if high.is_finite() {
                0.0
            } else {
                gate::log_chance_of_looking_shut(gate, row, later) - if_open
            }
        };
        self.time.log_likelihood(working, variance, parameters)
            + (0..self.n_rows).map(|row| gate::log_chance_of_being_open(gate, row)).sum::<f64>()
            + self.time.censored.iter().map(mend).sum::<f64>()
    }
}
