"""Cross-fits the best recipes again, with derived columns."""

from dataclasses import replace

from ..ensemble import Ensemble
from ..folds import Fold
from ..selection import cross_fit
from ..training import Training
from .columns import derive, relearned

_DIRECTIONS, _PAIRS = ["direction"], ["pair", "cross", "count"]


def with_derived_columns(
    training: Training, folds: list[Fold], plain: Ensemble
) -> tuple[Training, Ensemble]:
    """The best recipe tries each sort of column, and the runner-up all of them."""
    best, *others = plain.ranked
    derived = [derive(fold, best.recipe, m) for fold, m in zip(folds, best.members, strict=True)]
    folds = [fold.with_derived(own) for fold, own in zip(folds, derived, strict=True)]
    kinds = {column.kind for column in derived[0]}
    sorts = [sorted(kinds & {*sort}) for sort in (_DIRECTIONS, _PAIRS)]
    recipes = [replace(best.recipe, derived_kinds=sort) for sort in [[], *filter(None, sorts)]]
    recipes += [replace(other.recipe, derived_kinds=sorted(kinds)) for other in others[:1]]
    ensemble = Ensemble.select(cross_fit(recipes, folds))
    # Every member has the intercepts of the crosses.
    used = {"cross", *(kind for each in ensemble.ranked for kind in each.recipe.derived_kinds)}
    kept = relearned([column for column in derived[0] if column.kind in used], training)
    return replace(training, derived=kept), ensemble
