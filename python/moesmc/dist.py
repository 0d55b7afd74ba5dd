"""The distributions of traced models, with the arguments that they have in model files.

In `initial` and `transition` each call is a draw. In `observation` it is the law of a column, and
with constant arguments it may be a prior. Arrays of arguments give independent draws, and so does
a `count`, which is a number or a shape.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ._errors import untraceable
from ._trace.node import Form, Node
from ._trace.value import Value, elementwise, node_of, objects, traced

__all__ = [
    "bernoulli",
    "beta",
    "binomial",
    "categorical",
    "censored_normal",
    "euler_multinomial",
    "exponential",
    "gamma",
    "log_likelihood",
    "lognormal",
    "mvnormal",
    "negative_binomial",
    "normal",
    "poisson",
    "student_t",
    "uniform",
    "von_mises",
]

Shape = int | tuple[int, ...]


def _draws(name: str, count: Shape, *arguments: Any, is_continuous: bool = False) -> Any:
    def draw(_: Node, *operands: Node) -> Node:
        return Node(Form.DRAW, name, operands, is_continuous=is_continuous)

    return elementwise(draw, np.zeros(count), *arguments)


def _nodes(values: Any, what: str) -> tuple[Node, ...]:
    array = objects(values)
    if array.ndim != 1 or array.size == 0:
        raise untraceable(f"{what} must be a list of values, and have shape {array.shape}")
    return tuple(map(node_of, array))


def _joint(name: str, operands: tuple[Node, ...], count: int) -> Any:
    joint = Node(Form.JOINT, name, operands, count)
    return traced(objects([Value(Node(Form.PART, name, (joint,), k)) for k in range(count)]))


def normal(mean: Any, sd: Any, *, count: Shape = ()) -> Any:
    """Takes a standard deviation."""
    return _draws("normal", count, mean, sd, is_continuous=True)


def student_t(df: Any, location: Any, scale: Any, *, count: Shape = ()) -> Any:
    """Student's t."""
    return _draws("student_t", count, df, location, scale, is_continuous=True)


def lognormal(meanlog: Any, sdlog: Any, *, count: Shape = ()) -> Any:
    """Takes the mean and the standard deviation of its log."""
    return _draws("lognormal", count, meanlog, sdlog, is_continuous=True)


def gamma(shape: Any, rate: Any, *, count: Shape = ()) -> Any:
    """Its mean is shape / rate."""
    return _draws("gamma", count, shape, rate, is_continuous=True)


def beta(a: Any, b: Any, *, count: Shape = ()) -> Any:
    """Its mean is a / (a + b)."""
    return _draws("beta", count, a, b, is_continuous=True)


def uniform(low: Any, high: Any, *, count: Shape = ()) -> Any:
    """Even between the two."""
    return _draws("uniform", count, low, high, is_continuous=True)


def exponential(rate: Any, *, count: Shape = ()) -> Any:
    """Its mean is 1 / rate."""
    return _draws("exponential", count, rate, is_continuous=True)


def von_mises(mean: Any, concentration: Any, *, count: Shape = ()) -> Any:
    """An angle. A state whose transition ends in this is one too."""
    return _draws("von_mises", count, mean, concentration, is_continuous=True)


def censored_normal(mean: Any, sd: Any, lower: Any, *, count: Shape = ()) -> Any:
    """The larger of a normal draw and `lower`."""
    return _draws("censored_normal", count, mean, sd, lower, is_continuous=True)


def poisson(rate: Any, *, count: Shape = ()) -> Any:
    """A count whose mean is the rate."""
    return _draws("poisson", count, rate)


def binomial(n: Any, p: Any, *, count: Shape = ()) -> Any:
    """The successes in n trials."""
    return _draws("binomial", count, n, p)


def negative_binomial(mean: Any, size: Any, *, count: Shape = ()) -> Any:
    """A count whose variance is mean + mean^2 / size."""
    return _draws("negative_binomial", count, mean, size)


def bernoulli(p: Any, *, count: Shape = ()) -> Any:
    """1 with chance p, and otherwise 0."""
    return _draws("bernoulli", count, p)


def categorical(weights: Any) -> Any:
    """0, 1, ... in proportion to the weights. In a model file it counts from 1."""
    return Value(Node(Form.DRAW, "categorical", _nodes(weights, "the weights"))) - 1


def euler_multinomial(n: Any, rates: Any, dt: Any) -> Any:
    """How many of n leave by each route in a time dt, under competing rates."""
    routes = _nodes(rates, "the rates")
    return _joint("euler_multinomial", (node_of(n), *routes, node_of(dt)), len(routes))


def mvnormal(mean: Any, covariance: Any) -> Any:
    """Jointly normal values. The covariance may be singular, unless they are observed."""
    means, matrix = _nodes(mean, "the means"), objects(covariance)
    dim = len(means)
    if matrix.shape != (dim, dim):
        raise untraceable(f"the covariance must be {dim} by {dim}, and has shape {matrix.shape}")
    array = Node(Form.MATRIX, "covariance", tuple(map(node_of, matrix.flat)), dim)
    return _joint("mvnormal", (*means, array), dim)


def log_likelihood(log: Any) -> Any:
    """An observation's law, written out. The function takes its value as an argument too."""
    return _draws("log_likelihood", (), log)
