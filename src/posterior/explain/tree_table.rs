//! Every rule and coefficient as a row of a table, in the units of the data.

use crate::data::{Feature, MISSING_BIN, Scale};
use crate::posterior::Posterior;
use crate::tree::{ModelTree, Rule, Test};

/// The chain and the draw to list; all of them if absent.
#[derive(Clone, Copy)]
pub struct TreeFilter {
    pub chain: Option<usize>,
    pub draw: Option<usize>,
}

/// One row per split, and one per leaf and term.
#[derive(Default)]
pub struct TreeTable {
    /// In the order of [`Self::INTEGERS`]; −1 where a field does not apply.
    pub integers: Vec<[i32; 11]>,
    /// A split's threshold or a leaf's coefficient, and the tree's bandwidth.
    pub reals: Vec<[f64; 2]>,
    /// The levels that go left, indexed by `level_set`.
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
}

impl Posterior {
    /// An upper bound on the rows of the unfiltered [`Self::tree_table`].
    pub fn tree_table_rows(&self) -> usize {
        let runs = self.chains.iter().flat_map(|chain| chain.runs());
        runs.map(|(_, _, run)| run.draws().len() * (run.width() + run.tree.n_leaves())).sum()
    }

    pub fn tree_table(&self, filter: TreeFilter) -> TreeTable {
        let mut table = TreeTable::default();
        let is_wanted = |wanted: Option<usize>, index| wanted.is_none_or(|wanted| wanted == index);
        for (chain, record) in
            self.chains.iter().enumerate().filter(|&(chain, _)| is_wanted(filter.chain, chain))
        {
            for (slot, first, run) in record.runs() {
                for (draw, coefficients) in
                    (first..).zip(run.draws()).filter(|&(draw, _)| is_wanted(filter.draw, draw))
                {
                    let place = [chain, draw, slot / self.n_trees(), slot % self.n_trees()];
                    self.list_tree(run, coefficients, place, &mut table);
                }
            }
        }
        table
    }

    fn list_tree(
        &self,
        run: &ModelTree,
        coefficients: &[f32],
        place: [usize; 4],
        table: &mut TreeTable,
    ) {
        let (tree, response) = (&run.tree, self.link.scale(place[2]));
        let [chain, draw, output, number] = place.map(|index| index as i32);
        for node in tree.nodes() {
            let mut push = |[left, right]: [i32; 2], column, missing_left, level_set, value| {
                let (node, depth) = (node as i32, tree.depth(node) as i32);
                table.integers.push([
                    chain,
                    draw,
                    output,
                    number,
                    node,
                    depth,
                    left,
                    right,
                    column,
                    missing_left,
                    level_set,
                ]);
                table.reals.push([value, run.bandwidth]);
            };
            if let Some(rule) = tree.rule(node) {
                let (threshold, missing_left) = self.threshold_and_missing_side(rule);
                let mut level_set = -1;
                if let Test::Levels(levels) = rule.test {
                    level_set = table.level_sets.len() as i32;
                    table.level_sets.push(
                        levels.bins().filter(|&bin| bin != MISSING_BIN).map(u32::from).collect(),
                    );
                }
                push(
                    tree.children(node).map(|child| child as i32),
                    rule.column as i32,
                    missing_left.into(),
                    level_set,
                    threshold,
                );
                continue;
            }
            let of_term = |term: usize| {
                response.deviation
                    * f64::from(coefficients[term * tree.n_leaves() + tree.leaves(node).start])
            };
            let scales = run.columns.iter().filter_map(|&column| {
                self.features[column as usize].numeric().map(|numeric| numeric.scale)
            });
            let slopes = scales
                .enumerate()
                .map(|(index, Scale { mean, deviation })| (of_term(1 + index) / deviation, mean));
            // Each tree carries an equal part of the response's offset.
            let at_means = of_term(0) + response.mean / self.n_trees() as f64;
            push(
                [-1; 2],
                -1,
                -1,
                -1,
                at_means - slopes.clone().map(|(slope, mean)| slope * mean).sum::<f64>(),
            );
            for (&column, (slope, _)) in
                run.columns.iter().zip(slopes).filter(|(_, (slope, _))| *slope != 0.0)
            {
                push([-1; 2], column as i32, -1, -1, slope);
            }
        }
    }

    fn threshold_and_missing_side(&self, rule: &Rule) -> (f64, bool) {
        let feature = &self.features[rule.column as usize];
        let threshold = match (feature, rule.test) {
            (Feature::Numeric(numeric), Test::Cut { cut, .. }) => numeric.cuts[usize::from(cut)],
            (_, Test::Observed) => f64::INFINITY,
            _ => f64::NAN,
        };
        (threshold, rule.test.goes_left(feature.bin(f64::NAN)))
    }
}
