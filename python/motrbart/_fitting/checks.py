"""The warnings about outliers, and about a family that does not suit the held-out rows."""

import numpy as np
from scipy.stats import rankdata

from .._core import Posterior
from .._diagnostics import misfit
from .._fitted import Choices
from .._fitted.predictor import evenly
from .._input.messages import some_of, warn
from .calibration import SHIFTS
from .family import Family
from .out_of_fold import OutOfFold, Prediction
from .training import Training

#: Fewer rows show no plain disagreement, and more would only cost time.
_LEAST_ROWS, _MOST_ROWS = 150, 1500
_MOST_COLUMNS = 20
_FAULTS = {
    "high": "predicts values that are too high",
    "low": "predicts values that are too low",
    "wide": "is too wide",
    "narrow": "is too narrow",
}


def warn_of_outliers(rows: list[int], n_rows: int, before: float, after: float) -> None:
    """`before` and `after` are the means of y with those `rows` and without them."""
    warn(
        f"{len(rows)} of {n_rows} rows {'was' if len(rows) == 1 else 'were'} set aside as "
        f"isolated outliers in y (at {some_of(rows)}; see distrusted_rows_), which takes the mean "
        f"of y from {before:.6g} to {after:.6g}. To keep every row, set errors='normal'"
    )


def warn_of_misfit(held: OutOfFold, posterior: Posterior, choices: Choices, family: Family) -> None:
    """Unordered classes and a binary outcome under arms assume no shape, so they go unchecked."""
    training = held.training
    has_dose = bool(choices.centres) and not choices.arms
    if (choices.likelihood in ("probit", "logit") and not has_dose) or held.n_rows < _LEAST_ROWS:
        return
    rows, names = evenly(held.n_rows, _MOST_ROWS), training.schema.names
    effects = np.array(posterior.training_effects())[: len(names)]
    strongest = np.argsort(-effects, kind="stable")[:_MOST_COLUMNS]
    columns = held.gather(lambda each: each.fold.held.table[:, strongest])[rows]
    variables = {f"column {names[i]!r}": x for i, x in zip(strongest, columns.T, strict=True)}
    latents = held.gather(lambda each: each.sums[..., 0].mean(axis=1))[rows]
    variables["the quantile of the prediction"] = rankdata(latents) / len(rows)
    scores, found = misfit.normal_scores(*held.gather(Prediction.pit)[rows].T), None
    faults = _possible_faults(training, choices)
    if training.target.covariate is not None and family.covariate:
        given = {family.covariate: held.gather(lambda each: each.fold.held.target.covariate)[rows]}
        variables |= given
        found = misfit.in_slices(scores, given, {"high", "low"}) if has_dose else None
    found = found or misfit.overall(scores, faults) or misfit.in_slices(scores, variables, faults)
    if found:
        where = (
            f" where {found.variable} is from {found.range[0]:.4g} to {found.range[1]:.4g}"
            if found.variable
            else ""
        )
        warn(
            f"the fitted distribution {_FAULTS[found.fault]} for held-out rows{where}. "
            f"{family.advise(found, choices)}"
        )
    # An amount may keep its total by a shift, which the folds lack.
    elif choices.likelihood == "continuous" and not (
        training.is_censored or SHIFTS in choices.reasons
    ):
        share = misfit.share_of_total(held.means()[:, 0], held.y)
        if share is not None:
            warn(
                f"the predictions for held-out rows add up to {share:.0%} of the total of y, "
                "so they are biased as means. family='real' with errors='auto' and "
                "sampler='auto' keeps the total"
            )


def _possible_faults(training: Training, choices: Choices) -> set[str]:
    shifts = {"high", "low"}
    if choices.likelihood != "continuous":
        return shifts | {"wide", "narrow"}
    # Noise that the user fixed is known to be wrong where that of the data varies.
    p = training.parameters
    faults = {"narrow"} if p["variance"] != "constant" and p.get("errors") != "normal" else set()
    # Skewness that varies moves a slice's scores and not its mean, which has a check of its own.
    return faults | shifts if training.is_censored else faults
