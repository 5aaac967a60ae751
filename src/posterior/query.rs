//! What can be asked about each row of a table.

use super::Part;
use crate::data::{Extrapolation, Table};
use crate::error::{Result, require};
use crate::model::Model;

/// The rows to answer for. Each slice has an entry per row.
#[derive(Clone, Copy)]
pub struct Rows<'a> {
    /// Each row takes `n_completions` successive lines, which fill in what is unknown of it.
    pub table: Table<'a>,
    pub n_completions: usize,
    pub extrapolation: Extrapolation,
    /// Precision weights, one if absent.
    pub weights: Option<&'a [f64]>,
    /// The treatment, zero if absent; or the exposure, one if absent.
    pub covariate: Option<&'a [f64]>,
    /// The least and the most that y was, which differ only if it is censored.
    pub observed: Option<[&'a [f64]; 2]>,
    /// Each row's position in the whole table, which seeds its samples. They count up if absent.
    pub positions: Option<&'a [i64]>,
}

#[derive(Clone, Debug)]
pub enum Query {
    Mean(Part),
    /// By stored draw, integrated over what is unknown of the row.
    Draws(Part),
    /// This many for each stored draw. They differ only in what is unknown of the row.
    Scenarios(Part, usize),
    /// At these levels. The draws of a known row keep this share of their scatter.
    Quantiles(Part, Vec<f64>, f64),
    /// This and those below are about a new observation.
    Deviation,
    NoisyQuantiles(Vec<f64>),
    LogDensity,
    LogDensityDraws,
    Cdf,
    Crps,
    /// From draws picked at random, or without a `size` from each draw in turn.
    Sample {
        size: Option<usize>,
        seed: u64,
    },
    /// At each time, the mean of the chance of lasting longer and then its quantiles.
    Survival {
        times: Vec<f64>,
        levels: Vec<f64>,
    },
    /// The mean of the time lived before `horizon`, and then its quantiles.
    RestrictedMean {
        horizon: f64,
        levels: Vec<f64>,
    },
}

impl<'a> Rows<'a> {
    pub fn new(table: Table<'a>, extrapolation: Extrapolation) -> Self {
        let (weights, covariate, observed, positions) = Default::default();
        Self { table, n_completions: 1, extrapolation, weights, covariate, observed, positions }
    }

    pub fn n_rows(&self) -> usize {
        self.table.nrows() / self.n_completions.max(1)
    }

    pub(super) fn check(&self, model: &Model) -> Result<()> {
        let columns =
            self.weights.iter().chain(&self.covariate).chain(self.observed.iter().flatten());
        let mut lengths = columns.map(|of| of.len()).chain(self.positions.map(<[_]>::len));
        require(
            self.n_rows() * self.n_completions == self.table.nrows()
                && self.n_completions > 0
                && lengths.all(|length| length == self.n_rows()),
            "a column differs from X in length",
        )?;
        require(
            self.table.ncols() == model.features.len(),
            "X does not have the model's number of columns",
        )
    }
}

impl Query {
    /// Whether it integrates over what is unknown of a row.
    pub(super) fn is_mean(&self) -> bool {
        matches!(self, Self::Mean(_) | Self::Draws(_))
    }

    /// Whether it reads only the mixture of a row's scenarios, or of those of each stored draw.
    pub(super) fn is_marginal(&self) -> bool {
        use Query::{Cdf, Crps, Deviation, LogDensity, LogDensityDraws, NoisyQuantiles};
        matches!(self, Deviation | NoisyQuantiles(_) | LogDensity | LogDensityDraws | Cdf | Crps)
    }

    /// Whether its answers for different rows are parts of one joint draw.
    pub fn is_joint(&self) -> bool {
        matches!(self, Self::Scenarios(..) | Self::Sample { .. })
    }

    pub(super) fn part(&self, model: &Model) -> Part {
        match self {
            Self::Mean(part)
            | Self::Draws(part)
            | Self::Scenarios(part, _)
            | Self::Quantiles(part, ..) => part.simplified(model),
            _ => Part::Response,
        }
    }

    /// Of one row's answer.
    pub fn shape(&self, model: &Model) -> Vec<usize> {
        let (n_chains, n_draws) = (model.chains.len(), model.n_draws());
        match self {
            Self::Mean(part) => vec![part.width(model)],
            Self::Draws(part) => vec![n_chains, n_draws, part.width(model)],
            Self::Scenarios(part, count) => vec![n_chains, n_draws * count, part.width(model)],
            Self::Quantiles(part, levels, _) => vec![part.width(model), levels.len()],
            Self::Deviation | Self::LogDensity | Self::Cdf | Self::Crps => vec![],
            Self::NoisyQuantiles(levels) => vec![levels.len()],
            Self::LogDensityDraws => vec![n_chains, n_draws],
            Self::Sample { size: None, .. } => {
                vec![n_chains, n_draws * model.recording.window.get() as usize]
            }
            Self::Sample { size: Some(size), .. } => vec![*size],
            Self::Survival { times, levels } => vec![times.len(), 1 + levels.len()],
            Self::RestrictedMean { levels, .. } => vec![1 + levels.len()],
        }
    }

    pub(super) fn check(&self, model: &Model, rows: &Rows<'_>) -> Result<()> {
        self.part(model).check(model)?;
        match self {
            Self::Quantiles(_, levels, _)
            | Self::NoisyQuantiles(levels)
            | Self::Survival { levels, .. }
            | Self::RestrictedMean { levels, .. } => require(
                levels.iter().all(|&level| 0.0 < level && level < 1.0),
                "quantiles must lie between 0 and 1",
            ),
            Self::LogDensity | Self::LogDensityDraws | Self::Cdf | Self::Crps => {
                require(rows.observed.is_some(), "this needs y")
            }
            _ => Ok(()),
        }
    }
}
