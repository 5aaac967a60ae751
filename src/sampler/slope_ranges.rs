//! Finds the range of each regressor over the rows of each leaf, to bound its slope later.

use super::Problem;
use super::working::Working;
use crate::data::{Block, SlopeRange};
use crate::kernels::{BLOCK, LANES, Lanes, Precision};
use crate::tree::ModelTree;

pub struct Extents {
    /// By column and then leaf.
    ranges: Vec<[f32; 2]>,
    /// By leaf. Rows of weight zero lend no support.
    sizes: Vec<f64>,
}

impl Extents {
    /// `fill_shares` gives each row's share in a leaf.
    pub fn of(
        problem: &Problem,
        member: &ModelTree,
        working: &Working,
        rows: Block,
        mut fill_shares: impl FnMut(Block, usize, &mut [Lanes]),
    ) -> Self {
        let (data, isa, n_leaves) = (&problem.data, problem.isa, member.tree.n_leaves());
        let mut ranges = vec![[f32::MAX, f32::MIN]; member.columns.len() * n_leaves];
        let (mut sizes, mut shares) = (vec![0.0; n_leaves], [Lanes::default(); BLOCK / LANES]);
        for block in rows.blocks(BLOCK).filter(|_| !member.columns.is_empty()) {
            let (ones, shares) = (data.intercept(block), &mut shares[..block.vectors().len()]);
            let weights =
                working.weights.as_ref().map_or(ones, |weights| &weights[block.vectors()]);
            for (leaf, size) in sizes.iter_mut().enumerate() {
                fill_shares(block, leaf, shares);
                // A choice would become a masked store, which is very slow on AMD's processors.
                isa.combine(shares, weights, |share, weight| share * f32::from(weight > 0.0));
                *size += isa.dots(Precision::Single, None, [[shares, ones]])[0];
                for (&column, ranges) in member.columns.iter().zip(ranges.chunks_mut(n_leaves)) {
                    isa.widen_range(shares, data.regressor(column, block), &mut ranges[leaf]);
                }
            }
        }
        Self { ranges, sizes }
    }

    pub fn join(mut self, other: Self) -> Self {
        for (range, [low, high]) in self.ranges.iter_mut().zip(other.ranges) {
            *range = [range[0].min(low), range[1].max(high)];
        }
        self.sizes.iter_mut().zip(other.sizes).for_each(|(size, more)| *size += more);
        self
    }

    /// By column and then leaf.
    pub fn slope_ranges(&self, problem: &Problem, member: &ModelTree) -> Vec<SlopeRange> {
        let features = &problem.data.features;
        let numerics =
            member.columns.iter().filter_map(|&column| features[column as usize].numeric());
        let mut slope_ranges = Vec::with_capacity(self.ranges.len());
        for (numeric, ranges) in numerics.zip(self.ranges.chunks(self.sizes.len())) {
            slope_ranges.extend(ranges.iter().zip(&self.sizes).map(|(&[low, high], &size)| {
                numeric.slope_range(
                    if low <= high { [low.into(), high.into()] } else { [0.0; 2] },
                    size,
                )
            }));
        }
        slope_ranges
    }
}
