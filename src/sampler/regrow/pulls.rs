//! All that a regrown tree sees of the data.

/// A tree's value v at a row has the log-likelihood pull · v − weight · v² / 2. Both are stored
/// by output and then by row, since several classes share a tree.
#[derive(Default)]
pub struct Pulls {
    pub n_rows: usize,
    pub pulls: Vec<f32>,
    pub weights: Vec<f32>,
}

impl Pulls {
    pub fn resize(&mut self, n_outputs: usize, n_rows: usize) {
        self.n_rows = n_rows;
        self.pulls.resize(n_outputs * n_rows, 0.0);
        self.weights.resize(n_outputs * n_rows, 0.0);
    }

    pub fn n_outputs(&self) -> usize {
        self.pulls.len() / self.n_rows
    }

    /// One output's pulls and weights.
    #[inline(always)]
    pub fn of(&self, output: usize) -> [&[f32]; 2] {
        [&self.pulls, &self.weights].map(|all| &all[output * self.n_rows..][..self.n_rows])
    }

    #[inline(always)]
    pub fn of_mut(&mut self, output: usize) -> [&mut [f32]; 2] {
        let rows = output * self.n_rows..(output + 1) * self.n_rows;
        [&mut self.pulls[rows.clone()], &mut self.weights[rows]]
    }
}

/// Of a leaf's intercept and of its slopes.
pub type Precisions = [f32; 2];

/// A precision that holds a slope at zero.
pub const NO_SLOPE: f32 = 1e12;
