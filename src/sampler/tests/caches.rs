//! Cached sums and running residuals against ones recomputed from the trees.

use proptest::prelude::*;

use super::fixtures::{SOFT, Sample, settings, workers};
use super::reference::Reference;
use crate::kernels::{Precision, flat};
use crate::leaf::{Moments, packed};
use crate::math::Random;
use crate::sampler::State;
use crate::sampler::chain::Chain;
use crate::sampler::routing::{Hard, Routing, Soft};
use crate::settings::{Regressors, Settings};
use crate::workers::Workers;

/// Runs far longer between rebuilds than a real chain does.
fn check_after_a_long_run<'a, R: Routing<'a>>(
    reference: &Reference<'a>,
    seed: u64,
    precision: Precision,
    workers: &'a Workers,
) {
    let Reference { sample, problem } = *reference;
    let mut chain =
        Chain::<R>::new(problem, State::initial(problem, Random::stream(seed, 0)), workers);
    chain.sweep().unwrap();
    chain.backfit.precision = precision;
    for sweep in 0..600 {
        chain.state.sweeps = 1 + sweep % 2;
        chain.sweep().unwrap();
    }
    assert!(chain.state.moves.iter().map(|[_, accepted]| accepted).sum::<u64>() > 20);

    let n_rows = sample.y.len();
    let residual = reference.response() - reference.fit(&chain.state.trees);
    for (row, &running) in flat(&chain.working[0].residual).iter().enumerate() {
        let expected = if row < n_rows { sample.weight(row).sqrt() * residual[row] } else { 0.0 };
        assert!((f64::from(running) - expected).abs() < 2e-4, "row {row}: {running} {expected}");
    }
    for (member, moments) in chain.state.trees.iter().zip(&chain.backfit.moments) {
        let (design, n_leaves) =
            (reference.design(&member.tree, member.bandwidth).1, member.tree.n_leaves());
        Moments::for_each_cell(n_leaves, R::OVERLAPPING, |[leaf, other]| {
            for (i, j) in (0..member.n_terms()).flat_map(|i| (0..=i).map(move |j| (i, j))) {
                let [a, b] = [i * n_leaves + leaf, j * n_leaves + other]
                    .map(|index| design[index].as_ref().unwrap());
                let expected: f64 =
                    (0..n_rows).map(|row| sample.weight(row) * a[row] * b[row]).sum();
                let cached = moments.gram([leaf, other])[packed(i, j)];
                assert!((cached - expected).abs() < 3e-6 * n_rows as f64, "{cached} {expected}");
            }
        });
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(24))]

    #[test]
    fn stay_true(
        seed: u64,
        n_rows in prop_oneof![30..300_usize, 1000..2200_usize, Just(8300)],
        is_soft: bool,
        is_weighted: bool,
        is_constant: bool,
        precision in prop::sample::select(vec![Precision::Single, Precision::Double]),
    ) {
        // Only hard trees route in blocks as long as the largest size.
        let n_rows = if is_soft { n_rows.min(1100) } else { n_rows };
        let sample = if is_weighted { Sample::continuous(n_rows).weighted() } else { Sample::continuous(n_rows) };
        let mut settings = Settings { n_trees: 3, beta: 2.0, ..settings() };
        if is_soft {
            settings.splits = SOFT;
        }
        if is_constant {
            settings.regressors = Regressors::Listed(vec![]);
        }
        let (problem, workers) = (sample.problem(settings), workers());
        let reference = Reference { sample: &sample, problem: &problem };
        if is_soft { check_after_a_long_run::<Soft<'_>>(&reference, seed, precision, &workers);
        } else {
            check_after_a_long_run::<Hard<'_>>(&reference, seed, precision, &workers);
        }
    }
}
