//! The scenarios of a row: each stored draw, with each way to fill in what is unknown of the row.
//!
//! A row that is wholly known has one for each draw. Values are laid out by repeat, then by draw,
//! and then by sum.

use super::{Part, Query, Rows};
use crate::model::{Model, NewLevels};

/// Of the sums of one line of a table.
#[derive(Clone, Copy)]
pub struct Layout {
    pub part: Part,
    pub n_draws: usize,
    pub n_sums: usize,
}

/// Adds the effects of a row's new labels, if it has any, to its `sums`, which grow to hold them.
/// Returns whether it has any.
#[inline(always)]
pub fn add_new_levels(
    model: &Model,
    (rows, row): (&Rows<'_>, usize),
    (query, Layout { part, n_draws, n_sums }): (&Query, Layout),
    sums: &mut Vec<f64>,
    order: &mut Vec<usize>,
) -> bool {
    // Means take the nodes in their stored order, so that they are the same for every new label.
    let is_mean = query.is_mean();
    if is_mean && part != Part::Response {
        return false;
    }
    let value = |repeat: usize, column: u32| {
        rows.table[[row * rows.n_completions + repeat % rows.n_completions, column as usize]]
    };
    let regressor = |repeat: usize, column: u32| {
        let numeric = model.features[column as usize].numeric()?;
        let [low, high] = numeric.limits(rows.extrapolation);
        Some(numeric.regressor(value(repeat, column).clamp(low, high)))
    };
    let (per_repeat, mut has_any) = (n_draws * n_sums, false);
    for levels in model.new_levels.iter().filter(|of| NewLevels::is_new(value(0, of.column))) {
        if !std::mem::replace(&mut has_any, true) && rows.n_completions == 1 {
            (1..model.n_repeats()).for_each(|_| sums.extend_from_within(..per_repeat));
        }
        levels.order((!is_mean).then(|| value(0, levels.column)), order);
        for term in &levels.terms {
            let Some((_, sum)) = part.outputs(model).find(|of| of.0 == term.output) else {
                continue;
            };
            let mut nodes = order.iter().cycle().map(|&node| f64::from(term.nodes[node]));
            for (repeat, sums) in sums.chunks_exact_mut(per_repeat).enumerate() {
                let x = term.times.and_then(|column| regressor(repeat, column)).unwrap_or(1.0);
                let totals = sums[sum..].iter_mut().step_by(n_sums);
                totals.zip(&mut nodes).for_each(|(total, node)| *total += x * node);
            }
        }
    }
    has_any
}

/// The mean over the repeats, each of which is as long as `out`.
#[inline(always)]
pub fn integrate(values: &[f64], out: &mut [f64]) {
    let (first, later) = values.split_at(out.len());
    out.copy_from_slice(first);
    if !later.is_empty() {
        for repeat in later.chunks_exact(first.len()) {
            out.iter_mut().zip(repeat).for_each(|(total, value)| *total += value);
        }
        out.iter_mut().for_each(|total| *total /= (values.len() / first.len()) as f64);
    }
}
