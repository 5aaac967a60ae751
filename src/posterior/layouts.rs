//! A model, with its draws laid out for evaluation as they are asked for.

use std::sync::OnceLock;

use super::distribution::{self, Distribution, Quadrature};
use super::double::ensemble::Ensemble;
use super::single::packed::Packed;
use super::{Digest, Nodes, Part};
use crate::kernels::Isa;
use crate::model::Model;

/// A model, and the layouts of its draws that have been asked for so far.
pub struct Posterior {
    pub model: Model,
    pub(super) digest: OnceLock<Digest>,
    quadrature: OnceLock<Option<Quadrature>>,
    /// For a distribution, and for a mean.
    nodes: [OnceLock<Nodes>; 2],
    /// By [`Part`].
    all_draws: [OnceLock<Ensemble>; Part::COUNT],
    packed: [OnceLock<Packed>; Part::COUNT],
    means: [OnceLock<Ensemble>; Part::COUNT],
}

impl From<Model> for Posterior {
    fn from(model: Model) -> Self {
        Self {
            model,
            digest: OnceLock::new(),
            quadrature: OnceLock::new(),
            nodes: Default::default(),
            all_draws: Default::default(),
            packed: Default::default(),
            means: Default::default(),
        }
    }
}

impl Posterior {
    /// A mixture over the stored draws, each taken `n_repeats` times.
    pub(super) fn distribution(&self, n_repeats: usize, isa: Isa) -> Box<dyn Distribution + '_> {
        let quadrature = self.quadrature.get_or_init(|| Quadrature::of(&self.model));
        distribution::of(&self.model, quadrature.as_ref(), n_repeats, isa)
    }

    pub fn nodes(&self, is_mean: bool) -> &Nodes {
        self.nodes[usize::from(is_mean)].get_or_init(|| Nodes::new(&self.model, is_mean))
    }

    pub(super) fn all_draws(&self, part: Part) -> &Ensemble {
        let part = part.resolved(&self.model);
        self.all_draws[part as usize]
            .get_or_init(|| Ensemble::of_draws(&self.model, part, usize::MAX))
    }

    pub(super) fn packed(&self, part: Part) -> &Packed {
        let part = part.resolved(&self.model);
        self.packed[part as usize].get_or_init(|| Packed::of(&self.model, part))
    }

    pub(super) fn mean(&self, part: Part) -> &Ensemble {
        let part = part.resolved(&self.model);
        self.means[part as usize].get_or_init(|| Ensemble::of_mean(&self.model, part))
    }
}
