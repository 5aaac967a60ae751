//! The reader survives any bytes, and whatever it accepts can be used without a panic.

use std::sync::LazyLock;

use proptest::prelude::*;

use super::explain::TreeFilter;
use super::{Posterior, Query, Rows, file};
use crate::sampler::tests::fixtures::{SOFT, Sample, settings, workers};
use crate::sampler::{ChainPlan, Problem, Target, fit};
use crate::settings::Settings;

fn sample() -> Sample {
    Sample::continuous(20)
}

fn problem(kind: usize) -> Problem {
    let settings = Settings { n_trees: 2, n_burn: 130, n_draws: 3, beta: 2.0, ..settings() };
    let labels: Vec<u32> = (0..20).map(|row| row % 3).collect();
    match kind {
        0 => sample().problem(settings),
        1 => sample().problem(Settings { splits: SOFT, ..settings }),
        _ => sample().problem_with(&Target::Labels(&labels), settings),
    }
}

fn plan(previous: Option<&Posterior>) -> ChainPlan<'_> {
    ChainPlan { seed: 0, chains: vec![0, 1], previous, max_bytes: usize::MAX }
}

static FILES: LazyLock<[Vec<u8>; 3]> = LazyLock::new(|| {
    [0, 1, 2].map(|kind| {
        let posterior = fit(&problem(kind), &plan(None), &workers()).unwrap();
        posterior.compute_digest(sample().table.view(), &workers()).unwrap();
        file::encode(&posterior, "{}").unwrap()
    })
});

/// Errors are fine here; panics and hangs are not.
fn use_fully(posterior: &Posterior, kind: usize) {
    let (table, workers, levels) = (sample().table, workers(), [0.1, 0.9]);
    let rows = Rows { table: table.slice(ndarray::s![2..4, ..]), clip: true };
    let noisy = Query::NoisyQuantiles { levels: &levels, weights: None };
    for query in
        [Query::Mean, Query::Draws { latent: false }, Query::Quantiles { levels: &levels }, noisy]
    {
        posterior.predict(rows, query, &mut vec![0.0; 2 * posterior.width(query)], &workers).ok();
    }
    let mut out = vec![0.0; 2 * 3 * posterior.features.len() * posterior.link.n_outputs()];
    posterior.slopes(rows, levels, &mut out, &workers).ok();
    posterior.contributions(rows, rows, levels, &mut out, &workers).ok();
    posterior.split_shares();
    posterior.tree_table(TreeFilter { chain: None, draw: None });
    let mut longer = problem(kind);
    longer.settings.n_draws += 1;
    fit(&longer, &plan(Some(posterior)), &workers).ok();
}

#[test]
fn a_file_decodes_to_what_was_encoded() {
    for bytes in &*FILES {
        let (posterior, metadata) = file::decode(bytes).unwrap();
        assert_eq!(&file::encode(&posterior, &metadata).unwrap(), bytes);
    }
}

#[test]
fn every_truncation_and_altered_byte_is_refused() {
    let bytes = &FILES[0];
    for position in 0..bytes.len() {
        let mut altered = bytes.clone();
        altered[position] ^= 1 << (position % 8);
        assert!(file::decode(&altered).is_err() && file::decode(&bytes[..position]).is_err());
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
        kind in 0..3_usize,
        edits in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>(), 0..8_u8), 1..4),
    ) {
        let mut bytes = FILES[kind].clone();
        for (place, byte, action) in edits {
            let position = file::HEADER_LENGTH + place.index(bytes.len() - file::HEADER_LENGTH);
            match action {
                0 => drop(bytes.remove(position)),
                1 => drop(bytes.splice(position..position, [0xff; 8].into_iter().chain([byte & 0x7f]))),
                2..5 => bytes[position] = byte % 4,
                _ => bytes[position] = byte,
            }
        }
        file::seal(&mut bytes);
        if let Ok((posterior, _)) = file::decode(&bytes) {
            use_fully(&posterior, kind);
        }
    }
}
