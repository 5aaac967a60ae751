//! Adds up a [`Packed`] model's trees for a batch of rows.
//!
//! Each row's arithmetic is the same whatever the rows beside it.

use std::ops::Range;

use super::Rows;
use super::packed::{Packed, Sum};
use super::packing::Leaves;
use crate::data::{Extrapolation, Feature};
use crate::kernels::{
    BATCH_ROWS, Inputs, Isa, LANES, Lanes, LeafFinder, Questions, ROW_SLOPES, flat, flat_mut,
};

/// Keeps an extreme value from overflowing, which would turn a slope of zero into NaN.
const LARGEST_REGRESSOR: f64 = 1e25;

/// Space that one thread uses again for each batch.
#[derive(Default)]
pub struct Batch {
    inputs: Inputs,
    /// By category and row, as [`Feature::effect`] numbers them.
    levels: Vec<u32>,
    column: Vec<f64>,
    finder: LeafFinder,
    sum: Vec<Lanes>,
    partial_sums: Vec<[f32; ROW_SLOPES]>,
    vectors: Vec<Lanes>,
    /// By row, draw and sum.
    sums: Vec<f32>,
}

fn refill<T: Clone>(space: &mut Vec<T>, length: usize, value: T) {
    space.clear();
    space.resize(length, value);
}

/// Leaves the sums of the `picked` rows in `batch`.
pub fn evaluate(
    packed: &Packed,
    features: &[Feature],
    rows: Rows<'_>,
    picked: Range<usize>,
    batch: &mut Batch,
    isa: Isa,
) {
    let (n_rows, width) = (picked.len(), packed.n_draws * packed.n_sums);
    batch.read(packed, features, rows, picked);
    batch.finder.answer(&packed.questions, n_rows, isa);
    let leaves = &mut [0; BATCH_ROWS];
    batch.sums.resize(n_rows * width, 0.0);
    for (index, draw) in packed.draws.iter().enumerate() {
        let first = index * packed.n_sums;
        for (place, sum) in (first..).zip(&draw.sums) {
            if n_rows == 1 && sum.trees.is_empty() {
                batch.sums[place] = batch.lone_additive_part(sum);
                continue;
            }
            batch.evaluate_sum(sum, &packed.questions, leaves, isa);
            for (row, &value) in batch.sums.chunks_exact_mut(width).zip(flat(&batch.sum)) {
                row[place] = value;
            }
        }
        if !draw.shared.is_empty() {
            let stride = packed.n_sums.div_ceil(LANES);
            refill(&mut batch.vectors, n_rows * stride, Lanes::default());
            for (forks, tree) in &draw.shared {
                batch.finder.find(forks, &packed.questions, leaves, isa);
                isa.add_vectors(tree, leaves, &batch.inputs, &mut batch.vectors);
            }
            for (sums, vector) in batch.sums.chunks_mut(width).zip(batch.vectors.chunks(stride)) {
                sums[first..][..packed.n_sums]
                    .iter_mut()
                    .zip(flat(vector))
                    .for_each(|(sum, more)| *sum += more);
            }
        }
    }
}

impl Batch {
    /// Copies out one row's sums, by draw and then by sum.
    #[inline(always)]
    pub fn row(&self, row: usize, sums: &mut Vec<f64>) {
        let width = self.sums.len() / self.inputs.n_rows;
        sums.clear();
        sums.extend(self.sums[row * width..][..width].iter().map(|&sum| f64::from(sum)));
    }

    fn read(
        &mut self,
        packed: &Packed,
        features: &[Feature],
        rows: Rows<'_>,
        picked: Range<usize>,
    ) {
        let (inputs, n_rows, length) =
            (&mut self.inputs, picked.len(), picked.len().next_multiple_of(LANES));
        (inputs.n_rows, inputs.length, inputs.n_regressors) =
            (n_rows, length, packed.regressors.len().max(1));
        inputs.is_bounded = rows.extrapolation == Extrapolation::Bounded;
        let values_of =
            |column: u32| picked.clone().map(move |row| rows.table[[row, column as usize]]);

        refill(&mut self.finder.bins, packed.binned.len() * n_rows, 0);
        for (&(column, is_raised), bins) in
            packed.binned.iter().zip(self.finder.bins.chunks_mut(n_rows))
        {
            self.column.clear();
            self.column.extend(values_of(column));
            features[column as usize].bin_all(&self.column, bins);
            bins.iter_mut().for_each(|bin| *bin = bin.wrapping_add(is_raised.into()));
        }

        refill(&mut inputs.regressors, packed.regressors.len() * length / LANES, Lanes::default());
        refill(&mut inputs.rows, n_rows * inputs.n_regressors + LANES, 0.0);
        for (index, &column) in packed.regressors.iter().enumerate() {
            let Some(numeric) = features[column as usize].numeric() else { continue };
            let ([low, high], by_column) =
                (numeric.limits(rows.extrapolation), flat_mut(&mut inputs.regressors));
            for (row, value) in values_of(column).enumerate() {
                let x = numeric
                    .regressor(value.clamp(low, high))
                    .clamp(-LARGEST_REGRESSOR, LARGEST_REGRESSOR) as f32;
                (by_column[index * length + row], inputs.rows[row * inputs.n_regressors + index]) =
                    (x, x);
            }
        }

        self.levels.clear();
        for &column in &packed.categories {
            self.levels
                .extend(values_of(column).map(|value| features[column as usize].effect(value)));
        }
    }

    /// What [`Self::evaluate_sum`] gives one row if there are no trees. Many classes have hundreds
    /// of such sums, where setting up its loops would take longer than the arithmetic.
    fn lone_additive_part(&self, sum: &Sum) -> f32 {
        let slopes =
            sum.slopes.iter().map(|&(regressor, slope)| slope * self.inputs.rows[regressor]);
        let levels = sum.levels.iter().map(|(category, all)| all[self.levels[*category] as usize]);
        slopes.chain(levels).fold(sum.intercept, |total, term| total + term)
    }

    fn evaluate_sum(
        &mut self,
        sum: &Sum,
        questions: &Questions,
        found: &mut [u8; BATCH_ROWS],
        isa: Isa,
    ) {
        let Inputs { n_rows, length, .. } = self.inputs;
        refill(&mut self.sum, n_rows.div_ceil(LANES), Lanes([sum.intercept; LANES]));
        self.partial_sums.clear();
        for (forks, leaves) in &sum.trees {
            self.finder.find(forks, questions, found, isa);
            match leaves {
                Leaves::ByColumn(tree) => {
                    isa.add_by_column(tree, found, &self.inputs, &mut self.sum)
                }
                Leaves::ByRow(tree) => {
                    self.partial_sums.resize(n_rows, [0.0; ROW_SLOPES]);
                    isa.add_by_row(tree, found, &self.inputs, &mut self.partial_sums);
                }
            }
        }
        isa.vectorize(
            #[inline(always)]
            || {
                for &(regressor, slope) in &sum.slopes {
                    let values = &self.inputs.regressors[regressor * length / LANES..];
                    for (Lanes(totals), Lanes(values)) in self.sum.iter_mut().zip(values) {
                        *totals = std::array::from_fn(|i| totals[i] + slope * values[i]);
                    }
                }
                for (total, [a, b, c, d]) in
                    flat_mut(&mut self.sum).iter_mut().zip(&self.partial_sums)
                {
                    *total += (a + b) + (c + d);
                }
            },
        );
        let totals = flat_mut(&mut self.sum);
        for (category, intercepts) in &sum.levels {
            let levels = &self.levels[category * n_rows..][..n_rows];
            totals
                .iter_mut()
                .zip(levels)
                .for_each(|(total, &level)| *total += intercepts[level as usize]);
        }
    }
}
