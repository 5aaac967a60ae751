//! A column's distinct texts as a sparse matrix, with the vocabulary that they give.

use std::collections::HashMap;

use super::lexicon::{Document, Vocabulary};
use super::terms::{self, Term};
use crate::error::{Result, require};
use crate::workers::Workers;

/// A term is known if it is in this many rows, and in two different texts.
const LEAST_ROWS: u64 = 5;
/// A position then takes two bytes.
const MOST_TERMS: usize = 1 << 16;
/// Terms are counted in evenly spaced texts of about this many bytes in all.
const COUNTED_BYTES: usize = 1 << 24;
/// A word has several runs of letters, which would otherwise outweigh it.
const WEIGHT_OF_A_RUN: f64 = 0.5;

pub struct Corpus {
    pub vocabulary: Vocabulary,
    /// The terms of one text after another, and where each text's begin.
    positions: Vec<u16>,
    starts: Vec<usize>,
    scales: Vec<f32>,
    pub lengths: Vec<f64>,
}

impl Corpus {
    /// `rows` has the number of rows with each text.
    pub fn new(texts: &[impl AsRef<str>], rows: &[u64], workers: &Workers) -> Result<Self> {
        require(texts.len() == rows.len(), "each text needs a count")?;
        let (vocabulary, mut document) = (vocabulary(texts, rows)?, Document::default());
        let (mut positions, mut starts) = (Vec::new(), vec![0]);
        let (mut scales, mut lengths) = (Vec::new(), Vec::new());
        for text in texts {
            workers.check()?;
            vocabulary.read(text.as_ref(), &mut document);
            positions.extend(document.positions.iter().map(|&position| position as u16));
            starts.push(positions.len());
            scales.push(document.scale);
            lengths.push(document.n_words as f64);
        }
        Ok(Self { vocabulary, positions, starts, scales, lengths })
    }

    /// The positions of a text's terms, and its scale.
    pub(super) fn document(&self, text: usize) -> (&[u16], f32) {
        (&self.positions[self.starts[text]..self.starts[text + 1]], self.scales[text])
    }
}

/// The commonest terms, weighed by their inverse document frequency.
fn vocabulary(texts: &[impl AsRef<str>], rows: &[u64]) -> Result<Vocabulary> {
    let step = 1 + texts.iter().map(|text| text.as_ref().len()).sum::<usize>() / COUNTED_BYTES;
    let (mut counts, mut found) = (HashMap::<Term, [u64; 2]>::new(), Vec::new());
    for (text, n_rows) in texts.iter().zip(rows).step_by(step) {
        terms::of_text(text.as_ref(), &mut found);
        for &term in &found {
            let count = counts.entry(term).or_default();
            *count = [count[0] + 1, count[1] + n_rows];
        }
    }
    let is_common =
        |&(_, [n_texts, n_rows]): &(Term, [u64; 2])| n_texts > 1 && n_rows >= LEAST_ROWS;
    let mut kept: Vec<_> = counts.into_iter().filter(is_common).collect();
    kept.sort_unstable_by_key(|&(term, [n_texts, _])| (u64::MAX - n_texts, term));
    kept.truncate(MOST_TERMS);
    let n_counted = texts.len().div_ceil(step) as f64;
    let weight = |&(term, [n_texts, _]): &(Term, [u64; 2])| {
        let share = if terms::is_run(term) { WEIGHT_OF_A_RUN } else { 1.0 };
        (share * (1.0 + libm::log(n_counted / n_texts as f64))) as f32
    };
    Vocabulary::new(kept.iter().map(|of| of.0).collect(), kept.iter().map(weight).collect())
}
