//! Picks the columns that a node tries.

use std::collections::BTreeSet;

use smallvec::SmallVec;

use crate::math::Random;
use crate::sampler::groups::Layout;
use crate::sampler::prior::ForestPrior;
use crate::settings::Regrowing;

/// Of p columns, a node tries two thirds or about 2√p, whichever is less, within these bounds.
const LEAST_COLUMNS: usize = 3;
pub const MOST_COLUMNS: usize = 12;
/// The chance that a column to try is picked by how often the forest splits on it.
const FAVOUR: f64 = 0.8;

pub struct Columns {
    pub all: Vec<u32>,
    /// Those that the tree may still take, unless that is all.
    open: Option<Vec<u32>>,
    /// The column of each split in the forest.
    pool: Vec<u32>,
    /// Those whose evidence at some root was more than chance could explain.
    pub screened: BTreeSet<u32>,
}

impl Columns {
    pub fn new(forest: &ForestPrior, regrowing: Regrowing) -> Self {
        let mut all = forest.splittable.clone();
        // The exact sampler could not refine a tree that splits on these.
        if regrowing.refining_sweeps == 0 && forest.outputs.len() == 1 {
            all.extend(forest.constraints.iter().map(|held| held.column));
        }
        Self { all, open: None, pool: Vec::new(), screened: BTreeSet::new() }
    }

    /// Makes the columns that the forest uses more likely to be tried.
    pub fn favour(&mut self, used: impl Iterator<Item = u32>) {
        self.pool.clear();
        self.pool.extend(used);
        self.pool.extend(&self.screened);
    }

    /// For a new tree, which may be one that is constant within groups.
    pub fn reopen(&mut self, between: Option<&Layout>) {
        self.open = between
            .map(|of| self.all.iter().copied().filter(|&x| of.is_open_to_trees(x)).collect());
    }

    /// Closes those that may not act together with the columns of the tree so far.
    pub fn close(&mut self, forest: &ForestPrior, used: impl Iterator<Item = u32>) {
        if forest.settings.interactions.is_some() {
            let used: BTreeSet<u32> = used.collect();
            let open = self.open.get_or_insert_with(|| self.all.clone());
            open.retain(|&column| forest.allows(used.iter().copied().chain([column])));
        }
    }

    #[inline(always)]
    pub fn draw(&self, random: &mut Random) -> SmallVec<[u32; MOST_COLUMNS]> {
        let all = self.open.as_ref().unwrap_or(&self.all);
        let wanted = (2 * all.len()).div_ceil(3).min((4 * all.len()).isqrt() + 1);
        let wanted = wanted.clamp(LEAST_COLUMNS, MOST_COLUMNS);
        if all.len() <= wanted {
            return all.iter().copied().collect();
        }
        let (mut columns, mut count) = ([u32::MAX; 16], 0);
        while count < wanted {
            let is_used = !self.pool.is_empty() && random.chance(FAVOUR);
            let from = std::hint::select_unpredictable(is_used, &self.pool, all);
            let column = from[random.below(from.len())];
            let is_new = !columns.contains(&column)
                && self.open.as_ref().is_none_or(|_| all.contains(&column));
            columns[count] = std::hint::select_unpredictable(is_new, column, u32::MAX);
            count += usize::from(is_new);
        }
        SmallVec::from_slice(&columns[..wanted])
    }
}
