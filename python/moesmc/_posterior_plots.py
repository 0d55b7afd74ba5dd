"""The figure of a fit: each parameter beside its prior, the most correlated pairs, the data against
the posterior's predictions, and any states."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from . import _plots
from ._plots import _BLUE, _GREY, Array, Names
from ._table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ORANGE = "#d55e00"
# Up to this many parameters have a row each, with a trace. More go this many to a row.
_MOST_TRACED, _COLUMNS = 12, 3
# The most draws that a pair shows.
_MOST_DOTS = 1000


class Fitted(NamedTuple):
    draws: Mapping[str, Array]
    # The priors' curves, one after another.
    priors: Table
    observed: Table
    predictions: Table | None
    states: Table | None
    state_names: list[str]


def figure(fitted: Fitted, names: Names, series: object) -> Figure:
    draws, observed = fitted.draws, fitted.observed
    seen = _plots._values(observed) if fitted.predictions else []
    hidden = fitted.state_names if fitted.states else []
    drawn, seen, hidden, _ = _plots._choose(names, list(draws), seen, hidden)
    drawn = list(draws) if names is None else drawn
    pairs = _most_correlated({name: draws[name] for name in drawn}) if names is None else []
    groups, has_traces = _plots._grouped(drawn), len(drawn) <= _MOST_TRACED
    first = len(drawn) if has_traces else -(-len(groups) // _COLUMNS)
    rows = first + bool(pairs) + len(seen + hidden)
    whole: Figure = _plots._figure(rows)
    grid = whole.add_gridspec(rows, _COLUMNS)

    values, densities = (fitted.priors[it].reshape(len(draws), -1) for it in ["value", "density"])
    priors = dict(zip(draws, zip(values, densities, strict=True), strict=True))
    for place, group in enumerate(groups):
        if has_traces:
            _trace(whole.add_subplot(grid[place, :-1]), group[0], draws[group[0]])
        panel = whole.add_subplot(grid[(place, -1) if has_traces else divmod(place, _COLUMNS)])
        if len(group) == 1:
            _histogram(panel, group[0], draws[group[0]], priors[group[0]])
        else:
            _intervals(panel, _plots._stem(group[0]), [draws[name] for name in group])
        if place == 0 and len(group) == 1:
            panel.legend(fontsize="x-small")
    for column, (x, y) in enumerate(pairs):
        _pair(whole.add_subplot(grid[first, column]), (x, draws[x]), (y, draws[y]))

    fans = [(name, fitted.predictions, True) for name in seen]
    fans += [(name, fitted.states, False) for name in hidden]
    for row, (name, table, is_seen) in enumerate(fans, start=rows - len(fans)):
        assert table is not None
        panel, table = whole.add_subplot(grid[row, :]), _plots._one_series(table, series, 1)
        _plots._fan(panel, _plots._places(table), table, name)
        if is_seen:
            own = _plots._one_series(observed, series, 1)
            _plots._dots(panel, _plots._places(own), own[name], name)
        if name in seen[:1] + hidden[:1]:
            panel.legend(fontsize="x-small", ncols=4)
        panel.set_xlabel(table.keys[-1])
    return whole


def _trace(panel: Any, name: str, draws: Array) -> None:
    panel.plot(draws.T, linewidth=0.4, alpha=0.7)
    panel.set(xlabel="draw", ylabel=name)


def _histogram(panel: Any, name: str, draws: Array, prior: tuple[Array, Array]) -> None:
    panel.hist(draws.ravel(), bins=40, density=True, color=_BLUE, label="posterior")
    # A prior can be unbounded at the end of its range.
    panel.set(xlabel=name, yticks=[], ylim=panel.get_ylim())
    panel.plot(*prior, color=_ORANGE, label="prior")


def _intervals(panel: Any, name: str, group: Sequence[Array]) -> None:
    low, middle, high = np.array([np.quantile(it, [0.025, 0.5, 0.975]) for it in group]).T
    places, reach = np.arange(1, len(group) + 1), [middle - low, high - middle]
    panel.errorbar(places, middle, reach, fmt=".", color=_BLUE, ecolor=_GREY, linewidth=0.7)
    panel.set(xlabel="its place in the table", ylabel=f"{name}, with 95% intervals")


def _most_correlated(draws: Mapping[str, Array]) -> list[tuple[str, str]]:
    names = [name for name, values in draws.items() if np.ptp(values) > 0]
    if len(names) < 2:
        return []
    sizes = np.abs(np.corrcoef([draws[name].ravel() for name in names]))
    first, second = np.triu_indices(len(names), 1)
    order = np.argsort(-sizes[first, second])[:_COLUMNS]
    return [(names[first[k]], names[second[k]]) for k in order]


def _pair(panel: Any, x: tuple[str, Array], y: tuple[str, Array]) -> None:
    across, up = x[1].ravel(), y[1].ravel()
    shown = slice(None, None, -(-len(across) // _MOST_DOTS))
    panel.plot(across[shown], up[shown], ".", color=_BLUE, markersize=2, alpha=0.5)
    panel.set(xlabel=x[0], ylabel=y[0])
    panel.set_title(f"correlation {np.corrcoef(across, up)[0, 1]:.2f}", fontsize="small")
