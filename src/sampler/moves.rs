//! Proposals for a tree, each with its Metropolis–Hastings terms.
//!
//! A move that is impossible or leads outside the prior's support is a rejection. Trying again
//! until one is valid would change the target.

use libm::exp;

use super::mutation::term;
use super::prior::ForestPrior;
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
    Nudge,
    Bandwidth,
}

/// The roots of the subtrees whose rows a move shares out anew, the same nodes in both trees.
#[derive(Clone, Copy)]
pub enum Sites {
    One([usize; 1]),
    Two([usize; 2]),
}

impl Default for Sites {
    fn default() -> Self {
        Self::One([0])
    }
}

impl std::ops::Deref for Sites {
    type Target = [usize];

    #[inline(always)]
    fn deref(&self) -> &[usize] {
        match self {
            Self::One(sites) => sites,
            Self::Two(sites) => sites,
        }
    }
}

#[derive(Default)]
pub struct Proposal {
    pub kind: Move,
    /// Its coefficients are not set.
    pub candidate: ModelTree,
    pub sites: Sites,
    /// The acceptance ratio without the likelihood: the prior ratio times the proposal ratio.
    pub log_ratio: f64,
}

impl Proposal {
    /// The number in tree `to` of a leaf outside the sites, given its number in tree `from`. Only
    /// a move with one site changes the number of leaves.
    #[inline]
    pub fn renumber(&self, leaf: usize, from: &Tree, to: &Tree) -> usize {
        let is_later = leaf > from.leaves(self.sites[0]).start;
        if is_later { leaf + to.n_leaves() - from.n_leaves() } else { leaf }
    }

    /// Draws one of the five moves. Returns whether it gave a candidate.
    pub fn draw_move(
        &mut self,
        current: &ModelTree,
        prior: &ForestPrior,
        features: &[Feature],
        columns: &mut SplitProbabilities,
        random: &mut Random,
    ) -> bool {
        const MOVES: [Move; 5] = [Move::Grow, Move::Prune, Move::Change, Move::Swap, Move::Nudge];
        self.kind = MOVES[random.weighted(&prior.settings.move_probabilities)];
        self.candidate.tree.clone_from(&current.tree);
        let mut edit = Edit { tree: &mut self.candidate.tree, prior, features, columns, random };
        let edited = match self.kind {
            Move::Grow => edit.grow(),
            Move::Prune => edit.prune(),
            Move::Change => edit.change(),
            Move::Swap => edit.swap(),
            _ => edit.nudge(),
        };
        let Some(edited) = edited else { return false };
        (self.sites, self.log_ratio) = edited;
        self.candidate.bandwidth = current.bandwidth;
        if self.kind == Move::Nudge {
            self.candidate.columns.clone_from(&current.columns);
        } else {
            prior.settings.regressors.columns(
                &self.candidate.tree,
                features,
                &mut self.candidate.columns,
            );
        }
        self.log_ratio.is_finite()
            && prior.allows(self.candidate.tree.splits().map(|split| split.rule.column))
    }

    /// A random walk on the logarithm of the bandwidth, whose prior is exponential.
    pub fn draw_bandwidth(&mut self, current: &ModelTree, prior_mean: f64, random: &mut Random) {
        let step = BANDWIDTH_STEP * random.normal();
        self.kind = Move::Bandwidth;
        self.sites = Sites::One([0]);
        self.candidate.tree.clone_from(&current.tree);
        self.candidate.columns.clone_from(&current.columns);
        self.candidate.bandwidth = current.bandwidth * exp(step);
        self.log_ratio =
            (current.bandwidth - self.candidate.bandwidth) / prior_mean + term("bandwidth", step);
    }
}

/// The sites of an edit and its log ratio.
type Edited = Option<(Sites, f64)>;

struct Edit<'a> {
    tree: &'a mut Tree,
    prior: &'a ForestPrior,
    features: &'a [Feature],
    columns: &'a mut SplitProbabilities,
    random: &'a mut Random,
}

impl Edit<'_> {
    fn grow(&mut self) -> Edited {
        if self.tree.n_leaves() >= self.prior.trees.max_leaves {
            return None;
        }
        let node = self.tree.leaf_nodes().nth(self.random.below(self.tree.n_leaves()))?;
        let rule = self.draw_rule(node)?;
        self.tree.grow(node, rule);
        Some((Sites::One([node]), self.log_ratio_of_growing(node)))
    }

    fn prune(&mut self) -> Edited {
        let node = pick(self.tree.twigs(), self.random)?;
        let log_ratio = -self.log_ratio_of_growing(node);
        self.tree.prune(node);
        Some((Sites::One([node]), log_ratio))
    }

    /// For the move that made `twig`. Its rule came from the prior, and so cancels.
    fn log_ratio_of_growing(&self, twig: usize) -> f64 {
        let (prior, twigs, leaves_before) =
            (&self.prior.trees, self.tree.twigs().count(), self.tree.n_leaves() - 1);
        let choices = self.prior.log_prune_over_grow + prior.log_count(leaves_before)
            - prior.log_count(twigs);
        prior.log_split_odds(self.tree.depth(twig)) + term("grow and prune", choices)
    }

    fn change(&mut self) -> Edited {
        let (node, old) = self.pick_split()?;
        if self.can_toggle(&old) && self.random.chance(0.5) {
            let new = self.toggle_level(old)?;
            return Some((Sites::One([node]), self.replace(node, new, node)));
        }
        let new = self.draw_rule(node)?;
        // A rule that can be toggled is redrawn only half the time.
        let log_redraw =
            |rule: &Rule| if self.can_toggle(rule) { -std::f64::consts::LN_2 } else { 0.0 };
        let redraws = log_redraw(&new) - log_redraw(&old);
        // The node's own rule came from the prior, and so cancels.
        Some((Sites::One([node]), term("change", redraws + self.replace(node, new, node + 1))))
    }

    /// Returns the change in the log prior of the rules under `node`, from node `first` on.
    fn replace(&mut self, node: usize, rule: Rule, first: usize) -> f64 {
        let before = self.log_rules(node, first);
        self.tree.change(node, rule);
        self.log_rules(node, first) - before
    }

    fn log_rules(&self, root: usize, first: usize) -> f64 {
        let nodes = first..root + 2 * self.tree.leaves(root).len() - 1;
        let of_node = |node| {
            Some(self.prior.trees.log_rule(self.tree, node, self.tree.rule(node)?, self.features))
        };
        nodes.filter_map(of_node).sum()
    }

    fn pick_split(&mut self) -> Option<(usize, Rule)> {
        let n_splits = Some(self.tree.n_leaves() - 1).filter(|&count| count > 0)?;
        self.tree.splits().nth(self.random.below(n_splits)).map(|split| (split.node, *split.rule))
    }

    /// Moves a cut by a few bins, or missing values or a level across. Each is symmetric.
    fn nudge(&mut self) -> Edited {
        let (node, old) = self.pick_split()?;
        let test = match (old.test, &self.features[old.column as usize]) {
            (Test::Cut { cut, missing_left }, Feature::Numeric(numeric)) => {
                if numeric.has_missing && self.random.chance(0.2) {
                    Test::Cut { cut, missing_left: !missing_left }
                } else {
                    // Steps of every size, up to about an eighth of the cuts.
                    let sizes = numeric.cuts.len().ilog2().saturating_sub(1).max(1);
                    let longest = 1 << self.random.below(sizes as usize);
                    let step = 1 + self.random.below(longest) as u8;
                    let cut = if self.random.chance(0.5) {
                        cut.checked_sub(step)
                    } else {
                        cut.checked_add(step)
                    };
                    Test::Cut {
                        cut: cut.filter(|&cut| usize::from(cut) < numeric.cuts.len())?,
                        missing_left,
                    }
                }
            }
            _ => self.toggle_level(old)?.test,
        };
        Some((Sites::One([node]), term("nudge", self.replace(node, Rule { test, ..old }, node))))
    }

    fn can_toggle(&self, rule: &Rule) -> bool {
        matches!(self.features[rule.column as usize], Feature::Categorical { n_levels: 3.., .. })
    }

    /// Sends one level to the other side. Fresh subsets alone would almost never improve on a
    /// good split of many levels.
    fn toggle_level(&mut self, rule: Rule) -> Option<Rule> {
        let (&Feature::Categorical { n_levels, has_missing, .. }, Test::Levels(left)) =
            (&self.features[rule.column as usize], rule.test)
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
            (parent, child, Sites::One([parent]))
        } else {
            let first = pick(tree.twigs(), self.random)?;
            let second = pick(tree.twigs().filter(|&twig| twig != first), self.random)?;
            (first, second, Sites::Two([first, second]))
        };
        let log_prior =
            |edit: &Self| sites.iter().map(|&site| edit.log_rules(site, site)).sum::<f64>();
        let before = log_prior(self);
        self.tree.swap(first, second);
        Some((sites, term("swap", log_prior(self) - before)))
    }

    fn draw_rule(&mut self, node: usize) -> Option<Rule> {
        let column = self.columns.pick(&self.prior.splittable, self.random)?;
        self.prior.trees.draw_rule(self.tree, node, column, self.features, self.random)
    }
}

fn pick<T>(mut items: impl Iterator<Item = T> + Clone, random: &mut Random) -> Option<T> {
    match items.clone().count() {
        0 => None,
        count => items.nth(random.below(count)),
    }
}
