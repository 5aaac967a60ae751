//! The points from which the joined prior measures a leaf's line.
//!
//! That prior is on the line's value at the leaf's own cuts, not at the centre of the table. If
//! those values are small, neighbouring lines nearly meet, however much their slopes differ.

use crate::data::Feature;
use crate::tree::{Test, Tree};

/// Of one leaf, in one regressor.
#[derive(Clone, Copy, Default)]
pub struct Anchor {
    /// The regressor at the nearest cut above the leaf, or zero if there is none.
    pub origin: f64,
    is_bounded: [bool; 2],
}

impl Anchor {
    /// Between two cuts a slope makes a jump at the far one, so it has the prior of a jump.
    pub fn is_enclosed(self) -> bool {
        self.is_bounded == [true; 2]
    }
}

/// Writes those of the leaf at `node` into `found`, one for each of `columns`.
#[inline(always)]
pub fn find_anchors(
    tree: &Tree,
    node: usize,
    columns: impl Iterator<Item = u32> + Clone,
    features: &[Feature],
    found: &mut [Anchor],
) {
    found.fill(Anchor::default());
    for (_, rule, is_left) in tree.path(node) {
        if let Test::Cut { cut, .. } = rule.test
            && let Some(index) = columns.clone().position(|column| column == rule.column)
            && let Some(numeric) = features[rule.column as usize].numeric()
        {
            found[index].origin = numeric.regressor(numeric.cuts[usize::from(cut)]);
            found[index].is_bounded[usize::from(is_left)] = true;
        }
    }
}
