//! A ramp's values on the training rows.

use crate::data::MISSING_BIN;
use crate::kernels::{Lanes, Precision, flat, flat_mut};
use crate::sampler::Problem;
use crate::sampler::working::Working;
use crate::tree::{Condition, Course, Ramp, Test};

#[derive(Default)]
pub struct Basis {
    /// Centred, and at unit height.
    pub values: Vec<Lanes>,
    /// By row, whether it is in the region, and whether the gates are open too.
    in_region: Vec<u8>,
    holds: Vec<u8>,
    marks: Vec<u8>,
}

impl Basis {
    /// Returns the mean that it took off, and the rows in which every condition holds.
    pub fn fill(&mut self, problem: &Problem, ramp: &Ramp) -> (f32, usize) {
        let Self { values, in_region, holds, marks } = self;
        let (data, isa, all) = (&problem.data, problem.isa, problem.data.all_rows());
        values.resize(all.vectors().len(), Lanes::default());
        in_region.clear();
        in_region.resize(data.n_rows, 1);
        let [n_in_region, n_held] = isa.vectorize(
            #[inline(always)]
            || {
                narrow(problem, &ramp.region, in_region, marks);
                holds.clone_from(in_region);
                narrow(problem, &ramp.gates, holds, marks);
                fill_line(problem, ramp, holds, flat_mut(values));
                [count(in_region), count(holds)]
            },
        );
        let [total] = isa.dots(Precision::Single, None, [[values, data.intercept(all)]]);
        let mean = (total / n_in_region.max(1) as f64) as f32;
        isa.vectorize(
            #[inline(always)]
            || {
                for (value, &is_in) in flat_mut(values).iter_mut().zip(&*in_region) {
                    *value -= mean * f32::from(is_in);
                }
            },
        );
        (mean, n_held)
    }

    pub fn add_to(&self, problem: &Problem, working: &mut Working, height: f32) {
        problem.isa.combine(&mut working.residual, &self.values, move |residual, value| {
            residual + height * value
        });
    }
}

#[inline(always)]
fn count(rows: &[u8]) -> usize {
    rows.iter().map(|&is_in| u32::from(is_in)).sum::<u32>() as usize
}

/// Clears each of `rows` that fails a condition. `marks` is scratch space.
#[inline(always)]
fn narrow(problem: &Problem, conditions: &[Condition], rows: &mut [u8], marks: &mut Vec<u8>) {
    for &Condition { rule, is_left } in conditions {
        let mut bins = problem.data.bins(rule.column, problem.data.all_rows());
        let (cut, shift, is_left) = match rule.test {
            Test::Cut { cut, missing_left } => (cut, u8::from(missing_left), is_left),
            Test::Observed => (MISSING_BIN - 1, 0, is_left),
            Test::Levels(left) => {
                problem.isa.mark_bins(bins, left.bins(), marks);
                bins = marks;
                (0, 0, !is_left)
            }
        };
        for (holds, bin) in rows.iter_mut().zip(bins) {
            *holds &= u8::from((bin.wrapping_add(shift) <= cut + shift) == is_left);
        }
    }
}

/// At unit height.
#[inline(always)]
fn fill_line(problem: &Problem, ramp: &Ramp, holds: &[u8], values: &mut [f32]) {
    let (data, all, [before, after]) = (&problem.data, problem.data.all_rows(), ramp.levels());
    let ([first, second], missing_left) = ramp.cuts();
    let (shift, [start, end]) = (u8::from(missing_left), ramp.ends(&data.features));
    let [is_flat_before, is_flat_after] = match ramp.course {
        Course::Between { .. } => [true; 2],
        Course::Beyond { .. } => [ramp.is_zero_on_the_left(), !ramp.is_zero_on_the_left()],
    };
    let [start, end] = [start as f32, end as f32];
    let slope = if end > start { (after - before) / (end - start) } else { 0.0 };
    let (centre, middle) = (start.midpoint(end), before.midpoint(after));
    let rows = data.bins(ramp.column, all).iter().zip(flat(data.regressor(ramp.column, all)));
    for ((value, &holds), (bin, x)) in values.iter_mut().zip(holds).zip(rows) {
        let (bin, line) = (bin.wrapping_add(shift), middle + slope * (x - centre));
        let level = if is_flat_after & (bin > second + shift) { after } else { line };
        let level = if is_flat_before & (bin <= first + shift) { before } else { level };
        *value = f32::from(holds) * level;
    }
}
