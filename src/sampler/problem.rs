//! The data and the prior: what all the chains of a fit share.

use super::likelihood::{Gaussian, LargestLatent, Likelihood, Probit};
use crate::data::{Dataset, Table};
use crate::error::{Result, require};
use crate::kernels::Isa;
use crate::posterior::Link;
use crate::settings::{Regressors, Settings, Splits};
use crate::tree::{MAX_LEAVES, TreePrior};
use crate::workers::Workers;

/// A soft tree's joint system grows with the square of its leaves.
const MAX_SOFT_LEAVES: usize = 64;

pub enum Target<'a> {
    /// Weights are positive precision weights.
    Values { values: &'a [f64], weights: Option<&'a [f64]> },
    /// Classes are counted from zero, and each occurs.
    Labels(&'a [u32]),
}

pub struct Problem {
    pub(crate) data: Dataset,
    pub(crate) settings: Settings,
    pub(crate) link: Link,
    pub(super) likelihood: Box<dyn Likelihood>,
    pub(super) tree_prior: TreePrior,
    /// The columns that have a rule to offer, in increasing order.
    pub(super) splittable: Vec<u32>,
    pub(super) isa: Isa,
}

impl Problem {
    pub fn new(
        table: Table<'_>,
        levels: &[Option<u8>],
        target: &Target<'_>,
        settings: Settings,
        workers: &Workers,
    ) -> Result<Self> {
        let (length, weights) = match *target {
            Target::Values { values, weights } => (values.len(), weights),
            Target::Labels(labels) => (labels.len(), None),
        };
        require(length == table.nrows(), "X and y differ in length")?;
        require(
            weights.is_none_or(|weights| weights.len() == length),
            "X and sample_weight differ in length",
        )?;
        require(
            settings.n_trees > 0 && settings.n_draws > 0 && settings.thin > 0,
            "a count is zero",
        )?;
        require((2..=255).contains(&settings.max_bins), "max_bins must be between 2 and 255")?;
        if let Regressors::Listed(columns) = &settings.regressors {
            require(
                columns.iter().all(|&column| (column as usize) < table.ncols()),
                "no such leaf feature",
            )?;
        }

        // With a mean weight of one, the priors do not depend on the unit of the weights.
        let mean_weight = weights
            .map_or(1.0, |weights| weights.iter().map(|weight| weight / length as f64).sum());
        let weights: Option<Vec<f64>> =
            weights.map(|weights| weights.iter().map(|weight| weight / mean_weight).collect());
        let is_soft = matches!(settings.splits, Splits::Soft { .. });
        let data =
            Dataset::new(table, levels, weights.as_deref(), settings.max_bins, is_soft, workers)?;
        let likelihood: Box<dyn Likelihood> = match *target {
            Target::Values { values, .. } => Box::new(Gaussian::new(
                values,
                weights.as_deref(),
                mean_weight,
                &data,
                settings.noise_prior,
                workers,
            )?),
            Target::Labels(labels) if labels.iter().all(|&label| label < 2) => {
                Box::new(Probit::new(labels, workers.isa)?)
            }
            Target::Labels(labels) => Box::new(LargestLatent::new(labels, workers.isa)?),
        };
        Ok(Self {
            link: likelihood.link(),
            likelihood,
            tree_prior: TreePrior::new(
                settings.alpha,
                settings.beta,
                if is_soft { MAX_SOFT_LEAVES } else { MAX_LEAVES },
            ),
            splittable: (0..)
                .zip(&data.features)
                .filter(|(_, feature)| feature.is_splittable())
                .map(|(i, _)| i)
                .collect(),
            isa: workers.isa,
            data,
            settings,
        })
    }
}
