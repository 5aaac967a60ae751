//! Which of a model's forests an answer is about.

use crate::data::Scale;
use crate::error::{Result, require};
use crate::model::{Link, Model};
use crate::settings::Role;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Part {
    /// What a user sees: the mean of y, or probabilities. It may take every forest.
    Response,
    /// The others are the latents of the forests with that [`Role`].
    Mean,
    Noise,
    Zero,
    Effect,
}

impl Part {
    pub const COUNT: usize = 5;

    /// [`Self::Mean`] where that is the response itself.
    pub(super) fn simplified(self, model: &Model) -> Self {
        let is_identity = matches!(model.link, Link::Continuous(link) if link.power.is_none())
            && model.gate().is_none();
        if self == Self::Response && is_identity && Self::Effect.n_sums(model) == 0 {
            Self::Mean
        } else {
            self
        }
    }

    /// One name for parts that have the same forests, so that they share a layout.
    pub(super) fn resolved(self, model: &Model) -> Self {
        if self == Self::Response && model.roles.len() == model.link.n_means() {
            Self::Mean
        } else {
            self
        }
    }

    /// Each output that counts, with the sum that it goes into. The effects make one sum, or one for each arm.
    pub fn outputs(self, model: &Model) -> impl Iterator<Item = (usize, usize)> + Clone {
        model.roles.iter().enumerate().filter_map(move |(output, role)| match (self, role) {
            (Self::Response, _) | (Self::Mean, Role::Mean) => Some((output, output)),
            (Self::Noise, Role::Noise)
            | (Self::Zero, Role::Zero)
            | (Self::Effect, Role::Effect { .. }) => Some((output, 0)),
            (Self::Effect, &Role::Arm(arm)) => Some((output, arm as usize)),
            _ => None,
        })
    }

    pub fn n_sums(self, model: &Model) -> usize {
        self.outputs(model).last().map_or(0, |(_, sum)| sum + 1)
    }

    /// Values per row and draw. Two classes have one, the second's probability.
    pub fn width(self, model: &Model) -> usize {
        match (self, &model.link) {
            (Self::Response, &Link::Ordinal { n_levels }) if n_levels > 2 => n_levels,
            (Self::Response, link) => link.n_means(),
            _ => self.n_sums(model),
        }
    }

    /// From a sum to its latent.
    pub(super) fn scale(self, model: &Model, sum: usize) -> Scale {
        if matches!(self, Self::Response | Self::Mean) {
            return model.scale(sum);
        }
        model.scale(self.outputs(model).find(|found| found.1 == sum).map_or(0, |found| found.0))
    }

    pub(super) fn check(self, model: &Model) -> Result<()> {
        require(self.n_sums(model) > 0, "the model has no such forest")
    }
}
