//! Of many classes, picks the few on which a node's cuts are scored (Iosipoi and Vakhrushev, 2022).

use super::derivatives::Derivatives;
use super::sample::{Entry, row};

/// The classes are weighed on about this many of a node's rows.
const MOST_ROWS: usize = 512;

/// The output in each slot of a node's entries. The first `count` are scored.
#[derive(Clone, Copy)]
pub struct Slots<const H: usize> {
    pub outputs: [usize; H],
    pub count: usize,
}

impl<const H: usize> Slots<H> {
    pub fn first() -> Self {
        Self { outputs: std::array::from_fn(|slot| slot), count: H - 1 }
    }

    /// The classes whose own rows have the largest gradients. Each keeps any slot that it has.
    /// `sizes` is by class, and is left all zero.
    pub fn strongest(
        self,
        entries: &[Entry<H>],
        classes: &[u32],
        all: &Derivatives,
        sizes: &mut [f32],
    ) -> Self {
        let mut present = smallvec::SmallVec::<[usize; 32]>::new();
        for row in entries.iter().step_by(1 + entries.len() / MOST_ROWS).map(row) {
            let class = classes[row] as usize;
            if sizes[class] == 0.0 {
                present.push(class);
            }
            sizes[class] += all.of(class)[0][row].powi(2) + f32::MIN_POSITIVE;
        }
        let mut best = [0; H];
        let count = present.len().min(H - 1);
        for class in &mut best[..count] {
            *class =
                present.iter().copied().max_by(|&a, &b| sizes[a].total_cmp(&sizes[b])).unwrap_or(0);
            sizes[*class] = 0.0;
        }
        present.iter().for_each(|&class| sizes[class] = 0.0);
        let (mut outputs, best) = (self.outputs, &best[..count]);
        let mut new = best.iter().filter(|class| !self.outputs[..count].contains(class));
        for output in outputs[..count].iter_mut().filter(|output| !best.contains(output)) {
            *output = *new.next().unwrap_or(output);
        }
        Self { outputs, count }
    }
}

#[cfg(test)]
mod tests {
    use super::super::sample::Sample;
    use super::*;

    #[test]
    fn the_worst_fitted_classes_are_scored_and_keep_their_slots() {
        let (n_rows, classes, mut sample) = (6, [0, 1, 2, 3, 4, 5], Sample::<4>::default());
        let gradients = [0.1, 0.9, 0.2, 0.3, 0.8, 0.7].repeat(6);
        let all = Derivatives { n_rows, gradients, hessians: vec![1.0; 36] };
        sample.fill(&all);
        let strongest =
            |rows| Slots::first().strongest(sample.entries(rows), &classes, &all, &mut [0.0; 6]);
        assert_eq!(strongest(0..6).outputs[..3], [4, 1, 5]);
        assert_eq!((strongest(2..3).outputs[0], strongest(2..3).count), (2, 1));
    }
}
