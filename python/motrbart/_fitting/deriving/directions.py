"""The mixes of numeric columns along which a fit changes most."""

from dataclasses import replace

import numpy as np

from ... import _core
from ..._core import Part, Posterior, Query
from ..._fitted import Choices
from ..._fitted.derived import Direction
from ..._types import Floats
from ..training import Training

#: Those of all the rows. The first few also cut the rows into regions, which give one more each.
_N_LEADING, _N_CUTS = 4, 3
#: In standard deviations. A difference this wide takes in the jumps at splits, as a slope does not.
_STEP = 0.4
#: A column is left out of a direction where it has less than this share of the largest weight.
_LEAST_WEIGHT = 0.05


def leading(
    probes: Training, choices: Choices, fit: Posterior, columns: list[int]
) -> list[Direction]:
    """Eigenvectors of the mean outer product of the gradients."""
    columns = [i for i in columns if not np.isnan(probes.table[:, i]).all()]
    if len(columns) < 2:
        return []
    centres, scales, standard = _standardised(probes.table[:, columns])
    gradients = np.stack(
        [_change(probes, choices, fit, i, _STEP * s) for i, s in zip(columns, scales, strict=True)],
        axis=-1,
    )
    root = _square_root(_product(standard.T, standard) / len(standard))
    found = _eigen_directions(gradients, root, _N_LEADING)
    sides = _product(standard, np.array(found[:_N_CUTS]).T) > 0
    for region in np.unique(sides, axis=0):
        found += _eigen_directions(gradients[(sides == region).all(axis=1)], root, 1)
    directions = [_in_users_units(weights, columns, centres, scales) for weights in found]
    return [of for of in directions if len(of.sources) > 1]


def _standardised(values: Floats) -> tuple[Floats, Floats, Floats]:
    """The centres and scales of the winsorised columns, and their values on those scales."""
    values = np.clip(values, *np.nanquantile(values, [0.01, 0.99], axis=0))
    # Scaled first, so that no square overflows.
    sizes = np.fmax(np.nanmax(abs(values), axis=0), 1e-300)
    centres, scales = np.nanmean(values / sizes, axis=0), np.nanstd(values / sizes, axis=0)
    scales[scales < 1e-12] = 1
    return centres * sizes, scales * sizes, np.nan_to_num((values / sizes - centres) / scales)


def _change(probes: Training, choices: Choices, fit: Posterior, column: int, step: float) -> Floats:
    """By row and output."""

    def moved(by: float) -> Floats:
        table = probes.table.copy()
        table[:, column] += by
        return replace(probes, table=table).ask(fit, choices, Query.mean(Part.Mean))

    change = moved(step) - moved(-step)
    # A shift that every class shares changes no probability.
    return change - change.mean(axis=1, keepdims=True) if change.shape[1] > 1 else change


def _product(left: Floats, right: Floats) -> Floats:
    """Of matrices. The last digits of `@` depend on the processor."""
    return np.array([(row[:, None] * right).sum(axis=0) for row in left])


def _square_root(matrix: Floats) -> Floats:
    values, vectors = map(np.array, zip(*_core.eigen(matrix.tolist()), strict=True))
    return _product(vectors.T * np.sqrt(values.clip(0)), vectors)


def _eigen_directions(gradients: Floats, root: Floats, count: int) -> list[Floats]:
    """They are found among whitened columns, so that correlated ones do not count twice."""
    flat = gradients.reshape(-1, len(root)) / (abs(gradients).max() or 1)
    outer = _product(_product(flat.T, flat), root)
    vectors = [vector for _, vector in _core.eigen(_product(root, outer).tolist())[:count]]
    return list(_product(np.array(vectors), outer.T))


def _in_users_units(
    weights: Floats, columns: list[int], centres: Floats, scales: Floats
) -> Direction:
    """Rounded, so that the formula reads well and is the whole truth."""
    weights = weights / (weights[abs(weights).argmax()] or 1)
    kept = np.flatnonzero(abs(weights) >= _LEAST_WEIGHT)
    rounded = [float(f"{weight:.3g}") for weight in weights[kept] / scales[kept]]
    return Direction([columns[i] for i in kept], rounded, centres[kept].tolist())
