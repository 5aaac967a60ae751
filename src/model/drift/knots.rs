//! The series of one term, and the ticks at which each has rows.

use std::ops::Range;

use crate::settings::DriftTerm;

#[derive(Clone, Debug, PartialEq)]
pub struct Knots {
    pub term: DriftTerm,
    /// Each one's level and phase, in order.
    pub series: Vec<[u32; 2]>,
    /// By series, one past its last knot.
    pub ends: Vec<u32>,
    /// By knot.
    pub ticks: Vec<u32>,
    /// The knots of a trend that end a series or border a gap. Only these need their whole state.
    pub edges: Vec<u32>,
}

/// Where a row lies in its series.
#[derive(Clone, Copy)]
pub enum Place {
    Knot(usize),
    /// Between a knot and the next, at these distances from them.
    Gap(usize, [u32; 2]),
    /// This many ticks after the last knot.
    After(usize, u32),
    /// In a series that training did not have.
    Unseen,
}

impl Knots {
    /// Nothing unless the series and their ticks are in order.
    pub fn new(
        term: DriftTerm,
        series: Vec<[u32; 2]>,
        ends: Vec<u32>,
        ticks: Vec<u32>,
    ) -> Option<Self> {
        let mut knots = Self { term, series, ends, ticks, edges: Vec::new() };
        let is_valid = knots.series.is_sorted_by(|a, b| a < b)
            && knots.ends.len() == knots.series.len()
            && knots.ends.first() > Some(&0)
            && knots.ends.is_sorted_by(|a, b| a < b)
            && knots.ends.last() == Some(&(knots.ticks.len() as u32))
            && (0..knots.ends.len()).all(|of| knots.ticks[knots.of(of)].is_sorted_by(|a, b| a < b));
        for series in 0..knots.ends.len() * usize::from(is_valid && term.is_trend()) {
            let (own, ticks) = (knots.of(series), &knots.ticks);
            let ends_run = |knot: usize| knot + 1 == own.end || ticks[knot + 1] - ticks[knot] > 1;
            let is_edge = |&knot: &usize| ends_run(knot) || knot > own.start && ends_run(knot - 1);
            knots.edges.extend(own.clone().filter(is_edge).map(|knot| knot as u32));
        }
        is_valid.then_some(knots)
    }

    /// From each row's level and tick. Also gives each row's knot.
    pub fn of_rows(
        term: DriftTerm,
        rows: impl Iterator<Item = [u32; 2]>,
    ) -> Option<(Self, Vec<u32>)> {
        let keys: Vec<_> = rows.map(|[level, tick]| [level, tick % term.period, tick]).collect();
        let mut knots = keys.clone();
        knots.sort_unstable();
        knots.dedup();
        let runs = || knots.chunk_by(|a, b| a[..2] == b[..2]);
        let ends = runs().scan(0, |end, run| {
            *end += run.len() as u32;
            Some(*end)
        });
        let series = runs().map(|run| [run[0][0], run[0][1]]).collect();
        let found = Self::new(term, series, ends.collect(), knots.iter().map(|of| of[2]).collect());
        let of_row = |key: &[u32; 3]| knots.partition_point(|knot| knot < key) as u32;
        Some((found?, keys.iter().map(of_row).collect()))
    }

    /// The knots of one series.
    #[inline]
    pub fn of(&self, series: usize) -> Range<usize> {
        series.checked_sub(1).map_or(0, |last| self.ends[last] as usize)..self.ends[series] as usize
    }

    /// A tick before a series' first knot counts as that knot.
    pub fn place(&self, level: Option<u32>, tick: u32) -> Place {
        let key = level.map(|level| [level, tick % self.term.period]);
        let Some(series) = key.and_then(|key| self.series.binary_search(&key).ok()) else {
            return Place::Unseen;
        };
        let own = self.of(series);
        let knot = own.start + self.ticks[own.clone()].partition_point(|&of| of <= tick).max(1) - 1;
        match tick.saturating_sub(self.ticks[knot]) {
            0 => Place::Knot(knot),
            since if knot + 1 == own.end => Place::After(knot, since),
            since => Place::Gap(knot, [since, self.ticks[knot + 1] - tick]),
        }
    }
}
