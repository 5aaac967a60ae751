//! Every back end gives the same bits, and those agree with a plain loop over the rows.

use proptest::prelude::*;

use super::*;
use crate::math::Random;

struct Inputs {
    random: Random,
    n_rows: usize,
}

impl Inputs {
    fn columns(&mut self, count: usize) -> Vec<Vec<Lanes>> {
        (0..count)
            .map(|_| padded((0..self.n_rows).map(|_| self.random.uniform() as f32 - 0.3)))
            .collect()
    }

    fn bytes(&mut self, bound: usize) -> Vec<u8> {
        (0..self.n_rows).map(|_| self.random.below(bound) as u8).collect()
    }
}

fn inputs(seed: u64) -> Inputs {
    let mut random = Random::stream(seed, 0);
    Inputs { n_rows: PADDING * (1 + random.below(BLOCK / PADDING)), random }
}

fn at(column: &[Lanes], row: usize) -> f64 {
    flat(column)[row].into()
}

fn slices(columns: &[Vec<Lanes>]) -> Vec<&[Lanes]> {
    columns.iter().map(Vec::as_slice).collect()
}

/// For sums of products of these columns in single precision. Where a leaf's sum is so large that
/// 2e-5 is about its last place, this is three times that precision.
fn single_tolerance(columns: &[Vec<Lanes>], n_leaves: usize) -> f64 {
    let squares = |column: &Vec<Lanes>| flat(column).iter().map(|x| x * x).sum::<f32>();
    let largest = columns.iter().map(squares).fold(0.0, f32::max) / n_leaves as f32;
    f64::from(3.0 * f32::EPSILON * largest).max(2e-5)
}

fn check<T: Copy + Into<f64>>(
    tolerance: f64,
    expected: impl Fn(usize) -> f64,
    run: impl Fn(Isa) -> Vec<T>,
) {
    let results: Vec<Vec<f64>> = Isa::available()
        .into_iter()
        .map(|isa| run(isa).into_iter().map(T::into).collect())
        .collect();
    assert!(results.iter().all(|result| *result == results[0]));
    for (index, found) in results[0].iter().enumerate() {
        assert!(
            (found - expected(index)).abs() <= tolerance,
            "{index}: {found} {}",
            expected(index)
        );
    }
}

proptest! {
    #[test]
    fn sums(seed: u64, n_selectors in 1..13_usize, n_pairs in 1..11_usize, is_double: bool) {
        let mut inputs = inputs(seed);
        let (columns, weights) = (inputs.columns(n_pairs + 1), inputs.columns(n_selectors + 1));
        let pairs: Vec<Pair<'_>> = columns.windows(2).map(|two| [&two[0][..], &two[1]]).collect();
        let (precision, tolerance) = if is_double { (Precision::Double, 1e-11) } else { (Precision::Single, 2e-5) };
        let sum = |index: usize, weight: &dyn Fn(usize, usize) -> f64| {
            let [a, b] = pairs[index % n_pairs];
            1.0 + (0..inputs.n_rows).map(|row| weight(index / n_pairs, row) * at(a, row) * at(b, row)).sum::<f64>()
        };

        let overlaps: Vec<_> = weights.windows(2).map(|two| Overlap([&two[0], &two[1]])).collect();
        check(tolerance, |index| sum(index, &|k, row| at(&weights[k], row) * at(&weights[k + 1], row)), |isa| {
            let mut sums = vec![1.0; n_selectors * n_pairs];
            isa.add_sums(precision, &overlaps, &pairs, &mut sums);
            sums
        });
    }

    #[test]
    fn leaf_sums(seed: u64, n_leaves in 1..11_usize, size in 2..12_usize, is_double: bool, is_weighted: bool, is_exact: bool) {
        let mut inputs = inputs(seed);
        let (mut columns, mut weights, leaves) = (inputs.columns(size), inputs.columns(1).remove(0), inputs.bytes(n_leaves));
        let (precision, mut tolerance) = if is_double { (Precision::Double, 1e-11) } else { (Precision::Single, single_tolerance(&columns, n_leaves)) };
        if is_exact {
            // A block's sum of products of three sixteenths fits in single precision.
            let values = columns.iter_mut().chain([&mut weights]).flat_map(|column| flat_mut(column));
            values.for_each(|value| *value = (*value * 16.0).round() / 16.0);
            tolerance = 0.0;
        }
        let rows = LeafRows { leaves: &leaves, weights: is_weighted.then_some(&weights), columns: &slices(&columns), precision, is_first: false };
        let entries: Vec<[usize; 2]> = (0..size).flat_map(|i| (0..=i).map(move |j| [i, j])).collect();
        let expected = |index: usize, is_summed: &dyn Fn([usize; 2]) -> bool| {
            let ([i, j], leaf) = (entries[index % entries.len()], index / entries.len());
            let product = |row| at(&columns[i], row) * at(&columns[j], row) * if is_weighted { at(&weights, row) } else { 1.0 };
            let in_leaf = (0..inputs.n_rows).filter(|&row| usize::from(leaves[row]) == leaf && i > 0 && is_summed([i, j]));
            1.0 + in_leaf.map(product).sum::<f64>()
        };
        check(tolerance, |index| expected(index, &|_| true), |isa| {
            let mut sums = vec![1.0; n_leaves * entries.len()];
            (0..n_leaves).for_each(|leaf| isa.add_matrix(&rows, leaf, &mut sums[leaf * entries.len()..]));
            sums
        });
        check(tolerance, |index| expected(index, &|_| true), |isa| {
            let mut sums = vec![1.0; n_leaves * entries.len()];
            isa.add_matrices(&rows, 0..n_leaves, entries.len(), &mut sums);
            sums
        });
        for lead in [0, size - 1] {
            check(tolerance, |index| expected(index, &|entry| entry.contains(&lead)), |isa| {
                let mut sums = vec![1.0; n_leaves * entries.len()];
                isa.add_products(&rows, lead, n_leaves, entries.len(), &mut sums);
                sums
            });
        }
    }

    #[test]
    fn the_constant_pass_gives_the_bits_of_its_steps(seed: u64, sizes in [1..5_usize, 1..5_usize], has_candidate: bool) {
        let mut inputs = inputs(seed);
        let (start, proposed) = (inputs.columns(1).remove(0), inputs.bytes(3));
        let ones = padded((0..inputs.n_rows - 7).map(|_| 1.0));
        let trees = sizes.map(|n| (inputs.bytes(n), (0..n).map(|_| inputs.random.normal() as f32).collect::<Vec<_>>()));
        let [removed, restored] = trees.each_ref().map(|(leaves, values)| ConstantTree { leaves, values });
        for isa in Isa::available() {
            let (mut together, mut apart) = (start.clone(), start.clone());
            let candidate = has_candidate.then_some((&proposed[..], 1));
            let found = isa.pass_constants(ConstantPass { removed, restored, candidate, ones: &ones, residual: &mut together });
            isa.add_hard_fit(removed.leaves, &[&ones], removed.values, -1.0, &mut apart);
            isa.add_hard_fit(restored.leaves, &[&ones], restored.values, 1.0, &mut apart);
            prop_assert_eq!(&together, &apart);
            let matrix = |leaves, leaf| {
                let (columns, mut sums) = (&[&apart[..], &ones], [0.0; 3]);
                isa.add_matrix(&LeafRows { leaves, weights: None, columns, precision: Precision::Single, is_first: true }, leaf, &mut sums);
                [sums[1], sums[2]]
            };
            prop_assert_eq!(found.totals, [0, 1, 2, 3].map(|leaf| matrix(restored.leaves, leaf)[0]));
            prop_assert_eq!(found.candidate, if has_candidate { matrix(&proposed, 1) } else { [0.0; 2] });
        }
    }

    #[test]
    fn fits(seed: u64, n_leaves in prop_oneof![1..40_usize, Just(255)], n_terms in 1..10_usize) {
        let mut inputs = inputs(seed);
        let (terms, weights, start) = (inputs.columns(n_terms), inputs.columns(n_leaves), inputs.columns(1).remove(0));
        let leaves = inputs.bytes(n_leaves);
        let coefficients: Vec<f32> = (0..n_terms * n_leaves).map(|_| inputs.random.normal() as f32).collect();
        let of_leaf = |leaf: usize, row| (0..n_terms).map(|t| f64::from(coefficients[t * n_leaves + leaf]) * at(&terms[t], row)).sum::<f64>();

        check(1e-5, |row| at(&start, row) - of_leaf(leaves[row].into(), row), |isa| {
            let mut residual = start.clone();
            isa.add_hard_fit(&leaves, &slices(&terms), &coefficients, -1.0, &mut residual);
            flat(&residual).to_vec()
        });
        let blended = |row| (0..n_leaves).map(|leaf| at(&weights[leaf], row) * of_leaf(leaf, row)).sum::<f64>();
        check(1e-4, |row| at(&start, row) - blended(row), |isa| {
            let mut residual = start.clone();
            isa.add_soft_fit(&weights.concat(), &slices(&terms), &coefficients, -1.0, &mut residual);
            flat(&residual).to_vec()
        });
    }

    #[test]
    fn gates(seed: u64, cut in 0.0..1.0_f64, bandwidth in 0.01..1.0_f64, missing_left: bool, is_root: bool) {
        let mut inputs = inputs(seed);
        let (mut ranks, parent) = (inputs.columns(1).remove(0), inputs.columns(1).remove(0));
        flat_mut(&mut ranks).iter_mut().step_by(5).for_each(|rank| *rank = f32::NAN);
        let gate = Gate::new(cut, bandwidth, missing_left);
        let expected = |index: usize| {
            let (row, is_left) = (index % inputs.n_rows, index < inputs.n_rows);
            let share = gate.left_share(at(&ranks, row));
            (if is_root { 1.0 } else { at(&parent, row) }) * if is_left { share } else { 1.0 - share }
        };
        check(1e-5, expected, |isa| {
            let (mut left, mut right) = (parent.clone(), ranks.clone());
            isa.split_softly(gate, &ranks, is_root, &mut left, &mut right);
            [flat(&left), flat(&right)].concat()
        });
    }

    #[test]
    fn routes(seed: u64, first in 0..5_u8, old in 1..5_u8, new in 1..5_u8, cut: u8) {
        let mut inputs = Inputs { n_rows: 20 * BLOCK, ..inputs(seed) };
        let (leaves, bins) = (inputs.bytes(usize::from(first + old) + usize::from(cut % 3)), inputs.bytes(256));
        let expected = |row: usize| match leaves[row] {
            leaf if leaf < first => leaf,
            leaf if leaf >= first + old => leaf + new - old,
            _ => if bins[row] > cut { 99 } else { first },
        };
        let listed = [first, cut, 255];
        check(0.0, |row| f64::from(listed.contains(&bins[row])), |isa| {
            let mut marks = vec![7; bins.len()];
            isa.mark_bins(&bins, listed.into_iter(), &mut marks);
            marks
        });
        check(0.0, |row| expected(row).into(), |isa| {
            let mut routed = vec![0; leaves.len()];
            isa.renumber([Renumbering { first, old, new }], &leaves, &mut routed);
            let moved = isa.split_leaf(&mut routed, &bins, [first, 99], |bin| bin > cut);
            assert_eq!(moved, routed.iter().filter(|&&leaf| leaf == 99).count());
            routed
        });
    }
}

/// A random tree over `n_leaves` leaves from `first` on, with a set or a cut at each fork.
fn forks(first: u8, n_leaves: u8, random: &mut Random) -> Vec<Fork> {
    if n_leaves == 1 {
        return Vec::new();
    }
    let right = first + 1 + random.below(usize::from(n_leaves - 1)) as u8;
    let set = if random.chance(0.3) { random.below(2) as u32 } else { u32::MAX };
    let question = Question { input: random.below(3) as u32, set, cut: random.below(256) as u8 };
    let (number, n_left) = (u32::from(right) - 1, right - first);
    let fork = Fork { question, number, left: first, right, end: first + n_leaves };
    [vec![fork], forks(first, n_left, random), forks(first + n_left, n_leaves - n_left, random)]
        .concat()
}

/// The regressors are the last of the `width` in each row.
fn served_rows(inputs: &mut Inputs, width: usize, is_bounded: bool) -> super::Inputs {
    let n_rows = inputs.n_rows.min(BATCH_ROWS);
    let mut steps =
        || (0..n_rows).map(|_| 300.0 * inputs.random.uniform() as f32 - 20.0).collect::<Vec<_>>();
    let regressors = [(); ROW_SLOPES].map(|()| steps());
    let of_row = |row: usize| {
        let own = regressors.iter().map(move |column| column[row]);
        std::iter::repeat_n(9.0, width - ROW_SLOPES).chain(own)
    };
    let rows = (0..n_rows).flat_map(of_row);
    super::Inputs {
        n_rows,
        length: n_rows,
        rows: rows.chain([0.0; PICKED]).collect(),
        regressors: padded(regressors.concat().into_iter()),
        n_regressors: width,
        is_bounded,
    }
}

proptest! {
    #[test]
    fn finding_leaves(seed: u64, n_leaves in 1..=255_u8, n_rows in prop_oneof![1..12_usize, 1..=BATCH_ROWS]) {
        let random = &mut Random::stream(seed, 0);
        let forks = forks(0, n_leaves, random);
        let bins: Vec<u8> = (0..3 * n_rows).map(|_| random.below(256) as u8).collect();
        let sets = vec![[(); 4].map(|()| random.bits() & random.bits()), [(); 4].map(|()| random.bits() | random.bits())];
        let of_input = |input| forks.iter().filter(|fork| fork.question.input == input).map(|fork| (fork.question, fork.number)).collect();
        let questions = Questions { by_input: (0..3).map(of_input).collect(), sets };
        let expected = |row: usize| {
            let step = |leaf: u8, &Fork { question: Question { input, set, cut }, left, right, .. }: &Fork| {
                let bin = usize::from(bins[input as usize * n_rows + row]);
                let is_right = questions.sets.get(set as usize).map_or(bin > cut.into(), |set| set[bin / 64] & (1 << (bin % 64)) == 0);
                if leaf == left && is_right { right } else { leaf }
            };
            f64::from(forks.iter().fold(0, step))
        };
        check(0.0, expected, |isa| {
            let (mut finder, mut leaves) = (LeafFinder::default(), [[7; BATCH_ROWS]; 3]);
            finder.bins.clone_from(&bins);
            finder.answer(&questions, n_rows, isa);
            finder.find(&[Vec::new(), forks.clone()], &questions, &mut leaves, isa);
            assert!(leaves[0][..n_rows].iter().chain(&leaves[2][..n_rows]).all(|&leaf| leaf == 0));
            leaves[1][..n_rows].to_vec()
        });
    }

    #[test]
    fn serving_leaves(seed: u64, n_trees in 1..=ABREAST, n_leaves in 1..40_usize, width in 4..40_usize, is_bounded: bool) {
        let mut inputs = inputs(seed);
        let rows = served_rows(&mut inputs, width, is_bounded);
        let random = &mut inputs.random;
        let trees: Vec<RowTree> = (0..n_trees).map(|_| row_tree(n_leaves, width, random)).collect();
        let mut leaves = [[0; BATCH_ROWS]; ABREAST];
        leaves[..n_trees].as_flattened_mut().fill_with(|| random.below(n_leaves) as u8);
        let of_tree = |tree: usize, row: usize| {
            let line = &trees[tree].lines[usize::from(leaves[tree][row])];
            let term = |i: usize| {
                let x = rows.rows[(row + 1) * width - ROW_SLOPES + i];
                f64::from(line.slopes[i] * if is_bounded { x.clamp(line.lows[i].into(), line.highs[i].into()) } else { x })
            };
            f64::from(line.intercept) + (0..ROW_SLOPES).map(term).sum::<f64>()
        };
        let lines = &trees[0].lines;
        let table = |i: usize| (0..3).flat_map(|kind| lines.iter().map(move |line| [line.slopes[i], line.lows[i].into(), line.highs[i].into()][kind])).collect();
        let terms = (0..ROW_SLOPES).map(|regressor| Term { regressor, tables: table(regressor) }).collect();
        let by_column = ColumnTree { intercepts: lines.iter().map(|line| line.intercept).collect(), terms };
        check(1e-6, |row| of_tree(0, row), |isa| {
            let mut sums = vec![Lanes::default(); rows.n_rows / LANES];
            isa.add_by_column(&by_column, &leaves[0], &rows, &mut sums);
            flat(&sums).to_vec()
        });
        let expected = |row: usize| (0..n_trees).map(|tree| of_tree(tree, row)).sum();
        check(1e-6, expected, |isa| {
            let mut sums = vec![[0.0; ROW_SLOPES]; rows.n_rows];
            isa.add_lines(&trees, &leaves, &rows, &mut sums);
            sums.iter().map(|parts| parts.iter().sum::<f32>()).collect()
        });
        check(1e-6, |index| expected(index / LANES), |isa| {
            let mut sums = vec![Lanes::default(); rows.n_rows];
            isa.add_vectors(&trees, &leaves, &rows, &mut sums);
            flat(&sums).to_vec()
        });
    }
}

/// Its slopes are on the last regressors. A wide row's are numbered within the tree, half the time.
fn row_tree(n_leaves: usize, width: usize, random: &mut Random) -> RowTree {
    let last = [4, 3, 2, 1].map(|back| width - back);
    let is_renumbered = width > PICKED && random.chance(0.5);
    let mut line = || LeafLine {
        slopes: [(); 4].map(|()| 4e-4 * (random.uniform() as f32 - 0.5)),
        intercept: 0.1 * random.uniform() as f32,
        lows: [(); 4].map(|()| random.below(128) as u8),
        highs: [(); 4].map(|()| 128 + random.below(128) as u8),
        regressors: if is_renumbered { [0, 1, 2, 3] } else { last.map(|place| place as u8) },
    };
    let lines: Vec<LeafLine> = (0..n_leaves).map(|_| line()).collect();
    let vector = |line: &LeafLine| {
        std::array::from_fn(|i| {
            Lanes([if i == 0 { line.intercept } else { line.slopes[i - 1] }; LANES])
        })
    };
    let regressors = if is_renumbered { last.to_vec() } else { Vec::new() };
    RowTree { vectors: lines.iter().map(vector).collect(), lines, regressors }
}
