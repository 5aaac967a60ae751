//! The marginal likelihood against a dense multivariate normal.

use proptest::prelude::*;

use super::fixtures::{JOINED, SOFT, Sample, forest};
use super::reference::Reference;
use crate::kernels::Precision;
use crate::leaf::Shrinkage;
use crate::math::Random;
use crate::sampler::Problem;
use crate::sampler::hard::HardTrees;
use crate::sampler::soft::SoftTrees;
use crate::sampler::tree_sampler::TreeSampler;
use crate::settings::{ForestSettings, Regressors};
use crate::tree::{ModelTree, Tree};

fn random_tree(problem: &Problem, seed: u64, bandwidth: f64) -> ModelTree {
    let (mut random, mut tree, features) =
        (Random::stream(seed, 0), Tree::default(), &problem.data.features);
    for _ in 0..random.below(7) {
        let node = tree.leaf_nodes().nth(random.below(tree.n_leaves())).unwrap();
        let column = random.below(features.len()) as u32;
        if let Some(rule) =
            problem.forests[0].trees.draw_rule(&tree, node, column, features, &mut random)
        {
            tree.grow(node, rule);
        }
    }
    let mut member = ModelTree { tree, bandwidth, ..ModelTree::default() };
    problem.forests[0].settings.regressors.columns(&member.tree, features, &mut member.columns);
    member.coefficients = vec![0.0; member.width()];
    member
}

fn log_marginal(problem: &Problem, member: &ModelTree, prior: &Shrinkage) -> f64 {
    let (mut working, settings) = (Vec::new(), &problem.forests[0].settings);
    problem.likelihood.start(&problem.data, &mut working);
    let mut sampler: Box<dyn TreeSampler> = match member.bandwidth {
        0.0 => Box::new(HardTrees::new(problem, settings, 1, 0)),
        _ => Box::new(SoftTrees::new(problem, &settings.regressors, 1)),
    };
    let mut trees = [member.clone()];
    sampler.rebuild(&trees, 0, &mut working[0], Precision::Double);
    sampler.step(&mut trees, 0, None, &mut working[0], prior, &mut Random::stream(0, 0));
    sampler.log_marginal(0, member, prior)
}

fn regressors() -> impl Strategy<Value = Regressors> {
    let listed = [vec![], vec![1, 3], vec![0, 1, 2, 3, 4]].map(Regressors::Listed);
    prop::sample::select([&[Regressors::Tree, Regressors::Ancestors][..], &listed].concat())
}

proptest! {
    #[test]
    fn matches_a_dense_normal(
        seed: u64,
        regressors in regressors(),
        bandwidth in prop::option::of(0.01..0.5_f64),
        is_joined: bool,
        variance in 0.2..3.0_f64,
        precisions in [0.1..10.0_f64, 0.1..10.0_f64],
    ) {
        let sample = if seed.is_multiple_of(2) { Sample::continuous(70).weighted() } else { Sample::continuous(70) };
        let problem = sample.problem(match bandwidth {
            None if is_joined => ForestSettings { regressors, leaf_prior: JOINED, ..forest() },
            _ => ForestSettings { regressors, splits: SOFT, ..forest() },
        });
        let (reference, prior) = (Reference { sample: &sample, problem: &problem, forest: 0 }, Shrinkage { variance, precisions, rounding: 0.0 });
        let member = random_tree(&problem, seed, bandwidth.unwrap_or(0.0));
        let found = log_marginal(&problem, &member, &prior);
        let basis = reference.basis(&member.tree, member.bandwidth);
        let dense = reference.log_marginal(&basis, &prior) - reference.log_marginal(&[], &prior);
        // The data are stored in single precision.
        prop_assert!((found - dense).abs() < 1e-3, "{found} {dense}");
    }

    #[test]
    fn soft_meets_hard_as_the_bandwidth_vanishes(seed: u64, regressors in regressors()) {
        let sample = Sample::continuous(70);
        let problem = sample.problem(ForestSettings { regressors, splits: SOFT, ..forest() });
        let prior = Shrinkage { variance: 0.5, precisions: [1.0, 2.0], rounding: 0.0 };
        let hard = log_marginal(&problem, &random_tree(&problem, seed, 0.0), &prior);
        let soft = log_marginal(&problem, &random_tree(&problem, seed, 1e-8), &prior);
        prop_assert!((hard - soft).abs() < 1e-8, "{hard} {soft}");
    }
}
