"""Hands the draws to ArviZ."""

import math
from typing import Any

import numpy as np

from .. import _memory as memory
from .._core import Part, Query
from .._fitted import Predictor
from .._fitted.predictor import per_class
from .._input import Source
from .._types import Target
from .summary import COUNTS, by_draw, family_parameters

Groups = dict[str, dict[str, Any]]


def convert(predictor: Predictor, source: Source | None, given: Target) -> Any:
    try:
        import arviz as az
    except ImportError as error:
        raise ImportError("to_arviz needs ArviZ: install motrbart's 'arviz' extra") from error

    posterior, classes = predictor.fitted.posterior, predictor.fitted.classes
    traced = by_draw(predictor.fitted)
    groups: Groups = {
        "posterior": {
            name: traced[name] for name in [*family_parameters(posterior), "tau_0", "tau_1"]
        },
        "sample_stats": {
            "total_log_likelihood": traced["log_likelihood"],
            **{name: traced[name].astype(int) for name in COUNTS},
        },
    }
    if source is not None:
        _add_rows(groups, predictor, source, given)
    coords = {} if classes is None else {"class": classes}
    dims = {"y": ["row"], "mu": ["row"], "effect": ["row"], "probability": ["row", "class"]}
    if predictor.fitted.choices.has_many_arms:
        coords["arm"], dims["arm_effect"] = (
            np.array(predictor.fitted.choices.arms)[1:],
            ["row", "arm"],
        )
    if az.__version__.startswith("0."):
        return az.from_dict(**groups, coords=coords, dims=dims)
    return az.from_dict(groups, coords=coords, dims=dims)


def _add_rows(groups: Groups, predictor: Predictor, source: Source, given: Target) -> None:
    """Observed and predicted classes are given as positions in `classes_`."""
    fitted, posterior = predictor.fitted, predictor.fitted.posterior
    n_values = math.prod([source.shape[0], *fitted.shape, posterior.width(Part.Response)])
    memory.require(48 * n_values, "to_arviz", "pass fewer rows")
    queries = {"mean": Query.draws(Part.Response), "new": Query.sample(None, fitted.seed)}
    if given.values is not None:
        queries["logs"] = Query.log_density_draws()
    if posterior.width(Part.Effect):
        queries["effect"] = Query.draws(Part.Effect)
    answers = predictor.predict(source, *queries.values(), given=given)
    found = {name: np.moveaxis(values, 0, 2) for name, values in zip(queries, answers, strict=True)}
    found |= {name: fitted.spread(found[name]) for name in found.keys() - {"new"}}

    kind = float if posterior.is_continuous else int
    groups["posterior_predictive"] = {"y": found["new"].astype(kind)}
    if fitted.classes is None:
        groups["posterior"]["mu"] = found["mean"][..., 0]
    else:
        groups["posterior"]["probability"] = per_class(found["mean"])
    if fitted.choices.has_many_arms:
        groups["posterior"]["arm_effect"] = found["effect"][..., 1:] - found["effect"][..., :1]
    elif "effect" in found:
        groups["posterior"]["effect"] = found["effect"][..., 0]
    if given.values is not None:
        groups["observed_data"] = {"y": given.values.astype(kind)}
        groups["log_likelihood"] = {"y": found["logs"]}
