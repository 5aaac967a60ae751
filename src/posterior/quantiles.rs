//! Summaries of one quantity's draws.

use super::scenarios;
use crate::math::normal;
use crate::model::Model;

/// How the stored draws of a model stand for the tails of its posterior.
#[derive(Clone, Copy)]
pub struct Tails {
    window: usize,
    are_extended: bool,
}

impl Tails {
    /// An extended bound rests on the draws' spread, which need not keep a monotone order.
    pub fn of(model: &Model) -> Self {
        let are_extended = model.recording.is_regrown && !model.is_monotone();
        Self { window: model.recording.window.get() as usize, are_extended }
    }
}

pub fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    values.sum::<f64>() / count
}

pub fn mean_and_variance(values: &[f64]) -> [f64; 2] {
    let centre = mean(values.iter().copied());
    [centre, mean(values.iter().map(|value| (value - centre) * (value - centre)))]
}

/// NumPy's default quantile of `values`, each repeated `window` times. Reorders them.
///
/// Few distinct values cannot resolve a far tail, where that would be their extreme and an
/// interval would cover too little. For a regrown model, which stores the fewest, it goes on
/// there to the quantile of the t that they suggest.
pub fn quantile(values: &mut [f64], level: f64, Tails { window, are_extended }: Tails) -> f64 {
    let count = values.len();
    let position = level * (count * window - 1) as f64;
    let (_, &mut low, above) =
        values.select_nth_unstable_by(position as usize / window, f64::total_cmp);
    let is_last_copy = (position as usize + 1).is_multiple_of(window);
    let high = above.iter().copied().reduce(f64::min).filter(|_| is_last_copy).unwrap_or(low);
    let found = if high > low && position.fract() > 0.0 {
        low + (high - low) * position.fract()
    } else {
        low
    };
    if !are_extended || count < 3 || level.min(1.0 - level) * (count + 1) as f64 >= 1.0 {
        return found;
    }
    let ([centre, variance], z, df) =
        (mean_and_variance(values), normal::quantile(level), (count - 1) as f64);
    let t = z * (1.0 + (z * z + 1.0) / (4.0 * df));
    let mut far = centre + t * (variance * (df + 2.0) / df).sqrt();
    // Chances stay between zero and one, and amounts positive.
    let holds = |bound: f64, side: f64| values.iter().all(|value| side * (value - bound) >= 0.0);
    if holds(0.0, 1.0) {
        far = far.max(0.0).min(if holds(1.0, -1.0) { 1.0 } else { f64::INFINITY });
    }
    if level < 0.5 { found.min(far) } else { found.max(far) }
}

/// Of `values` that are laid out by repeat and then by draw. Reorders them.
///
/// Repeats resolve the tails of what is unknown of a row, but not those of the few stored draws.
/// So each bound is at least as far out as that of the draws' own means.
pub fn quantiles_of_scenarios(
    values: &mut [f64],
    n_draws: usize,
    levels: &[f64],
    tails: Tails,
    out: &mut [f64],
) {
    let mut means = vec![0.0; if values.len() > n_draws { n_draws } else { 0 }];
    if !means.is_empty() {
        scenarios::integrate(values, &mut means);
    }
    for (out, &level) in out.iter_mut().zip(levels) {
        *out = quantile(values, level, tails);
        if !means.is_empty() && level.min(1.0 - level) * ((n_draws + 1) as f64) < 1.0 {
            let of_draws = quantile(&mut means, level, tails);
            *out = if level < 0.5 { out.min(of_draws) } else { out.max(of_draws) };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::Random;

    #[test]
    fn a_far_tail_of_few_draws_keeps_its_coverage() {
        let (mut random, window) = (Random::stream(0, 0), 125);
        let mut misses = 0;
        for _ in 0..40_000 {
            let mut values = [(); 32].map(|()| random.normal());
            misses += usize::from(
                random.normal()
                    > quantile(&mut values, 0.995, Tails { window, are_extended: true }),
            );
        }
        // The largest of 32 would be passed 1,212 times.
        assert!((130..260).contains(&misses), "{misses}");
    }
}
