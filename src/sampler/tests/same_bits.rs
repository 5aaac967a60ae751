//! A seed gives one file, byte for byte, on every instruction set and architecture.

use super::fixtures::{JOINED, NORMAL, SOFT, Sample, constrained, full_forest, settings};
use crate::data::Extrapolation;
use crate::kernels::Isa;
use crate::posterior::{Posterior, Rows};
use crate::sampler::{ChainPlan, fit};
use crate::settings::{ForestSettings, Regrowing, Role, Settings};
use crate::workers::Workers;

/// Of the saved model, whose digest holds predictions. The header changes with every version.
fn checksum(settings: Settings, isa: Isa) -> u32 {
    // Rounded, since the fixture's sine is the platform's own.
    let mut sample = Sample::continuous(700);
    sample.y.iter_mut().for_each(|y| *y = (*y * 1e6).round());
    let (workers, levels) = (Workers::new(1, isa), [None, None, None, None, Some((5, 5))]);
    let problem = super::fixtures::problem(
        sample.table.view(),
        &levels,
        &sample.target(),
        settings,
        &workers,
    );
    let plan = ChainPlan { seed: 0, chains: vec![0], previous: None, max_bytes: usize::MAX };
    let posterior = Posterior::from(fit(&problem, &plan, &workers).unwrap());
    posterior
        .compute_digest(Rows::new(sample.table.view(), Extrapolation::Bounded), &workers)
        .unwrap();
    crc32fast::hash(&crate::file::encode(&posterior, "").unwrap()[crate::file::HEADER_LENGTH..])
}

/// A change that is meant to alter a seed's draws changes these numbers, and a clean-up must not.
#[test]
fn seeded_fits_have_their_recorded_checksums() {
    let (mean, noise) = (full_forest(Role::Mean), full_forest(Role::Noise));
    let exact = |forests| Settings { n_burn: 60, n_draws: 4, ..settings(NORMAL, forests) };
    let regrowing =
        Regrowing { temperature: 0.3, deviation: 1.0, max_leaves: 40, refining_sweeps: 0 };
    let cases = [
        exact(vec![mean.clone(), noise]),
        exact(vec![ForestSettings { splits: SOFT, ..mean.clone() }]),
        exact(vec![ForestSettings { leaf_prior: JOINED, ..mean.clone() }]),
        exact(vec![constrained(mean.clone())]),
        Settings { n_burn: 2, regrowing: Some(regrowing), ..exact(vec![mean.clone()]) },
        Settings { n_burn: 2, regrowing: Some(regrowing), ..exact(vec![constrained(mean)]) },
    ];
    for isa in Isa::available() {
        let found = cases.clone().map(|case| checksum(case, isa));
        assert_eq!(
            found,
            [2344226447, 151931364, 1784175218, 3879121191, 4142594025, 2595292084],
            "{}",
            isa.name()
        );
    }
}
