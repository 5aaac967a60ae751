//! Shares a node's weight between the children of a soft split.

use super::vector::{Kernel, Vector};
use super::{Isa, Lanes};

/// A smoothstep on the rank scale. It needs no `exp` and is exactly 0 or 1 away from the cut.
#[derive(Clone, Copy, Debug)]
pub struct Gate {
    pub cut: f64,
    pub bandwidth: f64,
    pub missing_left: bool,
}

impl Gate {
    /// Sends every observed rank left and every missing one right.
    pub const OBSERVED: Self = Self { cut: 8.0, bandwidth: 1.0, missing_left: false };

    /// The gate spans six bandwidths, which gives it the logistic's slope at the cut.
    #[inline(always)]
    fn steepness(self) -> f64 {
        1.0 / (6.0 * self.bandwidth.max(1e-30))
    }

    #[inline(always)]
    fn position(self, rank: f64) -> f64 {
        ((self.cut - rank) * self.steepness() + 0.5).clamp(0.0, 1.0)
    }

    /// The share of a row that goes left. A NaN rank is a missing value.
    #[inline(always)]
    pub fn left_share(self, rank: f64) -> f64 {
        let t = self.position(rank);
        if rank.is_nan() { f64::from(u8::from(self.missing_left)) } else { t * t * (3.0 - 2.0 * t) }
    }

    /// The derivative of [`Self::left_share`].
    #[inline(always)]
    pub fn left_share_slope(self, rank: f64) -> f64 {
        let t = self.position(rank);
        if rank.is_nan() { 0.0 } else { -6.0 * t * (1.0 - t) * self.steepness() }
    }
}

impl Isa {
    /// On entry `left` holds the parent's weights, unless the parent `is_root`.
    pub fn split_softly(
        self,
        gate: Gate,
        ranks: &[Lanes],
        is_root: bool,
        left: &mut [Lanes],
        right: &mut [Lanes],
    ) {
        self.run(SoftSplit { gate, ranks, is_root, left, right });
    }
}

struct SoftSplit<'a> {
    gate: Gate,
    ranks: &'a [Lanes],
    is_root: bool,
    left: &'a mut [Lanes],
    right: &'a mut [Lanes],
}

impl Kernel for SoftSplit<'_> {
    #[inline(always)]
    fn run<V: Vector>(self) {
        let (zero, half, one) = (V::zero(), V::splat(0.5), V::splat(1.0));
        let (minus_two, three) = (V::splat(-2.0), V::splat(3.0));
        let (cut, steepness) =
            (V::splat(self.gate.cut as f32), V::splat(self.gate.steepness() as f32));
        for ((ranks, left), right) in self.ranks.iter().zip(self.left).zip(self.right) {
            let t = cut.sub(V::load(ranks)).fma(steepness, half);
            // Whichever bound comes first takes the missing rows.
            let t = if self.gate.missing_left {
                t.at_most(one).at_least(zero)
            } else {
                t.at_least(zero).at_most(one)
            };
            let parent = if self.is_root { one } else { V::load(left) };
            let share = t.mul(t).mul(t.fma(minus_two, three)).mul(parent);
            share.store(left);
            parent.sub(share).store(right);
        }
    }
}
