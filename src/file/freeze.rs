//! From the live types to the newest version's.

use super::each::each;
use super::{drift, spread, v3, v5};
use crate::data::{Feature, Scale};
use crate::model::{ChainRecord, Continuous, ForestState, Group, History, Link, State};
use crate::posterior::Posterior;
use crate::settings::Role;
use crate::tree::{Course, ModelTree, Ramp, Rule, Test};

pub fn body(posterior: &Posterior, metadata: &str) -> v5::Body {
    let model = &posterior.model;
    v5::Body {
        base: base(posterior, metadata),
        groups: each(&model.chains, groups),
        new_levels: each(model.new_levels.clone(), |levels| v5::NewLevels {
            column: levels.column,
            terms: each(levels.terms, |term| (term.output as u32, term.times, term.nodes)),
        }),
        drift: drift::freeze(model),
        spreads: each(model.spreads.clone(), spread::freeze),
    }
}

fn groups(chain: &ChainRecord) -> v5::Groups {
    if chain.checkpoint.covariances().next().is_none() {
        return v5::Groups::default();
    }
    let group = |Group { grouping, values, covariance }| v5::Group {
        column: grouping.column,
        slopes: grouping.slopes,
        values,
        covariance,
    };
    v5::Groups {
        checkpoint: each(chain.checkpoint.outputs(), |(_, part)| each(part.groups.clone(), group)),
        covariances: each(&chain.trace, |row| row.covariances.clone()),
    }
}

fn base(posterior: &Posterior, metadata: &str) -> v3::Body {
    let model = &posterior.model;
    v3::Body {
        metadata: metadata.to_owned(),
        features: each(&model.features, feature),
        link: link(model.link.clone()),
        roles: each(&model.roles, |role| match *role {
            Role::Mean => v3::Role::Mean,
            Role::Noise => v3::Role::Noise,
            Role::Zero => v3::Role::Zero,
            Role::Effect { centre, unit } => v3::Role::Effect { centre, unit },
            Role::Arm(arm) => v3::Role::Arm(arm),
        }),
        window: model.recording.window.get(),
        is_regrown: model.recording.is_regrown,
        error_shape: model.error_shape.as_ref().map(|shape| v3::ErrorShape {
            components: each(&shape.components, |part| [part.share, part.mean, part.deviation]),
            scatter: shape.scatter,
        }),
        chains: each(&model.chains, chain),
        digest: posterior.digest().map(|digest| v3::Digest {
            effects: digest.effects.clone(),
            probes: each(&digest.probes, |probe| v3::Probe {
                row: probe.row,
                mean: probe.mean,
                distances: probe.distances.clone(),
            }),
        }),
    }
}

fn scale(Scale { mean, deviation }: Scale) -> v3::Scale {
    v3::Scale { mean, deviation }
}

fn feature(feature: &Feature) -> v3::Feature {
    match feature.clone() {
        Feature::Numeric(numeric) => v3::Feature::Numeric {
            winsor_limits: numeric.winsor_limits,
            column: v3::Numeric {
                cuts: numeric.cuts,
                has_missing: numeric.has_missing,
                scale: scale(numeric.scale),
                range: numeric.range,
                rank_knots: numeric.ranks.knots,
            },
        },
        Feature::Categorical { n_levels, n_codes, has_missing } => {
            v3::Feature::Categorical { n_levels, n_codes, has_missing }
        }
    }
}

fn link(link: Link) -> v3::Link {
    let continuous = |link: Continuous| v3::Continuous {
        scale: scale(link.scale),
        mean_weight: link.mean_weight,
        power: link.power.map(|power| [power.exponent, power.centre, power.ceiling]),
        is_time: link.is_time,
    };
    match link {
        Link::Continuous(link) => v3::Link::Continuous(continuous(link)),
        Link::Hurdle { offset, amount } => v3::Link::Hurdle { offset, amount: continuous(amount) },
        Link::Probit { offset } => v3::Link::Probit { offset },
        Link::LargestLatent { offsets } => v3::Link::LargestLatent { offsets },
        Link::Logit { offsets } => v3::Link::Logit { offsets },
        Link::Ordinal { n_levels } => v3::Link::Ordinal { n_levels: n_levels as u32 },
        Link::Counts { offset, dispersions } => v3::Link::Counts { offset, dispersions },
    }
}

fn history(history: &History) -> v3::History {
    v3::History {
        trees: each(&history.trees, |tree| v3::TreeHistory {
            runs: each(&tree.runs, run),
            lengths: tree.lengths.clone(),
        }),
        effects: each(history.effects.clone(), |effect| v3::EffectHistory {
            column: effect.column,
            lengths: effect.lengths,
            values: effect.values,
        }),
    }
}

/// Regrown classes share their trees' shapes.
fn drop_shared_shapes(history: &mut v3::History, first: &v3::History) {
    for (tree, other) in history.trees.iter_mut().zip(&first.trees) {
        for (run, other) in tree.runs.iter_mut().zip(&other.runs) {
            run.shape.take_if(|shape| Some(&*shape) == other.shape.as_ref());
        }
    }
}

fn chain(chain: &ChainRecord) -> v3::Chain {
    let State { sweeps, random, forests, variance, parameters, moves } = chain.checkpoint.clone();
    let mut histories = each(&chain.histories, history);
    if let [first, later @ ..] = &mut histories[..] {
        later.iter_mut().for_each(|history| drop_shared_shapes(history, first));
    }
    v3::Chain {
        histories,
        trace: each(&chain.trace, |row| v3::Trace {
            sigma: row.sigma,
            spread: row.spread,
            log_likelihood: row.log_likelihood,
            tau: row.precisions,
            leaves: row.n_leaves,
            coefficients: row.n_coefficients,
            parameters: row.parameters.clone(),
        }),
        moves: chain.moves,
        checkpoint: v3::State {
            sweeps,
            generator: random.words(),
            forests: each(forests, forest),
            variance,
            parameters,
            moves,
        },
    }
}

fn forest(forest: ForestState) -> v3::Forest {
    v3::Forest {
        trees: each(&forest.trees, run),
        tree_scales: forest.tree_scales,
        tau: forest.precisions,
        concentration: forest.concentration,
        additives: each(forest.additives, |additive| v3::Additive {
            effects: each(additive.effects, |effect| v3::Effect {
                column: effect.column,
                values: effect.values,
                variance: effect.variance,
            }),
            slope_variance: additive.slope_variance,
            ramps: each(additive.ramps, |slot| slot.map(ramp)),
            ramp_variance: additive.ramp_variance,
        }),
    }
}

fn ramp(ramp: Ramp) -> v3::Ramp {
    let Ramp { column, is_rising, is_positive, height, mean, .. } = ramp;
    let course = match ramp.course {
        Course::Between { cuts, missing_left } => v3::Course::Between { cuts, missing_left },
        Course::Beyond { cut } => v3::Course::Beyond { cut },
    };
    let [region, gates] = [ramp.region, ramp.gates]
        .map(|all| each(all, |condition| (rule(&condition.rule), condition.is_left)));
    v3::Ramp { column, course, is_rising, is_positive, region, gates, height, mean }
}

fn rule(&Rule { column, test }: &Rule) -> v3::Rule {
    let test = match test {
        Test::Cut { cut, missing_left } => v3::Test::Cut { index: cut, missing_left },
        Test::Observed => v3::Test::Observed,
        Test::Levels(levels) => v3::Test::Levels(levels.0),
    };
    v3::Rule { column, test }
}

fn run(run: &ModelTree) -> v3::Run {
    let shape = v3::Shape {
        nodes: each(run.tree.nodes(), |node| run.tree.rule(node).map(rule)),
        bandwidth: Some(run.bandwidth).filter(|&bandwidth| bandwidth > 0.0),
        columns: run.columns.clone(),
        reaches: v3::Sparse::of(&run.slope_ranges, v3::USUAL_REACH),
    };
    v3::Run { shape: Some(shape), coefficients: v3::Coefficients::of(&run.coefficients) }
}
