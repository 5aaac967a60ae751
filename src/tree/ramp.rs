//! A function that is monotone in every constrained column, and its form as a tree.

use super::{ModelTree, Rule, Test, Tree};
use crate::data::Feature;

/// One side of a rule.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Condition {
    pub rule: Rule,
    pub is_left: bool,
}

/// Where every condition holds, it goes in a straight line from one level to another between two
/// cuts of a column. Elsewhere it is zero. One of the levels is zero, and the other is `height`
/// above or below it, so a condition on a constrained column keeps the order if it holds on the
/// side that agrees with that sign.
#[derive(Clone, Debug, PartialEq)]
pub struct Ramp {
    pub column: u32,
    /// In either order. Equal cuts make a step.
    pub cuts: [u8; 2],
    pub missing_left: bool,
    /// Whether it rises with the column, and whether its other level is above zero.
    pub is_rising: bool,
    pub is_positive: bool,
    pub conditions: Vec<Condition>,
    pub height: f32,
    /// Its mean over the training rows at unit height, which is taken off everywhere.
    pub mean: f32,
}

impl Ramp {
    /// At unit height: the level up to the first cut, and the level past the second.
    pub fn levels(&self) -> [f32; 2] {
        let low = if self.is_positive { 0.0 } else { -1.0 };
        if self.is_rising { [low, low + 1.0] } else { [low + 1.0, low] }
    }

    pub fn sorted_cuts(&self) -> [u8; 2] {
        [self.cuts[0].min(self.cuts[1]), self.cuts[0].max(self.cuts[1])]
    }

    /// The regressor at each cut.
    pub fn ends(&self, features: &[Feature]) -> [f64; 2] {
        let numeric = features[self.column as usize].numeric();
        self.sorted_cuts()
            .map(|cut| numeric.map_or(0.0, |of| of.regressor(of.cuts[usize::from(cut)])))
    }

    fn rules(&self) -> [Rule; 2] {
        let test = |cut| Test::Cut { cut, missing_left: self.missing_left };
        self.sorted_cuts().map(|cut| Rule { column: self.column, test: test(cut) })
    }

    pub fn is_valid(&self, features: &[Feature]) -> bool {
        let conditions = self.conditions.iter().map(|condition| condition.rule);
        self.conditions.len() < 100
            && conditions.chain(self.rules()).all(|rule| rule.suits(features))
            && (self.height * self.mean).is_finite()
    }

    /// A chain of its conditions, and at the end of it a leaf for each level and one for the line.
    pub fn to_tree(&self, features: &[Feature]) -> ModelTree {
        let (mut tree, mut node) = (Tree::default(), 0);
        for condition in &self.conditions {
            tree.grow(node, condition.rule);
            node = tree.children(node)[usize::from(!condition.is_left)];
        }
        let [first, second] = self.rules();
        tree.grow(node, first);
        tree.grow(tree.children(node)[1], second);

        let (n_leaves, before) = (tree.n_leaves(), tree.leaves(node).start);
        let value = |level: f32| self.height * (level - self.mean);
        let levels = self.levels().map(value);
        let [intercept, slope] = line_between(self.ends(features), levels.map(f64::from));
        let mut coefficients = vec![value(0.0); n_leaves];
        coefficients[before..before + 3].copy_from_slice(&[levels[0], intercept, levels[1]]);
        coefficients.resize(2 * n_leaves, 0.0);
        coefficients[n_leaves + before + 1] = slope;
        ModelTree {
            tree,
            bandwidth: 0.0,
            columns: vec![self.column],
            coefficients,
            reaches: Vec::new(),
        }
    }
}

/// `[intercept, slope]`, flattened just enough that rounding cannot carry it past either level.
fn line_between(ends: [f64; 2], levels: [f64; 2]) -> [f32; 2] {
    let (middle, rise) = (levels[0].midpoint(levels[1]), levels[1] - levels[0]);
    let slope = rise / (ends[1] - ends[0]).max(1e-30);
    let largest = middle.abs() + rise.abs() + slope.abs() * ends[0].abs().max(ends[1].abs());
    let kept = 1.0 - 2e-6 * largest / rise.abs();
    let slope = if kept > 0.0 { kept * slope } else { 0.0 };
    [(middle - slope * ends[0].midpoint(ends[1])) as f32, slope as f32]
}
