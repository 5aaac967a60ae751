//! The stored draws of the drift, and what they say of any tick.

use std::sync::Arc;

use super::{Gaussian, Knots, N_PARAMETERS, Place, Process, Vector};
use crate::data::{Clock, Feature};
use crate::model::NewLevels;

/// What all the draws share.
#[derive(Clone, Debug, PartialEq)]
pub struct Drift {
    pub clock: Clock,
    /// That of training, at which a new series starts.
    pub last_tick: u32,
    pub terms: Vec<Knots>,
    /// By term and level, the most to which the drift may lift the first output. A series that has
    /// long been zero says little of its amounts, and their mean would otherwise have no bound.
    pub ceilings: Vec<Vec<f32>>,
}

/// One draw of one term of one output.
#[derive(Clone, Debug, PartialEq)]
pub struct Path {
    /// Calibration's factors on the whole path, and on its spread away from the knots.
    pub scale: f64,
    pub spread: f64,
    pub values: Arc<PathValues>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct PathValues {
    /// By level, the fields of its [`Process`]. A season's level and slope have no variance.
    pub parameters: Vec<[f32; N_PARAMETERS]>,
    /// By knot.
    pub values: Vec<f32>,
    /// By edge.
    pub states: Vec<[f32; 3]>,
}

impl Drift {
    pub fn is_valid(&self, features: &[Feature]) -> bool {
        let is_category = |of: u32| features.get(of as usize).is_some_and(|of| of.n_effects() > 1);
        self.clock.is_valid(features.len())
            && self.terms.iter().all(|knots| knots.term.group.is_none_or(is_category))
            && !self.ceilings.iter().flatten().any(|ceiling| ceiling.is_nan())
    }
}

impl Knots {
    /// The levels that have parameters.
    pub fn n_levels(&self, features: &[Feature]) -> usize {
        self.term.group.map_or(1, |column| features[column as usize].n_effects())
    }

    /// Given a row's value in each column. A new label has no level.
    pub fn level(&self, features: &[Feature], value: impl Fn(u32) -> f64) -> Option<u32> {
        let Some(column) = self.term.group else { return Some(0) };
        let code = value(column);
        (!NewLevels::is_new(code)).then(|| features[column as usize].effect(code))
    }
}

impl PathValues {
    pub fn suits(&self, knots: &Knots, features: &[Feature]) -> bool {
        let sizes = [self.parameters.len(), self.values.len(), self.states.len()];
        sizes == [knots.n_levels(features), knots.ticks.len(), knots.edges.len()]
            && self.parameters.as_flattened().iter().all(|of| of.is_finite() && *of >= 0.0)
            && self.parameters.iter().all(|of| of[1] > 0.0 && of[4] > 0.0)
            && self.values.iter().chain(self.states.as_flattened()).all(|of| of.is_finite())
    }

    /// A new label takes that of the last level but one, which stands for the unknown ones.
    pub fn process(&self, level: Option<u32>) -> Process {
        let level = level.map_or(self.parameters.len().saturating_sub(2), |of| of as usize);
        self.parameters[level].map(f64::from).into()
    }

    /// At the edge of a trend, or at any knot of a season.
    pub fn state<const N: usize>(&self, knots: &Knots, knot: usize) -> Vector<N> {
        let edge = knots.edges.binary_search(&(knot as u32));
        let state = edge.map_or([self.values[knot], 0.0, 0.0], |edge| self.states[edge]);
        Vector::from_fn(|i, _| state[i].into())
    }

    /// The mean and the variance of the value. An unseen series started `age` ticks ago.
    pub fn moments(&self, knots: &Knots, level: Option<u32>, place: Place, age: u32) -> [f64; 2] {
        let ahead =
            |from: Gaussian<3>, ticks| from.after(&self.process(level).transition(ticks)).value();
        match place {
            Place::Knot(knot) => [self.values[knot].into(), 0.0],
            Place::After(knot, ticks) => ahead(Gaussian::known(self.state(knots, knot)), ticks),
            Place::Unseen => ahead(self.process(level).start([0.0; 2]), age),
            Place::Gap(knot, distances) => {
                let ends = [knot, knot + 1].map(|knot| self.state(knots, knot));
                bridge(&self.process(level), ends, distances)
            }
        }
    }
}

/// The moments between two known states. The level's neglects what the slopes at the ends say.
fn bridge(process: &Process, [left, right]: [Vector<3>; 2], distances: [u32; 2]) -> [f64; 2] {
    let [before, after] = distances.map(|ticks| process.transition::<3>(ticks));
    let of_part = |part: usize| {
        let [near, far] = [before, after].map(|of| of.covariance[(part, part)]);
        let [first, second] = [before, after].map(|of| of.apply(&Vector::ith(part, 1.0))[part]);
        let total = far + second * second * near + 1e-300;
        [(first * far * left[part] + second * near * right[part]) / total, near * far / total]
    };
    let [deviation, level] = [0, 1].map(of_part);
    [deviation[0] + level[0], deviation[1] + level[1]]
}
