//! The part of an output outside its trees: an intercept, a slope for each number, and a random
//! intercept for each level of a category.
//!
//! Every standard deviation has a half-t prior. A slope's is the product of a shared one and its
//! own, as in the horseshoe, which suits a few strong slopes as well as many weak ones.

use libm::{exp, log, log1p};

use super::additive_prior::{
    HALF_T_DEGREES, LEVEL_VARIANCE, RAMP_VARIANCE, SLOPE_VARIANCE, draw_variance, is_slope,
};
use super::groups::{self, Centred, Layout};
use super::mutation::term;
use super::phase::{Phase, Stage};
use super::prior::ForestPrior;
use super::ramps::{self, Ramps, Shapes};
use super::working::Working;
use super::{Problem, drift};
use crate::kernels::{Lanes, Precision, flat, flat_mut};
use crate::math::Random;
use crate::model::{Additive, Effect};
use crate::settings::direction;

/// A sweep updates about this many slopes, and this many categories, at the most.
const SLOPES_PER_SWEEP: u64 = 8;
const CATEGORIES_PER_SWEEP: u64 = 2;
/// The burn-in stores nothing, and the scales of many slopes need many updates to settle.
const SLOPES_PER_EARLY_SWEEP: u64 = 256;
/// After the burn-in, a column's intercepts change seldom enough to store this many per sweep.
const LEVELS_PER_SWEEP: u64 = 512;
/// An exact sweep visits one in this many ramps, and a regrown one visits each this often.
const RAMP_PERIOD: usize = 4;
const RAMP_ROUNDS: usize = 2;

pub fn subtract(problem: &Problem, part: &Additive, working: &mut Working) {
    for ramp in part.ramps.iter().flatten() {
        ramps::subtract(problem, ramp, working);
    }
    for effect in &part.effects {
        subtract_values(problem, effect.column, &effect.values, working);
    }
    part.groups.iter().for_each(|group| groups::subtract(&problem.data, group, 1.0, working));
    for (term, own) in problem.timeline.terms().zip(&part.drifts) {
        drift::subtract(term, &own.values, working);
    }
}

/// What the additive part is updated against.
pub struct Update<'u> {
    pub problem: &'u Problem,
    pub prior: &'u ForestPrior,
    /// See [`Shapes::favoured`].
    pub favoured: &'u [u32],
    pub working: &'u mut Working,
    pub variance: f64,
    pub random: &'u mut Random,
}

impl Update<'_> {
    /// What a regrown sweep updates before it replaces `tree`.
    pub fn before_regrowing(&mut self, part: &mut Additive, tree: usize, is_first_sweep: bool) {
        if tree == 0 {
            self.effects(part, true, |_, _| true);
            self.groups(part);
            (0..part.groups.len()).for_each(|index| self.trade_with_intercepts(part, index));
        } else {
            self.constrained_slopes(part);
        }
        let n_trees = self.prior.settings.n_trees;
        // Ramps that came first would take what other columns explain, and be slow to give it back.
        if !is_first_sweep || 3 * tree >= n_trees {
            let step = (n_trees / RAMP_ROUNDS).max(1);
            self.ramps(part, tree % step, step);
        }
    }

    /// Such a slope starts with all that its column explains alone. No tree or ramp can cancel the
    /// excess, and each update gives up only what the trees have taken since the last.
    fn constrained_slopes(&mut self, part: &mut Additive) {
        for effect in &mut part.effects {
            if effect.column.is_none_or(|of| direction(&self.prior.constraints, of).is_some()) {
                self.draw_slope(effect, part.slope_variance);
            }
        }
    }

    /// Updates the effects whose turn it is.
    pub fn due(&mut self, part: &mut Additive, phase: Phase) {
        let n_slopes = part.effects.iter().filter(|effect| is_slope(effect)).count() as u64;
        let n_categories = (part.effects.len() as u64).saturating_sub(1 + n_slopes);
        let pace = if phase.is_burning_in() { SLOPES_PER_EARLY_SWEEP } else { SLOPES_PER_SWEEP };
        let are_slopes_due = phase.sweep.is_multiple_of((n_slopes / pace).max(2));
        self.effects(part, are_slopes_due, |index, effect| {
            let stored = if phase.is_burning_in() { 0 } else { effect.values.len() as u64 };
            let period =
                (n_categories / CATEGORIES_PER_SWEEP).max(stored / LEVELS_PER_SWEEP).max(4);
            (phase.sweep + index).is_multiple_of(period)
        });
        self.ramps(part, phase.sweep as usize % RAMP_PERIOD, RAMP_PERIOD);
        if phase.are_groups_due() {
            self.groups(part);
            self.drift(part, phase.stage_of_drift());
        }
    }

    pub fn drift(&mut self, part: &mut Additive, stage: Stage) {
        if self.prior.settings.role.can_drift() {
            drift::draw(self.problem, part, (self.working, self.variance), stage, self.random);
        }
    }

    fn groups(&mut self, part: &mut Additive) {
        for group in &mut part.groups {
            groups::draw(&self.problem.data, group, self.working, self.variance, self.random);
            let layout = self.problem.layout(group.grouping.column);
            // A column's own slope trades with the slopes that the levels have on it.
            for (term, column) in (1..).zip(group.grouping.slopes.clone()) {
                for effect in part.effects.iter_mut().filter(|of| of.column == Some(column)) {
                    let (centred, old) = (Centred::new(layout, group, term), effect.values[0]);
                    self.redraw(effect, part.slope_variance, centred.evidence_for_a_shift(), 1.0);
                    centred.give_up(group, effect.values[0] - old);
                }
            }
        }
    }

    fn trade_with_intercepts(&mut self, part: &mut Additive, group: usize) {
        let Self { problem, prior, favoured, variance, .. } = *self;
        let layout = problem.layout(part.groups[group].grouping.column);
        let centred = Centred::new(layout, &part.groups[group], 0);
        let (working, random) =
            (&mut centred.working(&problem.data, variance, 0), &mut *self.random);
        Update { problem, prior, favoured, working, variance, random }.shared_effects(part, layout);
        centred.give_way(&mut part.groups[group], working);
    }

    /// Updates the effects that are constant within each level of `layout`, but for its own.
    pub fn shared_effects(&mut self, part: &mut Additive, layout: &Layout) {
        for effect in &mut part.effects {
            match effect.column {
                Some(column) if !layout.shares(column) => {}
                Some(column) if !is_slope(effect) => self.draw_levels(column, effect),
                _ => self.draw_slope(effect, part.slope_variance),
            }
        }
        for group in part.groups.iter_mut().filter(|of| of.grouping.column != layout.column) {
            if group
                .grouping
                .slopes
                .iter()
                .chain([&group.grouping.column])
                .all(|&of| layout.shares(of))
            {
                groups::draw(&self.problem.data, group, self.working, self.variance, self.random);
            }
        }
    }

    fn draw_levels(&mut self, column: u32, effect: &mut Effect) {
        draw_levels(self.problem, column, effect, self.working, self.variance, self.random);
    }

    fn effects(
        &mut self,
        part: &mut Additive,
        are_slopes_due: bool,
        is_category_due: impl Fn(u64, &Effect) -> bool,
    ) {
        for (index, effect) in (0..).zip(&mut part.effects) {
            if let Some(column) = effect.column.filter(|_| !is_slope(effect)) {
                if is_category_due(index, effect) {
                    self.draw_levels(column, effect);
                }
            } else if are_slopes_due {
                self.draw_slope(effect, part.slope_variance);
            }
        }
        if are_slopes_due && part.effects.iter().any(is_slope) {
            draw_slope_variances(part, self.random);
        }
    }

    fn ramps(&mut self, part: &mut Additive, first: usize, step: usize) {
        if !self.prior.constraints.is_empty() {
            let Self { problem, prior, favoured, .. } = *self;
            let shapes = Shapes { features: &problem.data.features, prior, favoured };
            let mut ramps = Ramps::new(problem, shapes, self.variance, part.ramp_variance);
            for slot in part.ramps.iter_mut().skip(first).step_by(step) {
                ramps.visit(slot, self.working, self.random);
            }
            part.ramp_variance = ramps::draw_height_variance(part, self.random);
        }
    }

    /// `effect` may be the intercept, whose prior does not depend on `slope_variance`.
    fn draw_slope(&mut self, effect: &mut Effect, slope_variance: f64) {
        let (x, old) = (regressor(self.problem, effect.column), effect.values[0]);
        let pairs = [[x, x], [x, &self.working.residual]];
        let sums = self.problem.isa.dots(Precision::Single, self.working.weights.as_deref(), pairs);
        self.redraw(effect, slope_variance, sums, self.variance);
        subtract_values(self.problem, effect.column, &[effect.values[0] - old], self.working);
    }

    /// From the regressor's products with itself and with a residual that is net of `effect`.
    fn redraw(
        &mut self,
        effect: &mut Effect,
        slope_variance: f64,
        [square, cross]: [f64; 2],
        variance: f64,
    ) {
        let shared_variance = effect.column.map_or(1.0, |_| slope_variance);
        let sums = [square / variance, (cross + square * f64::from(effect.values[0])) / variance];
        let held = effect.column.and_then(|column| direction(&self.prior.constraints, column));
        effect.values[0] = match held {
            None => draw_mean(shared_variance * effect.variance, sums, self.random),
            Some(is_rising) => {
                let sign = if is_rising { 1.0 } else { -1.0 };
                let sums = [sums[0], sign * sums[1]];
                (sign * ramps::draw_positive(shared_variance * effect.variance, sums, self.random))
                    as f32
            }
        };
    }
}

fn regressor(problem: &Problem, column: Option<u32>) -> &[Lanes] {
    let (data, all) = (&problem.data, problem.data.all_rows());
    column.map_or(data.intercept(all), |column| data.regressor(column, all))
}

fn subtract_values(problem: &Problem, column: Option<u32>, values: &[f32], working: &mut Working) {
    match (column, values) {
        (Some(column), [_, _, ..]) => {
            let rows = flat_mut(&mut working.residual).iter_mut().zip(problem.data.effects(column));
            rows.for_each(|(residual, &level)| *residual -= values[level as usize]);
        }
        _ => {
            let (slope, x) = (values[0], regressor(problem, column));
            problem.isa.combine(&mut working.residual, x, move |residual, x| residual - slope * x);
        }
    }
}

/// A normal mean with this prior variance, from the sums of its weights and weighted responses.
fn draw_mean(prior_variance: f64, [weight, total]: [f64; 2], random: &mut Random) -> f32 {
    let variance = 1.0 / (weight + term("additive prior", 1.0 / prior_variance));
    (variance * total + variance.sqrt() * random.normal()) as f32
}

fn draw_slope_variances(part: &mut Additive, random: &mut Random) {
    let (mut count, mut sum) = (0.0, 0.0);
    for effect in part.effects.iter_mut().filter(|effect| is_slope(effect)) {
        let square = f64::from(effect.values[0]).powi(2);
        effect.variance =
            draw_variance(effect.variance, 1.0, [1.0, square / part.slope_variance], random);
        (count, sum) = (count + 1.0, sum + square / effect.variance);
    }
    part.slope_variance = draw_variance(part.slope_variance, SLOPE_VARIANCE, [count, sum], random);
}

/// The half-t prior, as a density of the logarithm of the variance.
fn log_prior(variance: f64, scale: f64) -> f64 {
    0.5 * log(variance) - 0.5 * (HALF_T_DEGREES + 1.0) * log1p(variance / (HALF_T_DEGREES * scale))
}

/// Steps the variance with the intercepts integrated out, since levels with few rows would hold
/// it in place, and then draws them. A level without rows gets a draw from the prior.
fn draw_levels(
    problem: &Problem,
    column: u32,
    effect: &mut Effect,
    working: &mut Working,
    variance: f64,
    random: &mut Random,
) {
    let mut sums = vec![[0.0; 2]; effect.values.len()];
    let weights = flat(working.weights.as_deref().unwrap_or(regressor(problem, None)));
    for ((&level, &residual), &weight) in
        problem.data.effects(column).iter().zip(flat(&working.residual)).zip(weights)
    {
        let ([a, b], row) =
            (sums[level as usize], [f64::from(weight), f64::from(weight * residual)]);
        sums[level as usize] = [a + row[0], b + row[1]];
    }
    for ([weight, total], &old) in sums.iter_mut().zip(&effect.values) {
        (*weight, *total) = (*weight / variance, (*total + *weight * f64::from(old)) / variance);
    }
    let log_target = |spread: f64| {
        let of_level = |&[weight, total]: &[f64; 2]| {
            let pooled = 1.0 + spread * weight;
            spread * total * total / pooled - term("level variance", log(pooled))
        };
        log_prior(spread, LEVEL_VARIANCE) + 0.5 * sums.iter().map(of_level).sum::<f64>()
    };
    let mut current = log_target(effect.variance);
    for _ in 0..3 {
        let proposed = effect.variance * exp(random.step(3.0));
        let there = log_target(proposed);
        if random.accepts(there - current) {
            (effect.variance, current) = (proposed, there);
        }
    }
    let redraw = |(value, sums): (&mut f32, [f64; 2])| {
        let old = std::mem::replace(value, draw_mean(effect.variance, sums, random));
        *value - old
    };
    let changes: Vec<f32> = effect.values.iter_mut().zip(sums).map(redraw).collect();
    subtract_values(problem, Some(column), &changes, working);
}

/// The change in the log prior, with the Jacobian, if [`stretch`] is given e to the `step`.
pub fn log_stretch_ratio(problem: &Problem, part: &Additive, step: f64) -> f64 {
    let grown = exp(2.0 * step);
    let change =
        |variance: f64, scale| log_prior(variance * grown, scale) - log_prior(variance, scale);
    let of_effect = |effect: &Effect| match effect.column {
        None => step - 0.5 * f64::from(effect.values[0]).powi(2) * (grown - 1.0) / effect.variance,
        Some(_) if is_slope(effect) => 0.0,
        Some(_) => change(effect.variance, LEVEL_VARIANCE),
    };
    let slopes = if part.effects.iter().any(is_slope) {
        change(part.slope_variance, SLOPE_VARIANCE)
    } else {
        0.0
    };
    let ramps = if part.ramps.is_empty() { 0.0 } else { change(part.ramp_variance, RAMP_VARIANCE) };
    let groups =
        part.groups.iter().map(|of| groups::log_stretch_ratio(of, 0..of.values.len(), step));
    let drifts = problem.timeline.terms().zip(&part.drifts);
    let drifts: f64 =
        drifts.map(|(term, of)| drift::prior::log_stretch_ratio(term, of, step)).sum();
    slopes + ramps + drifts + part.effects.iter().map(of_effect).sum::<f64>() + groups.sum::<f64>()
}

pub fn stretch(problem: &Problem, part: &mut Additive, factor: f64) {
    let drifts = problem.timeline.terms().zip(&mut part.drifts);
    drifts.for_each(|(term, of)| drift::prior::stretch(term, of, factor));
    for group in &mut part.groups {
        (0..group.values.len()).for_each(|term| group.stretch(term, factor));
    }
    if !part.ramps.is_empty() {
        part.ramp_variance *= factor * factor;
        part.ramps.iter_mut().flatten().for_each(|ramp| ramp.height *= factor as f32);
    }
    if part.effects.iter().any(is_slope) {
        part.slope_variance *= factor * factor;
    }
    for effect in &mut part.effects {
        effect.values.iter_mut().for_each(|value| *value *= factor as f32);
        if effect.values.len() > 1 {
            effect.variance *= factor * factor;
        }
    }
}
