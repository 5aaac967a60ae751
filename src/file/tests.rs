//! The reader survives any bytes, and whatever it accepts can be used without a panic.

use std::sync::LazyLock;

use proptest::prelude::*;

use super::{HEADER_LENGTH, decode, encode, header};
use crate::data::Extrapolation;
use crate::model::{Model, NewLevels, NewTerm, Spread};
use crate::posterior::explain::TreeFilter;
use crate::posterior::{Part, Posterior, Query, Rows};
use crate::sampler::tests::fixtures::{
    NORMAL, SOFT, Sample, constrained, full_forest, grouped, settings, workers,
};
use crate::sampler::{ChainPlan, Problem, Target, fit};
use crate::settings::{Family, Regrowing, Role, Settings};
use crate::smooth::{Kernel, Regression};

const N_KINDS: usize = 9;

fn sample() -> Sample {
    Sample::grouped(20)
}

fn problem(kind: usize) -> Problem {
    let (family, others): (_, &[Role]) = match kind {
        0 | 1 => (NORMAL, &[Role::Effect { centre: 0.0, unit: 1.0 }]),
        2 => (
            Family::Continuous { power: Some(0.3), is_student: true, weighs_mean: true },
            &[Role::Noise, Role::Zero],
        ),
        3 => (Family::Probit, &[]),
        4 | 7 => (Family::Logit, &[]),
        5 => (Family::Ordinal { n_levels: 3 }, &[]),
        6 => (Family::Counts, &[]),
        _ => (Family::Counts, &[Role::Zero]),
    };
    let mut forests: Vec<_> =
        [Role::Mean].iter().chain(others).map(|&role| full_forest(role)).collect();
    if kind == 1 {
        forests[0].splits = SOFT;
    }
    if kind == 6 {
        forests[0] = grouped(forests[0].clone());
    }
    if kind == 8 {
        forests[0] = constrained(forests[0].clone());
    }
    let regrowing =
        Regrowing { temperature: 0.3, deviation: 1.0, max_leaves: 20, refining_sweeps: 0 };
    let (regrowing, n_burn) = if kind == 7 { (Some(regrowing), 2) } else { (None, 130) };
    let values: Vec<f64> = (0..20).map(|row| f64::from(row % 3)).collect();
    let target = Target { values: &values, covariate: Some(&[1.0; 20]), ..Target::default() };
    sample().problem_with(
        &target,
        Settings { n_burn, n_draws: 3, regrowing, ..settings(family, forests) },
    )
}

fn plan(previous: Option<&Model>) -> ChainPlan<'_> {
    ChainPlan { seed: 0, chains: vec![0, 1], previous, max_bytes: usize::MAX }
}

fn spread() -> Spread {
    let table = sample().table;
    let kernel = Kernel::learn(table.view(), &[(0, 0), (4, 5)], table.slice(ndarray::s![.., ..1]));
    let basis = kernel.basis.clone();
    let functions = Regression::new(kernel, table.view(), &[0.0; 20]).functions();
    Spread { basis, functions, usual: vec![0.0, 1.0], floor: 0.0, factor: 1.0, ceiling: 1.0 }
}

/// One of each kind, and then some of version 1.
static FILES: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    let current = (0..N_KINDS).map(|kind| {
        let model = fit(&problem(kind), &plan(None), &workers()).unwrap();
        let terms = vec![NewTerm { output: 0, times: None, nodes: vec![0.5; 12] }];
        let levels = NewLevels { column: 4, terms };
        // A spread is most of a small file, and would take most of the edits.
        let model = model.with_spreads(Vec::from_iter((kind == 2).then(spread))).unwrap();
        let posterior = Posterior::from(model.with_new_levels(vec![levels]).unwrap());
        posterior
            .compute_digest(Rows::new(sample().table.view(), Extrapolation::Linear), &workers())
            .unwrap();
        encode(&posterior, "{}").unwrap()
    });
    let released = ["regression_soft", "multiclass_hard"].map(|name| {
        std::fs::read(format!("{}/tests/fixtures/v1/{name}.motrbart", env!("CARGO_MANIFEST_DIR")))
            .unwrap()
    });
    current.chain(released).collect()
});

/// Errors are fine here; panics and hangs are not.
fn use_fully(posterior: &Posterior, kind: usize) {
    let (model, table, workers, levels) = (&posterior.model, sample().table, workers(), [0.1, 0.9]);
    let table = table.slice(ndarray::s![2..4, ..model.features.len().min(5)]);
    let rows =
        Rows { observed: Some([&[0.0, 2.0]; 2]), ..Rows::new(table, Extrapolation::Bounded) };
    for query in [
        Query::Mean(Part::Mean),
        Query::Quantiles(Part::Response, levels.to_vec(), 1.0),
        Query::NoisyQuantiles(levels.to_vec()),
        Query::LogDensity,
        Query::Cdf,
        Query::Scenarios(Part::Response, 3),
        Query::Sample { size: None, seed: 0 },
    ] {
        let width: usize = query.shape(model).iter().product();
        posterior.predict(rows, &query, &mut vec![0.0; 2 * width], &workers).ok();
    }
    let out = |part: Part| vec![0.0; 2 * 3 * model.features.len() * part.width(model)];
    posterior.slopes(rows, Part::Response, Some(levels), &mut out(Part::Response), &workers).ok();
    posterior
        .contributions(rows, rows, Part::Mean, Some(levels), &mut out(Part::Mean), &workers)
        .ok();
    posterior.split_shares(Part::Mean);
    posterior.tree_table(TreeFilter {
        chain: None,
        draw: None,
        part: Part::Mean,
        extrapolation: rows.extrapolation,
    });
    let mut longer = problem(kind);
    longer.settings.n_draws += 1;
    fit(&longer, &plan(Some(model)), &workers).ok();
}

#[test]
fn a_file_decodes_to_what_was_encoded() {
    for bytes in &FILES[..N_KINDS] {
        let (posterior, metadata) = decode(bytes).unwrap();
        assert_eq!(&encode(&posterior, &metadata).unwrap(), bytes);
    }
}

#[test]
fn every_truncation_and_altered_byte_is_refused() {
    let bytes = &FILES[0];
    for position in 0..bytes.len() {
        let mut altered = bytes.clone();
        altered[position] ^= 1 << (position % 8);
        assert!(decode(&altered).is_err() && decode(&bytes[..position]).is_err());
    }
}

#[test]
fn a_fit_stops_when_its_draws_outgrow_their_budget() {
    let result = fit(&problem(0), &ChainPlan { max_bytes: 1000, ..plan(None) }, &workers());
    assert!(matches!(result, Err(crate::Error::Memory(_))));
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(10_000))]

    #[test]
    fn forged_files_with_a_right_checksum_never_panic(
        kind in 0..N_KINDS + 2,
        edits in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>(), 0..8_u8), 1..4),
    ) {
        let mut bytes = FILES[kind].clone();
        for (place, byte, action) in edits {
            let position = HEADER_LENGTH + place.index(bytes.len() - HEADER_LENGTH);
            match action {
                0 => drop(bytes.remove(position)),
                1 => drop(bytes.splice(position..position, [0xff; 8].into_iter().chain([byte & 0x7f]))),
                2..5 => bytes[position] = byte % 4,
                _ => bytes[position] = byte,
            }
        }
        let sealed = header::of(bytes[8].into(), &bytes[HEADER_LENGTH..]);
        bytes[..HEADER_LENGTH].copy_from_slice(&sealed);
        if let Ok((posterior, _)) = decode(&bytes) {
            use_fully(&posterior, kind);
        }
    }
}
