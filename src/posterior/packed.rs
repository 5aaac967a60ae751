//! The draws of a regrown model in single precision, and their sums over a batch of rows.
//!
//! Each row's arithmetic is the same whatever the rows beside it.

use std::ops::Range;

use super::packing::{Leaves, Packer, Shared};
use super::{Part, Rows};
use crate::data::{Extrapolation, Feature, MISSING_BIN};
use crate::kernels::{
    Fork, Inputs, Isa, LANES, Lanes, PADDING, ROW_SLOPES, RowTree, flat, flat_mut,
};
use crate::model::{History, Model};
use crate::tree::ModelTree;

/// A batch is as long as this allows, since every tree is read from memory once for each.
const MOST_ROWS: usize = 1024;
const MOST_SUMS: usize = 1 << 21;
/// Keeps a wild value from overflowing, which would turn a slope of zero into NaN.
const LARGEST_REGRESSOR: f64 = 1e25;

#[derive(Default)]
struct Sum {
    trees: Vec<(Vec<Fork>, Leaves)>,
    intercept: f32,
    /// With the regressor's number.
    slopes: Vec<(usize, f32)>,
    /// With the category's number.
    levels: Vec<(usize, Vec<f32>)>,
}

struct Draw {
    sums: Vec<Sum>,
    /// Trees with a vector in each leaf, which has an entry for every sum.
    shared: Vec<(Vec<Fork>, RowTree)>,
}

pub struct Packed {
    pub n_draws: usize,
    pub n_sums: usize,
    draws: Vec<Draw>,
    /// As [`Packer`] describes them.
    binned: Vec<(u32, bool)>,
    regressors: Vec<u32>,
    sets: Vec<[u8; 32]>,
    categories: Vec<u32>,
}

/// By draw, each tree with its coefficients.
fn trees_by_draw(history: &History, n_draws: usize) -> Vec<Vec<(&ModelTree, &[f32])>> {
    let mut trees = vec![Vec::new(); n_draws];
    for run in history.runs() {
        for (draws, set) in run.spans() {
            trees[draws].iter_mut().for_each(|trees| trees.push((run.member, set)));
        }
    }
    trees
}

/// The tree at `index`, if every output has the same one there.
fn shared<'a>(outputs: &[&Vec<(&'a ModelTree, &'a [f32])>], index: usize) -> Option<Shared<'a>> {
    let member = outputs[0].get(index).filter(|_| outputs.len() > 2)?.0;
    let set_of = |trees: &&Vec<(&'a ModelTree, &'a [f32])>| {
        let &(own, set) = trees.get(index)?;
        ((&own.tree, &own.columns, &own.reaches)
            == (&member.tree, &member.columns, &member.reaches))
            .then_some(set)
    };
    Some(Shared { member, sets: outputs.iter().map(set_of).collect::<Option<_>>()? })
}

impl Packed {
    pub fn of(model: &Model, part: Part) -> Self {
        let (mut packer, mut categories, mut draws) =
            (Packer::new(&model.features), Vec::new(), Vec::new());
        let (outputs, n_sums): (Vec<_>, _) = (part.outputs(model).collect(), part.n_sums(model));
        for chain in &model.chains {
            let by_draw = |&(output, _): &(usize, usize)| {
                trees_by_draw(&chain.histories[output], model.n_draws())
            };
            let (trees, first): (Vec<_>, _) = (outputs.iter().map(by_draw).collect(), draws.len());
            for draw in 0..model.n_draws() {
                let trees: Vec<_> = trees.iter().map(|by_draw| &by_draw[draw]).collect();
                draws.push(Draw::of(&trees, &outputs, n_sums, &mut packer));
            }
            for &(output, sum) in &outputs {
                for effect in &chain.histories[output].effects {
                    for (lasting, values) in effect.spans() {
                        for draw in &mut draws[first..][lasting] {
                            draw.sums[sum].add_effect(
                                effect.column,
                                values,
                                &mut packer,
                                &mut categories,
                            );
                        }
                    }
                }
            }
        }
        let Packer { binned, regressors, sets, .. } = packer;
        Self { n_draws: draws.len(), n_sums, draws, binned, regressors, sets, categories }
    }

    /// Roughly the multiplications per row.
    pub fn cost(&self) -> usize {
        let own: usize = self.draws[0].sums.iter().map(|sum| sum.trees.len()).sum();
        10 * self.n_draws * (own + self.draws[0].shared.len() * self.n_sums.div_ceil(LANES))
    }

    pub fn rows_per_batch(&self) -> usize {
        (MOST_SUMS / (self.n_draws * self.n_sums).max(1))
            .next_multiple_of(PADDING)
            .clamp(PADDING, MOST_ROWS)
    }
}

impl Draw {
    fn of(
        trees: &[&Vec<(&ModelTree, &[f32])>],
        outputs: &[(usize, usize)],
        n_sums: usize,
        packer: &mut Packer<'_>,
    ) -> Self {
        let mut draw =
            Self { sums: (0..n_sums).map(|_| Sum::default()).collect(), shared: Vec::new() };
        for index in 0..trees.iter().map(|own| own.len()).max().unwrap_or(0) {
            if let Some(tree) = shared(trees, index).filter(|_| outputs.len() == n_sums)
                && let Some(leaves) = packer.by_row(&tree)
            {
                draw.shared.push((packer.forks(tree.member), leaves));
                continue;
            }
            for (own, &(_, sum)) in trees.iter().zip(outputs) {
                match own.get(index) {
                    Some((_, [constant])) => draw.sums[sum].intercept += constant,
                    Some((member, set)) => draw.sums[sum]
                        .trees
                        .push((packer.forks(member), packer.leaves(member, set))),
                    None => {}
                }
            }
        }
        draw
    }
}

impl Sum {
    fn add_effect(
        &mut self,
        column: Option<u32>,
        values: &[f32],
        packer: &mut Packer<'_>,
        categories: &mut Vec<u32>,
    ) {
        match (column, values) {
            (None, _) => self.intercept += values[0],
            (Some(column), &[slope]) => self.slopes.push((packer.regressor(column), slope)),
            (Some(column), _) => {
                let place =
                    categories.iter().position(|&known| known == column).unwrap_or_else(|| {
                        categories.push(column);
                        categories.len() - 1
                    });
                self.levels.push((place, values.to_vec()));
            }
        }
    }
}

/// Space that one thread uses again for each batch.
#[derive(Default)]
pub struct Batch {
    inputs: Inputs,
    /// By category and row, as [`Feature::effect`] numbers them.
    levels: Vec<u32>,
    column: Vec<f64>,
    leaves: Vec<u8>,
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
    batch.sums.resize(n_rows * width, 0.0);
    batch.sums.truncate(n_rows * width);
    for (index, draw) in packed.draws.iter().enumerate() {
        let first = index * packed.n_sums;
        for (place, sum) in (first..).zip(&draw.sums) {
            batch.evaluate_sum(sum, &packed.sets, isa);
            batch.sums[place..]
                .iter_mut()
                .step_by(width)
                .zip(flat(&batch.sum))
                .for_each(|(to, from)| *to = *from);
        }
        if !draw.shared.is_empty() {
            let stride = packed.n_sums.div_ceil(LANES);
            refill(&mut batch.vectors, n_rows * stride, Lanes::default());
            for (forks, tree) in &draw.shared {
                isa.find_leaves(forks, &packed.sets, &batch.inputs, &mut batch.leaves);
                isa.add_vectors(tree, &batch.leaves, &batch.inputs, &mut batch.vectors);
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
            (&mut self.inputs, picked.len(), picked.len().next_multiple_of(PADDING));
        (inputs.n_rows, inputs.length, inputs.n_regressors) =
            (n_rows, length, packed.regressors.len().max(1));
        inputs.is_bounded = rows.extrapolation == Extrapolation::Bounded;
        refill(&mut self.leaves, length, 0);
        let values_of =
            |column: u32| picked.clone().map(move |row| rows.table[[row, column as usize]]);

        refill(&mut inputs.bins, packed.binned.len() * length, MISSING_BIN);
        for (&(column, is_raised), bins) in packed.binned.iter().zip(inputs.bins.chunks_mut(length))
        {
            self.column.clear();
            self.column.extend(values_of(column));
            features[column as usize].bin_all(&self.column, bins);
            bins.iter_mut().for_each(|bin| *bin = bin.wrapping_add(is_raised.into()));
        }

        refill(&mut inputs.regressors, packed.regressors.len() * length / LANES, Lanes::default());
        refill(&mut inputs.rows, n_rows * inputs.n_regressors, 0.0);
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

    fn evaluate_sum(&mut self, sum: &Sum, sets: &[[u8; 32]], isa: Isa) {
        let Inputs { n_rows, length, .. } = self.inputs;
        refill(&mut self.sum, n_rows.div_ceil(LANES), Lanes([sum.intercept; LANES]));
        self.partial_sums.clear();
        for (forks, leaves) in &sum.trees {
            isa.find_leaves(forks, sets, &self.inputs, &mut self.leaves);
            match leaves {
                Leaves::ByColumn(tree) => {
                    isa.add_by_column(tree, &self.leaves, &self.inputs, &mut self.sum)
                }
                Leaves::ByRow(tree) => {
                    self.partial_sums.resize(n_rows, [0.0; ROW_SLOPES]);
                    isa.add_by_row(tree, &self.leaves, &self.inputs, &mut self.partial_sums);
                }
            }
        }
        for &(regressor, slope) in &sum.slopes {
            isa.combine(
                &mut self.sum,
                &self.inputs.regressors[regressor * length / LANES..],
                move |sum, x| sum + slope * x,
            );
        }
        let totals = flat_mut(&mut self.sum);
        totals
            .iter_mut()
            .zip(&self.partial_sums)
            .for_each(|(total, [a, b, c, d])| *total += (a + b) + (c + d));
        for (category, intercepts) in &sum.levels {
            let levels = &self.levels[category * n_rows..][..n_rows];
            totals
                .iter_mut()
                .zip(levels)
                .for_each(|(total, &level)| *total += intercepts[level as usize]);
        }
    }
}
