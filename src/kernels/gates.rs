//! Shares a node's weight between the children of a soft split.

use super::vector::{Kernel, Vector};
use super::{GROUP, Isa, Lanes};

/// A smoothstep on the rank scale. It needs no `exp` and is exactly 0 or 1 away from the cut.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Gate {
    cut: f64,
    steepness: f64,
    missing_left: bool,
}

impl Gate {
    /// Sends every observed rank left and every missing one right.
    pub const OBSERVED: Self = Self::new(8.0, 1.0, false);

    /// The gate spans six bandwidths, which gives it the logistic's slope at the cut.
    pub const fn new(cut: f64, bandwidth: f64, missing_left: bool) -> Self {
        Self { cut, steepness: 1.0 / (6.0 * bandwidth.max(1e-30)), missing_left }
    }

    #[inline(always)]
    fn position(self, rank: f64) -> f64 {
        ((self.cut - rank) * self.steepness + 0.5).clamp(0.0, 1.0)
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
        if rank.is_nan() { 0.0 } else { -6.0 * t * (1.0 - t) * self.steepness }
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
        match (self.is_root, self.gate.missing_left) {
            (false, false) => self.share_out::<V, false, false>(),
            (false, true) => self.share_out::<V, false, true>(),
            (true, false) => self.share_out::<V, true, false>(),
            (true, true) => self.share_out::<V, true, true>(),
        }
    }
}

impl SoftSplit<'_> {
    #[inline(always)]
    fn share_out<V: Vector, const IS_ROOT: bool, const MISSING_LEFT: bool>(self) {
        let (zero, one) = (V::zero(), V::splat(1.0));
        let (minus_two, three) = (V::splat(-2.0), V::splat(3.0));
        // The offset uses the rounded slope, so that a steep gate stays centred on its cut.
        let slope = -self.gate.steepness as f32;
        let offset = V::splat((0.5 - self.gate.cut * f64::from(slope)) as f32);
        let (ranks, _) = self.ranks.as_chunks::<GROUP>();
        let (left, _) = self.left.as_chunks_mut::<GROUP>();
        let (right, _) = self.right.as_chunks_mut::<GROUP>();
        for (ranks, (left, right)) in ranks.iter().zip(left.iter_mut().zip(right)) {
            for g in 0..GROUP {
                let t = V::load(&ranks[g]).fma(V::splat(slope), offset);
                // Whichever bound comes first takes the missing rows.
                let t = if MISSING_LEFT {
                    t.at_most(one).at_least(zero)
                } else {
                    t.at_least(zero).at_most(one)
                };
                let parent = if IS_ROOT { one } else { V::load(&left[g]) };
                let share = t.mul(t).mul(t.fma(minus_two, three)).mul(parent);
                share.store(&mut left[g]);
                parent.sub(share).store(&mut right[g]);
            }
        }
    }
}
