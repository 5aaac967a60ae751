//! Updates each term of one output's drift, given the rest of the model.

use super::kalman::{Evidence, Transitions};
use super::term::Term;
use super::{jumps, parameters, prior};
use crate::kernels::{flat, flat_mut};
use crate::math::Random;
use crate::model::drift::Gaussian;
use crate::model::{Additive, DriftState};
use crate::sampler::Problem;
use crate::sampler::groups::Centred;
use crate::sampler::mutation;
use crate::sampler::phase::Stage;
use crate::sampler::working::Working;

/// Until it is free, a trend averages over this share of the span.
const STIFF: f64 = 0.1;
/// Until it is free, the logarithm of a season's memory is this much above the prior's.
const FIXED: f64 = 10.0;

/// `values` is by knot.
pub fn subtract(term: Term<'_>, values: &[f32], working: &mut Working) {
    let rows = flat_mut(&mut working.residual).iter_mut().zip(term.of_rows);
    rows.for_each(|(residual, &knot)| *residual -= values[knot as usize]);
}

pub fn draw(
    problem: &Problem,
    part: &mut Additive,
    (working, variance): (&mut Working, f64),
    stage: Stage,
    random: &mut Random,
) {
    for (index, term) in problem.timeline.terms().enumerate() {
        if !term.is_shared() && stage == Stage::Shared {
            continue;
        }
        let evidence = Evidence {
            knots: term.knots,
            observed: observed(term, &part.drifts[index].values, working, variance),
            starts: starts(problem, term, part),
        };
        let is_free = stage == Stage::Free || stage == Stage::SharedFree && term.is_shared();
        let drift = &mut part.drifts[index];
        let (mut changes, is_trend) = (drift.values.clone(), term.knots.term.is_trend());
        if !std::mem::replace(&mut drift.is_free, is_free) {
            if is_trend {
                parameters::match_noise((STIFF * term.span).max(2.0), term, &evidence, drift);
            } else {
                if !term.is_shared() && changes.iter().all(|&value| value == 0.0) {
                    parameters::match_noise(1.0, term, &evidence, drift);
                }
                drift.pooled[1] = prior::pooled(term)[1][0] + if is_free { 0.0 } else { FIXED };
            }
        }
        let n_drawn = if is_free { prior::n_parameters(term) } else { usize::from(!is_trend) };
        let shifts = if is_trend {
            if is_free && term.is_shared() {
                jumps::draw(term, &evidence, drift, random);
            }
            parameters::draw::<3>(term, &evidence, drift, n_drawn, random);
            draw_paths::<3>(term, &evidence, drift, &mut changes, is_free.then_some(random))
        } else {
            parameters::draw::<1>(term, &evidence, drift, n_drawn, random);
            draw_paths::<1>(term, &evidence, drift, &mut changes, is_free.then_some(random))
        };
        subtract(term, &changes, working);
        let intercepts = intercepts(term, part).into_iter().flatten();
        intercepts.zip(shifts).for_each(|(intercept, shift)| *intercept += shift);
    }
}

fn observed(term: Term<'_>, values: &[f32], working: &Working, variance: f64) -> Vec<[f64; 2]> {
    let (mut sums, weights) = (vec![[0.0; 2]; values.len()], working.weights.as_deref().map(flat));
    for (row, (&knot, &residual)) in term.of_rows.iter().zip(flat(&working.residual)).enumerate() {
        let (weight, sum) =
            (weights.map_or(1.0, |all| f64::from(all[row])), &mut sums[knot as usize]);
        *sum = [sum[0] + weight, sum[1] + weight * f64::from(residual)];
    }
    for ([weight, total], &value) in sums.iter_mut().zip(values) {
        (*weight, *total) = (*weight / variance, *total / weight.max(1e-300) + f64::from(value));
    }
    sums
}

/// A trend's level starts at zero, so it is drawn together with the intercept. Either would
/// otherwise hold the other in place.
fn intercepts<'p>(term: Term<'_>, part: &'p mut Additive) -> Option<&'p mut Vec<f32>> {
    match term.knots.term.group {
        Some(column) => part
            .groups
            .iter_mut()
            .find(|of| of.grouping.column == column)
            .map(|of| &mut of.values[0]),
        None => part.effects.first_mut().map(|intercept| &mut intercept.values),
    }
}

/// See [`Evidence::starts`].
fn starts(problem: &Problem, term: Term<'_>, part: &Additive) -> Vec<[f64; 2]> {
    let group = part.groups.iter().find(|of| Some(of.grouping.column) == term.knots.term.group);
    let mut starts = match (group, part.effects.first()) {
        (Some(group), _) => Centred::new(problem.layout(group.grouping.column), group, 0).shifts(),
        (None, Some(intercept)) => vec![[-f64::from(intercept.values[0]), intercept.variance]],
        (None, None) => vec![[0.0; 2]],
    };
    starts.iter_mut().for_each(|[mean, _]| *mean = mutation::term("start of a trend", *mean));
    starts
}

/// Replaces the old values in `changes` by what each knot's rows gain. Returns the part of that
/// which goes to each level's intercept.
fn draw_paths<const N: usize>(
    term: Term<'_>,
    evidence: &Evidence<'_>,
    drift: &mut DriftState,
    changes: &mut [f32],
    mut random: Option<&mut Random>,
) -> Vec<f32> {
    let (mut path, mut shifts) = (Vec::new(), vec![0.0; drift.own.len()]);
    let mut edges = term.knots.edges.iter().zip(&mut drift.states).peekable();
    for (level, own) in term.levels() {
        let process = prior::parameters(term, &drift.pooled, &drift.own[level]).into();
        let transitions = &mut Transitions::<N>::new(process, term.knots);
        for series in own {
            evidence.draw(
                series,
                transitions,
                &mut drift.factors,
                &mut path,
                random.as_deref_mut(),
            );
            let shift = path[0].mean.get(1).map_or(0.0, |&level| level as f32);
            for (state, knot) in path.iter().zip(term.knots.of(series)) {
                let value = Gaussian::value_of(&state.mean) as f32;
                (changes[knot], drift.values[knot]) = (value - changes[knot], value - shift);
                if let Some((_, kept)) = edges.next_if(|(edge, _)| **edge as usize == knot) {
                    *kept = std::array::from_fn(|i| state.mean[i] as f32);
                    kept[1] -= shift;
                }
            }
            shifts[level] = shift;
        }
    }
    shifts
}
