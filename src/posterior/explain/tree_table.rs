//! Every rule and coefficient as a row of a table, in the units of the data.
//!
//! Additive effects are listed as further trees, so that one recipe rebuilds a draw: the intercept
//! and the slopes as a single leaf, and a column's levels as splits that halve them.

use std::ops::Range;

use crate::data::{Extrapolation, Feature, MISSING_BIN, Scale};
use crate::model::History;
use crate::posterior::{Part, Posterior};
use crate::tree::{ModelTree, Test};

#[derive(Clone, Copy)]
pub struct TreeFilter {
    /// The chain and the draw to list; all of them if absent.
    pub chain: Option<usize>,
    pub draw: Option<usize>,
    pub part: Part,
    /// What the slopes' limits are given for.
    pub extrapolation: Extrapolation,
}

/// One row per split, and one per leaf and term.
#[derive(Default)]
pub struct TreeTable {
    /// In the order of [`Self::INTEGERS`]; −1 where a field does not apply.
    pub integers: Vec<[i32; 11]>,
    /// In the order of [`Self::REALS`]; NaN where a field does not apply.
    pub reals: Vec<[f64; 4]>,
    /// The codes that go left, indexed by `level_set`.
    pub level_sets: Vec<Vec<u32>>,
}

impl TreeTable {
    pub const INTEGERS: [&str; 11] = [
        "chain",
        "draw",
        "output",
        "tree",
        "node",
        "depth",
        "left",
        "right",
        "column",
        "missing_left",
        "level_set",
    ];
    /// The value is a split's threshold or a leaf's coefficient.
    pub const REALS: [&str; 4] = ["value", "bandwidth", "minimum", "maximum"];
}

impl Posterior {
    /// An upper bound on the rows of [`Self::tree_table`] for all the chains and draws.
    pub fn tree_table_rows(&self, part: Part) -> usize {
        let of_history = |history: &History| {
            let trees = history
                .runs()
                .map(|run| run.n_draws() * (run.member.width() + run.member.tree.n_leaves()));
            let effects = history.effects.iter().flat_map(|effect| effect.spans());
            trees
                .chain(effects.map(|(draws, values)| 3 * draws.len() * values.len()))
                .sum::<usize>()
        };
        let histories = self
            .model
            .chains
            .iter()
            .flat_map(|chain| part.outputs(&self.model).map(|found| &chain.histories[found.0]));
        histories.map(of_history).sum()
    }

    pub fn tree_table(&self, filter: TreeFilter) -> TreeTable {
        let (model, mut table) = (&self.model, TreeTable::default());
        let wanted = |only: Option<usize>, all: Range<usize>| {
            all.filter(move |&index| only.is_none_or(|only| only == index))
        };
        for chain in wanted(filter.chain, 0..model.chains.len()) {
            let mut next_trees = vec![0; filter.part.n_sums(model)];
            for (output, sum) in filter.part.outputs(model) {
                let (history, first_tree) =
                    (&model.chains[chain].histories[output], next_trees[sum]);
                let mut lister = Lister {
                    table: &mut table,
                    features: &model.features,
                    extrapolation: filter.extrapolation,
                    response: model.scale(output),
                    place: [chain, 0, sum, 0],
                    bandwidth: 0.0,
                };
                for run in history.runs() {
                    for (draws, coefficients) in run.spans() {
                        for draw in wanted(filter.draw, draws) {
                            lister.start(draw, first_tree + run.tree, run.member.bandwidth);
                            lister.tree(run.member, coefficients, history.trees.len());
                        }
                    }
                }
                for draw in wanted(filter.draw, 0..model.n_draws()) {
                    next_trees[sum] =
                        lister.effects(history, draw, first_tree + history.trees.len());
                }
            }
        }
        table
    }
}

struct Lister<'a> {
    table: &'a mut TreeTable,
    features: &'a [Feature],
    extrapolation: Extrapolation,
    response: Scale,
    /// The chain, draw, output and tree.
    place: [usize; 4],
    bandwidth: f64,
}

/// A column, its coefficient, and the standardised bounds of its leaf if there are any.
type Slope = (u32, f32, Option<[f64; 2]>);

impl Lister<'_> {
    fn start(&mut self, draw: usize, tree: usize, bandwidth: f64) {
        (self.place[1], self.place[3], self.bandwidth) = (draw, tree, bandwidth);
    }

    /// `at` is a node and its depth.
    fn push(&mut self, at: [usize; 2], rest: [i32; 5], value: f64, [low, high]: [f64; 2]) {
        let mut integers = self.place.into_iter().chain(at).map(|index| index as i32).chain(rest);
        self.table.integers.push(std::array::from_fn(|_| integers.next().unwrap_or(-1)));
        self.table.reals.push([value, self.bandwidth, low, high]);
    }

    fn split(
        &mut self,
        at: [usize; 2],
        children: [usize; 2],
        column: u32,
        missing_left: bool,
        threshold: f64,
        codes: Option<Vec<u32>>,
    ) {
        let level_set = if codes.is_some() { self.table.level_sets.len() as i32 } else { -1 };
        self.table.level_sets.extend(codes);
        let [left, right] = children.map(|child| child as i32);
        self.push(
            at,
            [left, right, column as i32, missing_left.into(), level_set],
            threshold,
            [f64::NAN; 2],
        );
    }

    /// `intercept` is in the units of the response, where each regressor is at its mean.
    fn leaf(&mut self, at: [usize; 2], intercept: f64, slopes: &[Slope]) {
        let (features, unit) = (self.features, self.response.deviation);
        let slopes = slopes.iter().filter_map(|&(column, slope, bounds)| {
            let numeric = features[column as usize].numeric()?;
            Some((column, unit * f64::from(slope) / numeric.scale.deviation, numeric, bounds))
        });
        let at_zero = intercept
            - slopes.clone().map(|(_, slope, numeric, _)| slope * numeric.scale.mean).sum::<f64>();
        self.push(at, [-1; 5], at_zero, [f64::NAN; 2]);
        for (column, slope, numeric, bounds) in slopes.filter(|found| found.1 != 0.0) {
            let limits = match (self.extrapolation, bounds) {
                (Extrapolation::Bounded, Some(bounds)) => {
                    bounds.map(|bound| numeric.scale.restore(bound))
                }
                (Extrapolation::Bounded, None) => numeric.limits(Extrapolation::Bounded),
                _ => numeric.limits(Extrapolation::Clip),
            };
            self.push(at, [-1, -1, column as i32, -1, -1], slope, limits);
        }
    }

    fn tree(&mut self, run: &ModelTree, coefficients: &[f32], n_trees: usize) {
        let (tree, n_leaves) = (&run.tree, run.tree.n_leaves());
        for node in tree.nodes() {
            let (at, leaf) = ([node, tree.depth(node)], tree.leaves(node).start);
            let Some(rule) = tree.rule(node) else {
                let slope = |(index, &column): (usize, &u32)| {
                    let (numeric, slope_range) = (
                        self.features[column as usize].numeric(),
                        run.slope_ranges.get(index * n_leaves + leaf),
                    );
                    (
                        column,
                        coefficients[(1 + index) * n_leaves + leaf],
                        numeric.zip(slope_range).map(|(of, &slope_range)| of.bounds(slope_range)),
                    )
                };
                let slopes: Vec<Slope> = run.columns.iter().enumerate().map(slope).collect();
                // Each tree carries an equal part of the response's offset.
                let intercept = self.response.deviation * f64::from(coefficients[leaf])
                    + self.response.mean / n_trees as f64;
                self.leaf(at, intercept, &slopes);
                continue;
            };
            let feature = &self.features[rule.column as usize];
            let (threshold, codes) = match (feature, rule.test) {
                (Feature::Numeric(numeric), Test::Cut { cut, .. }) => {
                    (numeric.cuts[usize::from(cut)], None)
                }
                (_, Test::Levels(levels)) => (
                    f64::NAN,
                    Some(levels.bins().filter(|&bin| bin != MISSING_BIN).map(u32::from).collect()),
                ),
                _ => (f64::INFINITY, None),
            };
            let missing_left = rule.test.goes_left(feature.bin(f64::NAN));
            self.split(at, tree.children(node), rule.column, missing_left, threshold, codes);
        }
    }

    /// Returns the number of the tree after those that it lists.
    fn effects(&mut self, history: &History, draw: usize, mut tree: usize) -> usize {
        let (mut intercept, mut slopes) = (None, Vec::new());
        let current = history.effects.iter().filter_map(|effect| {
            Some((
                effect.column,
                effect.times,
                effect.spans().find(|span| span.0.contains(&draw))?.1,
            ))
        });
        for effect in current {
            match effect {
                (None, _, values) => {
                    intercept = Some(self.response.deviation * f64::from(values[0]))
                }
                (Some(column), _, &[slope]) => slopes.push((column, slope, None)),
                (Some(column), times, values) => {
                    self.start(draw, tree, 0.0);
                    // An unknown label is in no list, so it ends in the last leaf.
                    let (unseen, missing) =
                        (values.len() as u32 - 2, self.features[column as usize].effect(f64::NAN));
                    let order: Vec<u32> = (0..unseen)
                        .chain((missing != unseen).then_some(missing))
                        .chain([unseen])
                        .collect();
                    self.levels([0, 0], (column, times), &order, values);
                    tree += 1;
                }
            }
        }
        let Some(intercept) = intercept else { return tree };
        self.start(draw, tree, 0.0);
        self.leaf([0, 0], intercept, &slopes);
        tree + 1
    }

    fn levels(
        &mut self,
        [node, depth]: [usize; 2],
        term @ (column, times): (u32, Option<u32>),
        order: &[u32],
        values: &[f32],
    ) {
        if let [only] = *order {
            let value = values[only as usize];
            return match times {
                Some(regressor) => self.leaf([node, depth], 0.0, &[(regressor, value, None)]),
                None => self.leaf([node, depth], self.response.deviation * f64::from(value), &[]),
            };
        }
        let (left, right) = order.split_at(order.len() / 2);
        let (children, missing) =
            ([node + 1, node + 2 * left.len()], self.features[column as usize].effect(f64::NAN));
        let codes =
            left.iter().copied().filter(|&code| (code as usize) < values.len() - 2).collect();
        self.split([node, depth], children, column, left.contains(&missing), f64::NAN, Some(codes));
        self.levels([children[0], depth + 1], term, left, values);
        self.levels([children[1], depth + 1], term, right, values);
    }
}
