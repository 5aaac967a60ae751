//! What the first half of the burn-in holds back is let go before any draw is kept.

use super::fixtures::{NORMAL, SOFT, Sample, forest, settings, workers};
use crate::math::Random;
use crate::sampler::chain::Chain;
use crate::settings::{ForestSettings, Regressors, Settings};

#[test]
fn soft_trees_stay_small_for_half_of_the_burn_in() {
    // With four slopes in a leaf, seven leaves is the most that stays within 36 coefficients.
    let regressors = Regressors::Listed(vec![0, 1, 2, 3]);
    let forests = vec![ForestSettings { splits: SOFT, regressors, beta: 0.0, ..forest() }];
    let (sample, workers) = (Sample::continuous(1000), workers());
    let problem = sample
        .problem_with(&sample.target(), Settings { n_burn: 2000, ..settings(NORMAL, forests) });
    let mut chain = Chain::new(&problem, problem.initial_state(Random::stream(0, 0)), &workers);
    let mut most_leaves = || {
        let sizes = (0..1000).map(|_| {
            chain.sweep().unwrap();
            chain.state.forests[0].trees[0].tree.n_leaves()
        });
        sizes.max().unwrap()
    };
    assert_eq!(most_leaves(), 7);
    assert!(most_leaves() > 7);
}
