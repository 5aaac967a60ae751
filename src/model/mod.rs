//! What the sampler writes and the posterior reads.

mod link;
mod power;
mod record;
mod state;

pub use link::{Continuous, Link};
pub use power::Power;
pub use record::{ChainRecord, EffectHistory, History, TraceRow, TreeHistory};
pub use state::{Additive, Effect, ForestState, MoveCounts, State};

use crate::data::{Feature, Scale};
use crate::error::{Result, require};
use crate::settings::Role;

/// The draws of some chains, and what gives them meaning.
pub struct Model {
    pub(crate) features: Vec<Feature>,
    pub(crate) link: Link,
    /// One for each *output*: a sum of trees and additive effects.
    pub(crate) roles: Vec<Role>,
    pub(crate) chains: Vec<ChainRecord>,
}

impl Model {
    /// Checks everything that prediction relies on, so that no later step needs to.
    pub(crate) fn new(
        features: Vec<Feature>,
        link: Link,
        roles: Vec<Role>,
        chains: Vec<ChainRecord>,
    ) -> Result<Self> {
        require(
            !features.is_empty() && features.iter().all(Feature::is_valid),
            "a column is invalid",
        )?;
        require(link.is_valid() && link.takes(&roles), "the response scale is invalid")?;
        require(!chains.is_empty(), "there are no chains")?;
        let (n_draws, histories) = (chains[0].trace.len(), &chains[0].histories);
        require(n_draws > 0 && histories.len() == roles.len(), "a chain is incomplete")?;
        require(
            chains.iter().all(|chain| chain.has_size_of(&chains[0])),
            "the chains differ in size",
        )?;
        require(
            chains.iter().all(|chain| chain.is_valid(&features, &link)),
            "a chain holds an invalid draw",
        )?;
        Ok(Self { features, link, roles, chains })
    }

    /// The chains of `parts`, which were fitted to the same data, one after another.
    pub fn join(parts: &[&Self]) -> Result<Self> {
        require(!parts.is_empty(), "there are no chains")?;
        let Self { features, link, roles, .. } = parts[0];
        require(
            parts
                .iter()
                .all(|part| (&part.features, &part.link, &part.roles) == (features, link, roles)),
            "the chains saw different data",
        )?;
        parts[0].with_chains(parts.iter().flat_map(|part| part.chains.clone()).collect())
    }

    pub fn chain(&self, index: usize) -> Result<Self> {
        self.with_chains(self.chains.get(index).cloned().into_iter().collect())
    }

    fn with_chains(&self, chains: Vec<ChainRecord>) -> Result<Self> {
        Self::new(self.features.clone(), self.link.clone(), self.roles.clone(), chains)
    }

    /// Per chain.
    pub fn n_draws(&self) -> usize {
        self.chains[0].trace.len()
    }

    /// Every draw, chain after chain.
    pub fn trace(&self) -> impl Iterator<Item = &TraceRow> + Clone {
        self.chains.iter().flat_map(|chain| &chain.trace)
    }

    /// From an output's sum to its latent, which is in the units of y if y is not transformed.
    pub fn scale(&self, output: usize) -> Scale {
        match (self.roles[output], &self.link) {
            (Role::Mean, link) => link.scale(output),
            (Role::Effect { unit, .. }, link) => {
                Scale { mean: 0.0, deviation: link.scale(0).deviation / unit }
            }
            (Role::Zero, &Link::Hurdle { offset, .. }) => Scale { mean: offset, deviation: 1.0 },
            _ => Scale { mean: 0.0, deviation: 1.0 },
        }
    }
}
