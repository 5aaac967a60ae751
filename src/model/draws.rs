//! A fitted model: the draws of some chains, and what gives them meaning.

use std::num::NonZero;
use std::sync::Arc;

use super::drift::{Drift, Knots, Path};
use super::{ChainRecord, Component, ErrorShape, Link, NewLevels, Spread, TraceRow};
use crate::data::{Feature, Scale};
use crate::error::{Result, require};
use crate::settings::Role;

/// How the draws were made.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Recording {
    /// The draws that each stored one stands for. Only quantiles need to know.
    pub window: NonZero<u32>,
    pub is_regrown: bool,
}

#[derive(Clone)]
pub struct Model {
    pub(crate) features: Vec<Feature>,
    pub(crate) link: Link,
    /// One for each *output*: a sum of trees and additive effects.
    pub(crate) roles: Vec<Role>,
    pub(crate) chains: Vec<ChainRecord>,
    pub(crate) recording: Recording,
    /// Takes the place of normal errors in answers.
    pub(crate) error_shape: Option<ErrorShape>,
    pub(crate) new_levels: Vec<NewLevels>,
    pub(crate) drift: Option<Arc<Drift>>,
    pub(crate) spreads: Vec<Spread>,
}

impl Model {
    /// Checks everything that prediction relies on, so that no later step needs to.
    pub(crate) fn new(
        features: Vec<Feature>,
        link: Link,
        roles: Vec<Role>,
        chains: Vec<ChainRecord>,
        recording: Recording,
        drift: Option<Arc<Drift>>,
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
        let model = Self {
            features,
            link,
            roles,
            chains,
            recording,
            error_shape: None,
            new_levels: Vec::new(),
            drift,
            spreads: Vec::new(),
        };
        require(model.has_valid_drift(), "the drift is invalid")?;
        Ok(model)
    }

    fn has_valid_drift(&self) -> bool {
        let terms: Vec<_> = self.drift_terms().map(|(_, knots)| knots).collect();
        let is_sound = |path: &Path| path.scale.is_finite() && path.spread.is_finite();
        let suits = |row: &TraceRow| {
            row.paths.iter().zip(&terms).all(|(of, knots)| of.values.suits(knots, &self.features))
        };
        let mut runs = self.chains.iter().flat_map(|of| of.trace.chunk_by(TraceRow::shares_paths));
        self.drift.as_ref().is_none_or(|drift| drift.is_valid(&self.features))
            && self.trace().all(|of| of.paths.len() == terms.len() && of.paths.iter().all(is_sound))
            && runs.all(|run| suits(&run[0]))
    }

    /// The output and the knots of each of a draw's paths.
    pub fn drift_terms(&self) -> impl Iterator<Item = (usize, &Knots)> {
        let terms = self.drift.as_ref().map_or(&[][..], |drift| &drift.terms);
        let outputs = self.roles.iter().enumerate().filter(|(_, role)| role.can_drift());
        outputs.flat_map(move |(output, _)| terms.iter().map(move |knots| (output, knots)))
    }

    pub fn with_error_shape(self, error_shape: Option<ErrorShape>) -> Result<Self> {
        let is_normal = self.link.continuous().is_some_and(|link| !link.is_time)
            && self.chains[0].checkpoint.parameters.is_empty();
        require(
            error_shape.as_ref().is_none_or(|shape| is_normal && shape.is_valid()),
            "the shape of the errors is invalid",
        )?;
        Ok(Self { error_shape, ..self })
    }

    pub fn with_new_levels(self, new_levels: Vec<NewLevels>) -> Result<Self> {
        require(
            new_levels.iter().all(|levels| {
                levels.is_valid(&self.features, self.roles.len(), self.trace().count())
            }),
            "the effects of new levels are invalid",
        )?;
        Ok(Self { new_levels, ..self })
    }

    pub fn with_spreads(self, spreads: Vec<Spread>) -> Result<Self> {
        let is_valid = |of: &Spread| of.is_valid(self.features.len());
        require(spreads.iter().all(is_valid), "the smooth spread is invalid")?;
        Ok(Self { spreads, ..self })
    }

    /// How often the stored draws are repeated for a row that has a new label.
    pub fn n_repeats(&self) -> usize {
        let n_nodes = self.new_levels.iter().map(NewLevels::n_nodes).max().unwrap_or(0);
        (n_nodes / self.trace().count()).max(1)
    }

    /// Replaces what a level adds in one term by `change(old value, draws that share it)`.
    pub fn map_level_effect(
        &mut self,
        (column, code): (u32, usize),
        (output, times): (usize, Option<u32>),
        change: impl Fn(f32, std::ops::Range<usize>) -> f32,
    ) {
        let histories = self.chains.iter_mut().filter_map(|chain| chain.histories.get_mut(output));
        let effects = histories.flat_map(|history| &mut history.effects);
        let mut first = 0;
        for effect in effects.filter(|of| (of.column, of.times) == (Some(column), times)) {
            let width = effect.values.len() / effect.lengths.len();
            for (values, &length) in effect.values.chunks_mut(width).zip(&effect.lengths) {
                if let Some(value) = values.get_mut(code) {
                    *value = change(*value, first..first + length as usize);
                }
                first += length as usize;
            }
        }
    }

    /// Whether some column may only rise or only fall.
    pub fn is_monotone(&self) -> bool {
        self.chains[0].checkpoint.outputs().any(|(_, additive)| !additive.ramps.is_empty())
    }

    pub fn error_components(&self) -> &[Component] {
        self.error_shape.as_ref().map_or(&[Component::STANDARD], |shape| &shape.components)
    }

    pub fn can_be_cured(&self) -> bool {
        matches!(self.link, Link::Continuous(_)) && self.gate().is_some()
    }

    /// The output whose probit says whether a row takes part, if there is one.
    pub fn gate(&self) -> Option<usize> {
        self.roles.iter().position(|&role| role == Role::Zero)
    }

    /// The chains of `parts`, which were fitted to the same data, one after another.
    pub fn join(parts: &[&Self]) -> Result<Self> {
        require(!parts.is_empty(), "there are no chains")?;
        require(parts.iter().all(|part| part.is_like(parts[0])), "the chains saw different data")?;
        let mut model =
            parts[0].with_chains(parts.iter().flat_map(|part| part.chains.clone()).collect())?;
        model.recording.is_regrown = parts.iter().any(|part| part.recording.is_regrown);
        Ok(model)
    }

    pub fn chain(&self, index: usize) -> Result<Self> {
        self.with_chains(self.chains.get(index).cloned().into_iter().collect())
    }

    pub(super) fn with_chains(&self, chains: Vec<ChainRecord>) -> Result<Self> {
        Self::new(
            self.features.clone(),
            self.link.clone(),
            self.roles.clone(),
            chains,
            self.recording,
            self.drift.clone(),
        )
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
            (Role::Arm(_), link) => Scale { mean: 0.0, deviation: link.scale(0).deviation },
            (Role::Zero, &Link::Hurdle { offset, .. }) => Scale { mean: offset, deviation: 1.0 },
            _ => Scale { mean: 0.0, deviation: 1.0 },
        }
    }
}
