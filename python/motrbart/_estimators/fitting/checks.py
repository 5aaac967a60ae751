"""The warnings that a fit gives about its own training rows."""

from dataclasses import replace

import numpy as np

from ..._core import Part, Posterior, Query
from ..._diagnostics import misfit
from ..._fitted import Choices
from ..._input.messages import some_of, warn
from ..._types import Floats, Target
from .family import Family
from .training import Training, as_modelled

#: Fewer rows show no plain disagreement, and more would only cost time.
_LEAST_ROWS, _MOST_ROWS = 150, 1500
_MOST_COLUMNS = 20
_FAULTS = {
    "high": "predicts values that are too high",
    "low": "predicts values that are too low",
    "wide": "is too wide",
    "narrow": "is too narrow",
}


def warn_of_outliers(training: Training, choices: Choices) -> None:
    if not (rows := choices.distrusted):
        return
    before, after = training.y.mean(), training.without(rows).y.mean()
    warn(
        f"{len(rows)} of {len(training.y)} rows {'was' if len(rows) == 1 else 'were'} set aside as "
        f"isolated outliers in y (at {some_of(rows)}; see distrusted_rows_), which takes the mean "
        f"of y from {before:.6g} to {after:.6g}. To keep every row, set errors='normal'"
    )


def warn_of_misfit(
    posterior: Posterior, training: Training, choices: Choices, family: Family
) -> None:
    """Unordered classes and a binary outcome under arms assume no shape, so they go unchecked."""
    has_shape = choices.likelihood not in ("probit", "logit") or (
        choices.centres and not choices.arms
    )
    if not has_shape or len(training.y) < _LEAST_ROWS:
        return
    sample = training.sampled(_MOST_ROWS)
    means = sample.ask(posterior, choices, Query.mean(Part.Mean))[:, 0]
    effects = np.array(posterior.training_effects())[: len(sample.schema.columns)]
    strongest = np.argsort(-effects, kind="stable")[:_MOST_COLUMNS]
    variables = {f"column {sample.schema.names[i]!r}": sample.table[:, i] for i in strongest}
    variables["the fitted latent"] = means
    scores, found = misfit.normal_scores(*places(posterior, sample, choices)), None
    if sample.target.covariate is not None and family.covariate:
        variables[family.covariate] = sample.target.covariate
        if choices.centres and not choices.arms:
            dose = {family.covariate: sample.target.covariate}
            found = misfit.in_slices(scores, dose, {"high", "low"})
    faults = _possible_faults(training, choices)
    found = found or misfit.overall(scores, faults) or misfit.in_slices(scores, variables, faults)
    if found:
        where = (
            f" where {found.variable} is from {found.range[0]:.4g} to {found.range[1]:.4g}"
            if found.variable
            else ""
        )
        warn(
            f"the fitted distribution {_FAULTS[found.fault]} for the training rows{where}. "
            f"{family.advise(found, choices)}"
        )
    elif choices.likelihood == "continuous" and sample.target.upper is None:
        share = misfit.share_of_total(
            sample.ask(posterior, choices, Query.mean(Part.Response))[:, 0], sample.y
        )
        if share is not None:
            warn(
                f"the predictions for the training rows add up to {share:.0%} of the total of y, "
                "so they are biased as means. family='real' with errors='auto' and "
                "sampler='auto' keeps the total"
            )


def _possible_faults(training: Training, choices: Choices) -> set[str]:
    if choices.likelihood != "continuous":
        return set(_FAULTS)
    # A fit is always close to its own rows, which would pass for too wide where σ is learned.
    # And noise that the user fixed is known to be wrong where that of the data varies.
    p = training.parameters
    faults = {"narrow"} if p["variance"] != "constant" and p.get("errors") != "normal" else set()
    # Skewness that varies moves a slice's scores and not its mean, which has a check of its own.
    return faults if training.target.upper is None else faults | {"high", "low"}


def places(posterior: Posterior, sample: Training, choices: Choices) -> tuple[Floats, Floats]:
    """Where each row's y begins and ends in its fitted CDF."""
    target = as_modelled(sample.target, choices)

    def cdf(values: Floats) -> Floats:
        at = replace(sample, target=Target(values, None, target.weights, target.covariate))
        return at.ask(posterior, replace(choices, weight_scale=1.0), Query.cdf())[:, 0]

    lower = np.asarray(target.values)
    if choices.likelihood != "continuous":
        return cdf(lower - 1), cdf(lower)
    below = cdf(lower)
    if target.upper is None:
        return np.where(choices.has_hurdle & (lower == 0), 0, below), below
    up_to = np.where(np.isinf(target.upper), 1, cdf(np.minimum(target.upper, 1e300)))
    entered = 0.0 if target.covariate is None else np.minimum(cdf(target.covariate), 1 - 1e-9)
    return (below - entered) / (1 - entered), (up_to - entered) / (1 - entered)
