//! Each group's own noise: an effect on the logarithm of its standard deviation.
//!
//! The effects are normal about an intercept, with a half-t prior on their spread. The [`Working`]
//! is that of `hard::noise_trees`.

use libm::exp;

use super::additive_prior::{LEVEL_VARIANCE, draw_variance};
use super::mutation::term;
use super::working::Working;
use crate::data::Dataset;
use crate::kernels::{flat, flat_mut};
use crate::math::Random;
use crate::model::{Additive, Effect};

/// The Metropolis steps of each level that share one pass over the rows.
const STEPS: usize = 8;

/// Multiplies each row's precision by what these values of a column's effect give it.
pub fn apply(data: &Dataset, column: Option<u32>, values: &[f32], working: &mut Working) {
    let factors: Vec<_> = values.iter().map(|&log| exp(-2.0 * f64::from(log)) as f32).collect();
    for (row, product) in flat_mut(&mut working.residual)[..data.n_rows].iter_mut().enumerate() {
        *product *= factors[column.map_or(0, |column| data.effects(column)[row] as usize)];
    }
}

pub fn draw(data: &Dataset, part: &mut Additive, working: &mut Working, random: &mut Random) {
    let [intercept, effects @ ..] = &mut part.effects[..] else { return };
    for Effect { column, values, variance } in effects {
        let mut sums = vec![[0.0; 2]; values.len()];
        let counts = flat(working.weights.as_deref().unwrap_or_default());
        let rows = counts.iter().zip(flat(&working.response).iter().zip(flat(&working.residual)));
        for (&level, (count, (square, factor))) in
            data.effects(column.unwrap_or(0)).iter().zip(rows)
        {
            let sum = &mut sums[level as usize];
            *sum = [sum[0] + f64::from(*count), sum[1] + f64::from(count * square * factor)];
        }
        let change =
            |(&value, sums): (&f32, &[f64; 2])| step(value.into(), *variance, *sums, random);
        let changes: Vec<f32> = values.iter().zip(&sums).map(change).collect();
        apply(data, *column, &changes, working);
        values.iter_mut().zip(changes).for_each(|(value, change)| *value += change);

        // The intercept trades with the levels that have rows. The others are integrated out.
        let seen: Vec<_> = (0..values.len()).filter(|&level| sums[level][0] > 0.0).collect();
        let (count, old) = (seen.len() as f64, f64::from(intercept.values[0]));
        let total: f64 = seen.iter().map(|&level| f64::from(values[level])).sum();
        let precision = count / *variance + 1.0 / intercept.variance;
        let pull = total / *variance - term("noise intercept", old / intercept.variance);
        let shift = (pull / precision + random.normal() / precision.sqrt()) as f32;
        intercept.values[0] += shift;
        values.iter_mut().for_each(|value| *value -= shift);
        let squares = seen.iter().map(|&level| f64::from(values[level]).powi(2)).sum();
        *variance = draw_variance(*variance, LEVEL_VARIANCE, [count, squares], random);
        let redraw = |(value, [count, _]): (&mut f32, [f64; 2])| {
            let old = *value;
            *value = if count > 0.0 { old } else { (variance.sqrt() * random.normal()) as f32 };
            *value - old
        };
        // Behind a hurdle, such a level may have rows that do not count.
        let changes: Vec<f32> = values.iter_mut().zip(sums).map(redraw).collect();
        apply(data, *column, &changes, working);
    }
}

/// The change in one level's effect, given its rows and their squares at the present `value`.
fn step(value: f64, variance: f64, [count, squares]: [f64; 2], random: &mut Random) -> f32 {
    let log_target = |change: f64| {
        let prior = (value + change).powi(2) / variance;
        -term("noise of a level", count * change) - 0.5 * (squares * exp(-2.0 * change) + prior)
    };
    let (mut change, mut current) = (0.0, log_target(0.0));
    for _ in 0..STEPS {
        let proposed = change + random.step(2.0);
        let there = log_target(proposed);
        if random.accepts(there - current) {
            (change, current) = (proposed, there);
        }
    }
    change as f32
}
