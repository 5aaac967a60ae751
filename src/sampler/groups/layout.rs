//! How a grouping column divides the training rows.

use crate::data::{Dataset, Table};
use crate::tree::ModelTree;

pub struct Layout {
    pub column: u32,
    /// By level: its number of rows, and the first of them.
    pub levels: Vec<(usize, usize)>,
    /// By column: whether all the rows of each level agree in it.
    pub is_shared: Vec<bool>,
    /// The same, for the treatment.
    pub shares_treatment: bool,
}

impl Layout {
    pub fn new(table: Table<'_>, data: &Dataset, column: u32, treatment: Option<&[f64]>) -> Self {
        let of_rows = data.effects(column);
        let mut levels = vec![(0, 0); data.features[column as usize].n_effects()];
        for (row, &level) in of_rows.iter().enumerate().rev() {
            levels[level as usize] = (levels[level as usize].0 + 1, row);
        }
        let agree = |value: &dyn Fn(usize) -> f64| {
            of_rows.iter().enumerate().all(|(row, &level)| {
                let [own, first] = [row, levels[level as usize].1].map(value);
                own == first || own.is_nan() && first.is_nan()
            })
        };
        Self {
            is_shared: (0..table.ncols()).map(|of| agree(&|row| table[[row, of]])).collect(),
            shares_treatment: treatment.is_some_and(|doses| agree(&|row| doses[row])),
            column,
            levels,
        }
    }

    /// Whether the tree is constant within each level.
    pub fn allows(&self, member: &ModelTree) -> bool {
        let splits = member.tree.splits().map(|split| &split.rule.column);
        splits.chain(&member.columns).all(|&column| self.shares(column))
    }

    pub fn shares(&self, column: u32) -> bool {
        self.is_shared[column as usize]
    }
}
