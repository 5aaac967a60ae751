//! The terms that a model knows, and their coefficients.

use std::collections::HashMap;

use super::terms::{self, Term};
use crate::error::{Result, require};

/// Each term has a weight, which falls as the term gets commoner.
#[derive(Clone)]
pub struct Vocabulary {
    pub terms: Vec<Term>,
    pub weights: Vec<f32>,
    positions: HashMap<Term, u32>,
}

/// A text as a sparse vector, whose entries are its terms' weights times `scale`.
#[derive(Default)]
pub struct Document {
    pub positions: Vec<u32>,
    pub scale: f32,
    pub n_words: usize,
    terms: Vec<Term>,
}

impl Vocabulary {
    pub fn new(terms: Vec<Term>, weights: Vec<f32>) -> Result<Self> {
        let is_sound = weights.iter().all(|weight| (1e-3..1e3).contains(weight));
        require(terms.len() == weights.len() && is_sound, "the vocabulary is invalid")?;
        Ok(Self { positions: terms.iter().copied().zip(0..).collect(), terms, weights })
    }

    /// The scale is one over the root of the vector's length. That lies between a sum, which suits
    /// a list of tags, and a cosine, which suits prose.
    pub fn read(&self, text: &str, document: &mut Document) {
        document.n_words = terms::of_text(text, &mut document.terms);
        document.positions.clear();
        document.positions.extend(document.terms.iter().filter_map(|of| self.positions.get(of)));
        let weights = document.positions.iter().map(|&position| self.weights[position as usize]);
        let square: f32 = weights.map(|weight| weight * weight).sum();
        document.scale = 1.0 / square.max(1.0).sqrt().sqrt();
    }
}

pub struct Lexicon {
    vocabulary: Vocabulary,
    /// By term and output. They take in the terms' weights.
    coefficients: Vec<f32>,
    pub n_outputs: usize,
}

impl Lexicon {
    pub fn new(vocabulary: Vocabulary, coefficients: Vec<f32>, n_outputs: usize) -> Result<Self> {
        let has_size = vocabulary.terms.len().checked_mul(n_outputs) == Some(coefficients.len());
        require(
            has_size && coefficients.iter().all(|value| value.abs() < 1e9),
            "the coefficients of the words are invalid",
        )?;
        Ok(Self { vocabulary, coefficients, n_outputs })
    }

    /// By text: the score of each output, and then the number of words.
    pub fn scores(&self, texts: &[impl AsRef<str>]) -> Vec<f64> {
        let (mut document, mut scores) = (Document::default(), Vec::new());
        for text in texts {
            self.vocabulary.read(text.as_ref(), &mut document);
            for output in 0..self.n_outputs {
                let of_term =
                    |&term: &u32| self.coefficients[term as usize * self.n_outputs + output];
                let sum: f32 = document.positions.iter().map(of_term).sum();
                scores.push(f64::from(sum * document.scale));
            }
            scores.push(document.n_words as f64);
        }
        scores
    }
}
