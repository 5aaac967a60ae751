//! The training columns, in the layout that the kernels read.

use std::ops::Range;

use ndarray::ArrayView2;

use super::{Feature, Numeric};
use crate::error::{Result, require};
use crate::kernels::{BLOCK, Bytes, LANES, Lanes, ONES, PADDING, padded};
use crate::workers::Workers;

/// Rows by columns, in any memory order. NaN is a missing value.
pub type Table<'a> = ArrayView2<'a, f64>;

/// Columns are padded with rows of zeros, which add nothing to any sum.
///
/// Precision weights are folded in: a row's regressors, its intercept term and its response are
/// all multiplied by the root of its weight, and the rest of the sampler never sees them.
pub struct Dataset {
    pub n_rows: usize,
    pub features: Vec<Feature>,
    columns: Vec<Column>,
    intercept: Vec<Lanes>,
    pub is_weighted: bool,
}

#[derive(Default)]
struct Column {
    bins: Bytes,
    regressor: Vec<Lanes>,
    ranks: Vec<Lanes>,
}

/// A stretch of padded rows.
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
}

impl Dataset {
    /// `levels` has the number of levels of each categorical column, and `weights` a mean of one.
    pub fn new(
        table: Table<'_>,
        levels: &[Option<u8>],
        weights: Option<&[f64]>,
        max_bins: usize,
        with_ranks: bool,
        workers: &Workers,
    ) -> Result<Self> {
        let n_rows = table.nrows();
        require(n_rows > 0 && n_rows <= u32::MAX as usize, "X needs between 1 and 2³² − 1 rows")?;
        require(levels.len() == table.ncols(), "X does not have the declared number of columns")?;
        let root_weight = |row: usize| weights.map_or(1.0, |weights| weights[row].sqrt());
        let prepare = |(index, n_levels): (usize, Option<u8>)| {
            let values = table.column(index).to_vec();
            require(!values.iter().any(|value| value.is_infinite()), "X contains infinity")?;
            let feature = match n_levels {
                Some(n_levels) => Feature::Categorical {
                    n_levels,
                    has_missing: values.iter().any(|x| x.is_nan()),
                },
                None => Feature::Numeric(Numeric::of(&values, max_bins)),
            };
            workers.check()?;
            let mut column = Column { bins: Bytes::zeros(n_rows), ..Column::default() };
            column.bins.iter_mut().zip(&values).for_each(|(bin, &value)| *bin = feature.bin(value));
            if let Some(numeric) = feature.numeric() {
                let regressor =
                    |(row, &value)| (root_weight(row) * numeric.regressor(value)) as f32;
                column.regressor = padded(values.iter().enumerate().map(regressor));
                if with_ranks {
                    column.ranks =
                        padded(values.iter().map(|&value| numeric.ranks.rank(value) as f32));
                }
            }
            Ok((feature, column))
        };
        let prepared = workers.map(levels.iter().copied().enumerate().collect(), prepare)?;
        let (features, columns) = prepared.into_iter().unzip();
        let intercept = padded((0..n_rows).map(|row| root_weight(row) as f32));
        Ok(Self { n_rows, features, columns, intercept, is_weighted: weights.is_some() })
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
        let end = self.padded_rows();
        (0..end.div_ceil(length))
            .map(move |i| Block { start: i * length, end: end.min((i + 1) * length) })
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

    #[inline]
    pub fn intercept(&self, block: Block) -> &[Lanes] {
        // The shared block of ones stays in cache; the column would stream from memory.
        if !self.is_weighted && block.end <= self.n_rows && block.rows().len() <= BLOCK {
            &ONES[..block.vectors().len()]
        } else {
            &self.intercept[block.vectors()]
        }
    }
}
