"""Short runs before the chains, which settle what a parameter of "auto" leaves open.

They depend on the seed and the data alone, so every chain and every worker gets the same model.
"""

from collections.abc import Callable
from dataclasses import replace
from operator import itemgetter

import numpy as np
from scipy.special import boxcox, logsumexp

from .._core import Part, Posterior, Query
from .._fitted import Choices, Rows, answer
from .._sampling import Runtime
from .._types import Floats
from .gross_errors import find_gross_errors, winsorised
from .training import Training

_MAX_ROWS = 5000
_MAX_TREES = 25
_RUN = {"n_burn": 240, "n_draws": 30, "thin": 4, "splits": "hard"}
#: With fewer rows, the noise is taken to be constant and normal.
_MIN_ROWS = 40
#: In log-likelihood. Where the noise is constant, its trees gain up to half of this by chance.
_LEAST_GAIN = 20.0
_POWERS = np.arange(21) / 20
#: Of the t by which exponents are judged, so that a few rows cannot decide.
_POWER_DEGREES = 10
_BASELINE_POWERS = [0.0, 0.25, 0.5, 1.0]


def _sample(training: Training) -> Training:
    n_rows = len(training.y)
    if n_rows <= _MAX_ROWS:
        return training
    # At random, since an even stride could fall in step with a pattern in the rows.
    return training.rows(np.sort(np.random.RandomState(0).permutation(n_rows)[:_MAX_ROWS]))


def _winsorised_sample(training: Training) -> Training:
    sample = _sample(training)
    return replace(sample, target=sample.target._replace(values=winsorised(sample.y)))


def _run(sample: Training, choices: Choices, stream: int) -> Posterior:
    return sample.run_briefly(
        choices, stream, n_trees=min(sample.parameters["n_trees"], _MAX_TREES), **_RUN
    )


def _ask(posterior: Posterior, training: Training, query: Query) -> Floats:
    """By row and then by draw, if there are draws."""
    rows = Rows(training.table, given=training.target)
    return answer(posterior, rows, query, Runtime(training.parameters["n_jobs"])).reshape(
        len(training.y), -1
    )


def _root_weights(training: Training) -> Floats:
    return (
        np.ones(len(training.y))
        if training.target.weights is None
        else np.sqrt(training.target.weights)
    )


def _student_fit(errors: Floats, df: float) -> Floats:
    """Each column's log-likelihood under a t with its best scale, but for a constant."""
    squares = errors**2 + 1e-300
    variance = np.median(squares, axis=0)
    for _ in range(12):
        variance = np.mean((df + 1) * squares / (df + squares / variance), axis=0)
    return np.asarray(
        -0.5 * np.sum(np.log(variance) + (df + 1) * np.log1p(squares / (df * variance)), axis=0)
    )


def power(training: Training) -> float:
    """The exponent under which y is likeliest about a first fit, with both transformed alike."""
    sample, first = _sample(training), 0.5
    if len(sample.y) < _MIN_ROWS or np.ptp(sample.y) == 0:
        return first
    posterior = _run(sample, Choices("continuous", first, is_student=True), 0)
    ratios = sample.y / np.exp(np.log(sample.y).mean())
    fitted = np.maximum(
        1 + first * _ask(posterior, sample, Query.mean(Part.Mean)),
        np.quantile(ratios, 0.02) ** first,
    ) ** (1 / first)
    # The ratios' geometric mean is one, so the Jacobian is the same for every exponent.
    errors = (boxcox(ratios[:, None], _POWERS) - boxcox(fitted, _POWERS)) * _root_weights(sample)[
        :, None
    ]
    return float(_POWERS[_student_fit(errors, _POWER_DEGREES).argmax()])


def _errors(
    posterior: Posterior, training: Training, ask: Callable[[Part], Query]
) -> tuple[Floats, Floats]:
    """Weighted errors on the model's scale, and the logarithm of the noise's factor."""
    y, part = training.y, Part.Response
    if posterior.power is not None:
        y, part = boxcox(y / posterior.power[1], posterior.power[0]), Part.Mean
    errors = (y[:, None] - _ask(posterior, training, ask(part))) * _root_weights(training)[:, None]
    has_trees = posterior.width(Part.Noise)
    return errors, _ask(posterior, training, ask(Part.Noise)) if has_trees else np.zeros_like(
        errors
    )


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
        or len(training.y) < _MIN_ROWS
        or np.ptp(training.y) == 0
    ):
        return choices
    sample = _winsorised_sample(training)
    posterior = _run(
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
        gains = (
            _student_fit(misses * np.exp(-logs), df) - logs.sum(axis=0) - _student_fit(misses, df)
        )
        choices = replace(choices, has_noise_trees=bool(gains.mean() > _LEAST_GAIN))
    return choices


def _waic(sample: Training, choices: Choices) -> float:
    """An estimate of the log density of new rows, so more is better."""
    logs = _ask(_run(sample, choices, 2), sample, Query.log_density_draws())
    return float(np.sum(logsumexp(logs, axis=1) - logs.var(axis=1)))


def arms(training: Training, choices: Choices) -> Choices:
    """Whether two arms' outcomes are better learned together or apart. The model holds both, but a
    chain that has put a pattern into the wrong forest cannot move it."""
    if len(training.y) < _MIN_ROWS:
        return choices
    sample, apart = _winsorised_sample(training), replace(choices, has_arms_apart=True)
    return apart if _waic(sample, apart) > _waic(sample, choices) else choices


def baseline(training: Training, choices: Choices) -> Choices:
    """For censored times: the exponent, and then the kind of variance, with the best WAIC."""
    sample, variance = _sample(training), training.parameters["variance"]

    def scored(power: float, has_noise_trees: bool) -> tuple[float, Choices]:
        option = replace(choices, power=power, has_noise_trees=has_noise_trees)
        return _waic(sample, option), option

    best = max((scored(p, variance == "trees") for p in _BASELINE_POWERS), key=itemgetter(0))
    if variance != "auto":
        return best[1]
    # A low exponent may have won only by evening out the noise, which trees can do instead.
    first = best[1].power or 0.0
    for power in np.arange(first, 1.01, 0.25).tolist():
        if (uneven := scored(power, True))[0] > best[0]:
            best = uneven
        elif power > first:
            break
    return best[1]
