//! One leaf's linear model: which columns it takes, and a draw of its coefficients.
//!
//! The prior is about the leaf's own centre, so that a slope and the intercept do not drag on each
//! other.

use smallvec::SmallVec;

use super::derivatives::Precisions;
use super::sums::{BATCH, MAX_CANDIDATES, SIZE, Sums};
use crate::data::{Block, Dataset};
use crate::kernels::{ROW_SLOPES, flat, packed};
use crate::leaf::Shrinkage;
use crate::math::Random;
use crate::math::single::shortened;
use crate::sampler::hard::leaf;

/// The share of its conditional variance with which a leaf is drawn. Regrowing already scatters
/// the forests, and the whole variance on top of that made their mean worse.
pub const DRAWN_VARIANCE: f64 = 0.4;

/// The intercept, and the slope on each of a leaf's columns.
pub type Line = [f32; 1 + ROW_SLOPES];

#[derive(Clone, Copy)]
pub struct Regressor {
    pub column: u32,
    /// Sums are of the regressor less this, one row's, so that a narrow leaf keeps its digits.
    pub origin: f32,
    /// Its place among the leaf's candidates, which is its place in the sums.
    pub place: usize,
}

pub struct Leaf {
    pub regressors: SmallVec<[Regressor; MAX_CANDIDATES]>,
    /// Those that have a line, in order.
    pub outputs: SmallVec<[u32; 4]>,
}

/// An entry of `sums` about the leaf's weighted centre. Column 0 is the gradient's, and 1 the
/// intercept's.
fn centred(sums: &Sums, i: usize, j: usize) -> f64 {
    sums[packed(i, j)] - sums[packed(i, 1)] * sums[packed(j, 1)] / sums[packed(1, 1)].max(1e-30)
}

impl Leaf {
    /// Keeps the candidates that each explain the most, as many as are quick to predict. That does
    /// as well as keeping them all.
    pub fn keep_strongest(&mut self, sums: &Sums, prior: Precisions) {
        if self.regressors.len() <= ROW_SLOPES {
            return;
        }
        let mut explained = [0.0; MAX_CANDIDATES];
        for (i, explained) in (2..).zip(&mut explained[..self.regressors.len()]) {
            let (gradient, spread) = (centred(sums, i, 0), centred(sums, i, i).max(0.0));
            *explained = gradient * gradient / (spread + f64::from(prior[1]));
        }
        self.regressors.sort_by(|a, b| explained[b.place].total_cmp(&explained[a.place]));
        self.regressors.truncate(ROW_SLOPES);
    }

    pub fn draw(&self, sums: &Sums, prior: Precisions, random: &mut Random) -> Line {
        let (size, mut own) = (2 + self.regressors.len(), [0.0; packed(2 + ROW_SLOPES, 0)]);
        own[..packed(2, 0)].copy_from_slice(&sums[..packed(2, 0)]);
        for (i, first) in (2..).zip(&self.regressors) {
            own[packed(i, 0)] = centred(sums, 2 + first.place, 0);
            for (j, second) in (2..=i).zip(&self.regressors) {
                own[packed(i, j)] = centred(sums, 2 + first.place, 2 + second.place);
            }
        }
        let precisions = prior.map(f64::from);
        let (mut by_term, mut factor, mut values) =
            ([precisions[1]; SIZE], own, [0.0; 1 + ROW_SLOPES]);
        by_term[1] = precisions[0];
        let shrinkage = Shrinkage { variance: 1.0, precisions, rounding: 1e-5 };
        leaf::factor(size, &own, &by_term, &shrinkage, &mut factor);
        random.fill_normal(&mut values[..size - 1]);
        leaf::draw(size, &factor, DRAWN_VARIANCE, &mut values);
        for (term, regressor) in (1..).zip(&self.regressors) {
            let centre = sums[packed(2 + regressor.place, 1)] / sums[packed(1, 1)].max(1e-30);
            values[term] = shortened(values[term] as f32).into();
            values[0] -= values[term] * (centre + f64::from(regressor.origin));
        }
        values.map(|value| value as f32)
    }

    pub fn evaluate(
        &self,
        data: &Dataset,
        rows: Block,
        picked: &[u16],
        line: &Line,
        fits: &mut [f32],
    ) {
        let mut values = [0.0; BATCH];
        for picked in picked.chunks(BATCH) {
            values[..picked.len()].fill(line[0]);
            for (regressor, slope) in self.regressors.iter().zip(&line[1..]) {
                let x = flat(data.regressor(regressor.column, rows));
                values
                    .iter_mut()
                    .zip(picked)
                    .for_each(|(value, &row)| *value += slope * x[usize::from(row)]);
            }
            values.iter().zip(picked).for_each(|(value, &row)| fits[usize::from(row)] = *value);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_leaf_finds_the_slopes_that_matter_among_its_candidates() {
        let (random, mut sums) = (&mut Random::stream(0, 0), [0.0; _]);
        let truth = [0.0, 0.5, 0.0, 0.0, -1.0, 0.0, 2.0, 0.25];
        for _ in 0..200_000 {
            let x = truth.map(|_| 3.0 + random.normal());
            let y = 1.0 + x.iter().zip(truth).map(|(x, slope)| x * slope).sum::<f64>();
            let row: Vec<f64> = [y, 1.0].into_iter().chain(x).collect();
            for (i, j) in (0..SIZE).flat_map(|i| (0..=i).map(move |j| (i, j))) {
                sums[packed(i, j)] += row[i] * row[j];
            }
        }
        let candidate = |place: usize| Regressor { column: place as u32, origin: 0.0, place };
        let regressors = (0..MAX_CANDIDATES).map(candidate).collect();
        let mut leaf = Leaf { regressors, outputs: SmallVec::new() };
        leaf.keep_strongest(&sums, [1.0; 2]);
        assert!(leaf.regressors.iter().map(|kept| kept.column).eq([6, 4, 1, 7]));
        let line = leaf.draw(&sums, [1.0; 2], random);
        let expected = [1.0, 2.0, -1.0, 0.5, 0.25];
        assert!(line.iter().zip(expected).all(|(a, b)| (a - b).abs() < 0.05), "{line:?}");
    }
}
