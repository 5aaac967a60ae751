//! Lets other parts of the model trade with a group's effects.
//!
//! Given the rows, a term that is constant within levels cannot move unless the levels' intercepts
//! make way. So it is also updated with each level's total held fixed, as in hierarchical centring
//! (Gelfand, Sahu and Carlin, 1995). Its evidence is then the intercepts' own prior.

use super::{Layout, covariance};
use crate::data::Dataset;
use crate::kernels::{flat, padded};
use crate::model::Group;
use crate::sampler::mutation::term;
use crate::sampler::working::Working;

/// One term of a group, given its others.
pub struct Centred<'a> {
    layout: &'a Layout,
    term: usize,
    /// By level, how far its effect is from its conditional mean under the prior.
    deviations: Vec<f64>,
    precision: f64,
}

impl<'a> Centred<'a> {
    pub fn new(layout: &'a Layout, group: &Group, own: usize) -> Self {
        let precision = covariance::precision(group);
        let of_level = |level: usize| {
            let of_term = |(k, values): (usize, &Vec<f32>)| {
                let product = precision[(own, k)] * f64::from(values[level]);
                if k == own { product } else { term("conditional mean", product) }
            };
            group.values.iter().enumerate().map(of_term).sum::<f64>() / precision[(own, own)]
        };
        let deviations = (0..layout.levels.len()).map(of_level).collect();
        Self { layout, term: own, deviations, precision: precision[(own, own)] }
    }

    /// The intercepts as a response, in which the rows of a level share its one piece of evidence.
    pub fn working(&self, data: &Dataset, variance: f64, revision: u64) -> Working {
        let levels = || data.effects(self.layout.column).iter().map(|&level| level as usize);
        let weight = |level: usize| {
            let n_others = term("shared evidence", self.layout.levels[level].0 as f64 - 1.0);
            (variance * self.precision / (1.0 + n_others)) as f32
        };
        Working {
            residual: padded(levels().map(|level| self.deviations[level] as f32)),
            weights: Some(padded(levels().map(weight))),
            revision,
            ..Working::default()
        }
    }

    /// Takes from the intercepts what the other terms have gained since [`Self::working`].
    pub fn give_way(&self, group: &mut Group, working: &Working) {
        for (level, first_row) in self.levels_with_rows() {
            let change = flat(&working.residual)[first_row] - self.deviations[level] as f32;
            group.values[self.term][level] += change;
        }
    }

    /// The precision, and the precision times the mean, that the levels give a shift of them all.
    pub fn evidence_for_a_shift(&self) -> [f64; 2] {
        let deviations = self.levels_with_rows().map(|(level, _)| self.deviations[level]);
        [self.levels_with_rows().count() as f64, deviations.sum()].map(|sum| sum * self.precision)
    }

    /// By level, the prior mean and variance of a change in its effect.
    pub fn shifts(&self) -> Vec<[f64; 2]> {
        self.deviations.iter().map(|deviation| [-deviation, 1.0 / self.precision]).collect()
    }

    pub fn give_up(&self, group: &mut Group, shift: f32) {
        self.levels_with_rows().for_each(|(level, _)| group.values[self.term][level] -= shift);
    }

    /// Each with its first row.
    fn levels_with_rows(&self) -> impl Iterator<Item = (usize, usize)> {
        let levels = self.layout.levels.iter().enumerate();
        levels.filter(|(_, rows)| rows.0 > 0).map(|(level, rows)| (level, rows.1))
    }
}
