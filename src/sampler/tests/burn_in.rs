//! What the first half of the burn-in holds back is let go before any draw is kept.

use super::fixtures::{SOFT, Sample, settings, workers};
use crate::math::Random;
use crate::sampler::State;
use crate::sampler::chain::Chain;
use crate::sampler::routing::Soft;
use crate::settings::{Regressors, Settings};

#[test]
fn soft_trees_stay_small_for_half_of_the_burn_in() {
    // With four slopes in a leaf, seven leaves is the most that stays within 36 coefficients.
    let regressors = Regressors::Listed(vec![0, 1, 2, 3]);
    let settings = Settings { n_burn: 2000, splits: SOFT, regressors, beta: 0.0, ..settings() };
    let (problem, workers) = (Sample::continuous(1000).problem(settings), workers());
    let state = State::initial(&problem, Random::stream(0, 0));
    let mut chain = Chain::<Soft<'_>>::new(&problem, state, &workers);
    let mut most_leaves = || {
        let sizes = (0..1000).map(|_| {
            chain.sweep().unwrap();
            chain.state.trees[0].tree.n_leaves()
        });
        sizes.max().unwrap()
    };
    assert_eq!(most_leaves(), 7);
    assert!(most_leaves() > 7);
}
