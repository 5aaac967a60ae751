//! Looks for a good cut among all the bins of a column, early in the burn-in.
//!
//! A rule drawn from the prior seldom hits a sharp step, and a chain that has settled without it
//! is slow to make room for it. The scan reads the residual of the current coefficients, so it
//! does not leave the posterior invariant, and no draw that is kept uses it.

use crate::data::{Block, MISSING_BIN};
use crate::kernels::{LANES, flat};
use crate::leaf::Shrinkage;
use crate::math::Random;
use crate::sampler::Problem;
use crate::sampler::moves::Proposal;
use crate::sampler::team::STRETCH;
use crate::sampler::working::Working;
use crate::tree::{Rule, Test};

/// By bin, the weight of a leaf's rows and their weighted residual.
type Histogram = [[f32; 2]; 256];

/// Redraws the cut of a proposed grow by how well a step there would fit what its leaf leaves
/// unexplained. `leaves` are the current tree's.
pub fn redraw_cut(
    problem: &Problem,
    leaves: &[u8],
    proposal: &mut Proposal,
    working: &Working,
    prior: &Shrinkage,
    random: &mut Random,
) {
    let (Problem { data, isa, team, .. }, node) = (problem, proposal.sites[0]);
    let tree = &mut proposal.candidate.tree;
    let Some(&Rule { column, test: Test::Cut { missing_left, .. } }) = tree.rule(node) else {
        return;
    };
    let leaf = tree.leaves(node).start as u8;
    let of_stretch = |rows: Block| {
        let weights =
            working.weights.as_ref().map_or(data.intercept(rows), |all| &all[rows.vectors()]);
        let columns = [weights, &working.residual[rows.vectors()]].map(flat);
        isa.vectorize(
            #[inline(always)]
            || histogram(&leaves[rows.rows()], leaf, data.bins(column, rows), columns),
        )
    };
    let join = |a: Histogram, b: Histogram| std::array::from_fn(|bin| add(a[bin], b[bin]));
    let Some(sums) = &team.sum(data.blocks(STRETCH), of_stretch, join) else { return };
    let cut = isa.vectorize(
        #[inline(always)]
        || draw_cut(sums, missing_left, prior, random),
    );
    if let Some(cut) = cut {
        tree.change(node, Rule { column, test: Test::Cut { cut, missing_left } });
    }
}

#[inline(always)]
fn add([a, b]: [f32; 2], [c, d]: [f32; 2]) -> [f32; 2] {
    [a + c, b + d]
}

#[inline(always)]
fn histogram(leaves: &[u8], leaf: u8, bins: &[u8], [weights, residual]: [&[f32]; 2]) -> Histogram {
    let mut sums = [[0.0; 2]; 256];
    for (first, leaves) in (0..).step_by(64).zip(leaves.as_chunks::<64>().0) {
        // A bit mask lets the comparison vectorise, and only the leaf's rows cost a step.
        let mut rows =
            (0..64).fold(0_u64, |rows, bit| rows | u64::from(leaves[bit] == leaf) << bit);
        while rows != 0 {
            let row = first + rows.trailing_zeros() as usize;
            let sum = &mut sums[usize::from(bins[row])];
            *sum = add(*sum, [weights[row], weights[row] * residual[row]]);
            rows &= rows - 1;
        }
    }
    sums
}

#[inline(always)]
fn draw_cut(
    sums: &Histogram,
    missing_left: bool,
    prior: &Shrinkage,
    random: &mut Random,
) -> Option<u8> {
    let observed = &sums[..usize::from(MISSING_BIN)];
    // Cuts beyond the leaf's rows are left out, and with them those that an ancestor has closed.
    let first = observed.iter().position(|bin| bin[0] > 0.0).unwrap_or(0);
    let last = observed.iter().rposition(|bin| bin[0] > 0.0).unwrap_or(0);
    if first >= last {
        return None;
    }
    let missing = sums[usize::from(MISSING_BIN)];
    let (mut left, mut lefts) = (if missing_left { missing } else { [0.0; 2] }, [[0.0; 256]; 2]);
    for (cut, &bin) in observed.iter().enumerate().take(last).skip(first) {
        left = add(left, bin);
        [lefts[0][cut], lefts[1][cut]] = left;
    }
    let whole = add(add(left, observed[last]), if missing_left { [0.0; 2] } else { missing });
    let (precision, scale) = (prior.precisions[0] as f32, (0.5 / prior.variance) as f32);
    let explained = |weight: f32, total: f32| total * total / (weight.abs() + precision);
    let mut gains = [0.0; 256];
    for (cut, gain) in gains.iter_mut().enumerate() {
        let (weight, total) = (lefts[0][cut], lefts[1][cut]);
        let sides = explained(weight, total) + explained(whole[0] - weight, whole[1] - total);
        *gain = if (first..last).contains(&cut) { scale * sides } else { f32::MIN };
    }
    Some(draw_by_gain(&gains, random).clamp(first, last - 1) as u8)
}

/// An index, with a chance of roughly e to its gain. It draws a lane and then an entry in that
/// lane, since a running total over all the entries would wait on itself.
#[inline(always)]
fn draw_by_gain(gains: &[f32; 256], random: &mut Random) -> usize {
    let (gains, larger) =
        (gains.as_chunks::<LANES>().0, |a: f32, b: f32| if b > a { b } else { a });
    let mut highest = [f32::MIN; LANES];
    for gains in gains {
        (0..LANES).for_each(|lane| highest[lane] = larger(highest[lane], gains[lane]));
    }
    let best = std::hint::black_box(highest).into_iter().fold(f32::MIN, larger);
    let (mut chances, mut totals) = ([[0.0; LANES]; 256 / LANES], [0.0; LANES]);
    for (chances, gains) in chances.iter_mut().zip(gains) {
        for lane in 0..LANES {
            // (1 + x/16)¹⁶ is near enough to eˣ. The floor keeps it clear of subnormal numbers.
            let root = larger(0.01, 1.0 + (gains[lane] - best) / 16.0);
            chances[lane] = (0..4).fold(root, |power, _| power * power);
            totals[lane] += chances[lane];
        }
    }
    let lane = random.weighted(&totals.map(f64::from));
    LANES * random.weighted(&chances.map(|row| f64::from(row[lane]))) + lane
}
