//! The kept draws of one chain.

use serde::{Deserialize, Serialize};

use crate::data::Feature;
use crate::sampler::{MoveCounts, State};
use crate::tree::ModelTree;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct TraceRow {
    /// For standardised y.
    pub sigma: f64,
    pub log_likelihood: f64,
    pub precisions: [f64; 2],
    pub n_leaves: u64,
    pub n_coefficients: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ChainRecord {
    /// For each tree, its runs of successive draws that share a shape.
    pub(crate) histories: Vec<Vec<ModelTree>>,
    pub trace: Vec<TraceRow>,
    pub moves: MoveCounts,
    /// The last state from which the chain can be repeated bit for bit.
    pub(crate) checkpoint: State,
}

impl ChainRecord {
    pub(crate) fn new(checkpoint: State) -> Self {
        Self {
            histories: vec![Vec::new(); checkpoint.trees.len()],
            trace: Vec::new(),
            moves: checkpoint.moves,
            checkpoint,
        }
    }

    /// Adds a draw, and returns a generous estimate of the bytes that it takes.
    pub(crate) fn keep(&mut self, state: &State, row: TraceRow) -> usize {
        self.trace.push(row);
        self.moves = state.moves;
        let mut bytes = 2 * size_of::<TraceRow>();
        for (history, member) in self.histories.iter_mut().zip(&state.trees) {
            bytes += 2 * size_of_val(member.coefficients.as_slice());
            match history.last_mut().filter(|run| run.has_shape_of(member)) {
                Some(run) => run.coefficients.extend_from_slice(&member.coefficients),
                None => {
                    bytes += 3 * size_of::<ModelTree>() + 48 * member.tree.nodes().len();
                    history.push(member.clone());
                }
            }
        }
        bytes
    }

    /// Each run with its tree's slot and its first draw.
    pub(super) fn runs(&self) -> impl Iterator<Item = (usize, usize, &ModelTree)> {
        self.histories.iter().enumerate().flat_map(|(slot, history)| {
            history.iter().scan(0, move |next, run| {
                let first = std::mem::replace(next, *next + run.draws().len());
                Some((slot, first, run))
            })
        })
    }

    pub(super) fn is_valid(&self, features: &[Feature]) -> bool {
        let is_whole = |history: &Vec<ModelTree>| {
            history.iter().all(|run| run.is_valid(features))
                && history.iter().map(|run| run.draws().len()).sum::<usize>() == self.trace.len()
        };
        self.histories.iter().all(is_whole)
            && self.trace.iter().all(|row| row.sigma.is_finite() && row.sigma > 0.0)
            && self.checkpoint.trees.len() == self.histories.len()
            && self.checkpoint.is_valid(features)
    }
}
