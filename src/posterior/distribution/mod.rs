//! The distribution of a new observation at one row: an equal mixture over the draws, each of which
//! may be repeated for several scenarios. There is one file per family.

mod classes;
mod continuous;
mod counts;
mod interface;
mod inverse_table;
mod mixture;
mod quadrature;
mod transformed_mean;

pub use interface::{Displacement, Distribution};
pub use transformed_mean::{Quadrature, error_rule};

use crate::kernels::Isa;
use crate::math::wide;
use crate::model::{Link, Model};

pub fn of<'a>(
    model: &'a Model,
    quadrature: Option<&'a Quadrature>,
    n_repeats: usize,
    isa: Isa,
) -> Box<dyn Distribution + 'a> {
    match &model.link {
        Link::Continuous(link) | Link::Hurdle { amount: link, .. } => {
            Box::new(continuous::Continuous::new(model, link, quadrature, n_repeats, isa))
        }
        &Link::Counts { offset, .. } => {
            Box::new(counts::Counts::new(model, offset, n_repeats, isa))
        }
        _ => Box::new(classes::Classes::new(model, isa)),
    }
}

pub fn log_mean_exp(logs: &mut [f64]) -> f64 {
    let largest = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    if largest.is_infinite() {
        return largest;
    }
    logs.iter_mut().for_each(|log| *log = wide::exp(*log - largest));
    largest + libm::log(wide::sum(logs) / logs.len() as f64)
}

/// By draw, the area under the survival curve up to `horizon`. The pieces end at quantiles, so
/// that the curve is resolved wherever it falls.
pub fn restricted_means(
    distribution: &mut dyn Distribution,
    horizon: f64,
    out: &mut [f64],
    spare: &mut Vec<f64>,
) {
    let levels = [1e-4, 0.01, 0.1, 0.5, 0.9, 0.99, 0.9999];
    let inner =
        levels.map(|level| distribution.quantile(level)).into_iter().filter(|&time| time < horizon);
    let ends: Vec<f64> = [0.0].into_iter().chain(inner).chain([horizon]).collect();
    out.fill(0.0);
    spare.resize(out.len(), 0.0);
    for [time, weight] in quadrature::piecewise(&ends) {
        distribution.chances_above(time, spare);
        out.iter_mut().zip(&*spare).for_each(|(area, chance)| *area += weight * chance);
    }
}
