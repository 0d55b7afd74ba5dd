"""The results' figures. Only these need matplotlib."""

from __future__ import annotations

import datetime
import importlib
import itertools
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ._errors import SettingError
from ._table import Table, inferred

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Names = str | Sequence[str] | None
Array = NDArray[Any]

_BLUE, _GREY = "#0072b2", "#555555"
# Inches.
_WIDTH, _ROW_HEIGHT = 8.0, 1.9
# The most of one kind that are drawn unless they are named.
_MOST_PANELS = 8
# Up to this many parameters have a panel each. Beyond that, those of one name share one.
_MOST_APART = 48
# A forecast shows this many past rows for each one to come, and at least this many.
_PAST_PER_STEP, _LEAST_PAST = 4, 60


def optional(package: str, use: str) -> Any:
    try:
        return importlib.import_module(package)
    except ImportError as error:
        name = package.partition(".")[0]
        raise ImportError(f"{use} needs {name}; run: pip install {name}") from error


def _figure(rows: int) -> Any:
    size = (_WIDTH, _ROW_HEIGHT * rows + 1)
    return optional("matplotlib.pyplot", "plot()").figure(figsize=size, layout="constrained")


def _stack(rows: int, label: str) -> tuple[Figure, list[Any]]:
    """Panels that share their axis of time."""
    figure = _figure(rows)
    panels = list(figure.subplots(rows, sharex=True, squeeze=False)[:, 0])
    panels[-1].set_xlabel(label)
    return figure, panels


def _choose(names: Names, *kinds: Sequence[str], others: Sequence[str] = ()) -> list[list[str]]:
    """Which to draw of each kind. The `others` are a last kind, drawn only by name."""
    if names is None:
        return [list(kind[:_MOST_PANELS]) for kind in kinds] + [[]]
    wanted = [names] if isinstance(names, str) else list(names)
    known = [name for kind in (*kinds, others) for name in kind]
    if not wanted or not set(wanted) <= set(known):
        raise SettingError(f"cannot plot {wanted}; choose from {', '.join(known)}")
    return [[name for name in wanted if name in kind] for kind in (*kinds, others)]


def _stem(name: str) -> str:
    """A parameter's name, without its unit or its subscripts."""
    return re.sub(r"(_\d+)*(\[.*\])?$", "", name)


def _grouped(parameters: Sequence[str]) -> list[list[str]]:
    """The parameters of each panel."""
    if len(parameters) <= _MOST_APART:
        return [[name] for name in parameters]
    return [list(group) for _, group in itertools.groupby(parameters, _stem)]


def _one_series(table: Table, series: object, labels: int) -> Table:
    """A panel's `series`, or else its first. Other tables have this many columns of `labels`."""
    if len(table.keys) <= labels:
        return table
    names = table[table.keys[0]]
    part = table.where(table.keys[0], names[0] if series is None else series)
    if len(part[table.keys[0]]) == 0:
        raise SettingError(f"there is no series {series!r}")
    return part


def _title(figure: Figure, table: Table) -> None:
    if len(table.keys) > 1:
        figure.suptitle(f"{table.keys[0]} {table[table.keys[0]][0]}")


def _times(table: Table) -> Array | None:
    """The rows' labels, if an axis can place them."""
    labels = table[table.keys[-1]]
    if labels.dtype.kind == "m":
        days: Array = labels / np.timedelta64(1, "D")
        return days
    if labels.dtype.kind in "OU" and not all(isinstance(it, datetime.date) for it in labels):
        labels = inferred([str(label) for label in labels])
        return None if labels.dtype == object else labels
    return labels


def _places(table: Table) -> Array:
    times = _times(table)
    return np.arange(len(table[table.keys[-1]])) if times is None else times


def _tidy(panel: Any, name: str, x: Array) -> None:
    panel.set_ylabel(name)
    panel.grid(alpha=0.25)
    if x.dtype.kind in "MO":
        dates = importlib.import_module("matplotlib.dates")
        zone = getattr(x[0], "tzinfo", None)
        panel.xaxis.set_major_locator(locator := dates.AutoDateLocator(tz=zone))
        panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))


def _dots(panel: Any, x: Array, y: Array, name: str) -> None:
    panel.plot(x, y, ".", color=_GREY, markersize=4, label="observed")
    _tidy(panel, name, x)


def _fan(panel: Any, x: Array, table: Table, name: str) -> None:
    """The mean, within a band for each pair of quantiles, or else of two standard deviations."""
    pattern = re.compile(rf"q([\d.]+)_{re.escape(name)}")
    found = [(float(it[1]), table[it[0]]) for it in map(pattern.fullmatch, table.columns) if it]
    quantiles = sorted(found, key=lambda quantile: quantile[0])
    pairs = zip(quantiles[: len(quantiles) // 2], reversed(quantiles), strict=False)
    bands = [(f"{100 * p:g}% to {100 * q:g}%", low, high) for (p, low), (q, high) in pairs]
    mean, sd = table[f"mean_{name}"], table[f"sd_{name}"]
    for label, low, high in bands or [("± 2 sd", mean - 2 * sd, mean + 2 * sd)]:
        if len(x) == 1:
            panel.vlines(x, low, high, color=_BLUE, alpha=0.25, linewidth=8, label=label)
        else:
            panel.fill_between(x, low, high, color=_BLUE, alpha=0.25, linewidth=0, label=label)
    panel.plot(x, mean, color=_BLUE, marker="o" if len(x) == 1 else None, label="mean")
    _tidy(panel, name, x)


def _values(table: Table) -> list[str]:
    return [name for name in table.columns if name not in table.keys]


def estimates(
    table: Table, observed: Table, states: list[str], names: Names, series: object
) -> Figure:
    table, observed = _one_series(table, series, 1), _one_series(observed, series, 1)
    seen, hidden, ess, _ = _choose(names, _values(observed), states, ["ess"])
    figure, panels = _stack(len(seen + hidden + ess), table.keys[-1])
    x = _places(table)
    for panel, name in zip(panels, seen, strict=False):
        _dots(panel, _places(observed), observed[name], name)
    for panel, name in zip(panels[len(seen) :], hidden, strict=False):
        _fan(panel, x, table, name)
    if hidden:
        panels[len(seen)].legend(fontsize="small")
    if ess:
        panels[-1].plot(x, table["ess"], color=_GREY, linewidth=1)
        panels[-1].set_ylim(bottom=0)
        _tidy(panels[-1], "ESS", x)
    _title(figure, table)
    return figure


def forecast(table: Table, observed: Table, names: Names, series: object) -> Figure:
    if len(observed.keys) > 1:
        table, observed = _one_series(table, series, 1), _one_series(observed, series, 1)
    forecast = [name.removeprefix("mean_") for name in table.columns if name.startswith("mean_")]
    seen = [name for name in _values(observed) if name in forecast]
    hidden = [name for name in forecast if name not in seen]
    drawn = sum(_choose(names, seen or hidden, others=hidden if seen else ()), [])

    past, later, label = _times(observed), _times(table), table.keys[-1]
    if label == "step" or past is None or later is None:
        rows = len(observed[observed.keys[-1]])
        past, later, label = np.arange(1 - rows, 1), table["step"], "steps ahead"
    shown = slice(-max(_PAST_PER_STEP * len(later), _LEAST_PAST), None)
    figure, panels = _stack(len(drawn), label)
    for panel, name in zip(panels, drawn, strict=True):
        if name in seen:
            _dots(panel, past[shown], observed[name][shown], name)
        _fan(panel, later, table, name)
    panels[0].legend(fontsize="small")
    _title(figure, observed)
    return figure


def simulation(table: Table, observations: list[str], names: Names, series: object) -> Figure:
    table = _one_series(table, series, 1)
    others = [name for name in _values(table) if name not in observations]
    drawn = sum(_choose(names, observations, others), [])
    (figure, panels), x = _stack(len(drawn), table.keys[-1]), _places(table)
    for panel, name in zip(panels, drawn, strict=True):
        if name in observations:
            _dots(panel, x, table[name], name)
        else:
            panel.plot(x, table[name], color=_BLUE)
            _tidy(panel, name, x)
    _title(figure, table)
    return figure


def replicates(logs: Array, estimate: float, error: float | None) -> Figure:
    (figure, (panel,)), runs = _stack(1, "run"), np.arange(1, len(logs) + 1)
    panel.plot(runs, logs, "o", color=_GREY, markersize=4)
    panel.axhline(estimate, color=_BLUE, label="estimate")
    if error is not None:
        band = (estimate - 2 * error, estimate + 2 * error)
        panel.axhspan(*band, color=_BLUE, alpha=0.25, linewidth=0, label="± 2 standard errors")
    panel.ticklabel_format(axis="y", useOffset=False)
    panel.locator_params(axis="x", integer=True)
    _tidy(panel, "log-likelihood", runs)
    panel.legend(fontsize="small")
    return figure
