//! Trees that multiply the noise's precision (Pratola, Chipman, George and McCulloch, 2020).
//!
//! A leaf's factor is Gamma(a + ½, a), whose logarithm is centred on zero, and its coefficient is
//! the logarithm of what that does to the standard deviation. In the forest's [`Working`], the
//! residual is the product of the factors, the response is each row's squared error in units of
//! its variance without them, and the weights are one for the rows that count.

use libm::{exp, lgamma, log};

use super::partition::Partitions;
use crate::kernels::{BLOCK, Lanes, LeafRows, Precision, packed};
use crate::leaf::Shrinkage;
use crate::math::Random;
use crate::sampler::Problem;
use crate::sampler::moves::Proposal;
use crate::sampler::mutation::term;
use crate::sampler::noise_prior::log_normaliser;
use crate::sampler::tree_sampler::TreeSampler;
use crate::sampler::working::Working;
use crate::tree::ModelTree;

pub struct NoiseTrees<'a> {
    problem: &'a Problem,
    routing: Partitions<'a>,
    /// Each row's squared error in units of its variance without the tree at hand.
    squares: Vec<Lanes>,
    matrices: Vec<f64>,
    /// By leaf of the tree and then of its candidate: the rows, and their sum of squares.
    sums: Vec<[f64; 2]>,
    factors: Vec<f32>,
}

impl<'a> NoiseTrees<'a> {
    pub fn new(problem: &'a Problem, n_slots: usize, min_samples_leaf: usize) -> Self {
        let routing = Partitions::new(problem, n_slots, min_samples_leaf);
        Self {
            problem,
            routing,
            squares: Vec::new(),
            matrices: Vec::new(),
            sums: Vec::new(),
            factors: Vec::new(),
        }
    }

    /// Multiplies the product by the tree's factors, or with a `sign` of −1 divides it.
    fn apply(&mut self, slot: usize, member: &ModelTree, sign: f64, working: &mut Working) {
        self.factors.clear();
        self.factors
            .extend(member.coefficients.iter().map(|&c| exp(-2.0 * sign * f64::from(c)) as f32));
        self.problem.isa.scale_by_leaf(
            self.routing.leaves(slot),
            &self.factors,
            &mut working.residual,
        );
    }

    /// Fills `sums` for the tree in `slot`, and for the candidate's `n_leaves[1]` leaves.
    fn gather(&mut self, slot: usize, n_leaves: [usize; 2], working: &Working) {
        const STRIDE: usize = packed(3, 0);
        self.matrices.resize(STRIDE * (n_leaves[0] + n_leaves[1]), 0.0);
        let (current, candidate) = self.matrices.split_at_mut(STRIDE * n_leaves[0]);
        for (index, block) in self.problem.data.blocks(BLOCK).enumerate() {
            let counts = &working.weights.as_deref().unwrap_or_default()[block.vectors()];
            let columns = &[counts, counts, &self.squares[block.vectors()]];
            let trees = [
                (self.routing.leaves(slot), &mut *current),
                (self.routing.candidate().0, &mut *candidate),
            ];
            for ((leaves, sums), n_leaves) in trees.into_iter().zip(n_leaves) {
                let (leaves, is_first) = (&leaves[block.rows()], index == 0);
                let rows = LeafRows {
                    leaves,
                    weights: None,
                    columns,
                    precision: Precision::Single,
                    is_first,
                };
                self.problem.isa.add_products(&rows, 0, n_leaves, STRIDE, sums);
            }
        }
        self.sums.clear();
        self.sums.extend(
            self.matrices.chunks(STRIDE).map(|leaf| [leaf[packed(1, 0)], leaf[packed(2, 0)]]),
        );
    }
}

impl TreeSampler for NoiseTrees<'_> {
    fn rebuild(&mut self, trees: &[ModelTree], slot: usize, working: &mut Working, _: Precision) {
        self.routing.stage_afresh(&trees[slot]);
        self.routing.commit(slot);
        self.apply(slot, &trees[slot], 1.0, working);
    }

    fn step(
        &mut self,
        trees: &mut [ModelTree],
        slot: usize,
        proposal: Option<&mut Proposal>,
        working: &mut Working,
        prior: &Shrinkage,
        random: &mut Random,
    ) -> bool {
        let (member, a) = (&mut trees[slot], prior.precisions[0]);
        let proposal = proposal.filter(|proposal| self.routing.stage(slot, member, proposal));
        self.routing.route_deferred(slot);
        self.apply(slot, member, -1.0, working);
        self.squares.clone_from(&working.response);
        self.problem
            .isa
            .combine(&mut self.squares, &working.residual, |square, factor| square * factor);
        let n_candidate =
            proposal.as_ref().map_or(0, |proposal| proposal.candidate.tree.n_leaves());
        self.gather(slot, [member.tree.n_leaves(), n_candidate], working);

        let posterior = |&[count, squares]: &[f64; 2]| [a + 0.5 + 0.5 * count, a + 0.5 * squares];
        let per_leaf = term("noise marginal", log_normaliser(a));
        let log_marginal = |leaves: &[[f64; 2]]| -> f64 {
            leaves
                .iter()
                .map(posterior)
                .map(|[shape, rate]| per_leaf + lgamma(shape) - shape * log(rate))
                .sum()
        };
        let (mut leaves, candidate) = self.sums.split_at(member.tree.n_leaves());
        let accepted = proposal.filter(|proposal| {
            random.accepts(log_marginal(candidate) - log_marginal(leaves) + proposal.log_ratio)
        });
        let is_accepted = accepted.is_some();
        if let Some(proposal) = accepted {
            std::mem::swap(member, &mut proposal.candidate);
            self.routing.commit(slot);
            leaves = candidate;
        }
        member.coefficients.clear();
        let draw = |[shape, rate]: [f64; 2]| (-0.5 * log(random.gamma(shape) / rate)) as f32;
        member.coefficients.extend(leaves.iter().map(posterior).map(draw));
        self.apply(slot, member, 1.0, working);
        is_accepted
    }

    /// Each step draws them itself.
    fn draw(&mut self, _: &mut ModelTree, _: &Shrinkage, _: &mut Random) {}
}
