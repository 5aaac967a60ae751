//! Exact interventional Shapley values of deep, hard trees, from pairs of a row and a background row.
//!
//! Each row *fails* some of the columns on the path to a leaf. A mixture of the two rows reaches
//! the leaf only if no column is failed by both, and then just when it takes from each row the
//! columns that the other fails. `leaf_game` has the Shapley values of that game.

use super::background::Background;
use super::by_column::{check_levels, summary};
use super::leaf_game::{Failures, LeafGame, MAX_PLAYERS, Slope};
use crate::error::{Error, Result};
use crate::model::Model;
use crate::posterior::Part;
use crate::posterior::ensemble::{Ensemble, Run};
use crate::posterior::tile::{Tile, WIDE};
use crate::posterior::tiling::{Scratch, TileTask};
use crate::workers::Workers;

/// Of draws times columns, which each row of a tile must hold.
const MOST_VALUES_IN_A_LONG_TILE: usize = 1 << 14;

pub struct Pairs<'a> {
    model: &'a Model,
    ensemble: &'a Ensemble,
    background: &'a Background,
    unit: f64,
    levels: [f64; 2],
}

/// Space that each tree uses again. Rows are those of the tile and then those of the background.
#[derive(Default)]
struct Paths {
    /// By leaf: the columns on its path, and each row's failures among them.
    players: Vec<Vec<u32>>,
    failures: Vec<Vec<Failures>>,
    goes_right: Vec<u8>,
    slopes: Vec<Slope>,
    /// By slope and row.
    regressors: Vec<f64>,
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

impl<'a> Pairs<'a> {
    pub fn new(
        model: &'a Model,
        part: Part,
        ensemble: &'a Ensemble,
        background: &'a Background,
        levels: [f64; 2],
    ) -> Result<Self> {
        check_levels(levels)?;
        Ok(Self { model, ensemble, background, unit: part.scale(model, 0).deviation, levels })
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

    /// Adds one draw of a tree to `values`, which are by row and column.
    #[inline(always)]
    fn add_tree<const R: usize>(
        &self,
        (run, set): (&Run<'_>, &[f64]),
        tile: &Tile<R>,
        paths: &mut Paths,
        values: &mut [f64],
    ) -> Result<()> {
        let Paths { players, failures, slopes, regressors, game, .. } = paths;
        let n_columns = self.model.features.len();
        for leaf in 0..run.n_leaves() {
            slopes.clear();
            regressors.clear();
            for (index, &column) in run.columns.iter().enumerate() {
                let value = set[(index + 1) * run.n_leaves() + leaf];
                if value != 0.0 {
                    let player = place_of(&mut players[leaf], column)?;
                    slopes.push(Slope { value, player, first: regressors.len() });
                    regressors.extend_from_slice(&tile.regressors(run, index, leaf));
                    for (other, _) in &self.background.tiles {
                        regressors.extend_from_slice(&other.regressors(run, index, leaf));
                    }
                }
            }
            let (rows, background) = failures[leaf].split_at(R);
            game.set_background(&background[..self.background.n_rows], slopes, regressors, R);
            game.set_rows(
                &rows[..values.len() / n_columns],
                players[leaf].len(),
                set[leaf],
                slopes,
            );
            for (row, values) in values.chunks_exact_mut(n_columns).enumerate() {
                game.add_row(row, &players[leaf], slopes, regressors, values);
            }
        }
        Ok(())
    }

    /// One sum's contributions, by draw, row and column.
    #[inline(always)]
    fn of_sum<const R: usize>(
        &self,
        sum: usize,
        tile: &Tile<R>,
        values: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        let (ensemble, n_columns) = (self.ensemble, self.model.features.len());
        let (per_draw, paths) = (values.len() / ensemble.n_draws, &mut Paths::default());
        values.fill(0.0);
        let runs = (0..ensemble.n_runs()).map(|index| ensemble.run(index));
        for run in runs.filter(|run| run.sum == sum) {
            workers.check()?;
            self.follow(&run, tile, paths)?;
            let sets = run.coefficients.chunks(run.width()).zip(run.lengths);
            let by_draw = sets.flat_map(|(set, &length)| std::iter::repeat_n(set, length.into()));
            for (draw, set) in run.draws().zip(by_draw) {
                self.add_tree(
                    (&run, set),
                    tile,
                    paths,
                    &mut values[draw * per_draw..][..per_draw],
                )?;
            }
        }
        for (index, term) in ensemble.terms.iter().enumerate().filter(|(_, term)| term.sum == sum) {
            let Some(column) = term.column else { continue };
            let own = self.background.term(ensemble, tile, index);
            for draw in term.draws.clone() {
                let rows = values[draw * per_draw..][..per_draw].chunks_exact_mut(n_columns);
                rows.zip(own).for_each(|(row, value)| row[column as usize] += value);
            }
        }
        Ok(())
    }
}

impl TileTask for Pairs<'_> {
    fn takes_long_tiles(&self) -> bool {
        self.ensemble.n_draws * self.model.features.len() <= MOST_VALUES_IN_A_LONG_TILE
    }

    fn width(&self) -> usize {
        3 * self.model.features.len() * self.ensemble.n_sums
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
        let (n_sums, out) = (self.ensemble.n_sums, out.as_chunks_mut::<3>().0);
        let per_draw = out.len() / n_sums;
        values.resize(self.ensemble.n_draws * per_draw, 0.0);
        for sum in 0..n_sums {
            self.of_sum(sum, tile, values, workers)?;
            for (cell, out) in out[sum..].iter_mut().step_by(n_sums).enumerate() {
                draws.clear();
                draws
                    .extend(values[cell..].iter().step_by(per_draw).map(|value| value * self.unit));
                *out = summary(draws, self.levels, self.model.recording);
            }
        }
        Ok(())
    }
}
