//! One model from the draws of several runs on the same table.

use std::num::NonZero;

use super::{Additive, ChainRecord, History, Model, TreeHistory};
use crate::error::{Result, require};
use crate::tree::ModelTree;

impl Model {
    /// Each of the `chains` lists its draws, as a member and a draw of that member's first chain.
    /// A draw that is listed more often has more weight. A pool is approximate, as regrowing is.
    pub fn pool(
        members: &[&Self],
        chains: &[Vec<[usize; 2]>],
        window: NonZero<u32>,
    ) -> Result<Self> {
        let exists = |&[member, draw]: &[usize; 2]| {
            members.get(member).is_some_and(|of| draw < of.n_draws())
        };
        require(
            !members.is_empty() && chains.iter().flatten().all(exists),
            "there is no such draw",
        )?;
        require(members.iter().all(|of| of.is_like(members[0])), "the chains saw different data")?;
        let chain = |picks: &Vec<[usize; 2]>| {
            let run = |same: &[[usize; 2]]| {
                let mut record = members[same[0][0]].chains[0].draw(same[0][1]);
                (1..same.len()).for_each(|_| record.repeat());
                record
            };
            picks.chunk_by(|a, b| a == b).map(run).reduce(|mut all: ChainRecord, more| {
                all.extend(more);
                all
            })
        };
        let mut model = members[0].with_chains(chains.iter().filter_map(chain).collect())?;
        model.recording.window = window;
        model.recording.is_regrown = true;
        Ok(model)
    }

    /// Whether their draws can be pooled.
    pub(super) fn is_like(&self, other: &Self) -> bool {
        (&self.features, &self.link, &self.roles) == (&other.features, &other.link, &other.roles)
            && self.drift == other.drift
    }

    /// A small model that answers as this one does, once it is given the sums of the forests.
    pub fn without_trees(&self) -> Result<Self> {
        let stump = ModelTree { coefficients: vec![0.0], ..ModelTree::default() };
        let stumps = ModelTree { coefficients: vec![0.0; self.n_draws()], ..stump.clone() };
        let trees = vec![TreeHistory { runs: vec![stumps], lengths: vec![1; self.n_draws()] }];
        let chain = |whole: &ChainRecord| {
            let mut checkpoint = whole.checkpoint.clone();
            // The terms of groups stay, since a new group takes their place.
            let history = |(of, (_, additive)): (&History, (_, &Additive))| History {
                trees: trees.clone(),
                effects: of.effects[additive.effects.len()..].to_vec(),
            };
            let histories = whole.histories.iter().zip(checkpoint.outputs()).map(history).collect();
            for forest in &mut checkpoint.forests {
                forest.trees = vec![stump.clone(); forest.additives.len()];
                forest.tree_scales = vec![1.0; forest.additives.len()];
                for part in &mut forest.additives {
                    (part.ramps, part.effects) = Default::default();
                }
            }
            ChainRecord { histories, trace: whole.trace.clone(), moves: whole.moves, checkpoint }
        };
        self.with_chains(self.chains.iter().map(chain).collect())
    }
}
