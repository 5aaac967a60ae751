//! The prior on the coefficients.

use smallvec::SmallVec;

use super::anchors::{Anchor, find_anchors};
use crate::data::Feature;
use crate::math::Random;
use crate::settings::{ForestSettings, Regressors};
use crate::tree::ModelTree;

/// Intercepts are N(0, variance / precisions[0]) and slopes N(0, variance / precisions[1]). Under
/// the joined prior, an intercept is the line's value at its anchors, and an enclosed slope counts
/// among the intercepts.
#[derive(Clone, Copy, Debug)]
pub struct Shrinkage {
    pub variance: f64,
    pub precisions: [f64; 2],
    /// The relative error of XᵀX. Its diagonal is raised by at least this much, so that collinear
    /// terms still factor where the prior is vaguer even than that.
    pub rounding: f64,
}

impl Shrinkage {
    /// One over a term's posterior precision, given what elimination left of its `diagonal` entry.
    #[inline(always)]
    pub fn reciprocal_pivot(&self, left: f64, diagonal: f64, precision: f64) -> f64 {
        let larger = |a: f64, b: f64| if a > b { a } else { b };
        // XᵀX is positive semi-definite, so only rounding can leave less than nothing.
        1.0 / (larger(left, 0.0) + larger(self.rounding * diagonal, precision))
    }
}

/// The number and the sum of squares of a forest's intercepts and of its slopes.
#[derive(Clone, Copy, Debug, Default)]
pub struct CoefficientSquares {
    pub counts: [usize; 2],
    pub sums: [f64; 2],
}

impl CoefficientSquares {
    /// Each tree's squares count times its scale.
    pub fn of(
        trees: &[ModelTree],
        scales: &[f64],
        settings: &ForestSettings,
        features: &[Feature],
    ) -> Self {
        let mut squares = Self::default();
        for (member, &scale) in trees.iter().zip(scales) {
            if settings.leaf_prior.is_joined() {
                squares.add_joined(member, scale, &settings.regressors, features);
            } else {
                squares.add(member, scale, &settings.regressors);
            }
        }
        squares
    }

    fn add(&mut self, member: &ModelTree, scale: f64, regressors: &Regressors) {
        let (intercepts, slopes) = member.coefficients.split_at(member.tree.n_leaves());
        for (sum, values) in self.sums.iter_mut().zip([intercepts, slopes]) {
            *sum += scale * values.iter().map(|&x| f64::from(x) * f64::from(x)).sum::<f64>();
        }
        self.counts[0] += intercepts.len();
        self.counts[1] += slopes.iter().filter(|&&slope| is_used(slope, regressors)).count();
    }

    fn add_joined(
        &mut self,
        member: &ModelTree,
        scale: f64,
        regressors: &Regressors,
        features: &[Feature],
    ) {
        let ([mut n_jumps, mut n_slopes], [mut of_jumps, mut of_slopes]) = (self.counts, self.sums);
        let ModelTree { tree, columns, coefficients, .. } = member;
        let mut anchors = SmallVec::<[Anchor; 8]>::new();
        anchors.resize(columns.len(), Anchor::default());
        let (anchors, n_leaves) = (&mut anchors[..], tree.n_leaves());
        for (leaf, node) in tree.leaf_nodes().enumerate() {
            find_anchors(tree, node, columns.iter().copied(), features, anchors);
            let mut value = f64::from(coefficients[leaf]);
            for (term, anchor) in (1..).zip(&*anchors) {
                let slope = f64::from(coefficients[term * n_leaves + leaf]);
                let count = usize::from(is_used(slope as f32, regressors));
                value += anchor.origin * slope;
                if anchor.is_enclosed() {
                    (n_jumps, of_jumps) = (n_jumps + count, of_jumps + scale * slope * slope);
                } else {
                    (n_slopes, of_slopes) = (n_slopes + count, of_slopes + scale * slope * slope);
                }
            }
            (n_jumps, of_jumps) = (n_jumps + 1, of_jumps + scale * value * value);
        }
        (self.counts, self.sums) = ([n_jumps, n_slopes], [of_jumps, of_slopes]);
    }

    pub fn count(&self) -> usize {
        self.counts[0] + self.counts[1]
    }

    /// Σ βᵀV⁻¹β.
    pub fn penalty(&self, precisions: [f64; 2]) -> f64 {
        precisions[0] * self.sums[0] + precisions[1] * self.sums[1]
    }

    /// The Gibbs draw of τ₀ and τ₁ under a Gamma(`shape`, `rate`) prior.
    pub fn draw_precisions(
        &self,
        shape: f64,
        rate: f64,
        variance: f64,
        random: &mut Random,
    ) -> [f64; 2] {
        [0, 1].map(|kind| {
            let draw = random.gamma(shape + 0.5 * self.counts[kind] as f64)
                / (rate + 0.5 * self.sums[kind] / variance);
            // A tiny shape with no slopes in the forest can underflow.
            draw.clamp(1e-30, f64::INFINITY)
        })
    }
}

/// A term that a leaf does not use has a coefficient of zero.
fn is_used(slope: f32, regressors: &Regressors) -> bool {
    slope != 0.0 || !matches!(regressors, Regressors::Ancestors)
}
