//! Draws laid out flat, ready to be evaluated.

use std::collections::HashMap;
use std::ops::Range;

use super::Posterior;
use crate::kernels::Gate;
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
pub struct Run<'a> {
    pub output: usize,
    pub first_draw: usize,
    pub forks: &'a [Fork],
    pub columns: &'a [u32],
    /// By draw, term and leaf.
    pub coefficients: &'a [f64],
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
    output: usize,
    first_draw: usize,
    forks: Range<usize>,
    columns: Range<usize>,
    coefficients: Range<usize>,
}

#[derive(Default)]
pub struct Ensemble {
    pub n_draws: usize,
    pub n_outputs: usize,
    /// For each column, the runs that depend on it.
    pub runs_by_column: Vec<Vec<usize>>,
    spans: Vec<Span>,
    forks: Vec<Fork>,
    columns: Vec<u32>,
    coefficients: Vec<f64>,
}

impl Ensemble {
    /// At most `most` evenly spaced draws, counted through the chains in order.
    pub fn of_draws(posterior: &Posterior, most: usize) -> Self {
        let total = posterior.chains.len() * posterior.n_draws();
        let step = total.div_ceil(most);
        let mut ensemble = Self::empty(posterior, total.div_ceil(step));
        for (index, chain) in posterior.chains.iter().enumerate() {
            for (slot, first, run) in chain.runs() {
                let first = index * posterior.n_draws() + first;
                let kept = run.draws().skip(first.next_multiple_of(step) - first).step_by(step);
                if kept.len() > 0 {
                    let span =
                        ensemble.push_shape(posterior, run, slot, first.div_ceil(step), kept.len());
                    let range = ensemble.spans[span].coefficients.clone();
                    ensemble.coefficients[range]
                        .iter_mut()
                        .zip(kept.flatten())
                        .for_each(|(to, &from)| *to = from.into());
                }
            }
        }
        ensemble
    }

    /// The posterior mean as a single draw. A tree is linear in its coefficients, so all the
    /// draws that share a shape are averaged before any row is touched.
    pub fn of_mean(posterior: &Posterior) -> Self {
        let mut ensemble = Self::empty(posterior, 1);
        let mut seen = HashMap::new();
        for (slot, _, run) in posterior.chains.iter().flat_map(|chain| chain.runs()) {
            let shape =
                (slot / posterior.n_trees(), &run.tree, &run.columns, run.bandwidth.to_bits());
            let span = *seen
                .entry(shape)
                .or_insert_with(|| ensemble.push_shape(posterior, run, slot, 0, 1));
            let sums = &mut ensemble.coefficients[ensemble.spans[span].coefficients.clone()];
            for draw in run.draws() {
                sums.iter_mut().zip(draw).for_each(|(sum, &value)| *sum += f64::from(value));
            }
        }
        let total = (posterior.chains.len() * posterior.n_draws()) as f64;
        ensemble.coefficients.iter_mut().for_each(|sum| *sum /= total);
        ensemble
    }

    pub fn n_runs(&self) -> usize {
        self.spans.len()
    }

    pub fn n_coefficients(&self) -> usize {
        self.coefficients.len()
    }

    /// The columns that some tree depends on.
    pub fn inputs(&self) -> impl Iterator<Item = usize> {
        (0..self.runs_by_column.len()).filter(|&column| !self.runs_by_column[column].is_empty())
    }

    #[inline(always)]
    pub fn run(&self, index: usize) -> Run<'_> {
        let span = &self.spans[index];
        Run {
            output: span.output,
            first_draw: span.first_draw,
            forks: &self.forks[span.forks.clone()],
            columns: &self.columns[span.columns.clone()],
            coefficients: &self.coefficients[span.coefficients.clone()],
        }
    }

    fn empty(posterior: &Posterior, n_draws: usize) -> Self {
        let runs_by_column = vec![Vec::new(); posterior.features.len()];
        Self { n_draws, n_outputs: posterior.link.n_outputs(), runs_by_column, ..Self::default() }
    }

    /// Adds a run whose coefficients are zero, and returns its index.
    fn push_shape(
        &mut self,
        posterior: &Posterior,
        run: &ModelTree,
        slot: usize,
        first_draw: usize,
        n_draws: usize,
    ) -> usize {
        let index = self.spans.len();
        run.inputs().iter().for_each(|&column| self.runs_by_column[column as usize].push(index));
        let forks = run.tree.splits().map(|split| {
            let gate =
                (run.bandwidth > 0.0).then(|| split.rule.gate(&posterior.features, run.bandwidth));
            Fork {
                column: split.rule.column,
                left: split.left as u8,
                right: split.right as u8,
                end: run.tree.leaves(split.node).end as u8,
                decision: gate.flatten().map_or(Decision::Hard(split.rule.test), Decision::Soft),
            }
        });
        self.spans.push(Span {
            output: slot / posterior.n_trees(),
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
