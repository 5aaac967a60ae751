//! An exact chain for a user to step, with a new response each time.

use std::num::NonZero;
use std::sync::Arc;

use self_cell::self_cell;
use serde::{Deserialize, Serialize};

use super::Problem;
use super::chain::Chain;
use super::likelihood::{Observed, Supplied};
use super::tree_sampler::CachedSums;
use crate::data::Scale;
use crate::error::{Error, Result, require};
use crate::kernels::{Precision, flat, flat_mut};
use crate::math::Random;
use crate::model::{ChainRecord, Link, Model, Recording};
use crate::workers::Workers;

self_cell!(
    struct Owned {
        owner: Problem,
        #[not_covariant]
        dependent: Chain,
    }
);

pub struct Stepper {
    chain: Owned,
    supplied: Arc<Supplied>,
    scale: Scale,
    /// The known standard deviation of the noise.
    noise: Option<f64>,
    kept: ChainRecord,
}

/// What a chain needs besides its state, to go on with the same bits from any sweep.
#[derive(Serialize, Deserialize)]
pub struct Caches {
    observed: Observed,
    residual: Vec<f32>,
    revision: u64,
    is_double: bool,
    sums: Vec<CachedSums>,
}

impl Stepper {
    /// The problem's own response only sets priors. `scale` standardises those that follow.
    pub fn new(
        mut problem: Problem,
        scale: Scale,
        noise: Option<f64>,
        seed: u64,
        workers: &Workers,
    ) -> Result<Self> {
        let (Link::Continuous(link), 1) = (&mut problem.link, problem.roles.len()) else {
            return Err(Error::Input(
                "a stepped chain has one forest and normal errors".to_owned(),
            ));
        };
        link.scale = scale;
        let observed = Observed::nothing(problem.data.n_rows);
        let supplied = Arc::new(Supplied::new(observed, scale, noise.is_none(), workers.isa));
        problem.likelihood = supplied.clone();
        let mut state = problem.initial_state(Random::stream(seed, 0));
        state.variance = noise.map_or(1.0, |sigma| (sigma / scale.deviation).powi(2));
        let kept = ChainRecord::new(state.clone());
        let mut chain = Owned::new(problem, |problem| Chain::new(problem, state));
        chain.with_dependent_mut(|_, chain| chain.rebuild(Precision::Single, workers))?;
        Ok(Self { chain, supplied, scale, noise, kept })
    }

    /// Leaves the chain as it was if either is invalid.
    pub fn observe(&mut self, response: &[f64], weights: Option<&[f64]>) -> Result<()> {
        self.supply(Observed::new(
            response,
            weights,
            self.scale,
            self.chain.borrow_owner().data.n_rows,
        )?);
        Ok(())
    }

    fn supply(&mut self, observed: Observed) {
        let isa = self.chain.borrow_owner().isa;
        let supplied = Arc::new(Supplied::new(observed, self.scale, self.noise.is_none(), isa));
        self.chain.with_dependent_mut(|_, chain| {
            supplied.take_over(&self.supplied, &mut chain.working[0]);
            chain.likelihood = supplied.clone();
        });
        self.supplied = supplied;
    }

    /// One sweep. Returns the new fit at each row.
    pub fn step(&mut self, workers: &Workers) -> Result<Vec<f64>> {
        self.chain.with_dependent_mut(|_, chain| {
            chain.step(workers)?;
            require(chain.state.is_finite(), "the chain overflowed: its priors are too extreme")?;
            Ok(self.supplied.fit(&chain.working[0]))
        })
    }

    /// The current σ, in the units of the response.
    pub fn noise(&self) -> f64 {
        let variance = self.chain.with_dependent(|_, chain| chain.state.variance);
        self.noise.unwrap_or(variance.sqrt() * self.scale.deviation)
    }

    pub fn keep(&mut self) {
        self.chain.with_dependent_mut(|_, chain| chain.keep(&mut self.kept));
    }

    /// The kept draws, if there are any.
    pub fn kept(&self) -> Result<Option<Model>> {
        (!self.kept.trace.is_empty()).then(|| self.model(self.kept.clone())).transpose()
    }

    /// The current draw, whose checkpoint is the current state.
    pub fn current(&mut self) -> Result<Model> {
        let record = self.chain.with_dependent_mut(|_, chain| {
            let mut record = ChainRecord::new(chain.state.clone());
            chain.keep(&mut record);
            record
        });
        self.model(record)
    }

    fn model(&self, record: ChainRecord) -> Result<Model> {
        let Problem { data, link, roles, .. } = self.chain.borrow_owner();
        let recording = Recording { window: NonZero::<u32>::MIN, is_regrown: false };
        Model::new(
            data.features.clone(),
            link.clone(),
            roles.clone(),
            vec![record],
            recording,
            None,
        )
    }

    pub fn caches(&self) -> Caches {
        self.chain.with_dependent(|_, chain| Caches {
            observed: self.supplied.observed.clone(),
            residual: flat(&chain.working[0].residual).to_vec(),
            revision: chain.working[0].revision,
            is_double: chain.precision == Precision::Double,
            sums: chain.forests[0].trees.cached_sums(),
        })
    }

    /// Takes up where another stepper of the same problem was.
    pub fn restore(
        &mut self,
        current: &Model,
        kept: Option<&Model>,
        caches: Caches,
        workers: &Workers,
    ) -> Result<()> {
        let Caches { observed, residual, revision, is_double, sums } = caches;
        self.kept = kept.map_or(&self.kept, |model| &model.chains[0]).clone();
        self.supply(observed);
        self.chain.with_dependent_mut(|_, chain| {
            chain.state = current.chains[0].checkpoint.clone();
            chain
                .rebuild(if is_double { Precision::Double } else { Precision::Single }, workers)?;
            flat_mut(&mut chain.working[0].residual).copy_from_slice(&residual);
            chain.working[0].revision = revision;
            chain.forests[0].trees.restore_sums(sums);
            Ok(())
        })
    }
}
