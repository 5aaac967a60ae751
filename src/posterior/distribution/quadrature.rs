//! Gauss rules, as `[node, weight]`.

/// For the mean of a function of a standard normal.
pub const HERMITE: [[f64; 2]; 8] = [
    [-4.1445471861258945, 0.00011261453837536762],
    [-2.8024858612875416, 0.009635220120788256],
    [-1.636519042435108, 0.11723990766175904],
    [-0.5390798113513751, 0.3730122576790773],
    [0.5390798113513751, 0.3730122576790773],
    [1.636519042435108, 0.11723990766175904],
    [2.8024858612875416, 0.009635220120788256],
    [4.1445471861258945, 0.00011261453837536762],
];

/// For an integral from zero to one.
const LEGENDRE: [[f64; 2]; 5] = [
    [0.04691007703066802, 0.11846344252809464],
    [0.23076534494715845, 0.23931433524968315],
    [0.5, 0.28444444444444433],
    [0.7692346550528415, 0.23931433524968315],
    [0.9530899229693319, 0.11846344252809464],
];

/// For the integral of a function that is smooth between neighbouring `ends`.
pub fn piecewise(ends: &[f64]) -> impl Iterator<Item = [f64; 2]> {
    ends.windows(2).flat_map(|piece| {
        let (start, length) = (piece[0], piece[1] - piece[0]);
        LEGENDRE.map(|[node, weight]| [start + length * node, length * weight])
    })
}
