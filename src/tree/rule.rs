//! The question that an internal node asks of a row.

use super::LevelSet;
use crate::data::{Feature, MISSING_BIN};
use crate::kernels::Gate;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Rule {
    pub column: u32,
    pub test: Test,
}

/// Which rows go left.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Test {
    /// Values up to cut point number `cut`.
    Cut { cut: u8, missing_left: bool },
    /// Values that are not missing.
    Observed,
    /// These levels, which may include the missing bin.
    Levels(LevelSet),
}

impl Test {
    #[inline(always)]
    pub fn goes_left(&self, bin: u8) -> bool {
        match *self {
            Self::Cut { cut, missing_left } => (bin <= cut) | (missing_left & (bin == MISSING_BIN)),
            Self::Observed => bin != MISSING_BIN,
            Self::Levels(ref levels) => levels.contains(bin),
        }
    }

    pub fn left_bins(&self) -> LevelSet {
        match *self {
            Self::Cut { cut, missing_left } => LevelSet::all(cut + 1, missing_left),
            Self::Observed => LevelSet::all(MISSING_BIN, false),
            Self::Levels(levels) => levels,
        }
    }
}

impl Rule {
    /// The rule as a soft split. Categorical rules have none: they stay hard.
    pub fn gate(&self, features: &[Feature], bandwidth: f64) -> Option<Gate> {
        let numeric = features[self.column as usize].numeric()?;
        Some(match self.test {
            Test::Cut { cut, missing_left } => Gate::new(
                numeric.ranks.rank(numeric.cuts[usize::from(cut)]),
                bandwidth,
                missing_left,
            ),
            _ => Gate::OBSERVED,
        })
    }

    /// Whether the rule names a column that exists and asks a question that suits it.
    pub fn suits(&self, features: &[Feature]) -> bool {
        match (features.get(self.column as usize), self.test) {
            (Some(Feature::Numeric(numeric)), Test::Cut { cut, .. }) => {
                usize::from(cut) < numeric.cuts.len()
            }
            (Some(Feature::Numeric(_)), Test::Observed) => true,
            (Some(&Feature::Categorical { n_levels, .. }), Test::Levels(levels)) => {
                levels.without(LevelSet::all(n_levels, true)).count() == 0
            }
            _ => false,
        }
    }
}
