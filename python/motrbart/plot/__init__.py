"""Pictures of a fitted model. Each function draws on `ax`, or on a new figure, and returns it."""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError("motrbart.plot needs Matplotlib: install motrbart's 'plot' extra") from error

from ._charts import importance, predicted_vs_observed, trace
from ._partial_dependence import partial_dependence
from ._tree import tree

__all__ = ["importance", "partial_dependence", "predicted_vs_observed", "trace", "tree"]
