//! Weighs a tree against its candidate, and draws its coefficients, leaf by leaf.

use super::candidate::Candidate;
use super::leaf::{self, Evidence, unrolled};
use super::leaf_sums::LeafSums;
use crate::leaf::Shrinkage;
use crate::math::Random;
use crate::sampler::moves::Proposal;
use crate::tree::ModelTree;

#[derive(Default)]
pub struct Conditional {
    /// Whether a leaf has slopes only for the columns that its ancestors split on.
    follows_ancestors: bool,
    /// By leaf of the tree that was last factored. One more factor is scratch space.
    factors: LeafSums,
    evidence: Vec<Evidence>,
    /// By column of the sums.
    precisions: Vec<f64>,
    values: Vec<f64>,
}

impl Conditional {
    pub fn new(follows_ancestors: bool) -> Self {
        Self { follows_ancestors, ..Self::default() }
    }

    /// Leaves out those of `columns` that are not above one leaf of `member`.
    fn restrict(
        &mut self,
        member: &ModelTree,
        leaf: usize,
        columns: impl Iterator<Item = u32> + Clone,
        prior: &Shrinkage,
    ) {
        let node = member.tree.leaf_nodes().nth(leaf).unwrap_or(0);
        self.precisions[2..].fill(f64::INFINITY);
        for (_, rule, _) in member.tree.path(node) {
            if let Some(index) = columns.clone().position(|column| column == rule.column) {
                self.precisions[2 + index] = prior.precisions[1];
            }
        }
    }

    #[inline]
    pub fn factor(&mut self, member: &ModelTree, sums: &LeafSums, prior: &Shrinkage) {
        let (size, n_leaves) = (1 + member.n_terms(), member.tree.n_leaves());
        self.factors.resize(n_leaves + 1, member.n_terms());
        self.precisions.resize(self.precisions.len().max(size + 1).max(8), 0.0);
        self.precisions.fill(prior.precisions[1]);
        self.precisions[1] = prior.precisions[0];
        self.evidence.resize(self.evidence.len().max(n_leaves), Evidence::NONE);
        unrolled!(size => for index in 0..n_leaves {
            if self.follows_ancestors {
                self.restrict(member, index, member.columns.iter().copied(), prior);
            }
            let factor = self.factors.leaf_mut(index);
            self.evidence[index] = leaf::factor(size, sums.leaf(index), &self.precisions, prior, factor);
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
                    if self.follows_ancestors {
                        let columns = current.columns.iter().copied().chain(candidate.added);
                        self.restrict(member, index, columns, prior);
                    }
                    let sums = candidate.leaf(index, current, sums, proposal);
                    new.include(leaf::factor(size, sums, &self.precisions, prior, self.factors.leaf_mut(spare)));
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
            for (term, &value) in values.iter().enumerate() {
                member.coefficients[term * n_leaves + index] = value as f32;
            }
        });
    }
}
