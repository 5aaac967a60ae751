//! From the newest version's types to the live ones, which check themselves.

use std::num::NonZero;

use super::each::each;
use super::{drift, spread, v3, v5};
use crate::data::{Feature, Numeric, RankScale, Scale};
use crate::error::{Error, Result};
use crate::math::Random;
use crate::model::{
    Additive, ChainRecord, Continuous, Effect, EffectHistory, ErrorShape, ForestState, Group,
    History, Link, Model, NewLevels, NewTerm, Power, Recording, State, TraceRow, TreeHistory,
};
use crate::posterior::{Digest, Posterior, Probe};
use crate::settings::{Grouping, Role};
use crate::tree::{Condition, Course, LevelSet, ModelTree, Ramp, Rule, Test, Tree};

pub fn body(whole: v5::Body) -> Result<(Posterior, String)> {
    let v5::Body { base: body, groups, new_levels, drift, spreads } = whole;
    let roles = each(body.roles, |role| match role {
        v3::Role::Mean => Role::Mean,
        v3::Role::Noise => Role::Noise,
        v3::Role::Zero => Role::Zero,
        v3::Role::Effect { centre, unit } => Role::Effect { centre, unit },
        v3::Role::Arm(arm) => Role::Arm(arm),
    });
    let mut chains = try_each(body.chains, chain)?;
    chains.iter_mut().zip(groups).for_each(|(chain, groups)| add_groups(chain, groups));
    let thawed =
        |of| drift::thaw(of, &mut chains).ok_or_else(|| invalid("a drift is out of order"));
    let drift = drift.map(thawed).transpose()?;
    let new_levels = each(new_levels, |v5::NewLevels { column, terms }| {
        let term = |(output, times, nodes)| NewTerm { output: output as usize, times, nodes };
        NewLevels { column, terms: each(terms, term) }
    });
    let window = NonZero::new(body.window).ok_or_else(|| invalid("a window is empty"))?;
    let recording = Recording { window, is_regrown: body.is_regrown };
    let model =
        Model::new(each(body.features, feature), link(body.link), roles, chains, recording, drift)?
            .with_error_shape(
                body.error_shape.map(|shape| ErrorShape::new(&shape.components, shape.scatter)),
            )?
            .with_new_levels(new_levels)?
            .with_spreads(each(spreads, spread::thaw))?;
    // A log-likelihood can be minus infinity, and a probe of a time that never comes is infinite.
    let is_sound = |row: &TraceRow| {
        row.log_likelihood < f64::INFINITY && row.precisions.iter().all(|tau| tau.is_finite())
    };
    let mut effects = body.digest.iter().flat_map(|digest| &digest.effects);
    if !(model.trace().all(is_sound) && effects.all(|effect| effect.is_finite())) {
        return Err(invalid("it holds a number that is not finite"));
    }
    let posterior = Posterior::from(model);
    if let Some(v3::Digest { effects, probes }) = body.digest {
        let probes =
            each(probes, |v3::Probe { row, mean, distances }| Probe { row, mean, distances });
        posterior.set_digest(Digest { effects, probes })?;
    }
    Ok((posterior, body.metadata))
}

fn add_groups(chain: &mut ChainRecord, v5::Groups { checkpoint, covariances }: v5::Groups) {
    chain.trace.iter_mut().zip(covariances).for_each(|(row, own)| row.covariances = own);
    let parts = chain.checkpoint.forests.iter_mut().flat_map(|forest| &mut forest.additives);
    for ((part, history), groups) in parts.zip(&mut chain.histories).zip(checkpoint) {
        part.groups = each(groups, |v5::Group { column, slopes, values, covariance }| Group {
            grouping: Grouping { column, slopes },
            values,
            covariance,
        });
        history.effects.iter_mut().zip(part.terms()).for_each(|(of, term)| of.times = term.1);
    }
}

fn invalid(cause: &str) -> Error {
    Error::Input(cause.to_owned())
}

fn try_each<T, U>(items: Vec<T>, convert: impl FnMut(T) -> Result<U>) -> Result<Vec<U>> {
    items.into_iter().map(convert).collect()
}

fn scale(v3::Scale { mean, deviation }: v3::Scale) -> Scale {
    Scale { mean, deviation }
}

fn feature(feature: v3::Feature) -> Feature {
    match feature {
        v3::Feature::Numeric { column, winsor_limits } => Feature::Numeric(Numeric {
            cuts: column.cuts,
            has_missing: column.has_missing,
            scale: scale(column.scale),
            range: column.range,
            winsor_limits,
            ranks: RankScale { knots: column.rank_knots },
        }),
        v3::Feature::Categorical { n_levels, n_codes, has_missing } => {
            Feature::Categorical { n_levels, n_codes, has_missing }
        }
    }
}

fn link(link: v3::Link) -> Link {
    let continuous = |link: v3::Continuous| Continuous {
        scale: scale(link.scale),
        mean_weight: link.mean_weight,
        power: link.power.map(|[exponent, centre, ceiling]| Power { exponent, centre, ceiling }),
        is_time: link.is_time,
    };
    match link {
        v3::Link::Continuous(link) => Link::Continuous(continuous(link)),
        v3::Link::Hurdle { offset, amount } => Link::Hurdle { offset, amount: continuous(amount) },
        v3::Link::Probit { offset } => Link::Probit { offset },
        v3::Link::LargestLatent { offsets } => Link::LargestLatent { offsets },
        v3::Link::Logit { offsets } => Link::Logit { offsets },
        v3::Link::Ordinal { n_levels } => Link::Ordinal { n_levels: n_levels as usize },
        v3::Link::Counts { offset, dispersions } => Link::Counts { offset, dispersions },
    }
}

/// A shape is lent only to a run with the coefficients for it, which keeps memory in proportion
/// to the file.
fn lend_shapes(history: &mut v3::History, first: &v3::History) {
    for (tree, other) in history.trees.iter_mut().zip(&first.trees) {
        for (run, other) in tree.runs.iter_mut().zip(&other.runs) {
            let room = 8 * run.coefficients.upper.is_listed.len();
            let fits = |shape: &&v3::Shape| {
                shape.nodes.len() / 2
                    + shape.columns.len()
                    + shape.reaches.values.len()
                    + shape.reaches.is_listed.len()
                    <= 3 * room
            };
            if run.shape.is_none() {
                run.shape = other.shape.as_ref().filter(fits).cloned();
            }
        }
    }
}

fn chain(v3::Chain { mut histories, trace, moves, checkpoint }: v3::Chain) -> Result<ChainRecord> {
    if let [first, later @ ..] = &mut histories[..] {
        later.iter_mut().for_each(|history| lend_shapes(history, first));
    }
    let history = |history: v3::History| {
        Ok(History {
            trees: try_each(history.trees, |v3::TreeHistory { runs, lengths }| {
                Ok(TreeHistory { runs: try_each(runs, run)?, lengths })
            })?,
            effects: each(history.effects, |v3::EffectHistory { column, lengths, values }| {
                EffectHistory { column, times: None, lengths, values }
            }),
        })
    };
    Ok(ChainRecord {
        histories: try_each(histories, history)?,
        trace: each(trace, |row| TraceRow {
            sigma: row.sigma,
            spread: row.spread,
            log_likelihood: row.log_likelihood,
            precisions: row.tau,
            n_leaves: row.leaves,
            n_coefficients: row.coefficients,
            parameters: row.parameters,
            covariances: Vec::new(),
            paths: Vec::new(),
        }),
        moves,
        checkpoint: state(checkpoint)?,
    })
}

fn state(
    v3::State { sweeps, generator, forests, variance, parameters, moves }: v3::State,
) -> Result<State> {
    let forest = |forest: v3::Forest| {
        Ok(ForestState {
            trees: try_each(forest.trees, run)?,
            tree_scales: forest.tree_scales,
            precisions: forest.tau,
            concentration: forest.concentration,
            additives: each(forest.additives, additive),
        })
    };
    let random = Random::from_words(generator).ok_or_else(|| invalid("a generator is stuck"))?;
    Ok(State { sweeps, random, forests: try_each(forests, forest)?, variance, parameters, moves })
}

fn additive(
    v3::Additive { effects, slope_variance, ramps, ramp_variance }: v3::Additive,
) -> Additive {
    let effects = each(effects, |v3::Effect { column, values, variance }| Effect {
        column,
        values,
        variance,
    });
    let ramps = each(ramps, |slot| slot.map(ramp));
    Additive {
        effects,
        slope_variance,
        ramps,
        ramp_variance,
        groups: Vec::new(),
        drifts: Vec::new(),
    }
}

fn ramp(ramp: v3::Ramp) -> Ramp {
    let v3::Ramp { column, is_rising, is_positive, height, mean, .. } = ramp;
    let course = match ramp.course {
        v3::Course::Between { cuts, missing_left } => Course::Between { cuts, missing_left },
        v3::Course::Beyond { cut } => Course::Beyond { cut },
    };
    let [region, gates] = [ramp.region, ramp.gates]
        .map(|all| each(all, |(found, is_left)| Condition { rule: rule(found), is_left }));
    Ramp { column, course, is_rising, is_positive, region, gates, height, mean }
}

fn rule(v3::Rule { column, test }: v3::Rule) -> Rule {
    let test = match test {
        v3::Test::Cut { index, missing_left } => Test::Cut { cut: index, missing_left },
        v3::Test::Observed => Test::Observed,
        v3::Test::Levels(bits) => Test::Levels(LevelSet(bits)),
    };
    Rule { column, test }
}

fn run(v3::Run { shape, coefficients }: v3::Run) -> Result<ModelTree> {
    let (shape, incomplete) =
        (shape.ok_or_else(|| invalid("a tree has no shape"))?, || invalid("a tree is incomplete"));
    Ok(ModelTree {
        tree: Tree::try_from(each(shape.nodes, |node| node.map(rule))).map_err(invalid)?,
        bandwidth: shape.bandwidth.unwrap_or(0.0),
        columns: shape.columns,
        coefficients: coefficients.expanded().ok_or_else(incomplete)?,
        slope_ranges: shape.reaches.expanded(v3::USUAL_REACH).ok_or_else(incomplete)?,
    })
}
