//! For each coefficient of a fitted mean, the sum over some rows of a value times its term.
//!
//! This is the transpose of predicting. With each row's gradient as its value, it gives the
//! gradient of the coefficients, in the order of [`Model::coefficients`].

use std::ops::Range;

use ndarray::{ArrayView3, s};

use super::routing::route;
use crate::data::{Extrapolation, Feature, Table};
use crate::error::{Result, require};
use crate::kernels::{Bytes, Isa};
use crate::model::{EffectHistory, Model};
use crate::tree::ModelTree;
use crate::workers::Workers;

/// The rows that are summed in single precision at a time.
const BLOCK_ROWS: usize = 8192;
/// A leaf's slopes are summed this many at a time, as one vector.
const ABREAST: usize = 4;

/// `values` are by row, stored draw and output. The terms are squared if `is_squared`.
pub fn term_sums(
    model: &Model,
    table: Table<'_>,
    values: ArrayView3<'_, f64>,
    is_squared: bool,
    workers: &Workers,
) -> Result<Vec<f64>> {
    let shape = (table.nrows(), model.trace().count(), model.n_means());
    require(
        values.dim() == shape && table.ncols() == model.features.len(),
        "the rows do not suit the model",
    )?;
    let mut totals = vec![0.0; model.coefficients().values.len()];
    for first in (0..table.nrows()).step_by(BLOCK_ROWS) {
        workers.check()?;
        let rows = first..table.nrows().min(first + BLOCK_ROWS);
        let block = Block::read(
            &model.features,
            table.slice(s![rows.clone(), ..]),
            is_squared,
            workers.isa,
        );
        let mut sums = Vec::with_capacity(totals.len());
        for (number, chain) in model.chains.iter().enumerate() {
            for (output, history) in chain.histories[..shape.2].iter().enumerate() {
                let own = |draw| {
                    let column =
                        values.slice(s![rows.clone(), number * model.n_draws() + draw, output]);
                    column.iter().map(|&value| value as f32).collect()
                };
                let by_draw: Vec<Vec<f32>> = (0..model.n_draws()).map(own).collect();
                for run in history.runs() {
                    let leaves = block.leaves(run.member);
                    for (draws, set) in run.spans() {
                        block.add_tree(run.member, set, &leaves, &by_draw[draws], &mut sums);
                    }
                }
                history
                    .effects
                    .iter()
                    .for_each(|effect| block.add_effect(effect, &by_draw, &mut sums));
            }
        }
        totals.iter_mut().zip(sums).for_each(|(total, sum)| *total += f64::from(sum));
    }
    Ok(totals)
}

struct Block<'a> {
    features: &'a [Feature],
    table: Table<'a>,
    bins: Vec<Bytes>,
    /// By row and column.
    regressors: Vec<f32>,
    is_squared: bool,
    isa: Isa,
}

/// Some slopes of one leaf.
#[derive(Clone, Copy, Default)]
struct Slopes {
    sums: [f32; ABREAST],
    lows: [f32; ABREAST],
    highs: [f32; ABREAST],
    columns: [u32; ABREAST],
}

impl<'a> Block<'a> {
    fn read(features: &'a [Feature], table: Table<'a>, is_squared: bool, isa: Isa) -> Self {
        let (mut bins, mut regressors) = (Vec::new(), vec![0.0; table.len()]);
        for (index, (feature, values)) in features.iter().zip(table.columns()).enumerate() {
            bins.push(Bytes::zeros(table.nrows()));
            feature.bin_all(&values.to_vec(), &mut bins[index]);
            if let Some(numeric) = feature.numeric() {
                let [low, high] = numeric.limits(Extrapolation::Bounded);
                let own = regressors[index..].iter_mut().step_by(features.len());
                own.zip(values)
                    .for_each(|(x, value)| *x = numeric.regressor(value.clamp(low, high)) as f32);
            }
        }
        Self { features, table, bins, regressors, is_squared, isa }
    }

    fn leaves(&self, member: &ModelTree) -> Vec<u8> {
        let (mut leaves, mut marks) = (vec![0; self.bins[0].len()], Vec::new());
        for split in member.tree.splits() {
            route(self.isa, split, &self.bins[split.rule.column as usize], &mut leaves, &mut marks);
        }
        leaves
    }

    fn term(&self, x: f32) -> f32 {
        if self.is_squared { x * x } else { x }
    }

    /// `values` are those of the draws that share `set`.
    fn add_tree(
        &self,
        member: &ModelTree,
        set: &[f32],
        leaves: &[u8],
        values: &[Vec<f32>],
        sums: &mut Vec<f32>,
    ) {
        let n_leaves = member.tree.n_leaves();
        let counts: Vec<usize> =
            (0..n_leaves).map(|leaf| member.used_terms(set, leaf).count() - 1).collect();
        let width = counts.iter().max().map_or(0, |most| most.div_ceil(ABREAST));
        let (mut intercepts, mut slopes) = ([0.0; 256], vec![Slopes::default(); n_leaves * width]);
        for leaf in 0..n_leaves {
            for (place, term) in member.used_terms(set, leaf).skip(1).enumerate() {
                let (own, lane) = (&mut slopes[leaf * width + place / ABREAST], place % ABREAST);
                let range =
                    member.slope_ranges.get((term - 1) * n_leaves + leaf).unwrap_or(&[0, u8::MAX]);
                own.columns[lane] = member.columns[term - 1];
                let numeric = self.features[own.columns[lane] as usize].numeric();
                [own.lows[lane], own.highs[lane]] =
                    numeric.map_or([0.0; 2], |of| of.bounds(*range).map(|x| x as f32));
            }
        }
        for values in values {
            for ((&leaf, &value), row) in
                leaves.iter().zip(values).zip(self.regressors.chunks_exact(self.features.len()))
            {
                intercepts[usize::from(leaf)] += value;
                for own in &mut slopes[usize::from(leaf) * width..][..width] {
                    let (x, Slopes { sums, lows, highs, .. }) =
                        (own.columns.map(|column| row[column as usize]), *own);
                    own.sums = std::array::from_fn(|i| {
                        let raised = if x[i] < lows[i] { lows[i] } else { x[i] };
                        sums[i]
                            + value * self.term(if raised > highs[i] { highs[i] } else { raised })
                    });
                }
            }
        }
        for (leaf, &count) in counts.iter().enumerate() {
            sums.push(intercepts[leaf]);
            sums.extend(slopes[leaf * width..].iter().flat_map(|own| own.sums).take(count));
        }
    }

    fn add_effect(&self, effect: &EffectHistory, by_draw: &[Vec<f32>], sums: &mut Vec<f32>) {
        for (draws, set) in effect.spans() {
            let own: Range<usize> = sums.len()..sums.len() + set.len();
            sums.resize(own.end, 0.0);
            let rows = by_draw[draws].iter().flat_map(|values| values.iter().enumerate());
            match effect.column.map(|column| column as usize) {
                None => sums[own.start] = rows.map(|(_, value)| value).sum(),
                Some(column) if set.len() == 1 => {
                    let x = |row: usize| self.regressors[row * self.features.len() + column];
                    sums[own.start] =
                        rows.fold(0.0, |sum, (row, value)| sum + value * self.term(x(row)));
                }
                Some(column) => rows.for_each(|(row, value)| {
                    sums[own.start
                        + self.features[column].effect(self.table[[row, column]]) as usize] +=
                        value;
                }),
            }
        }
    }
}
