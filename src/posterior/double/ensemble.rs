//! Draws laid out flat, ready to be evaluated.

use std::collections::HashMap;
use std::ops::Range;

use crate::data::{Feature, MISSING_BIN, SlopeRange};
use crate::kernels::Gate;
use crate::model::Model;
use crate::posterior::Part;
use crate::tree::{ModelTree, Rule, Test};

/// A split, with the leaves `left..right` on its left and `right..end` on its right.
#[derive(PartialEq)]
pub struct Fork {
    pub column: u32,
    pub left: u8,
    pub right: u8,
    pub end: u8,
    pub decision: Decision,
}

/// The rarer kinds are boxed, since a row's time goes in reading forks from memory.
#[derive(PartialEq)]
pub enum Decision {
    /// Left go the bins up to `cut`, and the bin `also`.
    Cut {
        cut: u8,
        also: u8,
    },
    Other(Box<Test>),
    Soft(Box<Gate>),
}

impl Decision {
    fn of(rule: &Rule, features: &[Feature], bandwidth: f64) -> Self {
        match ((bandwidth > 0.0).then(|| rule.gate(features, bandwidth)).flatten(), rule.test) {
            (Some(gate), _) => Self::Soft(gate.into()),
            (None, Test::Cut { cut, missing_left }) => {
                Self::Cut { cut, also: if missing_left { MISSING_BIN } else { 0 } }
            }
            (None, test) => Self::Other(test.into()),
        }
    }
}

/// Successive draws of one tree that share a shape.
#[derive(Clone, Copy)]
pub struct Run<'a> {
    pub sum: usize,
    pub first_draw: usize,
    pub forks: &'a [Fork],
    pub columns: &'a [u32],
    /// The draws that each set of coefficients lasts.
    pub lengths: &'a [u8],
    /// By set, term and leaf.
    pub coefficients: &'a [f64],
    /// By column and leaf; or empty.
    slope_ranges: &'a [SlopeRange],
    steps: &'a [Vec<f64>],
}

/// Successive draws of an additive effect that share their values.
pub struct Term {
    pub sum: usize,
    pub column: Option<u32>,
    /// The regressor that the values of a category's levels are slopes on, if they are.
    pub times: Option<u32>,
    pub draws: Range<usize>,
    pub values: Box<[f64]>,
}

impl Run<'_> {
    /// Whether the two differ only in their sums and their coefficients.
    pub fn has_shape_of(&self, other: &Self) -> bool {
        (self.first_draw, self.lengths, self.forks, self.columns, self.slope_ranges)
            == (other.first_draw, other.lengths, other.forks, other.columns, other.slope_ranges)
    }

    pub fn draws(&self) -> Range<usize> {
        let count: usize = self.lengths.iter().map(|&length| usize::from(length)).sum();
        self.first_draw..self.first_draw + count
    }

    /// What bounded extrapolation holds column number `index` to in one leaf.
    #[inline(always)]
    pub fn bounds(&self, index: usize, leaf: usize) -> Option<[f64; 2]> {
        let &[low, high] = self.slope_ranges.get(index * self.n_leaves() + leaf)?;
        let steps = &self.steps[self.columns[index] as usize];
        Some([steps[usize::from(low)], steps[usize::from(high)]])
    }

    #[inline(always)]
    pub fn n_leaves(&self) -> usize {
        self.forks.len() + 1
    }

    #[inline(always)]
    pub fn width(&self) -> usize {
        self.n_leaves() * (1 + self.columns.len())
    }
}

/// Where a run's items end in each pool. They start where the last run's ended.
#[derive(Default)]
struct Span {
    sum: usize,
    first_draw: usize,
    forks: usize,
    columns: usize,
    lengths: usize,
    coefficients: usize,
    slope_ranges: usize,
}

#[derive(Default)]
pub struct Ensemble {
    pub n_draws: usize,
    pub n_sums: usize,
    pub has_soft_splits: bool,
    /// For each column, the runs that depend on it.
    pub runs_by_column: Vec<Vec<usize>>,
    pub terms: Vec<Term>,
    pub terms_by_column: Vec<Vec<usize>>,
    /// An empty one comes first.
    spans: Vec<Span>,
    forks: Vec<Fork>,
    columns: Vec<u32>,
    lengths: Vec<u8>,
    coefficients: Vec<f64>,
    slope_ranges: Vec<SlopeRange>,
    /// For each column that has a slope, the regressor that each step of a [`SlopeRange`] stands for.
    steps: Vec<Vec<f64>>,
}

impl Ensemble {
    /// At most `most` evenly spaced draws, counted through the chains in order.
    pub fn of_draws(model: &Model, part: Part, most: usize) -> Self {
        let total = model.chains.len() * model.n_draws();
        let step = total.div_ceil(most);
        let mut ensemble = Self::empty(model, part, total.div_ceil(step));
        for (index, chain) in model.chains.iter().enumerate() {
            let start = index * model.n_draws();
            let picked = |draws: Range<usize>| {
                (start + draws.start).div_ceil(step)..(start + draws.end).div_ceil(step)
            };
            for (output, sum) in part.outputs(model) {
                for run in chain.histories[output].runs() {
                    let sets = run.spans().map(|(draws, set)| (picked(draws), set));
                    let sets = sets.filter(|(draws, _)| !draws.is_empty());
                    if let Some((Range { start: first, .. }, _)) = sets.clone().next() {
                        let sets = sets
                            .map(|(draws, set)| (draws.len() as u8, set.iter().map(|&x| x.into())));
                        ensemble.push_run(&model.features, run.member, sum, first, sets);
                    }
                }
                for effect in &chain.histories[output].effects {
                    for (draws, values) in effect.spans() {
                        let draws = picked(draws);
                        if !draws.is_empty() {
                            let values = values.iter().map(|&value| value.into()).collect();
                            let (column, times) = (effect.column, effect.times);
                            ensemble.push_term(Term { sum, column, times, draws, values });
                        }
                    }
                }
            }
        }
        ensemble
    }

    /// The posterior mean as a single draw. A tree is linear in its coefficients, so all the
    /// draws that share a shape are averaged before any row is touched.
    pub fn of_mean(model: &Model, part: Part) -> Self {
        let (mut ensemble, total) =
            (Self::empty(model, part, 1), (model.chains.len() * model.n_draws()) as f64);
        let mut seen = HashMap::new();
        for (chain, (output, sum)) in model
            .chains
            .iter()
            .flat_map(|chain| part.outputs(model).map(move |found| (chain, found)))
        {
            for run in chain.histories[output].runs() {
                let ModelTree { tree, columns, slope_ranges, bandwidth, .. } = run.member;
                let (key, width) =
                    ((sum, tree, columns, slope_ranges, bandwidth.to_bits()), run.member.width());
                let start = *seen.entry(key).or_insert_with(|| {
                    let zeros = std::iter::once((1, std::iter::repeat_n(0.0, width)));
                    ensemble.push_run(&model.features, run.member, sum, 0, zeros);
                    ensemble.coefficients.len() - width
                });
                let sums = &mut ensemble.coefficients[start..][..width];
                for (draws, set) in run.spans() {
                    let count = draws.len() as f64;
                    sums.iter_mut()
                        .zip(set)
                        .for_each(|(sum, &value)| *sum += count * f64::from(value));
                }
            }
            for effect in &chain.histories[output].effects {
                let mut means =
                    vec![0.0; effect.values.len() / effect.lengths.len()].into_boxed_slice();
                for (draws, values) in effect.spans() {
                    let share = draws.len() as f64 / total;
                    means
                        .iter_mut()
                        .zip(values)
                        .for_each(|(mean, &value)| *mean += share * f64::from(value));
                }
                let (column, times) = (effect.column, effect.times);
                ensemble.push_term(Term { sum, column, times, draws: 0..1, values: means });
            }
        }
        ensemble.coefficients.iter_mut().for_each(|sum| *sum /= total);
        ensemble
    }

    pub fn n_runs(&self) -> usize {
        self.spans.len() - 1
    }

    pub fn n_coefficients(&self) -> usize {
        self.coefficients.len()
    }

    /// The columns that some tree or effect depends on.
    pub fn inputs(&self) -> impl Iterator<Item = usize> {
        (0..self.runs_by_column.len()).filter(|&column| {
            self.runs_by_column[column].len() + self.terms_by_column[column].len() > 0
        })
    }

    #[inline(always)]
    pub fn run(&self, index: usize) -> Run<'_> {
        let (last, span) = (&self.spans[index], &self.spans[index + 1]);
        Run {
            sum: span.sum,
            first_draw: span.first_draw,
            forks: &self.forks[last.forks..span.forks],
            columns: &self.columns[last.columns..span.columns],
            lengths: &self.lengths[last.lengths..span.lengths],
            coefficients: &self.coefficients[last.coefficients..span.coefficients],
            slope_ranges: &self.slope_ranges[last.slope_ranges..span.slope_ranges],
            steps: &self.steps,
        }
    }

    fn empty(model: &Model, part: Part, n_draws: usize) -> Self {
        let by_column = vec![Vec::new(); model.features.len()];
        Self {
            n_draws,
            n_sums: part.n_sums(model),
            runs_by_column: by_column.clone(),
            terms_by_column: by_column,
            spans: vec![Span::default()],
            steps: vec![Vec::new(); model.features.len()],
            ..Self::default()
        }
    }

    fn push_term(&mut self, term: Term) {
        for column in term.column.into_iter().chain(term.times) {
            self.terms_by_column[column as usize].push(self.terms.len());
        }
        self.terms.push(term);
    }

    /// Adds `sets` of coefficients, each with the draws that it lasts.
    fn push_run(
        &mut self,
        features: &[Feature],
        run: &ModelTree,
        sum: usize,
        first_draw: usize,
        sets: impl Iterator<Item = (u8, impl Iterator<Item = f64>)>,
    ) {
        let index = self.n_runs();
        self.has_soft_splits |= run.bandwidth > 0.0;
        for column in run.tree.splits().map(|split| &split.rule.column).chain(&run.columns) {
            let runs = &mut self.runs_by_column[*column as usize];
            if runs.last() != Some(&index) {
                runs.push(index);
            }
        }
        self.forks.extend(run.tree.splits().map(|split| Fork {
            column: split.rule.column,
            left: split.left as u8,
            right: split.right as u8,
            end: run.tree.leaves(split.node).end as u8,
            decision: Decision::of(split.rule, features, run.bandwidth),
        }));
        for &column in &run.columns {
            let (steps, feature) = (&mut self.steps[column as usize], &features[column as usize]);
            if let Some(numeric) = feature.numeric().filter(|_| steps.is_empty()) {
                steps.extend((0..=u8::MAX).map(|step| numeric.bounds([step; 2])[0]));
            }
        }
        self.columns.extend_from_slice(&run.columns);
        self.slope_ranges.extend_from_slice(&run.slope_ranges);
        for (length, set) in sets {
            self.lengths.push(length);
            self.coefficients.extend(set);
        }
        self.spans.push(Span {
            sum,
            first_draw,
            forks: self.forks.len(),
            columns: self.columns.len(),
            lengths: self.lengths.len(),
            coefficients: self.coefficients.len(),
            slope_ranges: self.slope_ranges.len(),
        });
    }
}
