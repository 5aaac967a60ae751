//! The kept draws of one chain.

use std::ops::Range;

use super::{Additive, Effect, Link, MoveCounts, State};
use crate::data::{Feature, Reach};
use crate::tree::ModelTree;

#[derive(Clone, Debug, PartialEq)]
pub struct TraceRow {
    /// For standardised y.
    pub sigma: f64,
    /// The noise's root mean square over the training rows, in units of `sigma`.
    pub spread: f64,
    pub log_likelihood: f64,
    /// This and the two counts are of the first forest.
    pub precisions: [f64; 2],
    pub n_leaves: u64,
    pub n_coefficients: u64,
    /// The family's own; see [`Link`].
    pub parameters: Vec<f64>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ChainRecord {
    /// One for each output.
    pub(crate) histories: Vec<History>,
    pub trace: Vec<TraceRow>,
    pub moves: MoveCounts,
    /// The last state from which the chain can be repeated bit for bit.
    pub(crate) checkpoint: State,
}

#[derive(Clone, Debug, PartialEq)]
pub struct History {
    /// For each tree, its runs of successive draws that share a shape.
    pub trees: Vec<Vec<ModelTree>>,
    pub effects: Vec<EffectHistory>,
}

/// An additive effect is not updated in every sweep, so successive draws share its values.
#[derive(Clone, Debug, PartialEq)]
pub struct EffectHistory {
    pub column: Option<u32>,
    /// The draws that each set of values lasts.
    pub lengths: Vec<u32>,
    /// One set after another.
    pub values: Vec<f32>,
}

impl ChainRecord {
    pub(crate) fn new(checkpoint: State) -> Self {
        let unused = |effect: &Effect| EffectHistory {
            column: effect.column,
            lengths: Vec::new(),
            values: Vec::new(),
        };
        let empty = |(trees, additive): (&[ModelTree], &Additive)| History {
            trees: vec![Vec::new(); trees.len()],
            effects: additive.effects.iter().map(unused).collect(),
        };
        Self {
            histories: checkpoint.outputs().map(empty).collect(),
            trace: Vec::new(),
            moves: checkpoint.moves,
            checkpoint,
        }
    }

    /// Adds a draw, and returns a generous estimate of the bytes that it takes. `reaches` is asked
    /// about each new shape, by output and tree.
    pub(crate) fn keep(
        &mut self,
        state: &State,
        row: TraceRow,
        mut reaches: impl FnMut(usize, usize, &ModelTree) -> Vec<Reach>,
    ) -> usize {
        let mut bytes = 2 * size_of::<TraceRow>() + size_of_val(row.parameters.as_slice());
        self.trace.push(row);
        self.moves = state.moves;
        for (output, (trees, additive)) in state.outputs().enumerate() {
            let history = &mut self.histories[output];
            for (index, (runs, member)) in history.trees.iter_mut().zip(trees).enumerate() {
                bytes += 2 * size_of_val(member.coefficients.as_slice());
                match runs.last_mut().filter(|run| run.has_shape_of(member)) {
                    Some(run) => run.coefficients.extend_from_slice(&member.coefficients),
                    None => {
                        bytes += 3 * size_of::<ModelTree>() + 48 * member.tree.nodes().len();
                        let reaches = reaches(output, index, member);
                        runs.push(ModelTree { reaches, ..member.clone() });
                    }
                }
            }
            for (history, effect) in history.effects.iter_mut().zip(&additive.effects) {
                bytes += history.keep(&effect.values);
            }
        }
        bytes
    }

    pub(super) fn has_size_of(&self, other: &Self) -> bool {
        let size = |history: &History| (history.trees.len(), history.effects.len());
        self.trace.len() == other.trace.len()
            && self.histories.iter().map(size).eq(other.histories.iter().map(size))
    }

    pub(super) fn is_valid(&self, features: &[Feature], link: &Link) -> bool {
        let n_draws = self.trace.len();
        let is_whole = |runs: &Vec<ModelTree>| {
            runs.iter().all(|run| run.is_valid(features))
                && runs.iter().map(|run| run.draws().len()).sum::<usize>() == n_draws
        };
        let is_sound = |row: &TraceRow| {
            [row.sigma, row.spread].iter().all(|value| value.is_finite() && *value > 0.0)
                && link.suits(&row.parameters)
                && row.parameters.len() == self.checkpoint.parameters.len()
        };
        let sizes =
            self.histories.iter().map(|history| (history.trees.len(), history.effects.len()));
        self.histories.iter().all(|history| {
            history.trees.iter().all(is_whole)
                && history.effects.iter().all(|effect| effect.is_valid(features, n_draws))
        }) && self.trace.iter().all(is_sound)
            && self.checkpoint.is_valid(features, link)
            && sizes.eq(self
                .checkpoint
                .outputs()
                .map(|(trees, more)| (trees.len(), more.effects.len())))
    }
}

impl History {
    /// Each run with its tree's number and its first draw.
    pub fn runs(&self) -> impl Iterator<Item = (usize, usize, &ModelTree)> {
        self.trees.iter().enumerate().flat_map(|(index, runs)| {
            runs.iter().scan(0, move |next, run| {
                let first = std::mem::replace(next, *next + run.draws().len());
                Some((index, first, run))
            })
        })
    }
}

impl EffectHistory {
    /// Each set of values, with the draws that it lasts.
    pub fn spans(&self) -> impl Iterator<Item = (Range<usize>, &[f32])> {
        let sets = self.values.chunks_exact(self.values.len() / self.lengths.len());
        self.lengths.iter().zip(sets).scan(0, |next, (&length, values)| {
            let first = std::mem::replace(next, *next + length as usize);
            Some((first..*next, values))
        })
    }

    fn keep(&mut self, values: &[f32]) -> usize {
        if let Some(length) = self.lengths.last_mut().filter(|_| self.values.ends_with(values)) {
            *length += 1;
            return 0;
        }
        self.lengths.push(1);
        self.values.extend_from_slice(values);
        2 * size_of_val(values) + 16
    }

    fn is_valid(&self, features: &[Feature], n_draws: usize) -> bool {
        let width = match self.column {
            Some(column) => features.get(column as usize).map(Feature::n_effects),
            None => Some(1),
        };
        width.and_then(|width| width.checked_mul(self.lengths.len())) == Some(self.values.len())
            && self.lengths.iter().map(|&length| length as usize).sum::<usize>() == n_draws
            && self.values.iter().all(|value| value.is_finite())
    }
}
