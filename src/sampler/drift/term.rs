//! One term of the drift, as a fit sees it.

use std::ops::Range;

use crate::model::drift::Knots;

#[derive(Clone, Copy)]
pub struct Term<'a> {
    pub knots: &'a Knots,
    pub of_rows: &'a [u32],
    /// The ticks that training covers.
    pub span: f64,
}

impl Term<'_> {
    pub fn is_shared(&self) -> bool {
        self.knots.term.group.is_none()
    }

    /// Each level that has knots, with the numbers of its series.
    pub fn levels(&self) -> impl Iterator<Item = (usize, Range<usize>)> {
        self.knots.series.chunk_by(|a, b| a[0] == b[0]).scan(0, |next, own| {
            let first = std::mem::replace(next, *next + own.len());
            Some((own[0][0] as usize, first..*next))
        })
    }
}
