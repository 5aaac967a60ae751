//! Version 1, frozen: the order and types of the fields and variants are the format.

use serde::{Deserialize, Serialize};

#[derive(Deserialize)]
pub struct Body {
    pub metadata: String,
    pub features: Vec<Feature>,
    pub link: Link,
    pub chains: Vec<Chain>,
    pub digest: Option<Digest>,
}

#[derive(Deserialize)]
pub enum Feature {
    Numeric(Numeric),
    Categorical { n_levels: u8, has_missing: bool },
}

#[derive(Serialize, Deserialize)]
pub struct Numeric {
    pub cuts: Vec<f64>,
    pub has_missing: bool,
    pub scale: Scale,
    pub range: [f64; 2],
    pub rank_knots: Vec<[f64; 2]>,
}

#[derive(Serialize, Deserialize)]
pub struct Scale {
    pub mean: f64,
    pub deviation: f64,
}

#[derive(Deserialize)]
pub enum Link {
    Identity { scale: Scale, mean_weight: f64 },
    Probit { offset: f64 },
    LargestLatent { offsets: Vec<f64> },
}

#[derive(Deserialize)]
pub struct Chain {
    pub histories: Vec<Vec<Run>>,
    pub trace: Vec<Trace>,
    pub moves: [[u64; 2]; 5],
    pub checkpoint: State,
}

#[derive(Serialize, Deserialize)]
pub struct Run {
    pub nodes: Vec<Option<Rule>>,
    pub bandwidth: f64,
    pub columns: Vec<u32>,
    pub coefficients: Vec<f32>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Rule {
    pub column: u32,
    pub test: Test,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub enum Test {
    Cut { index: u8, missing_left: bool },
    Observed,
    Levels([u64; 4]),
}

#[derive(Deserialize)]
pub struct Trace {
    pub sigma: f64,
    pub log_likelihood: f64,
    pub tau: [f64; 2],
    pub leaves: u64,
    pub coefficients: u64,
}

#[derive(Deserialize)]
pub struct State {
    pub sweeps: u64,
    pub generator: [u64; 4],
    pub trees: Vec<Run>,
    pub variance: f64,
    pub tau: [f64; 2],
    pub concentration: f64,
    pub moves: [[u64; 2]; 5],
}

#[derive(Serialize, Deserialize)]
pub struct Digest {
    pub effects: Vec<f64>,
    pub probes: Vec<Probe>,
}

#[derive(Serialize, Deserialize)]
pub struct Probe {
    pub row: u64,
    pub mean: f64,
    pub distances: Vec<f32>,
}
