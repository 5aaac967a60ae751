//! Which engine gives a model's answers.

use super::{Part, Query};
use crate::model::Model;

/// The answers that take single precision, which is settled once for a model. Each variant
/// includes those before it. A saved model keeps its answers, so this rule cannot change.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum InSingle {
    /// Programs check an exact model's sums to eight decimals.
    Nothing,
    /// Those about a new observation, where they rest on a fitted shape of the errors.
    Observations,
    /// Means of y too, where they rest on a short quadrature.
    Responses,
    Everything,
}

impl InSingle {
    pub fn of(model: &Model) -> Self {
        let Model { link, recording, chains, error_shape, .. } = model;
        let is_soft = chains[0].histories[0].runs().take(1).any(|run| run.member.bandwidth > 0.0);
        if recording.is_regrown {
            Self::Everything
        } else if recording.window.get() == 1 || is_soft {
            Self::Nothing
        } else if link.continuous().is_some_and(|link| link.power.is_some() && !link.is_time) {
            Self::Responses
        } else if error_shape.is_some() {
            Self::Observations
        } else {
            Self::Nothing
        }
    }

    pub fn includes(self, query: &Query) -> bool {
        self >= match query {
            Query::Mean(part) | Query::Draws(part) | Query::Quantiles(part, _) => match part {
                Part::Response => Self::Responses,
                _ => Self::Everything,
            },
            _ => Self::Observations,
        }
    }
}
