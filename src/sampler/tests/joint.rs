//! Geweke's test: alternating sweeps with fresh data must leave the prior invariant.

use std::num::NonZero;

use ndarray::Array1;

use super::fixtures::{
    JOINED, NORMAL, SOFT, Sample, constrained, forest, full_forest, grouped, settings, workers,
};
use super::simulator::Simulator;
use super::{BATCHES, WRONG, drift, fixtures, mean_and_its_variance, without};
use crate::kernels::Precision;
use crate::leaf::CoefficientSquares;
use crate::math::Random;
use crate::model::{Group, Link, State};
use crate::sampler::chain::Chain;
use crate::sampler::mutation::BLUR;
use crate::sampler::{Problem, Target, likelihood, rescale};
use crate::settings::{
    Family, ForestSettings, Interactions, LeafPrior, Limit, Regressors, Role, Settings, SplitPrior,
};
use crate::tree::{Course, Test};

const STEPS_PER_BATCH: usize = 500;
const N_ROWS: usize = 12;
/// Enough for every update to come due, and for most to run on cached sums.
const SWEEPS_PER_STEP: usize = 4;

#[derive(Clone)]
struct Case {
    family: Family,
    forests: Vec<ForestSettings>,
    /// The values from which the link is learned.
    cycle: &'static [f64],
    is_censored: bool,
    /// Repeated down the rows: the treatments, the exposures or the times of entry.
    covariates: Option<&'static [f64]>,
    /// Tilts the prior, which is then drawn from by rejection.
    blur: Option<f32>,
    /// The other updates would hide a wrong stretch, so it is also tried alone, on prior draws.
    only_stretches: bool,
    drifts: bool,
}

fn statistics(problem: &Problem, state: &State, fits: &[Array1<f64>]) -> Vec<f64> {
    let mut found = vec![state.variance.ln(), state.variance.ln().powi(2)];
    found.extend(state.parameters.iter().flat_map(|value| [value.asinh(), value.asinh().powi(2)]));
    found.extend(state.parameters.windows(2).map(|pair| (pair[1] - pair[0]).ln()));
    for (prior, forest) in problem.forests.iter().zip(&state.forests) {
        let rules =
            || forest.trees.iter().flat_map(|member| member.tree.splits()).map(|split| *split.rule);
        let on_first_column = rules().filter(|rule| rule.column == 0).count() as f64;
        let squares = CoefficientSquares::of(
            &forest.trees,
            &forest.tree_scales,
            &prior.settings,
            &problem.data.features,
        );
        found.extend([
            forest.precisions[0].ln(),
            forest.precisions[0].ln().powi(2),
            forest.precisions[1].ln(),
            forest.tree_scales[0].ln(),
            forest.concentration / (forest.concentration + 5.0),
            forest.trees.iter().map(|member| member.bandwidth).sum(),
            forest.trees.iter().filter(|member| member.bandwidth < 0.02).count() as f64,
            rules().count() as f64,
            on_first_column,
            on_first_column.powi(2),
            rules().filter(|rule| rule.test == Test::Observed).count() as f64,
            rules().filter(|rule| matches!(rule.test, Test::Levels(_))).count() as f64,
            squares.counts[1] as f64,
            squares.sums[0].ln_1p(),
            squares.sums[1].ln_1p(),
            (squares.penalty(forest.precisions) / state.variance).ln_1p(),
            forest.additives[0].slope_variance.ln(),
        ]);
        let ramps = || forest.additives[0].ramps.iter().flatten();
        found.extend([
            forest.additives[0].ramp_variance.ln(),
            ramps().count() as f64,
            ramps().filter(|ramp| ramp.is_positive).count() as f64,
            ramps().filter(|ramp| matches!(ramp.course, Course::Beyond { .. })).count() as f64,
            ramps().map(|ramp| ramp.region.len() as f64).sum(),
            ramps().map(|ramp| ramp.gates.len() as f64).sum(),
            ramps().map(|ramp| f64::from(ramp.cuts().0[1] - ramp.cuts().0[0])).sum(),
            ramps().map(|ramp| f64::from(ramp.height).tanh()).sum(),
        ]);
        for Group { values, covariance, .. } in &forest.additives[0].groups {
            let (last, sigma) =
                (values.len() - 1, |k: usize| covariance[k * (values.len() + 1)].sqrt());
            let scores = |level: usize| [0, last].map(|k| f64::from(values[k][level]) / sigma(k));
            let correlation = covariance[last] / (sigma(0) * sigma(last));
            found.extend([sigma(0).ln(), sigma(last).ln(), correlation * correlation]);
            found.push(sigma(0).ln() * (forest.precisions[0] / 10.0).ln());
            // The last level has no rows.
            for [a, b] in [0, 1, values[0].len() - 1].map(scores) {
                found.extend([
                    a * a,
                    b * b,
                    a * b * correlation,
                    a * scores(0)[0],
                    b * scores(0)[1],
                ]);
            }
        }
        let drifts = problem.timeline.terms().zip(&forest.additives[0].drifts);
        found.extend(drifts.flat_map(|(term, own)| drift::statistics(term, own)));
        let effects = forest.additives[0].effects.iter();
        found.extend(
            effects.flat_map(|effect| {
                [effect.variance.ln(), f64::from(effect.values[0]).abs().tanh()]
            }),
        );
    }
    found.extend(
        fits.iter()
            .flat_map(|fit| [fit[0].tanh(), fit.mean().unwrap().tanh(), fit.dot(fit).ln_1p()]),
    );
    found
}

/// The largest gap between a statistic's mean under the prior and along the chain, in standard
/// errors. A chain that leaves the finite numbers is infinitely wrong.
fn worst_error(case: Case, steps_per_batch: usize) -> f64 {
    let Case { family, forests, cycle, is_censored, covariates, blur, only_stretches, drifts } =
        case;
    BLUR.set(blur);
    let is_continuous = matches!(family, Family::Continuous { .. });
    let has_entry = is_censored && covariates.is_some();
    let sample =
        if forests[0].groups.is_empty() { Sample::continuous } else { Sample::grouped }(N_ROWS);
    let sample = if drifts { Sample::timed(N_ROWS) } else { sample };
    let sample = if is_continuous && !has_entry { sample.weighted() } else { sample };
    let repeated = |cycle: &[f64]| cycle.iter().copied().cycle().take(N_ROWS).collect::<Vec<_>>();
    let (values, covariate) = (repeated(cycle), covariates.map(repeated));
    let design = Target {
        values: &values,
        upper: is_censored.then_some(&values),
        covariate: covariate.as_deref(),
        ..sample.target()
    };
    let build = || {
        let drift = if drifts { fixtures::drift() } else { Vec::new() };
        let mut problem =
            sample.problem_with(&design, Settings { drift, ..settings(family, forests.clone()) });
        if let Link::Counts { dispersions, .. } = &mut problem.link {
            *dispersions = [0.5, 20.0];
        }
        problem
    };
    let (fixed, mut problem, workers, mut random) =
        (build(), build(), workers(), Random::stream(0, 0));
    let simulator = Simulator { sample: &sample, problem: &fixed, design };

    let prior_draw = |random: &mut Random| loop {
        let state = simulator.prior_draw(random);
        if blur.is_none_or(|blur| random.chance(simulator.blur_factor(&state, blur.into()))) {
            break state;
        }
    };
    let mut state = prior_draw(&mut random);
    let (mut forward, mut along) = (Vec::new(), Vec::new());
    for _ in 0..BATCHES * steps_per_batch {
        let independent = prior_draw(&mut random);
        forward.push(statistics(&fixed, &independent, &simulator.fits(&independent)));
        let mut fits = simulator.fits(&state);
        along.push(statistics(&fixed, &state, &fits));
        if only_stretches {
            state = simulator.prior_draw(&mut random);
            (state.random, fits) = (Random::stream(along.len() as u64, 0), simulator.fits(&state));
        }
        if !state.is_finite() || fits.iter().flatten().any(|fit| !fit.is_finite()) {
            return f64::INFINITY;
        }
        let observe = |row| simulator.observe(&state, &fits, row, &mut random).into();
        let (lower, upper): (Vec<f64>, Vec<f64>) = (0..N_ROWS).map(observe).unzip();
        let target = Target { values: &lower, upper: is_censored.then_some(&upper), ..design };
        problem.likelihood =
            likelihood::build(&target, &fixed.link, &fixed.roles, &fixed.settings, fixed.isa)
                .unwrap()
                .into();
        let mut chain = Chain::new(&problem, State { sweeps: 0, ..state });
        if only_stretches {
            chain.rebuild(Precision::Single, &workers).unwrap();
            (0..50).for_each(|_| rescale::step(&problem, &mut chain.state, &mut chain.working));
        } else {
            (0..SWEEPS_PER_STEP).for_each(|_| chain.step(&workers).unwrap());
        }
        state = chain.state;
    }
    let error = |index: usize| {
        let [(prior, prior_variance), (chain, chain_variance)] = [&forward, &along].map(|steps| {
            let batch_mean = |batch: &[Vec<f64>]| {
                batch.iter().map(|step| step[index]).sum::<f64>() / batch.len() as f64
            };
            mean_and_its_variance(
                &steps.chunks(steps_per_batch).map(batch_mean).collect::<Vec<_>>(),
            )
        });
        assert!(prior.is_finite() && chain.is_finite());
        // Some statistics are constant under some settings.
        (prior - chain).abs() / (prior_variance + chain_variance + 1e-20).sqrt()
    };
    (0..forward[0].len()).map(error).fold(0.0, f64::max)
}

/// Most mutations show in a short run, which saves the time of a full one.
fn notices(term: &'static str, case: Case) -> bool {
    let shows = |steps| without(term, || worst_error(case.clone(), steps)) > WRONG;
    shows(STEPS_PER_BATCH / 5) || shows(STEPS_PER_BATCH)
}

/// The paper's kind of forest, with some settings changed.
macro_rules! plain {
    ($family:expr, $cycle:expr $(, $field:ident: $value:expr)*) => {{
        let forests = vec![ForestSettings { $($field: $value,)* n_trees: 2, beta: 1.5, ..forest() }];
        Case { family: $family, forests, cycle: $cycle, is_censored: false, covariates: Some(DOSES), blur: None, only_stretches: false, drifts: false }
    }};
}

/// The mean's forest as the defaults have it, and then those of `others`.
fn full(family: Family, cycle: &'static [f64], others: &[Role]) -> Case {
    let mut forests: Vec<_> =
        [Role::Mean].iter().chain(others).map(|&role| full_forest(role)).collect();
    if !matches!(family, Family::Continuous { .. } | Family::Counts) {
        forests.iter_mut().for_each(|forest| forest.moves_per_visit = NonZero::<usize>::MIN);
    }
    Case {
        family,
        forests,
        cycle,
        is_censored: false,
        covariates: Some(DOSES),
        blur: None,
        only_stretches: false,
        drifts: false,
    }
}

fn times(covariates: Option<&'static [f64]>, others: &[Role]) -> Case {
    Case { is_censored: true, covariates, ..full(POSITIVE, AMOUNTS, others) }
}

fn monotone(case: Case) -> Case {
    Case { forests: case.forests.into_iter().map(constrained).collect(), ..case }
}

/// The doses repeat as the finer groups do, so each of those has one.
fn in_groups(case: Case) -> Case {
    Case { forests: case.forests.into_iter().map(grouped).collect(), ..case }
}

fn drifting(case: Case) -> Case {
    Case { drifts: true, ..in_groups(case) }
}

fn limited(mut case: Case) -> Case {
    let limit = Limit::Within(vec![vec![0, 2], vec![1, 3], vec![4]]);
    case.forests[0].interactions =
        Some(Interactions { limit, sources: (0..5).map(|of| vec![of]).collect() });
    case
}

/// Its trees split often on one column, so that many leaves lie between two cuts.
fn joined(mut case: Case) -> Case {
    case.forests[0] = ForestSettings {
        leaf_prior: JOINED,
        columns: Some(vec![0, 1]),
        beta: 0.7,
        ..case.forests[0].clone()
    };
    case
}

fn soft(mut case: Case) -> Case {
    case.forests
        .iter_mut()
        .filter(|forest| forest.role != Role::Noise)
        .for_each(|forest| forest.splits = SOFT);
    case
}

/// Each case must keep the prior, and must fail to once any term after its arrow is dropped.
macro_rules! keeps_the_prior {
    ($($name:ident: $case:expr => [$($term:literal),*])*) => {$(
        #[test]
        fn $name() {
            // Trees that wait their turn need longer batches to forget the last one.
            let period = $case.forests[0].moves_per_visit.get();
            let error = worst_error($case, period * STEPS_PER_BATCH);
            assert!(error < WRONG, "{error}");
            $(assert!(notices($term, $case), "nothing noticed: {}", $term);)*
        }
    )*};
}

const DOSES: &[f64] = &[1.0, 0.5, 2.0, 1.0, 0.7];
const REALS: &[f64] = &[-1.0, 0.0, 1.0];
const AMOUNTS: &[f64] = &[1.0, 1.5, 2.0];
const TWO: &[f64] = &[0.0, 1.0, 1.0];
const THREE: &[f64] = &[0.0, 1.0, 2.0, 0.0];
const STUDENT: Family = Family::Continuous { power: None, is_student: true, weighs_mean: true };
const POSITIVE: Family =
    Family::Continuous { power: Some(0.5), is_student: false, weighs_mean: true };
const SPARSE: SplitPrior = SplitPrior::Dirichlet(1.0);
const EFFECTS: [Role; 2] =
    [Role::Effect { centre: 1.0, unit: -1.0 }, Role::Effect { centre: 0.5, unit: -1.0 }];

keeps_the_prior! {
    regression: plain!(NORMAL, REALS, split_prior: SPARSE) => ["coefficients in the variance"]
    ancestors: plain!(NORMAL, REALS, regressors: Regressors::Ancestors, leaf_prior: LeafPrior::Fixed) => []
    plain_bart: plain!(NORMAL, REALS, regressors: Regressors::Listed(vec![]), leaf_prior: LeafPrior::Bart { k: 1.5 }) => []
    soft_regression: plain!(NORMAL, REALS, splits: SOFT, split_prior: SplitPrior::Learned) => ["bandwidth"]
    soft_probit: plain!(Family::Probit, TWO, splits: SOFT, regressors: Regressors::Listed(vec![])) => []
    soft_three_classes: plain!(Family::Probit, THREE, splits: SOFT) => []
    additive_part_and_tree_scales: full(NORMAL, REALS, &[]) => ["tree scale", "additive prior", "slope variance", "level variance"]
    joined_lines: joined(full(NORMAL, REALS, &[])) => ["anchors"]
    joined_probit: joined(full(Family::Probit, TWO, &[])) => []
    noise_trees: full(NORMAL, REALS, &[Role::Noise]) => ["noise marginal", "noise shape"]
    student: full(STUDENT, REALS, &[]) => ["degrees of freedom", "student weights"]
    soft_student_with_noise_trees: soft(full(STUDENT, REALS, &[Role::Noise])) => []
    hurdle: full(POSITIVE, &[0.0, 1.0, 2.0], &[Role::Noise, Role::Zero]) => ["noise marginal"]
    censored: times(None, &[Role::Noise]) => ["censoring"]
    cure: times(None, &[Role::Zero]) => ["cure"]
    delayed_entry: times(Some(&[0.9, 0.0, 0.7, 0.0, 0.0]), &[]) => ["unseen rows"]
    blur: Case { blur: Some(0.1), ..full(NORMAL, REALS, &[Role::Noise]) } => ["blur in the variance", "blur in the noise"]
    monotone_regression: monotone(full(NORMAL, REALS, &[])) => ["conditions"]
    limited_interactions: limited(monotone(full(NORMAL, REALS, &[]))) => []
    stretched_monotone_probit: Case { only_stretches: true, ..monotone(full(Family::Probit, TWO, &[])) } => []
    stretched_hurdle: Case { only_stretches: true, ..full(POSITIVE, &[0.0, 1.0, 2.0], &[Role::Zero]) } => ["stretched prior"]
    stretched_treatment: Case { only_stretches: true, ..full(Family::Probit, TWO, &EFFECTS) } => ["stretched prior"]
    extra_zeros: full(Family::Counts, THREE, &[Role::Zero]) => ["extra zeros"]
    three_arms: Case { covariates: Some(THREE), ..full(NORMAL, REALS, &[0, 1, 2].map(Role::Arm)) } => ["effect weights"]
    groups: in_groups(full(NORMAL, REALS, &[])) => ["correlation", "group stretch", "conditional mean", "shared evidence"]
    counts_in_groups: in_groups(full(Family::Counts, THREE, &[Role::Zero])) => ["walk prior"]
    treated_groups: in_groups(full(NORMAL, REALS, &EFFECTS[1..])) => []
    stretched_groups: Case { only_stretches: true, ..in_groups(full(Family::Probit, TWO, &[])) } => ["group stretch"]
    noise_of_groups: in_groups(full(NORMAL, REALS, &[Role::Noise])) => ["noise of a level", "noise intercept"]
    drifting_regression: drifting(full(NORMAL, REALS, &[])) => ["innovation variance", "backward gain", "drift prior", "pooled drift", "start of a trend", "student innovations", "share of the walk", "jump"]
    drifting_probit: drifting(full(Family::Probit, TWO, &[])) => []
    stretched_drift: Case { only_stretches: true, ..drifting(full(Family::Probit, TWO, &[])) } => []
    probit: full(Family::Probit, TWO, &[]) => []
    stretched_probit: Case { only_stretches: true, ..full(Family::Probit, TWO, &[]) } => ["stretched prior"]
    stretched_ordinal: Case { only_stretches: true, ..full(Family::Ordinal { n_levels: 4 }, THREE, &[]) } => []
    three_classes: full(Family::Probit, THREE, &[]) => []
    logit: full(Family::Logit, TWO, &[]) => []
    three_logit_classes: full(Family::Logit, THREE, &[]) => ["rival classes"]
    ordinal: full(Family::Ordinal { n_levels: 4 }, THREE, &[]) => ["threshold gaps"]
    counts: full(Family::Counts, THREE, &[]) => ["odds of a count", "dispersion"]
    treatment: full(NORMAL, REALS, &[Role::Noise, EFFECTS[0], EFFECTS[1]]) => ["effect weights"]
    treatment_of_a_binary_outcome: full(Family::Probit, TWO, &EFFECTS[1..]) => []
}
