//! Finds the leaf of every row in a batch, with one bit for each row.
//!
//! Each distinct question is answered once for the batch, as a set of rows. A fork then costs two
//! bitwise operations on those sets, however many rows there are.

use std::hint::select_unpredictable;

use super::{Isa, LANES};

/// The most rows in a batch.
pub const BATCH_ROWS: usize = 1024;
const BYTES: usize = BATCH_ROWS / 8;
const WORDS: usize = BYTES / 8;
/// With at most this many rows, each walks to its leaf alone.
const FEW_ROWS: usize = 8;

/// Row r is bit `r / BYTES` of byte `r % BYTES`, so that [`transpose`] leaves the rows in order.
#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
struct RowSet([u64; WORDS]);

impl RowSet {
    #[inline(always)]
    fn with(self, other: &Self, operation: impl Fn(u64, u64) -> u64) -> Self {
        let mut words = self.0;
        for (word, other) in words.iter_mut().zip(&other.0) {
            *word = operation(*word, *other);
        }
        Self(words)
    }
}

/// Bins above `cut` go right; or, unless `set` is `u32::MAX`, those outside that set.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Question {
    /// A column of [`LeafFinder::bins`].
    pub input: u32,
    pub set: u32,
    pub cut: u8,
}

/// Sends rows from leaf `left` to leaf `right`. A tree's forks are in preorder.
#[derive(Clone, Copy)]
pub struct Fork {
    pub question: Question,
    /// The question's place among all the model's.
    pub number: u32,
    pub left: u8,
    pub right: u8,
    /// The leaf after the last one under this fork.
    pub end: u8,
}

/// All that a model's forks ask.
#[derive(Default)]
pub struct Questions {
    /// For each input, its questions with their numbers.
    pub by_input: Vec<Vec<(Question, u32)>>,
    /// A bit for each bin.
    pub sets: Vec<[u64; 4]>,
}

#[derive(Default)]
pub struct LeafFinder {
    /// By input and row.
    pub bins: Vec<u8>,
    n_rows: usize,
    /// By question, the rows that go right.
    answers: Vec<RowSet>,
    /// By bin or by leaf.
    spare: Vec<RowSet>,
}

impl LeafFinder {
    /// Moves to the rows now in `bins`.
    pub fn answer(&mut self, questions: &Questions, n_rows: usize, isa: Isa) {
        self.n_rows = n_rows;
        if n_rows <= FEW_ROWS {
            return;
        }
        self.answers.resize(questions.by_input.iter().map(Vec::len).sum(), RowSet::default());
        self.spare.resize(257, RowSet::default());
        for (input, own) in questions.by_input.iter().enumerate() {
            isa.vectorize(
                #[inline(always)]
                || self.answer_input(input, own, &questions.sets),
            );
        }
    }

    #[inline(always)]
    fn answer_input(&mut self, input: usize, questions: &[(Question, u32)], sets: &[[u64; 4]]) {
        let by_bin = &mut self.spare[..257];
        by_bin.fill(RowSet::default());
        for (bit, bins) in self.bins[input * self.n_rows..][..self.n_rows].chunks(BYTES).enumerate()
        {
            for (byte, &bin) in bins.iter().enumerate() {
                bytemuck::bytes_of_mut(&mut by_bin[usize::from(bin)].0)[byte] |= 1 << bit;
            }
        }
        for (question, number) in questions {
            if let Some(set) = sets.get(question.set as usize) {
                self.answers[*number as usize] = outside(set, by_bin);
            }
        }
        let mut from_here = RowSet::default();
        for rows in by_bin.iter_mut().rev() {
            from_here = from_here.with(rows, |a, b| a | b);
            *rows = from_here;
        }
        for (question, number) in questions.iter().filter(|found| found.0.set == u32::MAX) {
            self.answers[*number as usize] = by_bin[usize::from(question.cut) + 1];
        }
    }

    /// For up to `N` trees, fills the first rows of `leaves`. The others get some leaf of the tree.
    pub fn find<const N: usize>(
        &mut self,
        trees: &[Vec<Fork>],
        questions: &Questions,
        leaves: &mut [[u8; BATCH_ROWS]; N],
        isa: Isa,
    ) {
        let forks: [&[Fork]; N] = std::array::from_fn(|i| trees.get(i).map_or(&[][..], |own| own));
        if self.n_rows > FEW_ROWS {
            for (forks, leaves) in forks.iter().zip(leaves) {
                isa.vectorize(
                    #[inline(always)]
                    || self.find_all(forks, leaves),
                );
            }
            return;
        }
        leaves.iter_mut().for_each(|own| own[..FEW_ROWS.next_multiple_of(LANES)].fill(0));
        for row in 0..self.n_rows {
            for (own, leaf) in leaves.iter_mut().zip(self.walk(forks, &questions.sets, row)) {
                own[row] = leaf;
            }
        }
    }

    /// The trees take their steps in turn, so that their waits for memory overlap.
    fn walk<const N: usize>(&self, trees: [&[Fork]; N], sets: &[[u64; 4]], row: usize) -> [u8; N] {
        let (mut places, mut leaves) = ([0; N], [0; N]);
        while (0..N).any(|tree| places[tree] < trees[tree].len()) {
            for tree in 0..N {
                let Some(&Fork { question, left, right, end, .. }) = trees[tree].get(places[tree])
                else {
                    continue;
                };
                let bin = self.bins[question.input as usize * self.n_rows + row];
                let is_right = match sets.get(question.set as usize) {
                    Some(set) => set[usize::from(bin / 64)] >> (bin % 64) & 1 == 0,
                    None => bin > question.cut,
                };
                let (first, end, step) =
                    select_unpredictable(is_right, (right, end, right - left), (left, right, 1));
                let next = places[tree] + usize::from(step);
                places[tree] = select_unpredictable(end - first == 1, usize::MAX, next);
                leaves[tree] = first;
            }
        }
        leaves
    }

    #[inline(always)]
    fn find_all(&mut self, forks: &[Fork], leaves: &mut [u8; BATCH_ROWS]) {
        // By leaf, the rows in it or in a later one.
        let (from_leaf, n_leaves) = (&mut self.spare[..257], forks.len() + 1);
        (from_leaf[0], from_leaf[n_leaves]) = (RowSet([u64::MAX; WORDS]), RowSet::default());
        for fork in forks {
            from_leaf[usize::from(fork.right)] = from_leaf[usize::from(fork.left)]
                .with(&self.answers[fork.number as usize], |a, b| a & b)
                .with(&from_leaf[usize::from(fork.end)], |a, b| a | b);
        }
        // A leaf's bit b is set if an odd number of the multiples of 2^b lie at or below it.
        let (mut planes, mut parity) = ([RowSet::default(); 8], RowSet::default());
        for bit in (0..8).rev() {
            let mut leaf = 1 << bit;
            while leaf < n_leaves {
                parity = parity.with(&from_leaf[leaf], |a, b| a ^ b);
                leaf += 2 << bit;
            }
            planes[bit] = parity;
        }
        transpose(&mut planes);
        for (leaves, plane) in leaves.as_chunks_mut::<BYTES>().0.iter_mut().zip(&planes) {
            leaves.copy_from_slice(bytemuck::bytes_of(&plane.0));
        }
    }
}

/// The rows whose bins are not in `set`, by way of whichever side has fewer bins.
#[inline(always)]
fn outside(set: &[u64; 4], by_bin: &[RowSet]) -> RowSet {
    let is_small = set.iter().map(|word| word.count_ones()).sum::<u32>() <= 128;
    let mut rows = RowSet::default();
    for (index, &word) in set.iter().enumerate() {
        let mut word = if is_small { word } else { !word };
        while word != 0 {
            rows = rows.with(&by_bin[64 * index + word.trailing_zeros() as usize], |a, b| a | b);
            word &= word - 1;
        }
    }
    if is_small { rows.with(&rows, |a, _| !a) } else { rows }
}

/// In every byte, swaps bit j of plane i with bit i of plane j.
#[inline(always)]
fn transpose(planes: &mut [RowSet; 8]) {
    #[inline(always)]
    fn swap<const STEP: usize>(planes: &mut [RowSet; 8], lows: [usize; 4], mask: u8) {
        let mask = u64::from_ne_bytes([mask; 8]);
        for low in lows {
            let changes = planes[low].with(&planes[low + STEP], |a, b| (a >> STEP ^ b) & mask);
            planes[low] = planes[low].with(&changes, |a, change| a ^ change << STEP);
            planes[low + STEP] = planes[low + STEP].with(&changes, |b, change| b ^ change);
        }
    }
    swap::<1>(planes, [0, 2, 4, 6], 0x55);
    swap::<2>(planes, [0, 1, 4, 5], 0x33);
    swap::<4>(planes, [0, 1, 2, 3], 0x0f);
}
