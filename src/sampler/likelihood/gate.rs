//! A probit forest for whether a row takes part at all, where that is not always seen.

use crate::math::{Random, normal};
use crate::sampler::working::Working;

/// The log chances of the gate being shut and open, each times the likelihood of a row that looks
/// shut. If open, it would look so with the log chance `log_hidden`.
fn log_terms(gate: &Working, row: usize, log_hidden: f64) -> [f64; 2] {
    let fit = f64::from(gate.fit(row));
    [normal::log_cdf(-fit), normal::log_cdf(fit) + log_hidden]
}

/// Of a row that looks shut.
pub fn log_chance_of_looking_shut(gate: &Working, row: usize, log_hidden: f64) -> f64 {
    let [shut, open] = log_terms(gate, row, log_hidden);
    shut.max(open) + libm::log1p(libm::exp(-(shut - open).abs()))
}

pub fn log_chance_of_being_open(gate: &Working, row: usize) -> f64 {
    normal::log_cdf(gate.fit(row).into())
}

/// Whether a row that looks shut is open after all.
pub fn draw_is_open(gate: &Working, row: usize, log_hidden: f64, random: &mut Random) -> bool {
    let [shut, open] = log_terms(gate, row, log_hidden);
    random.chance(1.0 / (1.0 + libm::exp(shut - open)))
}

pub fn draw_latent(gate: &mut Working, row: usize, is_open: bool, random: &mut Random) {
    let sign = if is_open { 1.0 } else { -1.0 };
    let noise = sign * random.normal_above(-sign * f64::from(gate.fit(row)));
    gate.set_noise(row, noise as f32);
}
