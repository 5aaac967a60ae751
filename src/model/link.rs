//! What a family learns from the training response before any chain runs.

use super::Power;
use crate::data::Scale;
use crate::math::student::Student;
use crate::settings::Role;

/// Each variant also gives a meaning to a draw's `parameters`.
#[derive(Clone, Debug, PartialEq)]
pub enum Link {
    /// The parameters are the degrees of freedom of Student errors, or none for normal ones.
    Continuous(Continuous),
    /// Zero, or else an amount, whose parameters these are.
    Hurdle {
        offset: f64,
        amount: Continuous,
    },
    Probit {
        offset: f64,
    },
    LargestLatent {
        offsets: Vec<f64>,
    },
    /// One offset for the second of two classes, or one for each of more.
    Logit {
        offsets: Vec<f64>,
    },
    /// The parameters are the thresholds.
    Ordinal {
        n_levels: usize,
    },
    /// The parameter is the dispersion, whose prior spans `dispersions`.
    Counts {
        offset: f64,
        dispersions: [f64; 2],
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Continuous {
    /// Of y after `power`.
    pub scale: Scale,
    /// The chains' σ is for standardised y and a row of this weight.
    pub mean_weight: f64,
    pub power: Option<Power>,
    /// Whether y is a time that may be censored. Its mean then lies beyond the data, so the
    /// median stands in for it.
    pub is_time: bool,
}

impl Continuous {
    /// From y to the scale on which the chains work.
    pub fn standardise(&self, y: f64) -> f64 {
        self.scale.standardise(self.power.map_or(y, |power| power.forward(y)))
    }

    /// The logarithm of the derivative of [`Self::standardise`].
    pub fn log_slope(&self, y: f64) -> f64 {
        self.power.map_or(0.0, |power| power.log_slope(y)) - libm::log(self.scale.deviation)
    }

    #[inline(always)]
    pub fn restore(&self, standardised: f64) -> f64 {
        let latent = self.scale.restore(standardised);
        self.power.map_or(latent, |power| power.inverse(latent))
    }

    fn is_valid(&self) -> bool {
        self.scale.is_valid()
            && self.mean_weight.is_finite()
            && self.mean_weight > 0.0
            && self.power.is_none_or(Power::is_valid)
    }
}

impl Link {
    pub fn continuous(&self) -> Option<&Continuous> {
        match self {
            Self::Continuous(continuous) | Self::Hurdle { amount: continuous, .. } => {
                Some(continuous)
            }
            _ => None,
        }
    }

    /// Outputs whose role is [`Role::Mean`]. They come first.
    pub fn n_means(&self) -> usize {
        match self {
            Self::LargestLatent { offsets } | Self::Logit { offsets } => offsets.len(),
            _ => 1,
        }
    }

    /// From the sum of one of those to its latent.
    #[inline]
    pub fn scale(&self, output: usize) -> Scale {
        let mean = match self {
            Self::Continuous(continuous) | Self::Hurdle { amount: continuous, .. } => {
                return continuous.scale;
            }
            Self::Probit { offset } | Self::Counts { offset, .. } => *offset,
            Self::LargestLatent { offsets } | Self::Logit { offsets } => offsets[output],
            Self::Ordinal { .. } => 0.0,
        };
        Scale { mean, deviation: 1.0 }
    }

    /// From standardised y to its own units, at the centre of a transform.
    pub fn unit(&self) -> f64 {
        self.continuous().map_or(1.0, |continuous| {
            continuous.scale.deviation * continuous.power.map_or(1.0, |power| power.centre)
        })
    }

    /// From the chains' σ to the units of y, for a row of weight one.
    pub fn noise_unit(&self) -> f64 {
        self.unit() * self.continuous().map_or(1.0, |continuous| continuous.mean_weight.sqrt())
    }

    pub fn parameter_name(&self, index: usize) -> String {
        match self {
            Self::Ordinal { .. } => format!("threshold_{index}"),
            Self::Counts { .. } => "dispersion".to_owned(),
            _ => "df".to_owned(),
        }
    }

    /// Whether outputs with these roles, in this order, make a model of this family.
    pub fn takes(&self, roles: &[Role]) -> bool {
        let Some((means, others)) = roles.split_at_checked(self.n_means()) else { return false };
        let others = match others {
            [Role::Noise, rest @ ..] if self.continuous().is_some() => rest,
            _ => others,
        };
        let is_effect = |role: &Role| matches!(role, Role::Effect { centre, unit } if centre.is_finite() && unit.is_normal());
        means.iter().all(|&role| role == Role::Mean)
            && match self {
                Self::Hurdle { .. } => others == [Role::Zero],
                Self::Continuous(link) if link.is_time && others == [Role::Zero] => true,
                Self::Counts { .. } if others == [Role::Zero] => true,
                Self::Continuous(_) | Self::Probit { .. } => {
                    others.iter().all(is_effect)
                        || (0..).zip(others).all(|(arm, &role)| role == Role::Arm(arm))
                }
                _ => others.is_empty(),
            }
    }

    pub(super) fn suits(&self, parameters: &[f64]) -> bool {
        match (self, parameters) {
            (Self::Ordinal { n_levels }, thresholds) => {
                thresholds.len() == n_levels - 1
                    && thresholds.is_sorted_by(|a, b| a < b)
                    && thresholds.iter().all(|threshold| threshold.abs() < 1e6)
            }
            (&Self::Counts { dispersions: [low, high], .. }, _) => {
                matches!(parameters, [dispersion] if (low..=high).contains(dispersion))
            }
            (_, &[df]) => self.continuous().is_some() && Student::of(df).is_some(),
            _ => parameters.is_empty(),
        }
    }

    pub(crate) fn is_valid(&self) -> bool {
        let are_modest = |offsets: &[f64]| offsets.iter().all(|offset| offset.abs() < 700.0);
        match self {
            Self::Continuous(continuous) => continuous.is_valid(),
            Self::Hurdle { offset, amount } => {
                are_modest(&[*offset]) && amount.is_valid() && amount.power.is_some()
            }
            Self::Probit { offset } => are_modest(&[*offset]),
            Self::LargestLatent { offsets } => offsets.len() > 2 && are_modest(offsets),
            Self::Logit { offsets } => ![0, 2].contains(&offsets.len()) && are_modest(offsets),
            Self::Ordinal { n_levels } => *n_levels > 1,
            &Self::Counts { offset, dispersions: [low, high] } => {
                are_modest(&[offset]) && 1e-6 <= low && low < high && high < 1e20
            }
        }
    }
}
