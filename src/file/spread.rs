//! Converts the smooth spread between the live types and the newest version's.

use super::each::each;
use super::v5;
use crate::data::Scale;
use crate::model::Spread;
use crate::smooth::{Axis, Basis, Functions};

pub fn freeze(Spread { basis, functions, usual, floor, factor, ceiling }: Spread) -> v5::Spread {
    let axes = each(basis.axes, |Axis { column, scale, frequencies }| v5::Axis {
        column,
        scale: scale.map(|of| [of.mean, of.deviation]),
        frequencies: frequencies.into_flattened(),
    });
    v5::Spread { axes, functions: functions.0.into_flattened(), usual, floor, factor, ceiling }
}

pub fn thaw(v5::Spread { axes, functions, usual, floor, factor, ceiling }: v5::Spread) -> Spread {
    let axes = each(axes, |v5::Axis { column, scale, frequencies }| Axis {
        column,
        scale: scale.map(|[mean, deviation]| Scale { mean, deviation }),
        frequencies: frequencies.as_chunks().0.to_vec(),
    });
    let functions = Functions(functions.as_chunks().0.to_vec());
    Spread { basis: Basis { axes }, functions, usual, floor, factor, ceiling }
}
