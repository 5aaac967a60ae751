//! Adds a tree's fitted values to the residual, or takes them away.
//!
//! Coefficients are laid out term by term, with one value per leaf.

use super::vector::{Kernel, Vector};
use super::{Isa, LANES, Lanes, PADDING};

/// Vectors handled together, to spread the cost of the loops.
const GROUP: usize = PADDING / LANES;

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
        self.run(HardFit { leaves: leaves.as_chunks().0, terms, coefficients, sign, residual });
    }

    /// `residual += sign * Σ weights[leaf] * Σ coefficients[term][leaf] * terms[term]`.
    pub fn add_soft_fit(
        self,
        weights: &[&[Lanes]],
        terms: &[&[Lanes]],
        coefficients: &[f32],
        sign: f32,
        residual: &mut [Lanes],
    ) {
        self.run(SoftFit { weights, terms, coefficients, sign, residual });
    }
}

struct HardFit<'a> {
    leaves: &'a [[u8; LANES]],
    terms: &'a [&'a [Lanes]],
    coefficients: &'a [f32],
    sign: f32,
    residual: &'a mut [Lanes],
}

impl Kernel for HardFit<'_> {
    #[inline(always)]
    fn run<V: Vector>(mut self) {
        let n_leaves = (self.coefficients.len() as u32 / self.terms.len() as u32) as usize;
        if n_leaves > V::TABLE_SIZE {
            return self.add_by_gathering::<V>(n_leaves);
        }
        for first in (0..self.terms.len()).step_by(3) {
            match self.terms.len() - first {
                1 => self.add_terms::<V, 1>(first, n_leaves),
                2 => self.add_terms::<V, 2>(first, n_leaves),
                _ => self.add_terms::<V, 3>(first, n_leaves),
            }
        }
    }
}

impl HardFit<'_> {
    #[inline(always)]
    fn add_terms<V: Vector, const T: usize>(&mut self, first: usize, n_leaves: usize) {
        let groups = self.residual.as_chunks_mut::<GROUP>().0;
        let leaves = &self.leaves.as_chunks::<GROUP>().0[..groups.len()];
        let (mut terms, mut tables) = ([&[][..]; T], [V::table(&[], 0.0); T]);
        for t in 0..T {
            terms[t] = &self.terms[first + t].as_chunks::<GROUP>().0[..groups.len()];
            tables[t] =
                V::table(&self.coefficients[(first + t) * n_leaves..][..n_leaves], self.sign);
        }
        for (group, rows) in groups.iter_mut().enumerate() {
            for g in 0..GROUP {
                let mut sum = V::load(&rows[g]);
                for t in 0..T {
                    sum = sum.add(
                        V::lookup(&tables[t], &leaves[group][g]).mul(V::load(&terms[t][group][g])),
                    );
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
                V::load(rows)
                    .add(V::gather(values, leaves).mul(sign).mul(V::load(term)))
                    .store(rows);
            }
        }
    }
}

struct SoftFit<'a> {
    weights: &'a [&'a [Lanes]],
    terms: &'a [&'a [Lanes]],
    coefficients: &'a [f32],
    sign: f32,
    residual: &'a mut [Lanes],
}

impl Kernel for SoftFit<'_> {
    #[inline(always)]
    fn run<V: Vector>(self) {
        let sign = V::splat(self.sign);
        let n_leaves = self.weights.len();
        for (group, rows) in self.residual.as_chunks_mut::<GROUP>().0.iter_mut().enumerate() {
            let mut fit = [V::zero(); GROUP];
            for (t, term) in self.terms.iter().enumerate() {
                let mut blended = [V::zero(); GROUP];
                for (weights, &value) in self.weights.iter().zip(&self.coefficients[t * n_leaves..])
                {
                    let weights = &weights.as_chunks::<GROUP>().0[group];
                    for g in 0..GROUP {
                        blended[g] = V::load(&weights[g]).fma(V::splat(value), blended[g]);
                    }
                }
                let term = &term.as_chunks::<GROUP>().0[group];
                for g in 0..GROUP {
                    fit[g] = blended[g].fma(V::load(&term[g]), fit[g]);
                }
            }
            for g in 0..GROUP {
                fit[g].fma(sign, V::load(&rows[g])).store(&mut rows[g]);
            }
        }
    }
}
