//! From the newest version's types to the live ones, which check themselves.

use super::{each, v2};
use crate::data::{Feature, Numeric, RankScale, Scale};
use crate::error::{Error, Result};
use crate::math::Random;
use crate::model::{
    Additive, ChainRecord, Continuous, Effect, EffectHistory, ForestState, History, Link, Model,
    Power, State, TraceRow, TreeHistory,
};
use crate::posterior::Posterior;
use crate::posterior::explain::{Digest, Probe};
use crate::settings::Role;
use crate::tree::{LevelSet, ModelTree, Rule, Test, Tree};

pub fn body(body: v2::Body) -> Result<(Posterior, String)> {
    let roles = each(body.roles, |role| match role {
        v2::Role::Mean => Role::Mean,
        v2::Role::Noise => Role::Noise,
        v2::Role::Zero => Role::Zero,
        v2::Role::Effect { centre, unit } => Role::Effect { centre, unit },
    });
    let chains = try_each(body.chains, chain)?;
    let posterior =
        Posterior::from(Model::new(each(body.features, feature), link(body.link), roles, chains)?);
    if let Some(v2::Digest { effects, probes }) = body.digest {
        let probes =
            each(probes, |v2::Probe { row, mean, distances }| Probe { row, mean, distances });
        posterior.set_digest(Digest { effects, probes })?;
    }
    Ok((posterior, body.metadata))
}

fn try_each<T, U>(items: Vec<T>, convert: impl FnMut(T) -> Result<U>) -> Result<Vec<U>> {
    items.into_iter().map(convert).collect()
}

fn scale(v2::Scale { mean, deviation }: v2::Scale) -> Scale {
    Scale { mean, deviation }
}

fn feature(feature: v2::Feature) -> Feature {
    match feature {
        v2::Feature::Numeric { column, fence } => Feature::Numeric(Numeric {
            cuts: column.cuts,
            has_missing: column.has_missing,
            scale: scale(column.scale),
            range: column.range,
            fence,
            ranks: RankScale { knots: column.rank_knots },
        }),
        v2::Feature::Categorical { n_levels, n_codes, has_missing } => {
            Feature::Categorical { n_levels, n_codes, has_missing }
        }
    }
}

fn link(link: v2::Link) -> Link {
    let continuous = |link: v2::Continuous| Continuous {
        scale: scale(link.scale),
        mean_weight: link.mean_weight,
        power: link.power.map(|[exponent, centre, ceiling]| Power { exponent, centre, ceiling }),
        is_time: link.is_time,
    };
    match link {
        v2::Link::Continuous(link) => Link::Continuous(continuous(link)),
        v2::Link::Hurdle { offset, amount } => Link::Hurdle { offset, amount: continuous(amount) },
        v2::Link::Probit { offset } => Link::Probit { offset },
        v2::Link::LargestLatent { offsets } => Link::LargestLatent { offsets },
        v2::Link::Logit { offsets } => Link::Logit { offsets },
        v2::Link::Ordinal { n_levels } => Link::Ordinal { n_levels: n_levels as usize },
        v2::Link::Counts { offset, dispersions } => Link::Counts { offset, dispersions },
    }
}

fn chain(v2::Chain { histories, trace, moves, checkpoint }: v2::Chain) -> Result<ChainRecord> {
    let history = |history: v2::History| {
        Ok(History {
            trees: try_each(history.trees, |v2::TreeHistory { runs, lengths }| {
                Ok(TreeHistory { runs: try_each(runs, run)?, lengths })
            })?,
            effects: each(history.effects, |v2::EffectHistory { column, lengths, values }| {
                EffectHistory { column, lengths, values }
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
        }),
        moves,
        checkpoint: state(checkpoint)?,
    })
}

fn state(
    v2::State { sweeps, generator, forests, variance, parameters, moves }: v2::State,
) -> Result<State> {
    let forest = |forest: v2::Forest| {
        Ok(ForestState {
            trees: try_each(forest.trees, run)?,
            tree_scales: forest.tree_scales,
            precisions: forest.tau,
            concentration: forest.concentration,
            additives: each(forest.additives, |v2::Additive { effects, slope_variance }| {
                Additive {
                    effects: each(effects, |v2::Effect { column, values, variance }| Effect {
                        column,
                        values,
                        variance,
                    }),
                    slope_variance,
                }
            }),
        })
    };
    let random = Random::from_words(generator)
        .ok_or_else(|| Error::Input("a generator is stuck".to_owned()))?;
    Ok(State { sweeps, random, forests: try_each(forests, forest)?, variance, parameters, moves })
}

fn run(v2::Run { tree, reaches }: v2::Run) -> Result<ModelTree> {
    let rule = |v2::Rule { column, test }| Rule {
        column,
        test: match test {
            v2::Test::Cut { index, missing_left } => Test::Cut { cut: index, missing_left },
            v2::Test::Observed => Test::Observed,
            v2::Test::Levels(bits) => Test::Levels(LevelSet(bits)),
        },
    };
    Ok(ModelTree {
        tree: Tree::try_from(each(tree.nodes, |node| node.map(rule)))
            .map_err(|cause| Error::Input(cause.to_owned()))?,
        bandwidth: tree.bandwidth,
        columns: tree.columns,
        coefficients: tree.coefficients,
        reaches,
    })
}
