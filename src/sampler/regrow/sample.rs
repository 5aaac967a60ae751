//! The rows on which a tree's shape is grown, in an order that keeps each node's together.

use std::ops::Range;

use super::derivatives::Derivatives;

/// Added to a row's number, so that its bits are a float on which arithmetic is never slow.
const ROW_BIAS: u32 = 1.0_f32.to_bits();

/// Rows that are read together before any is stored. Otherwise each row's loads would wait for the
/// address of the last row's store.
pub const GROUP: usize = 8;

/// A row's hessian, its gradient, a one that counts it, and its number: one vector to add to a
/// histogram.
#[derive(Clone, Copy, Default)]
#[repr(C, align(16))]
pub struct Entry(pub [f32; 4]);

impl Entry {
    #[inline(always)]
    fn new(hessian: f32, gradient: f32, row: usize) -> Self {
        Self([hessian, gradient, 1.0, f32::from_bits((row as u32).wrapping_add(ROW_BIAS))])
    }

    #[inline(always)]
    pub fn hessian(&self) -> f32 {
        self.0[0]
    }

    #[inline(always)]
    pub fn gradient(&self) -> f32 {
        self.0[1]
    }

    #[inline(always)]
    pub fn row(&self) -> usize {
        self.0[3].to_bits().wrapping_sub(ROW_BIAS) as usize
    }
}

#[derive(Default)]
pub struct Sample {
    /// By output.
    pub entries: Vec<Vec<Entry>>,
    /// For each row of the node being split: its bin, and its place afterwards.
    bins: Vec<u8>,
    places: Vec<u32>,
    spare: Vec<Entry>,
}

impl Sample {
    #[inline(always)]
    pub fn fill(&mut self, all: &Derivatives) {
        self.entries.resize(all.n_outputs(), Vec::new());
        for (output, entries) in self.entries.iter_mut().enumerate() {
            let [gradients, hessians] = all.of(output);
            entries.clear();
            entries
                .extend((0..all.n_rows).map(|row| Entry::new(hessians[row], gradients[row], row)));
        }
    }

    /// Finds each row's place once those that go left come first, and returns how many they are.
    #[inline(always)]
    pub fn plan(
        &mut self,
        rows: Range<usize>,
        bins: &[u8],
        goes_left: impl Fn(u8) -> bool,
    ) -> usize {
        self.bins.resize(rows.len(), 0);
        self.places.resize(rows.len(), 0);
        for (bin, entry) in self.bins.iter_mut().zip(&self.entries[0][rows]) {
            *bin = bins[entry.row()];
        }
        let n_left: u32 = self.bins.iter().map(|&bin| u32::from(goes_left(bin))).sum();
        let (mut left, mut right) = (0, n_left);
        for (place, &bin) in self.places.iter_mut().zip(&self.bins) {
            let is_left = goes_left(bin);
            *place = std::hint::select_unpredictable(is_left, left, right);
            (left, right) = (left + u32::from(is_left), right + u32::from(!is_left));
        }
        n_left as usize
    }

    /// Moves one output's rows to their planned places, with `fits`, by bin, taken out of their
    /// gradients.
    #[inline(always)]
    pub fn split(&mut self, output: usize, rows: Range<usize>, fits: &[f32; 256]) {
        let entries = &mut self.entries[output][rows];
        if self.spare.len() < entries.len() {
            self.spare.resize(entries.len(), Entry::default());
        }
        let spare = &mut self.spare[..entries.len()];
        for ((to, from), &bin) in spare.iter_mut().zip(&*entries).zip(&self.bins) {
            let change = [0.0, from.hessian() * fits[usize::from(bin)], 0.0, 0.0];
            *to = Entry(std::array::from_fn(|i| from.0[i] - change[i]));
        }
        let ((groups, rest), (place_groups, last_places)) =
            (spare.as_chunks::<GROUP>(), self.places.as_chunks::<GROUP>());
        for (&group, &places) in groups.iter().zip(place_groups) {
            for i in 0..GROUP {
                entries[places[i] as usize] = group[i];
            }
        }
        rest.iter().zip(last_places).for_each(|(&entry, &place)| entries[place as usize] = entry);
    }
}
