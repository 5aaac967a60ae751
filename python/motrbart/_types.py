"""Names for the types that recur."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
#: An array, or any frame or series that narwhals knows.
Data: TypeAlias = Any
#: Column names or positions.
Columns: TypeAlias = Sequence[str | int]
