//! A function that is monotone in every constrained column, and its form as a tree.

use super::{ModelTree, Rule, Test, Tree};
use crate::data::Feature;

/// One side of a rule.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Condition {
    pub rule: Rule,
    pub is_left: bool,
}

/// Where along its column a ramp has its slope.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Course {
    /// The cuts are in either order, and equal ones make a step.
    Between { cuts: [u8; 2], missing_left: bool },
    /// It never levels off, and gains its height in each standard deviation of the column. A missing
    /// value stays at zero.
    Beyond { cut: u8 },
}

/// At one end of its column it is zero, and it leaves zero in a straight line. So it keeps one
/// sign, and a gate keeps the order if it opens on the side that agrees with that sign.
#[derive(Clone, Debug, PartialEq)]
pub struct Ramp {
    pub column: u32,
    pub course: Course,
    pub is_rising: bool,
    pub is_positive: bool,
    /// Conditions on free columns. Where one fails, the ramp adds nothing.
    pub region: Vec<Condition>,
    /// Conditions on other constrained columns. Where one fails, the ramp stays at zero.
    pub gates: Vec<Condition>,
    pub height: f32,
    /// Its mean at unit height over the training rows of its region. That is taken off in the
    /// region, so that the trees need not make up for a shift there.
    pub mean: f32,
}

impl Ramp {
    pub fn conditions(&self) -> impl Iterator<Item = &Condition> {
        self.region.iter().chain(&self.gates)
    }

    pub fn is_zero_on_the_left(&self) -> bool {
        self.is_rising == self.is_positive
    }

    /// At unit height: the level on the left, and the level on the right.
    pub fn levels(&self) -> [f32; 2] {
        let low = if self.is_positive { 0.0 } else { -1.0 };
        if self.is_rising { [low, low + 1.0] } else { [low + 1.0, low] }
    }

    /// The cuts in order, and where a missing value goes.
    pub fn cuts(&self) -> ([u8; 2], bool) {
        match self.course {
            Course::Between { cuts: [a, b], missing_left } => ([a.min(b), a.max(b)], missing_left),
            Course::Beyond { cut } => ([cut; 2], self.is_zero_on_the_left()),
        }
    }

    /// The regressor where the line is at each of the levels.
    pub fn ends(&self, features: &[Feature]) -> [f64; 2] {
        let numeric = features[self.column as usize].numeric();
        let at = |cut: u8| numeric.map_or(0.0, |of| of.regressor(of.cuts[usize::from(cut)]));
        let [start, end] = self.cuts().0.map(at);
        match self.course {
            Course::Between { .. } => [start, end],
            Course::Beyond { .. } if self.is_zero_on_the_left() => [start, start + 1.0],
            Course::Beyond { .. } => [end - 1.0, end],
        }
    }

    fn rules(&self) -> [Rule; 2] {
        let (cuts, missing_left) = self.cuts();
        cuts.map(|cut| Rule { column: self.column, test: Test::Cut { cut, missing_left } })
    }

    pub fn is_valid(&self, features: &[Feature]) -> bool {
        let conditions = self.conditions().map(|condition| condition.rule);
        self.conditions().count() < 100
            && conditions.chain(self.rules()).all(|rule| rule.suits(features))
            && (self.height * self.mean).is_finite()
    }

    /// A chain of its conditions, and at the end of it a leaf for the line and for each flat part.
    pub fn to_tree(&self, features: &[Feature]) -> ModelTree {
        let mut tree = Tree::default();
        let region = descend(&mut tree, 0, &self.region);
        let node = descend(&mut tree, region, &self.gates);
        let [first, second] = self.rules();
        let value = |level: f32| self.height * (level - self.mean);
        let levels = self.levels().map(value);
        let line = line_between(self.ends(features), levels.map(f64::from));
        tree.grow(node, first);
        let pieces = match self.course {
            Course::Between { .. } => {
                tree.grow(tree.children(node)[1], second);
                vec![[levels[0], 0.0], line, [levels[1], 0.0]]
            }
            Course::Beyond { .. } if self.is_zero_on_the_left() => {
                vec![[levels[0], 0.0], line]
            }
            Course::Beyond { .. } => vec![line, [levels[1], 0.0]],
        };

        let mut coefficients = vec![0.0; 2 * tree.n_leaves()];
        coefficients[tree.leaves(region)].fill(value(0.0));
        for (leaf, [intercept, slope]) in tree.leaves(node).zip(pieces) {
            (coefficients[leaf], coefficients[tree.n_leaves() + leaf]) = (intercept, slope);
        }
        ModelTree { tree, columns: vec![self.column], coefficients, ..ModelTree::default() }
    }
}

/// Grows each condition under the last, and returns the node where they all hold.
fn descend(tree: &mut Tree, node: usize, conditions: &[Condition]) -> usize {
    conditions.iter().fold(node, |node, condition| {
        tree.grow(node, condition.rule);
        tree.children(node)[usize::from(!condition.is_left)]
    })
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
