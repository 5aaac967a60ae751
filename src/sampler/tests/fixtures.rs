//! Small problems to test on.

use std::num::NonZero;

use ndarray::Array2;

use crate::data::{Clock, Dataset, Levels, Table};
use crate::kernels::Isa;
use crate::math::Random;
use crate::sampler::{Problem, Target};
use crate::settings::{
    Binning, Constraint, DriftTerm, Family, ForestSettings, Grouping, LeafPrior, NoisePrior,
    Regressors, Role, Settings, SplitPrior, Splits,
};
use crate::workers::Workers;

pub const SOFT: Splits = Splits::Soft { mean_bandwidth: 0.1, update_every: 2 };

pub const JOINED: LeafPrior = LeafPrior::Adaptive {
    shape: 5.0,
    rate: 0.5,
    tree_shape: 4.0,
    is_joined: true,
    starts_smooth: true,
};

pub const TWO_MOVES: NonZero<usize> = NonZero::new(2).unwrap();

const TWO_TICKS: NonZero<u32> = NonZero::new(2).unwrap();

pub fn workers() -> Workers {
    Workers::new(1, Isa::detect().unwrap())
}

pub const NORMAL: Family = Family::Continuous { power: None, is_student: false, weighs_mean: true };

pub fn forest() -> ForestSettings {
    ForestSettings {
        role: Role::Mean,
        n_trees: 1,
        columns: None,
        additive: None,
        first_fit: None,
        groups: Vec::new(),
        constraints: Vec::new(),
        n_ramps: 0,
        interactions: None,
        regressors: Regressors::Tree,
        leaf_prior: LeafPrior::Learned { shape: 5.0, rate: 3.0 },
        split_prior: SplitPrior::Uniform,
        splits: Splits::Hard { min_samples_leaf: 2 },
        alpha: 0.8,
        beta: 0.5,
        // Unequal, so that leaving them out of a ratio would show.
        move_probabilities: [0.3, 0.2, 0.2, 0.15, 0.15],
        moves_per_visit: NonZero::<usize>::MIN,
    }
}

/// Two small trees with every part that the defaults have.
pub fn full_forest(role: Role) -> ForestSettings {
    let plain = ForestSettings { role, n_trees: 2, beta: 1.5, ..forest() };
    if role == Role::Noise {
        return ForestSettings {
            regressors: Regressors::Listed(vec![]),
            leaf_prior: LeafPrior::Fixed,
            ..plain
        };
    }
    ForestSettings {
        additive: Some(vec![0, 1, 4]),
        leaf_prior: LeafPrior::Adaptive {
            shape: 5.0,
            rate: 0.5,
            tree_shape: 4.0,
            is_joined: false,
            starts_smooth: false,
        },
        split_prior: SplitPrior::Learned,
        moves_per_visit: TWO_MOVES,
        ..plain
    }
}

/// Rising in the column with missing values, and falling in the next.
pub fn constrained(forest: ForestSettings) -> ForestSettings {
    let constraints =
        [(0, true), (1, false)].map(|(column, is_rising)| Constraint { column, is_rising });
    ForestSettings {
        columns: Some(vec![2, 3, 4]),
        constraints: constraints.to_vec(),
        n_ramps: 4,
        ..forest
    }
}

/// For [`Sample::grouped`]: slopes in the finer groups, which lie within the coarser.
pub fn grouped(forest: ForestSettings) -> ForestSettings {
    let groups = [(4, vec![1]), (3, vec![])].map(|(column, slopes)| Grouping { column, slopes });
    if forest.role == Role::Noise {
        return ForestSettings { columns: Some(vec![1, 2]), additive: Some(vec![4]), ..forest };
    }
    ForestSettings {
        columns: Some(vec![1, 2]),
        additive: Some(vec![1, 2]),
        groups: if forest.role.is_effect() { Vec::new() } else { groups.to_vec() },
        ..forest
    }
}

/// For [`Sample::timed`]: a shared trend and season, and both for each of the coarser groups.
pub fn drift() -> Vec<DriftTerm> {
    let terms = |group| [NonZero::<u32>::MIN, TWO_TICKS].map(|period| DriftTerm { group, period });
    [None, Some(3)].into_iter().flat_map(terms).collect()
}

pub fn settings(family: Family, forests: Vec<ForestSettings>) -> Settings {
    let noise_prior = Some(NoisePrior { df: 10.0, scale: 0.7, is_calibrated: false });
    Settings {
        n_burn: 0,
        n_draws: 1,
        thin: 1,
        window: NonZero::<u32>::MIN,
        regrowing: None,
        family,
        class_weights: Vec::new(),
        noise_prior,
        forests,
        drift: Vec::new(),
    }
}

#[derive(Clone)]
pub struct Sample {
    pub table: Array2<f64>,
    pub levels: Vec<Option<u8>>,
    pub y: Vec<f64>,
    pub weights: Option<Vec<f64>>,
}

impl Sample {
    fn new(table: Array2<f64>, levels: Vec<Option<u8>>) -> Self {
        let mut random = Random::stream(1, 0);
        let signal = |x: f64, z: f64| if x.is_nan() { 1.0 } else { (3.0 * x).sin() + 0.5 * x * z };
        let y = table.rows().into_iter().map(|row| signal(row[0], row[1]) + 0.3 * random.normal());
        Self { y: y.collect(), table, levels, weights: None }
    }

    /// Columns with three cuts and with one, and a cell that is too small to be a leaf.
    pub fn grid() -> Self {
        let value = |(row, column)| {
            if column == 0 { (row % 4 * (row % 4)) as f64 } else { (row / 4 % 2) as f64 }
        };
        Self::new(Array2::from_shape_fn((15, 2), value), vec![None, None])
    }

    /// One column with five cuts, so that nudges have room.
    pub fn line() -> Self {
        let value = |(row, column)| if column == 0 { (row % 6) as f64 } else { 0.0 };
        Self::new(Array2::from_shape_fn((12, 2), value), vec![None, None])
    }

    /// A numeric column with missing values and a categorical one, with weights.
    pub fn mixed_grid() -> Self {
        let value = |(row, column): (usize, usize)| {
            if column == 0 { [0.0, 1.0, f64::NAN][row % 3] } else { (row / 3 % 3) as f64 }
        };
        Self::new(Array2::from_shape_fn((14, 2), value), vec![None, Some(3)]).weighted()
    }

    /// A column with missing values, three plain ones and a categorical one.
    pub fn continuous(n_rows: usize) -> Self {
        let mut random = Random::stream(2, 0);
        let value = |(row, column): (usize, usize)| match column {
            0 if row % 7 == 3 => f64::NAN,
            4 => (row % 5) as f64,
            _ => random.normal(),
        };
        Self::new(Array2::from_shape_fn((n_rows, 5), value), vec![None, None, None, None, Some(5)])
    }

    /// The same, but columns 2 and 3 are constant within the levels of 4, and 3 is a category.
    pub fn grouped(n_rows: usize) -> Self {
        let mut table = Self::continuous(n_rows).table;
        for mut row in table.rows_mut() {
            (row[2], row[3]) = (row[4] * row[4], row[4] % 2.0);
        }
        Self::new(table, vec![None, None, None, Some(2), Some(5)])
    }

    /// The same, but column 0 is a time. It has gaps, and ticks with several rows of one group.
    pub fn timed(n_rows: usize) -> Self {
        let Self { mut table, levels, .. } = Self::grouped(n_rows);
        let times = [0.0, 0.0, 1.0, 2.0, 2.0, 2.0, 3.0, 6.0, 7.0, 7.0].into_iter().cycle();
        table.column_mut(0).iter_mut().zip(times).for_each(|(cell, time)| *cell = time);
        Self::new(table, levels)
    }

    pub fn weighted(self) -> Self {
        let raw: Vec<f64> = (0..self.y.len()).map(|row| 0.3 + (row % 4) as f64).collect();
        let mean = raw.iter().sum::<f64>() / raw.len() as f64;
        Self { weights: Some(raw.iter().map(|weight| weight / mean).collect()), ..self }
    }

    pub fn weight(&self, row: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights[row])
    }

    pub fn target(&self) -> Target<'_> {
        Target { values: &self.y, weights: self.weights.as_deref(), ..Target::default() }
    }

    pub fn problem(&self, forest: ForestSettings) -> Problem {
        self.problem_with(&self.target(), settings(NORMAL, vec![forest]))
    }

    pub fn problem_with(&self, target: &Target<'_>, settings: Settings) -> Problem {
        let levels: Vec<_> =
            self.levels.iter().map(|levels| levels.map(|n| (n, n.into()))).collect();
        problem(self.table.view(), &levels, target, settings, &workers())
    }
}

pub fn problem(
    table: Table<'_>,
    levels: &[Levels],
    target: &Target<'_>,
    settings: Settings,
    workers: &Workers,
) -> Problem {
    let binning = Binning { max_bins: 255, trims_regressors: false, has_ranks: true };
    let mut data = Dataset::new(table, levels, binning, workers).unwrap();
    if !settings.drift.is_empty() {
        let clock =
            Clock { column: 0, origin: 0.0, step: 1.0, changes: vec![], offsets: vec![0.0] };
        data = data.with_clock(table, clock).unwrap();
    }
    Problem::new(&data.into(), target, None, None, settings, workers).unwrap()
}
