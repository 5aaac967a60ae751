//! The moments of a y whose transform has a known distribution, by Gauss quadrature.

use std::sync::LazyLock;

use super::inverse_table::InverseTable;
use super::quadrature::HERMITE;
use crate::kernels::Isa;
use crate::math::student::{DEGREES, Student};
use crate::math::{normal, wide};
use crate::model::{Component, Continuous, Model, Power};

/// For each of [`DEGREES`], its quantiles at the levels of the normal's Gauss nodes.
static STUDENT_NODES: LazyLock<Vec<[f64; HERMITE.len()]>> = LazyLock::new(|| {
    let nodes = |student: &Student| {
        HERMITE.map(|[z, _]| student.lower_quantile(normal::cdf(-z.abs())).copysign(z))
    };
    DEGREES.into_iter().filter_map(Student::of).map(nodes).collect()
});

/// Enough for 0.1% of a log-normal's mean while σ is under 1.5, and for less at other exponents.
const SHORT_RULE: usize = 5;
const SECANT_STEPS: usize = 4;

/// What every row of a model shares, which is worth working out once.
pub struct Quadrature {
    /// `[node, weight]` for the errors, unless they are Student's.
    rule: Vec<[f64; 2]>,
    /// By draw, the place of its degrees of freedom; or empty.
    places: Vec<usize>,
    table: Option<InverseTable>,
}

impl Quadrature {
    /// Nothing if y is not transformed.
    pub fn of(model: &Model) -> Option<Self> {
        let link = model.link.continuous()?;
        let (power, place) = (link.power?, |df: &f64| DEGREES.partition_point(|known| known < df));
        Some(Self {
            rule: error_rule(model),
            places: model.trace().filter_map(|row| row.parameters.first().map(place)).collect(),
            table: has_windows(model).then(|| InverseTable::new(*link, power)),
        })
    }
}

/// A model that stores every draw is the reference for the others, so it takes no short cuts.
fn has_windows(model: &Model) -> bool {
    model.recording.window.get() > 1
}

pub struct TransformedMean<'a> {
    link: &'a Continuous,
    power: Power,
    quadrature: &'a Quadrature,
    isa: Isa,
    values: Vec<f64>,
}

impl<'a> TransformedMean<'a> {
    pub fn new(link: &'a Continuous, quadrature: &'a Quadrature, isa: Isa) -> Option<Self> {
        Some(Self { link, power: link.power?, quadrature, isa, values: Vec::new() })
    }

    /// By draw, the mean of y or of its square, held under the transform's ceiling.
    pub fn moments(
        &mut self,
        [means, sigmas, chances]: [&[f64]; 3],
        widening: f64,
        is_squared: bool,
        out: &mut [f64],
    ) {
        let (power, scale, values) = (self.power, self.link.scale, &mut self.values);
        let Quadrature { rule, places, table } = self.quadrature;
        // All the nodes at once, since one node's few draws would leave the processor waiting.
        values.resize(rule.len() * out.len(), 0.0);
        out.fill(0.0);
        self.isa.vectorize(
            #[inline(always)]
            || {
                for (node, values) in values.chunks_mut(out.len()).enumerate() {
                    values.fill(rule[node][0]);
                    values
                        .iter_mut()
                        .zip(places.iter().cycle())
                        .for_each(|(z, &place)| *z = STUDENT_NODES[place][node]);
                    for ((z, mean), sigma) in values.iter_mut().zip(means).zip(sigmas) {
                        *z = mean + *z * widening * sigma;
                    }
                }
                if let Some(table) = table {
                    for z in &mut *values {
                        *z = table.restore(*z);
                    }
                } else {
                    values.iter_mut().for_each(|z| *z = scale.restore(*z));
                    power.invert_all(values);
                }
                for (values, [_, weight]) in values.chunks(out.len()).zip(rule) {
                    for ((out, &y), chance) in out.iter_mut().zip(values).zip(chances) {
                        let y = if y < power.ceiling { y } else { power.ceiling };
                        *out += weight * chance * if is_squared { y * y } else { y };
                    }
                }
            },
        );
    }

    /// [`Self::moments`], where the means have a normal spread with this `variance`.
    pub fn moments_with_spread(
        &mut self,
        draws @ [means, sigmas, chances]: [&[f64]; 3],
        widening: f64,
        variance: f64,
        is_squared: bool,
        out: &mut [f64],
    ) {
        if variance == 0.0 {
            return self.moments(draws, widening, is_squared, out);
        }
        let (mut moved, mut own) = (means.to_vec(), out.to_vec());
        out.fill(0.0);
        for [z, weight] in HERMITE {
            moved.iter_mut().zip(means).for_each(|(to, mean)| *to = mean + z * variance.sqrt());
            self.moments([&moved, sigmas, chances], widening, is_squared, &mut own);
            out.iter_mut().zip(&own).for_each(|(out, own)| *out += weight * own);
        }
    }

    /// By draw, the shift with which such a spread leaves the mean of y as it is. This is the
    /// secant method on the logarithm of that mean, which is nearly linear in the shift.
    pub fn shifts_that_keep_means(
        &mut self,
        [means, sigmas, chances]: [&[f64]; 3],
        widening: f64,
        variance: f64,
    ) -> Vec<f64> {
        let mut logs = |shifts: &[f64], variance: f64| {
            let moved: Vec<f64> = means.iter().zip(shifts).map(|(mean, by)| mean + by).collect();
            let mut found = vec![0.0; means.len()];
            self.moments_with_spread(
                [&moved, sigmas, chances],
                widening,
                variance,
                false,
                &mut found,
            );
            Vec::from_iter(found.iter().map(|mean| wide::ln(mean + 1e-300)))
        };
        let (deviation, mut earlier) = (variance.sqrt(), vec![0.0; means.len()]);
        let (targets, mut before) = (logs(&earlier, 0.0), logs(&earlier, variance));
        let mut shifts = vec![-0.5 * deviation; means.len()];
        for _ in 0..SECANT_STEPS {
            for (draw, reached) in logs(&shifts, variance).into_iter().enumerate() {
                let (shift, rise) = (shifts[draw], reached - before[draw]);
                if rise.abs() > 1e-12 {
                    let step = (targets[draw] - reached) * (shift - earlier[draw]) / rise;
                    shifts[draw] = (shift + step).clamp(-4.0 * deviation, 0.0);
                    (earlier[draw], before[draw]) = (shift, reached);
                }
            }
        }
        shifts
    }
}

/// `[node, weight]` for a mean over the errors, in units of σ.
pub fn error_rule(model: &Model) -> Vec<[f64; 2]> {
    let components = model.error_components();
    let nodes = |part: &Component| {
        HERMITE.map(|[z, weight]| [part.mean + part.deviation * z, part.share * weight])
    };
    let rule: Vec<[f64; 2]> = components.iter().flat_map(nodes).collect();
    let is_student = !model.chains[0].checkpoint.parameters.is_empty();
    if is_student || !has_windows(model) {
        rule
    } else {
        shortened(&rule, SHORT_RULE + components.len() / 2)
    }
}

/// The Gauss rule with `length` nodes for the measure of a longer `rule`. Stieltjes' recurrence
/// gives its orthonormal polynomials, whose roots interlace and so are found by bisection.
fn shortened(rule: &[[f64; 2]], length: usize) -> Vec<[f64; 2]> {
    // Each step's centre, and the norm of the polynomial that it makes.
    let mut steps: Vec<[f64; 2]> = Vec::new();
    let polynomials = |steps: &[[f64; 2]], x: f64| {
        let (mut before, mut value, mut last_norm, mut squares) = (0.0, 1.0, 0.0, 0.0);
        for &[centre, norm] in steps {
            squares += value * value;
            (before, value, last_norm) =
                (value, ((x - centre) * value - last_norm * before) / norm, norm);
        }
        [value, squares]
    };
    let mut roots = Vec::new();
    for degree in 0..length {
        let moment = |steps: &[[f64; 2]], power: i32| -> f64 {
            rule.iter()
                .map(|&[x, weight]| weight * x.powi(power) * polynomials(steps, x)[0].powi(2))
                .sum()
        };
        steps.push([moment(&steps, 1), 1.0]);
        steps[degree][1] = moment(&steps, 0).sqrt();
        let slope_range = rule.iter().fold(0.0, |most, [x, _]| x.abs().max(most));
        let ends: Vec<f64> = [-slope_range].into_iter().chain(roots).chain([slope_range]).collect();
        let root = |ends: &[f64]| {
            let (mut low, mut high, is_negative) =
                (ends[0], ends[1], polynomials(&steps, ends[0])[0] < 0.0);
            for _ in 0..50 {
                let middle = low.midpoint(high);
                *(if (polynomials(&steps, middle)[0] < 0.0) == is_negative {
                    &mut low
                } else {
                    &mut high
                }) = middle;
            }
            low
        };
        roots = ends.windows(2).map(root).collect();
    }
    roots.into_iter().map(|x| [x, 1.0 / polynomials(&steps, x)[1]]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shortened_rule_keeps_the_low_moments() {
        let long: Vec<_> = HERMITE
            .iter()
            .flat_map(|&[z, w]| [[0.5 * z - 0.2, 0.9 * w], [2.0 * z + 1.8, 0.1 * w]])
            .collect();
        let moment =
            |rule: &[[f64; 2]], power| rule.iter().map(|[x, w]| w * x.powi(power)).sum::<f64>();
        for power in 0..10 {
            let (exact, found) = (moment(&long, power), moment(&shortened(&long, 5), power));
            assert!((exact - found).abs() < 1e-8 * (1.0 + exact.abs()), "{power}");
        }
    }
}
