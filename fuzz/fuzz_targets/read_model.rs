//! Feeds the reader forged files whose checksum is right, and predicts from those it accepts.
#![no_main]

use motrbart::Workers;
use motrbart::kernels::Isa;
use motrbart::posterior::explain::TreeFilter;
use motrbart::posterior::{Query, Rows, file};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut bytes = data.to_vec();
    if bytes.len() >= file::HEADER_LENGTH {
        file::seal(&mut bytes);
    }
    let Ok((posterior, _)) = file::decode(&bytes) else { return };

    let value = |(row, _): (usize, usize)| [f64::NAN, 2.0][row];
    let table = ndarray::Array2::from_shape_fn((2, posterior.features().len()), value);
    let rows = Rows { table: table.view(), clip: true };
    let (workers, levels) = (Workers::new(1, Isa::available()[0]), &[0.1, 0.9][..]);
    let noisy = Query::NoisyQuantiles { levels, weights: None };
    for query in [Query::Mean, Query::Quantiles { levels }, noisy] {
        posterior.predict(rows, query, &mut vec![0.0; 2 * posterior.width(query)], &workers).ok();
    }
    posterior.tree_table(TreeFilter { chain: None, draw: None });
});
