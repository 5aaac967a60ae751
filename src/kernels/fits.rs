//! Adds a tree's fitted values to the residual, or takes them away.
//!
//! Coefficients are laid out term by term, with one value per leaf.

use super::vector::{ANY, Kernel, Vector};
use super::{GROUP, Isa, LANES, Lanes};

impl Isa {
    /// `residual += sign * Σ coefficients[term][leaf of the row] * terms[term]`.
    pub fn add_hard_fit(
        self,
        leaves: &[u8],
        terms: &[&[Lanes]],
        coefficients: &[f32],
        sign: f32,
        residual: &mut [Lanes],
    ) {
        self.run(HardFit {
            n_leaves: n_leaves(terms, coefficients),
            leaves: leaves.as_chunks().0,
            terms,
            coefficients,
            sign,
            residual,
        });
    }

    /// `residual += sign * Σ weights[leaf] * Σ coefficients[term][leaf] * terms[term]`, where
    /// `weights` holds one leaf after another.
    pub fn add_soft_fit(
        self,
        weights: &[Lanes],
        terms: &[&[Lanes]],
        coefficients: &[f32],
        sign: f32,
        residual: &mut [Lanes],
    ) {
        let n_leaves = n_leaves(terms, coefficients);
        self.run(SoftFit { n_leaves, weights, terms, coefficients, sign, residual });
    }
}

/// In 32 bits, where division is several times as fast.
#[inline(always)]
fn n_leaves(terms: &[&[Lanes]], coefficients: &[f32]) -> usize {
    (coefficients.len() as u32 / terms.len() as u32) as usize
}

struct HardFit<'a> {
    n_leaves: usize,
    leaves: &'a [[u8; LANES]],
    terms: &'a [&'a [Lanes]],
    coefficients: &'a [f32],
    sign: f32,
    residual: &'a mut [Lanes],
}

impl Kernel for HardFit<'_> {
    #[inline(always)]
    fn run<V: Vector>(mut self) {
        match self.n_leaves {
            n_leaves if n_leaves > V::TABLE_SIZE => self.add_by_gathering::<V>(n_leaves),
            ..=4 => self.add_by_lookup::<V, 4>(),
            5..=8 => self.add_by_lookup::<V, 8>(),
            _ => self.add_by_lookup::<V, ANY>(),
        }
    }
}

impl HardFit<'_> {
    #[inline(always)]
    fn add_by_lookup<V: Vector, const MOST: usize>(&mut self) {
        for first in (0..self.terms.len()).step_by(5) {
            match self.terms.len() - first {
                1 => self.add_terms::<V, 1, MOST>(first),
                2 => self.add_terms::<V, 2, MOST>(first),
                3 => self.add_terms::<V, 3, MOST>(first),
                4 => self.add_terms::<V, 4, MOST>(first),
                _ => self.add_terms::<V, 5, MOST>(first),
            }
        }
    }

    #[inline(always)]
    fn add_terms<V: Vector, const T: usize, const MOST: usize>(&mut self, first: usize) {
        let n_leaves = self.n_leaves;
        let groups = self.residual.as_chunks_mut::<GROUP>().0;
        let leaves = &self.leaves.as_chunks::<GROUP>().0[..groups.len()];
        let (mut terms, mut tables) = ([&[][..]; T], [V::table::<MOST>(&[], 0.0); T]);
        for t in 0..T {
            terms[t] = &self.terms[first + t].as_chunks::<GROUP>().0[..groups.len()];
            tables[t] = V::table::<MOST>(
                &self.coefficients[(first + t) * n_leaves..][..n_leaves],
                self.sign,
            );
        }
        for (group, rows) in groups.iter_mut().enumerate() {
            for g in 0..GROUP {
                let mut sum = V::load(&rows[g]);
                for t in 0..T {
                    sum = V::lookup::<MOST>(&tables[t], &leaves[group][g])
                        .fma(V::load(&terms[t][group][g]), sum);
                }
                sum.store(&mut rows[g]);
            }
        }
    }

    #[inline(always)]
    fn add_by_gathering<V: Vector>(self, n_leaves: usize) {
        let sign = V::splat(self.sign);
        for (term, values) in self.terms.iter().zip(self.coefficients.chunks_exact(n_leaves)) {
            for ((rows, leaves), term) in self.residual.iter_mut().zip(self.leaves).zip(*term) {
                V::gather(values, leaves).mul(sign).fma(V::load(term), V::load(rows)).store(rows);
            }
        }
    }
}

struct SoftFit<'a> {
    n_leaves: usize,
    weights: &'a [Lanes],
    terms: &'a [&'a [Lanes]],
    coefficients: &'a [f32],
    sign: f32,
    residual: &'a mut [Lanes],
}

impl Kernel for SoftFit<'_> {
    #[inline(always)]
    fn run<V: Vector>(mut self) {
        for first in (0..self.terms.len()).step_by(4) {
            match self.terms.len() - first {
                1 => self.add_terms::<V, 1>(first),
                2 => self.add_terms::<V, 2>(first),
                3 => self.add_terms::<V, 3>(first),
                _ => self.add_terms::<V, 4>(first),
            }
        }
    }
}

impl SoftFit<'_> {
    /// Takes the leaves three at a time, so that their coefficients stay in registers.
    #[inline(always)]
    fn add_terms<V: Vector, const T: usize>(&mut self, first: usize) {
        for leaf in (0..self.n_leaves).step_by(3) {
            match self.n_leaves - leaf {
                1 => self.add_tile::<V, 1, T>(leaf, first),
                2 => self.add_tile::<V, 2, T>(leaf, first),
                _ => self.add_tile::<V, 3, T>(leaf, first),
            }
        }
    }

    #[inline(always)]
    #[allow(clippy::needless_range_loop)] // Constant bounds unroll into registers.
    fn add_tile<V: Vector, const L: usize, const T: usize>(&mut self, leaf: usize, term: usize) {
        let groups = self.residual.as_chunks_mut::<GROUP>().0;
        let length = groups.len();
        let (mut weights, mut terms, mut values) =
            ([&[][..]; L], [&[][..]; T], [[V::zero(); L]; T]);
        for l in 0..L {
            weights[l] = &self.weights.as_chunks::<GROUP>().0[(leaf + l) * length..][..length];
        }
        for t in 0..T {
            terms[t] = &self.terms[term + t].as_chunks::<GROUP>().0[..length];
            for l in 0..L {
                values[t][l] =
                    V::splat(self.sign * self.coefficients[(term + t) * self.n_leaves + leaf + l]);
            }
        }
        for (group, rows) in groups.iter_mut().enumerate() {
            for g in 0..GROUP {
                let mut sum = V::load(&rows[g]);
                for t in 0..T {
                    let mut blended = V::load(&weights[0][group][g]).mul(values[t][0]);
                    for l in 1..L {
                        blended = V::load(&weights[l][group][g]).fma(values[t][l], blended);
                    }
                    sum = blended.fma(V::load(&terms[t][group][g]), sum);
                }
                sum.store(&mut rows[g]);
            }
        }
    }
}
