//! Regrows one forest's trees, each against what the others leave unexplained.

use super::derivatives::{Derivatives, NO_SLOPE, Precisions};
use super::grow::{Grow, grower};
use super::leaves::Leaves;
use super::steps::OrderedSubtrees;
use crate::kernels::{flat, flat_mut};
use crate::math::Random;
use crate::model::{Additive, ForestState};
use crate::sampler::Problem;
use crate::sampler::additive::Update;
use crate::sampler::groups::{Centred, Layout};
use crate::sampler::likelihood::Linearised;
use crate::sampler::prior::ForestPrior;
use crate::sampler::working::Working;
use crate::settings::{Regressors, Regrowing, Role, direction};
use crate::tree::{ModelTree, Tree};

/// A row that is confidently wrong has a gradient but no hessian, so its Newton step has no end.
const LONGEST_STEP: f32 = 4.0;

/// Those of the Student errors of a robust sweep.
const ROBUST_DEGREES: f32 = 2.0;

/// Where columns are constant within groups, one in this many trees is theirs.
const TREES_PER_GROUP_TREE: usize = 4;

/// `working` has an entry for each of the forest's outputs, which share every tree's shape. Under
/// a linearised likelihood, the response holds the fit and the residual stays zero.
pub struct RegrownForest<'a> {
    problem: &'a Problem,
    pub prior: &'a ForestPrior,
    temperature: f64,
    /// τ₀ and τ₁, which σ² divides as it does in the exact sampler.
    pub precisions: Precisions,
    grower: Box<dyn Grow + 'a>,
    leaves: Leaves<'a>,
    derivatives: Derivatives,
    /// By tree, output and row.
    fits: Vec<Vec<f32>>,
    new_fit: Vec<f32>,
}

impl<'a> RegrownForest<'a> {
    pub fn new(problem: &'a Problem, prior: &'a ForestPrior, regrowing: Regrowing) -> Self {
        let (settings, mut derivatives) = (&prior.settings, Derivatives::default());
        derivatives.resize(prior.outputs.len(), problem.data.n_rows);
        let has_slopes = settings.regressors != Regressors::Listed(Vec::new());
        let deviation = if settings.role == Role::Zero { 1.0 } else { regrowing.deviation };
        let precision = (settings.n_trees as f64 / (deviation * deviation)) as f32;
        Self {
            problem,
            prior,
            temperature: regrowing.temperature,
            precisions: [precision, if has_slopes { precision } else { NO_SLOPE }],
            grower: grower(problem, prior, regrowing),
            leaves: Leaves::new(problem, has_slopes, prior.outputs.len()),
            fits: vec![vec![0.0; derivatives.gradients.len()]; settings.n_trees],
            new_fit: vec![0.0; derivatives.gradients.len()],
            derivatives,
        }
    }

    fn linearised(&self) -> Option<&'a dyn Linearised> {
        self.problem.likelihood.linearised()
    }

    fn split_columns<'s>(&self, state: &'s ForestState) -> impl Iterator<Item = u32> + use<'s> {
        let trees = &state.trees[..self.prior.settings.n_trees];
        trees.iter().flat_map(|member| member.tree.splits()).map(|split| split.rule.column)
    }

    /// The columns that matter to the trees are the likeliest to interact with a constrained one.
    pub fn free_split_columns(&self, state: &ForestState) -> Vec<u32> {
        let is_free = |&column: &u32| direction(&self.prior.constraints, column).is_none();
        self.split_columns(state).filter(is_free).collect()
    }

    fn precisions_given(&self, variance: f64) -> Precisions {
        self.precisions.map(|precision| (precision / variance as f32).min(NO_SLOPE))
    }

    /// Settles which columns the nodes of the coming sweep are likeliest to try.
    pub fn favour_columns(
        &mut self,
        state: &ForestState,
        working: &[Working],
        variance: f64,
        random: &mut Random,
    ) {
        // At temperature one, or chance would pass for evidence.
        self.fill_derivatives(0, working, variance);
        let prior = self.precisions_given(variance);
        self.grower.screen(&self.derivatives, prior, random);
        let used = self.split_columns(state);
        self.grower.columns().favour(used);
    }

    /// Runs `update` on the additive part of each output.
    pub fn update_additive_parts(
        &mut self,
        state: &mut ForestState,
        working: &mut [Working],
        variance: f64,
        random: &mut Random,
        update: impl Fn(Update<'_>, &mut Additive),
    ) {
        let favoured = &self.free_split_columns(state);
        let (problem, prior) = (self.problem, self.prior);
        let Some(likelihood) = self.linearised() else {
            let working = &mut working[0];
            let part = &mut state.additives[0];
            return update(Update { problem, prior, favoured, working, variance, random }, part);
        };
        self.linearise(likelihood, working);
        let mut step = Working::latent(&self.problem.data);
        for (output, (part, of)) in state.additives.iter_mut().zip(working).enumerate() {
            let [slopes, curvatures] = self.derivatives.of(output);
            for (row, (slope, curvature)) in slopes.iter().zip(curvatures).enumerate() {
                // Damped, since the effects take many steps from this one parabola.
                let hessian = curvature.max(0.5 * slope.abs()).max(1e-12);
                flat_mut(&mut step.residual)[row] = slope / hessian;
                flat_mut(step.reweigh())[row] = hessian;
            }
            let isa = self.problem.isa;
            isa.combine(&mut of.response, &step.residual, |fit, before| fit + before);
            update(
                Update { problem, prior, favoured, working: &mut step, variance: 1.0, random },
                part,
            );
            isa.combine(&mut of.response, &step.residual, |fit, after| fit - after);
        }
    }

    /// If it `is_robust`, the errors are taken to be Student.
    pub fn regrow(
        &mut self,
        tree: usize,
        state: &mut ForestState,
        working: &mut [Working],
        variance: f64,
        is_robust: bool,
        random: &mut Random,
    ) {
        let Some((number, layout)) = self.group_of(tree) else {
            self.fill_derivatives(tree, working, variance * self.temperature);
            if is_robust && self.linearised().is_none() {
                self.discount_far_rows(&working[0], variance);
            }
            return self.replace(tree, state, working, variance, None, random);
        };
        let centre = |part: &Additive| Centred::new(layout, &part.groups[number], 0);
        let centred: Vec<_> = state.additives.iter().map(centre).collect();
        let mut working: Vec<_> =
            centred.iter().map(|of| of.working(&self.problem.data, 1.0, 0)).collect();
        // At temperature one, or the tree would learn each group by heart.
        self.derive_by_residual(tree, &working, 1.0);
        self.replace(tree, state, &mut working, variance, Some(layout), random);
        for ((centred, part), working) in centred.iter().zip(&mut state.additives).zip(&working) {
            centred.give_way(&mut part.groups[number], working);
        }
    }

    /// One step of iteratively reweighted least squares.
    fn discount_far_rows(&mut self, working: &Working, variance: f64) {
        let weights = working.weights.as_deref().map(flat);
        let [gradients, hessians] = self.derivatives.of_mut(0);
        for (row, ((gradient, hessian), error)) in
            gradients.iter_mut().zip(hessians).zip(flat(&working.residual)).enumerate()
        {
            let square = error * error * weights.map_or(1.0, |all| all[row]) / variance as f32;
            let share = (ROBUST_DEGREES + 1.0) / (ROBUST_DEGREES + square);
            (*gradient, *hessian) = (*gradient * share, *hessian * share);
        }
    }

    /// The group whose intercepts this tree is grown on. The rows' residuals could not show it
    /// what those intercepts have already taken.
    fn group_of(&self, tree: usize) -> Option<(usize, &'a Layout)> {
        let ForestPrior { settings, splittable, .. } = self.prior;
        let layouts = settings.groups.iter().map(|of| self.problem.layout(of.column)).enumerate();
        let open: Vec<_> = layouts
            .filter(|(_, of)| splittable.iter().any(|&column| of.is_open_to_trees(column)))
            .collect();
        let is_theirs = !open.is_empty() && (tree + 1).is_multiple_of(TREES_PER_GROUP_TREE);
        is_theirs.then(|| open[tree / TREES_PER_GROUP_TREE % open.len()])
    }

    /// Grows a tree on the gradients, and puts it in the place of the old one.
    fn replace(
        &mut self,
        tree: usize,
        state: &mut ForestState,
        working: &mut [Working],
        variance: f64,
        between: Option<&Layout>,
        random: &mut Random,
    ) {
        let precisions = self.precisions_given(variance);
        let shape = self.grower.grow(&self.derivatives, precisions, between, random);
        let members = self.draw_leaves(shape, precisions, random);
        let n_rows = self.derivatives.n_rows;
        let is_linearised = self.linearised().is_some() && between.is_none();
        let fits = self.fits[tree].chunks(n_rows).zip(self.new_fit.chunks(n_rows));
        for (of, (old, new)) in working.iter_mut().zip(fits) {
            let (column, sign) =
                if is_linearised { (&mut of.response, 1.0) } else { (&mut of.residual, -1.0) };
            for ((value, old), new) in flat_mut(column).iter_mut().zip(old).zip(new) {
                *value += sign * (new - old);
            }
        }
        std::mem::swap(&mut self.fits[tree], &mut self.new_fit);
        let slots = state.trees[tree..].iter_mut().step_by(self.prior.settings.n_trees);
        slots.zip(members).for_each(|(slot, member)| *slot = member);
    }

    fn draw_leaves(
        &mut self,
        shape: Tree,
        prior: Precisions,
        random: &mut Random,
    ) -> Vec<ModelTree> {
        let (derivatives, fits) = (&self.derivatives, &mut self.new_fit);
        let Some(subtrees) = OrderedSubtrees::of(&shape, &self.prior.constraints) else {
            return self.leaves.draw(shape, derivatives, prior, fits, random);
        };
        let pruned = self.leaves.draw(subtrees.pruned.clone(), derivatives, prior, fits, random);
        vec![subtrees.add_steps(&pruned[0], self.problem, derivatives, prior[0], fits)]
    }

    /// With what the other trees leave to `tree`.
    fn fill_derivatives(&mut self, tree: usize, working: &[Working], variance: f64) {
        let (isa, precision) = (self.problem.isa, (1.0 / variance) as f32);
        isa.vectorize(
            #[inline(always)]
            || match self.linearised() {
                Some(likelihood) => {
                    self.derive_by_newton_step(likelihood, tree, working, precision)
                }
                None => self.derive_by_residual(tree, working, precision),
            },
        );
    }

    #[inline(always)]
    fn derive_by_residual(&mut self, tree: usize, working: &[Working], precision: f32) {
        let fits = self.fits[tree].chunks(self.derivatives.n_rows);
        for (output, (working, fits)) in working.iter().zip(fits).enumerate() {
            let [gradients, hessians] = self.derivatives.of_mut(output);
            match &working.weights {
                Some(own) => {
                    hessians.iter_mut().zip(flat(own)).for_each(|(to, own)| *to = precision * own)
                }
                None => hessians.fill(precision),
            }
            let rows = flat(&working.residual).iter().zip(fits);
            for ((gradient, hessian), (residual, fit)) in
                gradients.iter_mut().zip(&*hessians).zip(rows)
            {
                *gradient = hessian * (residual + fit);
            }
        }
    }

    /// Leaves the log-likelihood's gradients and hessians at the current fit in `derivatives`.
    #[inline(always)]
    fn linearise(&mut self, likelihood: &dyn Linearised, working: &[Working]) {
        let Derivatives { n_rows, gradients, hessians } = &mut self.derivatives;
        for (values, of) in gradients.chunks_mut(*n_rows).zip(working) {
            values.copy_from_slice(&flat(&of.response)[..values.len()]);
        }
        likelihood.linearise(gradients, hessians);
    }

    #[inline(always)]
    fn derive_by_newton_step(
        &mut self,
        likelihood: &dyn Linearised,
        tree: usize,
        working: &[Working],
        precision: f32,
    ) {
        self.linearise(likelihood, working);
        let Derivatives { gradients, hessians, .. } = &mut self.derivatives;
        for ((gradient, hessian), own) in gradients.iter_mut().zip(hessians).zip(&self.fits[tree]) {
            let least = gradient.abs() / LONGEST_STEP + 1e-12;
            *hessian = precision * if *hessian > least { *hessian } else { least };
            *gradient = precision * *gradient + *hessian * own;
        }
    }
}
