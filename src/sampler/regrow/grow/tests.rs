//! The shapes that are grown on tables with a known answer.

use ndarray::{Array2, ArrayView1};

use super::*;
use crate::sampler::Target;
use crate::sampler::tests::fixtures::{self, NORMAL, forest, settings, workers};

const N_ROWS: usize = 1000;
const PRIOR: Precisions = [10.0; 2];

/// Uniform columns, and `signal` with unit noise.
fn problem(
    n_columns: usize,
    signal: impl Fn(ArrayView1<'_, f64>) -> f64,
) -> (Problem, Derivatives) {
    let random = &mut Random::stream(0, 0);
    let table = Array2::from_shape_simple_fn((N_ROWS, n_columns), || random.uniform());
    let y: Vec<f64> = table.rows().into_iter().map(|row| signal(row) + random.normal()).collect();
    let (target, levels) = (Target { values: &y, ..Target::default() }, vec![None; n_columns]);
    let settings = settings(NORMAL, vec![forest()]);
    let gradients = y.iter().map(|&y| y as f32).collect();
    (
        fixtures::problem(table.view(), &levels, &target, settings, &workers()),
        Derivatives { n_rows: N_ROWS, gradients, hessians: vec![1.0; N_ROWS] },
    )
}

fn grower(problem: &Problem, max_leaves: usize) -> Grower<'_, 2> {
    let regrowing = Regrowing { temperature: 1.0, deviation: 1.0, max_leaves, refining_sweeps: 0 };
    Grower::new(problem, &problem.forests[0], regrowing)
}

#[test]
fn the_root_cuts_at_a_step_and_its_child_at_an_interaction() {
    let (problem, derivatives) =
        problem(3, |x| f64::from(x[1] > 0.3) * (9.0 + 4.0 * f64::from(x[2] > 0.6)));
    let tree = grower(&problem, 8).grow(&derivatives, PRIOR, None, &mut Random::stream(1, 0));
    for (node, column, place) in [(0, 1, 0.3), (tree.children(0)[1], 2, 0.6)] {
        let Some(&Rule { column: found, test: Test::Cut { cut, .. } }) = tree.rule(node) else {
            panic!("{tree:?}");
        };
        let cuts = &problem.data.features[column].numeric().unwrap().cuts;
        assert!(found as usize == column && (cuts[usize::from(cut)] - place).abs() < 0.04);
    }
}

#[test]
fn noise_grows_few_leaves_and_a_rough_signal_as_many_as_it_may() {
    let random = &mut Random::stream(1, 0);
    let (quiet, derivatives) = problem(3, |_| 0.0);
    let leaves =
        (0..100).map(|_| grower(&quiet, 12).grow(&derivatives, PRIOR, None, random).n_leaves());
    assert!(leaves.sum::<usize>() < 200);
    let (rough, derivatives) = problem(3, |x| 20.0 * libm::sin(9.0 * x[0]) * libm::sin(9.0 * x[1]));
    assert_eq!(grower(&rough, 12).grow(&derivatives, PRIOR, None, random).n_leaves(), 12);
}

#[test]
fn screening_finds_one_curved_column_among_thousands() {
    let (problem, derivatives) = problem(2000, |x| 2.4 * (x[1234] - 0.5).abs() - 0.6);
    let (mut grower, random) = (grower(&problem, 4), &mut Random::stream(1, 0));
    grower.screen(&derivatives, PRIOR, random);
    assert!(grower.columns.screened.contains(&1234) && grower.columns.screened.len() < 4);
    grower.columns.favour(std::iter::empty());
    assert_eq!(grower.grow(&derivatives, PRIOR, None, random).rule(0).unwrap().column, 1234);
}
