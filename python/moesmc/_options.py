"""The options that jobs share. Each is the command's flag of that name, with its default."""

from __future__ import annotations

import difflib
import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict

PathLike = str | os.PathLike[str]


class ModelOptions(TypedDict, total=False):
    # Parameters' values, which may be arrays, or dicts by a panel's units.
    set: Mapping[str, Any] | None
    # The table of the model's `covariates`, in any form that data may have.
    covariate_table: Any


class _Method(TypedDict, total=False):
    threads: int | None
    proposal: Literal["auto", "experts", "bootstrap"]
    quasi: bool
    experts: int | None
    student: float | None
    constant_weights: bool
    pooled_covariance: bool
    em_iterations: int | None
    em_draws: int | tuple[int, int] | None
    step_size: float | Literal["auto", "decreasing"] | None
    no_multipliers: bool
    resampling: Literal["systematic", "stratified", "residual", "multinomial"]
    resample_below: float | None


class MethodOptions(ModelOptions, _Method, total=False):
    pass


class TableOptions(ModelOptions, total=False):
    by: str | None
    # The parameters that each unit of that panel has for itself.
    per_unit: str | Sequence[str] | None
    # Other spellings of a missing value, such as -999.
    missing: str | float | Sequence[str | float] | None
    dates: Literal["day-first", "month-first"] | None
    # These are for data in a file.
    delimiter: str | None
    decimal: Literal["point", "comma"] | None
    encoding: str | None
    skip: int
    header: Literal["yes", "no"] | None
    empty_rows: Literal["skip", "missing"] | None
    # Whether to show a bar; by default, in a terminal or a notebook.
    progress: bool | None


class JobOptions(TableOptions, _Method, total=False):
    column: str | int | Sequence[str | int] | None
    report: PathLike | None


def check_names(job: str, options: Mapping[str, Any], known: type) -> None:
    """Fails, as Python would, on an option that is not `known`."""
    names = [*known.__annotations__, "particles", "seed"]
    for name in options.keys() - names:
        advice = {"parameters": ["set"], "params": ["set"], "priors": ["prior"]}.get(name)
        nearest = advice or difflib.get_close_matches(name, names, n=1)
        hint = f"; did you mean '{nearest[0]}'?" if nearest else ""
        raise TypeError(f"{job}() got an unexpected keyword argument '{name}'{hint}")
