"""Putting a job as a command line with files in memory, and its messages in Python's terms."""

from __future__ import annotations

import contextlib
import json
import numbers
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from . import _engine, _errors
from ._trace.tracer import Document

MODEL_NAME = "<the model>"
DATA_NAME = "<the data>"
# The header is the first line, and rows count from 0.
_FIRST_ROW_LINE = 2

_EXCEPTIONS: dict[str, type[BaseException]] = {
    "Setting": _errors.SettingError,
    "Data": _errors.DataError,
    "Model": _errors.ModelError,
    "Impossible": _errors.ImpossibleError,
    "NotFinite": _errors.NotFiniteError,
    "Checkpoint": _errors.CheckpointError,
    "File": _errors.FileError,
    "Memory": _errors.OutOfMemoryError,
    "Interrupted": _errors.Interrupted,
}


@dataclass(frozen=True)
class Source:
    """A model as the engine takes it: by name, or by text."""

    name: str
    text: str | None = None
    # Of a traced model.
    document: Document | None = None

    @classmethod
    def of_text(cls, text: str, document: Document | None = None) -> Source:
        return cls(MODEL_NAME, text, document)


@dataclass(frozen=True)
class Description:
    parameters: dict[str, float]
    states: list[str]
    observations: list[str]
    # These start with the column of times, if there is one.
    covariates: list[str]
    time: str | None


def word(value: object) -> str:
    """A number in full, a path, or a list of them."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return ",".join(map(word, value))
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        return repr(float(value))
    return str(value)


def path_word(path: str | os.PathLike[str]) -> str:
    """A path that never means a standard stream."""
    name = os.path.expanduser(path)
    return os.path.join(os.curdir, name) if name == "-" else name


def _keyword(flag: re.Match[str]) -> str:
    """`--proposal experts` as `proposal="experts"`, `--by COLUMN` as `by=`, and so on."""
    name = flag["name"].replace("-", "_")
    if flag["choice"]:
        return f'{name}="{flag["choice"]}"'
    if flag["parameter"]:
        return f'{name}={{"{flag["parameter"]}": {flag["value"]}}}'
    return f"{name}=True" if name in _SWITCHES else f"{name}="


def _row(line: re.Match[str]) -> str:
    return f"{line['before'] or ''}row {int(line['number']) - _FIRST_ROW_LINE}"


_CHOICES = "experts|bootstrap|day-first|month-first|point|comma|missing|skip|yes"
_SWITCHES = ("quasi", "standard_errors", "constant_weights", "pooled_covariance")
_FLAG = re.compile(
    r"(?<![\w-])--(?P<name>[a-z][a-z-]*)"
    rf"(?: (?P<choice>{_CHOICES})\b"
    r"| (?P<parameter>[a-z]\w*)=(?P<value>[-+.\de]+)"
    r"| <?[A-Z]+\b[^\s',;)]*)?"
)
# Advice that suits only a shell, or only a file.
_REWORDED = {
    "--prior 'rho=uniform(0, 1)'": 'prior={"rho": dist.uniform(0, 1)}',
    "> has no row of numbers; check that it is the data file, or pass --delimiter or --skip": (
        "> has no row of numbers"
    ),
    "NAME or NAME=LOW:HIGH with LOW below HIGH, like rho=0:1 or sigma=0:": (
        "(low, high) with low below high, like (0, 1) or (0, None)"
    ),
}
_LINE = re.compile(r"(?P<before><the [\w ]+>, )?line (?P<number>\d+)(?(before)|(?= of <the ))")
_MODEL_PLACE = re.compile(re.escape(MODEL_NAME) + r":(\d+):(\d+): ")


@dataclass
class Request:
    command: str
    source: Source
    flags: list[str] = field(default_factory=list)
    data: str | None = None
    # For each name, the bytes and whether they are a table with an index.
    inputs: dict[str, tuple[bytes, bool]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.source.text is not None:
            self.inputs[self.source.name] = (self.source.text.encode(errors="replace"), False)

    def add(self, options: Mapping[str, Any]) -> None:
        """Adds a flag for each option that is neither None nor False."""
        for name, value in options.items():
            flag = "--" + name.replace("_", "-")
            if isinstance(value, bool | np.bool_):
                self.flags += [flag] if value else []
            elif value is not None:
                self.flags.append(f"{flag}={word(value)}")

    def words(self) -> list[str]:
        return [
            self.command,
            *self.flags,
            "--",
            self.source.name,
            *([] if self.data is None else [self.data]),
        ]

    def describe(self) -> Description:
        """The model's names, under the parameters that have been set."""
        sets = [flag for flag in self.flags if flag.startswith("--set=")]
        words = Request("filter", self.source, sets, DATA_NAME).words()
        with self.translating():
            return Description(**json.loads(_engine.describe(words, self.inputs)))

    def translate(self, message: str) -> str:
        for advice, instead in _REWORDED.items():
            message = message.replace(advice, instead)
        message = _LINE.sub(_row, _FLAG.sub(_keyword, message))
        message = re.sub(r"`moesmc (\w+)`", r"moesmc.\1", message)
        origin = None
        if place := _MODEL_PLACE.search(message):
            line, column = int(place[1]), int(place[2])
            origin = self.source.document and self.source.document.origin(line, column)
            where = "" if origin else f"line {line}, column {column} of the model's text: "
            message = message.replace(place[0], where)
        message = re.sub(r"<(the [\w ]+)>", r"\1", message)
        return origin.explain(message) if origin else message

    @contextlib.contextmanager
    def translating(self) -> Iterator[None]:
        """Raises the engine's errors as typed ones."""
        try:
            yield
        except _engine.EngineError as error:
            cause, message = error.args
            raise _EXCEPTIONS.get(cause, _errors.InternalError)(self.translate(message)) from None
