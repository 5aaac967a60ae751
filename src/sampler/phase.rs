//! How far a chain has come.

/// The burn-in frees the terms of a drift in turn. A flexible term that came too early would take what a
/// broader one or the trees should have, and Gibbs steps would be very slow to give it back.
#[derive(Clone, Copy, PartialEq)]
pub enum Stage {
    /// A smooth trend and a fixed season, which all the rows share.
    Shared,
    /// Each group has those too.
    Stiff,
    /// The shared terms are free. Until then a path is set to its mean, and not drawn.
    SharedFree,
    /// The posterior.
    Free,
}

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
            Some(2) => Stage::SharedFree,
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
