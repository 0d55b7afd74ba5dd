"""What each of NumPy's and SciPy's element-wise functions is in the model language."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial, reduce

from .._errors import untraceable
from .node import Form, Node, constant

Rule = Callable[..., Node]

# These leave a continuous draw continuous, but for a bound that it is held at.
_SMOOTH = {"+", "-", "*", "/", "max", "min", "exp"}
_CONDITIONS = {"<", "<=", ">", ">=", "==", "!=", "&&", "||", "!"}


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


def _whole(a: Node) -> int | None:
    """Its value, if it is a whole constant."""
    return int(float(a.text)) if a.form is Form.NUMBER and float(a.text).is_integer() else None


def _remainder(a: Node, b: Node) -> Node:
    """The language's mod rounds a / b, which is harmless only if b is whole."""
    if _whole(b) is not None:
        return function("mod", a, b)
    exact = function("fmod", a, b)
    has_other_sign = operator("<", multiply(exact, function("sign", b)), constant(0))
    return function("if", has_other_sign, add(exact, b), exact)


def _floor_divide(a: Node, b: Node) -> Node:
    if _whole(b) is not None:
        return function("floor", operator("/", a, b))
    return function("round", operator("/", operator("-", a, _remainder(a, b)), b))


def _is_condition(a: Node) -> bool:
    """Whether it can only be 0 or 1."""
    is_test = a.form is Form.OPERATOR and a.text in _CONDITIONS
    return is_test or _whole(a) in (0, 1) or (a.form is Form.DRAW and a.text == "bernoulli")


def _as_condition(a: Node) -> Node:
    """`a`, which may be a state that holds a condition. Any other value stops the run."""
    if _is_condition(a):
        return a
    if _whole(a) is not None or a.is_continuous:
        raise untraceable("& | and ~ take conditions, or a whole number and a constant mask")
    return function("if", operator("==", multiply(a, a), a), a, pick(a))


def _bitwise_and(a: Node, b: Node) -> Node:
    for value, other in [(a, b), (b, a)]:
        mask = _whole(other)
        if mask is not None and mask > 1:
            bits = (constant(2**k) for k in range(mask.bit_length()) if mask >> k & 1)
            kept = (multiply(bit, _is_odd(_floor_divide(value, bit))) for bit in bits)
            return reduce(add, kept)
        if _is_condition(other) and not _is_condition(value) and _whole(value) is None:
            return operator("&&", _is_odd(value), other)
    return operator("&&", _as_condition(a), _as_condition(b))


def _is_odd(a: Node) -> Node:
    return function("mod", a, constant(2))


def _bitwise_or(a: Node, b: Node) -> Node:
    if _is_condition(a) and _is_condition(b):
        return operator("||", a, b)
    return operator("-", add(a, b), _bitwise_and(a, b))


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
    "logical_or": "||",
    "logical_not": "!",
}
_SAME_NAME = "sqrt exp expm1 log log1p log10 sin cos tan sinh cosh tanh hypot sign floor ceil"
_FUNCTIONS = {name: name for name in _SAME_NAME.split()} | {
    "logit": "logit",
    "fmod": "fmod",
    "absolute": "abs",
    "fabs": "abs",
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
    "arctan2": "atan2",
    "minimum": "min",
    "maximum": "max",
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
    "floor_divide": _floor_divide,
    "remainder": _remainder,
    "bitwise_and": _bitwise_and,
    "bitwise_or": _bitwise_or,
    "invert": lambda a: operator("!", _as_condition(a)),
    "trunc": lambda a: multiply(function("sign", a), function("floor", function("abs", a))),
    "log2": lambda a: operator("/", function("log", a), constant(math.log(2))),
    "exp2": lambda a: operator("^", constant(2), a),
    "logaddexp": _log_add_exp,
    "deg2rad": lambda a: multiply(a, constant(math.pi / 180)),
    "radians": lambda a: multiply(a, constant(math.pi / 180)),
    "rad2deg": lambda a: multiply(a, constant(180 / math.pi)),
    "degrees": lambda a: multiply(a, constant(180 / math.pi)),
}
