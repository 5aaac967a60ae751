//! Proposals for a tree, each with its Metropolis–Hastings terms.
//!
//! A move that is impossible or leads outside the prior's support is a rejection. Trying again
//! until one is valid would change the target.

use libm::{exp, log};
use smallvec::{SmallVec, smallvec};

use super::Problem;
use super::split_probabilities::SplitProbabilities;
use crate::data::Feature;
use crate::math::Random;
use crate::tree::{LevelSet, ModelTree, Rule, Test, Tree};

/// The standard deviation of a step on the logarithm of the bandwidth.
const BANDWIDTH_STEP: f64 = 0.5;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Move {
    #[default]
    Grow,
    Prune,
    Change,
    Swap,
    Bandwidth,
}

#[derive(Default)]
pub struct Proposal {
    pub kind: Move,
    /// Its coefficients are not set.
    pub candidate: ModelTree,
    /// The roots of the subtrees whose rows are shared out anew, the same nodes in both trees.
    pub sites: SmallVec<[usize; 2]>,
    pub log_prior_ratio: f64,
    /// log q(candidate → current) − log q(current → candidate).
    pub log_proposal_ratio: f64,
}

impl Proposal {
    /// Draws one of the four moves. Returns whether it gave a candidate.
    pub fn draw_move(
        &mut self,
        current: &ModelTree,
        problem: &Problem,
        columns: &mut SplitProbabilities,
        random: &mut Random,
    ) -> bool {
        const MOVES: [Move; 4] = [Move::Grow, Move::Prune, Move::Change, Move::Swap];
        self.kind = MOVES[random.weighted(&problem.settings.move_probabilities)];
        self.candidate.tree.clone_from(&current.tree);
        let mut edit = Edit { tree: &mut self.candidate.tree, problem, columns, random };
        let edited = match self.kind {
            Move::Grow => edit.grow(),
            Move::Prune => edit.prune(),
            Move::Change => edit.change(),
            _ => edit.swap(),
        };
        let Some(edited) = edited else { return false };
        (self.sites, self.log_proposal_ratio) = edited;

        let features = &problem.data.features;
        let log_prior = |tree| problem.tree_prior.log_density(tree, features);
        self.log_prior_ratio = log_prior(&self.candidate.tree) - log_prior(&current.tree);
        self.candidate.bandwidth = current.bandwidth;
        problem.settings.regressors.columns(
            &self.candidate.tree,
            features,
            &mut self.candidate.columns,
        );
        self.log_prior_ratio.is_finite()
    }

    /// A random walk on the logarithm of the bandwidth, whose prior is exponential.
    pub fn draw_bandwidth(&mut self, current: &ModelTree, prior_mean: f64, random: &mut Random) {
        let step = BANDWIDTH_STEP * random.normal();
        self.kind = Move::Bandwidth;
        self.sites = smallvec![0];
        self.candidate.tree.clone_from(&current.tree);
        self.candidate.columns.clone_from(&current.columns);
        self.candidate.bandwidth = current.bandwidth * exp(step);
        self.log_prior_ratio = (current.bandwidth - self.candidate.bandwidth) / prior_mean;
        self.log_proposal_ratio = step;
    }
}

/// The sites of an edit and its log proposal ratio.
type Edited = Option<(SmallVec<[usize; 2]>, f64)>;

struct Edit<'a> {
    tree: &'a mut Tree,
    problem: &'a Problem,
    columns: &'a mut SplitProbabilities,
    random: &'a mut Random,
}

impl Edit<'_> {
    fn grow(&mut self) -> Edited {
        if self.tree.n_leaves() >= self.problem.tree_prior.max_leaves {
            return None;
        }
        let node = pick(self.tree.leaf_nodes(), self.random)?;
        let rule = self.draw_rule(node)?;
        self.tree.grow(node, rule);
        Some((smallvec![node], self.log_prune_over_grow(node)?))
    }

    fn prune(&mut self) -> Edited {
        let node = pick(self.tree.twigs(), self.random)?;
        let log_ratio = -self.log_prune_over_grow(node)?;
        self.tree.prune(node);
        Some((smallvec![node], log_ratio))
    }

    /// The log odds of pruning `twig` from this tree against growing it back.
    fn log_prune_over_grow(&self, twig: usize) -> Option<f64> {
        let [grow, prune, ..] = self.problem.settings.move_probabilities;
        let (twigs, leaves_after_pruning) = (self.tree.twigs().count(), self.tree.n_leaves() - 1);
        let choices = log(prune / twigs as f64 * leaves_after_pruning as f64 / grow);
        Some(choices - self.log_rule(twig, self.tree.rule(twig)?))
    }

    fn change(&mut self) -> Edited {
        let split = pick(self.tree.splits(), self.random)?;
        let (node, old) = (split.node, *split.rule);
        let (new, log_ratio) = if self.can_toggle(&old) && self.random.chance(0.5) {
            (self.toggle_level(old)?, 0.0)
        } else {
            let new = self.draw_rule(node)?;
            // A rule that can be toggled is redrawn only half the time.
            let log_redraw =
                |rule: &Rule| if self.can_toggle(rule) { -std::f64::consts::LN_2 } else { 0.0 };
            let forward = log_redraw(&old) + self.log_rule(node, &new);
            (new, log_redraw(&new) + self.log_rule(node, &old) - forward)
        };
        self.tree.change(node, new);
        Some((smallvec![node], log_ratio))
    }

    fn can_toggle(&self, rule: &Rule) -> bool {
        matches!(
            self.problem.data.features[rule.column as usize],
            Feature::Categorical { n_levels: 3.., .. }
        )
    }

    /// Sends one level to the other side. Fresh subsets alone would almost never improve on a
    /// good split of many levels.
    fn toggle_level(&mut self, rule: Rule) -> Option<Rule> {
        let (&Feature::Categorical { n_levels, has_missing }, Test::Levels(left)) =
            (&self.problem.data.features[rule.column as usize], rule.test)
        else {
            return None;
        };
        let bins = LevelSet::all(n_levels, has_missing);
        let bin = bins.bins().nth(self.random.below(bins.count()))?;
        Some(Rule { test: Test::Levels(left.toggled(bin)), ..rule })
    }

    /// Symmetric, because the shape and so the set of pairs stays the same.
    fn swap(&mut self) -> Edited {
        let tree = &*self.tree;
        let n_twigs = tree.twigs().count();
        // Every internal node but the root is paired with its parent.
        let n_children = tree.n_leaves().checked_sub(2)?;
        let n_pairs = n_children + n_twigs * (n_twigs - 1) / 2;
        if n_pairs == 0 {
            return None;
        }
        let (first, second, sites) = if self.random.below(n_pairs) < n_children {
            let child = pick(tree.splits().skip(1), self.random)?.node;
            let (parent, ..) = tree.path(child).last()?;
            (parent, child, smallvec![parent])
        } else {
            let first = pick(tree.twigs(), self.random)?;
            let second = pick(tree.twigs().filter(|&twig| twig != first), self.random)?;
            (first, second, smallvec![first, second])
        };
        self.tree.swap(first, second);
        Some((sites, 0.0))
    }

    fn draw_rule(&mut self, node: usize) -> Option<Rule> {
        let column = self.columns.pick(&self.problem.splittable, self.random)?;
        self.problem.tree_prior.draw_rule(
            self.tree,
            node,
            column,
            &self.problem.data.features,
            self.random,
        )
    }

    fn log_rule(&self, node: usize, rule: &Rule) -> f64 {
        self.problem.tree_prior.log_rule(self.tree, node, rule, &self.problem.data.features)
    }
}

fn pick<T>(mut items: impl Iterator<Item = T> + Clone, random: &mut Random) -> Option<T> {
    match items.clone().count() {
        0 => None,
        count => items.nth(random.below(count)),
    }
}
