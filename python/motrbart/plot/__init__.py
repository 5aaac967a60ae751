"""Pictures of a fitted model. Each function draws on `ax`, or on a new figure, and returns it."""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError("motrbart.plot needs Matplotlib: install motrbart's 'plot' extra") from error

from ._calibration import calibration, predicted_vs_observed
from ._causal import effects, overlap
from ._charts import importance, trace
from ._forecast import forecast
from ._intervals import estimates
from ._partial_dependence import partial_dependence
from ._survival import survival
from ._tree import tree
from ._waterfall import contributions

__all__ = [
    "calibration",
    "contributions",
    "effects",
    "estimates",
    "forecast",
    "importance",
    "overlap",
    "partial_dependence",
    "predicted_vs_observed",
    "survival",
    "trace",
    "tree",
]
