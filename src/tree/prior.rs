//! The prior over a tree's shape and rules, given the columns that its nodes split on.

use std::f64::consts::LN_2;
use std::ops::Range;

use libm::{log, pow};

use super::{LevelSet, MAX_LEAVES, Rule, Test, Tree};
use crate::data::{Feature, MISSING_BIN};
use crate::math::Random;

/// The chance that a rule on a numeric column asks only whether the value is missing, at a node
/// that both missing and observed values can reach.
const OBSERVED_SHARE: f64 = 0.2;

/// Column probabilities are left out of every density here. Rules are proposed from their prior,
/// so those factors cancel in each move's ratio.
pub struct TreePrior {
    /// By depth: the log probabilities of splitting and of not splitting.
    by_depth: Vec<[f64; 2]>,
    log_factorials: Vec<f64>,
    pub max_leaves: usize,
}

/// What the ancestors of a node leave open of one column.
enum Open {
    Numeric { cuts: Range<u8>, has_missing: bool, can_ask_observed: bool },
    Categorical { levels: LevelSet, closed: LevelSet },
}

impl Open {
    #[inline]
    fn at(tree: &Tree, node: usize, column: u32, features: &[Feature]) -> Self {
        let above = tree.path(node).filter(|(_, rule, _)| rule.column == column);
        match features[column as usize] {
            Feature::Numeric(ref numeric) => {
                let (mut cuts, mut can_ask_observed) =
                    (0..numeric.cuts.len() as u8, numeric.has_missing);
                for (_, rule, left) in above {
                    can_ask_observed &=
                        rule.test != Test::Observed && rule.test.goes_left(MISSING_BIN) == left;
                    match (rule.test, left) {
                        (Test::Cut { cut, .. }, true) => cuts.end = cuts.end.min(cut),
                        (Test::Cut { cut, .. }, false) => cuts.start = cuts.start.max(cut + 1),
                        (_, true) => {}
                        (_, false) => cuts.end = 0,
                    }
                }
                Self::Numeric { cuts, has_missing: numeric.has_missing, can_ask_observed }
            }
            Feature::Categorical { n_levels, has_missing, .. } => {
                let levels =
                    above.fold(LevelSet::all(n_levels, has_missing), |open, (_, rule, left)| {
                        match rule.test {
                            Test::Levels(set) if left => open.intersection(set),
                            Test::Levels(set) => open.without(set),
                            _ => open,
                        }
                    });
                Self::Categorical { levels, closed: LevelSet::all(n_levels, true).without(levels) }
            }
        }
    }
}

impl TreePrior {
    pub fn new(alpha: f64, beta: f64, max_leaves: usize) -> Self {
        let at_depth = |depth: usize| {
            let split = alpha * pow(1.0 + depth as f64, -beta);
            [log(split), log(1.0 - split)]
        };
        Self {
            by_depth: (0..MAX_LEAVES).map(at_depth).collect(),
            log_factorials: (0..=256).map(|n| libm::lgamma(f64::from(n + 1))).collect(),
            max_leaves,
        }
    }

    /// The logarithm of a count from 1 to 256, without a call to `log`.
    #[inline]
    pub fn log_count(&self, count: usize) -> f64 {
        self.log_factorials[count] - self.log_factorials[count - 1]
    }

    /// Of a node at `depth` having two leaves, against being one.
    #[inline]
    pub fn log_split_odds(&self, depth: usize) -> f64 {
        self.by_depth[depth][0] + 2.0 * self.by_depth[depth + 1][1] - self.by_depth[depth][1]
    }

    /// Minus infinity if a rule is not open to its node.
    pub fn log_density(&self, tree: &Tree, features: &[Feature]) -> f64 {
        let of_node = |node| match tree.rule(node) {
            Some(rule) => {
                self.by_depth[tree.depth(node)][0] + self.log_rule(tree, node, rule, features)
            }
            None => self.by_depth[tree.depth(node)][1],
        };
        tree.nodes().map(of_node).sum()
    }

    /// The log probability that [`Self::draw_rule`] gives `rule`.
    #[inline]
    pub fn log_rule(&self, tree: &Tree, node: usize, rule: &Rule, features: &[Feature]) -> f64 {
        match (Open::at(tree, node, rule.column, features), rule.test) {
            (Open::Numeric { cuts, has_missing, can_ask_observed }, Test::Cut { cut, .. })
                if cuts.contains(&cut) =>
            {
                let kind = if can_ask_observed { log(1.0 - OBSERVED_SHARE) } else { 0.0 };
                kind - self.log_count(cuts.len()) - if has_missing { LN_2 } else { 0.0 }
            }
            (Open::Numeric { cuts, can_ask_observed: true, .. }, Test::Observed) => {
                if cuts.is_empty() { 0.0 } else { log(OBSERVED_SHARE) }
            }
            (Open::Categorical { levels, closed }, Test::Levels(left)) => {
                let (open, chosen) = (levels.count(), levels.intersection(left).count());
                if chosen == 0 || chosen == open {
                    return f64::NEG_INFINITY;
                }
                let factorial = &self.log_factorials;
                let subsets = factorial[open] - factorial[chosen] - factorial[open - chosen];
                -self.log_count(open - 1) - subsets - closed.count() as f64 * LN_2
            }
            _ => f64::NEG_INFINITY,
        }
    }

    /// A rule on `column` for `node`, or nothing if its ancestors leave none open.
    pub fn draw_rule(
        &self,
        tree: &Tree,
        node: usize,
        column: u32,
        features: &[Feature],
        random: &mut Random,
    ) -> Option<Rule> {
        let test = match Open::at(tree, node, column, features) {
            Open::Numeric { cuts, has_missing, can_ask_observed } => {
                if can_ask_observed && (cuts.is_empty() || random.chance(OBSERVED_SHARE)) {
                    Test::Observed
                } else if cuts.is_empty() {
                    return None;
                } else {
                    let cut = cuts.start + random.below(cuts.len()) as u8;
                    Test::Cut { cut, missing_left: has_missing && random.chance(0.5) }
                }
            }
            Open::Categorical { levels, closed } => {
                Test::Levels(draw_levels(levels, closed, random)?)
            }
        };
        Some(Rule { column, test })
    }
}

/// A uniform size and then a uniform subset of that size, so that one level against the rest is
/// as likely as an even split. Levels that cannot reach the node take a random side: the rule
/// then stays valid when a move changes its ancestors, and it has a side for unseen levels.
fn draw_levels(open: LevelSet, closed: LevelSet, random: &mut Random) -> Option<LevelSet> {
    let n_open = open.count();
    if n_open < 2 {
        return None;
    }
    let mut wanted = 1 + random.below(n_open - 1);
    let mut left = LevelSet::default();
    for (seen, bin) in open.bins().enumerate() {
        if random.below(n_open - seen) < wanted {
            left = left.toggled(bin);
            wanted -= 1;
        }
    }
    Some(closed.bins().filter(|_| random.chance(0.5)).fold(left, LevelSet::toggled))
}
