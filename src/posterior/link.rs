//! From the sums of trees to the quantity that a user sees.

use serde::{Deserialize, Serialize};

use crate::data::Scale;
use crate::math::{argmax, normal};

/// Each forest gives one *output*: the mean of y, the probability of the second of two classes,
/// or the probability of one class among several.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Link {
    /// The chains' σ is for standardised y and a row of weight `mean_weight`.
    Identity {
        scale: Scale,
        mean_weight: f64,
    },
    Probit {
        offset: f64,
    },
    LargestLatent {
        offsets: Vec<f64>,
    },
}

impl Link {
    pub fn n_outputs(&self) -> usize {
        match self {
            Self::LargestLatent { offsets } => offsets.len(),
            _ => 1,
        }
    }

    /// From a forest's sum to the latent mean, or to the units of y.
    #[inline]
    pub fn scale(&self, output: usize) -> Scale {
        match *self {
            Self::Identity { scale, .. } => scale,
            Self::Probit { offset } => Scale { mean: offset, deviation: 1.0 },
            Self::LargestLatent { ref offsets } => Scale { mean: offsets[output], deviation: 1.0 },
        }
    }

    /// From the chains' σ to the units of y, for a row of weight one.
    pub fn noise_unit(&self) -> f64 {
        match self {
            Self::Identity { scale, mean_weight } => scale.deviation * mean_weight.sqrt(),
            _ => 1.0,
        }
    }

    /// Turns sums, by draw and output, into latent means.
    #[inline(always)]
    pub(super) fn restore(&self, sums: &mut [f64]) {
        if let Self::LargestLatent { offsets } = self {
            sums.iter_mut().zip(offsets.iter().cycle()).for_each(|(sum, offset)| *sum += offset);
        } else {
            let scale = self.scale(0);
            sums.iter_mut().for_each(|sum| *sum = scale.restore(*sum));
        }
    }

    /// Turns latent means, by draw and output, into outputs.
    #[inline(always)]
    pub(super) fn respond(&self, latents: &mut [f64]) {
        match self {
            Self::Identity { .. } => {}
            Self::Probit { .. } => {
                let (table, (chunks, rest)) = (&*normal::TABLE, latents.as_chunks_mut::<16>());
                for chunk in chunks {
                    *chunk = table.cdfs_and_pdfs(*chunk)[0];
                }
                rest.iter_mut().for_each(|latent| *latent = table.cdf_and_pdf(*latent)[0]);
            }
            Self::LargestLatent { offsets } => {
                for draw in latents.chunks_exact_mut(offsets.len()) {
                    argmax::probabilities(draw);
                }
            }
        }
    }

    /// Turns the slopes of one draw's sums into the slopes of its outputs.
    #[inline(always)]
    pub(super) fn chain_rule(&self, latents: &[f64], slopes: &mut [f64]) {
        match self {
            Self::Identity { scale, .. } => slopes[0] *= scale.deviation,
            Self::Probit { .. } => slopes[0] *= normal::TABLE.cdf_and_pdf(latents[0])[1],
            // The quadrature is smooth, so a central difference along the slopes is as
            // accurate as the probabilities themselves.
            Self::LargestLatent { .. } => {
                let steepest = slopes.iter().fold(0.0, |most, slope| slope.abs().max(most));
                if steepest < 1e-300 || !steepest.is_finite() {
                    return;
                }
                let step = 0.01 / steepest;
                let [ahead, behind] = [step, -step].map(|step| {
                    let mut moved: smallvec::SmallVec<[f64; 16]> = latents
                        .iter()
                        .zip(&*slopes)
                        .map(|(latent, slope)| latent + step * slope)
                        .collect();
                    argmax::probabilities(&mut moved);
                    moved
                });
                for (output, slope) in slopes.iter_mut().enumerate() {
                    *slope = (ahead[output] - behind[output]) / (2.0 * step);
                }
            }
        }
    }

    pub(super) fn is_valid(&self) -> bool {
        match self {
            Self::Identity { scale, mean_weight } => {
                scale.is_valid() && mean_weight.is_finite() && *mean_weight > 0.0
            }
            Self::Probit { offset } => offset.abs() < 100.0,
            Self::LargestLatent { offsets } => {
                offsets.len() > 2 && offsets.iter().all(|offset| offset.abs() < 100.0)
            }
        }
    }
}
