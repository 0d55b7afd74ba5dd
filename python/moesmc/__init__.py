"""A fast, reproducible particle filter that learns its own proposal.

Each job takes a model and data, with the names and defaults of the `moesmc` command:

    moesmc.filter("local-level", frame, particles=100_000, seed=1).plot()

A model is a built-in name, a model file or its text, or a `Model` of Python functions.
"""

from . import dist, ops
from ._engine import VERSION as _VERSION
from ._errors import (
    CheckpointError,
    DataError,
    Error,
    FileError,
    ImpossibleError,
    InternalError,
    Interrupted,
    ModelError,
    MoesmcWarning,
    NotFiniteError,
    OutOfMemoryError,
    SettingError,
    TraceError,
)
from ._jobs import filter, fit, forecast, likelihood, maximise, simulate, smooth
from ._model import Model
from ._online import Filter, Step
from ._results import (
    FilterResult,
    FitResult,
    ForecastResult,
    LikelihoodResult,
    MaximiseResult,
    SimulateResult,
    SmoothResult,
)

__version__ = _VERSION
maximize = maximise

__all__ = [
    "CheckpointError",
    "DataError",
    "Error",
    "FileError",
    "Filter",
    "FilterResult",
    "FitResult",
    "ForecastResult",
    "ImpossibleError",
    "InternalError",
    "Interrupted",
    "LikelihoodResult",
    "MaximiseResult",
    "Model",
    "ModelError",
    "MoesmcWarning",
    "NotFiniteError",
    "OutOfMemoryError",
    "SettingError",
    "SimulateResult",
    "SmoothResult",
    "Step",
    "TraceError",
    "dist",
    "filter",
    "fit",
    "forecast",
    "likelihood",
    "maximise",
    "maximize",
    "ops",
    "simulate",
    "smooth",
]
