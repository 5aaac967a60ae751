"""The effect of a treatment."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._core import Part, Posterior, Query
from .._fitted import Choices, Predictor
from .._input import Source, read_values
from .._input.target import for_each_row, read_numbers, refuse_rows
from .._input.treatment import learn_arms, read_treatment, refuse_copy
from .._rules import COLUMNS, LABEL, NONE, integer, tails
from .._sampling import memory
from .._types import Columns, Data, Floats, Target
from . import pilot
from . import propensity as propensities
from .answers import Noisy
from .declare import checked, parameter, public_estimator
from .parameters import ErrorParameters
from .training import Training


@public_estimator
class MotrBartCausalRegressor(Noisy, ErrorParameters):
    """A causal forest with linear leaves: y = μ(x, propensity) + τ(x) · treatment + noise.

    The effects are causal only if X holds everything that drives both treatment and outcome.
    Methods about the outcome take `treatment`, and `propensity` too if `fit` was given one.
    """

    n_effect_trees: int = parameter(
        default=10,
        rule=integer(1, 100_000),
        doc="Trees in each forest of the effect, unless the arms are "
        "[learned apart](causal.md#the-model)",
    )
    effect_features: Columns | None = parameter(
        default=None,
        rule=NONE | COLUMNS,
        doc="The columns that may modify the effect. `None` is all, and an empty list gives one "
        "shared effect.",
    )
    control: Any = parameter(
        default=None,
        rule=NONE | LABEL,
        doc="The label of the control arm. It is needed unless the arms are booleans or 0 and 1.",
    )

    def fit(self, X: Data, y: Data, treatment: Data = None, propensity: Data = None) -> Self:
        """Sample the posterior, given X of shape (rows, columns) and the others of shape (rows,).

        `y` is a number, or binary if it holds only 0 and 1 or booleans. `treatment` is two arms
        or a dose. `propensity` is the chance of the treated arm, or the expected dose, given X;
        it is fitted unless given.
        """
        source = Source.of(X)
        values, arms = (
            read_values(y, source),
            learn_arms(treatment, source, checked(self)["control"]),
        )
        doses = read_treatment(treatment, source, arms)
        if arms is not None and min(doses.sum(), (1 - doses).sum()) < 2:
            raise ValueError("treatment has an arm with one row; each needs at least two")
        # The first row sets the direction, so recoding the treatment changes only the sign.
        sign = 1.0 if doses[0] > doses.mean() else -1.0
        known: dict[str, Any] = {
            "arms": arms,
            "unit": sign,
            "centres": [0.5 - sign / 2, 0.5 + sign / 2],
        }
        if arms is None:
            known |= {"unit": sign * float(doses.std()), "centres": [float(doses.mean())]}
        known["likelihood"] = (
            "probit" if np.array_equal(np.unique(values), [0, 1]) else "continuous"
        )
        column = _read_propensity(propensity, source, Choices(**known))
        return self._fit_chains(source, Target(values, covariate=doses), also_given=column, **known)

    def _extend(
        self, training: Training, choices: Choices, helpers: list[Posterior] | None
    ) -> tuple[Training, list[Posterior]]:
        names, doses = training.schema.names, np.asarray(training.target.covariate)
        refuse_copy(training.table[:, : len(names)], names, doses)
        if training.table.shape[1] == len(names):
            column, helpers = propensities.cross_fit(training, choices, helpers)
            training = replace(training, table=np.column_stack([training.table, column]))
        if choices.arms is not None:
            propensities.warn_of_poor_overlap(
                propensities.oriented(training.table[:, -1], choices), doses
            )
        return training, helpers or []

    def _choose(self, training: Training, choices: Choices) -> Choices:
        if choices.arms is not None and self.effect_features is None:
            choices = pilot.arms(training, choices)
        return pilot.noise(training, choices) if choices.likelihood == "continuous" else choices

    def _read_given(
        self, source: Source, treatment: Data = None, propensity: Data = None
    ) -> tuple[Predictor, Target]:
        doses = read_treatment(treatment, source, self._fitted.choices.arms)
        return self._outcome_predictor(source, propensity), Target(covariate=doses)

    def _outcome_predictor(self, source: Source, propensity: Data) -> Predictor:
        fitted = self._fitted
        if (column := _read_propensity(propensity, source, fitted.choices)) is not None:
            return replace(self._predictor, propensity=lambda rows, _: column[rows])
        if not fitted.helpers:
            raise ValueError("fit was given a propensity, so pass the propensity of these rows too")
        return replace(
            self._predictor,
            propensity=lambda _, table: propensities.predict(fitted.helpers, table, self.n_jobs),
        )

    def predict(
        self, X: Data, treatment: Data = None, propensity: Data = None, *, return_std: bool = False
    ) -> Any:
        """The mean outcome under `treatment`, one value or one for each row, of shape (rows,).

        With `return_std`, also the standard deviation of a new outcome.
        """
        return self._mean(X, return_std, treatment=treatment, propensity=propensity)

    def predict_propensity(self, X: Data) -> Floats:
        """The fitted chance of the treated arm, or the expected dose, of shape (rows,)."""
        if not self._fitted.helpers:
            raise ValueError("fit was given a propensity, so it fitted none")
        column = propensities.predict(
            self._fitted.helpers, self._predictor.encode(X)[0], self.n_jobs
        )
        return propensities.oriented(column, self._fitted.choices)

    def _effect_chunks(self, source: Source, propensity: Data) -> Iterator[tuple[slice, Floats]]:
        """Draws by row, chain and draw."""
        is_binary, choices = self._fitted.posterior.has_classes, self._fitted.choices
        predictor = self._outcome_predictor(source, propensity) if is_binary else self._predictor
        # A probability is not linear in a dose, so take one unit about the mean dose.
        middle = choices.centres[0] if choices.arms is None else 0.5
        for rows, table in predictor.chunks(source, predictor.rows_per_chunk_of_draws()):
            chunk = predictor.rows(table, first=rows.start)
            if not is_binary:
                yield rows, predictor.answer(chunk, Query.draws(Part.Effect))[..., 0]
                continue
            arms = [
                chunk._replace(given=Target(covariate=np.full(len(table), middle + step)))
                for step in (0.5, -0.5)
            ]
            yield (
                rows,
                np.subtract(
                    *(predictor.answer(arm, Query.draws(Part.Response))[..., 0] for arm in arms)
                ),
            )

    def _by_row(self, X: Data, propensity: Data, shape: tuple[int, ...], summarise: Any) -> Floats:
        source = Source.of(X)
        out = memory.allocate((source.shape[0], *shape))
        for rows, draws in self._effect_chunks(source, propensity):
            out[rows] = summarise(draws)
        return out

    def effect(self, X: Data, *, propensity: Data = None) -> Floats:
        """The posterior mean effect of the treatment, or of a unit of dose, of shape (rows,).

        For a binary outcome it is a difference in probability, and needs `propensity` if `fit`
        was given one.
        """
        if self._fitted.posterior.has_classes:
            return self._by_row(X, propensity, (), lambda draws: draws.mean(axis=(1, 2)))
        return self._predictor.predict(Source.of(X), Query.mean(Part.Effect))[0][:, 0]

    def effect_interval(self, X: Data, level: float = 0.9, *, propensity: Data = None) -> Floats:
        """Central credible intervals at `level` for `effect`, of shape (rows, 2)."""
        levels = tails(level)
        return self._by_row(X, propensity, (2,), lambda draws: np.quantile(draws, levels, (1, 2)).T)

    def effect_draws(self, X: Data, *, propensity: Data = None) -> Floats:
        """Draws of `effect`, of shape (chains, draws, rows)."""
        return np.moveaxis(
            self._by_row(X, propensity, self._fitted.posterior.shape, np.asarray), 0, -1
        )

    def ate_draws(self, X: Data, *, propensity: Data = None) -> Floats:
        """Draws of the average effect over the rows of X, of shape (chains, draws)."""
        source = Source.of(X)
        if source.shape[0] == 0:
            raise ValueError("X has no rows to average over")
        total = sum(draws.sum(axis=0) for _, draws in self._effect_chunks(source, propensity))
        return np.asarray(total / source.shape[0])

    def ate(self, X: Data, *, propensity: Data = None) -> float:
        """The average of `effect` over the rows of X: all, the treated or any other group."""
        return float(self.ate_draws(X, propensity=propensity).mean())

    def ate_interval(self, X: Data, level: float = 0.9, *, propensity: Data = None) -> Floats:
        """The central credible interval at `level` for `ate`, of shape (2,)."""
        levels = tails(level)
        return np.asarray(np.quantile(self.ate_draws(X, propensity=propensity), levels))


def _read_propensity(propensity: Data, source: Source, choices: Choices) -> Floats | None:
    if propensity is None:
        return None
    values, title = read_numbers(for_each_row(propensity, source), "propensity", source)
    if choices.arms is not None:
        refuse_rows((values < 0) | (values > 1), title, "a value that is not a probability")
    return propensities.oriented(values, choices)
