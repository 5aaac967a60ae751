//! Every answer that is computed from the stored draws.

mod distribution;
mod ensemble;
pub mod explain;
mod part;
mod predict;
mod quantiles;
mod query;
mod tile;

use std::sync::OnceLock;

use ensemble::Ensemble;
use explain::Digest;
pub use part::Part;
pub use query::{Query, Rows};

use crate::model::Model;

/// A model, and the layouts of its draws that have been asked for so far.
pub struct Posterior {
    pub model: Model,
    digest: OnceLock<Digest>,
    /// By [`Part`].
    all_draws: [OnceLock<Ensemble>; Part::COUNT],
    means: [OnceLock<Ensemble>; Part::COUNT],
}

impl From<Model> for Posterior {
    fn from(model: Model) -> Self {
        Self {
            model,
            digest: OnceLock::new(),
            all_draws: Default::default(),
            means: Default::default(),
        }
    }
}

impl Posterior {
    fn all_draws(&self, part: Part) -> &Ensemble {
        let part = part.resolved(&self.model);
        self.all_draws[part as usize]
            .get_or_init(|| Ensemble::of_draws(&self.model, part, usize::MAX))
    }

    fn mean(&self, part: Part) -> &Ensemble {
        let part = part.resolved(&self.model);
        self.means[part as usize].get_or_init(|| Ensemble::of_mean(&self.model, part))
    }
}
