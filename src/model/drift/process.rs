//! The Gauss–Markov process that a series follows, in continuous time.
//!
//! Its state is a deviation, a level and a slope. The deviation and the slope are each an
//! Ornstein–Uhlenbeck process, which fades to zero, and the level is a random walk plus the
//! integral of the slope. A season's state is the deviation alone, so `N` is 3 or 1.

use libm::expm1;
use nalgebra::{SMatrix, SVector};

pub type Vector<const N: usize> = SVector<f64, N>;
type Matrix<const N: usize> = SMatrix<f64, N, N>;

pub const N_PARAMETERS: usize = 5;

/// Times are in ticks. The level's variance is what it gains in one, and the others are stationary.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Process {
    pub deviation_variance: f64,
    pub deviation_time: f64,
    pub level_variance: f64,
    pub slope_variance: f64,
    pub slope_time: f64,
}

impl From<[f64; N_PARAMETERS]> for Process {
    fn from(parameters: [f64; N_PARAMETERS]) -> Self {
        let [deviation_variance, deviation_time, level_variance, slope_variance, slope_time] =
            parameters;
        Self { deviation_variance, deviation_time, level_variance, slope_variance, slope_time }
    }
}

/// How the state moves over some ticks.
#[derive(Clone, Copy)]
pub struct Transition<const N: usize> {
    /// The shares of the deviation and of the slope that are left.
    kept: [f64; 2],
    /// What the level gains for each unit of slope.
    climb: f64,
    /// The variance of the random walk's step, which is a part of `covariance`.
    pub walk: f64,
    pub covariance: Matrix<N>,
}

#[derive(Clone, Copy)]
pub struct Gaussian<const N: usize> {
    pub mean: Vector<N>,
    pub covariance: Matrix<N>,
}

impl Process {
    /// At a series' first knot, where its level has this mean and variance.
    pub fn start<const N: usize>(&self, [mean, variance]: [f64; 2]) -> Gaussian<N> {
        let variances = [self.deviation_variance, variance, self.slope_variance];
        Gaussian {
            mean: Vector::from_fn(|i, _| if i == 1 { mean } else { 0.0 }),
            covariance: Matrix::from_fn(|i, j| if i == j { variances[i] } else { 0.0 }),
        }
    }

    pub fn transition<const N: usize>(&self, ticks: u32) -> Transition<N> {
        let (ticks, slope, time) = (f64::from(ticks), self.slope_variance, self.slope_time);
        let faded = -expm1(-ticks / self.deviation_time);
        let lost = if N == 1 { 0.0 } else { -expm1(-ticks / time) };
        let (walk, cross) = (self.level_variance * ticks, slope * time * lost * lost);
        let integral = slope * time * time * (2.0 * (ticks / time - lost) - lost * lost).max(0.0);
        let covariance = [
            [self.deviation_variance * faded * (2.0 - faded), 0.0, 0.0],
            [0.0, walk + integral, cross],
            [0.0, cross, slope * lost * (2.0 - lost)],
        ];
        Transition {
            kept: [1.0 - faded, 1.0 - lost],
            climb: time * lost,
            walk,
            covariance: Matrix::from_fn(|i, j| covariance[i][j]),
        }
    }
}

impl<const N: usize> Transition<N> {
    /// The mean of the next state, for each column.
    #[inline(always)]
    pub fn apply<const C: usize>(&self, states: &SMatrix<f64, N, C>) -> SMatrix<f64, N, C> {
        let mut next = *states;
        for state in &mut next.data.0 {
            state[0] *= self.kept[0];
            if let [_, level, slope] = &mut state[..] {
                (*level, *slope) = (*level + self.climb * *slope, *slope * self.kept[1]);
            }
        }
        next
    }

    /// With these factors on the variances of the deviation's innovation and of the walk's step.
    #[inline(always)]
    pub fn scaled(mut self, [shock, step, jump]: [f32; 3]) -> Self {
        if N > 1 {
            let step = f64::from(step) * f64::from(jump);
            self.covariance[(0, 0)] *= f64::from(shock);
            self.covariance[(1, 1)] += self.walk * (step - 1.0);
            self.walk *= step;
        }
        self
    }
}

impl<const N: usize> Gaussian<N> {
    pub fn known(mean: Vector<N>) -> Self {
        Self { mean, covariance: Matrix::zeros() }
    }

    /// What a state adds to its rows: the deviation plus the level.
    #[inline(always)]
    pub fn value_of(state: &Vector<N>) -> f64 {
        if N > 1 { state[0] + state[1] } else { state[0] }
    }

    /// The covariance of the state with its value.
    #[inline(always)]
    fn with_value(&self) -> Vector<N> {
        Vector::from_fn(|i, _| Self::value_of(&self.covariance.data.0[i].into()))
    }

    /// The mean and the variance of the value.
    pub fn value(&self) -> [f64; 2] {
        [Self::value_of(&self.mean), Self::value_of(&self.with_value()).max(0.0)]
    }

    /// The prediction step of the Kalman filter.
    #[inline(always)]
    pub fn after(&self, transition: &Transition<N>) -> Self {
        let moved = transition.apply(&transition.apply(&self.covariance).transpose());
        Self { mean: transition.apply(&self.mean), covariance: moved + transition.covariance }
    }

    /// The update step, for a value that is observed with this precision. Returns the variance of
    /// the innovation over that of the noise, and the squared innovation over its variance.
    #[inline(always)]
    pub fn observe(&mut self, [precision, observed]: [f64; 2]) -> [f64; 2] {
        let (cross, innovation) = (self.with_value(), observed - Self::value_of(&self.mean));
        let inflation = 1.0 + precision * Self::value_of(&cross).max(0.0);
        let weight = precision / inflation;
        self.mean += cross * (weight * innovation);
        self.covariance -= Matrix::from_fn(|i, j| cross[i] * cross[j] * weight);
        [inflation, weight * innovation * innovation]
    }

    /// The backward step: the gain on the next state's distance from its mean, and the covariance
    /// that is left once that state is known.
    #[inline(always)]
    pub fn given_next(&self, transition: &Transition<N>) -> [Matrix<N>; 2] {
        let cross = transition.apply(&self.covariance);
        let precision = self.after(transition).covariance.try_inverse();
        let gain = cross.transpose() * precision.unwrap_or_else(Matrix::zeros);
        [gain, self.covariance - gain * cross]
    }
}

/// The Cholesky factor of a covariance that may be singular, which nalgebra's refuses.
#[inline(always)]
pub fn root<const N: usize>(covariance: &Matrix<N>) -> Matrix<N> {
    let mut root = Matrix::zeros();
    for j in 0..N {
        let rest = |root: &Matrix<N>, i: usize| {
            covariance[(i, j)] - (0..j).map(|k| root[(i, k)] * root[(j, k)]).sum::<f64>()
        };
        let pivot = rest(&root, j);
        if pivot > 1e-12 * covariance[(j, j)].abs() {
            let reciprocal = 1.0 / pivot.sqrt();
            (j..N).for_each(|i| root[(i, j)] = rest(&root, i) * reciprocal);
        }
    }
    root
}
