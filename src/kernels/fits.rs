//! Adds a tree's fitted values to the residual, or takes them away.
//!
//! Coefficients are laid out term by term, with one value per leaf.

use super::vector::{Kernel, Vector};
use super::{Isa, LANES, Lanes, PADDING};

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

impl HardFit<'_> {
    #[inline(always)]
    fn add_terms<V: Vector, const T: usize>(&mut self, first: usize) {
        let length = self.residual.len();
        let n_leaves = (self.coefficients.len() as u32 / self.terms.len() as u32) as usize;
        let mut terms = [self.terms[first]; T];
        let mut tables = [V::table(&self.coefficients[..n_leaves], self.sign); T];
        for t in 0..T {
            terms[t] = &self.terms[first + t][..length];
            tables[t] =
                V::table(&self.coefficients[(first + t) * n_leaves..][..n_leaves], self.sign);
        }
        for (vector, (rows, leaves)) in self.residual.iter_mut().zip(self.leaves).enumerate() {
            let mut sum = V::load(rows);
            for t in 0..T {
                sum = sum.add(V::lookup(&tables[t], leaves).mul(V::load(&terms[t][vector])));
            }
            sum.store(rows);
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

/// Vectors handled together, to spread the cost of the loops over leaves and terms.
const GROUP: usize = PADDING / LANES;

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
