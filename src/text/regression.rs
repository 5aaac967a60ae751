//! Regresses a target on the terms of a corpus, in several folds at once.
//!
//! Least squares by conjugate gradients shrinks as a ridge does if it stops early, so the
//! out-of-fold error picks the step at which to stop. A second run gives each term a prior scale
//! that follows its first coefficient, which suits a few strong words among many.

use std::array::from_fn;

use super::Corpus;
use crate::error::{Result, require};
use crate::workers::Workers;

const N_FOLDS: usize = 8;
const MOST_STEPS: usize = 50;
/// A run ends after this many steps that did not lower the out-of-fold error by `LEAST_GAIN`.
const PATIENCE: usize = 2;
const LEAST_GAIN: f64 = 1e-3;

/// A value for each fold.
type Lanes = [f32; N_FOLDS];

pub struct Regression {
    /// By term, the mean over the folds.
    pub coefficients: Vec<f32>,
    /// By text: from the fold that left it out, or from the mean if it had no weight.
    pub scores: Vec<f32>,
}

struct Problem<'a> {
    corpus: &'a Corpus,
    /// The texts that have any weight.
    texts: Vec<usize>,
    targets: &'a [f64],
    weights: &'a [f64],
}

/// The coefficients of each fold, and their out-of-fold squared error.
struct Fit {
    coefficients: Vec<Lanes>,
    error: f64,
}

/// `targets` and `weights` are by text. Texts are dealt to the folds in turn.
pub fn regress(
    corpus: &Corpus,
    targets: &[f64],
    weights: &[f64],
    workers: &Workers,
) -> Result<Regression> {
    let n_texts = corpus.lengths.len();
    require(targets.len() == n_texts && weights.len() == n_texts, "each text needs a target")?;
    let texts = (0..n_texts).filter(|&text| weights[text] > 0.0).collect();
    let problem = Problem { corpus, texts, targets, weights };
    let usual = &corpus.vocabulary.weights;
    let mut scales: Vec<Lanes> = usual.iter().map(|&weight| [weight; N_FOLDS]).collect();
    let dense = problem.descend(&scales, workers)?;
    for (scale, found) in scales.iter_mut().zip(&dense.coefficients) {
        *scale = from_fn(|fold| (scale[fold] * found[fold].abs()).sqrt());
    }
    let sparse = problem.descend(&scales, workers)?;
    let by_fold = if sparse.error < dense.error { sparse } else { dense }.coefficients;

    let mean = |lanes: &Lanes| lanes.iter().sum::<f32>() / N_FOLDS as f32;
    let score = |text| {
        let each = problem.product(text, &by_fold);
        if weights[text] > 0.0 { each[text % N_FOLDS] } else { mean(&each) }
    };
    let scores = (0..n_texts).map(score).collect();
    Ok(Regression { coefficients: by_fold.iter().map(mean).collect(), scores })
}

impl Problem<'_> {
    fn product(&self, text: usize, coefficients: &[Lanes]) -> Lanes {
        let (terms, scale) = self.corpus.document(text);
        let add = |sum: Lanes, &term: &u16| {
            let own = &coefficients[usize::from(term)];
            from_fn(|fold| sum[fold] + own[fold])
        };
        terms.iter().fold([0.0; N_FOLDS], add).map(|sum| sum * scale)
    }

    /// A text's weight in each fold.
    fn weights_of(&self, text: usize) -> Lanes {
        from_fn(|fold| if fold == text % N_FOLDS { 0.0 } else { self.weights[text] as f32 })
    }

    fn gradient(&self, residuals: &[Lanes], gradient: &mut [Lanes]) {
        gradient.fill([0.0; N_FOLDS]);
        for (&text, residual) in self.texts.iter().zip(residuals) {
            let ((terms, scale), weights) = (self.corpus.document(text), self.weights_of(text));
            let own: Lanes = from_fn(|fold| scale * weights[fold] * residual[fold]);
            for &term in terms {
                let sum = &mut gradient[usize::from(term)];
                *sum = from_fn(|fold| sum[fold] + own[fold]);
            }
        }
    }

    fn held_out_error(&self, residuals: &[Lanes]) -> f64 {
        let square = |(&text, own): (&usize, &Lanes)| {
            self.weights[text] * f64::from(own[text % N_FOLDS]).powi(2)
        };
        self.texts.iter().zip(residuals).map(square).sum()
    }

    /// Conjugate gradients, with the squared `scales` as the preconditioner.
    fn descend(&self, scales: &[Lanes], workers: &Workers) -> Result<Fit> {
        let zeros = vec![[0.0; N_FOLDS]; scales.len()];
        let (mut coefficients, mut direction, mut gradient) = (zeros.clone(), zeros.clone(), zeros);
        let mut residuals: Vec<Lanes> =
            self.texts.iter().map(|&text| [self.targets[text] as f32; N_FOLDS]).collect();
        let error = self.held_out_error(&residuals);
        let mut best = Fit { coefficients: coefficients.clone(), error };
        let (mut last_norm, mut n_idle) = ([0.0; N_FOLDS], 0);
        for _ in 0..MOST_STEPS {
            workers.check()?;
            self.gradient(&residuals, &mut gradient);
            let norm = sum_of_squares(gradient.iter().zip(scales).map(|(g, s)| (times(s, s), *g)));
            let momentum = ratio(norm, std::mem::replace(&mut last_norm, norm));
            for ((own, slope), scale) in direction.iter_mut().zip(&gradient).zip(scales) {
                *own = from_fn(|k| scale[k] * scale[k] * slope[k] + momentum[k] * own[k]);
            }
            let moves: Vec<_> = self.texts.iter().map(|&of| self.product(of, &direction)).collect();
            let weighted =
                self.texts.iter().zip(&moves).map(|(&of, by)| (self.weights_of(of), *by));
            let step = ratio(norm, sum_of_squares(weighted));
            advance(&mut coefficients, &direction, step);
            advance(&mut residuals, &moves, step.map(|length| -length));

            let error = self.held_out_error(&residuals);
            n_idle = if error < best.error * (1.0 - LEAST_GAIN) { 0 } else { n_idle + 1 };
            if error < best.error {
                best = Fit { coefficients: coefficients.clone(), error };
            }
            if n_idle == PATIENCE {
                break;
            }
        }
        Ok(best)
    }
}

fn times(left: &Lanes, right: &Lanes) -> Lanes {
    from_fn(|fold| left[fold] * right[fold])
}

/// Of values that each come after their weights.
fn sum_of_squares(values: impl Iterator<Item = (Lanes, Lanes)>) -> [f64; N_FOLDS] {
    values.fold([0.0; N_FOLDS], |sum, (weight, value)| {
        from_fn(|k| sum[k] + f64::from(weight[k]) * f64::from(value[k]) * f64::from(value[k]))
    })
}

/// Zero where a fold has nothing left to fit.
fn ratio(top: [f64; N_FOLDS], bottom: [f64; N_FOLDS]) -> Lanes {
    from_fn(|fold| if bottom[fold] > 1e-30 { (top[fold] / bottom[fold]) as f32 } else { 0.0 })
}

fn advance(values: &mut [Lanes], direction: &[Lanes], step: Lanes) {
    for (value, change) in values.iter_mut().zip(direction) {
        *value = from_fn(|fold| value[fold] + step[fold] * change[fold]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernels::Isa;
    use crate::math::Random;
    use crate::text::Lexicon;

    /// Texts of five words among forty, and the effect of the first two words.
    fn notes(random: &mut Random) -> (Vec<String>, Vec<f64>) {
        let note = |_| {
            let words = [(); 5].map(|()| random.below(40));
            let effect = f64::from(words.contains(&0)) - f64::from(words.contains(&1));
            (words.map(|word| format!("w{word}")).join(" "), effect)
        };
        (0..800).map(note).unzip()
    }

    fn fit(texts: &[String], targets: &[f64]) -> (Corpus, Regression) {
        let workers = Workers::new(1, Isa::detect().unwrap());
        let corpus = Corpus::new(texts, &vec![1; texts.len()], &workers).unwrap();
        let found = regress(&corpus, targets, &vec![1.0; texts.len()], &workers).unwrap();
        (corpus, found)
    }

    #[test]
    fn scores_new_texts_by_the_words_that_matter() {
        let mut random = Random::stream(0, 0);
        let ((texts, effects), (new, truth)) = (notes(&mut random), notes(&mut random));
        let targets: Vec<_> = effects.iter().map(|effect| effect + 0.3 * random.normal()).collect();
        let (corpus, found) = fit(&texts, &targets);
        let scores = Lexicon::new(corpus.vocabulary, found.coefficients, 1).unwrap().scores(&new);
        let square = |(own, truth): (&[f64], &f64)| (own[0] - truth).powi(2) / 800.0;
        assert!(scores.chunks(2).zip(&truth).map(square).sum::<f64>() < 0.01);
    }

    #[test]
    fn a_score_does_not_follow_the_texts_own_target() {
        let mut random = Random::stream(1, 0);
        let (texts, mut targets) = notes(&mut random);
        let noise: Vec<_> = texts.iter().map(|_| random.normal()).collect();
        targets.iter_mut().zip(&noise).for_each(|(target, noise)| *target += noise);
        let scores = fit(&texts, &targets).1.scores;
        let products = scores.iter().zip(&noise).map(|(&score, noise)| f64::from(score) * noise);
        // The scores of a fit to every text would give about 0.1.
        assert!(products.sum::<f64>().abs() / 800.0 < 0.04);
    }
}
