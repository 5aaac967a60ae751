//! All that a chain carries from one sweep to the next, apart from caches.

use serde::{Deserialize, Serialize};

use super::Problem;
use crate::data::Feature;
use crate::math::Random;
use crate::settings::{SplitPrior, Splits};
use crate::tree::ModelTree;

/// `[proposed, accepted]` since the burn-in, for grow, prune, change, swap and bandwidth.
pub type MoveCounts = [[u64; 2]; 5];

/// Holds nothing per row: residuals are recomputed, and latent variables and split
/// probabilities are drawn afresh at the start of each sweep.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct State {
    pub sweeps: u64,
    pub random: Random,
    /// One forest after another, for likelihoods that have several.
    pub trees: Vec<ModelTree>,
    pub variance: f64,
    pub precisions: [f64; 2],
    pub concentration: f64,
    pub moves: MoveCounts,
}

impl State {
    /// Stumps that predict zero.
    pub fn initial(problem: &Problem, random: Random) -> Self {
        let settings = &problem.settings;
        let mut stump = ModelTree::default();
        if let Splits::Soft { mean_bandwidth, .. } = settings.splits {
            stump.bandwidth = mean_bandwidth;
        }
        settings.regressors.columns(&stump.tree, &problem.data.features, &mut stump.columns);
        stump.coefficients = vec![0.0; stump.width()];
        Self {
            sweeps: 0,
            random,
            trees: vec![stump; problem.link.n_outputs() * settings.n_trees],
            variance: 1.0,
            precisions: [settings.n_trees as f64; 2],
            concentration: match settings.split_prior {
                SplitPrior::Dirichlet(concentration) => concentration,
                SplitPrior::Uniform | SplitPrior::Learned => 1.0,
            },
            moves: MoveCounts::default(),
        }
    }

    pub fn is_valid(&self, features: &[Feature]) -> bool {
        let positive = [self.variance, self.precisions[0], self.precisions[1], self.concentration];
        positive.iter().all(|&value| value.is_finite() && value > 0.0)
            && !self.random.is_stuck()
            && self
                .moves
                .iter()
                .all(|&[proposed, accepted]| accepted <= proposed && proposed < 1 << 62)
            && self
                .trees
                .iter()
                .all(|member| member.is_valid(features) && member.draws().len() == 1)
    }
}
