"""What a fitted model learned, as Polars frames with posterior intervals.

With two classes, results are for the second. With more, frames have a "class" column.
"""

from ._by_row import contributions, slopes
from ._importance import importance
from ._partial_dependence import partial_dependence

__all__ = ["contributions", "importance", "partial_dependence", "slopes"]
