"""Frames, dicts and arrays as named columns, and those as the values that the engine takes."""

from __future__ import annotations

import datetime
import decimal
import numbers
import sys
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import elements
from ._errors import DataError
from ._request import Description

Column = NDArray[Any]
# None is a missing value.
Value = int | float | str | None


@dataclass
class Columns:
    names: list[str]
    arrays: list[Column]
    # Whether the first is an index that labels the rows.
    is_indexed: bool = False

    def for_engine(self) -> tuple[list[tuple[str, list[Value]]], bool]:
        pairs = zip(self.names, self.arrays, strict=True)
        return [(name, values_of(name, array)) for name, array in pairs], self.is_indexed


def is_a(value: object, package: str, *kinds: str) -> bool:
    """`isinstance` for a package that may not be there. It imports nothing."""
    module = sys.modules.get(package)
    return module is not None and isinstance(value, tuple(getattr(module, it) for it in kinds))


def value_of(value: Any) -> Value:
    """One value as the engine takes it. A date is its text."""
    pandas = sys.modules.get("pandas")
    nulls = [None, np.ma.masked, *([pandas.NA, pandas.NaT] if pandas else [])]
    if any(value is null for null in nulls):
        return None
    if isinstance(value, np.datetime64):
        return _date_texts(np.array([value]))[0]
    if isinstance(value, np.timedelta64 | datetime.timedelta):
        return _duration_text(np.timedelta64(value, "us").item())
    if isinstance(value, numbers.Integral | np.bool_):
        return int(value)
    if isinstance(value, numbers.Real | decimal.Decimal):
        return None if value != value else float(value)
    if isinstance(value, datetime.date):
        return value.isoformat()
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def text_of(value: Value) -> str | None:
    """How the engine spells it in a label."""
    return None if value is None else str(value)


def _duration_text(length: object) -> str | None:
    if not isinstance(length, datetime.timedelta):
        return None
    within_day = length - datetime.timedelta(length.days)
    return f"{length.days} days {(datetime.datetime.min + within_day).time()}"


def _date_texts(dates: Column) -> list[Value]:
    is_known = ~np.isnat(dates)
    known = dates[is_known]
    unit: Any = next(
        (it for it in ("D", "s", "us") if (known.astype(f"M8[{it}]") == known).all()), "ns"
    )
    spelled = np.datetime_as_string(dates, unit=unit)
    return [str(text) if it else None for text, it in zip(spelled, is_known, strict=True)]


def values_of(name: str, array: Column) -> list[Value]:
    kind = array.dtype.kind
    if kind == "c":
        raise DataError(f"column '{name}' is complex; give its real and imaginary parts apart")
    if kind == "M":
        return _date_texts(array)
    if kind in "iu":
        return list(array.tolist())
    if kind == "f":
        return [None if it != it else it for it in array.astype(np.float64).tolist()]
    return [value_of(value) for value in array]


def _array(values: Any) -> Column:
    """Any sequence as an array, with its nulls as NaN or None."""
    if is_a(values, "pandas", "Series", "Index"):
        if is_a(values.dtype, "pandas", "PeriodDtype"):
            values = values.array.to_timestamp()
        is_plain = isinstance(values.dtype, np.dtype)
        values = values.to_numpy() if is_plain else values.to_numpy(dtype=object)
    elif is_a(values, "polars", "Series"):
        # NumPy has no time zones, and no null among whole numbers.
        is_naive = str(values.dtype) == "Date" or getattr(values.dtype, "time_zone", "") is None
        values = values.to_numpy() if is_naive or values.dtype.is_float() else values.to_list()
    elif np.ma.isMaskedArray(values):
        values = np.where(np.ma.getmaskarray(values), np.array(None), np.ma.getdata(values))
    try:
        # As objects, a list keeps its None and its NaN beside text.
        return np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)
    except ValueError as error:
        raise DataError(f"the data is not a table: {error}") from None


def _of_mapping(data: Mapping[Any, Any]) -> Columns:
    columns = Columns([], [])
    for name, values in data.items():
        array = _array(values)
        if array.ndim == 0:
            raise DataError(f"column '{name}' is a single value; give a value for each row")
        columns.names += elements(str(name), array.shape[1:])
        columns.arrays += [array[(slice(None), *index)] for index in np.ndindex(array.shape[1:])]
    lengths = {name: len(it) for name, it in zip(columns.names, columns.arrays, strict=True)}
    if len(set(lengths.values())) > 1:
        raise DataError(f"the columns have different lengths: {lengths}")
    return columns


def _of_array(data: Any, names: list[str]) -> Columns:
    """Its columns have the `names` if they are as many, and otherwise their numbers from 0."""
    array = _array(data)
    if array.dtype.names:
        return _of_mapping({name: array[name] for name in array.dtype.names})
    if array.ndim not in (1, 2):
        found = f"has shape {array.shape}" if array.ndim else f"is a {type(data).__name__}"
        raise DataError(
            f"data is a frame, a dict, a path, or an array with a row a step; this {found}"
        )
    arrays = [array] if array.ndim == 1 else list(array.T)
    numbers = [str(k) for k in range(len(arrays))]
    return Columns(list(names) if len(names) == len(arrays) else numbers, arrays)


def _with_index(columns: Columns, index: Any, time: str | None, by: str | None) -> Columns:
    """Puts a pandas index in front, unless it only counts the rows or repeats a column."""
    if index.name is None and index.equals(sys.modules["pandas"].RangeIndex(len(index))):
        return columns
    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    named = [("" if it.name is None else str(it.name), it) for it in levels]
    named = [(name, level) for name, level in reversed(named) if name not in columns.names]
    named.sort(key=lambda pair: pair[0] == by)
    if not named:
        return columns
    names, arrays = [name for name, _ in named], [_array(level) for _, level in named]
    is_unnamed, kind = names[0] == "", arrays[0].dtype.kind
    # Unnamed whole numbers are the positions that filtering a frame leaves behind.
    is_indexed = names[0] != by and not (is_unnamed and kind in "iu")
    is_dated = kind in "Mm" or any(isinstance(it, datetime.date) for it in arrays[0][:1])
    is_time = is_indexed and (is_dated or is_unnamed)
    if is_time and time is not None and time not in [*names, *columns.names]:
        names[0] = time
    return Columns(names + columns.names, arrays + columns.arrays, is_indexed)


def columns_of(data: Any, model: Description, wanted: Collection[str], by: str | None) -> Columns:
    """`wanted` names the columns of an array, which has no names of its own."""
    if is_a(data, "polars", "LazyFrame"):
        data = data.collect()
    if is_a(data, "pandas", "DataFrame"):
        arrays = [_array(data.iloc[:, k]) for k in range(data.shape[1])]
        is_numbered = list(data.columns) == list(range(len(wanted)))
        columns = Columns(list(wanted if is_numbered else map(str, data.columns)), arrays)
    elif is_a(data, "polars", "DataFrame"):
        columns = _of_mapping(data.to_dict())
    elif is_a(data, "pyarrow", "Table", "RecordBatch"):
        columns = _of_mapping(data.to_pydict())
    elif isinstance(data, Mapping):
        columns = _of_mapping(data)
    else:
        columns = _of_array(data, list(wanted))
    if is_a(data, "pandas", "DataFrame", "Series"):
        columns = _with_index(columns, data.index, model.time, by)
    if not columns.arrays or len(columns.arrays[0]) == 0:
        raise DataError("the table is empty")
    return columns
