"""Running a model's three functions on symbols, and writing the model file that they amount to."""

from __future__ import annotations

import datetime
import inspect
import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._errors import ModelError, Origin, TraceError, user_line
from .node import Form, Node, number_text
from .section import Expression, Observations, Pieces, Section, expression, key, quoted
from .value import Value, node_of, objects, traced

Function = Callable[..., Mapping[str, Any]]
Shapes = dict[str, tuple[int, ...]]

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


def elements(name: str, shape: tuple[int, ...]) -> Iterator[str]:
    """The names that the language has for an array's elements: x_1, x_2, ..."""
    return ("_".join([name, *(str(k + 1) for k in index)]) for index in np.ndindex(shape))


def flattened(values: Mapping[str, Any]) -> dict[str, Any]:
    """Each array of `values` as its elements."""
    arrays = {name: objects(value) for name, value in values.items()}
    pairs = (zip(elements(name, it.shape), it.flat, strict=True) for name, it in arrays.items())
    return {name: value for pair in pairs for name, value in pair}


def prior_text(prior: Any) -> str:
    """A distribution with constant arguments, or the text of one."""

    def spelled_out(node: Node) -> Expression:
        return expression(node, [spelled_out(operand) for operand in node.operands])

    if isinstance(prior, Value):
        return "".join(text for text, _ in spelled_out(prior.node).pieces)
    return str(prior)


def _symbols(name: str, shape: tuple[int, ...]) -> Any:
    values = [Value(Node(Form.NAME, element)) for element in elements(name, shape)]
    return traced(objects(values).reshape(shape))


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
            bound.arguments[name] = _symbols(name, known.get(name, ()))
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
        known |= {name: objects(value).shape for name, value in self.parameters.items()}
        initial = _run(self.functions.initial, known)
        transition = _run(self.functions.transition, known | initial.shapes)
        observation = _run(self.functions.observation, known | initial.shapes)
        _check_states(self.functions, initial, transition)

        runs = [initial, transition, observation]
        taken = [*known, *(name for run in runs for name in [*run.arguments, *run.outputs])]
        prefix = "_v"
        while any(name.startswith(prefix) for name in taken):
            prefix += "v"
        priors = {
            element: prior_text(prior)
            for name, prior in self.priors.items()
            for element in elements(name, known.get(name, ()))
        }
        document = Document()
        document.add_section("parameters", _settings(flattened(self.parameters)))
        document.add_section("priors", _settings(priors))
        document.add_section("time", _settings(self.timing(initial.shapes)))
        document.add_section("covariates", _settings(self.covariates))
        # An array's name holds in the whole file, so each section has names of its own.
        document.add_section("initial", Section(initial.outputs, prefix + "i").write())
        document.add_section("transition", Section(transition.outputs, prefix).write())
        document.add_section("observation", Observations(observation.outputs, prefix + "o").write())
        return document

    def timing(self, states: Shapes) -> dict[str, Any]:
        timing = dict(self.time)
        if "reset" in timing:
            names = [timing["reset"]] if isinstance(timing["reset"], str) else timing["reset"]
            timing["reset"] = [it for name in names for it in elements(name, states.get(name, ()))]
        return timing


def _generators() -> int:
    """A hash of the states of Python's and NumPy's shared generators."""
    state: Any = np.random.get_state()
    return hash((random.getstate(), state[1].tobytes(), state[2:]))
