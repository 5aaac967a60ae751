//! Version 3, frozen like the earlier ones, whose unchanged parts it shares; and the migration to it.

use serde::{Deserialize, Serialize};

use super::each::each;
use super::v2;
pub use super::v2::{
    Continuous, Digest, Effect, EffectHistory, Feature, Link, Moves, Numeric, Probe, Rule, Scale,
    Test, Trace,
};

#[derive(Serialize, Deserialize)]
pub struct Body {
    pub metadata: String,
    pub features: Vec<Feature>,
    pub link: Link,
    pub roles: Vec<Role>,
    pub window: u32,
    pub is_regrown: bool,
    pub error_shape: Option<ErrorShape>,
    pub chains: Vec<Chain>,
    pub digest: Option<Digest>,
}

#[derive(Serialize, Deserialize)]
pub struct ErrorShape {
    /// Each one's share, mean and standard deviation.
    pub components: Vec<[f64; 3]>,
    pub scatter: f64,
}

#[derive(Serialize, Deserialize)]
pub enum Role {
    Mean,
    Noise,
    Zero,
    Effect { centre: f64, unit: f64 },
    Arm(u32),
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
    /// Absent where the same run of the chain's first history has it.
    pub shape: Option<Shape>,
    pub coefficients: Coefficients,
}

/// The two halves of each `f32`. A regrown slope's lower half is zero.
#[derive(Serialize, Deserialize)]
pub struct Coefficients {
    pub upper: Sparse<[u8; 2]>,
    /// For the entries that `upper` lists.
    pub lower: Sparse<[u8; 2]>,
}

impl Coefficients {
    pub fn of(all: &[f32]) -> Self {
        let Sparse { length, is_listed, values } = Sparse::of(all, 0.0);
        let halves = values.iter().map(|value| value.to_le_bytes());
        let (lower, values): (Vec<_>, _) = halves.map(|[a, b, c, d]| ([a, b], [c, d])).unzip();
        Self { upper: Sparse { length, is_listed, values }, lower: Sparse::of(&lower, [0; 2]) }
    }

    /// Nothing if its parts disagree.
    pub fn expanded(self) -> Option<Vec<f32>> {
        let Sparse { length, is_listed, values } = self.upper;
        let halves = self.lower.expanded([0; 2])?.into_iter().zip(values);
        let values = halves.map(|([a, b], [c, d])| f32::from_le_bytes([a, b, c, d])).collect();
        Sparse { length, is_listed, values }.expanded(0.0)
    }
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Shape {
    pub nodes: Vec<Option<Rule>>,
    pub bandwidth: Option<f64>,
    pub columns: Vec<u32>,
    pub reaches: Sparse<[u8; 2]>,
}

/// A list without the entries that have their usual value.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Sparse<T> {
    pub length: u32,
    /// A bit for each entry, from the lowest of each byte, which is set if `values` has it.
    pub is_listed: Vec<u8>,
    pub values: Vec<T>,
}

pub const USUAL_REACH: [u8; 2] = [0, u8::MAX];

impl<T: bytemuck::Pod> Sparse<T> {
    pub fn of(all: &[T], usual: T) -> Self {
        let (mut is_listed, mut values) = (vec![0; all.len().div_ceil(8)], Vec::new());
        for (index, value) in all.iter().enumerate() {
            if bytemuck::bytes_of(value) != bytemuck::bytes_of(&usual) {
                is_listed[index / 8] |= 1 << (index % 8);
                values.push(*value);
            }
        }
        Self { length: all.len() as u32, is_listed, values }
    }

    /// Nothing if its parts disagree.
    pub fn expanded(&self, usual: T) -> Option<Vec<T>> {
        let mut values = self.values.iter().copied();
        let entry = |index: usize| match self.is_listed.get(index / 8)? >> (index % 8) & 1 {
            1 => values.next(),
            _ => Some(usual),
        };
        (0..self.length as usize).map(entry).collect()
    }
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
    pub ramps: Vec<Option<Ramp>>,
    pub ramp_variance: f64,
}

#[derive(Serialize, Deserialize)]
pub struct Ramp {
    pub column: u32,
    pub course: Course,
    pub is_rising: bool,
    pub is_positive: bool,
    /// Each rule, and whether it holds on the left.
    pub region: Vec<(Rule, bool)>,
    pub gates: Vec<(Rule, bool)>,
    pub height: f32,
    pub mean: f32,
}

#[derive(Serialize, Deserialize)]
pub enum Course {
    Between { cuts: [u8; 2], missing_left: bool },
    Beyond { cut: u8 },
}

impl From<v2::Body> for Body {
    fn from(v2::Body { metadata, features, link, roles, chains, digest }: v2::Body) -> Self {
        let roles = each(roles, |role| match role {
            v2::Role::Mean => Role::Mean,
            v2::Role::Noise => Role::Noise,
            v2::Role::Zero => Role::Zero,
            v2::Role::Effect { centre, unit } => Role::Effect { centre, unit },
        });
        let chains = each(chains, migrate_chain);
        Self {
            metadata,
            features,
            link,
            roles,
            window: 1,
            is_regrown: false,
            error_shape: None,
            chains,
            digest,
        }
    }
}

fn migrate_run(v2::Run { tree, reaches }: v2::Run) -> Run {
    let shape = Shape {
        nodes: tree.nodes,
        bandwidth: Some(tree.bandwidth),
        columns: tree.columns,
        reaches: Sparse::of(&reaches, USUAL_REACH),
    };
    Run { shape: Some(shape), coefficients: Coefficients::of(&tree.coefficients) }
}

fn migrate_chain(v2::Chain { histories, trace, moves, checkpoint }: v2::Chain) -> Chain {
    let histories = each(histories, |v2::History { trees, effects }| History {
        trees: each(trees, |v2::TreeHistory { runs, lengths }| TreeHistory {
            runs: each(runs, migrate_run),
            lengths,
        }),
        effects,
    });
    let forests =
        each(checkpoint.forests, |forest| Forest {
            trees: each(forest.trees, migrate_run),
            tree_scales: forest.tree_scales,
            tau: forest.tau,
            concentration: forest.concentration,
            additives: each(forest.additives, |v2::Additive { effects, slope_variance }| {
                Additive { effects, slope_variance, ramps: Vec::new(), ramp_variance: 1.0 }
            }),
        });
    let v2::State { sweeps, generator, variance, parameters, .. } = checkpoint;
    let checkpoint =
        State { sweeps, generator, forests, variance, parameters, moves: checkpoint.moves };
    Chain { histories, trace, moves, checkpoint }
}
