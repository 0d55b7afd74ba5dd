"""One job, from Python's arguments to the engine's results."""

from __future__ import annotations

import copy
import csv
import json
import logging
import os
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar

from . import _engine
from ._columns import Columns, columns_of, is_a
from ._errors import DataError, FileError, Interrupted, SettingError, warn
from ._model import ModelLike, source_of
from ._options import PathLike, check_names
from ._progress import Bar
from ._request import DATA_NAME, MODEL_NAME, Request, path_word, word
from ._results import Outcome, Result, TableResult
from ._table import Output, Reader
from ._trace.tracer import flattened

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
    def __init__(
        self, command: str, model: ModelLike, options: Mapping[str, Any], known: type
    ) -> None:
        check_names(command, options, known)
        options = dict(options)
        self.request = Request(command, source_of(model))
        self.progress: bool | None = options.pop("progress", None)
        self.by = None if options.get("by") is None else str(options["by"])
        # Each output's name in memory, or its path.
        self.held: list[str] = []
        self.files: dict[str, str] = {}
        self.outputs: dict[str, bytes] = {}

        self.changes = flattened(mapping("set", options.pop("set", None)))
        for name, value in self.changes.items():
            self.request.add({"set": f"{name}={word(value)}"})
        self.names = self.request.describe()
        self.reader = Reader(is_timed=self.names.time is not None)
        self.chosen = each(options.pop("column", None))
        for column in self.chosen:
            self.request.add({"column": column})
        for spelling in each(options.pop("missing", None)):
            # A column of doubles has -999 as -999.0.
            self.request.add({"missing": spelling})
            self.request.add({"missing": float(spelling) if isinstance(spelling, int) else None})
        self.add_table("covariate_table", options.pop("covariate_table", None))
        self.add_file_names(report=options.pop("report", None))
        self.request.add(options)

    @property
    def labels(self) -> int:
        """The number of columns that say which row is which."""
        return 1 if self.by is None else 2

    def add(self, **options: Any) -> None:
        self.request.add(options)

    def add_file_names(self, **paths: PathLike | None) -> None:
        self.request.add({name: path_word(it) for name, it in paths.items() if it is not None})

    def hold(self, name: str, table: Any, wanted: Collection[str]) -> tuple[str, Columns | None]:
        """The name by which the engine finds `table`, and its columns unless it is a file."""
        if isinstance(table, str | os.PathLike):
            return path_word(table), None
        table = table._table.columns if isinstance(table, TableResult) else table
        columns = columns_of(table, self.names, wanted, self.by)
        self.request.inputs[name] = (columns.csv(self.by), columns.is_indexed)
        return name, columns

    def add_table(self, option: str, table: Any, wanted: Collection[str] = ()) -> Columns | None:
        if table is None:
            return None
        name, columns = self.hold(f"<the {option.replace('_', ' ')}>", table, wanted)
        self.request.add({option: name})
        return columns

    def add_data(self, data: Any) -> None:
        wanted = [] if self.chosen else self.names.observations
        self.request.data, columns = self.hold(DATA_NAME, data, wanted)
        for column in self.chosen:
            # The command would count a number from 1, and with any index.
            if columns and not isinstance(column, str) and str(column) not in columns.names:
                raise DataError(f"the data has no column {column}; there are {columns.names}")
        self.label_as(data, columns)

    def keep_observations(self) -> None:
        """Asks for the observations as the engine reads them, for a result that draws them."""
        self.held.append(_engine.OBSERVED)

    def label_as(self, table: Any, columns: Columns | None) -> None:
        """Gives the results the labels, and the kind of frame, that `table` has."""
        # The user may change the arrays before a result is read.
        self.reader.data = columns and Columns(columns.names, list(map(copy.copy, columns.arrays)))
        self.reader.is_polars = is_a(table, "polars", "DataFrame", "LazyFrame", "Series")

    def add_output(self, option: str, path: PathLike | None = None) -> None:
        """Asks for a table, in memory unless it has a `path`."""
        if path is None:
            self.held.append(option)
        else:
            self.files[option] = path_word(path)
        self.request.add({option: self.files.get(option, option)})

    def headings(self, option: str) -> list[str]:
        return next(csv.reader([self.outputs[option].partition(b"\n")[0].decode()]))

    def output(self, option: str, keys: range, is_counted: bool = True) -> Output:
        return Output(self.reader, self.outputs[option], keys, is_counted)

    def output_if_asked(self, option: str, keys: range) -> Output | None:
        return self.output(option, keys) if option in self.outputs else None

    def observed(self) -> Output:
        return self.output(_engine.OBSERVED, range(self.labels), is_counted=False)

    def finish(self, build: Callable[[Outcome], R], keeps: bool = False) -> R:
        """Runs the job. After Ctrl-C it returns what there is if it `keeps`, and otherwise raises."""
        with self.request.translating():
            call = _engine.Call(self.request.words(), self.request.inputs, self.held)
        interruption = Interrupted() if self.watch(call) else None
        results, is_cut = call.take_results(), False
        try:
            with self.request.translating():
                call.check()
        except Interrupted as cut:
            if results is None:
                raise
            interruption, is_cut = cut, True
        self.outputs = {name: call.take_output(name) or b"" for name in self.held}
        self.outputs |= {option: _read(path) for option, path in self.files.items()}
        result = build(self.outcome(results, is_cut))
        if interruption and keeps and is_cut:
            warn(f"interrupted: {interruption}")
        elif interruption:
            interruption.result = result
            raise interruption
        return result

    def watch(self, call: _engine.Call) -> bool:
        """Waits for the end, and returns whether Ctrl-C came. A second one does not wait."""
        bar, is_interrupted = Bar(self.request.command, self.progress), False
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
            (warn if is_warning else _LOG.warning)(self.request.translate(message))

    def outcome(self, results: tuple[str, str] | None, is_cut: bool) -> Outcome:
        text, summary = results or ("{}", "")
        fields = json.loads(text)
        fields["warnings"] = [self.request.translate(it) for it in fields.get("warnings", [])]
        kind = "text" if self.request.source.document is None else "functions"
        summary = re.sub(f"(?<=  ){DATA_NAME}, ", "", summary.replace(MODEL_NAME, kind))
        return Outcome(
            fields, self.request.translate(summary).rstrip(), self.names, self.changes, is_cut
        )


def _read(path: str) -> bytes:
    try:
        if not os.path.isfile(path):
            raise OSError("it is not an ordinary file")
        with open(path, "rb") as file:
            return file.read()
    except OSError as error:
        raise FileError(f"cannot read the results back from {path}: {error}") from None
