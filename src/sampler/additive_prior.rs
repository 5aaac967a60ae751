//! The prior of the additive part, and the state in which it starts.

use super::groups;
use super::mutation::term;
use crate::data::Feature;
use crate::math::Random;
use crate::model::{Additive, Effect};
use crate::settings::ForestSettings;

pub const HALF_T_DEGREES: f64 = 3.0;
/// The squared scales of the half-t priors, for standardised y.
pub const SLOPE_VARIANCE: f64 = 0.0025;
pub const LEVEL_VARIANCE: f64 = 0.01;
pub const RAMP_VARIANCE: f64 = 0.01;
pub const INTERCEPT_VARIANCE: f64 = 1.0;

pub fn initial(settings: &ForestSettings, features: &[Feature]) -> Additive {
    let of_column = |&column: &u32| {
        let feature = &features[column as usize];
        let variance = match feature {
            Feature::Numeric(_) => feature.is_regressor().then_some(1.0)?,
            Feature::Categorical { .. } => {
                (feature.is_splittable() || feature.n_effects() > 3).then_some(LEVEL_VARIANCE)?
            }
        };
        let is_first_fit = settings.first_fit == Some(column);
        let (value, variance) =
            if is_first_fit { (1.0, 1.0 / SLOPE_VARIANCE) } else { (0.0, variance) };
        Some(Effect { column: Some(column), values: vec![value; feature.n_effects()], variance })
    };
    let intercept = Effect { column: None, values: vec![0.0], variance: INTERCEPT_VARIANCE };
    let effects = |columns: &[u32]| {
        [intercept].into_iter().chain(columns.iter().filter_map(of_column)).collect()
    };
    Additive {
        effects: settings.additive.as_deref().map_or(Vec::new(), effects),
        slope_variance: SLOPE_VARIANCE,
        ramps: vec![None; settings.n_ramps],
        ramp_variance: RAMP_VARIANCE,
        groups: settings.groups.iter().map(|of| groups::initial(of, features)).collect(),
        drifts: Vec::new(),
    }
}

pub fn is_slope(effect: &Effect) -> bool {
    effect.column.is_some() && effect.values.len() == 1
}

/// Given `count` normals and their `sum` of squares. A half-t is a mixture of inverse gammas
/// (Wand and others, 2011), whose mixing variable is drawn afresh here.
pub fn draw_variance(current: f64, scale: f64, [count, sum]: [f64; 2], random: &mut Random) -> f64 {
    let df = HALF_T_DEGREES;
    let mixing = random.gamma(0.5 * (df + 1.0)) / (df / current + 1.0 / scale);
    ((df * mixing + term("slope variance", 0.5 * sum)) / random.gamma(0.5 * (df + count)))
        .max(1e-30)
}
