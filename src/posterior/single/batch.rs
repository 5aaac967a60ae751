//! Adds up a [`Packed`] model's trees for a batch of rows.
//!
//! Each row's arithmetic is the same whatever the rows beside it.

use std::ops::Range;

use super::packed::{Draw, Packed};
use crate::data::{Extrapolation, Feature};
use crate::kernels::{
    ABREAST, BATCH_ROWS, FoundLeaves, Inputs, Isa, LANES, Lanes, LeafFinder, PICKED, Questions,
    ROW_SLOPES, flat, flat_mut,
};
use crate::posterior::Rows;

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
    /// By draw, row and sum.
    sums: Vec<f32>,
    n_sums: usize,
    per_draw: usize,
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
    let (n_rows, n_sums) = (picked.len(), packed.n_sums);
    isa.vectorize(
        #[inline(always)]
        || batch.read(packed, features, rows, picked),
    );
    batch.finder.answer(&packed.questions, n_rows, isa);
    // An odd number of vectors, or a row's draws would all compete for one set of the cache.
    let per_draw = ((n_rows * n_sums).div_ceil(LANES) | 1) * LANES;
    let (mut all, leaves) = (std::mem::take(&mut batch.sums), &mut [[0; BATCH_ROWS]; ABREAST]);
    all.resize(packed.n_draws * per_draw, 0.0);
    for (draw, sums) in packed.draws.iter().zip(all.chunks_exact_mut(per_draw)) {
        let sums = &mut sums[..n_rows * n_sums];
        if n_rows == 1 {
            batch.lone_additive_parts(draw, sums);
        }
        for (place, sum) in draw.sums.iter().enumerate() {
            if n_rows > 1 || sum.n_trees() + sum.levels.len() > 0 {
                batch.evaluate_sum(draw, place, &packed.questions, leaves, isa);
                for (row, &value) in sums.chunks_exact_mut(n_sums).zip(flat(&batch.sum)) {
                    row[place] = value;
                }
            }
        }
        if !draw.shared.leaves.is_empty() {
            batch.add_shared_trees(draw, &packed.questions, leaves, sums, isa);
        }
    }
    (batch.sums, batch.n_sums, batch.per_draw) = (all, n_sums, per_draw);
}

impl Batch {
    /// Copies out one row's sums, by draw and then by sum.
    #[inline(always)]
    pub fn row(&self, row: usize, sums: &mut Vec<f64>) {
        sums.clear();
        if self.n_sums == 1 {
            return sums
                .extend(self.sums[row..].iter().step_by(self.per_draw).map(|&sum| f64::from(sum)));
        }
        for draw in self.sums.chunks(self.per_draw) {
            sums.extend(draw[row * self.n_sums..][..self.n_sums].iter().map(|&sum| f64::from(sum)));
        }
    }

    #[inline(always)]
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
        refill(&mut inputs.rows, n_rows * inputs.n_regressors + PICKED, 0.0);
        for (index, &column) in packed.regressors.iter().enumerate() {
            let Some(numeric) = features[column as usize].numeric() else { continue };
            let [low, high] = numeric.limits(rows.extrapolation);
            let own = &mut flat_mut(&mut inputs.regressors)[index * length..][..n_rows];
            self.column.clear();
            self.column.extend(values_of(column));
            for (x, value) in own.iter_mut().zip(&self.column) {
                let regressor = numeric.regressor(value.clamp(low, high));
                *x = regressor.clamp(-LARGEST_REGRESSOR, LARGEST_REGRESSOR) as f32;
            }
            let steps = numeric.steps();
            let per_step = 1.0 / steps.size;
            for (row, &x) in inputs.rows.chunks_exact_mut(inputs.n_regressors).zip(&*own) {
                row[index] = ((f64::from(x) - steps.first) * per_step) as f32;
            }
        }

        self.levels.clear();
        for &column in &packed.categories {
            self.levels
                .extend(values_of(column).map(|value| features[column as usize].effect(value)));
        }
    }

    /// What [`Self::evaluate_sum`] gives one row where there are no trees or levels. Many classes
    /// have hundreds of such sums, and setting up its loops would take longer than the arithmetic.
    fn lone_additive_parts(&self, draw: &Draw, sums: &mut [f32]) {
        sums.copy_from_slice(&draw.intercepts);
        for (slopes, Lanes([x, ..])) in draw.slopes.chunks(sums.len()).zip(&self.inputs.regressors)
        {
            sums.iter_mut().zip(slopes).for_each(|(sum, slope)| *sum += slope * x);
        }
    }

    fn evaluate_sum(
        &mut self,
        draw: &Draw,
        place: usize,
        questions: &Questions,
        found: &mut FoundLeaves,
        isa: Isa,
    ) {
        let (n_rows, length, sum) = (self.inputs.n_rows, self.inputs.length, &draw.sums[place]);
        refill(&mut self.sum, length / LANES, Lanes([draw.intercepts[place]; LANES]));
        for (forks, trees) in sum.by_column.groups(1) {
            let [found, ..] = found;
            self.finder.find(forks, questions, std::array::from_mut(found), isa);
            isa.add_by_column(&trees[0], found, &self.inputs, &mut self.sum);
        }
        self.partial_sums.clear();
        for (forks, trees) in sum.by_row.groups(ABREAST) {
            self.partial_sums.resize(n_rows, [0.0; ROW_SLOPES]);
            self.finder.find(forks, questions, found, isa);
            trees.iter().for_each(|tree| tree.fetch(n_rows));
            isa.add_lines(trees, found, &self.inputs, &mut self.partial_sums);
        }
        isa.vectorize(
            #[inline(always)]
            || {
                let columns = self.inputs.regressors.chunks_exact(length / LANES);
                for (slopes, values) in draw.slopes.chunks_exact(draw.sums.len()).zip(columns) {
                    let slope = slopes[place];
                    if slope == 0.0 {
                        continue;
                    }
                    for (total, value) in flat_mut(&mut self.sum).iter_mut().zip(flat(values)) {
                        *total += slope * value;
                    }
                }
                for (total, [a, b, c, d]) in
                    flat_mut(&mut self.sum).iter_mut().zip(&self.partial_sums)
                {
                    *total += (a + b) + (c + d);
                }
            },
        );
        for (category, times, values) in &sum.levels {
            let levels = &self.levels[category * n_rows..][..n_rows];
            let rows = flat_mut(&mut self.sum).iter_mut().zip(levels);
            match times.map(|regressor| &flat(&self.inputs.regressors)[regressor * length..]) {
                Some(x) => rows.zip(x).for_each(|((sum, &of), x)| *sum += values[of as usize] * x),
                None => rows.for_each(|(sum, &level)| *sum += values[level as usize]),
            }
        }
    }

    /// `sums` are by row and sum.
    fn add_shared_trees(
        &mut self,
        draw: &Draw,
        questions: &Questions,
        found: &mut FoundLeaves,
        sums: &mut [f32],
        isa: Isa,
    ) {
        let (n_sums, stride) = (draw.sums.len(), draw.sums.len().div_ceil(LANES));
        refill(&mut self.vectors, self.inputs.n_rows * stride, Lanes::default());
        for (forks, trees) in draw.shared.groups(ABREAST) {
            self.finder.find(forks, questions, found, isa);
            trees.iter().for_each(|tree| tree.fetch(self.inputs.n_rows));
            isa.add_vectors(trees, found, &self.inputs, &mut self.vectors);
        }
        for (sums, vector) in sums.chunks_mut(n_sums).zip(self.vectors.chunks(stride)) {
            sums.iter_mut().zip(flat(vector)).for_each(|(sum, more)| *sum += more);
        }
    }
}
