"""The distributions of traced models, with the arguments that they have in model files.

In `initial` and `transition` each call is a draw. In `observation` it is the law of a column, and
it may be a prior too. Arrays of arguments give independent draws, and so does
a `count`, which is a number or a shape.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ._errors import untraceable
from ._trace.node import Form, Node
from ._trace.value import Value, elementwise, node_of, objects, traced

__all__ = [
    "bernoulli",
    "beta",
    "beta_binomial",
    "binomial",
    "categorical",
    "censored_normal",
    "dirichlet",
    "euler_multinomial",
    "exponential",
    "floored",
    "gamma",
    "gamma_noise",
    "half_normal",
    "inverse_gamma",
    "laplace",
    "log_density",
    "log_likelihood",
    "lognormal",
    "multinomial",
    "mvnormal",
    "negative_binomial",
    "normal",
    "poisson",
    "student_t",
    "truncated",
    "uniform",
    "von_mises",
    "weibull",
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


def half_normal(sd: Any, *, count: Shape = ()) -> Any:
    """The size of a normal draw whose mean is 0."""
    return _draws("half_normal", count, sd, is_continuous=True)


def laplace(location: Any, scale: Any, *, count: Shape = ()) -> Any:
    """Its density falls by e with each scale from the location."""
    return _draws("laplace", count, location, scale, is_continuous=True)


def weibull(shape: Any, scale: Any, *, count: Shape = ()) -> Any:
    """It is above x with the chance exp(-(x / scale)^shape)."""
    return _draws("weibull", count, shape, scale, is_continuous=True)


def inverse_gamma(shape: Any, scale: Any, *, count: Shape = ()) -> Any:
    """The scale over a gamma draw of rate 1."""
    return _draws("inverse_gamma", count, shape, scale, is_continuous=True)


def gamma_noise(sigma: Any, dt: Any, *, count: Shape = ()) -> Any:
    """Gamma white noise, with the mean dt and the variance sigma^2 dt. Sigma may be 0."""
    return _draws("gamma_noise", count, sigma, dt, is_continuous=True)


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


def beta_binomial(n: Any, a: Any, b: Any, *, count: Shape = ()) -> Any:
    """The successes in n trials, whose one chance is a beta draw."""
    return _draws("beta_binomial", count, n, a, b)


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


def multinomial(n: Any, weights: Any) -> Any:
    """How many of n have each outcome, whose chances are in proportion to the weights."""
    outcomes = _nodes(weights, "the weights")
    return _joint("multinomial", (node_of(n), *outcomes), len(outcomes))


def dirichlet(alpha: Any) -> Any:
    """Proportions whose sum is 1."""
    outcomes = _nodes(alpha, "alpha")
    return _joint("dirichlet", outcomes, len(outcomes))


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


def _in_place(law: Node) -> Node:
    """A law as the argument of a call, apart from any use of it as a draw."""
    return Node(Form.LAW, law.text, law.operands) if law.form is Form.DRAW else law


def _end(value: Any) -> Value:
    is_endless = isinstance(value, float) and math.isinf(value)
    return Value(Node(Form.NUMBER, str(value)) if is_endless else node_of(value))


def truncated(law: Any, low: Any = -math.inf, high: Any = math.inf) -> Any:
    """The law, given that its value is from `low` to `high`. None is an open end too."""

    def draw(own: Node, *ends: Node) -> Node:
        return Node(
            Form.DRAW, "truncated", (_in_place(own), *ends), is_continuous=own.is_continuous
        )

    given = (-math.inf if low is None else low, math.inf if high is None else high)
    return elementwise(draw, law, *(np.frompyfunc(_end, 1, 1)(objects(end)) for end in given))


def floored(law: Any, floor: Any) -> Any:
    """An observation's law, with `floor` added to its likelihood. It simulates as the law does."""
    return elementwise(lambda *operands: Node(Form.DRAW, "floored", operands), law, floor)


def log_density(law: Any, x: Any) -> Any:
    """The log of the law's density at x, or of its chance there. It draws nothing."""

    def call(own: Node, value: Node) -> Node:
        return Node(Form.FUNCTION, "log_density", (_in_place(own), value))

    return elementwise(call, law, x)
