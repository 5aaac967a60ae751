"""What kind of noise a continuous y has."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._core import Part, Posterior, Query
from ..._fitted import Choices
from ..._types import Floats
from ..training import Training
from .gross_errors import find_gross_errors
from .runs import MIN_ROWS, answers, root_weights, run, student_fit, winsorised_sample

#: In log-likelihood. Where the noise is constant, its trees gain up to half of this by chance.
_LEAST_GAIN = 20.0


def _errors(
    posterior: Posterior, training: Training, ask: Callable[[Part], Query]
) -> tuple[Floats, Floats]:
    """Weighted errors on the model's scale, and the logarithm of the noise's factor."""
    y, part = training.y, Part.Response
    if posterior.power is not None:
        y, part = posterior.transform(y), Part.Mean
    errors = (y[:, None] - answers(posterior, training, ask(part))) * root_weights(training)[
        :, None
    ]
    if not posterior.width(Part.Noise):
        return errors, np.zeros_like(errors)
    return errors, answers(posterior, training, ask(Part.Noise))


def _least_leaf(errors: Floats) -> int:
    """A mean of skewed errors is near normal only over several times their squared skewness in
    rows. A smaller leaf would take one large value for a pattern."""
    # Without the three largest, or one exceptional row would pass for a tail.
    usual = errors[np.argsort(np.abs(errors), kind="stable")[:-3]]
    skewness = np.mean(((usual - usual.mean()) / (usual.std() or 1)) ** 3)
    return int(min(4 * skewness**2, len(errors) / 10))


def noise(training: Training, choices: Choices) -> Choices:
    """Whether the noise varies, whether its tails are heavy, and which rows are gross errors."""
    variance, errors = training.parameters["variance"], training.parameters["errors"]
    choices = replace(choices, has_noise_trees=variance == "trees", is_student=errors == "student")
    if (
        (variance != "auto" and errors == "normal")
        or len(training.y) < MIN_ROWS
        or np.ptp(training.y) == 0
    ):
        return choices
    sample = winsorised_sample(training)
    posterior = run(
        sample, replace(choices, is_student=True, has_noise_trees=variance != "constant"), 1
    )
    df = float(np.median(posterior.trace()["df"]))
    if errors != "normal":
        misses, logs = _errors(posterior, training, Query.mean)
        scaled = (misses * np.exp(-logs))[:, 0]
        rows = find_gross_errors(training.table, scaled, training.y)
        choices = replace(
            choices,
            distrusted=np.asarray(training.positions)[rows].tolist(),
            least_leaf=0 if choices.is_student else _least_leaf(np.delete(scaled, rows)),
        )
    if variance == "auto":
        misses, logs = _errors(posterior, sample, Query.draws)
        gains = student_fit(misses * np.exp(-logs), df) - logs.sum(axis=0) - student_fit(misses, df)
        choices = replace(choices, has_noise_trees=bool(gains.mean() > _LEAST_GAIN))
    return choices
