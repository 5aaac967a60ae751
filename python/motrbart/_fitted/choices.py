"""What was settled for a fit besides its parameters, and why."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import polars as pl


@dataclass(frozen=True)
class Choices:
    """A resumed fit keeps these. Each default stands for a choice that was not made."""

    #: One of "continuous", "probit", "logit", "ordinal" and "counts".
    likelihood: str
    #: By name, each choice in the user's terms and the reason for it.
    reasons: dict[str, list[str]] = field(default_factory=dict)
    #: `Regrowing` in src/settings.rs, or None for the exact sampler. A pool has its coldest.
    regrowing: dict[str, float] | None = None
    #: Values that take the place of parameters which were left at their defaults.
    overrides: dict[str, Any] = field(default_factory=dict)
    window: int = 1
    #: Whether the burn-in keeps the jumps between leaves small at first.
    starts_smooth: bool = False

    #: The kinds of derived column that the trees may use.
    derived_kinds: list[str] = field(default_factory=list)
    #: The grouping columns and the time, where the trees split on those too.
    also_split: list[int] = field(default_factory=list)

    #: The exponent of the transform of y.
    power: float | None = None
    is_student: bool = False
    has_noise_trees: bool = False
    #: Whether those trees also weigh the rows for the mean.
    weighs_mean: bool = True
    #: Whether a forest gives the chance of a zero amount, of an extra zero count, or of a cure.
    has_hurdle: bool = False
    #: Positions in the training table of the outliers that were set aside.
    distrusted: list[int] = field(default_factory=list)
    #: The fewest rows in a leaf that skewed errors call for.
    least_leaf: int = 0

    #: A factor on each class's probability, if they have any.
    class_weights: list[float] = field(default_factory=list)
    #: A factor on every row's weight.
    weight_scale: float = 1.0
    #: The variance of a row's noise is σ² over this power of its weight.
    weight_exponent: float = 1.0
    #: A factor on the scatter of the draws, in the credible interval of one row.
    band_scale: float = 1.0
    #: A factor on the effects of new groups.
    group_scale: float = 1.0
    #: By output, the variance of the overall mean that the draws of cold members lack.
    missing_variances: list[float] = field(default_factory=list)

    #: The length of a period, if times are counted in whole ones.
    period: float | None = None
    #: Whether the times came as durations, which count seconds.
    has_durations: bool = False
    has_exposure: bool = False
    #: The column of X that holds the exposure or the treatment.
    given_column: str | None = None

    #: The labels of the arms, the control's first, unless the treatment is a dose.
    arms: list[Any] | None = None
    #: With two arms or a dose, each effect forest enters times (treatment − centre) / unit.
    centres: list[float] = field(default_factory=list)
    #: Whether the training rows had the mean of the folds' propensities, and not their own fold's.
    pools_propensity: bool = False
    unit: float = 1.0
    #: The grouping columns within whose levels every row has the same treatment, coarsest first.
    treated_groups: list[int] = field(default_factory=list)
    #: Whether the trees went to each arm's own forest, and not to the one that they share.
    has_arms_apart: bool = False
    #: The precision of each arm's noise, if they differ.
    arm_weights: list[float] = field(default_factory=list)

    @property
    def is_refined(self) -> bool:
        """Whether each regrown forest ends with exact sweeps."""
        return bool(self.regrowing and self.regrowing["refining_sweeps"])

    @property
    def has_classes(self) -> bool:
        return self.likelihood in ("probit", "logit", "ordinal")

    @property
    def has_many_arms(self) -> bool:
        return len(self.arms or []) > 2

    @property
    def n_propensities(self) -> int:
        """The columns that follow those of X in the core's table."""
        return len(self.arms) - 1 if self.arms else len(self.centres)

    def because(self, name: str, value: object, reason: str, **fields: Any) -> Self:
        """With these `fields` changed, and the choice that this amounts to on record."""
        return replace(self, reasons=self.reasons | {name: [str(value), reason]}, **fields)

    def frame(self) -> pl.DataFrame:
        rows = [(name, value, reason) for name, (value, reason) in self.reasons.items()]
        return pl.DataFrame(
            rows, dict.fromkeys(["choice", "value", "reason"], pl.String), orient="row"
        )
