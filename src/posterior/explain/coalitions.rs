//! Exact interventional Shapley values, by listing coalitions. It suits shallow or soft trees.
//!
//! A basis function is a product with one factor per column: the gates on the leaf's path that
//! read the column, times its value if it is the term. A coalition's worth is then the product
//! of its members' factors at the row, times the background mean of the product of the others.
//! A leaf involves few columns, so every coalition can be listed.

use smallvec::SmallVec;

use super::background::Background;
use super::by_column::Explanation;
use crate::error::{Error, Result};
use crate::posterior::double::ensemble::{Ensemble, Fork, Run};
use crate::posterior::double::tile::{Tile, WIDE, at_least, lanes};
use crate::workers::Workers;

const MAX_PLAYERS: usize = 16;
const MAX_COALITIONS: usize = 1 << 29;

type Players = SmallVec<[u32; MAX_PLAYERS]>;

/// One basis function of a run.
#[derive(Clone, Copy)]
struct Product<'a> {
    run: Run<'a>,
    leaf: u8,
    /// A position among the run's columns.
    regressor: Option<usize>,
}

impl<'a> Product<'a> {
    #[inline(always)]
    fn all(run: &Run<'a>) -> impl Iterator<Item = Self> + use<'a> {
        let (run, n_leaves) = (*run, run.n_leaves());
        let terms = std::iter::once(None).chain((0..run.columns.len()).map(Some));
        terms.flat_map(move |regressor| {
            (0..n_leaves).map(move |leaf| Self { run, leaf: leaf as u8, regressor })
        })
    }

    /// Whether some draw gives it a coefficient. A leaf has none for a column that it does not use.
    #[inline(always)]
    fn is_used(self) -> bool {
        let first = self.regressor.map_or(0, |index| index + 1) * self.run.n_leaves()
            + usize::from(self.leaf);
        self.run.coefficients[first..].iter().step_by(self.run.width()).any(|&value| value != 0.0)
    }

    #[inline(always)]
    fn path(self) -> impl Iterator<Item = &'a Fork> {
        self.run.forks.iter().filter(move |fork| (fork.left..fork.end).contains(&self.leaf))
    }

    #[inline(always)]
    fn players(self) -> Players {
        let mut players = Players::new();
        for column in self
            .path()
            .map(|fork| fork.column)
            .chain(self.regressor.map(|index| self.run.columns[index]))
        {
            if !players.contains(&column) {
                players.push(column);
            }
        }
        players
    }

    #[inline(always)]
    fn factor<const R: usize>(self, tile: &Tile<R>, column: u32) -> [f64; R] {
        let mut factor = match self.regressor.filter(|&index| self.run.columns[index] == column) {
            Some(index) => tile.regressors(&self.run, index, self.leaf.into()),
            None => [1.0; R],
        };
        for fork in self.path().filter(|fork| fork.column == column) {
            let shares = tile.left_shares(fork);
            factor = lanes(|i| {
                factor[i] * if self.leaf < fork.right { shares[i] } else { 1.0 - shares[i] }
            });
        }
        factor
    }

    /// The product of the factors of every subset of `players`, indexed by bit mask.
    #[inline(always)]
    fn subsets<'s, const R: usize>(
        self,
        tile: &Tile<R>,
        players: &[u32],
        space: &'s mut Vec<[f64; R]>,
    ) -> &'s [[f64; R]] {
        let products = at_least(space, 1 << players.len());
        products[0] = [1.0; R];
        for (bit, &column) in players.iter().enumerate() {
            let factor = self.factor(tile, column);
            let (without, with) = products.split_at_mut(1 << bit);
            for (with, without) in with.iter_mut().zip(&*without) {
                *with = lanes(|i| without[i] * factor[i]);
            }
        }
        products
    }
}

pub struct Coalitions<'a> {
    ensemble: &'a Ensemble,
    background: &'a Background,
    /// By run, then by basis function and subset of its players: the background mean.
    means: Vec<Vec<f64>>,
    /// `[n][k]`: the chance that a player comes right after a given k of the n others.
    weights: Vec<Vec<f64>>,
}

impl<'a> Coalitions<'a> {
    pub fn new(
        ensemble: &'a Ensemble,
        background: &'a Background,
        workers: &Workers,
    ) -> Result<Self> {
        let mut coalitions = 0;
        for product in (0..ensemble.n_runs())
            .flat_map(|run| Product::all(&ensemble.run(run)))
            .filter(|product| product.is_used())
        {
            let n_players = product.players().len();
            coalitions += 1 << n_players.min(MAX_PLAYERS);
            if n_players > MAX_PLAYERS || coalitions > MAX_COALITIONS {
                let advice = "the trees are too deep or too many for exact Shapley values; raise beta or lower n_draws";
                return Err(Error::Memory(advice.to_owned()));
            }
        }
        let means =
            workers.map_with((0..ensemble.n_runs()).collect(), Vec::new, |space, run| {
                Ok(workers.isa.vectorize(
                    #[inline(always)]
                    || background_means(&ensemble.run(run), &background.tiles, space),
                ))
            })?;
        let factorial = |n: usize| (1..=n).product::<usize>() as f64;
        let of_others = |n: usize| {
            (0..=n).map(|k| factorial(k) * factorial(n - k) / factorial(n + 1)).collect()
        };
        Ok(Self { ensemble, background, means, weights: (0..MAX_PLAYERS).map(of_others).collect() })
    }
}

/// Each tile comes with the weight of its rows in the mean.
#[inline(always)]
fn background_means(
    run: &Run<'_>,
    tiles: &[(Tile<WIDE>, [f64; WIDE])],
    space: &mut Vec<[f64; WIDE]>,
) -> Vec<f64> {
    let (mut means, mut sums) = (Vec::new(), Vec::new());
    for product in Product::all(run).filter(|product| product.is_used()) {
        let players = product.players();
        sums.clear();
        sums.resize(1 << players.len(), [0.0; WIDE]);
        for (tile, weights) in tiles {
            for (sum, subset) in sums.iter_mut().zip(product.subsets(tile, &players, space)) {
                *sum = lanes(|i| sum[i] + weights[i] * subset[i]);
            }
        }
        means.extend(sums.iter().map(|sum| sum.iter().sum::<f64>()));
    }
    means
}

impl Explanation for Coalitions<'_> {
    #[inline(always)]
    fn basis<const R: usize>(
        &self,
        tile: &Tile<R>,
        run: usize,
        column: u32,
        basis: &mut [[f64; R]],
        spare: &mut Vec<[f64; R]>,
    ) {
        let mut later_means = self.means[run].as_slice();
        for (product, value) in Product::all(&self.ensemble.run(run)).zip(basis) {
            *value = [0.0; R];
            if !product.is_used() {
                continue;
            }
            let mut players = product.players();
            let means;
            (means, later_means) = later_means.split_at(1 << players.len());
            let Some(bit) = players.iter().position(|&player| player == column) else { continue };
            players.remove(bit);
            let (own, weights) = (product.factor(tile, column), &self.weights[players.len()]);
            for (coalition, present) in product.subsets(tile, &players, spare).iter().enumerate() {
                // The coalition as a mask over all the players, with a gap at this one's bit.
                let members = (coalition >> bit << (bit + 1)) | (coalition & ((1 << bit) - 1));
                let absent = (means.len() - 1) ^ members;
                let weight = weights[coalition.count_ones() as usize];
                let (joined, alone) = (weight * means[absent ^ (1 << bit)], weight * means[absent]);
                *value = lanes(|i| value[i] + present[i] * (own[i] * joined - alone));
            }
        }
    }

    #[inline(always)]
    fn term<const R: usize>(&self, tile: &Tile<R>, term: usize, column: u32) -> [f64; R] {
        self.background.term(self.ensemble, tile, term, column)
    }
}
