//! A random-walk Metropolis step on each level's intercept, with the latents integrated out.
//!
//! Given its Pólya-Gamma latents, a nearly Poisson count pins its mean far more tightly than the
//! count itself does. So Gibbs steps alone would leave a group of low counts where it started.

use super::covariance;
use crate::data::Dataset;
use crate::kernels::flat_mut;
use crate::math::Random;
use crate::model::{Group, State};
use crate::sampler::likelihood::Likelihood;
use crate::sampler::mutation::term;
use crate::sampler::working::Working;

/// In posterior standard deviations, the best step for one dimension.
const STEP: f64 = 2.4;

/// For the groups of the first output. The latents must be redrawn next.
pub fn walk(
    data: &Dataset,
    likelihood: &dyn Likelihood,
    state: &mut State,
    working: &mut [Working],
) {
    let Some(marginal) = likelihood.marginal() else { return };
    let State { forests, parameters, random, .. } = state;
    for group in &mut forests[0].additives[0].groups {
        let (levels, precision) =
            (data.effects(group.grouping.column), covariance::precision(group));
        let n_levels = group.values[0].len();
        let mut information = vec![precision[(0, 0)]; n_levels];
        for (row, &level) in levels.iter().enumerate() {
            information[level as usize] += marginal.information(row, parameters);
        }
        let mut shifts: Vec<f64> =
            information.iter().map(|own| STEP * random.normal() / own.sqrt()).collect();
        let of_prior = |(level, &shift): (usize, &f64)| {
            let terms = group.values.iter().zip(precision.column(0));
            let pull: f64 = terms.map(|(values, weight)| weight * f64::from(values[level])).sum();
            term("walk prior", -shift * (pull + 0.5 * precision[(0, 0)] * shift))
        };
        let mut log_ratios: Vec<f64> = shifts.iter().enumerate().map(of_prior).collect();
        for (row, &level) in levels.iter().enumerate() {
            let at = |shift| marginal.log_likelihood_of_row(working, parameters, row, shift);
            log_ratios[level as usize] += at(shifts[level as usize]) - at(0.0);
        }
        for (shift, log_ratio) in shifts.iter_mut().zip(log_ratios) {
            *shift *= f64::from(random.accepts(log_ratio));
        }
        apply(group, &shifts, levels, &mut working[0], random);
    }
}

fn apply(
    group: &mut Group,
    shifts: &[f64],
    levels: &[u32],
    mean: &mut Working,
    random: &mut Random,
) {
    group.values[0].iter_mut().zip(shifts).for_each(|(value, &shift)| *value += shift as f32);
    let rows = flat_mut(&mut mean.residual).iter_mut().zip(levels);
    rows.for_each(|(residual, &level)| *residual -= shifts[level as usize] as f32);
    covariance::draw(group, &Vec::from_iter(0..shifts.len()), random);
}
