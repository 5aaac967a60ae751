//! On a problem small enough to list every tree, visit frequencies match the exact posterior.

use std::collections::HashMap;

use libm::lgamma;

use super::fixtures::{JOINED, Sample, TWO_MOVES, forest, workers};
use super::reference::Reference;
use super::{BATCHES, WRONG, mean_and_its_variance, without};
use crate::leaf::Shrinkage;
use crate::math::Random;
use crate::model::State;
use crate::sampler::Problem;
use crate::sampler::chain::{Chain, REBUILD_EVERY};
use crate::settings::{ForestSettings, LeafPrior, Regressors, SplitPrior, Splits};
use crate::tree::{LevelSet, Rule, Test, Tree};

const SWEEPS_PER_BATCH: usize = 8_000;
const BANDWIDTH: f64 = 0.15;
const FIXED_SOFT: Splits = Splits::Soft { mean_bandwidth: BANDWIDTH, update_every: u64::MAX };
const MISSING: u8 = 255;

/// The bins of each column that can reach a node.
type Region = Vec<Vec<u8>>;

/// Each rule on `column` that is open in `region`, with its probability given the column.
fn open_rules(sample: &Sample, region: &Region, column: usize) -> Vec<(Test, f64)> {
    let bins = &region[column];
    if let Some(n_levels) = sample.levels[column] {
        let all: Vec<u8> = (0..n_levels).chain([MISSING]).collect();
        let subsets = (0..1 << all.len()).map(|mask| {
            all.iter()
                .enumerate()
                .filter(|(bit, _)| mask >> bit & 1 == 1)
                .fold(LevelSet::default(), |set, (_, &bin)| set.toggled(bin))
        });
        let size = |set: &LevelSet| bins.iter().filter(|&&bin| set.contains(bin)).count();
        let proper: Vec<_> = subsets.filter(|set| (1..bins.len()).contains(&size(set))).collect();
        let of_its_size = |set| proper.iter().filter(|other| size(other) == size(set)).count();
        return proper
            .iter()
            .map(|set| (Test::Levels(*set), 1.0 / ((bins.len() - 1) * of_its_size(set)) as f64))
            .collect();
    }
    let observed: Vec<u8> = bins.iter().copied().filter(|&bin| bin != MISSING).collect();
    let has_gaps = sample.table.column(column).iter().any(|value| value.is_nan());
    let sides: &[bool] = if has_gaps { &[false, true] } else { &[false] };
    let cuts =
        observed.iter().rev().skip(1).flat_map(|&cut| {
            sides.iter().map(move |&missing_left| Test::Cut { cut, missing_left })
        });
    let cuts: Vec<Test> = cuts.collect();
    let asks_observed = match (observed.len(), bins.contains(&MISSING)) {
        (0, _) | (_, false) => 0.0,
        (1, true) => 1.0,
        _ => 0.2,
    };
    let rules = cuts.iter().map(|&test| (test, (1.0 - asks_observed) / cuts.len() as f64));
    rules
        .chain([(Test::Observed, asks_observed)])
        .filter(|&(_, probability)| probability > 0.0)
        .collect()
}

/// Every subtree in preorder with its prior probability, leaving out the choice of columns.
fn subtrees(
    sample: &Sample,
    settings: &ForestSettings,
    region: &Region,
    depth: usize,
    most_leaves: usize,
) -> Vec<(Vec<Option<Rule>>, f64)> {
    let splits = settings.alpha * (1.0 + depth as f64).powf(-settings.beta);
    let mut found = vec![(vec![None], 1.0 - splits)];
    for column in (0..region.len()).filter(|_| most_leaves > 1) {
        for (test, probability) in open_rules(sample, region, column) {
            let [lefts, rights] = [true, false].map(|side| {
                let mut narrowed = region.clone();
                narrowed[column].retain(|&bin| test.goes_left(bin) == side);
                subtrees(sample, settings, &narrowed, depth + 1, most_leaves - 1)
            });
            for (left, left_prior) in &lefts {
                for (right, right_prior) in rights
                    .iter()
                    .filter(|(right, _)| left.len() + right.len() < 2 * most_leaves - 1)
                {
                    let rule = Some(Rule { column: column as u32, test });
                    found.push((
                        [&[rule][..], left, right].concat(),
                        splits * probability * left_prior * right_prior,
                    ));
                }
            }
        }
    }
    found
}

/// The probability of a tree's columns, with s and its concentration integrated out.
fn column_prior(tree: &Tree, prior: SplitPrior, n_columns: usize) -> f64 {
    let (p, total) = (n_columns as f64, tree.splits().count() as f64);
    let given = |c: f64| {
        let counts = (0..n_columns as u32)
            .map(|column| tree.splits().filter(|split| split.rule.column == column).count());
        (lgamma(c) - lgamma(c + total)
            + counts.map(|count| lgamma(c / p + count as f64) - lgamma(c / p)).sum::<f64>())
        .exp()
    };
    match prior {
        SplitPrior::Uniform => p.powf(-total),
        SplitPrior::Dirichlet(concentration) => given(concentration),
        // The square of a uniform variable is Beta(1/2, 1).
        SplitPrior::Learned => (0..200)
            .map(|i| ((f64::from(i) + 0.5) / 200.0).powi(2))
            .map(|u| given(p * u / (1.0 - u)) / 200.0)
            .sum(),
    }
}

fn exact_posterior(
    sample: &Sample,
    problem: &Problem,
    bandwidth: f64,
    prior: &Shrinkage,
) -> HashMap<Tree, f64> {
    let (reference, settings) =
        (Reference { sample, problem, forest: 0 }, &problem.forests[0].settings);
    let bins_of = |column: usize| {
        let mut bins: Vec<u8> = sample
            .table
            .column(column)
            .iter()
            .map(|&value| problem.data.features[column].bin(value))
            .collect();
        bins.sort_unstable();
        bins.dedup();
        bins
    };
    let root: Region = (0..sample.levels.len()).map(bins_of).collect();
    let mut posterior = HashMap::new();
    for (preorder, shape_prior) in
        subtrees(sample, settings, &root, 0, problem.forests[0].trees.max_leaves)
    {
        let tree = Tree::try_from(preorder).unwrap();
        if let Splits::Hard { min_samples_leaf } = settings.splits
            && reference
                .leaves(&tree, 0.0)
                .iter()
                .any(|(rows, _)| rows.iter().sum::<f64>() < min_samples_leaf as f64)
        {
            continue;
        }
        let marginal = reference.log_marginal(&reference.basis(&tree, bandwidth), prior).exp();
        let mass = shape_prior
            * column_prior(&tree, settings.split_prior, problem.forests[0].splittable.len())
            * marginal;
        posterior.insert(tree, mass);
    }
    let total: f64 = posterior.values().sum();
    posterior.values_mut().for_each(|mass| *mass /= total);
    posterior
}

/// Sets of trees to compare frequencies on: coarse ones catch errors spread over rare trees.
fn events(tree: &Tree) -> [String; 4] {
    let kinds: Vec<_> = tree
        .splits()
        .map(|split| (split.rule.column, std::mem::discriminant(&split.rule.test)))
        .collect();
    [
        format!("{:?}", Vec::from(tree.clone())),
        format!("{} leaves", tree.n_leaves()),
        format!("root {:?}", tree.rule(0)),
        format!("kinds {kinds:?}"),
    ]
}

/// The largest gap between a visit frequency and its exact value, in standard errors.
fn worst_error(sample: &Sample, settings: ForestSettings) -> f64 {
    let (mut problem, workers) = (sample.problem(settings), workers());
    if sample.levels.iter().any(Option::is_some) {
        // Keeps the list of trees short, and exercises the limit on leaves.
        problem.forests[0].trees.max_leaves = 4;
    }
    let mut state = State {
        sweeps: REBUILD_EVERY,
        variance: 0.9,
        ..problem.initial_state(Random::stream(0, 0))
    };
    state.forests[0].precisions = [1.5, 3.0];
    let mut chain = Chain::new(&problem, state);
    let forest = &chain.state.forests[0];
    let prior = chain.forests[0].shrinkage(forest, chain.state.variance, 1.0);
    let posterior = exact_posterior(sample, &problem, forest.trees[0].bandwidth, &prior);
    let mut visits: HashMap<&Tree, [f64; BATCHES]> =
        posterior.keys().map(|tree| (tree, [0.0; BATCHES])).collect();
    for sweep in 0..BATCHES * SWEEPS_PER_BATCH {
        chain.maintain_caches(&workers).unwrap();
        chain.update_forests(&workers).unwrap();
        chain.state.sweeps += 1;
        let visited = visits
            .get_mut(&chain.state.forests[0].trees[0].tree)
            .expect("a tree outside the support");
        visited[sweep / SWEEPS_PER_BATCH] += 1.0 / SWEEPS_PER_BATCH as f64;
    }
    // Two cuts on one column cannot be swapped.
    let is_idle = |kind: usize| kind == 3 && problem.forests[0].splittable.len() == 1;
    assert!(
        (0..5).all(|kind| is_idle(kind) || chain.state.moves[kind][1] > 200),
        "{:?}",
        chain.state.moves
    );

    let mut by_event: HashMap<String, (f64, [f64; BATCHES])> = HashMap::new();
    for (tree, probability) in &posterior {
        for event in events(tree) {
            let (exact, frequencies) = by_event.entry(event).or_insert((0.0, [0.0; BATCHES]));
            *exact += probability;
            frequencies
                .iter_mut()
                .zip(visits[tree])
                .for_each(|(total, frequency)| *total += frequency);
        }
    }
    // Rarer events have too few visits per batch for a normal approximation.
    by_event.retain(|_, (exact, _)| *exact > 0.01);
    assert!(by_event.len() >= 15);
    let error = |(exact, frequencies): &(f64, [f64; BATCHES])| {
        let (mean, variance) = mean_and_its_variance(frequencies);
        (mean - exact).abs() / variance.sqrt()
    };
    by_event.values().map(error).fold(0.0, f64::max)
}

macro_rules! matches_the_exact_posterior {
    ($($name:ident: $sample:ident { $($field:ident: $value:expr),* })*) => {$(
        #[test]
        fn $name() {
            let error = worst_error(&Sample::$sample(), ForestSettings { $($field: $value,)* ..forest() });
            assert!(error < WRONG, "{error}");
        }
    )*};
}

matches_the_exact_posterior! {
    tree_regressors: grid {}
    ancestor_regressors: grid { regressors: Regressors::Ancestors }
    all_regressors: grid { regressors: Regressors::Listed(vec![0, 1]) }
    listed_regressors: grid { regressors: Regressors::Listed(vec![1]) }
    constant_leaves: grid { regressors: Regressors::Listed(vec![]) }
    plain_bart: grid { regressors: Regressors::Listed(vec![]), leaf_prior: LeafPrior::Bart { k: 2.0 } }
    joined_lines: grid { leaf_prior: JOINED }
    joined_ancestor_regressors: grid { leaf_prior: JOINED, regressors: Regressors::Ancestors }
    joined_lines_with_missing_values: mixed_grid { leaf_prior: JOINED, splits: Splits::Hard { min_samples_leaf: 1 } }
    mostly_swaps: grid { move_probabilities: [0.15, 0.15, 0.1, 0.55, 0.05] }
    dirichlet_columns: grid { split_prior: SplitPrior::Dirichlet(0.8) }
    learned_concentration: grid { split_prior: SplitPrior::Learned }
    gaps_categories_and_weights: mixed_grid { splits: Splits::Hard { min_samples_leaf: 1 } }
    two_moves_in_a_visit: grid { moves_per_visit: TWO_MOVES }
    two_constant_moves_in_a_visit: grid { moves_per_visit: TWO_MOVES, regressors: Regressors::Listed(vec![]) }
    two_soft_moves_in_a_visit: grid { moves_per_visit: TWO_MOVES, splits: FIXED_SOFT }
    soft_tree_regressors: grid { splits: FIXED_SOFT }
    soft_ancestor_regressors: grid { splits: FIXED_SOFT, regressors: Regressors::Ancestors }
    soft_constant_leaves: grid { splits: FIXED_SOFT, regressors: Regressors::Listed(vec![]) }
    soft_gaps_categories_and_weights: mixed_grid { splits: FIXED_SOFT }
}

#[test]
fn notices_a_wrong_ratio_in_each_move() {
    let mostly = |kind: usize| std::array::from_fn(|index| if index == kind { 0.8 } else { 0.05 });
    let cases = [
        ("grow and prune", Sample::grid(), forest().move_probabilities),
        ("change", Sample::line(), mostly(2)),
        ("swap", Sample::mixed_grid(), mostly(3)),
        ("nudge", Sample::line(), mostly(4)),
    ];
    for (term, sample, move_probabilities) in cases {
        let splits = Splits::Hard { min_samples_leaf: 1 };
        let settings = ForestSettings { move_probabilities, splits, ..forest() };
        assert!(worst_error(&sample, settings.clone()) < WRONG, "{term}");
        let error = without(term, || worst_error(&sample, settings));
        assert!(error > WRONG, "{term}: {error}");
    }
}
