"""How far the noise follows the weights. A precision says how noisy a row is; recency does not."""

from dataclasses import replace

from ..._fitted import Choices
from ..._types import Floats
from .. import calibrate
from ..calibration import Calibration
from ..folds import is_clearly_lower
from ..out_of_fold import OutOfFold
from ..training import Training
from .probe import Probe, can_run, winsorised_sample

#: The first two have a plain meaning, so either stands unless it is clearly worse than the best.
_EXPONENTS = (1.0, 0.0, 0.75, 0.5, 0.25)


def weight_exponent(training: Training, choices: Choices) -> Choices:
    """The power p for which the variance of a row's noise is σ² / wᵖ."""
    is_as_stated = (
        training.parameters["errors"] == "normal" or training.parameters["variance"] == "trees"
    )
    if training.target.weights is None or is_as_stated or not can_run(training):
        return choices
    sample = winsorised_sample(training)
    held = Probe.run(sample, replace(choices, is_student=True)).held

    def losses(exponent: float) -> Floats:
        option = replace(held.choices, weight_exponent=exponent)
        baseline = replace(held.predictions[0].fold.baseline, choices=option)
        own = OutOfFold(
            [
                replace(p, fold=replace(p.fold, choices=option, baseline=baseline))
                for p in held.predictions
            ]
        ).calibrated(Calibration(sample.noise_factor(option)))
        return own.calibrated(calibrate.rescaled(own, Calibration())).losses()

    by_exponent = {exponent: losses(exponent) for exponent in _EXPONENTS}
    best = min(_EXPONENTS, key=lambda exponent: by_exponent[exponent].mean())
    exponent = next(
        exponent
        for exponent in (*_EXPONENTS[:2], best)
        if not is_clearly_lower(by_exponent[best], by_exponent[exponent], held.clusters)
    )
    reason = "the variance of held-out errors goes as one over this power of sample_weight"
    return choices.because("power of the weights", exponent, reason, weight_exponent=exponent)
