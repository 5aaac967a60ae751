//! The effects of a category's levels that training did not have.
//!
//! The draws hold one such effect, under one code. Each new label takes those values in an order of
//! its own. So two labels differ as two levels do, while each has the same mean and spread.

use super::ChainRecord;
use crate::data::Feature;
use crate::math::Random;

#[derive(Clone, Debug, PartialEq)]
pub struct NewLevels {
    pub column: u32,
    /// A new label's value is this plus a fraction, which is its hash.
    pub code: u32,
    pub terms: Vec<NewTerm>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct NewTerm {
    pub output: usize,
    /// The regressor, unless this is an intercept.
    pub times: Option<u32>,
    /// By draw, the part of the stored effect that each label shuffles.
    pub own: Vec<f32>,
}

impl NewLevels {
    pub(super) fn is_valid(&self, features: &[Feature], n_outputs: usize, n_draws: usize) -> bool {
        let feature = |column: u32| features.get(column as usize);
        let suits = |term: &NewTerm| {
            term.output < n_outputs
                && term.times.is_none_or(|of| feature(of).is_some_and(Feature::is_regressor))
                && term.own.len() == n_draws
                && term.own.iter().all(|value| value.is_finite())
        };
        feature(self.column).is_some_and(|of| of.n_effects() > 1 + self.code as usize)
            && self.terms.iter().all(suits)
    }

    /// Fills `order` with the draw whose effect this value takes in each draw, if it is a new label.
    pub fn shuffle(&self, value: f64, n_draws: usize, order: &mut Vec<usize>) -> bool {
        let hash = value - f64::from(self.code);
        if !(0.0 < hash && hash < 1.0) {
            return false;
        }
        let mut random = Random::for_row(hash.to_bits(), self.column as usize);
        order.clear();
        order.extend(0..n_draws);
        (1..n_draws).for_each(|last| order.swap(last, random.below(last + 1)));
        true
    }

    /// See [`super::Model::welcoming`].
    pub(super) fn store(&mut self, chains: &mut [ChainRecord], shifts: Option<&[Vec<f32>]>) {
        for (index, NewTerm { output, times, own }) in self.terms.iter_mut().enumerate() {
            let effects = chains.iter_mut().flat_map(|chain| &mut chain.histories[*output].effects);
            let mut stored = Vec::new();
            for effect in effects.filter(|of| (of.column, of.times) == (Some(self.column), *times))
            {
                let width = effect.values.len() / effect.lengths.len();
                let values = effect.values.iter_mut().skip(self.code as usize).step_by(width);
                stored.extend(values.zip(effect.lengths.iter().map(|&length| length as usize)));
            }
            if stored.iter().map(|(_, length)| length).sum::<usize>() != own.len() {
                own.fill(0.0);
                continue;
            }
            // Draws that share their stored values must share this one too.
            let mut rest = own.as_mut_slice();
            for (_, length) in &stored {
                let span = rest.split_off_mut(..*length).unwrap_or_default();
                span.fill(span.first().copied().unwrap_or(0.0));
            }
            let (mean, mut first) = (own.iter().sum::<f32>() / own.len() as f32, 0);
            own.iter_mut().for_each(|value| *value -= mean);
            for (value, length) in stored.into_iter().filter(|span| span.1 > 0) {
                let shift = |all: &[Vec<f32>]| all[index][first..][..length].iter().sum::<f32>();
                *value = own[first] + shifts.map_or(0.0, |all| *value + shift(all) / length as f32);
                first += length;
            }
        }
    }
}
