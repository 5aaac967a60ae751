//! A binary tree of rules, stored in preorder.
//!
//! Leaves are numbered from left to right, so every subtree covers a range of them.

use std::ops::Range;

use super::Rule;

/// A row's leaf is kept in one byte.
pub const MAX_LEAVES: usize = 255;

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Tree {
    nodes: Vec<Node>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct Node {
    rule: Option<Rule>,
    depth: u8,
    first_leaf: u8,
    n_leaves: u8,
}

/// An internal node. With a subtree's rows held in its first leaf, applying the splits in
/// preorder routes them: each moves the rows that go right from leaf `left` to leaf `right`.
#[derive(Clone, Copy)]
pub struct Split<'a> {
    pub node: usize,
    pub rule: &'a Rule,
    pub left: usize,
    pub right: usize,
}

impl Default for Tree {
    fn default() -> Self {
        Self { nodes: vec![Node { n_leaves: 1, ..Node::default() }] }
    }
}

impl Clone for Tree {
    fn clone(&self) -> Self {
        Self { nodes: self.nodes.clone() }
    }

    // The derived version would allocate for every proposal.
    fn clone_from(&mut self, source: &Self) {
        self.nodes.clone_from(&source.nodes);
    }
}

impl Tree {
    #[inline]
    pub fn nodes(&self) -> Range<usize> {
        0..self.nodes.len()
    }

    #[inline]
    pub fn n_leaves(&self) -> usize {
        self.nodes.len().div_ceil(2)
    }

    #[inline]
    pub fn rule(&self, node: usize) -> Option<&Rule> {
        self.nodes[node].rule.as_ref()
    }

    #[inline]
    pub fn depth(&self, node: usize) -> usize {
        self.nodes[node].depth.into()
    }

    #[inline]
    pub fn leaves(&self, node: usize) -> Range<usize> {
        let Node { first_leaf, n_leaves, .. } = self.nodes[node];
        usize::from(first_leaf)..usize::from(first_leaf) + usize::from(n_leaves)
    }

    /// The children of an internal node.
    #[inline]
    pub fn children(&self, node: usize) -> [usize; 2] {
        [node + 1, node + 2 * usize::from(self.nodes[node + 1].n_leaves)]
    }

    #[inline]
    pub fn leaf_nodes(&self) -> impl Iterator<Item = usize> + Clone {
        self.nodes().filter(|&node| self.nodes[node].n_leaves == 1)
    }

    /// The parents of two leaves.
    #[inline]
    pub fn twigs(&self) -> impl Iterator<Item = usize> + Clone {
        self.nodes().filter(|&node| self.nodes[node].n_leaves == 2)
    }

    #[inline(always)]
    pub fn splits(&self) -> impl Iterator<Item = Split<'_>> + Clone {
        self.splits_under(0)
    }

    #[inline(always)]
    pub fn splits_under(&self, root: usize) -> impl Iterator<Item = Split<'_>> + Clone {
        (root..root + 2 * self.leaves(root).len() - 1).filter_map(|node| {
            let rule = self.rule(node)?;
            let left = self.leaves(node + 1);
            Some(Split { node, rule, left: left.start, right: left.end })
        })
    }

    /// From the root down to `target`: each ancestor, its rule, and whether the path goes left.
    #[inline]
    pub fn path(&self, target: usize) -> impl Iterator<Item = (usize, &Rule, bool)> + Clone {
        let mut next = 0;
        std::iter::from_fn(move || {
            let node = next;
            let rule = self.rule(node).filter(|_| node != target)?;
            let [left, right] = self.children(node);
            next = if target < right { left } else { right };
            Some((node, rule, target < right))
        })
    }

    pub fn grow(&mut self, leaf_node: usize, rule: Rule) {
        self.nodes[leaf_node].rule = Some(rule);
        self.nodes.insert(leaf_node + 1, Node::default());
        self.nodes.insert(leaf_node + 1, Node::default());
        self.reindex();
    }

    pub fn prune(&mut self, twig: usize) {
        self.nodes[twig].rule = None;
        self.nodes.drain(twig + 1..twig + 3);
        self.reindex();
    }

    pub fn change(&mut self, internal: usize, rule: Rule) {
        self.nodes[internal].rule = Some(rule);
    }

    pub fn swap(&mut self, first: usize, second: usize) {
        (self.nodes[first].rule, self.nodes[second].rule) =
            (self.nodes[second].rule, self.nodes[first].rule);
    }

    fn reindex(&mut self) {
        for node in self.nodes().rev() {
            self.nodes[node].n_leaves = match self.rule(node) {
                Some(_) => {
                    self.children(node).iter().map(|&child| self.nodes[child].n_leaves).sum()
                }
                None => 1,
            };
        }
        for node in self.nodes() {
            if self.rule(node).is_some() {
                let Node { depth, mut first_leaf, .. } = self.nodes[node];
                for child in self.children(node) {
                    (self.nodes[child].depth, self.nodes[child].first_leaf) =
                        (depth + 1, first_leaf);
                    first_leaf += self.nodes[child].n_leaves;
                }
            }
        }
    }
}

impl From<Tree> for Vec<Option<Rule>> {
    fn from(tree: Tree) -> Self {
        tree.nodes.iter().map(|node| node.rule).collect()
    }
}

impl TryFrom<Vec<Option<Rule>>> for Tree {
    type Error = &'static str;

    fn try_from(preorder: Vec<Option<Rule>>) -> Result<Self, Self::Error> {
        let unfilled = preorder.iter().try_fold(1_usize, |unfilled, rule| {
            Some(unfilled.checked_sub(1)? + 2 * usize::from(rule.is_some()))
        });
        if unfilled != Some(0) || preorder.len() >= 2 * MAX_LEAVES {
            return Err("not a binary tree of at most 255 leaves");
        }
        let mut tree = Self {
            nodes: preorder.into_iter().map(|rule| Node { rule, ..Node::default() }).collect(),
        };
        tree.reindex();
        Ok(tree)
    }
}
