//! From the live types to the newest version's.

use super::{each, v1, v2};
use crate::data::{Feature, Scale};
use crate::model::{ChainRecord, Continuous, ForestState, Link, State};
use crate::posterior::Posterior;
use crate::settings::Role;
use crate::tree::{ModelTree, Rule, Test};

pub fn body(posterior: &Posterior, metadata: &str) -> v2::Body {
    let model = &posterior.model;
    v2::Body {
        metadata: metadata.to_owned(),
        features: each(&model.features, feature),
        link: link(model.link.clone()),
        roles: each(&model.roles, |role| match *role {
            Role::Mean => v2::Role::Mean,
            Role::Noise => v2::Role::Noise,
            Role::Zero => v2::Role::Zero,
            Role::Effect { centre, unit } => v2::Role::Effect { centre, unit },
        }),
        chains: each(&model.chains, chain),
        digest: posterior.digest().map(|digest| v2::Digest {
            effects: digest.effects.clone(),
            probes: each(&digest.probes, |probe| v2::Probe {
                row: probe.row,
                mean: probe.mean,
                distances: probe.distances.clone(),
            }),
        }),
    }
}

fn scale(Scale { mean, deviation }: Scale) -> v2::Scale {
    v2::Scale { mean, deviation }
}

fn feature(feature: &Feature) -> v2::Feature {
    match feature.clone() {
        Feature::Numeric(numeric) => v2::Feature::Numeric {
            fence: numeric.fence,
            column: v2::Numeric {
                cuts: numeric.cuts,
                has_missing: numeric.has_missing,
                scale: scale(numeric.scale),
                range: numeric.range,
                rank_knots: numeric.ranks.knots,
            },
        },
        Feature::Categorical { n_levels, n_codes, has_missing } => {
            v2::Feature::Categorical { n_levels, n_codes, has_missing }
        }
    }
}

fn link(link: Link) -> v2::Link {
    let continuous = |link: Continuous| v2::Continuous {
        scale: scale(link.scale),
        mean_weight: link.mean_weight,
        power: link.power.map(|power| [power.exponent, power.centre, power.ceiling]),
        is_time: link.is_time,
    };
    match link {
        Link::Continuous(link) => v2::Link::Continuous(continuous(link)),
        Link::Hurdle { offset, amount } => v2::Link::Hurdle { offset, amount: continuous(amount) },
        Link::Probit { offset } => v2::Link::Probit { offset },
        Link::LargestLatent { offsets } => v2::Link::LargestLatent { offsets },
        Link::Logit { offsets } => v2::Link::Logit { offsets },
        Link::Ordinal { n_levels } => v2::Link::Ordinal { n_levels: n_levels as u32 },
        Link::Counts { offset, dispersions } => v2::Link::Counts { offset, dispersions },
    }
}

fn chain(chain: &ChainRecord) -> v2::Chain {
    let State { sweeps, random, forests, variance, parameters, moves } = chain.checkpoint.clone();
    v2::Chain {
        histories: each(&chain.histories, |history| v2::History {
            trees: each(&history.trees, |tree| v2::TreeHistory {
                runs: each(&tree.runs, run),
                lengths: tree.lengths.clone(),
            }),
            effects: each(history.effects.clone(), |effect| v2::EffectHistory {
                column: effect.column,
                lengths: effect.lengths,
                values: effect.values,
            }),
        }),
        trace: each(&chain.trace, |row| v2::Trace {
            sigma: row.sigma,
            spread: row.spread,
            log_likelihood: row.log_likelihood,
            tau: row.precisions,
            leaves: row.n_leaves,
            coefficients: row.n_coefficients,
            parameters: row.parameters.clone(),
        }),
        moves: chain.moves,
        checkpoint: v2::State {
            sweeps,
            generator: random.words(),
            forests: each(forests, forest),
            variance,
            parameters,
            moves,
        },
    }
}

fn forest(forest: ForestState) -> v2::Forest {
    v2::Forest {
        trees: each(&forest.trees, run),
        tree_scales: forest.tree_scales,
        tau: forest.precisions,
        concentration: forest.concentration,
        additives: each(forest.additives, |additive| v2::Additive {
            effects: each(additive.effects, |effect| v2::Effect {
                column: effect.column,
                values: effect.values,
                variance: effect.variance,
            }),
            slope_variance: additive.slope_variance,
        }),
    }
}

fn run(run: &ModelTree) -> v2::Run {
    let rule = |&Rule { column, test }: &Rule| v2::Rule {
        column,
        test: match test {
            Test::Cut { cut, missing_left } => v2::Test::Cut { index: cut, missing_left },
            Test::Observed => v2::Test::Observed,
            Test::Levels(levels) => v2::Test::Levels(levels.0),
        },
    };
    let tree = v1::Run {
        nodes: each(run.tree.nodes(), |node| run.tree.rule(node).map(rule)),
        bandwidth: run.bandwidth,
        columns: run.columns.clone(),
        coefficients: run.coefficients.clone(),
    };
    v2::Run { tree, reaches: run.reaches.clone() }
}
