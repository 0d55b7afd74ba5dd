"""The graph of expressions that tracing builds, in the model language's own operations."""

from __future__ import annotations

import enum
import itertools
import math
import numbers
from dataclasses import dataclass, field

import numpy as np

from .._errors import Origin, untraceable, user_line

_SERIALS = itertools.count()


class Form(enum.Enum):
    NUMBER = enum.auto()
    NAME = enum.auto()
    OPERATOR = enum.auto()
    FUNCTION = enum.auto()
    DRAW = enum.auto()
    # A distribution as the argument of a call, which is written in place and never drawn.
    LAW = enum.auto()
    # A draw of several values, one of those values, and a square array by its rows.
    JOINT = enum.auto()
    PART = enum.auto()
    MATRIX = enum.auto()


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    form: Form
    # A name, a number as it is written, or an operation's.
    text: str
    operands: tuple[Node, ...] = ()
    # A joint draw's number of values, a part's place among them, or a matrix's rows.
    count: int = 0
    # Whether it holds a continuous draw, and so has no chance of any one value.
    is_continuous: bool = False
    origin: Origin = field(default_factory=user_line)
    # Operands come before their users.
    serial: int = field(default_factory=lambda: next(_SERIALS))

    def is_number(self, text: str) -> bool:
        return self.form is Form.NUMBER and self.text == text


def number_text(value: float) -> str:
    """The shortest text that reads back as `value`."""
    return repr(float(value)).removesuffix(".0")


def constant(value: object) -> Node:
    if not isinstance(value, numbers.Real | np.bool_):
        raise untraceable(f"a model works on numbers, and this is a {type(value).__name__}")
    if not math.isfinite(value):
        raise untraceable(f"a model's constants must be finite, and this is {value}")
    return Node(Form.NUMBER, number_text(float(value)))
