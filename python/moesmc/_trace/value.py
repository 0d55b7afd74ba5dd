"""The symbols that a model's functions run on. They act as numbers and arrays do under NumPy."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from .._arrays import Shape, elements
from .._errors import untraceable
from .node import Form, Node, constant
from .rules import RULES, Rule, function, pick

_NO_BRANCH = (
    "this value differs between particles or parameters, so Python cannot branch on it; write "
    "np.where(condition, a, b) for `if`, & | ~ for `and`, `or` and `not`, and np.maximum or "
    "np.minimum for max and min (on a list of values, call moesmc.ops.array first)"
)
_NO_NUMBER = (
    "this value differs between particles or parameters, so it is not a plain number; use NumPy's "
    "functions and not math's, draw from moesmc.dist and not from random or np.random, and collect "
    "values in a list and not in an array of floats"
)
_NO_INDEX = (
    "this value differs between particles or parameters, so it cannot index a list or count a "
    "loop; write moesmc.ops.take(values, index), or use a constant"
)


class _Traced:
    """What NumPy hands its functions over to."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _call_ufunc(ufunc, method, inputs, options)

    def __array_function__(
        self,
        func: Callable[..., Any],
        types: Iterable[type],
        args: Iterable[Any],
        kwargs: Mapping[str, Any],
    ) -> Any:
        return _call_function(func, tuple(args), kwargs)


class Value(_Traced, NDArrayOperatorsMixin):
    """One number of a model: a state, a parameter, a covariate, or an expression of them."""

    def __init__(self, node: Node) -> None:
        self.node = node

    def __repr__(self) -> str:
        return f"<traced {self.node.text}>"

    def __bool__(self) -> NoReturn:
        raise untraceable(_NO_BRANCH)

    def __float__(self) -> NoReturn:
        raise untraceable(_NO_NUMBER)

    def __int__(self) -> NoReturn:
        raise untraceable("int() cannot be traced; write np.floor, or leave a condition as it is")

    def __index__(self) -> NoReturn:
        raise untraceable(_NO_INDEX)

    def __hash__(self) -> NoReturn:
        raise untraceable(_NO_INDEX)

    def __round__(self, digits: int = 0) -> Any:
        return _round(self, digits)

    def __floor__(self) -> Any:
        return np.floor(self)

    def __ceil__(self) -> Any:
        return np.ceil(self)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        # On an array of objects, np.exp calls each element's `exp`.
        if name not in RULES:
            raise AttributeError(
                f"a traced value has no '{name}'; each argument is the one state, parameter or "
                "covariate of its name, and draws come from moesmc.dist"
            )
        return partial(elementwise, RULES[name], self)


class Column(Value):
    """An argument that the model does not know, and so a column of the data. In a product by `@`
    it is a row of columns: x_1, x_2, ..."""

    def __init__(self, name: str) -> None:
        super().__init__(Node(Form.NAME, name))

    def beside(self, other: Any, axis: int) -> Any:
        """As a vector as long as an `axis` of the `other` factor."""
        shape = objects(other).shape
        if not shape:
            raise untraceable(f"give '{self.node.text}' its length, with shapes= of the Model")
        return symbols(self.node.text, (shape[max(axis, -len(shape))],))


class Values(_Traced, np.ndarray[Any, np.dtype[np.object_]]):
    """An array of values and numbers. NumPy arranges them, and the rules compute on them."""

    def __getitem__(self, key: Any) -> Any:
        first, *rest = key if isinstance(key, tuple) and key else (key,)
        if isinstance(first, Value):
            row = take(self, first)
            return row[tuple(rest)] if rest else row
        return super().__getitem__(key)

    def var(self, *arguments: Any, **options: Any) -> Any:
        return np.var(self, *arguments, **options)

    def std(self, *arguments: Any, **options: Any) -> Any:
        return np.std(self, *arguments, **options)


def node_of(value: object) -> Node:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    return value.node if isinstance(value, Value) else constant(value)


def objects(value: Any) -> NDArray[np.object_]:
    """A plain array of objects, on which NumPy asks for no rule."""
    return np.asarray(value, dtype=object)


def traced(result: Any) -> Any:
    """`result`, with rules again if it is an array of objects."""
    if isinstance(result, np.ndarray) and result.dtype == object:
        return result.item() if result.ndim == 0 else result.view(Values)
    if isinstance(result, list | tuple):
        return type(result)(traced(part) for part in result)
    return result


def symbols(name: str, shape: Shape) -> Any:
    """What stands for a value of this name and shape."""
    values = [Value(Node(Form.NAME, element)) for element in elements(name, shape)]
    return traced(objects(values).reshape(shape))


def _matmul(left: Any, right: Any) -> Any:
    left = left.beside(right, -2) if isinstance(left, Column) else left
    right = right.beside(left, -1) if isinstance(right, Column) else right
    return np.matmul(objects(left), objects(right))


def _as_ufunc(rule: Rule, operands: int) -> np.ufunc:
    def apply(*values: object) -> Value:
        return Value(rule(*map(node_of, values)))

    # Naming an identity lets it reduce over several axes.
    ufunc: np.ufunc = np.frompyfunc(apply, operands, 1, identity=None)
    return ufunc


def elementwise(rule: Rule, *operands: Any) -> Any:
    """The `rule` on each element of the operands, which are broadcast together."""
    arrays = np.broadcast_arrays(*map(objects, operands))
    result = np.empty(arrays[0].shape, dtype=object)
    for index in np.ndindex(result.shape):
        result[index] = Value(rule(*(node_of(array[index]) for array in arrays)))
    return traced(result)


def _call_ufunc(ufunc: np.ufunc, method: str, inputs: Any, options: dict[str, Any]) -> Any:
    name, (out,) = ufunc.__name__, options.pop("out", (None,))
    if name == "matmul":
        result = _matmul(*inputs)
    elif name not in RULES or method == "at" or options.get("where", True) is not True:
        raise untraceable(f"{name} cannot be traced like this; write it out with other functions")
    elif method == "__call__":
        result = elementwise(RULES[name], *inputs)
    else:
        options.pop("dtype", None)
        result = getattr(_as_ufunc(RULES[name], ufunc.nin), method)(
            *map(objects, inputs), **options
        )
    # A single value is never changed in place: `x += 1` gives the name a new one.
    if isinstance(out, np.ndarray):
        if out.dtype != object:
            raise untraceable("an array of floats cannot take traced values; write a = a + b")
        out[...] = result
        return traced(out)
    return traced(result)


def where(condition: Any, then: Any, otherwise: Any) -> Any:
    return elementwise(partial(function, "if"), condition, then, otherwise)


def take(values: Any, index: Any) -> Any:
    return elementwise(pick, index, *objects(values))


def _round(a: Any, decimals: int = 0, out: None = None) -> Any:
    # NumPy 1 passes `out` on, even when it was not given.
    if out is not None:
        raise TypeError("out")
    scale = 10.0**decimals
    return np.rint(a) if decimals == 0 else np.rint(a * scale) / scale


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for name, bounds, endless in [
        ("max", (a_min, min), -math.inf),
        ("min", (a_max, max), math.inf),
    ]:
        for bound in bounds:
            if bound is not None and not (isinstance(bound, float) and bound == endless):
                a = elementwise(partial(function, name), a, bound)
    return a


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = where(condition, choice, default)
    return default


def _isin(
    element: Any, test_elements: Any, assume_unique: bool = False, invert: bool = False
) -> Any:
    found = elementwise(lambda _: constant(0), element)
    for candidate in objects(test_elements).flat:
        found = np.logical_or(found, elementwise(RULES["equal"], element, candidate))
    return np.logical_not(found) if invert else found


def _var(a: Any, axis: Any = None, *, ddof: float = 0, keepdims: bool = False) -> Any:
    values = objects(a).view(Values)
    totals = objects(np.sum(values, axis, keepdims=True))
    count = values.size // totals.size
    return np.sum((values - totals / count) ** 2, axis, keepdims=keepdims) / (count - ddof)


# NumPy's own versions of these would branch, or differ between its releases.
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "where": where,
    "select": _select,
    "clip": _clip,
    "round": _round,
    "around": _round,
    "isin": _isin,
    "in1d": _isin,
    "var": _var,
    "std": lambda *arguments, **options: np.sqrt(_var(*arguments, **options)),
}


def _call_function(func: Callable[..., Any], args: tuple[Any, ...], kwargs: Any) -> Any:
    try:
        if func.__name__ in _FUNCTIONS:
            return _FUNCTIONS[func.__name__](*args, **kwargs)
        return traced(np.empty(0).__array_function__(func, (np.ndarray,), args, dict(kwargs)))
    except TypeError as error:
        remedy = "write it out with arithmetic and element-wise functions"
        raise untraceable(f"np.{func.__name__} cannot be traced like this; {remedy}") from error
