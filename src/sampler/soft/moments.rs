//! XᵀX and Xᵀr of one soft tree.

use crate::kernels::packed;

/// XᵀX is kept as one packed terms × terms matrix per *cell*, which is a pair of leaves.
#[derive(Clone, Debug, Default)]
pub struct Moments {
    pub n_terms: usize,
    gram: Vec<f64>,
    cross: Vec<f64>,
}

impl Moments {
    #[inline]
    pub fn reset(&mut self, n_leaves: usize, n_terms: usize) {
        self.n_terms = n_terms;
        let n_cells = packed(n_leaves, 0);
        self.gram.clear();
        self.gram.resize(n_cells * packed(n_terms, 0), 0.0);
        self.cross.clear();
        self.cross.resize(n_leaves * n_terms, 0.0);
    }

    /// Calls `visit` once for each cell of a tree with `n_leaves`.
    #[inline]
    pub fn for_each_cell(n_leaves: usize, mut visit: impl FnMut([usize; 2])) {
        for leaf in 0..n_leaves {
            for other in 0..=leaf {
                visit([leaf, other]);
            }
        }
    }

    #[inline]
    fn cell(&self, [leaf, other]: [usize; 2]) -> std::ops::Range<usize> {
        let index = packed(leaf, other);
        let size = packed(self.n_terms, 0);
        index * size..(index + 1) * size
    }

    #[inline]
    pub fn gram(&self, cell: [usize; 2]) -> &[f64] {
        &self.gram[self.cell(cell)]
    }

    #[inline]
    pub fn gram_mut(&mut self, cell: [usize; 2]) -> &mut [f64] {
        let range = self.cell(cell);
        &mut self.gram[range]
    }

    /// Copies XᵀX between the `[leaf, term]`s of two leaves into a matrix with rows of `width`.
    #[inline]
    pub fn unpack(
        &self,
        rows: &[[usize; 2]],
        columns: &[[usize; 2]],
        to: &mut [f64],
        width: usize,
    ) {
        let gram = self.gram([rows[0][0], columns[0][0]]);
        if rows.len() == self.n_terms && columns.len() == self.n_terms {
            // Both leaves have every term, so each entry is read once, in order.
            let mut entries = gram.iter();
            for i in 0..self.n_terms {
                for (j, &entry) in (0..i + 1).zip(&mut entries) {
                    (to[i * width + j], to[j * width + i]) = (entry, entry);
                }
            }
            return;
        }
        for (i, &[_, term]) in rows.iter().enumerate() {
            for (j, &[_, other]) in columns.iter().enumerate() {
                to[i * width + j] = gram[packed(term, other)];
            }
        }
    }

    /// Xᵀr, by leaf and then by term.
    #[inline]
    pub fn cross(&self) -> &[f64] {
        &self.cross
    }

    #[inline]
    pub fn cross_mut(&mut self) -> &mut [f64] {
        &mut self.cross
    }
}
