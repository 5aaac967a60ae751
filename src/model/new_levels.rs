//! The effects of a category's levels that training did not have.
//!
//! Such an effect is integrated over by quadrature. The stored draws are repeated, and each repeat
//! of each draw, called a scenario, adds one node. A new label takes the nodes in an order of its
//! own. So two labels differ as two levels do, while each has the same distribution.

use crate::data::Feature;
use crate::math::Random;

/// The most scenarios that a row has for each stored draw.
pub const MAX_REPEATS: usize = 64;

#[derive(Clone, Debug, PartialEq)]
pub struct NewLevels {
    /// A new label's value in this column is a code plus a fraction, which is its hash.
    pub column: u32,
    pub terms: Vec<NewTerm>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct NewTerm {
    pub output: usize,
    /// The regressor, unless this is an intercept.
    pub times: Option<u32>,
    /// Equally likely effects with a mean of zero. The scenarios cycle through them.
    pub nodes: Vec<f32>,
}

impl NewLevels {
    pub(super) fn n_nodes(&self) -> usize {
        self.terms.first().map_or(0, |term| term.nodes.len())
    }

    pub(super) fn is_valid(&self, features: &[Feature], n_outputs: usize, n_draws: usize) -> bool {
        let feature = |column: u32| features.get(column as usize);
        let suits = |term: &NewTerm| {
            term.output < n_outputs
                && term.times.is_none_or(|of| feature(of).is_some_and(Feature::is_regressor))
                && term.nodes.len() == self.n_nodes()
                && term.nodes.iter().all(|value| value.is_finite())
        };
        feature(self.column).is_some_and(|of| of.numeric().is_none())
            && (1..=MAX_REPEATS * n_draws).contains(&self.n_nodes())
            && self.terms.iter().all(suits)
    }

    pub fn is_new(value: f64) -> bool {
        value.fract() > 0.0
    }

    /// Fills `order` with the nodes' positions: shuffled by a new label's `value`, or as stored.
    pub fn order(&self, value: Option<f64>, order: &mut Vec<usize>) {
        order.clear();
        order.extend(0..self.n_nodes());
        if let Some(value) = value {
            let mut random = Random::for_row(value.fract().to_bits(), self.column as usize);
            (1..order.len()).for_each(|last| order.swap(last, random.below(last + 1)));
        }
    }
}
