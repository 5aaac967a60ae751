//! Which terms each leaf uses.

use crate::data::Feature;
use crate::settings::Regressors;
use crate::tree::{ModelTree, Tree};

impl Regressors {
    /// Fills `columns` with every regressor that some leaf of `tree` uses, in increasing order.
    #[inline]
    pub(crate) fn columns(&self, tree: &Tree, features: &[Feature], columns: &mut Vec<u32>) {
        columns.clear();
        let mut include = |column: u32| {
            let place = columns.iter().filter(|&&known| known < column).count();
            if columns.get(place) != Some(&column) && features[column as usize].is_regressor() {
                columns.insert(place, column);
            }
        };
        match self {
            Self::Listed(listed) => listed.iter().copied().for_each(include),
            Self::Tree | Self::Ancestors => {
                tree.splits().for_each(|split| include(split.rule.column))
            }
        }
    }

    /// Calls `visit(leaf, term)` for each coefficient of the tree, leaf by leaf.
    #[inline]
    pub(crate) fn for_each_coefficient(
        &self,
        member: &ModelTree,
        mut visit: impl FnMut(usize, usize),
    ) {
        for (leaf, node) in member.tree.leaf_nodes().enumerate() {
            visit(leaf, 0);
            for (index, &column) in member.columns.iter().enumerate() {
                let is_above = || member.tree.path(node).any(|(_, rule, _)| rule.column == column);
                if !matches!(self, Self::Ancestors) || is_above() {
                    visit(leaf, 1 + index);
                }
            }
        }
    }
}
