//! A likelihood gives each forest a working response and weights. There is one file per family.

mod continuous;
mod counts;
mod cure;
mod delayed_entry;
mod gate;
mod hurdle;
mod interface;
mod largest_latent;
mod logit;
mod ordinal;
mod probit;
mod supplied;
mod target;
mod treated;
mod variance_prior;

use interface::root_mean_square;
pub use interface::{Likelihood, Linearised, Marginal, REWEIGH_EVERY, Step};
#[cfg(test)]
pub use ordinal::THRESHOLD_DEVIATION;
pub use supplied::{Observed, Supplied};
pub use target::Target;
pub use variance_prior::VariancePrior;

use crate::error::{Result, require};
use crate::kernels::Isa;
use crate::model::Link;
use crate::settings::{Family, Role, Settings};

pub fn link(target: &Target<'_>, settings: &Settings) -> Result<Link> {
    Ok(match settings.family {
        Family::Continuous { power, .. } => {
            let has_gate = settings.forests.iter().any(|forest| forest.role == Role::Zero);
            if has_gate && target.upper.is_none() {
                hurdle::link(target, power)?
            } else {
                Link::Continuous(continuous::link(target, &target.unit_weights(), power)?)
            }
        }
        Family::Probit => match target.class_shares()?[..] {
            [_, share] => probit::link(share),
            ref shares => largest_latent::link(shares),
        },
        Family::Logit => logit::link(&target.class_shares()?, &settings.class_weights)?,
        Family::Ordinal { n_levels } => Link::Ordinal { n_levels },
        Family::Counts => counts::link(target)?,
    })
}

/// The first output at [`continuous::CEILING`] times a row's amount or count.
pub fn ceiling(target: &Target<'_>, link: &Link, row: usize) -> Option<f64> {
    let y = target.values[row];
    if let Link::Counts { offset, .. } = link {
        let exposure = target.covariate.map_or(1.0, |all| all[row]);
        return Some(libm::log(continuous::CEILING * (y + 1.0) / exposure) - offset);
    }
    let amount = link.continuous().filter(|of| of.power.is_some() && !of.is_time && y > 0.0)?;
    Some(amount.standardise(continuous::CEILING * y))
}

pub fn build(
    target: &Target<'_>,
    link: &Link,
    roles: &[Role],
    settings: &Settings,
    isa: Isa,
) -> Result<Box<dyn Likelihood>> {
    let errors = continuous::Errors {
        is_student: matches!(settings.family, Family::Continuous { is_student: true, .. }),
        weighs_mean: matches!(settings.family, Family::Continuous { weighs_mean: true, .. }),
        has_trees: roles.contains(&Role::Noise),
    };
    let has_gate = roles.contains(&Role::Zero);
    let outcome: Box<dyn Likelihood> = match *link {
        Link::Continuous(ref link) => match target.covariate.filter(|_| link.is_time) {
            Some(entries) => {
                require(roles.len() == 1, "delayed entry takes constant noise and no cure")?;
                Box::new(delayed_entry::DelayedEntry::new(target, entries, link))
            }
            None => {
                let time =
                    continuous::Continuous::new(target, &target.unit_weights(), link, errors, isa)?;
                let (n_time_outputs, n_rows) = (roles.len() - 1, target.values.len());
                if has_gate {
                    Box::new(cure::Cure { time, n_time_outputs, n_rows })
                } else {
                    Box::new(time)
                }
            }
        },
        Link::Hurdle { offset, ref amount } => {
            Box::new(hurdle::Hurdle::new(target, offset, amount, errors, isa)?)
        }
        Link::Probit { offset } => Box::new(probit::Probit::new(target.values, offset, isa)),
        Link::LargestLatent { ref offsets } => {
            Box::new(largest_latent::LargestLatent::new(target, offsets, isa))
        }
        Link::Logit { ref offsets } => {
            Box::new(logit::Logit::new(target, offsets, &settings.class_weights, isa))
        }
        Link::Ordinal { n_levels } => Box::new(ordinal::Ordinal::new(target, n_levels, isa)?),
        Link::Counts { offset, dispersions } => {
            Box::new(counts::Counts::new(target, offset, dispersions, has_gate, isa))
        }
    };
    treated::with_effects(outcome, target, roles, isa)
}

/// The likelihood for regrowing, if that differs. Its noise's trees only describe the errors. If
/// they also weighed the rows, new trees would neglect those that the first ones fitted badly.
pub fn unweighed(
    target: &Target<'_>,
    link: &Link,
    roles: &[Role],
    settings: &Settings,
    isa: Isa,
) -> Result<Option<Box<dyn Likelihood>>> {
    let Family::Continuous { power, is_student: false, weighs_mean: true } = settings.family else {
        return Ok(None);
    };
    let family = Family::Continuous { power, is_student: false, weighs_mean: false };
    // Groups keep their weights, which tell each one's own effects from its noise.
    let has_groups =
        settings.forests.iter().any(|of| of.role == Role::Noise && of.additive.is_some());
    let differs = settings.regrowing.is_some()
        && !has_groups
        && roles.contains(&Role::Noise)
        && target.upper.is_none();
    let settings = Settings { family, ..settings.clone() };
    differs.then(|| build(target, link, roles, &settings, isa)).transpose()
}
