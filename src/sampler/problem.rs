//! The data and the prior: what all the chains of a fit share.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::drift::Timeline;
use super::drift::prior::initial as initial_drift;
use super::groups::Layout;
use super::likelihood::{self, Likelihood, Target, VariancePrior};
use super::prior::ForestPrior;
use super::team::Team;
use crate::data::Dataset;
use crate::error::{Result, require};
use crate::kernels::Isa;
use crate::math::Random;
use crate::model::{Link, MoveCounts, State};
use crate::settings::{Role, Settings};
use crate::workers::Workers;

pub struct Problem {
    pub(crate) data: Arc<Dataset>,
    pub(crate) settings: Settings,
    pub(crate) link: Link,
    /// One for each output.
    pub(super) roles: Vec<Role>,
    pub(super) forests: Vec<ForestPrior>,
    pub(super) variance_prior: VariancePrior,
    pub(super) likelihood: Arc<dyn Likelihood>,
    /// See [`likelihood::unweighed`].
    unweighed: Option<Box<dyn Likelihood>>,
    layouts: BTreeMap<u32, Layout>,
    pub(super) timeline: Timeline,
    pub(super) isa: Isa,
    pub(super) team: Team,
}

impl Problem {
    /// On some `rows` of the table, or on all. The link is that of `reference`, or else of the whole
    /// table, so that runs on different rows can be pooled.
    pub fn new(
        data: &Arc<Dataset>,
        target: &Target<'_>,
        rows: Option<&[usize]>,
        reference: Option<&Target<'_>>,
        settings: Settings,
        workers: &Workers,
    ) -> Result<Self> {
        target.check(data.n_rows)?;
        reference.map_or(Ok(()), |of| of.check(of.values.len()))?;
        require(settings.n_draws > 0 && settings.thin > 0, "a count is zero")?;
        let link = likelihood::link(reference.unwrap_or(target), &settings)?;
        let target = &Target { mean_weight: reference.map(Target::mean_weight), ..*target };
        let are_rows = |rows: &[usize]| !rows.is_empty() && rows.iter().all(|&of| of < data.n_rows);
        require(rows.is_none_or(are_rows), "those are not rows of the table")?;
        let problem = match rows {
            None => Self::with_link(Arc::clone(data), target, link, settings, workers),
            Some(rows) => target.with_rows(rows, |target| {
                Self::with_link(data.subset(rows).into(), target, link, settings, workers)
            }),
        }?;
        let ceilings = |row| likelihood::ceiling(target, &problem.link, row);
        Ok(Self { timeline: Timeline::new(data, rows, &problem.settings, ceilings)?, ..problem })
    }

    fn with_link(
        data: Arc<Dataset>,
        target: &Target<'_>,
        link: Link,
        settings: Settings,
        workers: &Workers,
    ) -> Result<Self> {
        let (mut roles, mut forests) = (Vec::new(), Vec::new());
        for forest in &settings.forests {
            let first = roles.len();
            roles.resize(
                first + if forest.role == Role::Mean { link.n_means() } else { 1 },
                forest.role,
            );
            forests.push(ForestPrior::new(forest.clone(), first..roles.len(), &data.features)?);
        }
        require(link.is_valid(), "y spans too many orders of magnitude for this model")?;
        require(link.takes(&roles), "these forests do not suit this family")?;
        let noise = settings.forests.iter().filter(|forest| forest.role == Role::Noise);
        let own_noise = noise.flat_map(|forest| forest.additive.iter().flatten());
        let finest = own_noise.max_by_key(|&&column| data.features[column as usize].n_effects());
        let target = &Target { groups: finest.map(|&column| data.effects(column)), ..*target };
        let treatment = target.covariate.filter(|_| roles.iter().any(|role| role.is_effect()));
        let groups = settings.forests.iter().flat_map(|forest| &forest.groups);
        let groups: Vec<_> = groups.map(|of| of.column).collect();
        Ok(Self {
            layouts: groups
                .iter()
                .map(|&column| (column, Layout::new(&data, column, &groups, treatment)))
                .collect(),
            variance_prior: VariancePrior::new(
                target,
                &link,
                &data,
                settings.noise_prior,
                workers,
            )?,
            likelihood: likelihood::build(target, &link, &roles, &settings, workers.isa)?.into(),
            unweighed: likelihood::unweighed(target, &link, &roles, &settings, workers.isa)?,
            timeline: Timeline::default(),
            isa: workers.isa,
            team: Team::new(1, data.n_rows),
            data,
            settings,
            link,
            roles,
            forests,
        })
    }

    /// Lets each chain use this many threads, if it has the rows for them.
    pub fn with_threads_per_chain(self, threads: usize) -> Self {
        Self { team: Team::new(threads, self.data.n_rows), ..self }
    }

    /// `column` must be one of the settings' groups.
    pub(super) fn layout(&self, column: u32) -> &Layout {
        &self.layouts[&column]
    }

    /// Each row's class, where each class has an output of its own.
    pub(super) fn classes(&self) -> Option<&[u32]> {
        self.likelihood.linearised()?.classes()
    }

    pub(super) fn likelihood_for_regrowing(&self) -> &dyn Likelihood {
        self.unweighed.as_deref().unwrap_or(&*self.likelihood)
    }

    pub(super) fn initial_state(&self, random: Random) -> State {
        let features = &self.data.features;
        let of_forest = |prior: &ForestPrior| {
            let mut state = prior.initial_state(features);
            for part in state.additives.iter_mut().filter(|_| prior.settings.role.can_drift()) {
                part.drifts.extend(self.timeline.terms().map(|of| initial_drift(of, features)));
            }
            state
        };
        State {
            sweeps: 0,
            random,
            forests: self.forests.iter().map(of_forest).collect(),
            variance: 1.0,
            parameters: self.likelihood.initial_parameters(),
            moves: MoveCounts::default(),
        }
    }
}
