"""The engine's tables, as arrays and as the kind of frame that the user works with."""

from __future__ import annotations

import datetime
import functools
import importlib
import importlib.util
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._columns import Column, Columns, text_of, values_of

_WHOLE = re.compile(r"-?(0|[1-9]\d{0,17})")
_DECIMAL = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?(e[-+]?\d+)?")
_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:[\d:.]+)?")
_ZONED = re.compile(_DATE.pattern + r"[-+]\d\d:\d\d")
_DURATION = re.compile(r"(-?\d+) days ([\d:.]+)")

# Each column's heading, whether it says which row is which, its type, and its values.
Exported = list[tuple[str, bool, str, Any]]


def inferred(labels: Sequence[str]) -> Column:
    """Labels as whole numbers, doubles or dates, if they all are such."""
    for pattern, kind in [(_WHOLE, "i8"), (_DECIMAL, "f8"), (_DATE, "M8")]:
        if labels and all(pattern.fullmatch(label) for label in labels):
            try:
                return np.array(labels).astype(kind)
            except ValueError:
                break
    return np.array(labels, dtype=object)


def _in_zone(moment: datetime.datetime, last: Any) -> datetime.datetime:
    """A moment after `last`, in its zone. The engine knows only that zone's last offset."""
    zone = getattr(last, "tzinfo", None)
    if zone is None or moment.time() != last.time():
        return moment.astimezone(zone or moment.tzinfo)
    # Whole days keep their time of day when the clocks change.
    by_clock = moment.replace(tzinfo=None)
    return zone.localize(by_clock) if hasattr(zone, "localize") else by_clock.replace(tzinfo=zone)


def carried_on(labels: Sequence[str], last: Any) -> Column:
    """Labels that the engine has made, to follow the data's `last` if that is known."""
    if labels and all(map(_ZONED.fullmatch, labels)):
        moments = [datetime.datetime.fromisoformat(label) for label in labels]
        zoned = [_in_zone(moment, last) for moment in moments]
        is_daily = len({moment.time() for moment in moments}) == 1
        return np.array(zoned if is_daily else [it.astimezone(zoned[0].tzinfo) for it in moments])
    parts = [found for found in map(_DURATION.fullmatch, labels) if found]
    if labels and len(parts) == len(labels):
        clocks = np.array([f"1970-01-01T{part[2]}" for part in parts], dtype="M8[us]")
        days = np.array([int(part[1]) for part in parts], dtype="m8[D]")
        lengths: Column = days + (clocks - np.datetime64(0, "us"))
        return lengths
    return inferred(labels)


@dataclass
class Table:
    columns: dict[str, Column]
    # The columns that say which row is which. The last labels the time.
    keys: list[str] = field(default_factory=list)
    is_polars: bool = False

    def __getitem__(self, name: str) -> Column:
        if name not in self.columns:
            raise KeyError(f"there is no column '{name}'; there are {', '.join(self.columns)}")
        return self.columns[name]

    def where(self, name: str, value: object) -> Table:
        chosen = self[name] == value
        return Table({key: column[chosen] for key, column in self.columns.items()}, self.keys)

    def frame(self) -> Any:
        """A polars frame if the data was one; else a pandas frame, or without pandas a dict."""
        if self.is_polars:
            columns = {name: _for_polars(column) for name, column in self.columns.items()}
            return importlib.import_module("polars").DataFrame(columns)
        if importlib.util.find_spec("pandas") is None:
            return {name: column.copy() for name, column in self.columns.items()}
        frame = importlib.import_module("pandas").DataFrame(self.columns).infer_objects()
        return frame.set_index(self.keys) if self.keys else frame


def _for_polars(column: Column) -> Any:
    if column.dtype.kind == "M" and np.datetime_data(column.dtype)[0] in ("m", "s"):
        return column.astype("M8[us]")
    return column.tolist() if column.dtype == object else column


@dataclass
class Reader:
    """Reads tables, and gives their labels the types that they have in the user's `data`."""

    data: Columns | None = None
    is_polars: bool = False
    # Whether the labels are of rows to come.
    is_ahead: bool = False

    def read(self, exported: Exported) -> Table:
        others = {name for name, is_key, _, _ in exported if not is_key}
        table = Table({}, [], self.is_polars)
        for name, is_key, kind, values in exported:
            if is_key and kind == "object":
                column = self.labels(name, values)
            elif isinstance(values, bytearray):
                column = np.frombuffer(values, dtype=kind)
            else:
                column = np.array(values, dtype=kind)
            heading = f"{name}_label" if is_key and name in others else name
            table.keys += [heading] if is_key else []
            table.columns[heading] = column
        return table

    def labels(self, name: str, cells: list[str]) -> Column:
        names = [own or "t" for own in self.data.names] if self.data else []
        if self.data is None or name not in names:
            return carried_on(cells, None) if self.is_ahead else inferred(cells)
        original = self.data.arrays[names.index(name)]
        texts = map(text_of, values_of(name, original))
        places = {text and text.strip(): k for k, text in enumerate(texts)}
        if all(cell in places for cell in cells):
            chosen: Column = original[[places[cell] for cell in cells]]
            return inferred(cells) if all(type(it) in (int, float) for it in chosen) else chosen
        return carried_on(cells, original[-1])


@dataclass
class Output:
    """A table of the engine's, whose labels are matched with the data's when it is first wanted."""

    reader: Reader
    exported: Exported

    @functools.cached_property
    def table(self) -> Table:
        return self.reader.read(self.exported)
