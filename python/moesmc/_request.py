"""A job's model and options as the engine takes them, and its errors as exceptions."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from . import _engine, _errors
from ._trace.tracer import Document

_EXCEPTIONS: dict[str, type[BaseException]] = {
    "Setting": _errors.SettingError,
    "Data": _errors.DataError,
    "Model": _errors.ModelError,
    "Impossible": _errors.ImpossibleError,
    "NotFinite": _errors.NotFiniteError,
    "Checkpoint": _errors.CheckpointError,
    "File": _errors.FileError,
    "Memory": _errors.OutOfMemoryError,
    "Stopped": _errors.Interrupted,
}


@dataclass(frozen=True)
class Source:
    """A model as the engine takes it: by name, or by text."""

    # Of a model with a text, it is only what a summary says.
    name: str
    text: str | None = None
    # Of a traced model.
    document: Document | None = None

    @classmethod
    def of_text(cls, text: str, document: Document | None = None) -> Source:
        return cls("text" if document is None else "functions", text, document)


@dataclass(frozen=True)
class Description:
    parameters: dict[str, float]
    states: list[str]
    observations: list[str]
    # These start with the column of times, if there is one.
    covariates: list[str]
    time: str | None
    # The column of a panel's units, if the model or the job names one.
    by: str | None


def file_name(path: str | os.PathLike[str]) -> str:
    """A path that never means a standard stream."""
    name = os.path.expanduser(path)
    return os.path.join(os.curdir, name) if name == "-" else name


@dataclass
class Request:
    source: Source
    # By their names. The engine checks their values, and takes None or False as not given.
    options: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.options.update(model=self.source.name, model_text=self.source.text)

    def add(self, options: Mapping[str, Any]) -> None:
        for name, value in options.items():
            self.options[name] = bool(value) if isinstance(value, np.bool_) else value

    def describe(self) -> Description:
        """The model's names, under the parameters that have been set."""
        with self.raising():
            parameters, (states, observations, covariates), (time, by) = _engine.describe(
                self.options
            )
        by = self.options.get("by") or by
        return Description(dict(parameters), states, observations, covariates, time, by)

    @contextlib.contextmanager
    def raising(self) -> Iterator[None]:
        """Raises the engine's errors as typed ones, at the line of a traced model's mistake."""
        try:
            yield
        except _engine.EngineError as error:
            kind, message, place = error.args
            if place and self.source.document:
                line, column, unplaced = place
                origin = self.source.document.origin(line, column)
                message = origin.explain(unplaced) if origin else message
            raise _EXCEPTIONS.get(kind, _errors.InternalError)(message) from None
