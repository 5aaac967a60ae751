//! Sums the products that a leaf's linear model needs, over rows that lie scattered.

use crate::kernels::packed;

/// The most columns from which a leaf chooses its slopes.
pub const MAX_CANDIDATES: usize = 8;
/// Of a leaf's sums: the gradient, the intercept and the slopes.
pub const SIZE: usize = MAX_CANDIDATES + 2;
pub const WIDTH: usize = 8;
pub type Sums = [f64; packed(SIZE, 0)];

/// Rows that are summed in single precision at a time.
pub const BATCH: usize = 256;
type Picked = [[f32; WIDTH]; BATCH / WIDTH];

/// Some rows of one leaf, side by side.
#[derive(Default)]
pub struct Batch {
    pub regressors: [Picked; MAX_CANDIDATES],
    pub gradients: Picked,
    pub hessians: Picked,
    weighted: Picked,
}

/// Copies the `picked` rows less `origin`, and fills the last vector with zeros.
#[inline(always)]
pub fn pick(column: &[f32], picked: &[u16], origin: f32, to: &mut Picked) {
    to[(picked.len() - 1) / WIDTH] = [0.0; WIDTH];
    for (to, &row) in to.as_flattened_mut().iter_mut().zip(picked) {
        *to = column[usize::from(row)] - origin;
    }
}

#[inline(always)]
pub fn widen(range: &mut [f32; 2], values: &[[f32; WIDTH]]) {
    let (mut lows, mut highs) = ([range[0]; WIDTH], [range[1]; WIDTH]);
    for values in values {
        for i in 0..WIDTH {
            lows[i] = if values[i] < lows[i] { values[i] } else { lows[i] };
            highs[i] = if values[i] > highs[i] { values[i] } else { highs[i] };
        }
    }
    let (lows, highs) = std::hint::black_box((lows, highs));
    *range = [lows.into_iter().fold(0.0, f32::min), highs.into_iter().fold(0.0, f32::max)];
}

#[inline(always)]
fn dot(a: &[[f32; WIDTH]], b: &[[f32; WIDTH]]) -> f64 {
    let mut sums = [0.0; WIDTH];
    for (a, b) in a.iter().zip(b) {
        for i in 0..WIDTH {
            sums[i] += a[i] * b[i];
        }
    }
    // Opaque, or the compiler shapes the loop after this narrow fold.
    let s = std::hint::black_box(sums);
    f64::from(((s[0] + s[4]) + (s[2] + s[6])) + ((s[1] + s[5]) + (s[3] + s[7])))
}

impl Batch {
    #[inline(always)]
    pub fn add_to(&mut self, sums: &mut Sums, n_slopes: usize, length: usize) {
        const ONES: Picked = [[1.0; WIDTH]; _];
        let (gradients, hessians) = (&self.gradients[..length], &self.hessians[..length]);
        sums[packed(1, 0)] += dot(gradients, &ONES);
        sums[packed(1, 1)] += dot(hessians, &ONES);
        for (slope, x) in self.regressors[..n_slopes].iter().enumerate() {
            let row = packed(2 + slope, 0);
            for ((weighted, hessians), x) in self.weighted.iter_mut().zip(hessians).zip(x) {
                for i in 0..WIDTH {
                    weighted[i] = hessians[i] * x[i];
                }
            }
            sums[row] += dot(gradients, x);
            sums[row + 1] += dot(hessians, x);
            for (earlier, other) in self.regressors[..=slope].iter().enumerate() {
                sums[row + 2 + earlier] += dot(&self.weighted[..length], other);
            }
        }
    }
}
