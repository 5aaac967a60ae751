//! Time per row of each kernel on one block, for every instruction set that this CPU has.

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use motrbart::kernels::{BLOCK, Gate, InLeaf, Isa, Lanes, Overlap, Pair, Precision, padded};

fn columns(count: usize) -> Vec<Vec<Lanes>> {
    let value = |column: usize, row: usize| ((row * 37 + column * 101) % 256) as f32 / 256.0;
    (0..count).map(|column| padded((0..BLOCK).map(|row| value(column, row)))).collect()
}

fn kernels(criterion: &mut Criterion) {
    for isa in Isa::available() {
        let mut group = criterion.benchmark_group(isa.name());
        group.throughput(Throughput::Elements(BLOCK as u64));
        let (mut residual, mut right) = (columns(1).remove(0), columns(1).remove(0));

        for (n_leaves, n_terms) in [(3, 1), (4, 3), (8, 4)] {
            let name = |kernel: &str| format!("{kernel}/{n_leaves}x{n_terms}");
            let (terms, weights) = (columns(n_terms), columns(n_leaves));
            let all_weights = weights.concat();
            let [terms, weights] =
                [&terms, &weights].map(|all| all.iter().map(Vec::as_slice).collect::<Vec<_>>());
            let leaves: Vec<u8> = (0..BLOCK).map(|row| (row * 7 % n_leaves) as u8).collect();
            let pairs: Vec<Pair<'_>> = terms.iter().map(|&term| [term, weights[0]]).collect();
            let in_leaves: Vec<_> =
                (0..n_leaves).map(|leaf| InLeaf::new(&leaves, leaf as u8)).collect();
            let overlaps: Vec<_> =
                weights.iter().map(|&leaf| Overlap([leaf, weights[0]])).collect();
            let (coefficients, mut sums) =
                (vec![0.01; n_leaves * n_terms], vec![0.0; n_leaves * n_terms]);

            for (kernel, precision) in
                [("hard_sums", Precision::Single), ("hard_sums_double", Precision::Double)]
            {
                group.bench_function(name(kernel), |b| {
                    b.iter(|| isa.add_sums(precision, &in_leaves, &pairs, &mut sums))
                });
            }
            group.bench_function(name("soft_sums"), |b| {
                b.iter(|| isa.add_sums(Precision::Single, &overlaps, &pairs, &mut sums))
            });
            group.bench_function(name("hard_fit"), |b| {
                b.iter(|| isa.add_hard_fit(&leaves, &terms, &coefficients, 1.0, &mut residual))
            });
            group.bench_function(name("soft_fit"), |b| {
                b.iter(|| isa.add_soft_fit(&all_weights, &terms, &coefficients, 1.0, &mut residual))
            });
        }

        let (ranks, gate) = (columns(1).remove(0), Gate::new(0.5, 0.1, false));
        group.bench_function("soft_split", |b| {
            b.iter(|| isa.split_softly(gate, &ranks, true, &mut residual, &mut right))
        });
        let (mut leaves, bins): (_, Vec<u8>) =
            (vec![0; BLOCK], (0..BLOCK).map(|row| (row * 37) as u8).collect());
        group.bench_function("hard_split", |b| {
            b.iter(|| isa.split_leaf(&mut leaves, &bins, [0, 1], |bin| bin > 100))
        });
    }
}

criterion_group!(benches, kernels);
criterion_main!(benches);
