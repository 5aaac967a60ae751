//! The weights of one block of rows in the leaves of a soft tree.

use crate::data::Block;
use crate::kernels::{Gate, Lanes, ONES, flat_mut};
use crate::sampler::Problem;
use crate::tree::{LevelSet, ModelTree, Test};

/// One split: it shares out the weight in leaf `left` between that leaf and leaf `right`.
#[derive(Clone, Copy)]
pub struct Step {
    pub node: usize,
    left: usize,
    right: usize,
    column: u32,
    divider: Divider,
}

#[derive(Clone, Copy)]
enum Divider {
    Gate(Gate),
    Levels(LevelSet),
}

impl Step {
    /// The splits of `member`, in preorder.
    pub fn all(problem: &Problem, member: &ModelTree) -> impl Iterator<Item = Self> {
        member.tree.splits().filter_map(|split| {
            let divider = match split.rule.test {
                Test::Levels(levels) => Divider::Levels(levels),
                _ => Divider::Gate(split.rule.gate(&problem.data.features, member.bandwidth)?),
            };
            let (node, left, right) = (split.node, split.left, split.right);
            Some(Self { node, left, right, column: split.rule.column, divider })
        })
    }
}

#[derive(Default)]
pub struct Weights {
    /// One leaf after another, `length` vectors each.
    values: Vec<Lanes>,
    length: usize,
    is_stump: bool,
    marks: Vec<u8>,
}

impl Weights {
    /// A leaf gets its weights if `steps` has every split above it.
    pub fn compute(&mut self, problem: &Problem, steps: &[Step], block: Block) {
        let length = block.vectors().len();
        (self.length, self.is_stump) = (length, steps.is_empty());
        for step in steps {
            if self.values.len() < (step.right + 1) * length {
                self.values.resize((step.right + 1) * length, Lanes::default());
            }
            let (before, after) = self.values.split_at_mut(step.right * length);
            let (left, right) = (&mut before[step.left * length..][..length], &mut after[..length]);
            match step.divider {
                Divider::Gate(gate) => {
                    let ranks = problem.data.ranks(step.column, block);
                    problem.isa.split_softly(gate, ranks, step.node == 0, left, right);
                }
                Divider::Levels(levels) => {
                    if step.node == 0 {
                        left.copy_from_slice(&ONES[..length]);
                    }
                    problem.isa.mark_bins(
                        problem.data.bins(step.column, block),
                        levels.bins(),
                        &mut self.marks,
                    );
                    for ((left, right), &is_left) in
                        flat_mut(left).iter_mut().zip(flat_mut(right)).zip(&self.marks)
                    {
                        let stays = *left * f32::from(is_left);
                        (*left, *right) = (stays, *left - stays);
                    }
                }
            }
        }
    }

    #[inline]
    pub fn all(&self) -> &[Lanes] {
        if self.is_stump { &ONES } else { &self.values }
    }

    #[inline]
    pub fn leaf(&self, leaf: usize) -> &[Lanes] {
        &self.all()[leaf * self.length..][..self.length]
    }
}
