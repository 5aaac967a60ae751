//! The draws of hard trees, laid out for the single-precision kernels.

use super::packing::{Leaves, Packer, Shared};
use crate::kernels::{BATCH_ROWS, ColumnTree, Fork, LANES, PADDING, Questions, RowTree};
use crate::model::{EffectHistory, History, Model};
use crate::posterior::Part;
use crate::tree::ModelTree;

/// A batch is as long as this allows, since every tree is read from memory once for each.
const MOST_SUMS: usize = 1 << 21;

/// Each tree's forks, and beside them its leaves.
pub struct Trees<T> {
    pub forks: Vec<Vec<Fork>>,
    pub leaves: Vec<T>,
}

impl<T> Default for Trees<T> {
    fn default() -> Self {
        Self { forks: Vec::new(), leaves: Vec::new() }
    }
}

impl<T> Trees<T> {
    fn push(&mut self, forks: Vec<Fork>, leaves: T) {
        self.forks.push(forks);
        self.leaves.push(leaves);
    }

    pub fn groups(&self, size: usize) -> impl Iterator<Item = (&[Vec<Fork>], &[T])> {
        self.forks.chunks(size).zip(self.leaves.chunks(size))
    }
}

#[derive(Default)]
pub struct Sum {
    pub by_column: Trees<ColumnTree>,
    pub by_row: Trees<RowTree>,
    /// With the category's number, and that of the regressor if these are slopes.
    pub levels: Vec<(usize, Option<usize>, Vec<f32>)>,
}

impl Sum {
    pub fn n_trees(&self) -> usize {
        self.by_column.leaves.len() + self.by_row.leaves.len()
    }
}

#[derive(Default)]
pub struct Draw {
    pub sums: Vec<Sum>,
    /// By sum.
    pub intercepts: Vec<f32>,
    /// The additive part's, by regressor and sum. Those past the end are zero.
    pub slopes: Vec<f32>,
    /// Trees with a vector in each leaf, which has an entry for every sum.
    pub shared: Trees<RowTree>,
}

pub struct Packed {
    pub n_draws: usize,
    pub n_sums: usize,
    pub draws: Vec<Draw>,
    /// As [`Packer`] describes them.
    pub binned: Vec<(u32, bool)>,
    pub regressors: Vec<u32>,
    pub questions: Questions,
    pub categories: Vec<u32>,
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
        ((&own.tree, &own.columns, &own.slope_ranges)
            == (&member.tree, &member.columns, &member.slope_ranges))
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
                            draw.add_effect(sum, effect, values, &mut packer, &mut categories);
                        }
                    }
                }
            }
        }
        let Packer { binned, regressors, questions, .. } = packer;
        Self { n_draws: draws.len(), n_sums, draws, binned, regressors, questions, categories }
    }

    /// Roughly the multiplications per row.
    pub fn cost(&self) -> usize {
        let own: usize = self.draws[0].sums.iter().map(Sum::n_trees).sum();
        10 * self.n_draws * (own + self.draws[0].shared.leaves.len() * self.n_sums.div_ceil(LANES))
    }

    pub fn rows_per_batch(&self) -> usize {
        (MOST_SUMS / (self.n_draws * self.n_sums).max(1))
            .next_multiple_of(PADDING)
            .clamp(PADDING, BATCH_ROWS)
    }
}

impl Draw {
    fn of(
        trees: &[&Vec<(&ModelTree, &[f32])>],
        outputs: &[(usize, usize)],
        n_sums: usize,
        packer: &mut Packer<'_>,
    ) -> Self {
        let mut draw = Self { intercepts: vec![0.0; n_sums], ..Self::default() };
        draw.sums.resize_with(n_sums, Sum::default);
        for index in 0..trees.iter().map(|own| own.len()).max().unwrap_or(0) {
            if let Some(tree) = shared(trees, index).filter(|_| outputs.len() == n_sums)
                && let Some(leaves) = packer.by_row(&tree)
            {
                draw.shared.push(packer.forks(tree.member), leaves);
                continue;
            }
            for (own, &(_, sum)) in trees.iter().zip(outputs) {
                match own.get(index) {
                    Some((_, [constant])) => draw.intercepts[sum] += constant,
                    Some((member, set)) => match (packer.forks(member), packer.leaves(member, set))
                    {
                        (forks, Leaves::ByColumn(tree)) => {
                            draw.sums[sum].by_column.push(forks, tree)
                        }
                        (forks, Leaves::ByRow(tree)) => draw.sums[sum].by_row.push(forks, tree),
                    },
                    None => {}
                }
            }
        }
        draw
    }

    fn add_effect(
        &mut self,
        sum: usize,
        effect: &EffectHistory,
        values: &[f32],
        packer: &mut Packer<'_>,
        categories: &mut Vec<u32>,
    ) {
        match (effect.column, values) {
            (None, _) => self.intercepts[sum] += values[0],
            (Some(column), &[slope]) => {
                let (regressor, n_sums) = (packer.regressor(column), self.sums.len());
                self.slopes.resize(self.slopes.len().max((regressor + 1) * n_sums), 0.0);
                self.slopes[regressor * n_sums + sum] += slope;
            }
            (Some(column), _) => {
                let place =
                    categories.iter().position(|&known| known == column).unwrap_or_else(|| {
                        categories.push(column);
                        categories.len() - 1
                    });
                let times = effect.times.map(|column| packer.regressor(column));
                self.sums[sum].levels.push((place, times, values.to_vec()));
            }
        }
    }
}
