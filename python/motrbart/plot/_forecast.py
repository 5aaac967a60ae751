"""A series' past, and its forecast."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from numpy.typing import NDArray

from .._estimators.counts import MotrBartCountRegressor
from .._estimators.regressor import MotrBartRegressor
from .._fitted import Predictor
from .._fitted.derived import Calendar
from .._input import Source, read_values, time_zones
from .._input.calls import gathers
from .._input.labels import label as spelled
from .._input.labels import plain
from .._input.messages import collected
from .._rules import is_list, tails
from .._types import Data, Floats
from ..inspection._frames import labels_in
from ._canvas import axes, label, legend

_N_SAMPLES = 1000
#: The samples of this many rows are held at a time.
_ROWS_PER_CHUNK = 4096


@gathers
def forecast(
    model: MotrBartRegressor | MotrBartCountRegressor,
    X: Data,
    y: Data,
    future: Data,
    series: Any = None,
    *,
    level: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """Draw the past, and then the forecast with its bands. The rows of one time are added up.

    Parameters
    ----------
    model : MotrBartRegressor or MotrBartCountRegressor
        One that was fitted with `time`.
    X : table of shape (rows, columns)
        The past rows to show.
    y : array of shape (rows,)
        Their observed values.
    future : table of shape (rows, columns)
        The rows to forecast.
    series : label or list of labels, optional
        The group to show, with a label for each column of `groups`. Without it, the picture is of
        the total over all of them.
    level : float, default=0.9
        The share of the distribution that the outer band holds. The inner one holds half.
    ax : matplotlib.axes.Axes, optional
        Where to draw. A new figure is made unless it is given.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> days = np.arange(130.0)[:, None]
    >>> sales = 50 + np.random.default_rng(0).normal(size=100).cumsum()
    >>> forecaster = motrbart.MotrBartRegressor(time=0).fit(days[:100], sales)
    >>> ax = plot.forecast(forecaster, days[:100], sales, days[100:])
    """
    if not isinstance(model, MotrBartRegressor | MotrBartCountRegressor):
        raise TypeError(f"forecast draws a number or a count, not a {type(model).__name__}")
    predictor, past, later = model._predictor, Source.of(X), Source.of(future)
    values, bounds = read_values(y, past, None), tails(level)
    rows, times, places = _by_time(predictor, past, series, "X")
    ax = axes(ax, width=7.5)
    (observed,) = ax.plot(times, np.bincount(places, values[rows]), color="black", linewidth=1)

    rows, times, places = _by_time(predictor, later, series, "future")
    means = np.bincount(places, model.predict(later.rows(rows)))
    totals = np.zeros((len(times), _N_SAMPLES))
    with collected():
        # The rows of a time stay in one chunk, since each chunk would repeat the same noise.
        chunks = np.cumsum(np.bincount(places))[places] // _ROWS_PER_CHUNK
        for own in (chunks == chunk for chunk in np.unique(chunks)):
            np.add.at(totals, places[own], model.sample(later.rows(rows[own]), _N_SAMPLES, 0))
    style: dict[str, Any] = {"color": "C0", "linewidth": 0 if len(times) > 1 else 6}
    outer = ax.fill_between(times, *np.quantile(totals, bounds, 1), alpha=0.2, **style)
    inner = ax.fill_between(times, *np.quantile(totals, [0.25, 0.75], 1), alpha=0.4, **style)
    (mean,) = ax.plot(times, means, color="C0", marker="." * (len(times) == 1))

    if times.dtype.kind != "M":
        ax.locator_params("x", integer=bool((times % 1 == 0).all()))
    else:
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))  # type: ignore[no-untyped-call]
    total = "total of y" if predictor.fitted.schema.groups or len(times) < len(rows) else "y"
    name = total if series is None else ", ".join(map(str, series if is_list(series) else [series]))
    ax.set(xlabel=label(predictor.fitted.schema.names[_time(predictor)]), ylabel=label(name))
    entries = [(observed, "observed"), (mean, "forecast"), (inner, "50%"), (outer, f"{level:.0%}")]
    legend(ax, entries, bbox_to_anchor=(1, 1))
    return ax


def _time(predictor: Predictor) -> int:
    if (time := predictor.fitted.parameters["time"]) is None:
        raise ValueError("forecast needs a model that was fitted with time")
    return predictor.fitted.schema.positions([time], "time")[0]


def _by_time(
    predictor: Predictor, source: Source, series: Any, name: str
) -> tuple[NDArray[np.intp], NDArray[Any], NDArray[np.intp]]:
    """The rows of the series that have a time, their distinct times, and each one's place there."""
    schema, position = predictor.fitted.schema, _time(predictor)
    with collected():
        table = predictor.encode(source)[0]
    is_kept = ~np.isnan(table[:, position])
    if series is not None:
        given = predictor.fitted.parameters["groups"] or []
        groups = schema.positions(given if isinstance(given, list) else [given], "groups")
        if len(labels := list(series) if is_list(series) else [series]) != len(groups):
            raise ValueError(
                f"series needs a label for each of the {len(groups)} columns of groups"
            )
        for group, wanted in zip(groups, labels, strict=True):
            found = [plain(str(of)) for of in labels_in(predictor, source, group)]
            is_kept &= np.array(found, object) == plain(str(spelled(wanted)))
    if not is_kept.any():
        raise ValueError(
            f"{name} has no rows" + f" of the series {series!r}" * (series is not None)
        )
    times: Floats = table[is_kept, position]
    if (column := schema.columns[position]).kind == "date":
        local = Calendar([position], [], *time_zones.changes(column.time_zone)).local(
            table[is_kept]
        )
        times = (local * 1e3).round().astype("datetime64[ms]")
    distinct, places = np.unique(times, return_inverse=True)
    return np.flatnonzero(is_kept), distinct, places
