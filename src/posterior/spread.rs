//! The smooth spread at one row. Each scenario mixes the stored functions in its own way, so it is
//! a whole function, and the same in every batch.

use std::sync::LazyLock;

use super::Rows;
use super::scenarios::Layout;
use crate::math::Random;
use crate::model::{MAX_REPEATS, Model, Spread};
use crate::smooth::{Functions, N_FUNCTIONS};

const BLOCK: usize = MAX_REPEATS / 2;
const N_BLOCKS: usize = 16;
const N_MIXES: usize = N_BLOCKS * BLOCK;

/// Standard normals, by function and mix.
static MIXES: LazyLock<Vec<[f32; N_MIXES]>> = LazyLock::new(|| {
    let mut mixes = vec![[0.0; N_MIXES]; N_FUNCTIONS];
    Random::stream(0, 0).fill_normal(mixes.as_flattened_mut());
    mixes.iter().map(|own| own.map(|x| x as f32)).collect()
});

/// The terms in which a row is far.
pub struct FarRow<'a> {
    model: &'a Model,
    terms: Vec<Term<'a>>,
}

struct Term<'a> {
    index: usize,
    spread: &'a Spread,
    values: [f32; N_FUNCTIONS],
    variance: f64,
}

impl<'a> FarRow<'a> {
    /// Nothing for a usual row. One with unknown cells is as far as its nearest completion.
    #[inline(always)]
    pub fn of(model: &'a Model, (rows, row): (&Rows<'_>, usize)) -> Option<Self> {
        let mut terms = Vec::new();
        for (index, spread) in model.spreads.iter().enumerate().filter(|of| of.1.factor > 0.0) {
            let mut nearest = Term { index, spread, values: [0.0; _], variance: f64::INFINITY };
            for line in row * rows.n_completions..(row + 1) * rows.n_completions {
                let values = spread.at(|column| rows.table[[line, column]]);
                let variance = Functions::variance(&values);
                if variance < nearest.variance {
                    nearest = Term { values, variance, ..nearest };
                }
            }
            terms.extend((spread.added(nearest.variance) > 0.0).then_some(nearest));
        }
        (!terms.is_empty()).then_some(Self { model, terms })
    }

    /// What it adds to each output of the mean.
    pub fn variance(&self) -> f64 {
        self.terms.iter().map(|of| of.spread.added(of.variance)).sum()
    }

    /// Adds it to `sums`, which hold a multiple of `n_repeats` repeats. Each second repeat mirrors
    /// the one before it.
    #[inline(always)]
    pub fn add(&self, Layout { n_draws, n_sums, .. }: Layout, n_repeats: usize, sums: &mut [f64]) {
        let n_means = self.model.link.n_means();
        for Term { index, spread, values, variance } in &self.terms {
            let (scores, size) = (scores(values), spread.added(*variance).sqrt());
            for sum in 0..n_means {
                // Each output and each term rotates the mixes in its own way, and so is independent.
                let turn = index * n_means + sum;
                for (repeat, sums) in sums.chunks_exact_mut(n_draws * n_sums).enumerate() {
                    let size = if repeat % 2 == 0 { size } else { -size };
                    for (draw, total) in sums[sum..].iter_mut().step_by(n_sums).enumerate() {
                        let mix = (draw * n_repeats + repeat % n_repeats) / 2;
                        let block = &scores[(mix / BLOCK + turn) % N_BLOCKS];
                        *total += size * f64::from(block[(mix + turn / N_BLOCKS) % BLOCK]);
                    }
                }
            }
        }
    }
}

/// Each mix of the functions' `values`. A block has unit variance, because the scenarios of one
/// stored draw may decide a mean.
#[inline(always)]
fn scores(values: &[f32; N_FUNCTIONS]) -> [[f32; BLOCK]; N_BLOCKS] {
    let mut scores = [[0.0; BLOCK]; N_BLOCKS];
    for (mixes, value) in MIXES.iter().zip(values) {
        let sums = scores.as_flattened_mut().iter_mut();
        sums.zip(mixes).for_each(|(score, mix)| *score += value * mix);
    }
    for block in &mut scores {
        let size = (block.iter().map(|z| z * z).sum::<f32>() / BLOCK as f32).sqrt().max(1e-30);
        block.iter_mut().for_each(|score| *score /= size);
    }
    scores
}
