//! The sums of a proposed tree, from those of the current one and as few rows as possible.
//!
//! A move shares out anew only the rows under its sites. The largest leaf of each site is its
//! *host*. The site's other leaves are *fresh*: they are summed from the rows, and the host is what
//! the site's old leaves hold beyond them. So a prune needs no rows at all, and a grow one child.
//!
//! Until it is accepted, the candidate's sums keep the current tree's columns in their places, with
//! the column that the move adds, if any, after them.

use smallvec::SmallVec;

use super::leaf_sums::LeafSums;
use crate::kernels::packed;
use crate::sampler::moves::Proposal;
use crate::tree::ModelTree;

#[derive(Default)]
pub struct Candidate {
    /// Only the leaves under the sites are filled in.
    pub sums: LeafSums,
    pub added: Option<u32>,
    /// Whether it has the current tree's columns, so that other leaves keep their evidence.
    pub has_same_columns: bool,
    pub fresh: Vec<usize>,
    /// By site.
    hosts: [usize; 2],
    accepted: LeafSums,
}

impl Candidate {
    /// Asks nothing of the rows.
    #[inline]
    pub fn clear(&mut self) {
        self.added = None;
        self.fresh.clear();
    }

    #[inline]
    pub fn plan(&mut self, current: &ModelTree, proposal: &Proposal, sizes: &[usize]) {
        let columns = &proposal.candidate.columns;
        self.added = columns.iter().copied().find(|column| !current.columns.contains(column));
        self.has_same_columns = self.added.is_none() && columns.len() == current.columns.len();
        self.sums.resize(sizes.len(), current.n_terms());
        self.fresh.clear();
        for (host, &site) in self.hosts.iter_mut().zip(&*proposal.sites) {
            let leaves = proposal.candidate.tree.leaves(site);
            // Subtraction costs the largest leaf the fewest digits.
            *host = leaves.start;
            for leaf in leaves.skip(1) {
                let is_larger = sizes[leaf] > sizes[*host];
                self.fresh.push(if is_larger { std::mem::replace(host, leaf) } else { leaf });
            }
        }
    }

    /// `size` counts the residual, the terms and the added column.
    #[inline(always)]
    pub fn fill_hosts(
        &mut self,
        size: usize,
        current: &ModelTree,
        sums: &LeafSums,
        proposal: &Proposal,
    ) {
        let (length, stride) = (packed(size, 0), self.sums.stride);
        for (&host, &site) in self.hosts.iter().zip(&*proposal.sites) {
            let (before, rest) = self.sums.values.split_at_mut(host * stride);
            let (total, after) = rest.split_at_mut(stride);
            let (total, old) = (&mut total[..length], current.tree.leaves(site));
            total.copy_from_slice(&sums.leaf(old.start)[..length]);
            for leaf in old.skip(1) {
                total
                    .iter_mut()
                    .zip(&sums.leaf(leaf)[..length])
                    .for_each(|(total, sum)| *total += sum);
            }
            for leaf in proposal.candidate.tree.leaves(site).filter(|&leaf| leaf != host) {
                let fresh = if leaf < host {
                    &before[leaf * stride..]
                } else {
                    &after[(leaf - host - 1) * stride..]
                };
                total.iter_mut().zip(&fresh[..length]).for_each(|(total, sum)| *total -= sum);
            }
        }
    }

    /// Replaces the current tree's `sums` by the candidate's, in the candidate's own order.
    pub fn accept(&mut self, current: &ModelTree, sums: &mut LeafSums, proposal: &Proposal) {
        let (candidate, mut accepted) = (&proposal.candidate, std::mem::take(&mut self.accepted));
        let place =
            |column| 2 + current.columns.binary_search(column).unwrap_or(current.columns.len());
        let places: SmallVec<[usize; 16]> =
            [0, 1].into_iter().chain(candidate.columns.iter().map(place)).collect();
        accepted.resize(candidate.tree.n_leaves(), candidate.n_terms());
        for (leaf, to) in accepted
            .values
            .chunks_exact_mut(accepted.stride)
            .take(candidate.tree.n_leaves())
            .enumerate()
        {
            let from = self.leaf(leaf, current, sums, proposal);
            if self.has_same_columns {
                to.copy_from_slice(from);
                continue;
            }
            for (i, &row) in places.iter().enumerate() {
                for (to, &column) in to[packed(i, 0)..].iter_mut().zip(&places[..=i]) {
                    *to = from[packed(row, column)];
                }
            }
        }
        self.accepted = std::mem::replace(sums, accepted);
    }

    /// The sums of any leaf of the candidate.
    #[inline(always)]
    pub fn leaf<'s>(
        &'s self,
        leaf: usize,
        current: &ModelTree,
        sums: &'s LeafSums,
        proposal: &Proposal,
    ) -> &'s [f64] {
        let tree = &proposal.candidate.tree;
        if proposal.sites.iter().any(|&site| tree.leaves(site).contains(&leaf)) {
            self.sums.leaf(leaf)
        } else {
            sums.leaf(proposal.renumber(leaf, tree, &current.tree))
        }
    }
}
