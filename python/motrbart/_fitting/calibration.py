"""The changes that make a posterior agree with held-out rows. `calibrate.py` finds them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

from .._core import Posterior
from .._fitted import Choices

#: Each one's share, mean and standard deviation.
Components: TypeAlias = list[list[float]]

NORMAL = [[1.0, 0.0, 1.0]]
#: The logistic curve is about the probit's, stretched by this much.
LOGIT_SCALE = 1.7
#: Their name among the choices.
SHIFTS = "shifts of the latents"


class Calibration(NamedTuple):
    #: A factor on the noise. For classes, it divides the latents.
    scale: float = 1.0
    #: Added to the latent of each class, or of an amount.
    shifts: Sequence[float] = ()
    #: Divides the latent of the chance of a zero or of a cure.
    gate: float = 1.0
    #: A factor on the effects of new groups.
    groups: float = 1.0
    #: The shape of the errors, in a family that can have one.
    errors: Components | None = None
    #: A factor on the spread of the drift to come.
    drift: float = 1.0

    def apply(self, posterior: Posterior) -> Posterior:
        if self.drift != 1:
            posterior = posterior.with_drift_spread(self.drift)
        if (self.scale, self.gate) != (1, 1) or any(self.shifts):
            posterior = posterior.calibrated(self.scale, list(self.shifts), self.gate)
        # Where y has almost no noise, the scatter alone may be too wide, so it shrinks as well.
        scatter = min(self.scale, 1.0)
        if self.errors is None or (self.errors, scatter) == (NORMAL, 1):
            return posterior
        return posterior.with_error_shape(self.errors, scatter)

    def recorded(self, choices: Choices) -> Choices:
        reason = "it calibrates the predictions of held-out rows"
        scales = {"the noise": self.scale, "the gate": self.gate, "new groups": self.groups}
        scales["the drift to come"] = self.drift
        for name, scale in ((name, scale) for name, scale in scales.items() if scale != 1):
            choices = choices.because(f"scale of {name}", f"{scale:.3g}", reason)
        choices = replace(choices, group_scale=self.groups)
        if not any(self.shifts):
            return choices
        shifts = ", ".join(f"{shift:.3g}" for shift in self.shifts)
        return choices.because(SHIFTS, shifts, "they keep the totals of y")
