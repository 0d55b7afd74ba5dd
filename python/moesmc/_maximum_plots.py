"""The figure of a maximum: the likelihood about each estimate, and each start's climb."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ._plots import _BLUE, _GREY, Names, _choose, _figure, _grouped, _stem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Found = Mapping[str, Any]

# A profile's fall at the ends of its 95% interval.
_INTERVAL_FALL = 1.92
_MOST_COLUMNS = 3
# A climb is drawn no nearer to the highest point of all than this.
_NEAREST = 0.01


def figure(
    parameters: Mapping[str, Found], top: float, climbs: Sequence[Found], names: Names
) -> Figure:
    drawn = list(parameters) if names is None else _choose(names, list(parameters))[0]
    groups = _grouped(drawn)
    columns = min(_MOST_COLUMNS, (len(groups) + 2) // 3)
    rows = -(-len(groups) // columns) + (names is None)
    whole: Any = _figure(rows)
    grid = whole.add_gridspec(rows, columns)
    for place, group in enumerate(groups):
        panel = whole.add_subplot(grid[divmod(place, columns)])
        if len(group) == 1:
            _likelihood(panel, group[0], parameters[group[0]], top)
        else:
            _estimates(panel, _stem(group[0]), [parameters[name] for name in group])
        if len(group) == 1 and (columns == 1 or place == 0):
            panel.legend(fontsize="x-small")
    if names is None:
        _climbs(whole.add_subplot(grid[-1, :]), climbs)
    result: Figure = whole
    return result


def _likelihood(panel: Any, name: str, found: Found, top: float) -> None:
    if found["profile"]:
        points = np.array(found["profile"], dtype=float)
        panel.plot(points[:, 0], points[:, 1], "o-", color=_BLUE, markersize=4, label="profile")
    elif found["standard_error"] is not None:
        z = np.linspace(-2.5, 2.5)
        values = found["estimate"] + z * found["standard_error"]
        panel.plot(values, top - z**2 / 2, "--", color=_BLUE, label="from the standard error")
    panel.plot(found["estimate"], top, "o", color="black", label="estimate")
    panel.axhline(top - _INTERVAL_FALL, color=_GREY, linewidth=0.7, label="95% interval above")
    panel.set(xlabel=name, ylabel="log-likelihood")


def _estimates(panel: Any, name: str, group: Sequence[Found]) -> None:
    reach = [np.sqrt(2 * _INTERVAL_FALL) * (it["standard_error"] or 0) for it in group]
    places, estimates = np.arange(1, len(group) + 1), [it["estimate"] for it in group]
    panel.errorbar(places, estimates, reach, fmt=".", color=_BLUE, ecolor=_GREY, linewidth=0.7)
    panel.set(xlabel="its place in the table", ylabel=f"{name}, with 95% intervals")


def _climbs(panel: Any, climbs: Sequence[Found]) -> None:
    ways = [np.array(it["on_twin"] + it["on_model"], dtype=float) for it in climbs]
    highest = max((way.max() for way in ways if len(way)), default=0.0)
    for index, (climb, way) in enumerate(zip(climbs, ways, strict=True)):
        below, turn = np.maximum(highest - way, _NEAREST), len(climb["on_twin"])
        panel.plot(below[:turn], color=f"C{index}", label=None if index else "on the twin")
        steps, label = np.arange(turn, len(way)), None if index else "on the model"
        panel.plot(steps, below[turn:], ".", color=f"C{index}", label=label)
    panel.set(xlabel="step of each start", ylabel="below the highest", yscale="log")
    panel.invert_yaxis()
    panel.legend(fontsize="x-small")
