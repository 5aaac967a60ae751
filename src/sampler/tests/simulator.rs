//! The generative model, written from its definition: parameters from the prior, then a response.

use nalgebra::{DMatrix, DVector};
use ndarray::Array1;

use super::drift;
use super::fixtures::Sample;
use super::reference::Reference;
use crate::math::Random;
use crate::math::student::DEGREES;
use crate::model::{Additive, ForestState, Group, Link, State};
use crate::sampler::additive_prior::{
    HALF_T_DEGREES, LEVEL_VARIANCE, RAMP_VARIANCE, SLOPE_VARIANCE, is_slope,
};
use crate::sampler::groups::GROUP_VARIANCE;
use crate::sampler::likelihood::THRESHOLD_DEVIATION;
use crate::sampler::noise_prior::{SHAPE_DEVIATION, typical_shape};
use crate::sampler::ramps::{Ramps, Shapes};
use crate::sampler::{Problem, Target};
use crate::settings::{LeafPrior, Role, SplitPrior, Splits};
use crate::tree::{ModelTree, Tree};

pub struct Simulator<'a> {
    pub sample: &'a Sample,
    pub problem: &'a Problem,
    /// Supplies the weights and the covariate, and says whether times are censored.
    pub design: Target<'a>,
}

pub fn half_t_variance(scale: f64, random: &mut Random) -> f64 {
    scale * random.normal().powi(2) * 0.5 * HALF_T_DEGREES / random.gamma(0.5 * HALF_T_DEGREES)
}

fn draw_additive(part: &mut Additive, random: &mut Random) {
    if part.effects.iter().any(is_slope) {
        part.slope_variance = half_t_variance(SLOPE_VARIANCE, random);
    }
    for effect in &mut part.effects {
        let shared = if is_slope(effect) { part.slope_variance } else { 1.0 };
        if effect.column.is_some() {
            effect.variance =
                half_t_variance(if is_slope(effect) { 1.0 } else { LEVEL_VARIANCE }, random);
        }
        effect.values.fill_with(|| ((shared * effect.variance).sqrt() * random.normal()) as f32);
    }
}

/// The precision is Wishart, and so a sum of outer products of normals.
fn draw_group(group: &mut Group, random: &mut Random) {
    let n_terms = group.values.len();
    let scales =
        DVector::from_fn(n_terms, |_, _| 2.0 * HALF_T_DEGREES * GROUP_VARIANCE * random.gamma(0.5));
    let df = HALF_T_DEGREES as usize + n_terms - 1;
    let normals = DMatrix::from_fn(df, n_terms, |_, k| random.normal() / scales[k].sqrt());
    let covariance = normals.tr_mul(&normals).try_inverse().unwrap();
    let root = covariance.clone().cholesky().unwrap().l();
    for level in 0..group.values[0].len() {
        let effects = &root * DVector::from_fn(n_terms, |_, _| random.normal());
        group.values.iter_mut().zip(&effects).for_each(|(all, &own)| all[level] = own as f32);
    }
    group.covariance = covariance.data.into();
}

impl Simulator<'_> {
    fn reference(&self, forest: usize) -> Reference<'_> {
        Reference { sample: self.sample, problem: self.problem, forest }
    }

    /// Nothing if the tree is invalid.
    fn tree(&self, forest: usize, column_weights: &[f64], random: &mut Random) -> Option<Tree> {
        let (prior, features) = (&self.problem.forests[forest], &self.problem.data.features);
        let (mut tree, mut node) = (Tree::default(), 0);
        while node < tree.nodes().end {
            if random.chance(
                prior.settings.alpha * (1.0 + tree.depth(node) as f64).powf(-prior.settings.beta),
            ) {
                let column = prior.splittable[random.weighted(column_weights)];
                tree.grow(node, prior.trees.draw_rule(&tree, node, column, features, random)?);
            }
            node += 1;
        }
        if !prior.allows(tree.splits().map(|split| split.rule.column)) {
            return None;
        }
        let Splits::Hard { min_samples_leaf } = prior.settings.splits else { return Some(tree) };
        let leaves = self.reference(forest).leaves(&tree, 0.0);
        leaves
            .iter()
            .all(|(rows, _)| rows.iter().sum::<f64>() >= min_samples_leaf as f64)
            .then_some(tree)
    }

    /// The restriction to valid trees is on the joint prior, so a failure redraws s too.
    fn shapes(&self, forest: usize, state: &mut ForestState, random: &mut Random) -> Vec<Tree> {
        let prior = &self.problem.forests[forest];
        let (p, split_prior) = (prior.splittable.len() as f64, prior.settings.split_prior);
        loop {
            if let SplitPrior::Learned = split_prior {
                let share = random.uniform().powi(2);
                state.concentration = p * share / (1.0 - share);
            }
            let is_uniform = matches!(split_prior, SplitPrior::Uniform);
            let logs: Vec<f64> = (0..p as usize)
                .map(|_| if is_uniform { 0.0 } else { random.log_gamma(state.concentration / p) })
                .collect();
            let largest = logs.iter().copied().fold(f64::MIN, f64::max);
            let weights: Vec<f64> = logs.iter().map(|log| (log - largest).exp()).collect();
            if let Some(shapes) =
                state.trees.iter().map(|_| self.tree(forest, &weights, random)).collect()
            {
                return shapes;
            }
        }
    }

    fn draw_forest(
        &self,
        forest: usize,
        state: &mut ForestState,
        variance: f64,
        random: &mut Random,
    ) {
        let settings = &self.problem.forests[forest].settings;
        let variance = if settings.role == Role::Zero { 1.0 } else { variance };
        let shapes = self.shapes(forest, state, random);
        if let LeafPrior::Learned { shape, rate } | LeafPrior::Adaptive { shape, rate, .. } =
            settings.leaf_prior
        {
            state.precisions = [(); 2].map(|()| random.gamma(shape) / rate);
        }
        if let LeafPrior::Adaptive { tree_shape, .. } = settings.leaf_prior {
            state.tree_scales.fill_with(|| random.gamma(tree_shape) / tree_shape);
        }
        if settings.role == Role::Noise {
            state.precisions[0] =
                typical_shape(settings.n_trees) * (SHAPE_DEVIATION * random.normal()).exp();
        }
        let half_range = self.problem.variance_prior.half_range(settings.role);
        for ((member, tree), scale) in state.trees.iter_mut().zip(shapes).zip(&state.tree_scales) {
            let bandwidth = member.bandwidth * random.exponential();
            let (columns, design) = self.reference(forest).design(&tree, bandwidth);
            let priors = self.reference(forest).term_priors(&tree, &columns);
            let mut draw = |index: usize| match (
                settings.role,
                settings.leaf_prior,
                state.precisions[priors[index].1],
            ) {
                (Role::Noise, _, a) => -0.5 * (random.gamma(a + 0.5) / a).ln(),
                (_, LeafPrior::Bart { k }, _) => {
                    half_range / (k * (settings.n_trees as f64).sqrt()) * random.normal()
                }
                (_, _, precision) => (variance / (precision * scale)).sqrt() * random.normal(),
            };
            let mut coefficients: Vec<f32> = (0..design.len())
                .map(|index| design[index].as_ref().map_or(0.0, |_| draw(index) as f32))
                .collect();
            for (index, (origin, _)) in priors.iter().enumerate() {
                coefficients[index % tree.n_leaves()] -= *origin as f32 * coefficients[index];
            }
            *member =
                ModelTree { tree, bandwidth, columns, coefficients, slope_ranges: Vec::new() };
        }
        for part in &mut state.additives {
            draw_additive(part, random);
            part.groups.iter_mut().for_each(|group| draw_group(group, random));
            self.constrain(forest, part, random);
            let drifts = self.problem.timeline.terms().zip(&mut part.drifts);
            drifts.for_each(|(term, own)| drift::draw(term, own, random));
        }
    }

    /// Gives each constrained slope its sign, and draws the ramps.
    fn constrain(&self, forest: usize, part: &mut Additive, random: &mut Random) {
        let prior = &self.problem.forests[forest];
        for held in &prior.constraints {
            for effect in
                part.effects.iter_mut().filter(|effect| effect.column == Some(held.column))
            {
                effect.values[0] =
                    effect.values[0].copysign(if held.is_rising { 1.0 } else { -1.0 });
            }
        }
        if !part.ramps.is_empty() {
            part.ramp_variance = half_t_variance(RAMP_VARIANCE, random);
        }
        let shapes = Shapes { features: &self.problem.data.features, prior, favoured: &[] };
        let mut support = Ramps::new(self.problem, shapes, 1.0, 1.0);
        for slot in &mut part.ramps {
            *slot = loop {
                let Some(mut ramp) = shapes.draw(random) else { break None };
                if support.stage(&mut ramp) {
                    ramp.height = (part.ramp_variance.sqrt() * random.normal().abs()) as f32;
                    break Some(ramp);
                }
            };
        }
    }

    pub fn prior_draw(&self, random: &mut Random) -> State {
        let (mut state, prior) =
            (self.problem.initial_state(Random::stream(3, 0)), &self.problem.variance_prior);
        if self.problem.link.continuous().is_some() {
            state.variance = 0.5 * prior.df * prior.scale / random.gamma(0.5 * prior.df);
        }
        state.parameters.fill_with(|| match self.problem.link {
            Link::Ordinal { .. } => THRESHOLD_DEVIATION * random.normal(),
            Link::Counts { dispersions: [low, high], .. } => {
                low * (high / low).powf(random.uniform())
            }
            _ => DEGREES[random.below(DEGREES.len())],
        });
        state.parameters.sort_by(f64::total_cmp);
        for (forest, own) in state.forests.iter_mut().enumerate() {
            self.draw_forest(forest, own, state.variance, random);
        }
        state
    }

    /// Each output's sum at each row.
    pub fn fits(&self, state: &State) -> Vec<Array1<f64>> {
        let owners = (0..)
            .zip(&self.problem.forests)
            .flat_map(|(forest, prior)| prior.outputs.clone().map(move |_| forest));
        let fit = |(forest, (trees, part)): (_, (_, &Additive))| {
            let drifts = || self.problem.timeline.terms().zip(&part.drifts);
            let at = |row: usize| {
                drifts()
                    .map(|(term, of)| f64::from(of.values[term.of_rows[row] as usize]))
                    .sum::<f64>()
            };
            self.reference(forest).fit(trees)
                + self.reference(forest).additive(part)
                + Array1::from_shape_fn(self.sample.y.len(), at)
        };
        owners.zip(state.outputs()).map(fit).collect()
    }

    /// What a blur on every row multiplies the likelihood by. It does not involve y.
    pub fn blur_factor(&self, state: &State, blur: f64) -> f64 {
        let logs = &self.fits(state)[1];
        let precision =
            |row: usize| self.sample.weight(row) * (-2.0 * logs[row]).exp() / state.variance;
        (-0.5 * blur * (0..logs.len()).map(precision).sum::<f64>()).exp()
    }

    /// The least and the most that a new value of one row is seen to be.
    pub fn observe(
        &self,
        state: &State,
        fits: &[Array1<f64>],
        row: usize,
        random: &mut Random,
    ) -> [f64; 2] {
        let covariate = self.design.covariate.map_or(1.0, |all| all[row]);
        let (mut mean, mut deviation, mut zero) =
            (fits[0][row], (state.variance / self.sample.weight(row)).sqrt(), 0.0);
        for (role, fit) in self.problem.roles.iter().zip(fits) {
            match role {
                Role::Mean => {}
                Role::Noise => deviation *= fit[row].exp(),
                Role::Zero => zero = fit[row],
                effect => mean += effect.multiplier(covariate).unwrap() * fit[row],
            }
        }
        let winner = |offsets: &[f64], noise: &mut dyn FnMut() -> f64| {
            let latents = offsets.iter().zip(fits).map(|(offset, fit)| offset + fit[row] + noise());
            latents.enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).unwrap().0 as f64
        };
        let entry = self.design.upper.and(self.design.covariate).map(|entries| entries[row]);
        let is_shut = self.problem.roles.contains(&Role::Zero) && zero + random.normal() < 0.0;
        let y = match &self.problem.link {
            Link::Continuous(_) if is_shut => f64::INFINITY,
            Link::Counts { .. } if is_shut => 0.0,
            Link::Continuous(link) if entry.is_some_and(|entry| entry > 0.0) => {
                let bound = (link.standardise(covariate) - mean) / deviation;
                link.restore(mean + deviation * random.normal_above(bound))
            }
            Link::Hurdle { offset, .. } if offset + zero + random.normal() < 0.0 => 0.0,
            Link::Continuous(link) | Link::Hurdle { amount: link, .. } => {
                let stretch = state
                    .parameters
                    .first()
                    .map_or(1.0, |df| (0.5 * df / random.gamma(0.5 * df)).sqrt());
                link.restore(mean + deviation * stretch * random.normal())
            }
            Link::Probit { offset } => f64::from(offset + mean + random.normal() > 0.0),
            Link::LargestLatent { offsets } => winner(offsets, &mut || random.normal()),
            Link::Logit { offsets } if offsets.len() == 1 => {
                f64::from(random.chance(1.0 / (1.0 + (-offsets[0] - mean).exp())))
            }
            Link::Logit { offsets } => winner(offsets, &mut || -random.exponential().ln()),
            Link::Ordinal { .. } => {
                let latent = mean + random.normal();
                state.parameters.partition_point(|&threshold| threshold < latent) as f64
            }
            Link::Counts { offset, .. } => {
                let rate = covariate * (offset + mean).exp() * random.gamma(state.parameters[0])
                    / state.parameters[0];
                random.poisson(rate)
            }
        };
        // A third of the rows are exact, a third stop being watched, and a third are seen at visits.
        match (self.design.upper.map(|_| row % 3), y) {
            (Some(1 | 2), 2.0..) => [2.0, f64::INFINITY],
            (Some(2), 1.0..) => [1.0, 2.0],
            (Some(2), _) => [entry.unwrap_or(0.0), 1.0],
            (_, f64::INFINITY) => [1e6, y],
            _ => [y, y],
        }
    }
}
