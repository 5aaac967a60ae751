//! The model and the length of the run. `docs/model.md` defines each quantity.

use std::num::NonZero;

use serde::Deserialize;
use smallvec::SmallVec;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    pub n_burn: u64,
    pub n_draws: u64,
    pub thin: u64,
    /// The draws that each kept state stands for. `n_draws` counts the states.
    pub window: NonZero<u32>,
    /// Absent for the exact sampler.
    pub regrowing: Option<Regrowing>,
    pub family: Family,
    /// For [`Family::Logit`]: a factor on each class's probability, or none at all.
    pub class_weights: Vec<f64>,
    /// Only a continuous y has one.
    pub noise_prior: Option<NoisePrior>,
    /// The mean's comes first, then the noise's if there is one, and then any others.
    pub forests: Vec<ForestSettings>,
    /// The terms that drift with the table's clock, in every output that can have groups.
    pub drift: Vec<DriftTerm>,
}

/// A trend, or the effect of each phase of a season.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
pub struct DriftTerm {
    /// The grouping column whose levels each have their own. Without one, all the rows share it.
    pub group: Option<u32>,
    /// The ticks in a season, or one for a trend.
    pub period: NonZero<u32>,
}

impl DriftTerm {
    pub fn is_trend(self) -> bool {
        self.period.get() == 1
    }
}

/// How a table becomes the columns that every run on it shares.
#[derive(Clone, Copy, Debug)]
pub struct Binning {
    pub max_bins: usize,
    /// Whether a regressor with outliers is winsorised.
    pub trims_regressors: bool,
    /// Soft splits need them.
    pub has_ranks: bool,
}

/// The approximate sampler, which replaces each tree by one grown from its root.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Regrowing {
    /// Divides the log-likelihood when cuts and leaves are drawn.
    pub temperature: f64,
    /// The prior standard deviation of a whole forest, over that of the noise.
    pub deviation: f64,
    pub max_leaves: usize,
    /// Exact sweeps that follow regrowing before each draw is kept.
    pub refining_sweeps: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Family {
    /// With a `power`, y is positive, or zero too if there is a [`Role::Zero`] forest.
    Continuous {
        power: Option<f64>,
        is_student: bool,
        /// Whether the noise's trees also weigh the rows for the mean.
        weighs_mean: bool,
    },
    Probit,
    Logit,
    Ordinal {
        n_levels: usize,
    },
    Counts,
}

/// What a forest stands for in its likelihood.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    /// The location of y or of a latent. Three or more classes have one each.
    Mean,
    /// The logarithm of a factor on the noise's standard deviation.
    Noise,
    /// The probit of a gate: of an amount being above zero, of a count not being an extra zero,
    /// or of an event ever coming.
    Zero,
    /// Part of a treatment's effect, which enters times (treatment − `centre`) / `unit`.
    Effect { centre: f64, unit: f64 },
    /// What one of three or more arms adds. It enters the rows whose treatment is this number.
    Arm(u32),
}

impl Role {
    /// What the forest is multiplied by in a row with this treatment, if it is an effect.
    #[inline]
    pub fn multiplier(self, treatment: f64) -> Option<f64> {
        match self {
            Self::Effect { centre, unit } => Some((treatment - centre) / unit),
            Self::Arm(arm) => Some(f64::from(treatment == f64::from(arm))),
            _ => None,
        }
    }

    pub fn can_drift(self) -> bool {
        matches!(self, Self::Mean | Self::Zero)
    }

    pub fn is_effect(self) -> bool {
        self.multiplier(0.0).is_some()
    }
}

/// A column in which a forest may only rise, or only fall.
#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Constraint {
    pub column: u32,
    pub is_rising: bool,
}

/// Whether `column` rises, if it is constrained.
pub fn direction(constraints: &[Constraint], column: u32) -> Option<bool> {
    constraints.iter().find(|held| held.column == column).map(|held| held.is_rising)
}

/// Which columns may act together, in one tree or in one ramp.
#[derive(Clone, Debug, Deserialize)]
pub struct Interactions {
    pub limit: Limit,
    /// By column, the user's columns that it is made from.
    pub sources: Vec<Vec<u32>>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Limit {
    AtMost(usize),
    /// They must all be in one of these sorted sets.
    Within(Vec<Vec<u32>>),
}

impl Interactions {
    pub fn allows(&self, columns: impl Iterator<Item = u32>) -> bool {
        let sources = columns.flat_map(|column| self.sources.get(column as usize)).flatten();
        let mut sources: SmallVec<[u32; 16]> = sources.copied().collect();
        sources.sort_unstable();
        sources.dedup();
        match &self.limit {
            Limit::AtMost(most) => sources.len() <= *most,
            Limit::Within(sets) => {
                sets.iter().any(|set| sources.iter().all(|of| set.binary_search(of).is_ok()))
            }
        }
    }
}

/// A category whose levels each have an intercept, and a slope on each of some columns.
#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct Grouping {
    pub column: u32,
    pub slopes: Vec<u32>,
}

impl Grouping {
    /// What each of a level's effects is multiplied by. The intercept comes first.
    pub fn terms(&self) -> impl Iterator<Item = Option<u32>> + Clone {
        std::iter::once(None).chain(self.slopes.iter().copied().map(Some))
    }

    pub fn n_terms(&self) -> usize {
        1 + self.slopes.len()
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ForestSettings {
    pub role: Role,
    pub n_trees: usize,
    /// The columns that rules may use; all if absent.
    pub columns: Option<Vec<u32>>,
    /// The columns with a slope, or an intercept per level, outside the trees.
    pub additive: Option<Vec<u32>>,
    /// A column that already fits y. Its slope starts at one, since the trees would be slow to
    /// give back what they took first. Only an exact chain can start so.
    pub first_fit: Option<u32>,
    /// Their columns are not in `additive`.
    pub groups: Vec<Grouping>,
    /// Rules may not use these columns. Ramps and the additive part stand in for them.
    pub constraints: Vec<Constraint>,
    pub n_ramps: usize,
    pub interactions: Option<Interactions>,
    pub regressors: Regressors,
    pub leaf_prior: LeafPrior,
    pub split_prior: SplitPrior,
    pub splits: Splits,
    pub alpha: f64,
    pub beta: f64,
    /// Of grow, prune, change, swap and nudge.
    pub move_probabilities: [f64; 5],
    /// A sweep visits one in this many trees, and proposes this many moves to each.
    pub moves_per_visit: NonZero<usize>,
}

/// The columns that have a slope in a leaf.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Regressors {
    /// Those that the tree splits on.
    Tree,
    /// Those that the leaf's ancestors split on.
    Ancestors,
    /// An empty list gives constant leaves.
    Listed(Vec<u32>),
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LeafPrior {
    /// β ~ N(0, σ²/τ), with a Gamma prior on the intercepts' τ₀ and on the slopes' τ₁.
    Learned { shape: f64, rate: f64 },
    /// The same, with each times a Gamma(`tree_shape`, `tree_shape`) factor for each tree.
    /// If it `is_joined`, a hard leaf's line is measured from its cuts: see `leaf::anchors`.
    /// If it `starts_smooth`, τ₀ is held high early in the burn-in.
    Adaptive { shape: f64, rate: f64, tree_shape: f64, is_joined: bool, starts_smooth: bool },
    /// The same with τ₀ = τ₁ = the number of trees.
    Fixed,
    /// Plain BART: μ ~ N(0, σ_μ²), not scaled by σ².
    Bart { k: f64 },
}

impl LeafPrior {
    pub fn is_joined(self) -> bool {
        matches!(self, Self::Adaptive { is_joined: true, .. })
    }

    pub fn starts_smooth(self) -> bool {
        matches!(self, Self::Adaptive { starts_smooth: true, .. })
    }
}

/// σ² ~ InverseGamma(df / 2, df · λ / 2).
#[derive(Clone, Copy, Debug, Deserialize)]
pub struct NoisePrior {
    pub df: f64,
    pub scale: f64,
    /// λ is `scale` times a rough estimate of σ² if set, and otherwise `scale` itself.
    pub is_calibrated: bool,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SplitPrior {
    Uniform,
    /// With this concentration.
    Dirichlet(f64),
    /// A Dirichlet whose concentration c has c / (c + columns) ~ Beta(1/2, 1).
    Learned,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Splits {
    Hard {
        min_samples_leaf: usize,
    },
    /// Each tree's bandwidth is updated once in `update_every` sweeps.
    Soft {
        mean_bandwidth: f64,
        update_every: u64,
    },
}

impl Splits {
    /// In a leaf.
    pub fn least_rows(&self) -> usize {
        match *self {
            Self::Hard { min_samples_leaf } => min_samples_leaf,
            Self::Soft { .. } => 1,
        }
    }
}
