//! Evaluates small hard trees in single precision on a batch of rows.
//!
//! Rows have found their leaves, as bytes. A tree looks its coefficients up in registers, a column
//! at a time.

use super::vector::{ANY, Kernel, Vector};
use super::{Isa, LANES, Lanes};

/// Some rows. Columns are `length` long, which is a multiple of [`LANES`].
#[derive(Default)]
pub struct Inputs {
    pub n_rows: usize,
    pub length: usize,
    pub regressors: Vec<Lanes>,
    /// The regressors again, in steps and by row, with `n_regressors` in each and `PICKED` spare at the end.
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
                    x = x.at_least(find::<V, MOST>(&tables[1], lows, leaves));
                    x = x.at_most(find::<V, MOST>(&tables[2], highs, leaves));
                }
                find::<V, MOST>(&tables[0], slopes, leaves).fma(x, V::load(sum)).store(sum);
            }
        }
    }
}
