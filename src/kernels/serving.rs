//! Evaluates hard trees in single precision on a batch of rows.
//!
//! Rows have found their leaves, as bytes. A small tree then looks its coefficients up in
//! registers, a column at a time. A large one reads one cache line for each row's leaf.

use super::isa::prefetch;
use super::vector::{ANY, Kernel, Vector};
use super::{Isa, LANES, Lanes};

/// The most slopes in a leaf of a [`RowTree`].
pub const ROW_SLOPES: usize = 4;

/// Some rows. Columns are `length` long, which is a multiple of [`LANES`].
#[derive(Default)]
pub struct Inputs {
    pub n_rows: usize,
    pub length: usize,
    pub regressors: Vec<Lanes>,
    /// The regressors again, row by row, with `n_regressors` in each and [`LANES`] spare at the end.
    pub rows: Vec<f32>,
    pub n_regressors: usize,
    /// Whether each leaf holds its regressors to its own bounds.
    pub is_bounded: bool,
}

pub struct ColumnTree {
    pub intercepts: Vec<f32>,
    pub terms: Vec<Term>,
}

pub struct Term {
    pub regressor: usize,
    /// Each leaf's slope, then each one's lower bound, then each one's upper bound.
    pub tables: Vec<f32>,
}

#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
pub struct LeafLine {
    pub slopes: [f32; ROW_SLOPES],
    pub lows: [f32; ROW_SLOPES],
    pub highs: [f32; ROW_SLOPES],
    pub regressors: [u16; ROW_SLOPES],
    pub intercept: f32,
}

pub struct RowTree {
    pub lines: Vec<LeafLine>,
    /// For outputs that share the tree, in place of the lines' own coefficients: by leaf and by
    /// sixteen outputs, the intercepts and then the slopes.
    pub vectors: Vec<[Lanes; 1 + ROW_SLOPES]>,
}

impl Isa {
    /// Adds to `sums`, which are by row.
    pub fn add_by_column(
        self,
        tree: &ColumnTree,
        leaves: &[u8],
        inputs: &Inputs,
        sums: &mut [Lanes],
    ) {
        self.run(ByColumn { tree, leaves: leaves.as_chunks().0, inputs, sums });
    }

    /// Adds to `sums`, which hold a partial sum for each row and slope.
    pub fn add_by_row(
        self,
        tree: &RowTree,
        leaves: &[u8],
        inputs: &Inputs,
        sums: &mut [[f32; ROW_SLOPES]],
    ) {
        self.run(ByRow { lines: &tree.lines, leaves, inputs, sums });
    }

    /// Adds to `sums`, which are by row and then by output.
    pub fn add_vectors(self, tree: &RowTree, leaves: &[u8], inputs: &Inputs, sums: &mut [Lanes]) {
        self.run(Vectors { tree, leaves, inputs, sums });
    }
}

impl RowTree {
    /// Starts the leaves on their way to the cache, where they arrive far sooner in order than as
    /// each row asks for one.
    pub fn fetch(&self, n_rows: usize) {
        if n_rows > self.lines.len() {
            self.lines.iter().for_each(|line| prefetch(&line.intercept));
            self.vectors.as_flattened().iter().for_each(|lanes| prefetch(&lanes.0[0]));
        }
    }
}

impl LeafLine {
    #[inline(always)]
    fn held(&self, row: &[f32], is_bounded: bool) -> [f32; ROW_SLOPES] {
        let values = self.regressors.map(|regressor| row[usize::from(regressor)]);
        if is_bounded { self.bounded(values) } else { values }
    }

    #[inline(always)]
    fn bounded(&self, values: [f32; ROW_SLOPES]) -> [f32; ROW_SLOPES] {
        std::array::from_fn(|i| {
            let raised = if values[i] > self.lows[i] { values[i] } else { self.lows[i] };
            if raised < self.highs[i] { raised } else { self.highs[i] }
        })
    }

    #[inline(always)]
    fn add_to(&self, sum: &mut [f32; ROW_SLOPES], values: [f32; ROW_SLOPES]) {
        let first = [self.intercept, 0.0, 0.0, 0.0];
        *sum = std::array::from_fn(|i| sum[i] + self.slopes[i].mul_add(values[i], first[i]));
    }
}

struct ByRow<'a> {
    lines: &'a [LeafLine],
    leaves: &'a [u8],
    inputs: &'a Inputs,
    sums: &'a mut [[f32; ROW_SLOPES]],
}

impl Kernel for ByRow<'_> {
    #[inline(always)]
    fn run<V: Vector>(self) {
        let Inputs { n_regressors, is_bounded, ref rows, .. } = *self.inputs;
        match n_regressors {
            ..=8 if is_bounded => self.add_narrow::<V, 8>(),
            9..=LANES if is_bounded => self.add_narrow::<V, LANES>(),
            _ => {
                let rows = self.leaves.iter().zip(rows.chunks_exact(n_regressors));
                for (sum, (&leaf, row)) in self.sums.iter_mut().zip(rows) {
                    let line = &self.lines[usize::from(leaf)];
                    line.add_to(sum, line.held(row, is_bounded));
                }
            }
        }
    }
}

impl ByRow<'_> {
    /// For rows so short that a leaf can pick its regressors in registers.
    #[inline(always)]
    fn add_narrow<V: Vector, const MOST: usize>(self) {
        let mut start = 0;
        for (sum, &leaf) in self.sums.iter_mut().zip(self.leaves) {
            let Some(row) = self.inputs.rows[start..].first_chunk() else { return };
            let line = &self.lines[usize::from(leaf)];
            line.add_to(sum, line.bounded(V::pick::<MOST>(row, line.regressors)));
            start += self.inputs.n_regressors;
        }
    }
}

struct ByColumn<'a> {
    tree: &'a ColumnTree,
    leaves: &'a [[u8; LANES]],
    inputs: &'a Inputs,
    sums: &'a mut [Lanes],
}

impl Kernel for ByColumn<'_> {
    #[inline(always)]
    fn run<V: Vector>(self) {
        match self.tree.intercepts.len() {
            ..=4 => self.add::<V, 4>(),
            5..=8 if V::TABLE_SIZE >= 8 => self.add::<V, 8>(),
            count if count <= V::TABLE_SIZE => self.add::<V, ANY>(),
            _ => self.add::<V, 0>(),
        }
    }
}

/// From `table` if it holds `MOST` leaves, or from memory if that is zero.
#[inline(always)]
fn find<V: Vector, const MOST: usize>(table: &V::Table, values: &[f32], leaves: &[u8; LANES]) -> V {
    if MOST == 0 { V::gather(values, leaves) } else { V::lookup::<MOST>(table, leaves) }
}

impl ByColumn<'_> {
    #[inline(always)]
    fn add<V: Vector, const MOST: usize>(self) {
        let Self { tree, leaves, inputs, sums } = self;
        let (n_leaves, table) = (tree.intercepts.len(), V::table::<MOST>(&tree.intercepts, 1.0));
        for (sum, leaves) in sums.iter_mut().zip(leaves) {
            find::<V, MOST>(&table, &tree.intercepts, leaves)
                .fma(V::splat(1.0), V::load(sum))
                .store(sum);
        }
        for term in &tree.terms {
            let (slopes, bounds) = term.tables.split_at(n_leaves);
            let (lows, highs) = bounds.split_at(n_leaves);
            let tables = [
                V::table::<MOST>(slopes, 1.0),
                V::table::<MOST>(lows, 1.0),
                V::table::<MOST>(highs, 1.0),
            ];
            let values = &inputs.regressors[term.regressor * inputs.length / LANES..];
            for ((sum, leaves), x) in sums.iter_mut().zip(leaves).zip(values) {
                let mut x = V::load(x);
                if inputs.is_bounded {
                    x = x.at_least(find::<V, MOST>(&tables[1], lows, leaves)).at_most(find::<
                        V,
                        MOST,
                    >(
                        &tables[2], highs, leaves,
                    ));
                }
                find::<V, MOST>(&tables[0], slopes, leaves).fma(x, V::load(sum)).store(sum);
            }
        }
    }
}

struct Vectors<'a> {
    tree: &'a RowTree,
    leaves: &'a [u8],
    inputs: &'a Inputs,
    sums: &'a mut [Lanes],
}

impl Kernel for Vectors<'_> {
    #[inline(always)]
    fn run<V: Vector>(self) {
        // A known width unrolls.
        let (n_vectors, n_leaves) = (self.tree.vectors.len(), self.tree.lines.len());
        if n_vectors == n_leaves {
            self.add::<V>(1);
        } else if n_vectors == 2 * n_leaves {
            self.add::<V>(2);
        } else {
            self.add::<V>(n_vectors / n_leaves);
        }
    }
}

impl Vectors<'_> {
    #[inline(always)]
    fn add<V: Vector>(self, width: usize) {
        let Self { tree, leaves, inputs, sums } = self;
        let (is_narrow, mut start) = (inputs.is_bounded && inputs.n_regressors <= LANES, 0);
        for (sums, &leaf) in sums.chunks_exact_mut(width).zip(leaves) {
            let (line, row) = (&tree.lines[usize::from(leaf)], &inputs.rows[start..]);
            let held = match row.first_chunk() {
                Some(row) if is_narrow => line.bounded(V::pick::<LANES>(row, line.regressors)),
                _ => line.held(row, inputs.is_bounded),
            };
            let vectors = &tree.vectors[usize::from(leaf) * width..][..width];
            for (sum, [intercepts, slopes @ ..]) in sums.iter_mut().zip(vectors) {
                let mut value = V::load(intercepts);
                for (slopes, x) in slopes.iter().zip(held) {
                    value = V::load(slopes).fma(V::splat(x), value);
                }
                value.fma(V::splat(1.0), V::load(sum)).store(sum);
            }
            start += inputs.n_regressors;
        }
    }
}
