//! The rows on which a tree's shape is grown, in an order that keeps each node's together.

use std::ops::Range;

use super::derivatives::Derivatives;
use crate::kernels::{LANES, Lanes, flat, flat_mut};
use crate::tree::LevelSet;

/// Added to a row's number, so that its bits are a float on which arithmetic is never slow.
const ROW_BIAS: u32 = 1.0_f32.to_bits();

/// Rows that are read together before any is stored. Otherwise each row's loads would wait for the
/// address of the last row's store.
const GROUP: usize = 4;

/// One vector to add to a histogram. The first half has a row's hessians and then a one that counts
/// it. The second has its gradients and then its number. Each scored output takes a *slot* in both.
pub type Entry<const H: usize> = [[f32; H]; 2];

#[inline(always)]
pub fn row<const H: usize>(entry: &Entry<H>) -> usize {
    entry[1][H - 1].to_bits().wrapping_sub(ROW_BIAS) as usize
}

#[inline(always)]
pub fn plus<const H: usize>(mut sum: Entry<H>, entry: &Entry<H>) -> Entry<H> {
    let (own, other) = (sum.as_flattened_mut(), entry.as_flattened());
    for lane in 0..2 * H {
        own[lane] += other[lane];
    }
    sum
}

#[inline(always)]
pub fn as_entries<const H: usize>(lanes: &mut [Lanes]) -> &mut [Entry<H>] {
    flat_mut(lanes).as_chunks_mut().0.as_chunks_mut().0
}

/// What a split does to the rows of its node.
pub struct Parting<'a, const H: usize> {
    pub bins: &'a [u8],
    pub left: LevelSet,
    /// The regressor that stands for each bin.
    pub means: &'a [f32; 256],
    /// On the right and on the left: the intercepts and the slopes, by slot.
    pub lines: [Entry<H>; 2],
}

#[derive(Default)]
pub struct Sample<const H: usize> {
    entries: Vec<Lanes>,
    spare: Vec<Lanes>,
}

impl<const H: usize> Sample<H> {
    /// With the first outputs in the slots.
    #[inline(always)]
    pub fn fill(&mut self, all: &Derivatives) {
        self.entries.resize((2 * H * all.n_rows).div_ceil(LANES), Lanes::default());
        self.spare.resize(self.entries.len(), Lanes::default());
        let of_slot: [_; H] = std::array::from_fn(|slot| all.of(slot % all.n_outputs()));
        let entries = &mut as_entries::<H>(&mut self.entries)[..all.n_rows];
        for (row, [hessians, gradients]) in entries.iter_mut().enumerate() {
            for slot in 0..H - 1 {
                (gradients[slot], hessians[slot]) = (of_slot[slot][0][row], of_slot[slot][1][row]);
            }
            hessians[H - 1] = 1.0;
            gradients[H - 1] = f32::from_bits((row as u32).wrapping_add(ROW_BIAS));
        }
    }

    #[inline(always)]
    pub fn entries(&self, rows: Range<usize>) -> &[Entry<H>] {
        &flat(&self.entries).as_chunks().0.as_chunks().0[rows]
    }

    /// Gives a slot of these rows to another output.
    pub fn reload(&mut self, rows: Range<usize>, slot: usize, [gradients, hessians]: [&[f32]; 2]) {
        for entry in &mut as_entries::<H>(&mut self.entries)[rows] {
            (entry[0][slot], entry[1][slot]) = (hessians[row(entry)], gradients[row(entry)]);
        }
    }

    /// Takes the lines out of the gradients, moves the rows that go left to the front, and returns
    /// how many they are.
    #[inline(always)]
    pub fn part(&mut self, rows: Range<usize>, parting: &Parting<'_, H>) -> usize {
        let (mut sides, mut fits) = ([0_u32; 256], [[0.0; 256]; H]);
        let words = parting.left.0.map(|word| [word as u32, (word >> 32) as u32]);
        for (sides, word) in sides.as_chunks_mut::<32>().0.iter_mut().zip(words.as_flattened()) {
            for (bit, side) in sides.iter_mut().enumerate() {
                *side = word >> bit & 1;
            }
        }
        for (slot, fits) in fits[..H - 1].iter_mut().enumerate() {
            let [right, left] = parting.lines.map(|line| [line[0][slot], line[1][slot]]);
            for ((fit, &side), x) in fits.iter_mut().zip(&sides).zip(parting.means) {
                *fit = if side == 1 { left[0] + left[1] * x } else { right[0] + right[1] * x };
            }
        }
        let moved = |mut entry: Entry<H>| {
            let bin = usize::from(parting.bins[row(&entry)]);
            let mut change = [[0.0; H]; 2];
            for slot in 0..H - 1 {
                change[1][slot] = -entry[0][slot] * fits[slot][bin];
            }
            entry = plus(entry, &change);
            (entry, sides[bin] as usize)
        };
        let entries = &mut as_entries::<H>(&mut self.entries)[rows];
        let spare = &mut as_entries::<H>(&mut self.spare)[..entries.len()];
        let (mut n_left, mut n_right) = (0, 0);
        // Both sides get each row, and one keeps it: a branch could not be predicted.
        let mut place = |entries: &mut [Entry<H>], (entry, side): (Entry<H>, usize)| {
            (entries[n_left], spare[n_right]) = (entry, entry);
            (n_left, n_right) = (n_left + side, n_right + 1 - side);
        };
        for index in 0..entries.len() / GROUP {
            let [a, b, c, d] = entries.as_chunks::<GROUP>().0[index];
            for found in [moved(a), moved(b), moved(c), moved(d)] {
                place(entries, found);
            }
        }
        for index in entries.len() / GROUP * GROUP..entries.len() {
            place(entries, moved(entries[index]));
        }
        entries[n_left..].copy_from_slice(&spare[..n_right]);
        n_left
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parting_keeps_the_order_of_each_side_and_takes_out_its_line() {
        let (n_rows, mut sample) = (150, Sample::<2>::default());
        sample.fill(&Derivatives { n_rows, gradients: vec![9.0; 150], hessians: vec![2.0; 150] });
        let bins: Vec<u8> = (0..150).map(|row| row % 3).collect();
        let (left, means) = (LevelSet::all(1, false), &std::array::from_fn(|bin| bin as f32));
        let lines = [[[1.0, 0.0], [0.5, 0.0]], [[3.0, 0.0], [0.0; 2]]];
        assert_eq!(sample.part(0..n_rows, &Parting { bins: &bins, left, means, lines }), 50);
        let (on_left, on_right): (Vec<_>, Vec<_>) = (0..n_rows).partition(|row| row % 3 == 0);
        for (entry, own) in sample.entries(0..n_rows).iter().zip([on_left, on_right].concat()) {
            assert_eq!((row(entry), entry[1][0]), (own, [3.0, 6.0, 5.0][own % 3]));
        }
    }
}
