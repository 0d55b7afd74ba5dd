"""What the jobs return. Each has the fields of the command's JSON as attributes."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _maximum_plots, _plots, _posterior_plots
from ._arrays import Draws, elements
from ._request import Description
from ._table import Output, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The rows of a simulation that its repr shows.
_SHOWN_ROWS = 6


class Outcome(NamedTuple):
    fields: dict[str, Any]
    summary: str
    names: Description
    # The parameters that were set.
    changes: dict[str, Any]
    is_cut: bool


class Result:
    warnings: list[str]
    # Whether Ctrl-C cut it short.
    interrupted: bool

    def __init__(self, outcome: Outcome) -> None:
        vars(self).update(outcome.fields, interrupted=outcome.is_cut)
        self._summary, self._names = outcome.summary, outcome.names

    def __repr__(self) -> str:
        warnings = (f"\nwarning: {warning}" for warning in self.warnings)
        return f"moesmc.{type(self).__name__}\n{self._summary}{''.join(warnings)}"


class TableResult(Result):
    def __init__(self, outcome: Outcome, table: Table | Output) -> None:
        Result.__init__(self, outcome)
        self._output = table

    @property
    def _table(self) -> Table:
        return self._output if isinstance(self._output, Table) else self._output.table

    @property
    def frame(self) -> Any:
        """Its table: a polars frame if the data was one, else a pandas frame, or else a dict."""
        return self._table.frame()

    def __getitem__(self, column: str) -> NDArray[Any]:
        """A column of its table, as an array."""
        return self._table[column].copy()


class _Likelihood(Result):
    # The log of the mean likelihood over the replicates.
    log_likelihood: float
    log_likelihood_standard_error: float | None
    no_standard_error: str | None
    log_likelihoods: NDArray[np.float64]
    rows: int
    particles: int
    seed: int
    proposals: dict[str, int]
    digest: str
    seconds: float

    def _read_replicates(self, outcome: Outcome) -> None:
        # JSON has no -inf.
        logs = outcome.fields["log_likelihoods"]
        self.log_likelihoods = np.array([-math.inf if log is None else log for log in logs])


class _Estimates(TableResult):
    mean_relative_ess: float

    def __init__(self, outcome: Outcome, table: Output, observed: Output) -> None:
        super().__init__(outcome, table)
        self._observed = observed

    @property
    def state_names(self) -> list[str]:
        return list(self._names.states)

    @property
    def mean(self) -> NDArray[np.float64]:
        """Rows by states."""
        return np.column_stack([self[f"mean_{name}"] for name in self._names.states])

    @property
    def sd(self) -> NDArray[np.float64]:
        """Rows by states."""
        return np.column_stack([self[f"sd_{name}"] for name in self._names.states])

    def plot(self, names: _plots.Names = None, *, series: object = None) -> Figure:
        """The observations, the states and the ESS, or those `names`, of one `series`."""
        return _plots.estimates(
            self._table, self._observed.table, self._names.states, names, series
        )


class FilterResult(_Estimates, _Likelihood):
    """The state at each row given the rows so far. `frame` is the table of `filter --out`."""

    final_state: dict[str, dict[str, float | None]] | None
    series: dict[str, dict[str, Any]] | None

    def __init__(self, outcome: Outcome, table: Output, observed: Output) -> None:
        super().__init__(outcome, table, observed)
        self._read_replicates(outcome)


class LikelihoodResult(_Likelihood):
    """The likelihood of the data, from several runs that look ahead."""

    quasi: bool
    exact: bool

    def __init__(self, outcome: Outcome) -> None:
        super().__init__(outcome)
        self._read_replicates(outcome)

    def plot(self) -> Figure:
        """Each run's log-likelihood, about the estimate."""
        error = self.log_likelihood_standard_error
        return _plots.replicates(self.log_likelihoods, self.log_likelihood, error)


class SmoothResult(_Estimates):
    """The state at each row given later rows too. `frame` is the table of `smooth --out`."""

    log_likelihood: float
    rows: int
    particles: int
    seed: int
    lag: int | None
    distinct_paths: int | None
    digest: str
    seconds: float

    def __init__(
        self, outcome: Outcome, table: Output, observed: Output, paths: Output | None
    ) -> None:
        super().__init__(outcome, table, observed)
        self._paths = paths

    @property
    def paths(self) -> Any:
        """A frame of the sampled paths, if any were asked for."""
        return self._paths and self._paths.table.frame()


class FitResult(TableResult):
    """The posterior. `frame` has a row for each draw, and `draws` has them by chain."""

    # For each name, its mean, sd, ess, tail_ess, r_hat and quantiles.
    parameters: dict[str, dict[str, Any]]
    # If there are several, each one's mass, log_evidence and means.
    modes: list[dict[str, Any]]
    chains: int
    iterations: int
    particles: int
    looks_ahead: bool
    log_evidence: float | None
    log_evidence_standard_error: float | None
    acceptance_rate: float
    log_likelihood_variance: float | None
    seconds: float

    def __init__(
        self,
        outcome: Outcome,
        table: Output,
        states: Output | None,
        paths: Output | None,
        checks: tuple[Output, Output, Output | None],
    ) -> None:
        super().__init__(outcome, table)
        self._states, self._paths, self._changes = states, paths, outcome.changes
        self._priors, self._observed, self._predictions = checks

    @property
    def draws(self) -> Draws:
        """For each parameter, chains by iterations. An array, and a parameter that each unit of a
        panel has, is there under its own name too: by any units, and then with its shape."""
        flat = {name: self[name].reshape(self.chains, -1) for name in self.parameters}
        return Draws(flat, self._names.parameters)

    @property
    def summary(self) -> Any:
        """A frame with a row for each parameter: its mean, sd, quantiles and diagnostics."""
        rows = [
            {"mean": it["mean"], "sd": it["sd"]}
            | {f"q{level}": value for level, value in it["quantiles"].items()}
            | {name: it[name] for name in ["ess", "tail_ess", "r_hat"]}
            for it in self.parameters.values()
        ]
        columns = {name: np.array([row[name] for row in rows], dtype=float) for name in rows[0]}
        names = np.array(list(self.parameters), dtype=object)
        return Table({"parameter": names, **columns}, ["parameter"], self._table.is_polars).frame()

    @property
    def states(self) -> Any:
        """A frame of the states over the posterior, if they were asked for."""
        return self._states and self._states.table.frame()

    @property
    def paths(self) -> Any:
        """A frame of the sampled paths, if any were asked for."""
        return self._paths and self._paths.table.frame()

    def to_arviz(self, *, flat: bool = True) -> Any:
        """The draws for ArviZ, with each one's estimate of the log-likelihood as a statistic.

        Arrays have their dimensions, and a panel's units their names. Each element of an array is
        there as x_1, x_2, ... too, unless `flat` is false.
        """
        arviz = _plots.optional("arviz", "to_arviz()")
        variables, by = self.draws.variables, self._names.by or "unit"
        parts = {
            element
            for name, (values, units) in variables.items()
            if (shape := values.shape[3 if units else 2 :])
            for element in elements(name, shape)
        }
        is_kept = {
            name: name not in parts or (flat and not it.units) for name, it in variables.items()
        }
        variables = {name: it for name, it in variables.items() if is_kept[name]}
        coords: dict[str, list[str]] = {}
        dims = {}
        for name, (values, units) in variables.items():
            if units:
                # Priors may have been given to only some of the units.
                heading = by if coords.setdefault(by, units) == units else f"{name}_{by}"
                coords[heading] = units
                dims[name] = [heading, *(f"{name}_dim_{d}" for d in range(values.ndim - 3))]
        logs = self["log_likelihood"].reshape(self.chains, -1)
        posterior = {name: it.values for name, it in variables.items()}
        groups = {"posterior": posterior, "sample_stats": {"log_likelihood_estimate": logs}}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**groups, coords=coords, dims=dims)
        return arviz.from_dict(groups, coords=coords, dims=dims)

    def plot(self, names: _plots.Names = None, *, series: object = None) -> Figure:
        """Each parameter beside its prior and the most correlated pairs, then the data against the
        posterior's predictions and any states, of one `series`. Or else those `names`."""
        fitted = _posterior_plots.Fitted(
            {name: self[name].reshape(self.chains, -1) for name in self.parameters},
            self._priors.table,
            self._observed.table,
            self._predictions.table if self._predictions else None,
            self._states.table if self._states else None,
            self._names.states,
        )
        return _posterior_plots.figure(fitted, names, series)


class MaximiseResult(TableResult):
    """The maximum likelihood. `frame` has a row for each free parameter."""

    log_likelihood: float
    log_likelihood_standard_error: float | None
    # For each name, its estimate, standard_error, bound, flat, interval and profile.
    parameters: dict[str, dict[str, Any]]
    other_maxima: list[float]
    # For each start, the log-likelihoods of its steps: on_twin, and then on_model.
    climbs: list[dict[str, list[float]]]
    converged: bool
    particles: int
    seconds: float

    def __init__(self, outcome: Outcome, is_polars: bool) -> None:
        found = outcome.fields["parameters"]
        rows = [
            [it["estimate"], it["standard_error"], *(it["interval"] or [None] * 2)]
            for it in found.values()
        ]
        headings = ["estimate", "standard_error", "interval_low", "interval_high"]
        columns = dict(zip(headings, np.array(rows, dtype=float).T, strict=True))
        names = np.array(list(found), dtype=object)
        super().__init__(outcome, Table({"parameter": names, **columns}, ["parameter"], is_polars))

    @property
    def estimates(self) -> dict[str, float]:
        """As `set=` takes them."""
        return {name: found["estimate"] for name, found in self.parameters.items()}

    def plot(self, names: _plots.Names = None) -> Figure:
        """Each parameter's profile, or the parabola that its standard error implies.

        Without `names`, a last panel has each start's climb.
        """
        return _maximum_plots.figure(self.parameters, self.log_likelihood, self.climbs, names)


class ForecastResult(TableResult):
    """The rows to come. `frame` is the table of `forecast --out`."""

    rows: int
    draws: int | None
    particles: int
    seed: int
    seconds: float

    def __init__(self, outcome: Outcome, table: Table, observed: Output) -> None:
        outcome.fields.pop("forecast")
        # A row's label is a better index than its step.
        if table.keys[-1] != "step":
            table.keys.remove("step")
        super().__init__(outcome, table)
        self._observed = observed

    def plot(self, names: _plots.Names = None, *, series: object = None) -> Figure:
        """A fan for each observation, after its last values, or for those `names`."""
        return _plots.forecast(self._table, self._observed.table, names, series)


class SimulateResult(TableResult):
    """A series drawn from a model. `frame` is the table that `simulate` writes."""

    def __repr__(self) -> str:
        columns = self._table.columns
        cells = [[name, *map(_cell, column[:_SHOWN_ROWS])] for name, column in columns.items()]
        aligned = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
        lines = ("\n" + "  ".join(row) for row in zip(*aligned, strict=True))
        return f"moesmc.SimulateResult of {len(self._table[self._table.keys[-1]])} rows{''.join(lines)}"

    def plot(self, names: _plots.Names = None, *, series: object = None) -> Figure:
        """Each column, or those `names`, of one `series`."""
        return _plots.simulation(self._table, self._names.observations, names, series)


def _cell(value: object) -> str:
    return f"{value:.5g}" if isinstance(value, float) else str(value)
