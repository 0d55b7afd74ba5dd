"""Models of Python functions, and the other things that a job takes as its model."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ._errors import ModelError, TraceError
from ._request import Description, Request, Source
from ._trace.tracer import Function, Functions, Tracer


class Model:
    """A model of three plain functions, which are traced into the model language here and now.

    Each function returns a dict: `initial` and `transition` of the states, and `observation` of
    the laws of the data's columns. Each takes what it needs by name: states, parameters, `t`, and
    `time` and `dt` if the model has a `time`. Any other argument is a column of covariates, unless
    it has a default. They compute with NumPy and `moesmc.ops`, and draw from `moesmc.dist`.

    `parameters` maps names to numbers or arrays. `priors` maps them to distributions, or to
    functions of other parameters such as `lambda mu, tau: dist.normal(mu, tau)`. `time`, `panel`
    and `covariates` have the entries of those sections of a model file, such as
    `time=dict(column="date", step=0.25)`. `shapes` gives those of covariates that are arrays, which
    `b @ x` does not need.
    """

    def __init__(
        self,
        initial: Function,
        transition: Function,
        observation: Function,
        *,
        parameters: Mapping[str, Any] | None = None,
        priors: Mapping[str, Any] | None = None,
        time: Mapping[str, Any] | None = None,
        covariates: Mapping[str, str] | None = None,
        shapes: Mapping[str, int | Sequence[int]] | None = None,
        panel: Mapping[str, Any] | None = None,
    ) -> None:
        functions = Functions(initial, transition, observation)
        for name, function in functions._asdict().items():
            if not callable(function):
                raise ModelError(f"{name} must be a function, and is {function!r}")
        arrays = {name: np.empty(shape, bool).shape for name, shape in (shapes or {}).items()}
        tracer = Tracer(
            functions,
            parameters or {},
            time or {},
            covariates or {},
            priors or {},
            arrays,
            panel or {},
        )
        document = tracer.trace()
        self._source = Source.of_text(document.text, document)
        try:
            self._names: Description = Request(self._source).describe()
        except ModelError as error:
            # Whichever side finds it, this is a mistake in what was traced.
            raise TraceError(*error.args) from None

    @property
    def text(self) -> str:
        """The model file that it amounts to, which the command can run too."""
        return self._source.text or ""

    @property
    def parameters(self) -> dict[str, float]:
        """Their values, with an array's elements as x_1, x_2, ..."""
        return dict(self._names.parameters)

    def __repr__(self) -> str:
        names = self._names
        lists = {
            "states": names.states,
            "observations": names.observations,
            "times": [names.time] if names.time else [],
            "covariates": [name for name in names.covariates if name != names.time],
            "parameters": [f"{name}={value:g}" for name, value in names.parameters.items()],
        }
        lines = (f"\n  {kind:<12}  {', '.join(items)}" for kind, items in lists.items() if items)
        return "moesmc.Model" + "".join(lines)


ModelLike = Model | str | os.PathLike[str]


def source_of(model: ModelLike) -> Source:
    if isinstance(model, Model):
        return model._source
    if isinstance(model, os.PathLike):
        return Source(os.path.join(os.curdir, os.path.expanduser(model)))
    if not isinstance(model, str):
        raise ModelError(
            "a model is a built-in name, a model file or its text, or moesmc.Model(initial, "
            f"transition, observation), and this is a {type(model).__name__}"
        )
    return Source.of_text(model) if "\n" in model else Source(os.path.expanduser(model))
