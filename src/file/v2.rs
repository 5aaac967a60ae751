//! Version 2, frozen like version 1, whose unchanged parts it shares; and the migration to it.

use serde::{Deserialize, Serialize};

use super::each::each;
use super::v1;
pub use super::v1::{Digest, Numeric, Probe, Rule, Scale, Test};

pub type Moves = [[u64; 2]; 6];

#[derive(Serialize, Deserialize)]
pub struct Body {
    pub metadata: String,
    pub features: Vec<Feature>,
    pub link: Link,
    pub roles: Vec<Role>,
    pub chains: Vec<Chain>,
    pub digest: Option<Digest>,
}

#[derive(Serialize, Deserialize)]
pub enum Feature {
    Numeric { column: Numeric, winsor_limits: [f64; 2] },
    Categorical { n_levels: u8, n_codes: u32, has_missing: bool },
}

#[derive(Serialize, Deserialize)]
pub enum Link {
    Continuous(Continuous),
    Probit { offset: f64 },
    LargestLatent { offsets: Vec<f64> },
    Hurdle { offset: f64, amount: Continuous },
    Logit { offsets: Vec<f64> },
    Ordinal { n_levels: u32 },
    Counts { offset: f64, dispersions: [f64; 2] },
}

#[derive(Serialize, Deserialize)]
pub struct Continuous {
    pub scale: Scale,
    pub mean_weight: f64,
    pub power: Option<[f64; 3]>,
    pub is_time: bool,
}

#[derive(Serialize, Deserialize)]
pub enum Role {
    Mean,
    Noise,
    Zero,
    Effect { centre: f64, unit: f64 },
}

#[derive(Serialize, Deserialize)]
pub struct Chain {
    pub histories: Vec<History>,
    pub trace: Vec<Trace>,
    pub moves: Moves,
    pub checkpoint: State,
}

#[derive(Serialize, Deserialize)]
pub struct History {
    pub trees: Vec<TreeHistory>,
    pub effects: Vec<EffectHistory>,
}

#[derive(Serialize, Deserialize)]
pub struct TreeHistory {
    pub runs: Vec<Run>,
    pub lengths: Vec<u8>,
}

#[derive(Serialize, Deserialize)]
pub struct Run {
    pub tree: v1::Run,
    pub reaches: Vec<[u8; 2]>,
}

#[derive(Serialize, Deserialize)]
pub struct EffectHistory {
    pub column: Option<u32>,
    pub lengths: Vec<u32>,
    pub values: Vec<f32>,
}

#[derive(Serialize, Deserialize)]
pub struct Trace {
    pub sigma: f64,
    pub spread: f64,
    pub log_likelihood: f64,
    pub tau: [f64; 2],
    pub leaves: u64,
    pub coefficients: u64,
    pub parameters: Vec<f64>,
}

#[derive(Serialize, Deserialize)]
pub struct State {
    pub sweeps: u64,
    pub generator: [u64; 4],
    pub forests: Vec<Forest>,
    pub variance: f64,
    pub parameters: Vec<f64>,
    pub moves: Moves,
}

#[derive(Serialize, Deserialize)]
pub struct Forest {
    pub trees: Vec<Run>,
    pub tree_scales: Vec<f64>,
    pub tau: [f64; 2],
    pub concentration: f64,
    pub additives: Vec<Additive>,
}

#[derive(Serialize, Deserialize)]
pub struct Additive {
    pub effects: Vec<Effect>,
    pub slope_variance: f64,
}

#[derive(Serialize, Deserialize)]
pub struct Effect {
    pub column: Option<u32>,
    pub values: Vec<f32>,
    pub variance: f64,
}

impl From<v1::Body> for Body {
    fn from(v1::Body { metadata, features, link, chains, digest }: v1::Body) -> Self {
        let (link, n_outputs) = match link {
            v1::Link::Identity { scale, mean_weight } => (
                Link::Continuous(Continuous { scale, mean_weight, power: None, is_time: false }),
                1,
            ),
            v1::Link::Probit { offset } => (Link::Probit { offset }, 1),
            v1::Link::LargestLatent { offsets } => {
                let n_classes = offsets.len().max(1);
                (Link::LargestLatent { offsets }, n_classes)
            }
        };
        let features = each(features, |feature| match feature {
            v1::Feature::Numeric(column) => {
                Feature::Numeric { column, winsor_limits: [f64::NEG_INFINITY, f64::INFINITY] }
            }
            v1::Feature::Categorical { n_levels, has_missing } => {
                Feature::Categorical { n_levels, n_codes: n_levels.into(), has_missing }
            }
        });
        let chains = each(chains, |chain| migrate_chain(chain, n_outputs));
        Self { metadata, features, link, roles: each(0..n_outputs, |_| Role::Mean), chains, digest }
    }
}

fn migrate_chain(
    v1::Chain { histories, trace, moves, checkpoint }: v1::Chain,
    n_outputs: usize,
) -> Chain {
    let runs = |trees: Vec<v1::Run>| each(trees, |tree| Run { tree, reaches: Vec::new() });
    let history = |trees: Vec<v1::Run>| {
        let n_sets = |run: &v1::Run| {
            run.coefficients.len() / (run.nodes.len().div_ceil(2) * (1 + run.columns.len())).max(1)
        };
        TreeHistory { lengths: vec![1; trees.iter().map(n_sets).sum()], runs: runs(trees) }
    };
    let with_nudges = |[grow, prune, change, swap, bandwidth]: [[u64; 2]; 5]| {
        [grow, prune, change, swap, [0; 2], bandwidth]
    };
    // A damaged chain may claim more outputs than it has trees.
    let (n_trees, n_outputs) =
        (histories.len().div_ceil(n_outputs), n_outputs.min(histories.len()));
    let mut trees = histories.into_iter();
    let v1::State { sweeps, generator, variance, tau, concentration, .. } = checkpoint;
    let forest = Forest {
        tree_scales: vec![1.0; checkpoint.trees.len()],
        trees: runs(checkpoint.trees),
        tau,
        concentration,
        additives: each(0..n_outputs, |_| Additive { effects: Vec::new(), slope_variance: 1.0 }),
    };
    Chain {
        histories: each(0..n_outputs, |_| History {
            trees: each(trees.by_ref().take(n_trees), history),
            effects: Vec::new(),
        }),
        trace: each(trace, |v1::Trace { sigma, log_likelihood, tau, leaves, coefficients }| {
            Trace {
                sigma,
                spread: 1.0,
                log_likelihood,
                tau,
                leaves,
                coefficients,
                parameters: Vec::new(),
            }
        }),
        moves: with_nudges(moves),
        checkpoint: State {
            sweeps,
            generator,
            forests: vec![forest],
            variance,
            parameters: Vec::new(),
            moves: with_nudges(checkpoint.moves),
        },
    }
}
