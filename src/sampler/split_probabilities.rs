//! The probabilities s with which a rule picks its column.

use libm::{exp, lgamma, log};

use crate::math::Random;
use crate::tree::ModelTree;

/// How often each column is split on, for those that are.
#[derive(Default)]
pub struct SplitCounts {
    by_column: Vec<usize>,
    used: Vec<u32>,
}

impl SplitCounts {
    pub fn recount(&mut self, trees: &[ModelTree], n_columns: usize) {
        self.by_column.resize(n_columns, 0);
        self.used.drain(..).for_each(|column| self.by_column[column as usize] = 0);
        for split in trees.iter().flat_map(|member| member.tree.splits()) {
            let count = &mut self.by_column[split.rule.column as usize];
            if *count == 0 {
                self.used.push(split.rule.column);
            }
            *count += 1;
        }
    }

    fn counts(&self) -> impl Iterator<Item = f64> {
        self.used.iter().map(|&column| self.by_column[column as usize] as f64)
    }

    /// A Metropolis step on the logarithm of the concentration, with s integrated out.
    pub fn step_concentration(
        &self,
        current: f64,
        n_splittable: usize,
        random: &mut Random,
    ) -> f64 {
        let (p, total) = (n_splittable as f64, self.counts().sum::<f64>());
        let log_target = |c: f64| {
            let prior_with_jacobian = 0.5 * log(c / (c + p)) + log(p / (c + p));
            let columns: f64 = self.counts().map(|count| lgamma(c / p + count)).sum();
            prior_with_jacobian + lgamma(c) - lgamma(c + total) + columns
                - self.used.len() as f64 * lgamma(c / p)
        };
        let proposed = current * exp(random.normal());
        if random.accepts(log_target(proposed) - log_target(current)) { proposed } else { current }
    }
}

/// A draw of s ~ Dirichlet(c/p + split counts), in time that does not grow with p.
///
/// The unused columns share one entry. How it divides among them is again Dirichlet, and picks
/// from a Dirichlet draw follow a Pólya urn, so the urn stands in for that part of s exactly.
#[derive(Default)]
pub struct SplitProbabilities {
    pub counts: SplitCounts,
    /// Of each used column and then of all the unused ones. Empty while s is uniform.
    weights: Vec<f64>,
    unused_concentration: f64,
    urn: Vec<u32>,
}

impl SplitProbabilities {
    pub fn draw(&mut self, concentration: f64, n_splittable: usize, random: &mut Random) {
        let each = concentration / n_splittable as f64;
        self.unused_concentration = each * (n_splittable - self.counts.used.len()) as f64;
        self.urn.clear();
        self.weights.clear();
        self.weights.extend(self.counts.counts().map(|count| random.gamma(each + count)));
        // Only this shape can be small enough to underflow. `gamma` then works in log space, and
        // the result is zero only beside a used column that is 1e300 times as likely.
        self.weights.push(match self.unused_concentration {
            0.0 => 0.0,
            _ if self.counts.used.is_empty() => 1.0,
            shape => random.gamma(shape),
        });
    }

    pub fn pick(&mut self, splittable: &[u32], random: &mut Random) -> Option<u32> {
        if splittable.is_empty() {
            return None;
        }
        let any = |random: &mut Random| splittable[random.below(splittable.len())];
        if self.weights.is_empty() {
            return Some(any(random));
        }
        if let Some(&column) = self.counts.used.get(random.weighted(&self.weights)) {
            return Some(column);
        }
        let seen = self.urn.len() as f64;
        let column = if random.chance(seen / (seen + self.unused_concentration)) {
            self.urn[random.below(self.urn.len())]
        } else {
            std::iter::repeat_with(|| any(random))
                .find(|&column| self.counts.by_column[column as usize] == 0)?
        };
        self.urn.push(column);
        Some(column)
    }
}
