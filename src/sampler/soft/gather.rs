//! Collects the moments of a tree and of its candidate in one pass over the rows.
//!
//! The current tree needs only Xᵀr, since its XᵀX is cached until the weights change. The
//! candidate needs what [`Reuse`] cannot derive from those.

use super::batch::{Batch, Factor};
use super::moments::Moments;
use super::reuse::{Reuse, merge_cell};
use super::routing::Rows;
use crate::kernels::packed;
use crate::tree::ModelTree;

#[derive(Default)]
pub struct Gather {
    pub reuse: Reuse,
    /// Xᵀr of the current tree's terms, in its leaves and in the candidate's fresh ones.
    cross: Batch,
    /// XᵀX of the current tree.
    current_gram: Batch,
    /// XᵀX of the terms that both trees have, in cells with a fresh leaf.
    fresh_gram: Batch,
    /// Xᵀr and XᵀX of the terms that only the candidate has, everywhere.
    added_cross: Batch,
    added_gram: Batch,
    /// Positions of the same XᵀX entry in the candidate's cells and in the current tree's.
    shared_entries: Vec<[usize; 2]>,
    pub reads_candidate: bool,
}

impl Gather {
    #[inline]
    pub fn clear(&mut self) {
        for batch in self.batches() {
            batch.clear();
        }
        self.reads_candidate = false;
    }

    /// Starts a list of sums for a step from `current`, with its own Xᵀr if that `is_stale`.
    #[inline]
    pub fn begin(&mut self, current: &ModelTree, is_stale: bool) {
        self.clear();
        for term in 0..current.n_terms() {
            self.cross.push_product([Factor::term(current, term), Factor::Residual], term);
        }
        let leaves = 0..if is_stale { current.tree.n_leaves() } else { 0 };
        self.cross.rows.extend(leaves.map(|leaf| Rows { of_candidate: false, leaf, other: None }));
    }

    /// Adds the XᵀX of `current`.
    pub fn refresh_gram(&mut self, current: &ModelTree) {
        for term in 0..current.n_terms() {
            for other in 0..=term {
                let factors = [term, other].map(|term| Factor::term(current, term));
                self.current_gram.push_product(factors, packed(term, other));
            }
        }
        Moments::for_each_cell(current.tree.n_leaves(), |[leaf, other]| {
            self.current_gram.rows.push(Rows { of_candidate: false, leaf, other: Some(other) });
        });
    }

    /// Adds the sums that `reuse` leaves to be collected.
    #[inline]
    pub fn include(&mut self, candidate: &ModelTree) {
        self.shared_entries.clear();
        for (term, source) in self.reuse.sources.iter().enumerate() {
            let factor = Factor::term(candidate, term);
            if source.is_none() {
                self.added_cross.push_product([factor, Factor::Residual], term);
            }
            for other in 0..=term {
                let (product, entry) =
                    ([factor, Factor::term(candidate, other)], packed(term, other));
                if let (Some(i), Some(j)) = (*source, self.reuse.sources[other]) {
                    self.shared_entries.push([entry, packed(i, j)]);
                    self.fresh_gram.push_product(product, entry);
                } else {
                    self.added_gram.push_product(product, entry);
                }
            }
        }
        let adds_terms = self.added_cross.has_products();
        self.reads_candidate = adds_terms;
        Moments::for_each_cell(candidate.tree.n_leaves(), |[leaf, other]| {
            let cell = Rows { of_candidate: true, leaf, other: Some(other) };
            let whole_leaf = (leaf == other).then_some(Rows { other: None, ..cell });
            if self.reuse.is_fresh(leaf) || self.reuse.is_fresh(other) {
                self.reads_candidate = true;
                self.fresh_gram.rows.push(cell);
                self.cross.rows.extend(whole_leaf);
            }
            if adds_terms {
                self.added_gram.rows.push(cell);
                self.added_cross.rows.extend(whole_leaf);
            }
        });
    }

    #[inline]
    pub fn finish_current(&self, current: &mut Moments) {
        let n_terms = current.n_terms;
        self.current_gram
            .for_each_sum(|rows, entry, sum| current.gram_mut(rows.cell())[entry] = sum);
        self.cross.for_each_sum(|rows, term, sum| {
            if !rows.of_candidate {
                current.cross_mut()[rows.leaf * n_terms + term] = sum;
            }
        });
    }

    /// Fills `candidate`, which starts at zero. `current` must be finished.
    #[inline]
    pub fn finish_candidate(&self, current: &Moments, candidate: &mut Moments) {
        self.inherit(current, candidate);
        let (Reuse { hosts, sources, .. }, n_terms) = (&self.reuse, candidate.n_terms);
        self.cross.for_each_sum(|rows, source, sum| {
            if rows.of_candidate
                && let Some(term) = sources.iter().position(|&known| known == Some(source))
            {
                candidate.cross_mut()[rows.leaf * n_terms + term] = sum;
                candidate.cross_mut()[hosts[rows.leaf] * n_terms + term] -= sum;
            }
        });
        self.fresh_gram.for_each_sum(|rows, entry, sum| {
            let (host, times) = merge_cell(rows.cell(), hosts);
            candidate.gram_mut(rows.cell())[entry] = sum;
            candidate.gram_mut(host)[entry] -= times * sum;
        });
        self.added_cross.for_each_sum(|rows, term, sum| {
            candidate.cross_mut()[rows.leaf * n_terms + term] = sum
        });
        self.added_gram
            .for_each_sum(|rows, entry, sum| candidate.gram_mut(rows.cell())[entry] = sum);
    }

    #[inline]
    fn inherit(&self, current: &Moments, candidate: &mut Moments) {
        let (Reuse { heirs, sources, .. }, n_terms) = (&self.reuse, candidate.n_terms);
        for (leaf, &heir) in heirs.iter().enumerate() {
            for (term, source) in sources.iter().enumerate() {
                if let Some(source) = source {
                    candidate.cross_mut()[heir * n_terms + term] +=
                        current.cross()[leaf * current.n_terms + source];
                }
            }
        }
        if self.shared_entries.is_empty() {
            return;
        }
        Moments::for_each_cell(heirs.len(), |cell| {
            let (heir, times) = merge_cell(cell, heirs);
            let (to, from) = (candidate.gram_mut(heir), current.gram(cell));
            self.shared_entries
                .iter()
                .for_each(|&[entry, source]| to[entry] += times * from[source]);
        });
    }

    #[inline]
    pub fn batches(&mut self) -> [&mut Batch; 5] {
        [
            &mut self.current_gram,
            &mut self.cross,
            &mut self.fresh_gram,
            &mut self.added_cross,
            &mut self.added_gram,
        ]
    }
}
