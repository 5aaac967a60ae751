//! Version 5, which has a drift and a smooth spread, and in which the effects of new levels are
//! nodes of a quadrature; and the migration to it.

use std::num::NonZero;

use serde::{Deserialize, Serialize};

use super::each::each;
pub use super::v4::{Group, Groups};
use super::{v3, v4};

#[derive(Serialize, Deserialize)]
pub struct Body {
    pub base: v3::Body,
    /// By chain.
    pub groups: Vec<Groups>,
    pub new_levels: Vec<NewLevels>,
    pub drift: Option<Drift>,
    pub spreads: Vec<Spread>,
}

#[derive(Serialize, Deserialize)]
pub struct Spread {
    pub axes: Vec<Axis>,
    /// By each of 256 features, the weights of 64 functions.
    pub functions: Vec<f32>,
    pub usual: Vec<f64>,
    pub floor: f64,
    pub factor: f64,
    pub ceiling: f64,
}

#[derive(Serialize, Deserialize)]
pub struct Axis {
    pub column: u32,
    pub scale: Option<[f64; 2]>,
    /// 128 for a number, and as many for each level of a category.
    pub frequencies: Vec<f32>,
}

#[derive(Serialize, Deserialize)]
pub struct Drift {
    pub column: u32,
    pub origin: f64,
    pub step: f64,
    pub changes: Vec<f64>,
    pub offsets: Vec<f64>,
    pub last_tick: u32,
    pub terms: Vec<Knots>,
    pub ceilings: Vec<Vec<f32>>,
    /// By stored draw, chain after chain.
    pub draws: Vec<DriftDraw>,
}

#[derive(Serialize, Deserialize)]
pub struct Knots {
    pub group: Option<u32>,
    pub period: NonZero<u32>,
    pub series: Vec<[u32; 2]>,
    pub ends: Vec<u32>,
    pub ticks: Vec<u32>,
}

#[derive(Serialize, Deserialize)]
pub struct DriftDraw {
    /// By path, its scale and its spread.
    pub factors: Vec<[f64; 2]>,
    /// Absent where they are those of the draw before.
    pub paths: Option<Vec<Path>>,
}

#[derive(Serialize, Deserialize)]
pub struct Path {
    pub parameters: Vec<[f32; 5]>,
    pub values: Vec<f32>,
    pub states: Vec<[f32; 3]>,
}

#[derive(Serialize, Deserialize)]
pub struct NewLevels {
    pub column: u32,
    /// Each one's output, its regressor and its nodes.
    pub terms: Vec<(u32, Option<u32>, Vec<f32>)>,
}

impl From<v4::Body> for Body {
    fn from(v4::Body { mut base, groups, new_levels }: v4::Body) -> Self {
        for levels in &new_levels {
            for (output, times, nodes) in &levels.terms {
                let mut nodes = nodes.as_slice();
                for (chain, groups) in base.chains.iter_mut().zip(&groups) {
                    let own = nodes.split_off(..chain.trace.len()).unwrap_or_default();
                    take_out(chain, groups, levels, (*output as usize, *times), own);
                }
            }
        }
        let new_levels = each(new_levels, |of| NewLevels { column: of.column, terms: of.terms });
        Self { base, groups, new_levels, drift: None, spreads: Vec::new() }
    }
}

/// In version 4 each draw's effect for the code of new labels also held that draw's node.
fn take_out(
    chain: &mut v3::Chain,
    groups: &Groups,
    levels: &v4::NewLevels,
    (output, times): (usize, Option<u32>),
    nodes: &[f32],
) -> Option<()> {
    let effects = &mut chain.histories.get_mut(output)?.effects;
    // A group's slopes follow its intercepts.
    let intercepts = effects.iter().position(|effect| effect.column == Some(levels.column))?;
    let place = match times {
        None => 0,
        Some(slope) => {
            let group = groups.checkpoint.get(output)?.iter().find(|of| of.column == levels.column);
            1 + group?.slopes.iter().position(|&column| column == slope)?
        }
    };
    let v3::EffectHistory { lengths, values, .. } = effects.get_mut(intercepts + place)?;
    let (width, mut draw) = (values.len().checked_div(lengths.len())?.max(1), 0);
    for (values, &length) in values.chunks_mut(width).zip(&*lengths) {
        *values.get_mut(levels.code as usize)? -= nodes.get(draw)?;
        draw += length as usize;
    }
    Some(())
}
