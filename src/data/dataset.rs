//! The training columns, in the layout that the kernels read.

use std::ops::Range;

use ndarray::ArrayView2;

use super::{Clock, Feature, Numeric};
use crate::error::{Result, require};
use crate::kernels::{BLOCK, Bytes, LANES, Lanes, ONES, PADDING, flat, padded};
use crate::settings::Binning;
use crate::workers::Workers;

/// Rows by columns, in any memory order. NaN is a missing value.
pub type Table<'a> = ArrayView2<'a, f64>;

/// For a categorical column, the levels that rules tell apart and the codes in all.
pub type Levels = Option<(u8, u32)>;

/// Columns are padded with rows of zeros, which add nothing to any sum.
pub struct Dataset {
    pub n_rows: usize,
    pub features: Vec<Feature>,
    columns: Vec<Column>,
    intercept: Vec<Lanes>,
    /// A whole table may have a clock, and then has each row's tick.
    pub times: Option<(Clock, Vec<u32>)>,
}

#[derive(Default)]
struct Column {
    bins: Bytes,
    regressor: Vec<Lanes>,
    ranks: Vec<Lanes>,
    effects: Vec<u32>,
}

/// A range of padded rows.
#[derive(Clone, Copy)]
pub struct Block {
    start: usize,
    end: usize,
}

impl Block {
    #[inline]
    pub fn rows(self) -> Range<usize> {
        self.start..self.end
    }

    #[inline]
    pub fn vectors(self) -> Range<usize> {
        self.start / LANES..self.end / LANES
    }

    #[inline]
    pub fn blocks(self, length: usize) -> impl Iterator<Item = Self> {
        let Self { start, end } = self;
        (0..(end - start).div_ceil(length)).map(move |i| Self {
            start: start + i * length,
            end: end.min(start + (i + 1) * length),
        })
    }
}

impl Dataset {
    pub fn new(
        table: Table<'_>,
        levels: &[Levels],
        binning: Binning,
        workers: &Workers,
    ) -> Result<Self> {
        require((2..=255).contains(&binning.max_bins), "max_bins must be between 2 and 255")?;
        require(levels.len() == table.ncols(), "X does not have the declared number of columns")?;
        let learn = |index: usize, values: &[f64]| match levels[index] {
            Some((n_levels, n_codes)) => Feature::Categorical {
                n_levels,
                n_codes,
                has_missing: values.iter().any(|x| x.is_nan()),
            },
            None => {
                Feature::Numeric(Numeric::of(values, binning.max_bins, binning.trims_regressors))
            }
        };
        Self::with_features(table, learn, binning.has_ranks, workers)
    }

    /// Other rows of the same columns, with these bins and scales.
    pub fn with_rows(&self, table: Table<'_>, workers: &Workers) -> Result<Self> {
        require(self.features.len() == table.ncols(), "the tables differ in their columns")?;
        let has_ranks = self.columns.iter().any(|column| !column.ranks.is_empty());
        Self::with_features(table, |index, _| self.features[index].clone(), has_ranks, workers)
    }

    fn with_features(
        table: Table<'_>,
        feature_of: impl Fn(usize, &[f64]) -> Feature + Sync,
        has_ranks: bool,
        workers: &Workers,
    ) -> Result<Self> {
        let n_rows = table.nrows();
        require(n_rows > 0 && n_rows <= u32::MAX as usize, "X needs between 1 and 2³² − 1 rows")?;
        let prepare = |index: usize| {
            let values = table.column(index).to_vec();
            require(!values.iter().any(|value| value.is_infinite()), "X contains infinity")?;
            let feature = feature_of(index, &values);
            workers.check()?;
            let mut column = Column { bins: Bytes::zeros(n_rows), ..Column::default() };
            feature.bin_all(&values, &mut column.bins);
            if let Some(numeric) = feature.numeric() {
                column.regressor = padded(values.iter().map(|&x| numeric.regressor(x) as f32));
                if has_ranks {
                    column.ranks =
                        padded(values.iter().map(|&value| numeric.ranks.rank(value) as f32));
                }
            } else {
                column.effects = values.iter().map(|&value| feature.effect(value)).collect();
            }
            Ok((feature, column))
        };
        let prepared = workers.map((0..table.ncols()).collect(), prepare)?;
        let (features, columns) = prepared.into_iter().unzip();
        let intercept = padded(std::iter::repeat_n(1.0, n_rows));
        Ok(Self { n_rows, features, columns, intercept, times: None })
    }

    /// `table` must be the one that it was made from.
    pub fn with_clock(self, table: Table<'_>, clock: Clock) -> Result<Self> {
        require(clock.is_valid(table.ncols()), "the clock is invalid")?;
        let ticks = table.column(clock.column as usize).map(|&time| clock.tick(time)).to_vec();
        Ok(Self { times: Some((clock, ticks)), ..self })
    }

    /// These rows alone, with the bins and the scales of the whole table.
    pub fn subset(&self, rows: &[usize]) -> Self {
        let lanes = |all: &[Lanes]| match flat(all) {
            [] => Vec::new(),
            values => padded(rows.iter().map(|&row| values[row])),
        };
        let column = |whole: &Column| {
            let mut bins = Bytes::zeros(rows.len());
            bins.iter_mut().zip(rows).for_each(|(bin, &row)| *bin = whole.bins[row]);
            let effects = rows.iter().map_while(|&row| whole.effects.get(row).copied()).collect();
            Column { bins, regressor: lanes(&whole.regressor), ranks: lanes(&whole.ranks), effects }
        };
        Self {
            n_rows: rows.len(),
            features: self.features.clone(),
            columns: self.columns.iter().map(column).collect(),
            intercept: lanes(&self.intercept),
            times: None,
        }
    }

    /// Whether no rule, slope or intercept can tell two rows apart by this column.
    pub fn agree(&self, column: usize, [first, second]: [usize; 2]) -> bool {
        let Column { bins, regressor, effects, .. } = &self.columns[column];
        bins[first] == bins[second]
            && flat(regressor).get(first) == flat(regressor).get(second)
            && effects.get(first) == effects.get(second)
    }

    #[inline]
    pub fn padded_rows(&self) -> usize {
        self.n_rows.next_multiple_of(PADDING)
    }

    #[inline]
    pub fn all_rows(&self) -> Block {
        Block { start: 0, end: self.padded_rows() }
    }

    #[inline]
    pub fn blocks(&self, length: usize) -> impl Iterator<Item = Block> + use<> {
        self.all_rows().blocks(length)
    }

    #[inline]
    pub fn bins(&self, column: u32, block: Block) -> &[u8] {
        &self.columns[column as usize].bins[block.rows()]
    }

    #[inline]
    pub fn regressor(&self, column: u32, block: Block) -> &[Lanes] {
        &self.columns[column as usize].regressor[block.vectors()]
    }

    #[inline]
    pub fn ranks(&self, column: u32, block: Block) -> &[Lanes] {
        &self.columns[column as usize].ranks[block.vectors()]
    }

    /// Replaces `terms` by the intercept and the regressors of `columns`.
    #[inline(always)]
    pub fn terms<'a>(&'a self, columns: &[u32], block: Block, terms: &mut Vec<&'a [Lanes]>) {
        terms.clear();
        terms.push(self.intercept(block));
        terms.extend(columns.iter().map(|&column| self.regressor(column, block)));
    }

    /// For each row of a categorical column, [`Feature::effect`].
    pub fn effects(&self, column: u32) -> &[u32] {
        &self.columns[column as usize].effects
    }

    /// One in every row but the padding.
    #[inline]
    pub fn intercept(&self, block: Block) -> &[Lanes] {
        // The shared block of ones stays in cache; the column would stream from memory.
        if block.end <= self.n_rows && block.rows().len() <= BLOCK {
            &ONES[..block.vectors().len()]
        } else {
            &self.intercept[block.vectors()]
        }
    }
}
