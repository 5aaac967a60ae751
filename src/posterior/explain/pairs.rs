//! Exact interventional Shapley values of deep, hard trees, from pairs of a row and a background row.
//!
//! Each row *fails* some of the columns on the path to a leaf. A mixture of the two rows reaches
//! the leaf only if no column is failed by both, and then just when it takes from each row the
//! columns that the other fails. `leaf_game` has the Shapley values of that game.

use super::background::Background;
use super::leaf_game::{Failures, Leaf, LeafGame, MAX_PLAYERS, Slope, stride};
use super::report::Report;
use crate::error::{Error, Result};
use crate::model::Model;
use crate::posterior::Part;
use crate::posterior::double::ensemble::{Ensemble, Run};
use crate::posterior::double::tile::{Tile, WIDE};
use crate::posterior::double::tiling::{Scratch, TileTask};
use crate::workers::Workers;

/// Of draws times columns times outputs, which each row of a tile must hold.
const MOST_VALUES_IN_A_LONG_TILE: usize = 1 << 15;

pub struct Pairs<'a> {
    model: &'a Model,
    ensemble: &'a Ensemble,
    background: &'a Background,
    /// The runs, by tree. A tree that every output shares has one for each.
    trees: Vec<Vec<Run<'a>>>,
    stride: usize,
    unit: f64,
    report: Report,
}

/// Space that each tree uses again. Rows are those of the tile and then those of the background.
#[derive(Default)]
struct Paths {
    /// By leaf: the columns on its path, and each row's failures among them.
    players: Vec<Vec<u32>>,
    failures: Vec<Vec<Failures>>,
    goes_right: Vec<u8>,
    slopes: Vec<Slope>,
    regressors: Vec<f64>,
    coefficients: Vec<f64>,
    game: LeafGame,
}

/// The place of `column` among the `players`, which it joins if need be.
fn place_of(players: &mut Vec<u32>, column: u32) -> Result<usize> {
    let place = players.iter().position(|&player| player == column).unwrap_or(players.len());
    if place == MAX_PLAYERS {
        let advice = "the trees are too deep for exact Shapley values; raise beta";
        return Err(Error::Memory(advice.to_owned()));
    }
    players.extend((place == players.len()).then_some(column));
    Ok(place)
}

fn by_tree(ensemble: &Ensemble) -> Vec<Vec<Run<'_>>> {
    let mut by_sum = vec![Vec::new(); ensemble.n_sums];
    for run in (0..ensemble.n_runs()).map(|index| ensemble.run(index)) {
        by_sum[run.sum].push(run);
    }
    let mut trees = Vec::new();
    for place in 0..by_sum.iter().map(Vec::len).max().unwrap_or(0) {
        let runs: Vec<Run<'_>> =
            by_sum.iter().filter_map(|runs| runs.get(place).copied()).collect();
        if runs.len() == ensemble.n_sums && runs.iter().all(|run| run.has_shape_of(&runs[0])) {
            trees.push(runs);
        } else {
            trees.extend(runs.into_iter().map(|run| vec![run]));
        }
    }
    trees
}

impl<'a> Pairs<'a> {
    pub fn new(
        model: &'a Model,
        part: Part,
        ensemble: &'a Ensemble,
        background: &'a Background,
        levels: Option<[f64; 2]>,
    ) -> Result<Self> {
        let (trees, unit) = (by_tree(ensemble), part.scale(model, 0).deviation);
        Ok(Self {
            model,
            ensemble,
            background,
            trees,
            stride: stride(ensemble.n_sums),
            unit,
            report: Report::new(model, levels)?,
        })
    }

    #[inline(always)]
    fn follow<const R: usize>(
        &self,
        run: &Run<'_>,
        tile: &Tile<R>,
        paths: &mut Paths,
    ) -> Result<()> {
        let Paths { players, failures, goes_right, .. } = paths;
        players.resize(players.len().max(run.n_leaves()), Vec::new());
        failures.resize(players.len(), vec![0; R + WIDE * self.background.tiles.len()]);
        players[0].clear();
        failures[0].fill(0);
        for fork in run.forks {
            let sides = [fork.left, fork.right].map(usize::from);
            let (Ok([left, right]), Ok([left_rows, right_rows])) =
                (players.get_disjoint_mut(sides), failures.get_disjoint_mut(sides))
            else {
                continue;
            };
            let bit = 1 << place_of(left, fork.column)?;
            right.clone_from(left);
            goes_right.clear();
            goes_right.extend_from_slice(&tile.goes_right(fork));
            for (other, _) in &self.background.tiles {
                goes_right.extend_from_slice(&other.goes_right(fork));
            }
            for ((left, right), &mark) in left_rows.iter_mut().zip(right_rows).zip(&*goes_right) {
                let fails_left = if mark == 0 { 0 } else { bit };
                (*left, *right) = (*left | fails_left, *left | (fails_left ^ bit));
            }
        }
        Ok(())
    }

    /// Adds set number `set` of a tree's coefficients to `values`, which are by row, column and sum.
    #[inline(always)]
    fn add_tree<const R: usize>(
        &self,
        (runs, set): (&[Run<'_>], usize),
        tile: &Tile<R>,
        paths: &mut Paths,
        values: &mut [f64],
    ) -> Result<()> {
        let Paths { players, failures, slopes, regressors, coefficients, game, .. } = paths;
        let (run, per_row) = (&runs[0], self.model.features.len() * self.stride);
        for leaf in 0..run.n_leaves() {
            let of_term = |term: usize| {
                let place = set * run.width() + term * run.n_leaves() + leaf;
                let own = runs.iter().map(move |run| run.coefficients[place]);
                own.chain(std::iter::repeat(0.0)).take(stride(runs.len()))
            };
            slopes.clear();
            regressors.clear();
            coefficients.clear();
            coefficients.extend(of_term(0));
            for (index, &column) in run.columns.iter().enumerate() {
                if of_term(1 + index).any(|value| value != 0.0) {
                    coefficients.extend(of_term(1 + index));
                    let player = place_of(&mut players[leaf], column)?;
                    slopes.push(Slope { player, first: regressors.len() });
                    regressors.extend_from_slice(&tile.regressors(run, index, leaf));
                    for (other, _) in &self.background.tiles {
                        regressors.extend_from_slice(&other.regressors(run, index, leaf));
                    }
                }
            }
            let ((rows, background), players) = (failures[leaf].split_at(R), &players[leaf]);
            game.set_background(&background[..self.background.n_rows], slopes, regressors, R);
            game.set_rows(&rows[..values.len() / per_row], players.len(), slopes);
            let (n_outputs, stride) = (runs.len(), self.stride);
            let leaf = Leaf { players, slopes, regressors, coefficients, n_outputs, stride };
            for (row, values) in values.chunks_exact_mut(per_row).enumerate() {
                game.add_row(row, &leaf, &mut values[run.sum..]);
            }
        }
        Ok(())
    }

    /// The contributions, by draw, row, column and sum.
    #[inline(always)]
    fn by_draw<const R: usize>(
        &self,
        tile: &Tile<R>,
        values: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        let (ensemble, per_row) = (self.ensemble, self.model.features.len() * self.stride);
        let (per_draw, paths) = (values.len() / ensemble.n_draws, &mut Paths::default());
        values.fill(0.0);
        for runs in &self.trees {
            workers.check()?;
            self.follow(&runs[0], tile, paths)?;
            let lengths = runs[0].lengths.iter().enumerate();
            let sets = lengths.flat_map(|(set, &length)| std::iter::repeat_n(set, length.into()));
            for (draw, set) in runs[0].draws().zip(sets) {
                self.add_tree(
                    (runs, set),
                    tile,
                    paths,
                    &mut values[draw * per_draw..][..per_draw],
                )?;
            }
        }
        for (index, term) in ensemble.terms.iter().enumerate() {
            for column in term.column.into_iter().chain(term.times) {
                let own = self.background.term(ensemble, tile, index, column);
                let place = column as usize * self.stride + term.sum;
                for draw in term.draws.clone() {
                    let rows = values[draw * per_draw..][..per_draw].chunks_exact_mut(per_row);
                    rows.zip(own).for_each(|(row, value)| row[place] += value);
                }
            }
        }
        Ok(())
    }
}

impl TileTask for Pairs<'_> {
    fn takes_long_tiles(&self) -> bool {
        self.ensemble.n_draws * self.model.features.len() * self.stride
            <= MOST_VALUES_IN_A_LONG_TILE
    }

    fn width(&self) -> usize {
        self.report.width * self.model.features.len() * self.ensemble.n_sums
    }

    #[inline(always)]
    fn answer<const R: usize>(
        &self,
        tile: &Tile<R>,
        _: usize,
        Scratch { spare: [values, draws], .. }: &mut Scratch<R>,
        out: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        let (n_sums, out) = (self.ensemble.n_sums, out.chunks_exact_mut(self.report.width));
        let per_draw = out.len() / n_sums * self.stride;
        values.resize(self.ensemble.n_draws * per_draw, 0.0);
        self.by_draw(tile, values, workers)?;
        for (index, out) in out.enumerate() {
            let own =
                values[index / n_sums * self.stride + index % n_sums..].iter().step_by(per_draw);
            draws.clear();
            draws.extend(own.map(|value| value * self.unit));
            self.report.write(draws, out);
        }
        Ok(())
    }
}
