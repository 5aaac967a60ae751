"""The parameters that several estimators share. docs/interface.md is made from these."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from .._rules import (
    BOOLEAN,
    COLUMNS,
    FRACTION,
    JOBS,
    NONE,
    POSITIVE,
    PROGRESS,
    RANDOM_STATE,
    Rule,
    integer,
    is_list,
    number,
    one_of,
)
from .._types import Columns
from .declare import parameter, parameter_group


def _are_move_probabilities(value: Any) -> bool:
    return (
        is_list(value)
        and len(value) in (4, 5)
        and all(number(0, 1).holds(probability) for probability in value)
        and abs(sum(value) - 1) < 1e-6
        and min(list(value)[:2]) > 0
    )


_MOVES = Rule(
    "four probabilities (grow, prune, change, swap), or five with nudge, that sum to 1, the first "
    "two positive",
    _are_move_probabilities,
)


@parameter_group
class ForestParameters:
    n_trees: int = parameter(
        default=40,
        rule=integer(1, 100_000),
        doc="Trees in the sum; per class when there are three or more unordered ones",
    )
    n_chains: int = parameter(
        default=4, rule=integer(1, 10_000), doc="Independent chains, run in parallel"
    )
    n_burn: int = parameter(default=600, rule=integer(0), doc="Sweeps that each chain discards")
    n_draws: int = parameter(
        default=1000, rule=integer(1), doc="Draws that each chain keeps", shapes_chains=False
    )
    thin: int = parameter(default=1, rule=integer(1, 1_000_000), doc="Sweeps per kept draw")
    leaf: Literal["linear", "constant"] = parameter(
        default="linear", rule=one_of("linear", "constant"), doc='`"linear"` or `"constant"`'
    )
    leaf_features: Literal["tree", "ancestors", "all"] | Columns = parameter(
        default="tree",
        rule=one_of("tree", "ancestors", "all") | COLUMNS,
        doc='The columns with a slope: those the `"tree"` splits on, those the `"ancestors"` of '
        'the leaf split on, `"all"`, or a list of names or positions. Never categories.',
    )
    leaf_prior: Literal["adaptive", "learned", "fixed"] = parameter(
        default="adaptive",
        rule=one_of("adaptive", "learned", "fixed"),
        doc='The precisions of the leaves are `"learned"`, `"adaptive"` with a learned scale for '
        'each tree as well, or `"fixed"`.',
    )
    additive: bool = parameter(
        default=True,
        rule=BOOLEAN,
        doc="Whether to add, outside the trees, a slope for each number and a random intercept "
        "for each level",
        earlier=False,
    )
    trim_regressors: bool = parameter(
        default=True,
        rule=BOOLEAN,
        doc="Whether slopes see wild values of a column as if they lay at a fence",
        earlier=False,
    )
    split_prior: Literal["dirichlet", "uniform"] = parameter(
        default="dirichlet",
        rule=one_of("dirichlet", "uniform"),
        doc='`"dirichlet"` learns which columns to split on; `"uniform"` does not.',
    )
    splits: Literal["hard", "soft"] = parameter(
        default="hard",
        rule=one_of("hard", "soft"),
        doc='`"hard"`, or [`"soft"`](model.md#soft-splits) for a smooth function',
    )
    extrapolation: Literal["bounded", "linear", "clip"] = parameter(
        default="bounded",
        rule=one_of("bounded", "linear", "clip"),
        doc='Slopes go a [modest way](model.md#extrapolation) past the data if `"bounded"`, '
        'without end if `"linear"`, and stop at the training range if `"clip"`. It can change'
        " without a refit.",
        shapes_chains=False,
    )
    alpha: float = parameter(default=0.95, rule=FRACTION, doc="The chance that a root splits")
    beta: float = parameter(
        default=1.25, rule=number(0, 100), doc="How fast that chance falls with depth"
    )
    min_samples_leaf: int = parameter(
        default=5, rule=integer(1), doc="The fewest rows in a leaf of a hard tree"
    )
    max_bins: int = parameter(
        default=255, rule=integer(2, 255), doc="The most bins of a numeric column"
    )
    categorical_features: Literal["from_dtype"] | Columns = parameter(
        default="from_dtype",
        rule=one_of("from_dtype") | COLUMNS,
        doc='`"from_dtype"`, or a list of further columns to treat as categories',
    )
    tau_shape: float = parameter(
        default=1.0, rule=POSITIVE, doc="The shape of the Gamma prior on the learned precisions"
    )
    tau_rate: float = parameter(default=0.01, rule=POSITIVE, doc="Its rate")
    k: float = parameter(
        default=2.0, rule=POSITIVE, doc="The shrinkage of constant leaves with a fixed prior"
    )
    split_concentration: Literal["learned"] | float = parameter(
        default="learned",
        rule=one_of("learned") | POSITIVE,
        doc='The concentration of the Dirichlet, or `"learned"`',
    )
    bandwidth: float = parameter(
        default=0.1, rule=POSITIVE, doc="The prior mean of the bandwidth of a soft tree"
    )
    bandwidth_every: int = parameter(default=10, rule=integer(1), doc="Sweeps between its updates")
    move_probabilities: Sequence[float] = parameter(
        default=(0.25, 0.25, 0.2, 0.05, 0.25),
        rule=_MOVES,
        doc="Of grow, prune, change, swap and nudge. The last may be left out.",
    )
    random_state: int | np.random.Generator | np.random.RandomState | None = parameter(
        default=None,
        rule=RANDOM_STATE,
        doc="An int, or a NumPy `Generator` or `RandomState` to draw one from. `None` draws it "
        "from the global state of NumPy.",
        shapes_chains=False,
    )
    n_jobs: int | None = parameter(
        default=None,
        rule=JOBS,
        doc="Threads. `None` is every core that the host [leaves free](production.md#in-a-host-"
        "process); −1 is all and −2 all but one.",
        shapes_chains=False,
    )
    warm_start: bool = parameter(
        default=False,
        rule=BOOLEAN,
        doc="Whether `fit` with a larger `n_draws` [continues the chains](production.md#resuming)",
        shapes_chains=False,
    )
    progress: Literal["auto"] | bool = parameter(
        default="auto",
        rule=PROGRESS,
        doc='`"auto"` shows a bar in terminals and notebooks once a call passes a second; or a '
        "bool",
        shapes_chains=False,
    )


@parameter_group
class SigmaParameters:
    sigma_df: float = parameter(default=3.0, rule=number(0.1, 1e12), doc="ν in the prior of σ²")
    sigma_scale: float | None = parameter(
        default=None,
        rule=POSITIVE | NONE,
        doc="λ in that prior, as a share of the variance of y. `None` is 0.1, or calibrated for "
        "plain BART.",
    )
    sigma_quantile: float = parameter(
        default=0.9, rule=FRACTION, doc="The quantile that this calibration uses"
    )


@parameter_group
class VarianceParameters(SigmaParameters):
    variance: Literal["auto", "constant", "trees"] = parameter(
        default="auto",
        rule=one_of("auto", "constant", "trees"),
        doc='The noise is `"constant"`, or follows `"trees"` of its own; `"auto"` '
        "[picks](model.md#what-auto-does).",
        earlier="constant",
    )


@parameter_group
class ErrorParameters(VarianceParameters):
    errors: Literal["auto", "normal", "student"] = parameter(
        default="auto",
        rule=one_of("auto", "normal", "student"),
        doc='`"normal"`, `"student"` with learned degrees of freedom, or `"auto"`. The last two '
        "[set gross errors aside](model.md#what-auto-does).",
        earlier="normal",
    )
