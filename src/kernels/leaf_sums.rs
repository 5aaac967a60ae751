//! Sums of products of columns over the rows of a hard tree's leaves.
//!
//! A leaf's sums are a packed symmetric matrix. Entry (i, j) is always summed as column i, times
//! the weight, times column j, with i the lead; so the shape of a tile changes no result.
#![allow(clippy::needless_range_loop)] // Constant bounds unroll into registers.

use std::ops::Range;

use super::parts::Tile;
use super::portable::Portable;
use super::sums::tile_size;
use super::vector::{Accumulator, Kernel, Part, Vector};
use super::{Isa, LANES, Lanes, Precision, packed};

/// One block of rows.
#[derive(Clone, Copy)]
pub struct LeafRows<'a> {
    pub leaves: &'a [u8],
    pub weights: Option<&'a [Lanes]>,
    pub columns: &'a [&'a [Lanes]],
    pub precision: Precision,
    /// Whether to replace the sums, and not to add to them.
    pub is_first: bool,
}

impl Isa {
    /// The products of column `lead` with every column but the first, and with that too if it is
    /// not the lead, in every leaf. `sums` holds `n_leaves` matrices, `stride` apart.
    #[inline]
    pub fn add_products(
        self,
        rows: &LeafRows<'_>,
        lead: usize,
        n_leaves: usize,
        stride: usize,
        sums: &mut [f64],
    ) {
        self.run_leaf_sums(
            rows.precision,
            Products { rows, lead, first_leaf: 0, n_leaves, stride, sums },
        );
    }

    /// The whole matrices of some `leaves`, `stride` apart, but for the square of the first column.
    #[inline]
    pub fn add_matrices(
        self,
        rows: &LeafRows<'_>,
        leaves: Range<usize>,
        stride: usize,
        sums: &mut [f64],
    ) {
        if rows.columns.len() <= self.largest_matrix() && rows.precision == Precision::Single {
            for (index, leaf) in leaves.enumerate() {
                self.run(Matrix { rows, leaf, sums: &mut sums[index * stride..] });
            }
            return;
        }
        let (first_leaf, n_leaves) = (leaves.start, leaves.len());
        for lead in 1..rows.columns.len() {
            let rows = &LeafRows { columns: &rows.columns[..=lead], ..*rows };
            self.run_leaf_sums(
                rows.precision,
                Products { rows, lead, first_leaf, n_leaves, stride, sums },
            );
        }
    }

    #[inline]
    pub fn add_matrix(self, rows: &LeafRows<'_>, leaf: usize, sums: &mut [f64]) {
        self.add_matrices(rows, leaf..leaf + 1, 0, sums);
    }

    #[inline(always)]
    fn run_leaf_sums(self, precision: Precision, job: Products<'_>) {
        match precision {
            Precision::Single => self.run(job),
            Precision::Double => self.vectorize(
                #[inline(always)]
                || job.cover::<Portable<f64>, 2, 5>(),
            ),
        }
    }
}

impl LeafRows<'_> {
    #[inline(always)]
    fn store(&self, sum: &mut f64, total: f64) {
        *sum = if self.is_first { total } else { *sum + total };
    }
}

struct Products<'a> {
    rows: &'a LeafRows<'a>,
    lead: usize,
    first_leaf: usize,
    n_leaves: usize,
    stride: usize,
    sums: &'a mut [f64],
}

impl Kernel for Products<'_> {
    #[inline(always)]
    fn run<V: Vector>(self) {
        match const { (V::TILE[0] >= 4, V::PARTS) } {
            (true, _) => self.cover::<V, 4, 5>(),
            (false, 1) => self.cover::<V, 2, 3>(),
            (false, _) => self.cover::<V, 2, 5>(),
        }
    }
}

impl Products<'_> {
    /// With tiles of at most `K` leaves by `P` columns, whose accumulators fit in registers.
    #[inline(always)]
    fn cover<A: Accumulator, const K: usize, const P: usize>(mut self) {
        let mut column = usize::from(self.lead == 0);
        while column < self.rows.columns.len() {
            let width = tile_size(self.rows.columns.len() - column, P);
            match width {
                5 if const { P >= 5 } => self.strip::<A, K, 5>(column),
                4 if const { P >= 4 } => self.strip::<A, K, 4>(column),
                3 if const { P >= 3 } => self.strip::<A, K, 3>(column),
                2 => self.strip::<A, K, 2>(column),
                _ => self.strip::<A, K, 1>(column),
            }
            column += width;
        }
    }

    #[inline(always)]
    fn strip<A: Accumulator, const K: usize, const P: usize>(&mut self, column: usize) {
        let mut leaf = 0;
        while leaf < self.n_leaves {
            let height = tile_size(self.n_leaves - leaf, K);
            match height {
                4 if const { K >= 4 } => self.tile::<A, 4, P>(leaf, column),
                3 if const { K >= 3 } => self.tile::<A, 3, P>(leaf, column),
                2 if const { K >= 2 } => self.tile::<A, 2, P>(leaf, column),
                _ => self.tile::<A, 1, P>(leaf, column),
            }
            leaf += height;
        }
    }

    #[inline(always)]
    fn tile<A: Accumulator, const K: usize, const P: usize>(&mut self, leaf: usize, column: usize) {
        let (rows, sums): (_, [[A; P]; K]) = (self.rows, self.sums([leaf, column]));
        for p in 0..P {
            let (mut of_leaves, entry) = ([A::zero(); K], packed(self.lead, column + p));
            for k in 0..K {
                of_leaves[k] = sums[k][p];
            }
            let totals = A::totals(of_leaves);
            for k in 0..K {
                rows.store(&mut self.sums[(leaf + k) * self.stride + entry], totals[k]);
            }
        }
    }
}

impl<const K: usize, const P: usize> Tile<K, P> for Products<'_> {
    type Place = [usize; 2];

    #[inline(always)]
    fn part<A: Part>(&self, [leaf, column]: [usize; 2], part: usize) -> [[A; P]; K] {
        let (rows, leaves) = (self.rows, self.rows.leaves.as_chunks::<LANES>().0);
        let (lead, weights) = (
            &rows.columns[self.lead][..leaves.len()],
            rows.weights.map(|all| &all[..leaves.len()]),
        );
        let mut columns = [lead; P];
        for p in 0..P {
            columns[p] = &rows.columns[column + p][..leaves.len()];
        }
        let (mut sums, first) = ([[A::empty(); P]; K], (self.first_leaf + leaf) as u8);
        for vector in 0..leaves.len() {
            let mut factor = A::read(&lead[vector], part);
            if let Some(weights) = weights {
                factor = factor.times(A::read(&weights[vector], part));
            }
            for p in 0..P {
                let pair = [factor, A::read(&columns[p][vector], part)];
                for k in 0..K {
                    sums[k][p] =
                        sums[k][p].plus_in_leaf(pair, &leaves[vector], part, first + k as u8);
                }
            }
        }
        sums
    }
}

struct Matrix<'a> {
    rows: &'a LeafRows<'a>,
    leaf: usize,
    sums: &'a mut [f64],
}

impl Kernel for Matrix<'_> {
    #[inline(always)]
    fn run<V: Vector>(self) {
        match self.rows.columns.len() {
            7 if const { V::TILE[0] >= 4 } => self.add::<V, 7>(),
            6 if const { V::TILE[0] >= 4 } => self.add::<V, 6>(),
            5 if const { V::TILE[0] >= 4 } => self.add::<V, 5>(),
            4 => self.add::<V, 4>(),
            3 => self.add::<V, 3>(),
            _ => self.add::<V, 2>(),
        }
    }
}

impl Matrix<'_> {
    #[inline(always)]
    fn add<V: Vector, const N: usize>(self) {
        let (rows, sums): (_, [[V; N]; N]) = (self.rows, self.sums(()));
        let out = &mut self.sums[..packed(N, 0)];
        for i in 1..N {
            for first in [0, 4] {
                if first > i {
                    continue;
                }
                let at = |offset: usize| (first + offset).min(i);
                let totals =
                    V::totals([sums[i][at(0)], sums[i][at(1)], sums[i][at(2)], sums[i][at(3)]]);
                for offset in 0..4 {
                    if first + offset <= i {
                        rows.store(&mut out[packed(i, first + offset)], totals[offset]);
                    }
                }
            }
        }
    }
}

/// Only the lower triangle is summed.
impl<const N: usize> Tile<N, N> for Matrix<'_> {
    type Place = ();
    const N_SUMS: usize = packed(N, 0) - 1;

    #[inline(always)]
    fn part<A: Part>(&self, (): (), part: usize) -> [[A; N]; N] {
        let (rows, leaves) = (self.rows, self.rows.leaves.as_chunks::<LANES>().0);
        let (mut columns, weights) = ([&[][..]; N], rows.weights.map(|all| &all[..leaves.len()]));
        for i in 0..N {
            columns[i] = &rows.columns[i][..leaves.len()];
        }
        let (mut sums, leaf) = ([[A::empty(); N]; N], self.leaf as u8);
        for vector in 0..leaves.len() {
            let mut values = [A::empty(); N];
            for i in 0..N {
                values[i] = A::read(&columns[i][vector], part);
            }
            let mut factors = values;
            if let Some(weights) = weights {
                for i in 1..N {
                    factors[i] = values[i].times(A::read(&weights[vector], part));
                }
            }
            for i in 1..N {
                for j in 0..N {
                    if j <= i {
                        let pair = [factors[i], values[j]];
                        sums[i][j] = sums[i][j].plus_in_leaf(pair, &leaves[vector], part, leaf);
                    }
                }
            }
        }
        sums
    }
}
