"""Running a model's three functions on symbols, and writing the model file that they amount to."""

from __future__ import annotations

import datetime
import inspect
import random
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Shapes, elements, flattened
from .._errors import ModelError, Origin, TraceError, user_line
from .node import Node, number_text
from .priors import prior_texts
from .section import Observations, Pieces, Section, key, quoted
from .value import Column, node_of, objects, symbols

Function = Callable[..., Mapping[str, Any]]

_FOREIGN_DRAW = (
    "this differs each time that the function runs, but it runs only once; draw from moesmc.dist, "
    "and not from random or np.random"
)


class Functions(NamedTuple):
    initial: Function
    transition: Function
    observation: Function


@dataclass
class Document:
    """A model file, with the line of Python behind each part of it."""

    lines: list[str] = field(default_factory=list)
    # For each line, the columns from 0 at which its origin changes.
    origins: list[list[tuple[int, Origin]]] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "\n".join(self.lines) + "\n"

    def add_section(self, name: str, lines: Sequence[Pieces]) -> None:
        if not lines:
            return
        gap: list[Pieces] = [[]] if self.lines else []
        heading: Pieces = [(f"[{name}]", None)]
        for pieces in [*gap, heading, *lines]:
            line, origins = "", []
            for text, origin in pieces:
                origins += [(len(line), origin)] if origin else []
                line += text
            self.lines.append(line)
            self.origins.append(origins)

    def origin(self, line: int, column: int) -> Origin | None:
        """Of a place that counts from 1, as errors do."""
        origins = self.origins[line - 1] if line <= len(self.origins) else []
        return next((origin for start, origin in reversed(origins) if start < column), None)


def _definition(function: Function) -> Origin:
    code = getattr(inspect.unwrap(getattr(function, "func", function)), "__code__", None)
    return Origin(code.co_filename, code.co_firstlineno) if code else user_line()


class _Run(NamedTuple):
    """What one function took and gave."""

    arguments: list[str]
    shapes: Shapes
    outputs: dict[str, Node]


def _run(function: Function, known: Shapes) -> _Run:
    """Calls `function` with the symbol of each argument's name, or its default if that is unknown."""
    signature, origin = inspect.signature(function), _definition(function)
    bound = signature.bind_partial()
    for name, parameter in signature.parameters.items():
        is_packed = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        if not is_packed and (name in known or parameter.default is parameter.empty):
            bound.arguments[name] = symbols(name, known[name]) if name in known else Column(name)
    arguments = list(bound.arguments)
    bound.apply_defaults()
    try:
        result: object = function(*bound.args, **bound.kwargs)
    except (TypeError, ValueError) as error:
        # NumPy puts an error of its own in front of ours.
        if isinstance(cause := error.__cause__ or error.__context__, TraceError):
            raise cause from None
        raise
    if not isinstance(result, Mapping) or not all(isinstance(name, str) for name in result):
        raise TraceError(origin.explain("return a dict of names and values, like dict(x=x)"))
    outputs = {}
    for name, value in flattened(result).items():
        try:
            node = node_of(value)
        except TraceError:
            raise TraceError(origin.explain(f"'{name}' is {value!r}, and not a number")) from None
        # A bare name or number was made by no line of the function.
        outputs[name] = node if node.operands else Node(node.form, node.text, origin=origin)
    return _Run(arguments, {name: objects(value).shape for name, value in result.items()}, outputs)


def _check_states(functions: Functions, initial: _Run, transition: _Run) -> None:
    for name in initial.arguments:
        if name in initial.shapes:
            message = f"'{name}' is a state, which has no value yet; give the argument another name"
            raise TraceError(_definition(functions.initial).explain(message))
    for name in {**initial.shapes, **transition.shapes}:
        first, later = initial.shapes.get(name), transition.shapes.get(name)
        if first != later:
            has = ["no such state" if it is None else f"shape {it}" for it in (first, later)]
            message = (
                f"for '{name}', initial gives {has[0]} and transition {has[1]}; make them agree"
            )
            raise TraceError(_definition(functions.transition).explain(message))


def _setting(name: str, value: Any) -> str:
    if isinstance(value, datetime.date | np.datetime64 | str):
        return quoted(str(value))
    if isinstance(value, Mapping):
        pairs = (f"{key(str(unit))} = {_setting(name, it)}" for unit, it in value.items())
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(_setting(name, item) for item in value) + "]"
    try:
        return number_text(value)
    except (TypeError, ValueError):
        raise ModelError(f"'{name}' is {value!r}, and not a number") from None


def _settings(values: Mapping[str, Any]) -> list[Pieces]:
    return [[(f"{key(name)} = {_setting(name, it)}", user_line())] for name, it in values.items()]


@dataclass
class Tracer:
    functions: Functions
    parameters: Mapping[str, Any]
    time: Mapping[str, Any]
    covariates: Mapping[str, str]
    priors: Mapping[str, Any]
    shapes: Shapes
    panel: Mapping[str, Any]

    def trace(self) -> Document:
        """Traces twice, since a draw from another generator would pass for a constant."""
        generators = [_generators()]
        documents = []
        for _ in range(2):
            documents.append(self.trace_once())
            generators.append(_generators())
        first, second = documents
        for number, (line, other) in enumerate(zip(first.lines, second.lines, strict=False)):
            if line != other:
                same = next(k for k in range(len(line) + 1) if line[k : k + 1] != other[k : k + 1])
                raise TraceError(
                    (first.origin(number + 1, same + 1) or user_line()).explain(_FOREIGN_DRAW)
                )
        if len(set(generators)) == len(generators):
            raise TraceError(user_line().explain(f"one of the functions draws: {_FOREIGN_DRAW}"))
        return first

    def trace_once(self) -> Document:
        built_in = ["t", *(["time", "dt"] if self.time else []), *self.covariates]
        known: Shapes = dict.fromkeys(built_in, ())
        parameters = {name: _by_element(name, it) for name, it in self.parameters.items()}
        shapes = {name: values.shape for name, values in parameters.items()}
        known |= self.shapes | shapes
        initial = _run(self.functions.initial, known)
        transition = _run(self.functions.transition, known | initial.shapes)
        observation = _run(self.functions.observation, known | initial.shapes)
        _check_states(self.functions, initial, transition)

        runs = [initial, transition, observation]
        taken = [*known, *(name for run in runs for name in [*run.arguments, *run.outputs])]
        prefix = "_v"
        while any(name.startswith(prefix) for name in taken):
            prefix += "v"
        tabled = {
            element: how
            for name, how in self.covariates.items()
            for element in elements(name, known[name])
        }
        document = Document()
        document.add_section("parameters", _settings(flattened(parameters)))
        document.add_section("panel", _settings(_listing(self.panel, "parameters", shapes)))
        document.add_section("priors", _settings(prior_texts(self.priors, shapes)))
        document.add_section("time", _settings(_listing(self.time, "reset", initial.shapes)))
        document.add_section("covariates", _settings(tabled))
        # An array's name holds in the whole file, so each section has names of its own.
        document.add_section("initial", Section(initial.outputs, prefix + "i").write())
        document.add_section("transition", Section(transition.outputs, prefix).write())
        document.add_section(
            "observation", Observations(observation.outputs, prefix + "o", initial.outputs).write()
        )
        return document


def _by_element(name: str, value: Any) -> Any:
    """A parameter as an array. If it is a dict by a panel's units, so is each of its elements."""
    if not isinstance(value, Mapping):
        return objects(value)
    arrays = {unit: objects(own) for unit, own in value.items()}
    shapes = {array.shape for array in arrays.values()}
    if len(shapes) != 1:
        raise ModelError(f"'{name}' needs a value of the same shape for each unit")
    result = np.empty(shapes.pop(), dtype=object)
    for index in np.ndindex(result.shape):
        result[index] = {unit: array[index] for unit, array in arrays.items()}
    return result


def _listing(settings: Mapping[str, Any], setting: str, shapes: Shapes) -> dict[str, Any]:
    """The `settings`, with the elements of each array that one of them names."""
    if setting not in settings:
        return dict(settings)
    names = [settings[setting]] if isinstance(settings[setting], str) else settings[setting]
    return {**settings, setting: [it for own in names for it in elements(own, shapes.get(own, ()))]}


def _generators() -> int:
    """A hash of the states of Python's and NumPy's shared generators."""
    state: Any = np.random.get_state()
    return hash((random.getstate(), state[1].tobytes(), state[2:]))
