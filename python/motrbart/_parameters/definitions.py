"""What each parameter may be and what it means. Defaults are in the estimators' constructors."""

from collections.abc import Mapping, Set
from typing import Any, NamedTuple

from .._rules import (
    BOOLEAN,
    COLUMN,
    COLUMNS,
    FRACTION,
    JOBS,
    LABEL,
    MASK,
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


class Parameter(NamedTuple):
    rule: Rule
    description: str
    #: Whether a chain's draws depend on it.
    shapes_chains: bool = True


def _are_move_probabilities(value: Any) -> bool:
    return (
        is_list(value)
        and len(value) == 5
        and all(number(0, 1).holds(probability) for probability in value)
        and abs(sum(value) - 1) < 1e-6
        and min(list(value)[:2]) > 0
    )


_MOVES = Rule(
    "five probabilities (grow, prune, change, swap, nudge) that sum to 1, the first two positive",
    _are_move_probabilities,
)


def _are_directions(value: Any) -> bool:
    if not (isinstance(value, Mapping) or is_list(value)):
        return False
    directions = value.values() if isinstance(value, Mapping) else value
    return all(number(-1, 1).holds(one) and one in (-1, 0, 1) for one in directions)


_DIRECTIONS = Rule("a dict by column name, or a list by position, of -1, 0 and 1", _are_directions)
_WEIGHTS = Rule(
    "a dict from classes to weights that are not negative",
    lambda x: isinstance(x, Mapping) and all(map(number(0, 1e12).holds, x.values())),
)
_ORDER = Rule(
    "a list of distinct labels",
    lambda x: is_list(x) and all(map(LABEL.holds, x)) and len(set(x)) == len(x) > 0,
)
_SETS = Rule(
    "a list of lists or sets of columns",
    lambda x: (
        is_list(x) and all(COLUMNS.holds(list(of) if isinstance(of, Set) else of) for of in x)
    ),
)
_SLOPES = Rule(
    "a dict from grouping columns to lists of columns",
    lambda x: (
        isinstance(x, Mapping) and all(map(COLUMN.holds, x)) and all(map(COLUMNS.holds, x.values()))
    ),
)

#: Those that are worth touching.
MAIN = {
    "random_state": Parameter(
        RANDOM_STATE,
        "The seed: an int, or a NumPy `Generator` or `RandomState` to draw one from. `None` "
        "draws it from the global state of NumPy.",
        shapes_chains=False,
    ),
    "effort": Parameter(
        one_of("low", "normal", "high"),
        '`"low"` runs fewer recipes, folds and forests, for a quick fit. `"high"` also tries '
        "mixes of numbers such as ratios, and is slower and often more accurate.",
    ),
    "family": Parameter(
        one_of("real", "positive", "nonnegative", "auto"),
        'The values that y can take: `"real"`; `"positive"`, which learns a transform of y; or '
        '`"nonnegative"`, which also learns the chance of zero. `"auto"` lets held-out rows choose '
        "among those that hold the training y.",
    ),
    "monotonic_cst": Parameter(
        NONE | _DIRECTIONS,
        "Columns in which the prediction may only rise (1) or only fall (-1), as a dict by name "
        "or a list by position. 0 leaves a column free.",
    ),
    "interaction_cst": Parameter(
        NONE | one_of("pairwise", "no_interactions") | _SETS,
        'Which columns may act together: `"no_interactions"`, `"pairwise"`, or a list of sets of '
        "names or positions. The columns that no set has make one more.",
    ),
    "categorical_features": Parameter(
        one_of("from_dtype") | NONE | COLUMNS | MASK,
        "Numeric columns to treat as categories, by name, by position or as a boolean mask. With "
        '`"from_dtype"` or `None`, only text and categorical columns are.',
    ),
    "text_features": Parameter(
        one_of("auto") | NONE | COLUMNS,
        'The columns whose words are read, by name or position. `"auto"` takes those whose labels '
        "share words that predict held-out rows, and `None` takes none.",
    ),
    "sampler": Parameter(
        one_of("auto", "exact", "regrow"),
        '`"exact"` targets the posterior exactly. `"regrow"` is approximate, and more accurate '
        'for its time. `"auto"` lets held-out rows weigh short chains of both kinds, unless the '
        "model or a parameter needs the exact posterior.",
    ),
    "n_chains": Parameter(
        integer(1, 10_000),
        "The number of independent chains. More chains are more accurate, and cost more to fit "
        "and to serve.",
    ),
    "splits": Parameter(
        one_of("hard", "soft"),
        'Whether a split sends a row one way (`"hard"`), or shares it between both sides '
        '(`"soft"`), which suits a smooth function.',
    ),
}

#: Those that say what the data mean.
DESCRIPTIVE = {
    "groups": Parameter(
        NONE | COLUMN | COLUMNS,
        "The column, or the nested or crossed columns, that say which group each row is in. Each "
        "group gets a random intercept. It also gets its own noise and its own pattern where "
        "held-out rows call for them.",
    ),
    "group_slopes": Parameter(
        NONE | _SLOPES,
        "By column of `groups`, the numeric columns on which each group also gets a random slope. "
        "A group's intercept and slopes may be correlated.",
    ),
    "time": Parameter(
        NONE | COLUMN,
        "The column that orders the rows in time, if the model will predict later rows than it has "
        "seen. The model then has a level that drifts, and backtests weigh and check it.",
    ),
    "class_weight": Parameter(
        NONE | one_of("balanced") | _WEIGHTS,
        'A dict of weights by class, or `"balanced"` to give every class the same total.',
    ),
    "order": Parameter(
        NONE | _ORDER,
        "The classes from the lowest to the highest. `None` takes the order of numbers or of an "
        "ordered categorical type.",
    ),
    "control": Parameter(
        NONE | LABEL,
        "The label of the control arm. It is needed unless the arms are booleans or are numbered "
        "from 0.",
    ),
    "effect_features": Parameter(
        NONE | COLUMNS,
        "The columns on which the effect may depend. `None` is all of them, and an empty list "
        "gives every row the same effect.",
    ),
}

ADVANCED = {
    "n_trees": Parameter(integer(1, 100_000), "The number of trees in each forest."),
    "n_effect_trees": Parameter(
        integer(1, 100_000), "The number of trees in each forest of the effect."
    ),
    "n_burn": Parameter(integer(0), "The sweeps that each chain discards before it keeps a draw."),
    "n_draws": Parameter(integer(1), "The draws that each chain gives.", shapes_chains=False),
    "window": Parameter(
        one_of("auto") | integer(1, 1_000_000),
        "The number of successive draws that share one stored forest. It must divide `n_draws`. "
        'With 1, every draw is distinct; `"auto"` stores few forests, for a small and fast model.',
    ),
    "thin": Parameter(
        integer(1, 1_000_000), "Multiplies the sweeps between one stored forest and the next."
    ),
    "variance": Parameter(
        one_of("auto", "constant", "trees"),
        'Whether the variance of the noise is `"constant"`, or follows `"trees"` of its own. '
        '`"auto"` picks one.',
    ),
    "errors": Parameter(
        one_of("auto", "normal", "student"),
        'The shape of the noise: `"normal"`; `"student"`, which estimates the centre of y and '
        'not its mean; or `"auto"`, which learns the shape. Only `"normal"` never sets an '
        "isolated outlier aside.",
    ),
    "leaf": Parameter(
        one_of("linear", "constant"), 'Whether a leaf holds a `"linear"` model or a `"constant"`.'
    ),
    "leaf_features": Parameter(
        one_of("tree", "ancestors", "all") | COLUMNS,
        'The columns with a slope in a leaf: those that the `"tree"` splits on, those that the '
        '`"ancestors"` of the leaf split on, `"all"`, or a list of names or positions. A '
        "category has no slope.",
    ),
    "leaf_prior": Parameter(
        one_of("joined", "adaptive", "learned", "fixed"),
        'The precisions of the coefficients are `"fixed"`, `"learned"`, or `"adaptive"` with a '
        'learned scale for each tree as well. `"joined"` is adaptive, and also learns how nearly '
        "the lines of neighbouring leaves meet.",
    ),
    "additive": Parameter(
        BOOLEAN,
        "Whether to add, outside the trees, a slope for each numeric column and a random "
        "intercept for each level of a category.",
    ),
    "trim_regressors": Parameter(
        BOOLEAN, "Whether slopes see a column with its outliers winsorised."
    ),
    "extrapolation": Parameter(
        one_of("bounded", "linear", "clip"),
        'How far a slope is followed past the training data: a modest way if `"bounded"`, '
        'without end if `"linear"`, and not at all if `"clip"`. It can change without a refit.',
        shapes_chains=False,
    ),
    "alpha": Parameter(FRACTION, "The prior chance that the root of a tree splits."),
    "beta": Parameter(number(0, 100), "How fast the chance of a split falls with depth."),
    "min_samples_leaf": Parameter(integer(1), "The fewest rows in a leaf of a hard tree."),
    "max_bins": Parameter(integer(2, 255), "The most bins of a numeric column."),
    "split_prior": Parameter(
        one_of("dirichlet", "uniform"),
        '`"dirichlet"` learns which columns to split on, and `"uniform"` does not.',
    ),
    "split_concentration": Parameter(
        one_of("learned") | POSITIVE, 'The concentration of that Dirichlet prior, or `"learned"`.'
    ),
    "tau_shape": Parameter(POSITIVE, "The shape of the Gamma prior on the learned precisions."),
    "tau_rate": Parameter(POSITIVE, "The rate of the Gamma prior on the learned precisions."),
    "k": Parameter(
        POSITIVE, "The shrinkage of constant leaves with a fixed prior, as in plain BART."
    ),
    "sigma_df": Parameter(
        number(0.1, 1e12), "The degrees of freedom ν of the prior on the noise's variance."
    ),
    "sigma_scale": Parameter(
        POSITIVE | NONE,
        "The scale λ of that prior, as a share of the variance of y. `None` is 0.1, or is "
        "calibrated for plain BART.",
    ),
    "sigma_quantile": Parameter(
        FRACTION, "The quantile of that prior at which the calibration puts a rough estimate of σ."
    ),
    "bandwidth": Parameter(POSITIVE, "The prior mean of the bandwidth of a soft tree."),
    "bandwidth_every": Parameter(
        integer(1), "A soft tree updates its bandwidth once in this many of its moves."
    ),
    "move_probabilities": Parameter(
        _MOVES,
        "The chances of the moves grow, prune, change, swap and nudge, which shifts a cut.",
    ),
    "n_jobs": Parameter(
        JOBS,
        "The number of threads. `None` is every core that the host leaves free, -1 is all of "
        "them and -2 is all but one.",
        shapes_chains=False,
    ),
    "warm_start": Parameter(
        BOOLEAN,
        "Whether `fit` with a larger `n_draws` continues the fitted chains.",
        shapes_chains=False,
    ),
    "progress": Parameter(
        PROGRESS,
        'Whether to show a progress bar. `"auto"` shows one in terminals and notebooks once a '
        "call passes a second.",
        shapes_chains=False,
    ),
}

PARAMETERS = MAIN | DESCRIPTIVE | ADVANCED
