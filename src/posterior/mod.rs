//! The stored draws, and every answer that is computed from them.

mod ensemble;
pub mod explain;
pub mod file;
mod link;
mod predict;
mod quantiles;
mod record;
#[cfg(test)]
mod tests;
mod tile;

use std::sync::OnceLock;

use ensemble::Ensemble;
use explain::Digest;
pub use link::Link;
pub use predict::{Query, Rows};
pub use record::{ChainRecord, TraceRow};

use crate::data::Feature;
use crate::error::{Result, require};

pub struct Posterior {
    features: Vec<Feature>,
    link: Link,
    chains: Vec<ChainRecord>,
    digest: OnceLock<Digest>,
    all_draws: OnceLock<Ensemble>,
    mean: OnceLock<Ensemble>,
}

impl Posterior {
    /// Checks everything that prediction relies on, so that no later step needs to.
    pub(crate) fn new(
        features: Vec<Feature>,
        link: Link,
        chains: Vec<ChainRecord>,
    ) -> Result<Self> {
        require(
            !features.is_empty() && features.iter().all(Feature::is_valid),
            "a column is invalid",
        )?;
        require(link.is_valid(), "the response scale is invalid")?;
        require(!chains.is_empty(), "there are no chains")?;
        let size = |chain: &ChainRecord| (chain.trace.len(), chain.histories.len());
        let (n_draws, n_slots) = size(&chains[0]);
        require(
            n_draws > 0 && n_slots > 0 && n_slots.is_multiple_of(link.n_outputs()),
            "a chain is incomplete",
        )?;
        require(
            chains.iter().all(|chain| size(chain) == (n_draws, n_slots)),
            "the chains differ in size",
        )?;
        require(
            chains.iter().all(|chain| chain.is_valid(&features)),
            "a chain holds an invalid draw",
        )?;
        Ok(Self {
            features,
            link,
            chains,
            digest: OnceLock::new(),
            all_draws: OnceLock::new(),
            mean: OnceLock::new(),
        })
    }

    /// The chains of `parts`, which were fitted to the same data, one after another.
    pub fn join(parts: &[&Self]) -> Result<Self> {
        require(!parts.is_empty(), "there are no chains")?;
        let Self { features, link, .. } = parts[0];
        require(
            parts.iter().all(|part| part.features == *features && part.link == *link),
            "the chains saw different data",
        )?;
        Self::new(
            features.clone(),
            link.clone(),
            parts.iter().flat_map(|part| part.chains.clone()).collect(),
        )
    }

    pub fn chain(&self, index: usize) -> Result<Self> {
        Self::new(
            self.features.clone(),
            self.link.clone(),
            self.chains.get(index).cloned().into_iter().collect(),
        )
    }

    pub fn features(&self) -> &[Feature] {
        &self.features
    }

    pub fn link(&self) -> &Link {
        &self.link
    }

    pub fn chains(&self) -> &[ChainRecord] {
        &self.chains
    }

    /// Per chain.
    pub fn n_draws(&self) -> usize {
        self.chains[0].trace.len()
    }

    /// Per forest.
    pub fn n_trees(&self) -> usize {
        self.chains[0].histories.len() / self.link.n_outputs()
    }

    fn all_draws(&self) -> &Ensemble {
        self.all_draws.get_or_init(|| Ensemble::of_draws(self, usize::MAX))
    }

    fn mean(&self) -> &Ensemble {
        self.mean.get_or_init(|| Ensemble::of_mean(self))
    }
}
