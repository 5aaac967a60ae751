//! The whole row pass of a small tree with constant leaves.
//!
//! Apart, its steps each wait on a load or on their last addition. Together they overlap, and they
//! give the same bits.
#![allow(clippy::needless_range_loop)] // Constant bounds unroll into registers.

use super::vector::{Kernel, Vector};
use super::{Isa, LANES, Lanes};

/// Each row's leaf, and each leaf's value.
#[derive(Clone, Copy)]
pub struct ConstantTree<'a> {
    pub leaves: &'a [u8],
    pub values: &'a [f32],
}

/// Takes the tree `removed` out of the residual, and puts `restored` back.
pub struct ConstantPass<'a> {
    pub removed: ConstantTree<'a>,
    pub restored: ConstantTree<'a>,
    /// Each row's leaf in a third tree, and the one of those leaves to sum.
    pub candidate: Option<(&'a [u8], u8)>,
    /// One for each row, and zero for the padding.
    pub ones: &'a [Lanes],
    pub residual: &'a mut [Lanes],
}

/// Of the new residual.
#[derive(Default)]
pub struct ConstantSums {
    /// By leaf of the restored tree.
    pub totals: [f64; ConstantPass::MAX_LEAVES],
    /// The total in the candidate's leaf, and its rows.
    pub candidate: [f64; 2],
}

impl ConstantPass<'_> {
    /// Every back end can look up this many values.
    pub const MAX_LEAVES: usize = 4;

    #[inline(always)]
    fn sum<V: Vector, const K: usize, const HAS_CANDIDATE: bool>(self, out: &mut ConstantSums) {
        const MOST: usize = ConstantPass::MAX_LEAVES;
        let (length, (proposed, leaf)) =
            (self.residual.len(), self.candidate.unwrap_or((self.restored.leaves, 0)));
        let [removed, restored, proposed] = [self.removed.leaves, self.restored.leaves, proposed]
            .map(|leaves| &leaves.as_chunks::<LANES>().0[..length]);
        let tables = [
            V::table::<MOST>(self.removed.values, -1.0),
            V::table::<MOST>(self.restored.values, 1.0),
        ];
        let (ones, mut totals, mut fresh) = (&self.ones[..length], [V::zero(); K], [V::zero(); 2]);
        for vector in 0..length {
            let (one, mut residual) = (V::load(&ones[vector]), V::load(&self.residual[vector]));
            residual = V::lookup::<MOST>(&tables[0], &removed[vector]).fma(one, residual);
            residual = V::lookup::<MOST>(&tables[1], &restored[vector]).fma(one, residual);
            residual.store(&mut self.residual[vector]);
            for k in 0..K {
                totals[k] =
                    residual.fma_where(V::equal(&restored[vector], k as u8), one, totals[k]);
            }
            if HAS_CANDIDATE {
                let mask = V::equal(&proposed[vector], leaf);
                fresh =
                    [one.fma_where(mask, residual, fresh[0]), one.fma_where(mask, one, fresh[1])];
            }
        }
        out.totals[..K].copy_from_slice(&V::totals(totals));
        if HAS_CANDIDATE {
            out.candidate = V::totals(fresh);
        }
    }
}

impl Kernel for (ConstantPass<'_>, &mut ConstantSums) {
    #[inline(always)]
    fn run<V: Vector>(self) {
        let (pass, out) = self;
        match (pass.restored.values.len(), pass.candidate.is_some()) {
            (..=2, false) => pass.sum::<V, 2, false>(out),
            (..=2, true) => pass.sum::<V, 2, true>(out),
            (3, false) => pass.sum::<V, 3, false>(out),
            (3, true) => pass.sum::<V, 3, true>(out),
            (_, false) => pass.sum::<V, 4, false>(out),
            (_, true) => pass.sum::<V, 4, true>(out),
        }
    }
}

impl Isa {
    #[inline]
    pub fn pass_constants(self, pass: ConstantPass<'_>) -> ConstantSums {
        let mut sums = ConstantSums::default();
        self.run((pass, &mut sums));
        sums
    }
}
