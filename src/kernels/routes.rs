//! Moves rows between the leaves of a hard tree. These are byte loops that vectorise as written.

use super::{Isa, PADDING};

/// Merges the leaves `first..first + old` into leaf `first`, and renumbers the later leaves to
/// make room for a subtree of `new` leaves there.
#[derive(Clone, Copy, Debug)]
pub struct Renumbering {
    pub first: u8,
    pub old: u8,
    pub new: u8,
}

impl Renumbering {
    #[inline(always)]
    pub fn apply(self, leaf: u8) -> u8 {
        let later = leaf.wrapping_add(self.new).wrapping_sub(self.old);
        if leaf < self.first + self.old { leaf.min(self.first) } else { later }
    }
}

impl Isa {
    pub fn renumber<const N: usize>(self, changes: [Renumbering; N], from: &[u8], to: &mut [u8]) {
        self.vectorize(
            #[inline(always)]
            move || {
                for (to, from) in
                    to.as_chunks_mut::<PADDING>().0.iter_mut().zip(from.as_chunks::<PADDING>().0)
                {
                    let mut leaves = *from;
                    for leaf in &mut leaves {
                        *leaf = changes.iter().fold(*leaf, |leaf, change| change.apply(leaf));
                    }
                    *to = leaves;
                }
            },
        );
    }

    /// Sets `marks` to whether each bin is one of `listed`. A comparison per listed bin covers
    /// 64 rows, which beats a table lookup per row.
    pub fn mark_bins(self, bins: &[u8], listed: impl Iterator<Item = u8>, marks: &mut Vec<u8>) {
        let listed: &[u8] = &listed.collect::<smallvec::SmallVec<[u8; 256]>>();
        marks.resize(bins.len(), 0);
        self.vectorize(
            #[inline(always)]
            move || {
                for (marks, bins) in
                    marks.as_chunks_mut::<PADDING>().0.iter_mut().zip(bins.as_chunks::<PADDING>().0)
                {
                    *marks = [0; PADDING];
                    for &bin in listed {
                        let mut found = *marks;
                        for i in 0..PADDING {
                            found[i] |= u8::from(bins[i] == bin);
                        }
                        // Opaque, or the compiler vectorises across `listed` instead of the rows.
                        *std::hint::black_box(&mut *marks) = found;
                    }
                }
            },
        );
    }

    /// Moves the rows of leaf `from` whose bin `goes_right` to leaf `to`, and counts them.
    pub fn split_leaf(
        self,
        leaves: &mut [u8],
        bins: &[u8],
        [from, to]: [u8; 2],
        goes_right: impl Fn(u8) -> bool,
    ) -> usize {
        // A byte counter per lane would overflow on a longer stretch.
        const STRETCH: usize = 255 * PADDING;
        self.vectorize(
            #[inline(always)]
            move || {
                let mut moved = 0;
                for (leaves, bins) in leaves.chunks_mut(STRETCH).zip(bins.chunks(STRETCH)) {
                    let mut counts = [0_u8; PADDING];
                    for (rows, bins) in leaves
                        .as_chunks_mut::<PADDING>()
                        .0
                        .iter_mut()
                        .zip(bins.as_chunks::<PADDING>().0)
                    {
                        let (mut leaves, bins) = (*rows, *bins);
                        for i in 0..PADDING {
                            let moves = (leaves[i] == from) & goes_right(bins[i]);
                            counts[i] = counts[i].wrapping_add(moves.into());
                            leaves[i] = if moves { to } else { leaves[i] };
                        }
                        *rows = leaves;
                    }
                    moved += counts.iter().map(|&count| u32::from(count)).sum::<u32>() as usize;
                }
                moved
            },
        )
    }
}
