//! How a grouping column divides the training rows.

use crate::data::Dataset;
use crate::tree::ModelTree;

pub struct Layout {
    pub column: u32,
    /// By level: its number of rows, and the first of them.
    pub levels: Vec<(usize, usize)>,
    /// By column: whether all the rows of each level agree in it.
    pub is_shared: Vec<bool>,
    /// The grouping columns. A tree that split on one would take over what its intercepts say.
    groups: Vec<u32>,
    /// Whether they agree in the treatment.
    pub shares_treatment: bool,
}

impl Layout {
    pub fn new(data: &Dataset, column: u32, groups: &[u32], treatment: Option<&[f64]>) -> Self {
        let of_rows = data.effects(column);
        let mut levels = vec![(0, 0); data.features[column as usize].n_effects()];
        for (row, &level) in of_rows.iter().enumerate().rev() {
            levels[level as usize] = (levels[level as usize].0 + 1, row);
        }
        let pairs = || of_rows.iter().enumerate().map(|(row, &of)| [row, levels[of as usize].1]);
        let is_shared = |column| pairs().all(|rows| data.agree(column, rows));
        Self {
            is_shared: (0..data.features.len()).map(is_shared).collect(),
            shares_treatment: treatment.is_some_and(|of| pairs().all(|[a, b]| of[a] == of[b])),
            groups: groups.to_vec(),
            column,
            levels,
        }
    }

    /// Whether the tree is constant within each level.
    pub fn allows(&self, member: &ModelTree) -> bool {
        let splits = member.tree.splits().map(|split| &split.rule.column);
        splits.chain(&member.columns).all(|&column| self.is_open_to_trees(column))
    }

    pub fn is_open_to_trees(&self, column: u32) -> bool {
        self.shares(column) && !self.groups.contains(&column)
    }

    pub fn shares(&self, column: u32) -> bool {
        self.is_shared[column as usize]
    }
}
