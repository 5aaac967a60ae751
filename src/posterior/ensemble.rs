//! Draws laid out flat, ready to be evaluated.

use std::collections::HashMap;
use std::ops::Range;

use super::Part;
use crate::data::Feature;
use crate::kernels::Gate;
use crate::model::Model;
use crate::tree::{ModelTree, Test};

/// A split, with the leaves `left..right` on its left and `right..end` on its right.
pub struct Fork {
    pub column: u32,
    pub left: u8,
    pub right: u8,
    pub end: u8,
    pub decision: Decision,
}

pub enum Decision {
    Hard(Test),
    Soft(Gate),
}

/// Successive draws of one tree that share a shape.
#[derive(Clone, Copy)]
pub struct Run<'a> {
    pub sum: usize,
    pub first_draw: usize,
    pub forks: &'a [Fork],
    pub columns: &'a [u32],
    /// By draw, term and leaf.
    pub coefficients: &'a [f64],
    /// By column and leaf, what bounded extrapolation holds the regressor to; or empty.
    pub bounds: &'a [[f64; 2]],
}

/// Successive draws of an additive effect that share their values.
pub struct Term {
    pub sum: usize,
    pub column: Option<u32>,
    pub draws: Range<usize>,
    pub values: Box<[f64]>,
}

impl Run<'_> {
    #[inline(always)]
    pub fn n_leaves(&self) -> usize {
        self.forks.len() + 1
    }

    #[inline(always)]
    pub fn width(&self) -> usize {
        self.n_leaves() * (1 + self.columns.len())
    }
}

struct Span {
    sum: usize,
    first_draw: usize,
    forks: Range<usize>,
    columns: Range<usize>,
    coefficients: Range<usize>,
    bounds: Range<usize>,
}

#[derive(Default)]
pub struct Ensemble {
    pub n_draws: usize,
    pub n_sums: usize,
    /// For each column, the runs that depend on it.
    pub runs_by_column: Vec<Vec<usize>>,
    pub terms: Vec<Term>,
    pub terms_by_column: Vec<Vec<usize>>,
    spans: Vec<Span>,
    forks: Vec<Fork>,
    columns: Vec<u32>,
    coefficients: Vec<f64>,
    bounds: Vec<[f64; 2]>,
}

impl Ensemble {
    /// At most `most` evenly spaced draws, counted through the chains in order.
    pub fn of_draws(model: &Model, part: Part, most: usize) -> Self {
        let total = model.chains.len() * model.n_draws();
        let step = total.div_ceil(most);
        let mut ensemble = Self::empty(model, part, total.div_ceil(step));
        for (index, chain) in model.chains.iter().enumerate() {
            let start = index * model.n_draws();
            for (output, sum) in part.outputs(model) {
                for (_, first, run) in chain.histories[output].runs() {
                    let first = start + first;
                    let kept = run.draws().skip(first.next_multiple_of(step) - first).step_by(step);
                    if kept.len() > 0 {
                        let stored = ensemble.push_shape(
                            &model.features,
                            run,
                            sum,
                            first.div_ceil(step),
                            kept.len(),
                        );
                        let range = ensemble.spans[stored].coefficients.clone();
                        ensemble.coefficients[range]
                            .iter_mut()
                            .zip(kept.flatten())
                            .for_each(|(to, &from)| *to = from.into());
                    }
                }
                for effect in &chain.histories[output].effects {
                    for (draws, values) in effect.spans() {
                        let draws = (start + draws.start).div_ceil(step)
                            ..(start + draws.end).div_ceil(step);
                        if !draws.is_empty() {
                            let values = values.iter().map(|&value| value.into()).collect();
                            ensemble.push_term(Term { sum, column: effect.column, draws, values });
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
            for (_, _, run) in chain.histories[output].runs() {
                let shape = (sum, &run.tree, &run.columns, &run.reaches, run.bandwidth.to_bits());
                let span = *seen
                    .entry(shape)
                    .or_insert_with(|| ensemble.push_shape(&model.features, run, sum, 0, 1));
                let sums = &mut ensemble.coefficients[ensemble.spans[span].coefficients.clone()];
                for draw in run.draws() {
                    sums.iter_mut().zip(draw).for_each(|(sum, &value)| *sum += f64::from(value));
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
                ensemble.push_term(Term { sum, column: effect.column, draws: 0..1, values: means });
            }
        }
        ensemble.coefficients.iter_mut().for_each(|sum| *sum /= total);
        ensemble
    }

    pub fn n_runs(&self) -> usize {
        self.spans.len()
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
        let span = &self.spans[index];
        Run {
            sum: span.sum,
            first_draw: span.first_draw,
            forks: &self.forks[span.forks.clone()],
            columns: &self.columns[span.columns.clone()],
            coefficients: &self.coefficients[span.coefficients.clone()],
            bounds: &self.bounds[span.bounds.clone()],
        }
    }

    fn empty(model: &Model, part: Part, n_draws: usize) -> Self {
        let by_column = vec![Vec::new(); model.features.len()];
        Self {
            n_draws,
            n_sums: part.n_sums(model),
            runs_by_column: by_column.clone(),
            terms_by_column: by_column,
            ..Self::default()
        }
    }

    fn push_term(&mut self, term: Term) {
        if let Some(column) = term.column {
            self.terms_by_column[column as usize].push(self.terms.len());
        }
        self.terms.push(term);
    }

    /// Adds a run whose coefficients are zero, and returns its index.
    fn push_shape(
        &mut self,
        features: &[Feature],
        run: &ModelTree,
        sum: usize,
        first_draw: usize,
        n_draws: usize,
    ) -> usize {
        let index = self.spans.len();
        run.inputs().iter().for_each(|&column| self.runs_by_column[column as usize].push(index));
        let forks = run.tree.splits().map(|split| {
            let gate = (run.bandwidth > 0.0).then(|| split.rule.gate(features, run.bandwidth));
            Fork {
                column: split.rule.column,
                left: split.left as u8,
                right: split.right as u8,
                end: run.tree.leaves(split.node).end as u8,
                decision: gate.flatten().map_or(Decision::Hard(split.rule.test), Decision::Soft),
            }
        });
        let numerics = run.columns.iter().filter_map(|&column| features[column as usize].numeric());
        let bounds = numerics
            .zip(run.reaches.chunks(run.tree.n_leaves()))
            .flat_map(|(numeric, reaches)| reaches.iter().map(|&reach| numeric.bounds(reach)));
        self.spans.push(Span {
            sum,
            bounds: append(&mut self.bounds, bounds),
            first_draw,
            forks: append(&mut self.forks, forks),
            columns: append(&mut self.columns, run.columns.iter().copied()),
            coefficients: append(
                &mut self.coefficients,
                std::iter::repeat_n(0.0, n_draws * run.width()),
            ),
        });
        index
    }
}

fn append<T>(pool: &mut Vec<T>, items: impl Iterator<Item = T>) -> Range<usize> {
    let start = pool.len();
    pool.extend(items);
    start..pool.len()
}
