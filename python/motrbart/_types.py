"""Names for the types that recur."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
#: An array, or any frame or series that narwhals knows.
Data: TypeAlias = Any
#: Column names or positions.
Columns: TypeAlias = Sequence[str | int]
#: For each column, whether the prediction may only rise (1) or only fall (-1) with it.
Directions: TypeAlias = Mapping[str, int] | Sequence[int] | None
#: Which columns may act together: by a rule, or only within each of these sets.
Interactions: TypeAlias = (
    Literal["pairwise", "no_interactions"] | Sequence[Collection[str | int]] | None
)
#: By grouping column, the columns on which each of its levels has a slope.
GroupSlopes: TypeAlias = Mapping[str, Columns] | Mapping[int, Columns] | None
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None


class Given(NamedTuple):
    """X, with the keywords that say more about its rows."""

    X: Data
    sample_weight: Data = None
    exposure: Data = None
    treatment: Data = None
    propensity: Data = None
    #: The position of the first row, where X is one partition of a table.
    first: int = 0


class Target(NamedTuple):
    """What is known of each row besides X. `Target` in src/sampler/likelihood describes each."""

    values: Floats | None = None
    upper: Floats | None = None
    weights: Floats | None = None
    covariate: Floats | None = None

    def rows(self, rows: Any) -> "Target":
        return Target(*(None if column is None else column[rows] for column in self))
