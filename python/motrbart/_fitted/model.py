"""Everything that a fit produces, as one immutable value, and its saved form."""

import base64
import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .. import _memory as memory
from .._input import Column, Schema
from .._input.clock import Zone
from .._input.columns import Contents
from .._input.labels import LabelType
from .._input.messages import warn
from .._input.text import CLOCK
from .._input.values import Kind
from .._rules import SEED
from .._sampling import fingerprint
from .._types import Floats
from . import derived, migrations
from .choices import Choices
from .derived import Derived
from .reference import Reference
from .stand_ins import StandIns
from .validation import Measure

#: A value looks like a mistake once it lies this many of its column's ranges beyond that range,
#: and a sentinel once it lies one beyond.
_FAR = 30
#: An interval may fall short of its level by this much in each tail without a warning.
_TOLERATED_TAIL = 0.015


@dataclass(frozen=True)
class Fitted:
    #: The name of the public class.
    estimator: str
    posterior: _core.Posterior
    schema: Schema
    classes: NDArray[Any] | None
    choices: Choices
    seed: int
    fingerprint: str
    #: Those that defined the chains, in the form that JSON holds.
    parameters: dict[str, Any]
    validation: list[Measure]
    #: The models whose mean is the propensity, if that was fitted.
    helpers: list[_core.Posterior] = field(default_factory=list)
    #: The release that fitted it.
    version: str = _core.VERSION
    derived: list[Derived] = field(default_factory=list)
    #: Each column's effect on the training rows, where derived columns take a part of it.
    effects: list[float] | None = None
    stand_ins: StandIns = field(default_factory=StandIns)
    reference: Reference = field(default_factory=Reference)

    @cached_property
    def salt(self) -> int:
        return salt(self.posterior)

    @cached_property
    def columns(self) -> list[Column]:
        """Those of X, and then the derived ones."""
        return [*self.schema.columns, *derived.described(self.derived, self.schema)]

    @cached_property
    def drift_columns(self) -> list[int]:
        """The time of any drift, and then the groups that have their own."""
        return _core.drift_columns(self.posterior)

    @cached_property
    def indirect_columns(self) -> list[int]:
        """Those of X that also act through a derived column or the drift."""
        return sorted({*self.drift_columns, *(i for of in self.derived for i in of.sources)})

    def drift(self, table: Floats, part: _core.Part, columns: list[int]) -> tuple[Floats, Floats]:
        """The mean and the variance of these columns' terms, by row, output and stored draw."""
        found = _core.drift_moments(self.posterior, table, part, columns)
        means, variances = found.reshape(len(table), math.prod(self.posterior.shape), -1, 2).T
        return np.moveaxis(means, -1, 0), np.moveaxis(variances, -1, 0)

    @property
    def shape(self) -> tuple[int, int]:
        """Chains, and the draws per chain that the user sees."""
        n_chains, n_stored = self.posterior.shape
        return n_chains, n_stored * self.posterior.window

    def spread(self, stored: Any, axis: int = 1) -> Any:
        """Repeats each stored draw along `axis` for the draws of its window."""
        if self.posterior.window == 1:
            return stored
        memory.require(
            stored.nbytes * self.posterior.window, "the draws", "pass fewer rows at a time"
        )
        return np.repeat(stored, self.posterior.window, axis)

    def resolved(self, levels: Sequence[float]) -> Sequence[float]:
        """The same `levels` of the posterior, with a warning if the stored forests are too few."""
        n_stored = math.prod(self.posterior.shape)
        tail = min((min(level, 1 - level) for level in levels), default=0.5)
        is_coarse = self.choices.window > 1 and (
            self.choices.regrowing is None or self.posterior.is_monotone
        )
        if is_coarse and 1 / (n_stored + 1) > tail + _TOLERATED_TAIL:
            warn(
                f"the model stores {n_stored} distinct draws, so a credible interval can hold at "
                f"most about {(n_stored - 1) / (n_stored + 1):.0%}; fit with a smaller window or "
                "more chains"
            )
        return levels

    def credible(self, levels: Sequence[float]) -> _core.Query:
        """Asks for these quantiles of each row's mean response."""
        part, scale = _core.Part.Response, self.choices.band_scale
        return _core.Query.quantiles(part, self.resolved(levels), scale)

    def quantiles(
        self, stored: Floats, levels: Sequence[float], axis: int = 1, n_scenarios: int = 1
    ) -> Floats:
        """By level, over the stored draws of all the chains along `axis`, each of which may have
        several successive scenarios."""
        moved = np.moveaxis(stored, axis, -1)
        by_repeat = moved.reshape(-1, moved.shape[-1] // n_scenarios, n_scenarios).swapaxes(1, 2)
        found = self.posterior.quantiles(
            by_repeat.reshape(-1, moved.shape[-1]), levels, n_scenarios
        )
        return np.moveaxis(found.reshape(*moved.shape[:-1], len(levels)), -1, 0)

    @cached_property
    def features(self) -> list[dict[str, Any]]:
        """The core's facts about each column. A propensity follows `columns`."""
        return self.posterior.features()

    @cached_property
    def usual_limits(self) -> Floats:
        return self._limits(1)

    @cached_property
    def likely_limits(self) -> Floats:
        return self._limits(_FAR)

    def _limits(self, n_ranges: int) -> Floats:
        """By side and column, the value that lies this many ranges outside the training data."""
        ranges = [
            feature.get("range", (0, 0)) for feature in self.features[: len(self.schema.columns)]
        ]
        margins = [n_ranges * (high - low) or np.inf for low, high in ranges]
        return np.array(
            [(low - by, high + by) for (low, high), by in zip(ranges, margins, strict=True)]
        ).T

    @cached_property
    def had_no_gaps(self) -> NDArray[np.bool_]:
        """By column of X, whether training saw a value in every row."""
        pairs = zip(self.schema.columns, self.features, strict=False)
        return np.array([of.kind != "empty" and not facts["has_missing"] for of, facts in pairs])

    def encode(self, current_parameters: dict[str, Any]) -> bytes:
        """`current_parameters` are the estimator's, which may have been set since the fit."""
        classes = self.classes
        metadata = {
            "package_version": self.version,
            "estimator": self.estimator,
            "parameters": current_parameters,
            "fit_parameters": self.parameters,
            "choices": asdict(self.choices),
            "validation": self.validation,
            "seed": self.seed,
            "fingerprint": self.fingerprint,
            "schema": asdict(self.schema),
            "classes": None if classes is None else classes.tolist(),
            "class_dtype": None if classes is None else classes.dtype.str,
            "derived": list(map(derived.encode, self.derived)),
            "effects": self.effects,
            "stand_ins": self.stand_ins.encode(),
            "reference": self.reference.encode(),
            "helpers": [base64.b64encode(helper.encode("")).decode() for helper in self.helpers],
        }
        return self.posterior.encode(json.dumps(metadata))

    def __reduce__(self) -> tuple[Any, tuple[bytes]]:
        return unpickle, (self.encode({}),)


def salt(posterior: _core.Posterior) -> int:
    """Mixed into a seed, it gives each model random numbers of its own."""
    return int(fingerprint(*posterior.trace().values())[:15], 16)


def unpickle(payload: bytes) -> Fitted:
    """Pickles name this function as `motrbart._fitted.unpickle`, so that name stays."""
    return decode(payload)[0]


unpickle.__module__ = "motrbart._fitted"


def decode(payload: bytes) -> tuple[Fitted, dict[str, Any]]:
    """The fit, and the estimator's parameters when it was saved, which are not checked yet."""
    posterior, text = _core.Posterior.decode(payload)
    try:
        metadata = migrations.of_metadata(json.loads(text))
        # This raises for a number that is not finite.
        json.dumps([metadata["choices"], metadata["schema"], metadata["derived"]], allow_nan=False)
        columns = [Column(**column) for column in metadata["schema"]["columns"]]
        schema = Schema(columns, metadata["schema"]["labelled_by"])
        stand_ins = StandIns.decode(metadata["stand_ins"], schema)
        fitted = Fitted(
            metadata["estimator"],
            posterior,
            schema,
            _decode_classes(metadata["classes"], metadata["class_dtype"]),
            Choices(**metadata["choices"]),
            metadata["seed"],
            metadata["fingerprint"],
            {**metadata["fit_parameters"]},
            [Measure(*row) for row in metadata["validation"]],
            [_core.Posterior.decode(base64.b64decode(text))[0] for text in metadata["helpers"]],
            str(metadata["package_version"]),
            [derived.decode(stored, schema) for stored in metadata["derived"]],
            metadata["effects"] and list(map(float, metadata["effects"])),
            stand_ins,
            Reference.decode(metadata["reference"], schema, stand_ins),
        )
        _check_agreement(fitted)
        return fitted, {**metadata["parameters"]}
    except (
        AttributeError,
        LookupError,
        TypeError,
        ValueError,
        OverflowError,
        RecursionError,
    ) as error:
        raise ValueError(f"it is damaged: its description is invalid ({error!r:.200})") from None


def _decode_classes(labels: Any, dtype: Any) -> NDArray[Any] | None:
    if labels is None:
        return None
    if (
        not all(isinstance(label, str | int | float) for label in labels)
        or dtype[1] not in "biufUO"
    ):
        raise ValueError("classes")
    # The width of a text type is taken from the labels, never on trust.
    return np.array(labels, dtype=str if dtype[1] == "U" else np.dtype(dtype[:3]))


def _check_agreement(fitted: Fitted) -> None:
    posterior, classes, schema, choices = (
        fitted.posterior,
        fitted.classes,
        fitted.schema,
        fitted.choices,
    )
    has_treatment = posterior.width(_core.Part.Effect) > 0
    features = fitted.features[: len(fitted.features) - choices.n_propensities]
    if [of.get("levels") for of in features] != [column.sizes for column in fitted.columns]:
        raise ValueError("columns")
    for column in schema.columns:
        if (
            column.kind not in get_args(Kind)
            or not all(
                isinstance(text, str) for text in [column.name, *column.levels, *column.rare]
            )
            or len({*column.levels, *column.rare}) < len(column.levels) + len(column.rare)
            or column.contents not in (None, *get_args(Contents))
            or not isinstance(column.unit, str | None)
            or (column.unit or "#").count("#") != 1 + (column.unit == CLOCK)
            or column.label_type not in (None, *get_args(LabelType))
            or column.zone not in (None, *get_args(Zone))
            or not isinstance(column.is_group, bool)
            or not isinstance(column.tick, float | None)
        ):
            raise ValueError("columns")
    if posterior.training_effects() is None or len(set(schema.names)) < len(schema.names):
        raise ValueError("columns")
    if len(fitted.effects or schema.columns) != len(schema.columns):
        raise ValueError("effects")
    has_classes = posterior.has_classes and not has_treatment
    n_classes = (max(2, posterior.width(_core.Part.Response)),) if has_classes else None
    if n_classes != (None if classes is None else classes.shape):
        raise ValueError("classes")
    if (
        has_treatment != bool(choices.n_propensities)
        or (
            choices.arms is not None
            and len(set(choices.arms)) != max(2, posterior.width(_core.Part.Effect))
        )
        or choices.window != posterior.window
        or not all(list(map(type, entry)) == [str, str] for entry in choices.reasons.values())
        or not all(isinstance(row, int) and row >= 0 for row in choices.distrusted)
        or not set(fitted.drift_columns) <= set(range(len(schema.columns)))
        or not set(choices.treated_groups) <= set(schema.groups)
        or not all(isinstance(number, float) for number in [choices.unit, *choices.centres])
        or not all(0 <= of <= 1 for of in (choices.weight_exponent, choices.band_scale))
        or len(choices.missing_variances) not in (0, posterior.width(_core.Part.Response))
        or not all(variance >= 0 for variance in choices.missing_variances)
    ):
        raise ValueError("choices")
    for name, *figures, rows, horizon, naive in fitted.validation:
        kinds = type(name), type(rows), type(horizon or "")
        if kinds != (str, int, str) or {*map(type, [*figures, naive])} - {float, type(None)}:
            raise ValueError("validation")
    SEED.check("seed", fitted.seed)
