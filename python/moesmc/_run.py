"""One job, from Python's arguments to the engine's results."""

from __future__ import annotations

import copy
import dataclasses
import json
import logging
import os
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar

from . import _engine
from ._arrays import flattened_by_unit
from ._columns import Columns, columns_of, is_a
from ._errors import DataError, Interrupted, SettingError, warn
from ._model import ModelLike, source_of
from ._options import PathLike, check_names
from ._progress import Bar
from ._request import Request, file_name
from ._results import Outcome, Result, TableResult
from ._table import Exported, Output, Reader, Table

# How long the engine is waited for before a look for Ctrl-C.
_PATIENCE_MILLISECONDS = 50
_LOG = logging.getLogger("moesmc")

R = TypeVar("R", bound=Result)


def each(value: Any) -> list[Any]:
    """An option that may be given once, several times, or not at all."""
    if value is None:
        return []
    return list(value) if isinstance(value, Collection) and not isinstance(value, str) else [value]


def mapping(name: str, value: Any) -> Mapping[str, Any]:
    if value is not None and not hasattr(value, "keys"):
        raise SettingError(f"{name}= takes a dict by the parameters' names, and this is {value!r}")
    return {} if value is None else dict(value)


class Run:
    def __init__(self, job: str, model: ModelLike, options: Mapping[str, Any], known: type) -> None:
        check_names(job, options, known)
        options = dict(options)
        self.job, self.request = job, Request(source_of(model))
        self.progress: bool | None = options.pop("progress", None)
        by = options.pop("by", None)
        self.add(by=None if by is None else str(by))
        # The results' tables, by name.
        self.tables: dict[str, Exported] = {}

        self.changes = flattened_by_unit(mapping("set", options.pop("set", None)))
        per_unit = list(map(str, each(options.pop("per_unit", None))))
        self.add(set=list(self.changes.items()), per_unit=per_unit)
        self.names = self.request.describe()
        self.reader = Reader()
        self.chosen = each(options.pop("column", None))
        missing = each(options.pop("missing", None))
        self.add(column=list(map(str, self.chosen)), missing=list(map(str, missing)))
        self.add_table("covariate_table", options.pop("covariate_table", None))
        self.add_file_names(report=options.pop("report", None))
        self.request.add(options)

    def add(self, **options: Any) -> None:
        self.request.add(options)

    def add_file_names(self, **paths: PathLike | None) -> None:
        self.request.add({name: file_name(it) for name, it in paths.items() if it is not None})

    def add_table(self, option: str, table: Any, wanted: Collection[str] = ()) -> Columns | None:
        """Returns its columns, unless it is a file. `wanted` names those of an array."""
        if table is None and option != "data":
            return None
        if isinstance(table, str | os.PathLike):
            self.add_file_names(**{option: table})
            return None
        table = table._table.columns if isinstance(table, TableResult) else table
        columns = columns_of(table, self.names, wanted, self.names.by)
        self.request.add({option: columns.for_engine()})
        return columns

    def add_data(self, data: Any) -> None:
        columns = self.add_table("data", data, [] if self.chosen else self.names.observations)
        for column in self.chosen:
            # The engine would count a number from 1, and with any index.
            if columns and not isinstance(column, str) and str(column) not in columns.names:
                raise DataError(f"the data has no column {column}; there are {columns.names}")
        self.label_as(data, columns)

    def label_as(self, table: Any, columns: Columns | None) -> None:
        """Gives the results the labels, and the kind of frame, that `table` has."""
        # The user may change the arrays before a result is read.
        self.reader.data = columns and Columns(columns.names, list(map(copy.copy, columns.arrays)))
        self.reader.is_polars = is_a(table, "polars", "DataFrame", "LazyFrame", "Series")

    def output(self, name: str = "table") -> Output:
        return Output(self.reader, self.tables[name])

    def table_ahead(self) -> Table:
        return dataclasses.replace(self.reader, is_ahead=True).read(self.tables["table"])

    def output_if_asked(self, name: str) -> Output | None:
        return self.output(name) if name in self.tables else None

    def finish(self, build: Callable[[Outcome], R], keeps: bool = False) -> R:
        """Runs the job. After Ctrl-C it returns what there is if it `keeps`, and otherwise raises."""
        with self.request.raising():
            call = _engine.Call(self.job, self.request.options)
            is_interrupted = self.watch(call)
            fields, summary, kept, self.tables = call.take_results()
        is_cut = kept is not None
        result = build(
            Outcome(json.loads(fields), summary.rstrip(), self.names, self.changes, is_cut)
        )
        if is_cut and keeps:
            warn(f"interrupted: {kept}")
        elif is_cut or is_interrupted:
            interruption = Interrupted(kept) if is_cut else Interrupted()
            interruption.result = result
            raise interruption
        return result

    def watch(self, call: _engine.Call) -> bool:
        """Waits for the end, and returns whether Ctrl-C came. A second one does not wait."""
        bar, is_interrupted = Bar(self.job, self.progress), False
        try:
            while True:
                try:
                    while not call.wait(_PATIENCE_MILLISECONDS):
                        self.relay(call, bar)
                        bar.show(call.progress())
                    self.relay(call, bar)
                    return is_interrupted
                except KeyboardInterrupt:
                    if is_interrupted:
                        raise
                    is_interrupted = True
                    call.stop()
        finally:
            call.stop()
            bar.clear()

    def relay(self, call: _engine.Call, bar: Bar) -> None:
        for message, is_warning in call.take_messages():
            bar.clear()
            (warn if is_warning else _LOG.warning)(message)
