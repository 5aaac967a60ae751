//! Shares a table's rows among threads a tile at a time, so that memory stays bounded.

use super::ensemble::Ensemble;
use super::tile::{Tile, WIDE};
use super::tile_sums::Sums;
use crate::error::{Result, require};
use crate::posterior::{Posterior, Rows};
use crate::workers::Workers;

/// The rows in a long tile, which is used if it would be at least half full.
const LONG: usize = 256;

/// Space that one thread uses again for each tile.
#[derive(Default)]
pub(in crate::posterior) struct Scratch<const R: usize> {
    pub sums: Sums<R>,
    pub spare: [Vec<f64>; 2],
}

/// Fills `width` values per row.
pub(in crate::posterior) trait TileTask: Sync {
    /// Whether its time goes in the branches of each tree, which more rows can share.
    fn takes_long_tiles(&self) -> bool {
        false
    }

    fn width(&self) -> usize;

    fn answer<const R: usize>(
        &self,
        tile: &Tile<R>,
        first_row: usize,
        scratch: &mut Scratch<R>,
        out: &mut [f64],
        workers: &Workers,
    ) -> Result<()>;
}

impl Posterior {
    pub(in crate::posterior) fn answer_rows<T: TileTask>(
        &self,
        ensemble: &Ensemble,
        rows: Rows<'_>,
        task: &T,
        out: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        rows.check(&self.model)?;
        require(out.len() == rows.table.nrows() * task.width(), "the output has the wrong size")?;
        match rows.table.nrows() {
            _ if out.is_empty() => Ok(()),
            ..=2 => self.answer_tiles::<1>(ensemble, rows, task, out, workers),
            n_rows if task.takes_long_tiles() && n_rows > LONG / 2 => {
                self.answer_tiles::<LONG>(ensemble, rows, task, out, workers)
            }
            _ => self.answer_tiles::<WIDE>(ensemble, rows, task, out, workers),
        }
    }

    fn answer_tiles<const R: usize>(
        &self,
        ensemble: &Ensemble,
        rows: Rows<'_>,
        task: &impl TileTask,
        out: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        let scratch = || (Tile::<R>::new(self.model.features.len()), Scratch::default());
        let tiles = out.chunks_mut(R * task.width()).enumerate().collect();
        workers.map_with(
            tiles,
            scratch,
            |(tile, scratch), (index, out): (usize, &mut [f64])| {
                let (first, n_rows) = (index * R, out.len() / task.width());
                tile.load(ensemble, &self.model.features, rows, first..first + n_rows);
                workers.isa.vectorize(
                    #[inline(always)]
                    || task.answer(tile, first, scratch, out, workers),
                )?;
                workers.advance(n_rows);
                Ok(())
            },
        )?;
        Ok(())
    }
}
