//! A binary tree of rules, stored in preorder.
//!
//! Leaves are numbered from left to right, so every subtree covers a range of them.

use std::ops::Range;
use std::sync::Arc;

use super::Rule;

/// A row's leaf is kept in one byte.
pub const MAX_LEAVES: usize = 255;

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Tree {
    /// Copies share these until one changes, since many classes and many pools have the same tree.
    nodes: Arc<Vec<Node>>,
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
        Self { nodes: vec![Node { n_leaves: 1, ..Node::default() }].into() }
    }
}

impl Clone for Tree {
    fn clone(&self) -> Self {
        Self { nodes: self.nodes.clone() }
    }

    // The derived version would allocate for every proposal.
    fn clone_from(&mut self, source: &Self) {
        Arc::make_mut(&mut self.nodes).clone_from(&source.nodes);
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
        children(&self.nodes, node)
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
        let nodes = Arc::make_mut(&mut self.nodes);
        nodes[leaf_node].rule = Some(rule);
        nodes.insert(leaf_node + 1, Node::default());
        nodes.insert(leaf_node + 1, Node::default());
        reindex(nodes);
    }

    pub fn prune(&mut self, twig: usize) {
        let nodes = Arc::make_mut(&mut self.nodes);
        nodes[twig].rule = None;
        nodes.drain(twig + 1..twig + 3);
        reindex(nodes);
    }

    pub fn change(&mut self, internal: usize, rule: Rule) {
        Arc::make_mut(&mut self.nodes)[internal].rule = Some(rule);
    }

    pub fn swap(&mut self, first: usize, second: usize) {
        let nodes = Arc::make_mut(&mut self.nodes);
        (nodes[first].rule, nodes[second].rule) = (nodes[second].rule, nodes[first].rule);
    }
}

#[inline]
fn children(nodes: &[Node], node: usize) -> [usize; 2] {
    [node + 1, node + 2 * usize::from(nodes[node + 1].n_leaves)]
}

fn reindex(nodes: &mut [Node]) {
    for node in (0..nodes.len()).rev() {
        nodes[node].n_leaves = match nodes[node].rule {
            Some(_) => children(nodes, node).iter().map(|&child| nodes[child].n_leaves).sum(),
            None => 1,
        };
    }
    for node in 0..nodes.len() {
        if let Node { rule: Some(_), depth, mut first_leaf, .. } = nodes[node] {
            for child in children(nodes, node) {
                (nodes[child].depth, nodes[child].first_leaf) = (depth + 1, first_leaf);
                first_leaf += nodes[child].n_leaves;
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
        let mut nodes: Vec<_> =
            preorder.into_iter().map(|rule| Node { rule, ..Node::default() }).collect();
        reindex(&mut nodes);
        Ok(Self { nodes: nodes.into() })
    }
}
