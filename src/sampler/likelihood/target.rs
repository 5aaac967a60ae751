//! The training response.

use crate::error::{Result, require};

/// Each slice has an entry per row.
#[derive(Clone, Copy, Default)]
pub struct Target<'a> {
    /// y, the number of a class counted from zero, or the least that a censored time can be.
    pub values: &'a [f64],
    /// The most that a time can be, which may be infinity. It equals the value if that is exact.
    pub upper: Option<&'a [f64]>,
    /// Positive. They are precisions for a continuous y, and counts of rows for classes.
    pub weights: Option<&'a [f64]>,
    /// The treatment, the exposure of a count, or the time at which a row came under observation.
    pub covariate: Option<&'a [f64]>,
    /// Each row's group, where the groups have their own noise.
    pub groups: Option<&'a [u32]>,
    /// The mean weight of the whole table, where these are only some of its rows.
    pub mean_weight: Option<f64>,
}

impl Target<'_> {
    pub(in crate::sampler) fn check(&self, n_rows: usize) -> Result<()> {
        let columns = [Some(self.values), self.upper, self.weights, self.covariate];
        require(
            columns.iter().flatten().all(|column| column.len() == n_rows),
            "X and y differ in length",
        )?;
        let mut numbers = self.values.iter().chain(self.covariate.unwrap_or_default());
        require(numbers.all(|value| value.is_finite()), "y must be finite")?;
        require(
            self.unit_weights().iter().all(|&weight| weight > 0.0 && weight.is_finite()),
            "sample_weight must be positive, finite and within 300 orders of magnitude",
        )
    }

    /// Calls `work` on these rows alone.
    pub(in crate::sampler) fn with_rows<T>(
        &self,
        rows: &[usize],
        work: impl FnOnce(&Target<'_>) -> T,
    ) -> T {
        let [values, upper, weights, covariate] =
            [Some(self.values), self.upper, self.weights, self.covariate].map(|column| {
                column.map(|all| rows.iter().map(|&row| all[row]).collect::<Vec<_>>())
            });
        work(&Target {
            groups: None,
            values: values.as_deref().unwrap_or_default(),
            upper: upper.as_deref(),
            weights: weights.as_deref(),
            covariate: covariate.as_deref(),
            mean_weight: Some(self.mean_weight()),
        })
    }

    pub(super) fn weight(&self, row: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[row])
    }

    pub(in crate::sampler) fn mean_weight(&self) -> f64 {
        let n_rows = self.values.len() as f64;
        let own = || self.weights.map_or(1.0, |all| all.iter().map(|weight| weight / n_rows).sum());
        self.mean_weight.unwrap_or_else(own)
    }

    /// With a mean weight of one, the priors do not depend on the unit of the weights.
    pub(super) fn unit_weights(&self) -> Vec<f64> {
        let mean = self.mean_weight();
        (0..self.values.len()).map(|row| self.weight(row) / mean).collect()
    }

    /// The least and the most that a row's value can be.
    pub(super) fn bounds(&self, row: usize) -> [f64; 2] {
        [self.values[row], self.upper.unwrap_or(self.values)[row]]
    }

    pub(super) fn labels(&self) -> Vec<u32> {
        self.values.iter().map(|&value| value as u32).collect()
    }

    pub(super) fn class_shares(&self) -> Result<Vec<f64>> {
        let labels = self.labels();
        let n_classes = labels.iter().max().map_or(0, |&label| label as usize + 1);
        require(
            (2..=labels.len()).contains(&n_classes),
            "y needs at least two classes, each with a row",
        )?;
        let mut counts = vec![0.0; n_classes];
        labels
            .iter()
            .enumerate()
            .for_each(|(row, &label)| counts[label as usize] += self.weight(row));
        require(!counts.contains(&0.0), "every class needs a row")?;
        let total: f64 = counts.iter().sum();
        Ok(counts.iter().map(|count| count / total).collect())
    }
}
