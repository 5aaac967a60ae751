//! Sets of the bins of a categorical column.

use crate::data::MISSING_BIN;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct LevelSet(pub [u64; 4]);

impl LevelSet {
    pub const EVERY: Self = Self([u64::MAX; 4]);

    /// The levels `0..n_levels`, and the missing bin if asked for.
    pub fn all(n_levels: u8, with_missing: bool) -> Self {
        let word = |i: usize| {
            ((1_u128 << usize::from(n_levels).saturating_sub(64 * i).min(64)) - 1) as u64
        };
        let levels = Self(std::array::from_fn(word));
        if with_missing { levels.toggled(MISSING_BIN) } else { levels }
    }

    #[inline(always)]
    pub fn contains(&self, bin: u8) -> bool {
        self.0[usize::from(bin / 64)] >> (bin % 64) & 1 == 1
    }

    pub fn toggled(mut self, bin: u8) -> Self {
        self.0[usize::from(bin / 64)] ^= 1 << (bin % 64);
        self
    }

    pub fn count(self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    pub fn intersection(self, other: Self) -> Self {
        Self(std::array::from_fn(|i| self.0[i] & other.0[i]))
    }

    pub fn without(self, other: Self) -> Self {
        Self(std::array::from_fn(|i| self.0[i] & !other.0[i]))
    }

    pub fn bins(mut self) -> impl Iterator<Item = u8> {
        std::iter::from_fn(move || {
            let word = self.0.iter().position(|&word| word != 0)?;
            let bin = (64 * word as u32 + self.0[word].trailing_zeros()) as u8;
            self = self.toggled(bin);
            Some(bin)
        })
    }
}
