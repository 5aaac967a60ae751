//! Applies one split of a hard tree to a column of leaf numbers.

use crate::data::MISSING_BIN;
use crate::kernels::Isa;
use crate::tree::{Split, Test};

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
