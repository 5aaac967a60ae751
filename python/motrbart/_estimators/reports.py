"""What a fitted estimator says about itself."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .._core import Part
from .._diagnostics import display, summary, trees
from .._fitted import validation
from .._parameters.values import changed, restored
from .._types import Floats
from .hooks import Hooks


class Reports(Hooks):
    @property
    def n_features_in_(self) -> int:
        """The number of columns in training."""
        return len(self._fitted.schema.columns)

    @property
    def feature_names_in_(self) -> NDArray[np.object_]:
        """The names of the columns, after a fit to a frame whose columns are named by strings.

        Setting it renames the columns, and None has them matched by position.
        """
        if self._fitted.schema.labelled_by != "text":
            raise AttributeError("feature_names_in_ exists only after a fit to named columns")
        return np.array(self._fitted.schema.names, dtype=object)

    @feature_names_in_.setter
    def feature_names_in_(self, names: Any) -> None:
        self._fit = replace(self._fitted, schema=self._fitted.schema.renamed(names))

    @property
    def seed_(self) -> int:
        """The `random_state` that repeats this fit."""
        return self._fitted.seed

    @property
    def version_(self) -> str:
        """The release of motrbart that fitted this model. A saved model keeps it."""
        return self._fitted.version

    @property
    def sampler_(self) -> str:
        """The sampler that ran: "exact", or "regrow", which is approximate."""
        return "exact" if self._fitted.choices.regrowing is None else "regrow"

    @property
    def choices_(self) -> pl.DataFrame:
        """Every choice that was made for this fit, as a frame of `choice`, `value` and `reason`."""
        return self._fitted.choices.frame()

    @property
    def validation_(self) -> pl.DataFrame:
        """How short runs of the chosen fit did on rows that they did not see.

        Each `measure` has the figure of the `model`, and beside it that of a `constant` or the
        `ideal`, with the `standard_error` of the difference and the number of held-out `rows`. If
        no rows were held out, its one row says so.
        """
        return validation.frame(self._fitted.validation)

    @property
    def feature_importances_(self) -> Floats:
        """Each column's share of the effects on the training rows, of shape (columns,)."""
        effects = np.array(self._fitted.effects or self._fitted.posterior.training_effects())
        return summary.shares(effects[: self.n_features_in_])

    @property
    def derived_features_(self) -> pl.DataFrame:
        """The columns that the fit derived from those of X, if any.

        Each has the `name` that `trees_frame` uses, its `formula`, and its `importance`, which is
        its share of the effects of all the columns that the trees see.
        """
        return summary.derived_features(self._fitted)

    @property
    def trace_(self) -> pl.DataFrame:
        """A frame with a row for each chain and draw, which holds σ and the other parameters."""
        return summary.trace(self._fitted)

    @property
    def _set_parameters(self) -> dict[str, Any]:
        """Those of the fit that were not at their defaults."""
        stored = self._fitted.parameters
        names = changed(type(self), stored)
        return {name: of for name, of in restored(type(self), stored).items() if name in names}

    def summary(self) -> pl.DataFrame:
        """How well the model predicts, what it chose, the parameters that were set, and its draws.

        Returns
        -------
        polars.DataFrame
            For each `quantity`: its `mean` and `sd`. Only exact chains should agree with one
            another, so only they have `r_hat` and the effective sample sizes `ess_bulk` and
            `ess_tail`. A choice or a parameter has its value in its `quantity`.

        Examples
        --------
        >>> model.summary().columns
        ['quantity', 'mean', 'sd', 'r_hat', 'ess_bulk', 'ess_tail']
        """
        return summary.summary(self._fitted, self._set_parameters)

    def trees_frame(
        self, *, chain: int | None = None, draw: int | None = None, forest: str | None = None
    ) -> pl.DataFrame:
        """Every rule and leaf coefficient, in the units of the data.

        Parameters
        ----------
        chain : int, optional
            The only chain to list.
        draw : int, optional
            The only draw to list.
        forest : {"mean", "noise", "zero", "effect"}, optional
            The forest to list, where the model has several.

        Returns
        -------
        polars.DataFrame
            A row for each split, and one for each leaf and term.

        Examples
        --------
        >>> model.trees_frame(chain=0, draw=0)["kind"].unique().sort().to_list()
        ['intercept', 'slope', 'split']
        """
        return trees.frame(self._predictor, chain, draw, self._predictor.part(forest, Part.Mean))

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        bundle: dict[str, str] = super()._repr_mimebundle_(**options)
        return bundle | {"text/html": self._repr_html_()} if "text/html" in bundle else bundle

    @property
    def _repr_html_(self) -> Any:
        """scikit-learn's picture until the fit. Either is absent unless pictures are turned on."""
        picture = super()._repr_html_
        return (lambda: display.as_html(repr(self), self._fitted)) if self._fit else picture
