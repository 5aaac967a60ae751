//! Version 4, which is version 3 followed by the effects of groups and of new levels.

use serde::{Deserialize, Serialize};

use super::v3;

#[derive(Serialize, Deserialize)]
pub struct Body {
    pub base: v3::Body,
    /// By chain.
    pub groups: Vec<Groups>,
    pub new_levels: Vec<NewLevels>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Groups {
    /// By output.
    pub checkpoint: Vec<Vec<Group>>,
    /// By draw.
    pub covariances: Vec<Vec<f64>>,
}

#[derive(Serialize, Deserialize)]
pub struct Group {
    pub column: u32,
    pub slopes: Vec<u32>,
    pub values: Vec<Vec<f32>>,
    pub covariance: Vec<f64>,
}

#[derive(Serialize, Deserialize)]
pub struct NewLevels {
    pub column: u32,
    pub code: u32,
    /// Each one's output, its regressor and its values by draw.
    pub terms: Vec<(u32, Option<u32>, Vec<f32>)>,
}

impl From<v3::Body> for Body {
    fn from(base: v3::Body) -> Self {
        Self { base, groups: Vec::new(), new_levels: Vec::new() }
    }
}
