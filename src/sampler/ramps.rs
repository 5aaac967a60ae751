//! Samples the ramps, through which a constrained column acts.
//!
//! Each of a forest's slots is empty or holds a [`Ramp`], whose height is half-normal. A move is
//! judged with the height integrated out. A ramp that is constant on the training rows is outside
//! the prior's support, as is one whose conditions hold in too few rows.

use std::f64::consts::LN_2;

use libm::log;

use super::Problem;
use super::additive_prior::{RAMP_VARIANCE, draw_variance};
use super::mutation::term;
use super::prior::ForestPrior;
use super::working::Working;
use crate::data::{Feature, MISSING_BIN};
use crate::kernels::{Lanes, Precision, flat, flat_mut};
use crate::math::{Random, normal};
use crate::model::Additive;
use crate::settings::Splits;
use crate::tree::{Condition, LevelSet, Ramp, Rule, Test, Tree};

/// The prior chance that a slot holds a ramp, and that a ramp has one more condition.
const FILLED: f64 = 0.5;
const ANOTHER_CONDITION: f64 = 0.6;
const MAX_CONDITIONS: usize = 4;
/// A visit costs one more pass over the rows than it makes moves.
const MOVES_PER_VISIT: usize = 2;

/// A draw from the prior, but for its height and mean.
pub fn draw_shape(problem: &Problem, prior: &ForestPrior, random: &mut Random) -> Option<Ramp> {
    if !random.chance(FILLED) {
        return None;
    }
    let held = prior.constraints[random.below(prior.constraints.len())];
    let numeric = problem.data.features[held.column as usize].numeric()?;
    let mut ramp = Ramp {
        column: held.column,
        cuts: [(); 2].map(|()| random.below(numeric.cuts.len()) as u8),
        missing_left: random.chance(0.5),
        is_rising: held.is_rising,
        is_positive: random.chance(0.5),
        conditions: Vec::new(),
        height: 0.0,
        mean: 0.0,
    };
    while ramp.conditions.len() < MAX_CONDITIONS && random.chance(ANOTHER_CONDITION) {
        ramp.conditions.push(draw_condition(problem, prior, ramp.is_positive, random)?);
    }
    Some(ramp)
}

fn draw_condition(
    problem: &Problem,
    prior: &ForestPrior,
    is_positive: bool,
    random: &mut Random,
) -> Option<Condition> {
    let place = random.below(prior.constraints.len() + prior.splittable.len());
    let (column, is_left) = match prior.constraints.get(place) {
        Some(held) => (held.column, held.is_rising != is_positive),
        None => (prior.splittable[place - prior.constraints.len()], random.chance(0.5)),
    };
    let rule =
        prior.trees.draw_rule(&Tree::default(), 0, column, &problem.data.features, random)?;
    Some(Condition { rule, is_left })
}

/// The log prior of a number of conditions, but for a constant.
fn log_count_prior(count: usize) -> f64 {
    count as f64 * log(ANOTHER_CONDITION)
        + if count < MAX_CONDITIONS { log(1.0 - ANOTHER_CONDITION) } else { 0.0 }
}

/// A half-normal's posterior draw, from the sums of its weights and weighted responses.
pub fn draw_positive(prior_variance: f64, [weight, total]: [f64; 2], random: &mut Random) -> f64 {
    let deviation = 1.0 / (weight + 1.0 / prior_variance).sqrt();
    let bound = -deviation * total;
    deviation * (random.normal_above(bound) - bound).max(0.0)
}

/// Over that of an empty slot, whose sums are zero.
fn log_evidence(prior_variance: f64, [weight, total]: [f64; 2]) -> f64 {
    let z = total / (weight + 1.0 / prior_variance).sqrt();
    0.5 * (z * z - log(1.0 + weight * prior_variance)) + (LN_2 + normal::log_cdf(z))
}

pub fn draw_height_variance(part: &Additive, random: &mut Random) -> f64 {
    let squares = || part.ramps.iter().flatten().map(|ramp| f64::from(ramp.height).powi(2));
    draw_variance(
        part.ramp_variance,
        RAMP_VARIANCE,
        [squares().count() as f64, squares().sum()],
        random,
    )
}

pub fn subtract(problem: &Problem, ramp: &Ramp, working: &mut Working) {
    let mut basis = Basis::default();
    basis.fill(problem, ramp);
    basis.add_to(problem, working, -ramp.height);
}

/// A ramp's centred values at unit height.
#[derive(Default)]
struct Basis {
    values: Vec<Lanes>,
    holds: Vec<u8>,
    marks: Vec<u8>,
}

impl Basis {
    /// Returns the mean that it took off, and the rows in which the conditions hold.
    fn fill(&mut self, problem: &Problem, ramp: &Ramp) -> (f32, usize) {
        let (data, isa, all) = (&problem.data, problem.isa, problem.data.all_rows());
        self.values.resize(all.vectors().len(), Lanes::default());
        self.holds.clear();
        self.holds.resize(data.n_rows, 1);
        let n_held = isa.vectorize(
            #[inline(always)]
            || {
                for &Condition { rule, is_left } in &ramp.conditions {
                    let (mut bins, mut test) = (data.bins(rule.column, all), rule.test);
                    if let Test::Levels(left) = test {
                        isa.mark_bins(bins, left.bins(), &mut self.marks);
                        bins = &self.marks;
                        test = Test::Cut { cut: 0, missing_left: false };
                    }
                    let is_left = is_left != matches!(rule.test, Test::Levels(_));
                    let (cut, shift) = match test {
                        Test::Cut { cut, missing_left } => (cut, u8::from(missing_left)),
                        _ => (MISSING_BIN - 1, 0),
                    };
                    for (holds, bin) in self.holds.iter_mut().zip(bins) {
                        *holds &= u8::from((bin.wrapping_add(shift) <= cut + shift) == is_left);
                    }
                }
                fill_line(problem, ramp, &self.holds, flat_mut(&mut self.values));
                self.holds.iter().map(|&holds| u32::from(holds)).sum::<u32>()
            },
        );
        let ones = data.intercept(all);
        let mean = (isa.dots(Precision::Single, None, [[&self.values, ones]])[0]
            / data.n_rows as f64) as f32;
        isa.combine(&mut self.values, ones, move |value, one| (value - mean) * one);
        (mean, n_held as usize)
    }

    fn add_to(&self, problem: &Problem, working: &mut Working, height: f32) {
        problem.isa.combine(&mut working.residual, &self.values, move |residual, value| {
            residual + height * value
        });
    }
}

#[inline(always)]
fn fill_line(problem: &Problem, ramp: &Ramp, holds: &[u8], values: &mut [f32]) {
    let (data, all, [before, after]) = (&problem.data, problem.data.all_rows(), ramp.levels());
    let ([first, second], shift) = (ramp.sorted_cuts(), u8::from(ramp.missing_left));
    let [start, end] = ramp.ends(&data.features).map(|end| end as f32);
    let slope = if end > start { (after - before) / (end - start) } else { 0.0 };
    let (centre, middle) = (start.midpoint(end), before.midpoint(after));
    let rows = data.bins(ramp.column, all).iter().zip(flat(data.regressor(ramp.column, all)));
    for ((value, &holds), (bin, x)) in values.iter_mut().zip(holds).zip(rows) {
        let (bin, line) = (bin.wrapping_add(shift), middle + slope * (x - centre));
        let level = if bin > second + shift { after } else { line };
        *value = f32::from(holds) * if bin <= first + shift { before } else { level };
    }
}

pub struct Ramps<'a> {
    problem: &'a Problem,
    prior: &'a ForestPrior,
    variance: f64,
    height_variance: f64,
    current: Basis,
    candidate: Basis,
}

impl<'a> Ramps<'a> {
    pub fn new(
        problem: &'a Problem,
        prior: &'a ForestPrior,
        variance: f64,
        height_variance: f64,
    ) -> Self {
        Self {
            problem,
            prior,
            variance,
            height_variance,
            current: Basis::default(),
            candidate: Basis::default(),
        }
    }

    /// Some Metropolis–Hastings moves on one slot, and then a draw of its height.
    pub fn visit(&mut self, slot: &mut Option<Ramp>, working: &mut Working, random: &mut Random) {
        let mut sums = [0.0; 2];
        if let Some(ramp) = slot {
            self.current.fill(self.problem, ramp);
            self.current.add_to(self.problem, working, ramp.height);
            sums = self.sums(&self.current, working);
        }
        for _ in 0..MOVES_PER_VISIT {
            let Some((mut proposed, log_ratio)) = self.propose(slot, random) else { continue };
            let mut new_sums = [0.0; 2];
            if let Some(ramp) = &mut proposed {
                if !self.stage(ramp) {
                    continue;
                }
                new_sums = self.sums(&self.candidate, working);
            }
            if random.accepts(
                log_evidence(self.height_variance, new_sums)
                    - log_evidence(self.height_variance, sums)
                    + log_ratio,
            ) {
                (*slot, sums) = (proposed, new_sums);
                std::mem::swap(&mut self.current, &mut self.candidate);
            }
        }
        if let Some(ramp) = slot {
            ramp.height = draw_positive(self.height_variance, sums, random) as f32;
            self.current.add_to(self.problem, working, -ramp.height);
        }
    }

    /// Takes `ramp` as the candidate and sets its mean. Returns whether the prior allows it.
    pub fn stage(&mut self, ramp: &mut Ramp) -> bool {
        let n_held;
        (ramp.mean, n_held) = self.candidate.fill(self.problem, ramp);
        let least = match self.prior.settings.splits {
            Splits::Hard { min_samples_leaf } => min_samples_leaf,
            Splits::Soft { .. } => 1,
        };
        n_held >= least && ramp.mean != 0.0 && ramp.mean.abs() != 1.0
    }

    fn sums(&self, basis: &Basis, working: &Working) -> [f64; 2] {
        let pairs = [[&basis.values[..]; 2], [&basis.values, &working.residual]];
        self.problem
            .isa
            .dots(Precision::Single, working.weights.as_deref(), pairs)
            .map(|sum| sum / self.variance)
    }

    /// What the slot could hold instead, and the prior ratio times the proposal ratio.
    fn propose(&self, slot: &Option<Ramp>, random: &mut Random) -> Option<(Option<Ramp>, f64)> {
        let kind = random.below(5);
        if kind == 0 {
            return Some((draw_shape(self.problem, self.prior, random), 0.0));
        }
        let mut ramp = slot.clone()?;
        let (count, mut log_ratio) = (ramp.conditions.len(), 0.0);
        match kind {
            1 if count < MAX_CONDITIONS => {
                let condition = draw_condition(self.problem, self.prior, ramp.is_positive, random)?;
                ramp.conditions.insert(random.below(count + 1), condition);
            }
            2 if count > 0 => drop(ramp.conditions.remove(random.below(count))),
            3 | 4 => log_ratio = self.adjust(&mut ramp, random)?,
            _ => return None,
        }
        let of_count = log_count_prior(ramp.conditions.len()) - log_count_prior(count);
        Some((Some(ramp), log_ratio + term("conditions", of_count)))
    }

    /// Shifts a cut or moves a level, by a symmetric step. Returns the log prior ratio.
    fn adjust(&self, ramp: &mut Ramp, random: &mut Random) -> Option<f64> {
        let feature = |column: u32| &self.problem.data.features[column as usize];
        match random.below(2 + ramp.conditions.len()) {
            end @ 0..2 => shift_cut(&mut ramp.cuts[end], feature(ramp.column), random),
            place => match &mut ramp.conditions[place - 2].rule {
                Rule { column, test: Test::Cut { cut, .. } } => {
                    shift_cut(cut, feature(*column), random)
                }
                Rule { column, test: Test::Levels(left) } => {
                    move_level(left, feature(*column), random)
                }
                Rule { test: Test::Observed, .. } => None,
            },
        }
    }
}

/// Every cut is as likely under the prior.
fn shift_cut(cut: &mut u8, feature: &Feature, random: &mut Random) -> Option<f64> {
    let n_cuts = feature.numeric()?.cuts.len();
    let longest = 1 << random.below(n_cuts.ilog2() as usize + 1);
    let step = 1 + random.below(longest) as isize;
    let moved = usize::from(*cut).checked_add_signed(if random.chance(0.5) { step } else { -step });
    *cut = moved.filter(|&moved| moved < n_cuts)? as u8;
    Some(0.0)
}

/// Sends one level to the other side. The prior is uniform on the number that go left, and then on
/// the sets of that size.
fn move_level(left: &mut LevelSet, feature: &Feature, random: &mut Random) -> Option<f64> {
    let &Feature::Categorical { n_levels, has_missing, .. } = feature else { return None };
    let all = LevelSet::all(n_levels, has_missing);
    let level = all.bins().nth(random.below(all.count()))?;
    let own =
        if left.contains(level) { all.intersection(*left) } else { all.without(*left) }.count();
    *left = left.toggled(level);
    (own > 1).then(|| log((all.count() - own + 1) as f64 / own as f64))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn moving_levels_keeps_their_number_uniform() {
        let feature = Feature::Categorical { n_levels: 5, n_codes: 5, has_missing: true };
        let (mut random, mut left) = (Random::stream(0, 0), LevelSet::default().toggled(0));
        let mut visits = [0; 7];
        for _ in 0..500_000 {
            let mut moved = left;
            if move_level(&mut moved, &feature, &mut random).is_some_and(|log| random.accepts(log))
            {
                left = moved;
            }
            visits[left.count()] += 1;
        }
        // Without the ratio, they would go as 6, 15, 20, 15 and 6.
        assert!(visits[1..6].iter().all(|count| (96_000..104_000).contains(count)), "{visits:?}");
    }

    #[test]
    fn the_evidence_integrates_the_height_over_its_half_normal_prior() {
        for [weight, total] in [[0.0, 0.0], [9.0, 7.0], [9.0, -7.0]] {
            let density =
                |h: f64| 4.0 * normal::pdf(2.0 * h) * (total * h - 0.5 * weight * h * h).exp();
            let integral: f64 =
                (0..40_000).map(|i| 1e-4 * density(1e-4 * (f64::from(i) + 0.5))).sum();
            assert!((log_evidence(0.25, [weight, total]) - integral.ln()).abs() < 1e-6);
        }
    }
}
