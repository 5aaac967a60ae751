"""What the shared steps of a fit need to know about an estimator's family."""

from .._diagnostics.misfit import Misfit
from .._fitted import Choices


class Family:
    """That of a continuous y. An estimator whose family differs has a subclass beside it."""

    #: The name of what each row is given besides X, if the fit is checked along it.
    covariate: str | None = None

    def advise(self, found: Misfit, choices: Choices) -> str:
        """What to do when the fitted distribution disagrees with held-out rows."""
        return (
            "The shape that the model assumes for the noise does not fit there; check its "
            "intervals on held-out rows"
        )
