//! The words of a text column.

use ndarray::Array2;
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedStr;

use super::supervise::Runtime;
use crate::text::{self, Regression, Vocabulary};

type Matrix<'py, T> = Bound<'py, PyArray2<T>>;

#[pyfunction]
pub fn words(text: &str) -> Vec<&str> {
    text::words(text).collect()
}

#[pyclass(frozen, module = "motrbart._core")]
pub struct Corpus(text::Corpus);

#[pymethods]
impl Corpus {
    #[new]
    fn new(texts: Vec<PyBackedStr>, rows: Vec<u64>, runtime: Runtime<'_>) -> PyResult<Self> {
        runtime.supervise(|workers| text::Corpus::new(&texts, &rows, workers).map(Self))
    }

    /// The terms and their weights.
    fn vocabulary<'py>(
        &self,
        py: Python<'py>,
    ) -> (Bound<'py, PyArray1<u64>>, Bound<'py, PyArray1<f32>>) {
        let Vocabulary { terms, weights, .. } = &self.0.vocabulary;
        (PyArray1::from_slice(py, terms), PyArray1::from_slice(py, weights))
    }

    /// `targets` are by output and text. Gives the coefficients by term, and by text the scores
    /// and then the number of words.
    fn regress<'py>(
        &self,
        targets: PyReadonlyArray2<'py, f64>,
        weights: PyReadonlyArray1<'py, f64>,
        runtime: Runtime<'py>,
    ) -> PyResult<(Matrix<'py, f32>, Matrix<'py, f64>)> {
        let (py, corpus, weights) = (targets.py(), &self.0, weights.as_slice()?);
        let targets: Vec<_> = targets.as_array().outer_iter().map(|row| row.to_vec()).collect();
        let fits: Vec<Regression> = runtime.supervise(|workers| {
            workers.map(targets, |own| text::regress(corpus, &own, weights, workers))
        })?;
        let (n_terms, n_texts) = (corpus.vocabulary.terms.len(), corpus.lengths.len());
        let coefficient = |(term, output): (usize, usize)| fits[output].coefficients[term];
        let score = |(text, output): (usize, usize)| {
            fits.get(output).map_or(corpus.lengths[text], |fit| f64::from(fit.scores[text]))
        };
        Ok((
            Array2::from_shape_fn((n_terms, fits.len()), coefficient).into_pyarray(py),
            Array2::from_shape_fn((n_texts, fits.len() + 1), score).into_pyarray(py),
        ))
    }
}

#[pyclass(frozen, module = "motrbart._core")]
pub struct Lexicon(text::Lexicon);

#[pymethods]
impl Lexicon {
    #[new]
    fn new(
        terms: PyReadonlyArray1<'_, u64>,
        weights: PyReadonlyArray1<'_, f32>,
        coefficients: PyReadonlyArray2<'_, f32>,
    ) -> PyResult<Self> {
        let vocabulary = Vocabulary::new(terms.as_array().to_vec(), weights.as_array().to_vec())?;
        let coefficients = coefficients.as_array();
        let flat = coefficients.iter().copied().collect();
        Ok(Self(text::Lexicon::new(vocabulary, flat, coefficients.ncols())?))
    }

    fn scores<'py>(&self, py: Python<'py>, texts: Vec<PyBackedStr>) -> Matrix<'py, f64> {
        let (scores, width) = (py.detach(|| self.0.scores(&texts)), self.0.n_outputs + 1);
        Array2::from_shape_fn((texts.len(), width), |(text, output)| scores[text * width + output])
            .into_pyarray(py)
    }
}
