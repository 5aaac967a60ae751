//! How far a chain has come.

use super::drift::Stage;

#[derive(Clone, Copy)]
pub struct Phase {
    pub sweep: u64,
    pub n_burn: u64,
}

impl Phase {
    /// The first half of the burn-in, when the chain need not target the posterior yet.
    pub fn is_early(self) -> bool {
        self.sweep < self.n_burn / 2
    }

    /// Jumps fit a curve sooner than slopes do, and would then be slow to give it back.
    pub fn keeps_jumps_small(self) -> bool {
        self.sweep < self.n_burn / 3
    }

    pub fn stage_of_drift(self) -> Stage {
        match self.sweep.checked_div(self.n_burn / 8) {
            Some(0) => Stage::Shared,
            Some(1) => Stage::Stiff,
            _ => Stage::Free,
        }
    }

    /// The last quarter of the burn-in is left for exact moves to undo what a search overdid.
    pub fn may_search(self) -> bool {
        self.sweep < self.n_burn / 4 * 3
    }

    pub fn are_groups_due(self) -> bool {
        self.sweep.is_multiple_of(4)
    }

    pub fn is_burning_in(self) -> bool {
        self.sweep < self.n_burn
    }
}
