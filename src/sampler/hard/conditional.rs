//! Weighs a tree against its candidate, and draws its coefficients, leaf by leaf.

use super::candidate::Candidate;
use super::leaf::{self, Evidence, unrolled};
use super::leaf_sums::LeafSums;
use crate::data::Feature;
use crate::kernels::packed;
use crate::leaf::{Anchor, Shrinkage, find_anchors};
use crate::math::Random;
use crate::sampler::moves::Proposal;
use crate::sampler::mutation::term;
use crate::settings::{ForestSettings, Regressors};
use crate::tree::{ModelTree, Tree};

trait Columns: Iterator<Item = u32> + Clone {}
impl<I: Iterator<Item = u32> + Clone> Columns for I {}

/// One leaf of a tree, and the regressors in the order of its sums.
struct Leaf<'t, C> {
    tree: &'t Tree,
    index: usize,
    columns: C,
}

impl<C> Leaf<'_, C> {
    fn node(&self) -> usize {
        self.tree.leaf_nodes().nth(self.index).unwrap_or(0)
    }
}

#[derive(Default)]
pub struct Conditional<'a> {
    features: &'a [Feature],
    /// Whether a leaf has slopes only for the columns that its ancestors split on.
    follows_ancestors: bool,
    is_joined: bool,
    /// By leaf of the tree that was last factored. One more factor is scratch space.
    factors: LeafSums,
    evidence: Vec<Evidence>,
    /// By column of the sums.
    precisions: Vec<f64>,
    /// Under the joined prior, by place among the factors and then by regressor.
    anchors: Vec<Anchor>,
    /// One leaf's sums, with each regressor measured from its anchor.
    shifted: Vec<f64>,
    values: Vec<f64>,
}

impl<'a> Conditional<'a> {
    pub fn new(settings: &ForestSettings, features: &'a [Feature]) -> Self {
        Self {
            features,
            follows_ancestors: settings.regressors == Regressors::Ancestors,
            is_joined: settings.leaf_prior.is_joined(),
            ..Self::default()
        }
    }

    /// Leaves out those of `columns` that are not above one leaf.
    fn restrict(&mut self, leaf: &Leaf<'_, impl Columns>, prior: &Shrinkage) {
        self.precisions[2..].fill(f64::INFINITY);
        for (_, rule, _) in leaf.tree.path(leaf.node()) {
            if let Some(index) = leaf.columns.clone().position(|column| column == rule.column) {
                self.precisions[2 + index] = prior.precisions[1];
            }
        }
    }

    /// Writes the factor of one leaf's `sums` into `place`.
    #[inline(always)]
    fn factor_leaf(
        &mut self,
        size: usize,
        leaf: &Leaf<'_, impl Columns>,
        sums: &[f64],
        prior: &Shrinkage,
        place: usize,
    ) -> Evidence {
        if self.follows_ancestors {
            self.restrict(leaf, prior);
        }
        if self.is_joined {
            let anchors = &mut self.anchors[place * (size - 2)..][..size - 2];
            find_anchors(leaf.tree, leaf.node(), leaf.columns.clone(), self.features, anchors);
            for (precision, anchor) in self.precisions[2..].iter_mut().zip(&*anchors) {
                if precision.is_finite() {
                    *precision = prior.precisions[usize::from(!anchor.is_enclosed())];
                }
            }
            leaf::shift(size, sums, anchors, &self.precisions, prior, &mut self.shifted);
            return leaf::factor(
                size,
                &self.shifted,
                &self.precisions,
                prior,
                self.factors.leaf_mut(place),
            );
        }
        leaf::factor(size, sums, &self.precisions, prior, self.factors.leaf_mut(place))
    }

    #[inline]
    pub fn factor(&mut self, member: &ModelTree, sums: &LeafSums, prior: &Shrinkage) {
        let (size, n_leaves) = (1 + member.n_terms(), member.tree.n_leaves());
        self.factors.resize(n_leaves + 1, member.n_terms());
        self.precisions.resize(self.precisions.len().max(size + 1).max(8), 0.0);
        self.precisions.fill(prior.precisions[1]);
        self.precisions[1] = prior.precisions[0];
        if self.is_joined {
            // A candidate may have one more regressor.
            self.anchors.resize(self.anchors.len().max((n_leaves + 1) * size), Anchor::default());
            self.shifted.resize(self.shifted.len().max(packed(size + 1, 0)), 0.0);
        }
        self.evidence.resize(self.evidence.len().max(n_leaves), Evidence::NONE);
        unrolled!(size => for index in 0..n_leaves {
            let leaf = Leaf { tree: &member.tree, index, columns: member.columns.iter().copied() };
            self.evidence[index] = self.factor_leaf(size, &leaf, sums.leaf(index), prior, index);
        });
    }

    /// Of some leaves of the tree that was last factored.
    #[inline(always)]
    pub fn evidence(&self, leaves: std::ops::Range<usize>) -> Evidence {
        let mut total = Evidence::NONE;
        self.evidence[leaves].iter().for_each(|&leaf| total.include(leaf));
        total
    }

    /// Of the candidate and of `current`, which must be factored, over the leaves where they differ.
    #[inline]
    pub fn compare(
        &mut self,
        current: &ModelTree,
        sums: &LeafSums,
        candidate: &mut Candidate,
        proposal: &Proposal,
        prior: &Shrinkage,
    ) -> [Evidence; 2] {
        let (member, spare) = (&proposal.candidate, current.tree.n_leaves());
        let size = 1 + current.n_terms() + usize::from(candidate.added.is_some());
        self.precisions[2..].fill(prior.precisions[1]);
        if !candidate.has_same_columns {
            for (precision, column) in self.precisions[2..].iter_mut().zip(&current.columns) {
                *precision = if member.columns.contains(column) {
                    prior.precisions[1]
                } else {
                    f64::INFINITY
                };
            }
        }
        let [mut new, mut old] = [Evidence::NONE; 2];
        let sites: &[usize] = if candidate.has_same_columns { &proposal.sites } else { &[0] };
        unrolled!(size => {
            candidate.fill_hosts(size, current, sums, proposal);
            for &site in sites {
                old.include(self.evidence(current.tree.leaves(site)));
                for index in member.tree.leaves(site) {
                    let columns = current.columns.iter().copied().chain(candidate.added);
                    let leaf = Leaf { tree: &member.tree, index, columns };
                    let sums = candidate.leaf(index, current, sums, proposal);
                    new.include(self.factor_leaf(size, &leaf, sums, prior, spare));
                }
            }
        });
        [new, old]
    }

    /// For the tree that was last factored.
    #[inline]
    pub fn draw(&mut self, member: &mut ModelTree, variance: f64, random: &mut Random) {
        let (size, n_leaves, width) =
            (1 + member.n_terms(), member.tree.n_leaves(), member.width());
        self.values.resize(self.values.len().max(width), 0.0);
        random.fill_normal(&mut self.values[..width]);
        member.coefficients.resize(width, 0.0);
        unrolled!(size => for index in 0..n_leaves {
            let values = &mut self.values[index * (size - 1)..][..size - 1];
            leaf::draw(size, self.factors.leaf(index), variance, values);
            if self.is_joined {
                // The stored intercept is the line's value where every regressor is zero.
                for (slope, anchor) in (1..size - 1).zip(&self.anchors[index * (size - 2)..]) {
                    values[0] -= term("anchors", anchor.origin * values[slope]);
                }
            }
            for (term, &value) in values.iter().enumerate() {
                member.coefficients[term * n_leaves + index] = value as f32;
            }
        });
    }
}
