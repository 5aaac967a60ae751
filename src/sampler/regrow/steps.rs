//! Lets a regrown tree split on constrained columns, and keeps its leaves in order.
//!
//! The topmost such split starts an *ordered subtree*. The leaves of an ordered subtree share one linear model, which
//! has no slope on a constrained column, and each adds a *step* of its own. So the tree is monotone
//! wherever the steps are.

use super::derivatives::Derivatives;
use crate::math::isotonic::{self, Order};
use crate::sampler::Problem;
use crate::sampler::routing::route_tree;
use crate::settings::{Constraint, direction};
use crate::tree::{LevelSet, ModelTree, Rule, Test, Tree};

pub struct OrderedSubtrees<'a> {
    whole: Tree,
    constraints: &'a [Constraint],
    /// The same tree, with one leaf in place of each ordered subtree.
    pub pruned: Tree,
    /// For each leaf of `whole`: its leaf in `pruned`, and whether it is in an ordered subtree.
    hosts: Vec<(usize, bool)>,
}

impl<'a> OrderedSubtrees<'a> {
    /// Nothing if the tree has no split on a constrained column.
    pub fn of(whole: &Tree, constraints: &'a [Constraint]) -> Option<Self> {
        let is_free = |rule: &Rule| direction(constraints, rule.column).is_none();
        if whole.splits().all(|split| is_free(split.rule)) {
            return None;
        }
        let (mut preorder, mut hosts, mut node, mut host) = (Vec::new(), Vec::new(), 0, 0);
        while node < whole.nodes().end {
            let rule = whole.rule(node).copied().filter(is_free);
            preorder.push(rule);
            if rule.is_some() {
                node += 1;
                continue;
            }
            let n_leaves = whole.leaves(node).len();
            hosts.resize(hosts.len() + n_leaves, (host, n_leaves > 1));
            (node, host) = (node + 2 * n_leaves - 1, host + 1);
        }
        Some(Self { whole: whole.clone(), constraints, pruned: preorder.try_into().ok()?, hosts })
    }

    /// Turns the `pruned` tree's leaves into the whole one's, and adds the steps to its `fits`.
    /// The steps are not drawn, since putting noise in order would leave a false trend.
    pub fn add_steps(
        self,
        pruned: &ModelTree,
        Problem { data, isa, .. }: &Problem,
        derivatives: &Derivatives,
        precision: f32,
        fits: &mut [f32],
    ) -> ModelTree {
        let (mut leaves, [gradients, hessians]) = (Vec::new(), derivatives.of(0));
        route_tree(*isa, &self.whole, data, data.all_rows(), &mut leaves);
        let mut sums = vec![[0.0, f64::from(precision)]; self.hosts.len()];
        for (((&leaf, gradient), hessian), fit) in
            leaves.iter().zip(gradients).zip(hessians).zip(&*fits)
        {
            let [left_over, total] = &mut sums[usize::from(leaf)];
            *left_over += f64::from(gradient - hessian * fit);
            *total += f64::from(*hessian);
        }
        let (mut steps, hessians): (Vec<f64>, Vec<f64>) =
            sums.iter().map(|[gradient, hessian]| (gradient / hessian, hessian)).unzip();
        isotonic::project(&mut steps, &hessians, &self.order());
        let kept = |(step, host): (&f64, &(usize, bool))| if host.1 { *step as f32 } else { 0.0 };
        let steps: Vec<f32> = steps.iter().zip(&self.hosts).map(kept).collect();
        fits.iter_mut().zip(leaves).for_each(|(fit, leaf)| *fit += steps[usize::from(leaf)]);

        let mut coefficients = self.share_out(&pruned.coefficients);
        coefficients.iter_mut().zip(steps).for_each(|(intercept, step)| *intercept += step);
        let (columns, slope_ranges) =
            (pruned.columns.clone(), self.share_out(&pruned.slope_ranges));
        ModelTree { tree: self.whole, bandwidth: 0.0, columns, coefficients, slope_ranges }
    }

    /// From values by term and pruned leaf, to the same by term and leaf.
    fn share_out<T: Copy>(&self, values: &[T]) -> Vec<T> {
        let terms = values.chunks(self.pruned.n_leaves());
        terms.flat_map(|term| self.hosts.iter().map(|host| term[host.0])).collect()
    }

    /// Two leaves need an order if a row can pass between them by a change in one constrained column.
    fn order(&self) -> Order {
        let (tree, mut order) = (&self.whole, Order::default());
        let mut waiting = vec![0];
        while let Some(node) = waiting.pop() {
            let Some(rule) = tree.rule(node) else {
                order.sorted.push(tree.leaves(node).start);
                continue;
            };
            let ([left, right], is_rising) =
                (tree.children(node), direction(self.constraints, rule.column));
            let [lower, upper] =
                if is_rising == Some(false) { [right, left] } else { [left, right] };
            waiting.extend([upper, lower]);
            if is_rising.is_some() && rule.test != Test::Observed {
                let mut pairing = Pairing { tree, column: rule.column, path: Vec::new() };
                pairing.descend([lower, upper], &mut order.pairs);
            }
        }
        order
    }
}

/// Walks down both sides of a split on `column`, along all the paths that one row could take.
struct Pairing<'t> {
    tree: &'t Tree,
    column: u32,
    /// The bins that each split so far leaves open in its column.
    path: Vec<(u32, LevelSet)>,
}

impl Pairing<'_> {
    fn descend(&mut self, nodes: [usize; 2], pairs: &mut Vec<[usize; 2]>) {
        let tree = self.tree;
        let Some((side, rule)) = (0..2).find_map(|side| Some((side, tree.rule(nodes[side])?)))
        else {
            return pairs.push(nodes.map(|node| tree.leaves(node).start));
        };
        let earlier = self.path.iter().rfind(|(column, _)| *column == rule.column);
        let (open, left) =
            (earlier.map_or(LevelSet::EVERY, |found| found.1), rule.test.left_bins());
        let sides = [open.intersection(left), open.without(left)];
        for (child, bins) in tree.children(nodes[side]).into_iter().zip(sides) {
            if bins.count() > 0 {
                let mut next = nodes;
                next[side] = child;
                // The two rows differ in this one column.
                let bins = if rule.column == self.column { LevelSet::EVERY } else { bins };
                self.path.push((rule.column, bins));
                self.descend(next, pairs);
                self.path.pop();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_leaves_that_one_row_can_pass_between_are_ordered() {
        let cut = |column, cut| Some(Rule { column, test: Test::Cut { cut, missing_left: false } });
        // Leaf 0 is outside the ordered subtree. Column 1 parts leaves 1 and 2 at 3, and 3 and 4 at 6.
        let preorder =
            vec![cut(2, 0), None, cut(0, 5), cut(1, 3), None, None, cut(1, 6), None, None];
        let constraints = [Constraint { column: 0, is_rising: false }];
        let subtrees = OrderedSubtrees::of(&preorder.try_into().unwrap(), &constraints).unwrap();
        assert_eq!(subtrees.pruned.n_leaves(), 2);
        let Order { pairs, sorted } = subtrees.order();
        assert_eq!((pairs, sorted), (vec![[3, 1], [3, 2], [4, 2]], vec![0, 3, 4, 1, 2]));
    }
}
