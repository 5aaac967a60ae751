//! Plain passes over columns.

use super::vector::{ANY, Kernel, Vector};
use super::{BLOCK, Isa, LANES, Lanes, flat, flat_mut};
use crate::math::wide;

impl Isa {
    /// `to[row] = combine(to[row], from[row])`.
    #[inline(always)]
    pub fn combine(self, to: &mut [Lanes], from: &[Lanes], combine: impl Fn(f32, f32) -> f32) {
        self.vectorize(
            #[inline(always)]
            move || {
                for (to, &from) in flat_mut(to).iter_mut().zip(flat(from)) {
                    *to = combine(*to, from);
                }
            },
        );
    }

    /// The sum over the rows of `value`, which gets a row's entry of each column and needs
    /// `#[inline(always)]`.
    #[inline(always)]
    pub fn total<const N: usize>(
        self,
        columns: [&[Lanes]; N],
        value: impl Fn([f64; N]) -> f64,
    ) -> f64 {
        self.vectorize(
            #[inline(always)]
            move || {
                let mut total = 0.0;
                let mut values = [0.0; BLOCK];
                for start in (0..columns[0].len() * LANES).step_by(BLOCK) {
                    let length = BLOCK.min(columns[0].len() * LANES - start);
                    let rows = columns.map(|column| &flat(column)[start..][..length]);
                    for (row, slot) in values[..length].iter_mut().enumerate() {
                        let mut entries = [0.0; N];
                        for (entry, column) in entries.iter_mut().zip(rows) {
                            *entry = column[row].into();
                        }
                        *slot = value(entries);
                    }
                    total += wide::sum(&values[..length]);
                }
                total
            },
        )
    }

    /// Multiplies each row by the factor of its leaf.
    pub fn scale_by_leaf(self, leaves: &[u8], factors: &[f32], column: &mut [Lanes]) {
        self.run(ScaleByLeaf { leaves: leaves.as_chunks().0, factors, column });
    }

    /// Widens `range` to hold the `values` of the rows whose `shares` are positive.
    pub fn widen_range(self, shares: &[Lanes], values: &[Lanes], range: &mut [f32; 2]) {
        self.vectorize(
            #[inline(always)]
            move || {
                let (mut lows, mut highs) = ([range[0]; LANES], [range[1]; LANES]);
                for (Lanes(shares), Lanes(values)) in shares.iter().zip(values) {
                    for i in 0..LANES {
                        let (counts, value) = (shares[i] > 0.0, values[i]);
                        lows[i] = if counts & (value < lows[i]) { value } else { lows[i] };
                        highs[i] = if counts & (value > highs[i]) { value } else { highs[i] };
                    }
                }
                // Opaque, or the compiler shapes the loop after the narrow folds.
                let (lows, highs) = std::hint::black_box((lows, highs));
                range[0] = lows.into_iter().fold(f32::MAX, |a, b| if b < a { b } else { a });
                range[1] = highs.into_iter().fold(f32::MIN, |a, b| if b > a { b } else { a });
            },
        );
    }
}

struct ScaleByLeaf<'a> {
    leaves: &'a [[u8; LANES]],
    factors: &'a [f32],
    column: &'a mut [Lanes],
}

impl Kernel for ScaleByLeaf<'_> {
    #[inline(always)]
    fn run<V: Vector>(self) {
        let (table, is_small) =
            (V::table::<ANY>(self.factors, 1.0), self.factors.len() <= V::TABLE_SIZE);
        for (rows, leaves) in self.column.iter_mut().zip(self.leaves) {
            let factors = if is_small {
                V::lookup::<ANY>(&table, leaves)
            } else {
                V::gather(self.factors, leaves)
            };
            V::load(rows).mul(factors).store(rows);
        }
    }
}
