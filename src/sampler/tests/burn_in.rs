//! What the burn-in does differently ends before any draw is kept.

use super::fixtures::{JOINED, NORMAL, SOFT, Sample, forest, full_forest, settings, workers};
use crate::math::Random;
use crate::model::State;
use crate::sampler::chain::Chain;
use crate::settings::{ForestSettings, Regressors, Role, Settings};
use crate::tree::ModelTree;

#[test]
fn soft_trees_stay_small_for_half_of_the_burn_in() {
    // With four slopes in a leaf, seven leaves is the most that stays within 36 coefficients.
    let regressors = Regressors::Listed(vec![0, 1, 2, 3]);
    let forests = vec![ForestSettings { splits: SOFT, regressors, beta: 0.0, ..forest() }];
    let (sample, workers) = (Sample::continuous(1000), workers());
    let problem = sample
        .problem_with(&sample.target(), Settings { n_burn: 2000, ..settings(NORMAL, forests) });
    let mut chain = Chain::new(&problem, problem.initial_state(Random::stream(0, 0)));
    let mut most_leaves = || {
        let sizes = (0..1000).map(|_| {
            chain.step(&workers).unwrap();
            chain.state.forests[0].trees[0].tree.n_leaves()
        });
        sizes.max().unwrap()
    };
    assert_eq!(most_leaves(), 7);
    assert!(most_leaves() > 7);
}

/// A hundred sweeps on from `sweep`, in a chain that is told of a burn-in of `n_burn`.
fn trees_after(sweep: u64, n_burn: u64) -> Vec<ModelTree> {
    let (sample, workers) = (Sample::continuous(300), workers());
    let settings = Settings { n_burn, ..settings(NORMAL, vec![full_forest(Role::Mean)]) };
    let problem = sample.problem_with(&sample.target(), settings);
    let state = State { sweeps: sweep, ..problem.initial_state(Random::stream(0, 0)) };
    let mut chain = Chain::new(&problem, state);
    (0..100).for_each(|_| chain.step(&workers).unwrap());
    chain.state.forests.remove(0).trees
}

#[test]
fn the_search_for_cuts_ends_before_the_burn_in_does() {
    let [late, exact] = [512, 0].map(|n_burn| trees_after(384, n_burn));
    assert_eq!(late, exact);
    assert_ne!(trees_after(384, 700), exact);
}

#[test]
fn the_precision_of_jumps_waits_for_a_third_of_the_burn_in() {
    let forests = vec![ForestSettings { leaf_prior: JOINED, ..full_forest(Role::Mean) }];
    let (sample, workers) = (Sample::continuous(300), workers());
    let problem =
        sample.problem_with(&sample.target(), Settings { n_burn: 60, ..settings(NORMAL, forests) });
    let mut chain = Chain::new(&problem, problem.initial_state(Random::stream(0, 0)));
    let first = chain.state.forests[0].precisions[0];
    let is_held = |_: &u64| {
        chain.step(&workers).unwrap();
        chain.state.forests[0].precisions[0] == first
    };
    assert!((0..60).filter(is_held).eq(0..20));
}
