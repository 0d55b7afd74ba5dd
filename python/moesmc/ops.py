"""What traced models need beyond NumPy's functions. Each also takes arrays."""

from __future__ import annotations

from functools import partial
from typing import Any

from ._trace import value as _value
from ._trace.rules import function as _function

__all__ = ["angle", "array", "lgamma", "logistic", "logit", "normal_cdf", "periodic_spline", "take"]


def _call(name: str, operand: Any) -> Any:
    return _value.elementwise(partial(_function, name), operand)


def logistic(a: Any) -> Any:
    """1 / (1 + exp(-a))."""
    return _call("logistic", a)


def logit(p: Any) -> Any:
    """log(p / (1 - p))."""
    return _call("logit", p)


def lgamma(a: Any) -> Any:
    """The log of the gamma function."""
    return _call("lgamma", a)


def normal_cdf(z: Any) -> Any:
    """The chance that a standard normal is below z."""
    return _call("normal_cdf", z)


def angle(radians: Any) -> Any:
    """The same angle from -pi to pi. A state whose transition ends in this is an angle."""
    return _call("angle", radians)


def periodic_spline(phase: Any, coefficients: Any) -> Any:
    """A cubic B-spline with a period of 1. Of n coefficients, number k from 0 peaks at k / n."""
    spline = partial(_function, "periodic_spline")
    return _value.elementwise(spline, phase, *_value.objects(coefficients))


def array(values: Any) -> Any:
    """An array of traced values and numbers, from nested lists."""
    return _value.traced(_value.objects(values).copy())


def take(values: Any, index: Any) -> Any:
    """`values[index]` for a traced index, from 0. One that is out of range gives NaN."""
    return _value.take(values, index)
