//! Finds the range of each regressor over the rows of each leaf, to bound its slope later.

use super::Problem;
use super::working::Working;
use crate::data::{Block, Reach};
use crate::kernels::{BLOCK, LANES, Lanes, Precision};
use crate::tree::ModelTree;

/// By column and then leaf. Rows of weight zero lend no support. `fill_shares` gives each row's
/// share in a leaf.
pub fn of(
    problem: &Problem,
    member: &ModelTree,
    working: &Working,
    mut fill_shares: impl FnMut(Block, usize, &mut [Lanes]),
) -> Vec<Reach> {
    let (data, isa, n_leaves) = (&problem.data, problem.isa, member.tree.n_leaves());
    let mut ranges = vec![[f32::MAX, f32::MIN]; member.columns.len() * n_leaves];
    let (mut sizes, mut shares) = (vec![0.0; n_leaves], [Lanes::default(); BLOCK / LANES]);
    for block in data.blocks(BLOCK).filter(|_| !member.columns.is_empty()) {
        let (ones, shares) = (data.intercept(block), &mut shares[..block.vectors().len()]);
        let weights = working.weights.as_ref().map_or(ones, |weights| &weights[block.vectors()]);
        for (leaf, size) in sizes.iter_mut().enumerate() {
            fill_shares(block, leaf, shares);
            isa.combine(shares, weights, |share, weight| if weight > 0.0 { share } else { 0.0 });
            *size += isa.dots(Precision::Single, None, [[shares, ones]])[0];
            for (&column, ranges) in member.columns.iter().zip(ranges.chunks_mut(n_leaves)) {
                isa.widen_range(shares, data.regressor(column, block), &mut ranges[leaf]);
            }
        }
    }
    let numerics =
        member.columns.iter().filter_map(|&column| data.features[column as usize].numeric());
    let by_column = numerics.zip(ranges.chunks(n_leaves)).flat_map(|(numeric, ranges)| {
        ranges.iter().zip(&sizes).map(|(&[low, high], &size)| {
            numeric.reach(if low <= high { [low.into(), high.into()] } else { [0.0; 2] }, size)
        })
    });
    by_column.collect()
}
