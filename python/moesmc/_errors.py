"""Exceptions and warnings, and the user's line that they belong to."""

from __future__ import annotations

import linecache
import sys
import warnings
from typing import Any, NamedTuple

# Frames in these packages are not the user's.
_LIBRARIES = ("moesmc", "numpy")


class Error(Exception):
    """The base of every error of moesmc."""


class SettingError(Error, ValueError):
    """An option or a parameter is out of range, or some clash."""


class DataError(Error, ValueError):
    """A table, or one of its rows, cannot be used."""


class ModelError(Error, ValueError):
    """The model has a mistake, or does not suit the job or the data's columns."""


class TraceError(ModelError):
    """A model's function does something that cannot be traced."""


class ImpossibleError(Error):
    """Every particle was impossible at some row, so the log-likelihood is -inf."""


class NotFiniteError(Error, ArithmeticError):
    """The model gave NaN or an infinity."""


class CheckpointError(Error):
    """A checkpoint is damaged, or belongs to another run."""


class FileError(Error, OSError):
    """A file could not be read or written."""


class OutOfMemoryError(Error, MemoryError):
    """The job does not fit in memory."""


class InternalError(Error):
    """A bug in moesmc."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C. `result` holds what had finished, such as some replicates, or is None."""

    result: Any = None


class MoesmcWarning(UserWarning):
    """A reason to doubt a result."""


class Origin(NamedTuple):
    """A line of the user's code."""

    file: str
    line: int

    def explain(self, message: str) -> str:
        code = linecache.getline(self.file, self.line).strip()
        return f"{self.file}, line {self.line}: {message}" + (f"\n    {code}" if code else "")


def _user_frame() -> tuple[Origin, int]:
    """The user's line that is running, and how many frames it is above our caller's."""
    frame, depth = sys._getframe(1), 0
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, depth = frame.f_back, depth + 1
    return Origin(frame.f_code.co_filename, frame.f_lineno), depth


def user_line() -> Origin:
    return _user_frame()[0]


def untraceable(message: str) -> TraceError:
    return TraceError(user_line().explain(message))


def warn(message: str) -> None:
    warnings.warn(message, MoesmcWarning, stacklevel=1 + _user_frame()[1])
