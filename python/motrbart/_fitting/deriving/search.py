"""High effort: cross-fits the best recipes again, with directions and pairs."""

from dataclasses import replace

from ..ensemble import Ensemble
from ..folds import Fold
from ..selection import cross_fit
from ..training import Training
from .columns import derive
from .limits import within_training


def with_optional_columns(
    training: Training, folds: list[Fold], plain: Ensemble
) -> tuple[Training, Ensemble]:
    """The best recipe tries each kind of column, and the runner-up both."""
    best, *others = plain.ranked
    derived = [derive(fold, best.recipe, m) for fold, m in zip(folds, best.members, strict=True)]
    folds = [
        fold.fitting(replace(fold.fitted, derived=[*fold.training.derived, *own]))
        for fold, own in zip(folds, derived, strict=True)
    ]
    kinds = sorted({column.kind for column in derived[0]})
    recipes = [best.recipe, *(replace(best.recipe, derived_kinds=[kind]) for kind in kinds)]
    recipes += [
        replace(other.recipe, derived_kinds=kinds)
        for other in (others or [best] * (len(kinds) > 1))[:1]
    ]
    ensemble = Ensemble.select(cross_fit(recipes, folds))
    used = {kind for each in ensemble.ranked for kind in each.recipe.derived_kinds}
    kept = [within_training(of, training) for of in derived[0] if of.kind in used]
    return replace(training, derived=[*training.derived, *kept]), ensemble
