//! The coefficients of a fitted mean as one vector, so that further rows can move them.
//!
//! Their order is by chain and output; within that, each stored tree's leaves, and then the
//! additive effects. A leaf has its intercept and those of its slopes that are not zero.

use super::{History, Model};
use crate::error::{Result, require};
use crate::settings::Role;
use crate::tree::ModelTree;

/// The kinds of coefficient. The intercepts of the levels of column c are of kind `LEVELS + c`.
const INTERCEPT_IN_FIRST_TREE: u32 = 0;
const INTERCEPT: u32 = 1;
const SLOPE: u32 = 2;
const LEVELS: u32 = 3;

#[derive(Default)]
pub struct Coefficients {
    pub values: Vec<f32>,
    pub kinds: Vec<u32>,
    /// For a leaf's slope, the position of the leaf's intercept. Otherwise its own.
    pub intercepts: Vec<usize>,
}

impl Coefficients {
    fn push(&mut self, value: f32, kind: u32, behind_its_intercept: usize) {
        self.intercepts.push(self.values.len() - behind_its_intercept);
        self.values.push(value);
        self.kinds.push(kind);
    }
}

impl ModelTree {
    /// The terms that a leaf uses in one set of coefficients, of which the intercept is the first.
    pub(crate) fn used_terms(&self, set: &[f32], leaf: usize) -> impl Iterator<Item = usize> {
        let n_leaves = self.tree.n_leaves();
        (0..self.n_terms()).filter(move |&term| term == 0 || set[term * n_leaves + leaf] != 0.0)
    }

    /// Positions in `coefficients`, each with its place in its leaf.
    fn used_coefficients(&self) -> Vec<(usize, usize)> {
        let (n_leaves, mut found) = (self.tree.n_leaves(), Vec::new());
        for (number, set) in self.sets().enumerate() {
            for leaf in 0..n_leaves {
                let position = |term| number * set.len() + term * n_leaves + leaf;
                found.extend(self.used_terms(set, leaf).map(position).zip(0..));
            }
        }
        found
    }
}

impl Model {
    /// The mean's outputs come first.
    pub(crate) fn n_means(&self) -> usize {
        self.roles.iter().take_while(|&&role| role == Role::Mean).count()
    }

    pub fn coefficients(&self) -> Coefficients {
        let mut found = Coefficients::default();
        for History { trees, effects } in
            self.chains.iter().flat_map(|of| &of.histories[..self.n_means()])
        {
            let kinds = [INTERCEPT_IN_FIRST_TREE].into_iter().chain(std::iter::repeat(INTERCEPT));
            let runs = trees
                .iter()
                .zip(kinds)
                .flat_map(|(of, kind)| of.runs.iter().map(move |run| (run, kind)));
            for (member, intercept) in runs {
                for (position, place) in member.used_coefficients() {
                    let kind = if place == 0 { intercept } else { SLOPE };
                    found.push(member.coefficients[position], kind, place);
                }
            }
            for effect in effects {
                let has_levels = effect.values.len() > effect.lengths.len();
                let kind = effect.column.filter(|_| has_levels).map_or(SLOPE, |of| LEVELS + of);
                effect.values.iter().for_each(|&value| found.push(value, kind, 0));
            }
        }
        found
    }

    pub fn with_coefficients(mut self, values: &[f64]) -> Result<Self> {
        let are_sound = values.iter().all(|&value| (value as f32).is_finite());
        require(
            are_sound && values.len() == self.coefficients().values.len(),
            "the coefficients do not suit the model",
        )?;
        let (n_means, mut values) = (self.n_means(), values.iter().map(|&value| value as f32));
        for History { trees, effects } in
            self.chains.iter_mut().flat_map(|of| &mut of.histories[..n_means])
        {
            for member in trees.iter_mut().flat_map(|tree| &mut tree.runs) {
                for ((position, _), value) in
                    member.used_coefficients().into_iter().zip(&mut values)
                {
                    member.coefficients[position] = value;
                }
            }
            let stored = effects.iter_mut().flat_map(|effect| &mut effect.values);
            stored.zip(&mut values).for_each(|(stored, value)| *stored = value);
        }
        Ok(self)
    }
}
