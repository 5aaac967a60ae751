//! The kept draws of one chain.

use std::ops::Range;
use std::sync::Arc;

use super::drift::Path;
use super::{Additive, Link, MoveCounts, State};
use crate::data::{Feature, SlopeRange};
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
    /// See [`State::covariances`].
    pub covariances: Vec<f64>,
    /// By output that drifts, and then by term.
    pub paths: Vec<Path>,
}

impl TraceRow {
    /// Whether one repeats the other's paths, which then take no more memory.
    pub fn shares_paths(&self, other: &Self) -> bool {
        self.paths.iter().zip(&other.paths).all(|(a, b)| Arc::ptr_eq(&a.values, &b.values))
    }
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
    pub trees: Vec<TreeHistory>,
    pub effects: Vec<EffectHistory>,
}

/// A tree is not visited in every sweep, so successive draws may share its coefficients.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct TreeHistory {
    /// Each holds the successive sets of coefficients that share a shape.
    pub runs: Vec<ModelTree>,
    /// The draws that each set lasts, through all the runs.
    pub lengths: Vec<u8>,
}

/// One run of a [`TreeHistory`].
#[derive(Clone, Copy)]
pub struct StoredRun<'a> {
    pub tree: usize,
    pub first_draw: usize,
    pub member: &'a ModelTree,
    pub lengths: &'a [u8],
}

/// An additive effect is not updated in every sweep, so successive draws share its values.
#[derive(Clone, Debug, PartialEq)]
pub struct EffectHistory {
    pub column: Option<u32>,
    /// The regressor that the values of a category's levels are slopes on, if they are.
    pub times: Option<u32>,
    /// The draws that each set of values lasts.
    pub lengths: Vec<u32>,
    /// One set after another.
    pub values: Vec<f32>,
}

impl ChainRecord {
    pub(crate) fn new(checkpoint: State) -> Self {
        let unused = |(column, times, _): (_, _, &[f32])| EffectHistory {
            column,
            times,
            lengths: Vec::new(),
            values: Vec::new(),
        };
        let empty = |(trees, additive): (&[ModelTree], &Additive)| History {
            trees: vec![TreeHistory::default(); trees.len() + additive.ramps.len()],
            effects: additive.terms().map(unused).collect(),
        };
        Self {
            histories: checkpoint.outputs().map(empty).collect(),
            trace: Vec::new(),
            moves: checkpoint.moves,
            checkpoint,
        }
    }

    /// Adds a draw, and returns a generous estimate of the bytes that it takes. `slope_ranges` is asked
    /// about each new shape, by output and tree.
    pub(crate) fn keep(
        &mut self,
        state: &State,
        features: &[Feature],
        row: TraceRow,
        mut slope_ranges: impl FnMut(usize, usize, &ModelTree) -> Vec<SlopeRange>,
    ) -> usize {
        let mut bytes = 2 * size_of::<TraceRow>() + size_of_val(row.parameters.as_slice());
        bytes += row.paths.iter().map(|path| size_of_val(&*path.values.values)).sum::<usize>();
        self.trace.push(row);
        self.moves = state.moves;
        for (output, (trees, additive)) in state.outputs().enumerate() {
            let history = &mut self.histories[output];
            for (index, (history, member)) in history.trees.iter_mut().zip(trees).enumerate() {
                bytes += history.keep(member, || slope_ranges(output, index, member));
            }
            for (history, slot) in history.trees[trees.len()..].iter_mut().zip(&additive.ramps) {
                let empty = || ModelTree { coefficients: vec![0.0], ..ModelTree::default() };
                let member = slot.as_ref().map_or_else(empty, |ramp| ramp.to_tree(features));
                bytes += history.keep(&member, Vec::new);
            }
            for (history, (.., values)) in history.effects.iter_mut().zip(additive.terms()) {
                bytes += history.keep(values);
            }
        }
        bytes
    }

    /// Adds the last draw again.
    pub(super) fn repeat(&mut self) {
        self.trace.extend(self.trace.last().cloned());
        for History { trees, effects } in &mut self.histories {
            trees.iter_mut().for_each(TreeHistory::repeat);
            let lengths = effects.iter_mut().filter_map(|effect| effect.lengths.last_mut());
            lengths.for_each(|length| *length += 1);
        }
    }

    /// A record of one of the draws. It keeps the checkpoint, and only the first has the moves.
    pub(super) fn draw(&self, draw: usize) -> Self {
        let history = |history: &History| {
            let tree = |run: StoredRun<'_>| {
                let (_, set) = run.spans().find(|(draws, _)| draws.contains(&draw))?;
                let member = run.member.with_coefficients(set);
                Some(TreeHistory { runs: vec![member], lengths: vec![1] })
            };
            let effect = |effect: &EffectHistory| {
                let (_, values) = effect.spans().find(|(draws, _)| draws.contains(&draw))?;
                Some(EffectHistory { lengths: vec![1], values: values.to_vec(), ..*effect })
            };
            History {
                trees: history.runs().filter_map(tree).collect(),
                effects: history.effects.iter().filter_map(effect).collect(),
            }
        };
        Self {
            histories: self.histories.iter().map(history).collect(),
            trace: vec![self.trace[draw].clone()],
            moves: if draw == 0 { self.moves } else { MoveCounts::default() },
            checkpoint: self.checkpoint.clone(),
        }
    }

    /// Appends the draws of another run, which has the same size.
    pub(crate) fn extend(&mut self, other: Self) {
        self.trace.extend(other.trace);
        for (history, History { trees, effects }) in self.histories.iter_mut().zip(other.histories)
        {
            for (own, more) in history.trees.iter_mut().zip(trees) {
                own.runs.extend(more.runs);
                own.lengths.extend(more.lengths);
            }
            for (own, more) in history.effects.iter_mut().zip(effects) {
                own.lengths.extend(more.lengths);
                own.values.extend(more.values);
            }
        }
        let counts = self.moves.as_flattened_mut().iter_mut().zip(other.moves.as_flattened());
        counts.for_each(|(count, more)| *count += more);
    }

    pub(super) fn has_size_of(&self, other: &Self) -> bool {
        let size = |history: &History| (history.trees.len(), history.effects.len());
        self.trace.len() == other.trace.len()
            && self.histories.iter().map(size).eq(other.histories.iter().map(size))
    }

    pub(super) fn is_valid(&self, features: &[Feature], link: &Link) -> bool {
        let n_draws = self.trace.len();
        let is_sound = |row: &TraceRow| {
            [row.sigma, row.spread].iter().all(|value| value.is_finite() && *value > 0.0)
                && link.suits(&row.parameters)
                && row.parameters.len() == self.checkpoint.parameters.len()
                && row.covariances.len() == self.checkpoint.covariances().count()
                && row.covariances.iter().all(|entry| entry.is_finite())
        };
        let sizes =
            self.histories.iter().map(|history| (history.trees.len(), history.effects.len()));
        self.histories.iter().all(|history| {
            history.trees.iter().all(|tree| tree.is_valid(features, n_draws))
                && history.effects.iter().all(|effect| effect.is_valid(features, n_draws))
        }) && self.trace.iter().all(is_sound)
            && self.checkpoint.is_valid(features, link)
            && sizes.eq(self
                .checkpoint
                .outputs()
                .map(|(trees, more)| (trees.len() + more.ramps.len(), more.terms().count())))
    }
}

impl History {
    pub fn runs(&self) -> impl Iterator<Item = StoredRun<'_>> {
        self.trees.iter().enumerate().flat_map(|(tree, history)| {
            let start = (0, history.lengths.as_slice());
            history.runs.iter().scan(start, move |(next, later), member| {
                let lengths = later.split_off(..member.sets().len())?;
                let run = StoredRun { tree, first_draw: *next, member, lengths };
                *next += run.n_draws();
                Some(run)
            })
        })
    }
}

impl<'a> StoredRun<'a> {
    pub fn n_draws(self) -> usize {
        total(self.lengths)
    }

    /// Each set of coefficients, with the draws that it lasts.
    pub fn spans(self) -> impl Iterator<Item = (Range<usize>, &'a [f32])> + Clone {
        self.lengths.iter().zip(self.member.sets()).scan(self.first_draw, |next, (&length, set)| {
            let first = std::mem::replace(next, *next + usize::from(length));
            Some((first..*next, set))
        })
    }
}

fn total(lengths: &[u8]) -> usize {
    lengths.iter().map(|&length| usize::from(length)).sum()
}

impl TreeHistory {
    fn keep(
        &mut self,
        member: &ModelTree,
        slope_ranges: impl FnOnce() -> Vec<SlopeRange>,
    ) -> usize {
        let mut bytes = 2 + 2 * size_of_val(member.coefficients.as_slice());
        match (self.runs.last_mut(), self.lengths.last_mut()) {
            (Some(run), Some(length)) if run.has_shape_of(member) => {
                if *length < u8::MAX && run.coefficients.ends_with(&member.coefficients) {
                    *length += 1;
                    return 0;
                }
                run.coefficients.extend_from_slice(&member.coefficients);
            }
            _ => {
                bytes += 3 * size_of::<ModelTree>() + 48 * member.tree.nodes().len();
                self.runs.push(ModelTree { slope_ranges: slope_ranges(), ..member.clone() });
            }
        }
        self.lengths.push(1);
        bytes
    }

    fn repeat(&mut self) {
        let Some(run) = self.runs.last() else { return };
        let coefficients = run.sets().next_back().unwrap_or_default().to_vec();
        self.keep(&ModelTree { coefficients, ..run.clone() }, Vec::new);
    }

    fn is_valid(&self, features: &[Feature], n_draws: usize) -> bool {
        self.runs.iter().all(|run| run.is_valid(features))
            && self.runs.iter().map(|run| run.sets().len()).sum::<usize>() == self.lengths.len()
            && !self.lengths.contains(&0)
            && total(&self.lengths) == n_draws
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
            && (self.times.is_none() || width > Some(1))
            && self.lengths.iter().map(|&length| length as usize).sum::<usize>() == n_draws
            && self.values.iter().all(|value| value.is_finite())
    }
}
