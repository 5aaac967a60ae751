//! Cached sums and running residuals against ones recomputed from the trees.

use proptest::prelude::*;

use super::fixtures::{NORMAL, SOFT, Sample, full_forest, settings, workers};
use super::reference::Reference;
use crate::kernels::{Precision, flat};
use crate::math::Random;
use crate::sampler::chain::Chain;
use crate::settings::{Regressors, Role};

proptest! {
    #![proptest_config(ProptestConfig::with_cases(24))]

    /// Runs far longer between rebuilds than a real chain does. A second chain, rebuilt from the
    /// same state, must then find the same marginal likelihoods.
    #[test]
    fn stay_true(
        seed: u64,
        n_rows in prop_oneof![30..300_usize, 1000..2200_usize, Just(8300)],
        is_soft: bool,
        is_weighted: bool,
        is_constant: bool,
        has_noise_trees: bool,
        precision in prop::sample::select(vec![Precision::Single, Precision::Double]),
    ) {
        // Only hard trees route in blocks as long as the largest size.
        let sample = Sample::continuous(if is_soft { n_rows.min(1100) } else { n_rows });
        let sample = if is_weighted { sample.weighted() } else { sample };
        let mut forests = vec![full_forest(Role::Mean)];
        if is_soft {
            forests[0].splits = SOFT;
        }
        if is_constant {
            forests[0].regressors = Regressors::Listed(vec![]);
        }
        forests.extend(has_noise_trees.then(|| full_forest(Role::Noise)));
        let (problem, workers) = (sample.problem_with(&sample.target(), settings(NORMAL, forests)), workers());
        let mut chain = Chain::new(&problem, problem.initial_state(Random::stream(seed, 0)));
        chain.rebuild(precision, &workers).unwrap();
        for sweep in 0..602 {
            chain.state.sweeps = 1 + sweep % 4;
            chain.step(&workers).unwrap();
        }
        prop_assert!(chain.state.moves.iter().map(|[_, accepted]| accepted).sum::<u64>() > 20);

        let (reference, mean) = (Reference { sample: &sample, problem: &problem, forest: 0 }, &chain.state.forests[0]);
        let residual = reference.response() - reference.fit(&mean.trees) - reference.additive(&mean.additives[0]);
        for (row, &running) in flat(&chain.working[0].residual).iter().enumerate() {
            let expected = residual.get(row).unwrap_or(&0.0);
            prop_assert!((f64::from(running) - expected).abs() < 2e-4, "row {row}: {running} {expected}");
        }

        let mut fresh = Chain::new(&problem, chain.state.clone());
        fresh.rebuild(precision, &workers).unwrap();
        for slot in 0..2 {
            let [cached, rebuilt] = [&mut chain, &mut fresh].map(|chain| {
                let (forest, working, state) = (&mut chain.forests[0], &mut chain.working[0], &mut chain.state.forests[0]);
                let (prior, before) = (forest.shrinkage(state, 0.5, 1.0), state.trees.clone());
                forest.trees.step(&mut state.trees, slot, None, working, &prior, &mut Random::stream(0, 0));
                forest.trees.settle(&before, working);
                state.trees = before;
                forest.trees.log_marginal(slot, &state.trees[slot], &prior)
            });
            prop_assert!((cached - rebuilt).abs() < 1e-2 + 2e-5 * rebuilt.abs(), "{cached} {rebuilt}");
        }
    }
}
