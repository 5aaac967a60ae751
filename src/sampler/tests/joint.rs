//! Geweke's test: alternating sweeps with fresh data must leave the prior invariant.

use super::fixtures::{SOFT, Sample, settings, workers};
use super::reference::Reference;
use super::{BATCHES, WRONG, mean_and_its_variance};
use crate::kernels::padded;
use crate::leaf::CoefficientSquares;
use crate::math::Random;
use crate::sampler::chain::Chain;
use crate::sampler::likelihood::{Gaussian, LargestLatent, Likelihood, Probit};
use crate::sampler::moves::Move;
use crate::sampler::routing::{Hard, Routing, Soft};
use crate::sampler::{Problem, State, Target};
use crate::settings::{LeafPrior, Regressors, Settings, SplitPrior, Splits};
use crate::tree::{ModelTree, Test, Tree};
use crate::workers::Workers;

const STEPS_PER_BATCH: usize = 800;
const N_ROWS: usize = 12;
const OFFSETS: [f64; 3] = [0.4, -0.5, 0.0];
const HALF_RANGE: f64 = 3.0;

#[derive(Clone, Copy, PartialEq)]
enum Fault {
    None,
    NoProposalRatio,
    NoBandwidthJacobian,
    NoCoefficientsInVariance,
}

/// The generative model. `n_classes` is zero for regression.
struct Simulator<'a> {
    reference: Reference<'a>,
    n_classes: usize,
}

impl Simulator<'_> {
    /// Nothing if the tree is invalid.
    fn tree(&self, column_weights: &[f64], random: &mut Random) -> Option<Tree> {
        let problem = self.reference.problem;
        let (mut tree, mut node) = (Tree::default(), 0);
        while node < tree.nodes().end {
            if random.chance(
                problem.settings.alpha
                    * (1.0 + tree.depth(node) as f64).powf(-problem.settings.beta),
            ) {
                let column = random.weighted(column_weights) as u32;
                tree.grow(
                    node,
                    problem.tree_prior.draw_rule(
                        &tree,
                        node,
                        column,
                        &problem.data.features,
                        random,
                    )?,
                );
            }
            node += 1;
        }
        let Splits::Hard { min_samples_leaf } = problem.settings.splits else { return Some(tree) };
        let leaves = self.reference.leaves(&tree, 0.0);
        leaves
            .iter()
            .all(|(rows, _)| rows.iter().sum::<f64>() >= min_samples_leaf as f64)
            .then_some(tree)
    }

    fn prior_draw(&self, random: &mut Random) -> State {
        let (problem, settings) = (self.reference.problem, &self.reference.problem.settings);
        let mut state = State::initial(problem, Random::stream(3, 0));
        let p = problem.splittable.len() as f64;
        // The restriction to valid trees is on the joint prior, so a failure redraws s too.
        let shapes = loop {
            if let SplitPrior::Learned = settings.split_prior {
                let share = random.uniform().powi(2);
                state.concentration = p * share / (1.0 - share);
            }
            let is_uniform = matches!(settings.split_prior, SplitPrior::Uniform);
            let logs: Vec<f64> = (0..p as usize)
                .map(|_| if is_uniform { 0.0 } else { random.log_gamma(state.concentration / p) })
                .collect();
            let largest = logs.iter().copied().fold(f64::MIN, f64::max);
            let weights: Vec<f64> = logs.iter().map(|log| (log - largest).exp()).collect();
            if let Some(shapes) =
                state.trees.iter().map(|_| self.tree(&weights, random)).collect::<Option<Vec<_>>>()
            {
                break shapes;
            }
        };
        if self.n_classes == 0 {
            let prior = settings.noise_prior;
            state.variance = 0.5 * prior.df * prior.scale / random.gamma(0.5 * prior.df);
        }
        if let LeafPrior::Learned { shape, rate } = settings.leaf_prior {
            state.precisions = [(); 2].map(|()| random.gamma(shape) / rate);
        }
        let deviations = match settings.leaf_prior {
            LeafPrior::Bart { k } => [HALF_RANGE / (k * (settings.n_trees as f64).sqrt()); 2],
            _ => state.precisions.map(|precision| (state.variance / precision).sqrt()),
        };
        for (member, tree) in state.trees.iter_mut().zip(shapes) {
            let bandwidth = member.bandwidth * random.exponential();
            let (columns, design) = self.reference.design(&tree, bandwidth);
            let draw = |(index, function): (usize, &Option<_>)| {
                function.as_ref().map_or(0.0, |_| {
                    deviations[usize::from(index >= tree.n_leaves())] * random.normal()
                }) as f32
            };
            let coefficients = design.iter().enumerate().map(draw).collect();
            *member = ModelTree { tree, bandwidth, columns, coefficients };
        }
        state
    }

    /// A response drawn given `state`, and the statistics to compare.
    fn observe(&self, state: &State, random: &mut Random) -> (Box<dyn Likelihood>, Vec<f64>) {
        let Reference { sample, problem } = self.reference;
        let fits: Vec<_> = state
            .trees
            .chunks(problem.settings.n_trees)
            .map(|forest| self.reference.fit(forest))
            .collect();
        let likelihood: Box<dyn Likelihood> = match self.n_classes {
            0 => Box::new(Gaussian {
                response: padded((0..N_ROWS).map(|row| {
                    (sample.weight(row).sqrt() * fits[0][row]
                        + state.variance.sqrt() * random.normal()) as f32
                })),
                n_rows: N_ROWS,
                df: problem.settings.noise_prior.df,
                prior_scale: problem.settings.noise_prior.scale,
                half_range: HALF_RANGE,
                link: problem.link.clone(),
                log_constant: 0.0,
                isa: problem.isa,
            }),
            2 => {
                let signs =
                    fits[0].iter().map(|fit| (OFFSETS[0] + fit + random.normal()).signum() as f32);
                Box::new(Probit { signs: signs.collect(), offset: OFFSETS[0], isa: problem.isa })
            }
            _ => {
                let label = |row: usize| {
                    let latents = (0..3)
                        .map(|class| (class, OFFSETS[class] + fits[class][row] + random.normal()));
                    latents.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap().0 as u32
                };
                Box::new(LargestLatent {
                    labels: (0..N_ROWS).map(label).collect(),
                    offsets: OFFSETS.to_vec(),
                    isa: problem.isa,
                })
            }
        };
        let rules =
            || state.trees.iter().flat_map(|member| member.tree.splits()).map(|split| *split.rule);
        let on_first_column = rules().filter(|rule| rule.column == 0).count() as f64;
        let squares = CoefficientSquares::of(&state.trees, &problem.settings.regressors);
        let mut statistics = vec![
            state.variance.ln(),
            state.variance.ln().powi(2),
            state.precisions[0].ln(),
            state.precisions[1].ln(),
            state.concentration / (state.concentration + 5.0),
            state.trees.iter().map(|member| member.bandwidth).sum(),
            state.trees.iter().filter(|member| member.bandwidth < 0.02).count() as f64,
            rules().count() as f64,
            on_first_column,
            on_first_column.powi(2),
            rules().filter(|rule| rule.test == Test::Observed).count() as f64,
            rules().filter(|rule| matches!(rule.test, Test::Levels(_))).count() as f64,
            squares.counts[1] as f64,
            squares.sums[0].ln_1p(),
            squares.sums[1].ln_1p(),
            (squares.penalty(state.precisions) / state.variance).ln_1p(),
        ];
        statistics.extend(
            fits.iter()
                .flat_map(|fit| [fit[0].tanh(), fit.mean().unwrap().tanh(), fit.dot(fit).ln_1p()]),
        );
        (likelihood, statistics)
    }
}

/// Two sweeps, so that the second runs on cached sums.
fn advance<'a, R: Routing<'a>>(
    problem: &'a Problem,
    state: State,
    fault: Fault,
    workers: &'a Workers,
) -> State {
    let mut chain = Chain::<R>::new(problem, State { sweeps: 0, ..state }, workers);
    chain.sweep().unwrap();
    if fault == Fault::None {
        chain.sweep().unwrap();
        return chain.state;
    }
    let review = |proposal: &mut crate::sampler::moves::Proposal| {
        if fault
            == if proposal.kind == Move::Bandwidth {
                Fault::NoBandwidthJacobian
            } else {
                Fault::NoProposalRatio
            }
        {
            proposal.log_proposal_ratio = 0.0;
        }
    };
    chain.draw_split_probabilities();
    chain.update_trees(review).unwrap();
    let squares = CoefficientSquares::of(&chain.state.trees, &problem.settings.regressors);
    chain.draw_variance(&if fault == Fault::NoCoefficientsInVariance {
        CoefficientSquares::default()
    } else {
        squares
    });
    chain.draw_precisions(&squares);
    chain.state
}

/// The largest gap between a statistic's mean under the prior and along the chain, in standard errors.
fn worst_error(n_classes: usize, settings: Settings, fault: Fault) -> f64 {
    let settings = Settings { n_trees: 2, beta: 1.5, ..settings };
    let sample = if n_classes == 0 {
        Sample::continuous(N_ROWS).weighted()
    } else {
        Sample::continuous(N_ROWS)
    };
    let labels: Vec<u32> = (0..N_ROWS).map(|row| (row % n_classes.max(1)) as u32).collect();
    let build = || match n_classes {
        0 => sample.problem(settings.clone()),
        _ => sample.problem_with(&Target::Labels(&labels), settings.clone()),
    };
    let (fixed, mut problem, workers, mut random) =
        (build(), build(), workers(), Random::stream(0, 0));
    let simulator =
        Simulator { reference: Reference { sample: &sample, problem: &fixed }, n_classes };

    let mut state = simulator.prior_draw(&mut random);
    let (mut forward, mut along) = (Vec::new(), Vec::new());
    for _ in 0..BATCHES * STEPS_PER_BATCH {
        forward.push(simulator.observe(&simulator.prior_draw(&mut random), &mut random).1);
        let statistics;
        (problem.likelihood, statistics) = simulator.observe(&state, &mut random);
        along.push(statistics);
        state = match settings.splits {
            Splits::Hard { .. } => advance::<Hard<'_>>(&problem, state, fault, &workers),
            Splits::Soft { .. } => advance::<Soft<'_>>(&problem, state, fault, &workers),
        };
    }
    let error = |index: usize| {
        let [(prior, prior_variance), (chain, chain_variance)] = [&forward, &along].map(|steps| {
            let batch_mean = |batch: &[Vec<f64>]| {
                batch.iter().map(|step| step[index]).sum::<f64>() / batch.len() as f64
            };
            mean_and_its_variance(
                &steps.chunks(STEPS_PER_BATCH).map(batch_mean).collect::<Vec<_>>(),
            )
        });
        assert!(prior.is_finite() && chain.is_finite());
        // Some statistics are constant under some settings.
        (prior - chain).abs() / (prior_variance + chain_variance + 1e-20).sqrt()
    };
    (0..forward[0].len()).map(error).fold(0.0, f64::max)
}

macro_rules! keeps_the_prior {
    ($($name:ident: $n_classes:literal { $($field:ident: $value:expr),* })*) => {$(
        #[test]
        fn $name() {
            let error = worst_error($n_classes, Settings { $($field: $value,)* ..settings() }, Fault::None);
            assert!(error < WRONG, "{error}");
        }
    )*};
}

keeps_the_prior! {
    regression: 0 { split_prior: SplitPrior::Dirichlet(1.0) }
    regression_with_learned_concentration: 0 { split_prior: SplitPrior::Learned }
    regression_on_ancestors: 0 { regressors: Regressors::Ancestors, leaf_prior: LeafPrior::Fixed }
    plain_bart: 0 { regressors: Regressors::Listed(vec![]), leaf_prior: LeafPrior::Bart { k: 3.0 } }
    probit: 2 { split_prior: SplitPrior::Dirichlet(1.0) }
    three_classes: 3 { split_prior: SplitPrior::Dirichlet(1.0) }
    soft_regression: 0 { splits: SOFT, split_prior: SplitPrior::Learned }
    soft_probit: 2 { splits: SOFT, regressors: Regressors::Listed(vec![]) }
    soft_three_classes: 3 { splits: SOFT }
}

#[test]
fn notices_a_missing_proposal_ratio() {
    assert!(worst_error(0, settings(), Fault::NoProposalRatio) > WRONG);
}

#[test]
fn notices_a_missing_bandwidth_jacobian() {
    assert!(
        worst_error(0, Settings { splits: SOFT, ..settings() }, Fault::NoBandwidthJacobian) > WRONG
    );
}

#[test]
fn notices_a_variance_that_ignores_the_coefficients() {
    assert!(worst_error(0, settings(), Fault::NoCoefficientsInVariance) > WRONG);
}
