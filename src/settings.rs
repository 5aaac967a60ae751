//! The model and the length of the run. `docs/model.md` defines each quantity.

use serde::Deserialize;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    pub n_trees: usize,
    pub n_burn: u64,
    pub n_draws: u64,
    pub thin: u64,
    pub regressors: Regressors,
    pub leaf_prior: LeafPrior,
    pub noise_prior: NoisePrior,
    pub split_prior: SplitPrior,
    pub splits: Splits,
    pub alpha: f64,
    pub beta: f64,
    pub max_bins: usize,
    /// Of grow, prune, change and swap.
    pub move_probabilities: [f64; 4],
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
    /// The same with τ₀ = τ₁ = the number of trees.
    Fixed,
    /// Plain BART: μ ~ N(0, σ_μ²), not scaled by σ².
    Bart { k: f64 },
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
