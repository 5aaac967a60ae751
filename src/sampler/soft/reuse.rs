//! What a candidate's sums share with those of the current tree.
//!
//! A move shares out anew only the rows under its sites. One leaf of each site is its *host*:
//! it inherits the sums of all the site's old leaves. The site's other leaves are *fresh*: they
//! are summed from the rows and then subtracted from the host. So a prune needs no rows at all,
//! and a grow needs one child.

use crate::sampler::moves::Proposal;
use crate::tree::ModelTree;

#[derive(Default)]
pub struct Reuse {
    /// For each current leaf, the candidate's leaf that inherits its sums.
    pub heirs: Vec<usize>,
    /// For each leaf of the candidate, its host. A leaf that is not fresh is its own.
    pub hosts: Vec<usize>,
    /// For each term of the candidate, the same term of the current tree if it has one.
    pub sources: Vec<Option<usize>>,
}

impl Reuse {
    pub fn nothing(&mut self, candidate: &ModelTree) {
        self.heirs.clear();
        self.hosts.clear();
        self.hosts.extend(0..candidate.tree.n_leaves());
        self.sources.clear();
        self.sources.resize(candidate.n_terms(), None);
    }

    #[inline]
    pub fn plan(&mut self, current: &ModelTree, proposal: &Proposal) {
        let candidate = &proposal.candidate;
        self.hosts.clear();
        self.hosts.extend(0..candidate.tree.n_leaves());
        self.heirs.clear();
        let (before, after) = (&current.tree, &candidate.tree);
        self.heirs
            .extend((0..before.n_leaves()).map(|leaf| proposal.renumber(leaf, before, after)));
        for &site in &*proposal.sites {
            let leaves = candidate.tree.leaves(site);
            let host = leaves.start;
            self.hosts[leaves].fill(host);
            self.heirs[current.tree.leaves(site)].fill(host);
        }
        self.sources.clear();
        self.sources.push(Some(0));
        let source = |column| current.columns.binary_search(column).ok().map(|index| 1 + index);
        self.sources.extend(candidate.columns.iter().map(source));
    }

    #[inline]
    pub fn is_fresh(&self, leaf: usize) -> bool {
        self.hosts[leaf] != leaf
    }
}

/// The cell that `cell` becomes when `merged` renames its leaves, and how many times it counts
/// there: (a + b)² holds ab twice.
#[inline]
pub fn merge_cell([leaf, other]: [usize; 2], merged: &[usize]) -> ([usize; 2], f64) {
    let twice = leaf != other && merged[leaf] == merged[other];
    ([merged[leaf], merged[other]], if twice { 2.0 } else { 1.0 })
}
