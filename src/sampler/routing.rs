//! Applies the splits of a hard tree to a column of leaf numbers.

use crate::data::{Block, Dataset, MISSING_BIN};
use crate::kernels::Isa;
use crate::tree::{Split, Test, Tree};

/// Moves the rows that go right, and returns how many they are. `marks` is free to use.
#[inline]
pub fn route(
    isa: Isa,
    split: Split<'_>,
    bins: &[u8],
    leaves: &mut [u8],
    marks: &mut Vec<u8>,
) -> usize {
    let sides = [split.left as u8, split.right as u8];
    match split.rule.test {
        // Adding one wraps the missing bin round to the front.
        Test::Cut { cut, missing_left } => {
            let shift = u8::from(missing_left);
            isa.split_leaf(leaves, bins, sides, move |bin| bin.wrapping_add(shift) > cut + shift)
        }
        Test::Observed => isa.split_leaf(leaves, bins, sides, |bin| bin == MISSING_BIN),
        Test::Levels(left) => {
            isa.mark_bins(bins, left.bins(), marks);
            isa.split_leaf(leaves, marks, sides, |is_left| is_left == 0)
        }
    }
}

/// Sets `leaves` to the leaf of each of `rows`.
pub fn route_tree(isa: Isa, tree: &Tree, data: &Dataset, rows: Block, leaves: &mut Vec<u8>) {
    leaves.clear();
    leaves.resize(rows.rows().len(), 0);
    let mut marks = Vec::new();
    for split in tree.splits() {
        route(isa, split, data.bins(split.rule.column, rows), leaves, &mut marks);
    }
}
