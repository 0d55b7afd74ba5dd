"""What each of NumPy's and SciPy's element-wise functions is in the model language."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

from .node import Form, Node, constant

Rule = Callable[..., Node]

# These leave a continuous draw continuous, but for a bound that it is held at.
_SMOOTH = {"+", "-", "*", "/", "max", "min", "exp"}


def _operation(form: Form, text: str, *operands: Node) -> Node:
    is_continuous = text in _SMOOTH and any(operand.is_continuous for operand in operands)
    return Node(form, text, operands, is_continuous=is_continuous)


operator = partial(_operation, Form.OPERATOR)
function = partial(_operation, Form.FUNCTION)


def add(a: Node, b: Node) -> Node:
    # Sums start from 0, and the products of a sparse matrix are mostly 0.
    if a.is_number("0") or b.is_number("0"):
        return b if a.is_number("0") else a
    return operator("+", a, b)


def multiply(a: Node, b: Node) -> Node:
    for factor, other in [(a, b), (b, a)]:
        if factor.is_number("1"):
            return other
        if factor.is_number("0") and other.form is Form.NAME:
            return factor
    return operator("*", a, b)


def round_to_even(a: Node) -> Node:
    """Python rounds a half to the even number, and the language away from 0."""
    nearest, two = function("round", a), constant(2)
    if a.is_continuous:
        return nearest
    is_half = operator("==", function("abs", operator("-", a, nearest)), constant(0.5))
    return function("if", is_half, multiply(two, function("round", operator("/", a, two))), nearest)


def pick(index: Node, *choices: Node) -> Node:
    """`choices[index]`, or NaN if the index is none of theirs."""
    if len(choices) == 0:
        return function("sqrt", operator("-", constant(-1), function("abs", index)))
    result = pick(index)
    for k, choice in reversed(list(enumerate(choices))):
        result = function("if", operator("==", index, constant(k)), choice, result)
    return result


def _log_add_exp(a: Node, b: Node) -> Node:
    gap = operator("-", function("abs", operator("-", a, b)))
    return add(function("max", a, b), function("log1p", function("exp", gap)))


_OPERATORS = {
    "subtract": "-",
    "negative": "-",
    "divide": "/",
    "true_divide": "/",
    "power": "^",
    "float_power": "^",
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "equal": "==",
    "not_equal": "!=",
    "logical_and": "&&",
    "bitwise_and": "&&",
    "logical_or": "||",
    "bitwise_or": "||",
    "logical_not": "!",
    "invert": "!",
}
_SAME_NAME = "sqrt exp expm1 log log1p log10 sin cos tan sinh cosh tanh hypot sign floor ceil logit"
_FUNCTIONS = {name: name for name in _SAME_NAME.split()} | {
    "absolute": "abs",
    "fabs": "abs",
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
    "arctan2": "atan2",
    "minimum": "min",
    "maximum": "max",
    "remainder": "mod",
    "clip": "clamp",
    "expit": "logistic",
    "gammaln": "lgamma",
    "ndtr": "normal_cdf",
}

# By the name of the ufunc.
RULES: dict[str, Rule] = {
    **{name: partial(operator, text) for name, text in _OPERATORS.items()},
    **{name: partial(function, text) for name, text in _FUNCTIONS.items()},
    "add": add,
    "multiply": multiply,
    "rint": round_to_even,
    "positive": lambda a: a,
    "conjugate": lambda a: a,
    "square": lambda a: operator("^", a, constant(2)),
    "reciprocal": lambda a: operator("/", constant(1), a),
    "floor_divide": lambda a, b: function("floor", operator("/", a, b)),
    "trunc": lambda a: multiply(function("sign", a), function("floor", function("abs", a))),
    "log2": lambda a: operator("/", function("log", a), constant(math.log(2))),
    "exp2": lambda a: operator("^", constant(2), a),
    "logaddexp": _log_add_exp,
    "deg2rad": lambda a: multiply(a, constant(math.pi / 180)),
    "radians": lambda a: multiply(a, constant(math.pi / 180)),
    "rad2deg": lambda a: multiply(a, constant(180 / math.pi)),
    "degrees": lambda a: multiply(a, constant(180 / math.pi)),
}
