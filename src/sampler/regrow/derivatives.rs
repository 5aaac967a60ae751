//! All that a regrown tree sees of the data.

/// A tree's value v at a row has the log-likelihood gradient · v − hessian · v² / 2. Both are
/// stored by output and then by row, since several classes share a tree.
#[derive(Default)]
pub struct Derivatives {
    pub n_rows: usize,
    pub gradients: Vec<f32>,
    pub hessians: Vec<f32>,
}

impl Derivatives {
    pub fn resize(&mut self, n_outputs: usize, n_rows: usize) {
        self.n_rows = n_rows;
        self.gradients.resize(n_outputs * n_rows, 0.0);
        self.hessians.resize(n_outputs * n_rows, 0.0);
    }

    pub fn n_outputs(&self) -> usize {
        self.gradients.len() / self.n_rows
    }

    /// One output's gradients and hessians.
    #[inline(always)]
    pub fn of(&self, output: usize) -> [&[f32]; 2] {
        [&self.gradients, &self.hessians].map(|all| &all[output * self.n_rows..][..self.n_rows])
    }

    #[inline(always)]
    pub fn of_mut(&mut self, output: usize) -> [&mut [f32]; 2] {
        let rows = output * self.n_rows..(output + 1) * self.n_rows;
        [&mut self.gradients[rows.clone()], &mut self.hessians[rows]]
    }
}

/// Of a leaf's intercept and of its slopes.
pub type Precisions = [f32; 2];

/// A precision that holds a slope at zero.
pub const NO_SLOPE: f32 = 1e12;
