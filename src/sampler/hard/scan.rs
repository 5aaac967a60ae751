//! Looks for a good cut among all the bins of a column, early in the burn-in.
//!
//! A rule drawn from the prior seldom hits a sharp step, and a chain that has settled without it
//! is slow to make room for it. The scan reads the residual of the current coefficients, so it
//! does not leave the posterior invariant, and no draw that is kept uses it.

use crate::data::{Dataset, MISSING_BIN};
use crate::kernels::flat;
use crate::leaf::Shrinkage;
use crate::math::{Random, wide};
use crate::sampler::moves::Proposal;
use crate::sampler::working::Working;
use crate::tree::{Rule, Test};

/// Redraws the cut of a proposed grow by how well a step there would fit what its leaf leaves
/// unexplained. `leaves` are the current tree's.
#[inline(always)]
pub fn redraw_cut(
    data: &Dataset,
    leaves: &[u8],
    proposal: &mut Proposal,
    working: &Working,
    prior: &Shrinkage,
    random: &mut Random,
) {
    let (tree, node) = (&mut proposal.candidate.tree, proposal.sites[0]);
    let Some(&Rule { column, test: Test::Cut { missing_left, .. } }) = tree.rule(node) else {
        return;
    };
    let (leaf, all) = (tree.leaves(node).start as u8, data.all_rows());
    let weights = flat(working.weights.as_deref().unwrap_or(data.intercept(all)));
    let (bins, residual) = (data.bins(column, all), flat(&working.residual));
    let mut sums = [[0.0_f32; 2]; 256];
    for (first, leaves) in (0..).step_by(64).zip(leaves.as_chunks::<64>().0) {
        // A bit mask lets the comparison vectorise, and only the leaf's rows cost a step.
        let mut rows =
            (0..64).fold(0_u64, |rows, bit| rows | u64::from(leaves[bit] == leaf) << bit);
        while rows != 0 {
            let row = first + rows.trailing_zeros() as usize;
            let [weight, total] = &mut sums[usize::from(bins[row])];
            (*weight, *total) = (*weight + weights[row], *total + weights[row] * residual[row]);
            rows &= rows - 1;
        }
    }
    let add = |[a, b]: [f64; 2], &[c, d]: &[f32; 2]| [a + f64::from(c), b + f64::from(d)];
    let explained = |[weight, total]: [f64; 2]| total * total / (weight + prior.precisions[0]);
    let whole = sums.iter().fold([0.0; 2], add);
    let mut left =
        if missing_left { add([0.0; 2], &sums[usize::from(MISSING_BIN)]) } else { [0.0; 2] };
    // Cuts beyond the leaf's rows are left out, and with them those that an ancestor has closed.
    let observed = &sums[..usize::from(MISSING_BIN)];
    let first = observed.iter().position(|bin| bin[0] > 0.0).unwrap_or(0);
    let last = observed.iter().rposition(|bin| bin[0] > 0.0).unwrap_or(0);
    if first >= last {
        return;
    }
    let (mut lefts, mut gains) = ([[0.0; 256]; 2], [0.0; 256]);
    for (cut, bin) in observed.iter().enumerate().take(last).skip(first) {
        left = add(left, bin);
        [lefts[0][cut], lefts[1][cut]] = left;
    }
    for (gain, (&weight, &total)) in gains.iter_mut().zip(lefts[0].iter().zip(&lefts[1])) {
        *gain = explained([weight, total]) + explained([whole[0] - weight, whole[1] - total]);
    }
    let chances = &mut gains[first..last];
    let (best, scale) =
        (chances.iter().fold(0.0, |a, &b| if b > a { b } else { a }), 0.5 / prior.variance);
    for chance in &mut *chances {
        *chance = wide::exp(scale * (*chance - best));
    }
    let cut = (first + random.weighted(chances)) as u8;
    tree.change(node, Rule { column, test: Test::Cut { cut, missing_left } });
}
