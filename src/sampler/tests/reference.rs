//! The model in dense matrices, written from its definition and sharing no code with the sampler.

use ndarray::{Array1, Array2, s};

use super::fixtures::Sample;
use crate::leaf::Shrinkage;
use crate::model::{Additive, Effect, Group};
use crate::sampler::Problem;
use crate::settings::Regressors;
use crate::tree::{ModelTree, Ramp, Rule, Test, Tree};

#[derive(Clone, Copy)]
pub struct Reference<'a> {
    pub sample: &'a Sample,
    pub problem: &'a Problem,
    pub forest: usize,
}

/// A leaf's weight in each row, and its ancestors' rules with the side that it is on.
type Leaf = (Vec<f64>, Vec<(Rule, bool)>);

/// What a regressor has taken off, and which of the two precisions its coefficient has.
type TermPrior = (f64, usize);

impl Reference<'_> {
    fn left_share(&self, rule: &Rule, row: usize, bandwidth: f64) -> f64 {
        let value = self.sample.table[[row, rule.column as usize]];
        let goes_left = match rule.test {
            Test::Levels(levels) => levels.contains(value as u8),
            Test::Observed => !value.is_nan(),
            Test::Cut { missing_left, .. } if value.is_nan() => missing_left,
            Test::Cut { cut, .. } => {
                let numeric = self.problem.data.features[rule.column as usize].numeric().unwrap();
                let cut = numeric.cuts[usize::from(cut)];
                if bandwidth > 0.0 {
                    let u = ((numeric.ranks.rank(cut) - numeric.ranks.rank(value)) / bandwidth)
                        .clamp(-3.0, 3.0);
                    return 0.5 + u / 4.0 - u.powi(3) / 108.0;
                }
                value <= cut
            }
        };
        f64::from(u8::from(goes_left))
    }

    pub fn leaves(&self, tree: &Tree, bandwidth: f64) -> Vec<Leaf> {
        let (mut leaves, mut waiting) =
            (Vec::new(), vec![(vec![1.0; self.sample.y.len()], Vec::new())]);
        for rule in Vec::from(tree.clone()) {
            let (weights, above): Leaf = waiting.pop().unwrap();
            let Some(rule) = rule else {
                leaves.push((weights, above));
                continue;
            };
            let left: Vec<f64> = (0..weights.len())
                .map(|row| weights[row] * self.left_share(&rule, row, bandwidth))
                .collect();
            waiting.push((
                weights.iter().zip(&left).map(|(all, left)| all - left).collect(),
                [&above[..], &[(rule, false)]].concat(),
            ));
            waiting.push((left, [&above[..], &[(rule, true)]].concat()));
        }
        leaves
    }

    /// The regressors, and the design matrix with a column per term and leaf. That of a term
    /// which a leaf does not use is absent.
    pub fn design(&self, tree: &Tree, bandwidth: f64) -> (Vec<u32>, Vec<Option<Array1<f64>>>) {
        let (leaves, regressors) =
            (self.leaves(tree, bandwidth), &self.problem.forests[self.forest].settings.regressors);
        let splits_on =
            |above: &[(Rule, bool)], column| above.iter().any(|(rule, _)| rule.column == column);
        let is_used = |column: &u32| match regressors {
            Regressors::Listed(listed) => listed.contains(column),
            _ => leaves.iter().any(|(_, above)| splits_on(above, *column)),
        };
        let numeric = (0..self.sample.levels.len() as u32)
            .filter(|&column| self.sample.levels[column as usize].is_none());
        let columns: Vec<u32> = numeric.filter(is_used).collect();
        let mut design: Vec<_> =
            leaves.iter().map(|(weights, _)| Some(Array1::from_vec(weights.clone()))).collect();
        for &column in &columns {
            let standardised = self.standardised(column);
            design.extend(leaves.iter().map(|(weights, above)| {
                (*regressors != Regressors::Ancestors || splits_on(above, column))
                    .then(|| Array1::from_vec(weights.clone()) * &standardised)
            }));
        }
        (columns, design)
    }

    /// In the order of the design's columns.
    pub fn term_priors(&self, tree: &Tree, columns: &[u32]) -> Vec<TermPrior> {
        let (leaves, mut priors) = (self.leaves(tree, 0.0), vec![(0.0, 0); tree.n_leaves()]);
        let is_joined = self.problem.forests[self.forest].settings.leaf_prior.is_joined();
        for (&column, (_, above)) in
            columns.iter().flat_map(|of| leaves.iter().map(move |leaf| (of, leaf)))
        {
            let cut_and_side = |&(rule, is_left): &(Rule, bool)| match rule.test {
                Test::Cut { cut, .. } if is_joined && rule.column == column => Some((cut, is_left)),
                _ => None,
            };
            let cuts: Vec<_> = above.iter().filter_map(cut_and_side).collect();
            let ([mean, deviation], numeric) =
                (self.moments(column), self.problem.data.features[column as usize].numeric());
            let origin = |&(cut, _): &(u8, bool)| {
                (numeric.unwrap().cuts[usize::from(cut)] - mean) / deviation
            };
            let is_open_ended = cuts.windows(2).all(|pair| pair[0].1 == pair[1].1);
            priors.push((cuts.last().map_or(0.0, origin), usize::from(is_open_ended)));
        }
        priors
    }

    /// The functions whose coefficients are independent under the prior, with their precisions' index.
    pub fn basis(&self, tree: &Tree, bandwidth: f64) -> Vec<(Array1<f64>, usize)> {
        let (columns, design) = self.design(tree, bandwidth);
        let of_term = |(index, (origin, kind)): (usize, TermPrior)| {
            let intercept = design[index % tree.n_leaves()].as_ref()?;
            Some((design[index].as_ref()? - intercept * origin, kind))
        };
        self.term_priors(tree, &columns).into_iter().enumerate().filter_map(of_term).collect()
    }

    pub fn additive(&self, part: &Additive) -> Array1<f64> {
        let at = |row: usize| {
            let of_effect = |effect: &Effect| match effect.column {
                None => f64::from(effect.values[0]),
                Some(column) if effect.values.len() == 1 => {
                    f64::from(effect.values[0]) * self.standardised(column)[row]
                }
                Some(column) => {
                    effect.values[self.sample.table[[row, column as usize]] as usize].into()
                }
            };
            let of_ramp = |ramp: &Ramp| self.ramp(ramp, row);
            let of_group = |Group { grouping, values, .. }: &Group| {
                let level = self.sample.table[[row, grouping.column as usize]] as usize;
                let x = grouping.terms().map(|of| of.map_or(1.0, |of| self.standardised(of)[row]));
                values.iter().zip(x).map(|(all, x)| f64::from(all[level]) * x).sum::<f64>()
            };
            part.effects.iter().map(of_effect).sum::<f64>()
                + part.groups.iter().map(of_group).sum::<f64>()
                + part.ramps.iter().flatten().map(of_ramp).sum::<f64>()
        };
        Array1::from_shape_fn(self.sample.y.len(), at)
    }

    /// From the tree that is stored for it, so that the tests hold that form too.
    fn ramp(&self, ramp: &Ramp, row: usize) -> f64 {
        let features = &self.problem.data.features;
        let (member, mut node) = (ramp.to_tree(features), 0);
        while let Some(rule) = member.tree.rule(node) {
            let bin =
                features[rule.column as usize].bin(self.sample.table[[row, rule.column as usize]]);
            node = member.tree.children(node)[usize::from(!rule.test.goes_left(bin))];
        }
        let leaf = member.tree.leaves(node).start;
        let [intercept, slope] = [leaf, member.tree.n_leaves() + leaf]
            .map(|place| f64::from(member.coefficients[place]));
        intercept + slope * self.standardised(ramp.column)[row]
    }

    fn moments(&self, column: u32) -> [f64; 2] {
        let values = self.sample.table.column(column as usize);
        let observed: Array1<f64> =
            values.iter().copied().filter(|value| !value.is_nan()).collect();
        [observed.mean().unwrap(), observed.std(0.0)]
    }

    fn standardised(&self, column: u32) -> Array1<f64> {
        let ([mean, deviation], values) =
            (self.moments(column), self.sample.table.column(column as usize));
        values.mapv(|x| if x.is_nan() { 0.0 } else { (x - mean) / deviation })
    }

    pub fn fit(&self, trees: &[ModelTree]) -> Array1<f64> {
        let mut fit = Array1::zeros(self.sample.y.len());
        for member in trees {
            for (function, &coefficient) in
                self.design(&member.tree, member.bandwidth).1.iter().zip(&member.coefficients)
            {
                function.iter().for_each(|function| fit.scaled_add(coefficient.into(), function));
            }
        }
        fit
    }

    pub fn response(&self) -> Array1<f64> {
        let scale = self.problem.link.scale(0);
        Array1::from_vec(self.sample.y.iter().map(|y| (y - scale.mean) / scale.deviation).collect())
    }

    /// log N(y; 0, σ²(W⁻¹ + XVXᵀ)), without its 2π.
    pub fn log_marginal(&self, basis: &[(Array1<f64>, usize)], prior: &Shrinkage) -> f64 {
        let (mut y, n) = (self.response(), self.sample.y.len());
        let mut covariance =
            Array2::from_diag(&Array1::from_shape_fn(n, |row| 1.0 / self.sample.weight(row)));
        for (function, kind) in basis {
            let precision = prior.precisions[*kind];
            covariance
                .indexed_iter_mut()
                .for_each(|((i, j), entry)| *entry += function[i] * function[j] / precision);
        }
        // The density is the product of each row's, given the rows before it.
        let mut log_density = 0.0;
        for row in 0..n {
            let (with_row, error) = (covariance.row(row).to_owned(), y[row]);
            let variance = prior.variance * with_row[row];
            log_density -= 0.5 * (variance.ln() + error * error / variance);
            for later in row + 1..n {
                let slope = with_row[later] / with_row[row];
                y[later] -= slope * error;
                covariance.slice_mut(s![later, ..]).scaled_add(-slope, &with_row);
            }
        }
        log_density
    }
}
