//! A list of sums to collect in one pass over the rows.

use smallvec::SmallVec;

use super::routing::{Pass, Routing, Rows};
use crate::data::Dataset;
use crate::kernels::Lanes;
use crate::tree::ModelTree;

#[derive(Clone, Copy)]
pub enum Factor {
    Intercept,
    Column(u32),
    Residual,
}

impl Factor {
    #[inline]
    pub fn term(member: &ModelTree, term: usize) -> Self {
        term.checked_sub(1).map_or(Self::Intercept, |index| Self::Column(member.columns[index]))
    }
}

/// Every product of two factors, summed over every set of rows.
#[derive(Default)]
pub struct Batch {
    pub rows: Vec<Rows>,
    products: Vec<[Factor; 2]>,
    /// Where each product belongs within a cell or a leaf of the moments.
    entries: Vec<usize>,
    sums: Vec<f64>,
}

impl Batch {
    #[inline]
    pub fn clear(&mut self) {
        self.rows.clear();
        self.products.clear();
        self.entries.clear();
        self.sums.clear();
    }

    #[inline]
    pub fn push_product(&mut self, factors: [Factor; 2], entry: usize) {
        self.products.push(factors);
        self.entries.push(entry);
    }

    #[inline]
    pub fn has_products(&self) -> bool {
        !self.products.is_empty()
    }

    #[inline]
    pub fn add_block(
        &mut self,
        routing: &Routing<'_>,
        data: &Dataset,
        pass: Pass<'_>,
        residual: &[Lanes],
    ) {
        if self.rows.is_empty() || self.products.is_empty() {
            return;
        }
        self.sums.resize(self.rows.len() * self.products.len(), 0.0);
        let intercept = data.intercept(pass.block);
        let column = |factor| match factor {
            Factor::Intercept => intercept,
            Factor::Column(column) => data.regressor(column, pass.block),
            Factor::Residual => residual,
        };
        let mut pairs = SmallVec::<[_; 64]>::new();
        pairs.extend(self.products.iter().map(|&[left, right]| [column(left), column(right)]));
        routing.add_sums(pass, &self.rows, &pairs, &mut self.sums);
    }

    /// Calls `visit(rows, entry, sum)` for each sum collected.
    #[inline]
    pub fn for_each_sum(&self, mut visit: impl FnMut(Rows, usize, f64)) {
        let mut sums = self.sums.iter();
        for &rows in &self.rows {
            for (&entry, &sum) in self.entries.iter().zip(&mut sums) {
                visit(rows, entry, sum);
            }
        }
    }
}
