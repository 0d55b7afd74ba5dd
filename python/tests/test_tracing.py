"""Models of Python functions."""

import json
import math
import random

import numpy as np
import pytest
import scipy.special
from conftest import ZOO, read

import moesmc
from moesmc import Model, dist, ops


def outbreak(s, i, beta, gamma, dt):
    infections = dist.binomial(s, -np.expm1(-beta * i / 300 * dt))
    recoveries = dist.binomial(i, -np.expm1(-gamma * dt))
    return dict(s=s - infections, i=i + infections - recoveries)


def regimes(wild, x):
    wild = dist.bernoulli(np.where(wild, 0.9, 0.05))
    return dict(wild=wild, x=dist.normal(0.9 * x, ops.take([0.2, 1], wild)))


def tracking(z):
    motion = np.kron(np.eye(2), [[1, 1], [0, 1]])
    return dict(z=dist.mvnormal(motion @ z, np.kron(np.eye(2), [[1 / 3, 1 / 2], [1 / 2, 1]])))


def two_sensors(x):
    a = dist.normal(x, 0.5)
    return dict(a=a, b=dist.normal(2 * x + 0.7 * (a - x), 0.3))


def accumulate(x, total):
    new = dist.normal(np.exp(-0.3) * x, 0.5)
    return dict(x=new, total=total + new)


def standard():
    return dict(x=dist.normal(0, 1))


def autoregress(x):
    return dict(x=dist.normal(0.9 * x, 1))


def observe(x):
    return dict(y=dist.normal(x, 1))


ZOO_MODELS = {
    "sir_substeps": lambda: Model(
        lambda: dict(s=297, i=3),
        outbreak,
        lambda i: dict(ill=dist.binomial(i, 0.9)),
        parameters=dict(beta=1.4, gamma=0.5),
        time=dict(column="day", start=0, step=0.25),
    ),
    "regimes": lambda: Model(
        lambda: dict(wild=0, x=dist.normal(0, 1)), regimes, lambda x: dict(y=dist.normal(x, 0.05))
    ),
    "tracking_correlated": lambda: Model(
        lambda: dict(z=dist.normal([0, 1, 0, 1], 1)),
        tracking,
        lambda z: dict(zip(["px", "py"], dist.normal(z[::2], 0.05), strict=True)),
    ),
    "two_sensors": lambda: Model(standard, autoregress, two_sensors),
    "accumulator": lambda: Model(
        lambda: dict(x=dist.normal(1, 1), total=0),
        accumulate,
        lambda total: dict(y=dist.normal(total, 0.2)),
        time=dict(column="week", step=0.25, reset="total"),
    ),
    "zero_inflated": lambda: Model(
        lambda: dict(x=dist.normal(1.5, 0.2)),
        lambda x: dict(x=dist.normal(x, 0.2)),
        lambda x: dict(count=np.where(dist.bernoulli(0.25), 0, dist.poisson(np.exp(x)))),
    ),
}


def assert_exact(model, name):
    result = moesmc.likelihood(model, read(ZOO / f"{name}.csv"), particles=2000)
    exact, error = (
        json.loads((ZOO / "exact.json").read_text())[name],
        result.log_likelihood_standard_error,
    )
    # The exact values have six decimals.
    assert abs(result.log_likelihood - exact) < 5 * error + 1e-6 and error < 0.05
    # On regimes, a plan does not repay its cost beside experts that are learned row by row.
    assert result.proposals["experts" if name == "regimes" else "planned"] > 0


@pytest.mark.parametrize("name", ZOO_MODELS)
def test_a_traced_model_has_its_exact_likelihood(name):
    assert_exact(ZOO_MODELS[name](), name)


def test_other_laws_of_two_sensors():
    def joint(x):
        a, b = dist.mvnormal([x, 2 * x], [[0.25, 0.175], [0.175, 0.2125]])
        return dict(a=a, b=b)

    def written(x, a, b):
        error = (b - 2 * x - 0.7 * (a - x)) / 0.3
        log = -0.5 * error * error - math.log(0.3 * math.sqrt(2 * math.pi))
        return dict(a=dist.normal(x, 0.5), b=dist.log_likelihood(log))

    for observation in [joint, written]:
        assert_exact(Model(standard, autoregress, observation), "two_sensors")


def test_it_has_the_bits_of_the_file_that_one_would_write():
    data = ZOO / "sir_substeps.csv"
    traced, written = ZOO_MODELS["sir_substeps"](), ZOO / "sir_substeps.toml"
    assert len({moesmc.filter(it, data).digest for it in [traced, traced.text, written]}) == 1


def test_counts_in_competition_and_rounded_reports():
    def transition(s, ill, dead, rates):
        falling, dying = dist.euler_multinomial(s, rates, 1)
        return dict(s=s - falling - dying, ill=ill + falling, dead=dead + dying)

    model = Model(
        lambda: dict(s=1e6, ill=0, dead=0),
        transition,
        lambda ill: {"all cases": np.maximum(0, np.round(dist.normal(ill, 3)))},
        parameters=dict(rates=[0.1, 0.2]),
        priors=dict(rates=dist.gamma(2, 10)),
    )
    series = moesmc.simulate(model, steps=2, states=True, set=dict(rates=[0.3, 0.1]))
    chance = 0.75 * -math.expm1(-0.4)
    assert abs(series["ill"][1] - 1e6 * chance) < 5 * math.sqrt(1e6 * chance * (1 - chance))
    assert series["all cases"][1] % 1 == 0 and 'rates_2 = "gamma(2, 10)"' in model.text


def test_an_angle_that_is_used_again_stays_an_angle():
    def turn(x, h):
        h = ops.angle(dist.normal(h, 0.1))
        return dict(x=x + np.cos(h), h=h)

    model = Model(lambda: dict(x=0, h=3.14), turn, observe)
    assert moesmc.filter(model, [0, -1])["sd_h"][1] < 0.2


MATRIX = np.array([[1, 0, -2], [0.5, 3, 0], [0, 0, 1]])
FORMULAS = [
    lambda v: v[0] - (v[1] - v[2]) / (v[0] / -v[1]) * -2,
    lambda v: -(v[1] ** 2) + (-v[1]) ** 3 + 2 ** v[0] ** 2 + (2 ** v[0]) ** 2 + v[0] ** -1,
    lambda v: np.negative(-v) + (-2) ** np.round(v[2]) * 1e-7,
    lambda v: [v[1] % 2, v[1] // 2, abs(v[1]), np.trunc(v[1]), v[0] % -2],
    lambda v: [*np.round(v), round(v[2]), *np.round(v / 3, 1), *v.round()],
    lambda v: np.where((v > 0) & ~(v >= 2) | (v == -1.5), v, 7),
    lambda v: (v[0] < v[1]) == (v[1] < v[2]),
    lambda v: [*np.clip(v, 0, 1), *np.clip(v, 0, np.inf), *v.clip(None, 1), *v.clip(0, 1)],
    lambda v: [*(MATRIX @ v), v @ v, np.dot(v, v), np.linalg.norm(v), *np.outer(v, v).sum(0)],
    lambda v: [v.sum(), v.mean(), v.max(), np.prod(v), sum(v), *np.cumsum(v), np.outer(v, v).sum()],
    lambda v: np.maximum(np.concatenate([np.roll(v, 1), np.stack([v[0], v[1]])]), 0),
    lambda v: np.exp(np.array([v[0], v[1]])) + np.hypot(v[0], [1, 2]),
    lambda v: np.select([v < 0, v < 1], [v, 2 * v], 9),
    lambda v: np.arctan2(v, 2) + np.log2(abs(v)) + np.logaddexp(v, 1) + np.radians(v),
    lambda v: scipy.special.expit(v) + scipy.special.ndtr(v) + scipy.special.gammaln(abs(v)),
    lambda v: [2 * v[2] // 0.1, (v[2] - 0.5) // 0.1, v[2] % 0.1, v[1] % 0.4, np.fmod(v[1], 0.4)],
    lambda v: [*np.isin(v, [0.5, 2]), *np.isin(v, [v[1]], invert=True)],
    lambda v: [np.std(v), np.var(v, ddof=1), v.std(), *np.outer(v, v).var(axis=0)],
    lambda v: sum(np.sin(k * v[0]) for k in range(1500)),
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_a_formula_means_what_numpy_means(formula):
    values = np.array([0.5, -1.5, 2.5])
    model = Model(
        lambda v: dict(x=np.ravel(ops.array(formula(v)))),
        lambda x: dict(x=x),
        lambda: dict(y=dist.normal(0, 1)),
        parameters=dict(v=values),
    )
    found = moesmc.filter(model, [0], particles=1).mean[0]
    assert found == pytest.approx(np.ravel(formula(values)).astype(float), rel=1e-9)


@pytest.mark.parametrize("n", [0, 1, 2, 6, 7, -3])
def test_bits_of_a_whole_number_are_numpys(n):
    def bits(n):
        return [n & 1, 1 & n, n & 6, n | 4]

    keep, start = (lambda x: dict(x=x)), (lambda n: dict(x=bits(n)))
    model = Model(start, keep, lambda: dict(y=dist.normal(0, 1)), parameters=dict(n=n))
    assert list(moesmc.filter(model, [0], particles=1).mean[0]) == bits(np.int64(n))


def test_a_state_indexes_an_array_from_0():
    def initial(table):
        k = dist.categorical([0, 0, 1])
        return dict(k=k, x=table[k, 1])

    table = [[1, 2], [3, 4], [5, 6]]
    keep = lambda k, table: dict(k=k, x=table[k + 1][0])  # noqa: E731
    model = Model(initial, keep, observe, parameters=dict(table=table))
    assert moesmc.filter(model, [6]).mean[0] == pytest.approx([2, 6])
    with pytest.raises(moesmc.NotFiniteError):
        moesmc.filter(model, [6, 6])


def test_other_arguments_are_covariates():
    model = Model(lambda: dict(x=0), lambda x, push, t, k=10: dict(x=x + push + k * t), observe)
    result = moesmc.filter(model, dict(y=[0, 12], push=[1, 2]))
    assert result["mean_x"] == pytest.approx([0, 12])
    with pytest.raises(moesmc.ModelError, match=r"test_tracing.py, line \d+: .*'push'"):
        moesmc.filter(model, dict(y=[0, 12], posh=[1, 2]))


def branch(x):
    if x > 0:
        return dict(x=1)
    return dict(x=0)


def fill(x):
    (values := np.zeros(1))[0] = x
    return dict(x=values[0])


@pytest.mark.parametrize(
    ("transition", "remedy"),
    [
        (branch, "np.where"),
        (fill, "in a list"),
        (lambda x: dict(x=max(x, 0)), "np.maximum"),
        (lambda x: dict(x=math.exp(x)), "NumPy's functions"),
        (lambda x: dict(x=[1, 2][x]), "ops.take"),
        (lambda x: dict(x=np.random.normal(x, 1)), "moesmc.dist"),
        (lambda x: dict(x=x + np.random.default_rng().normal()), "moesmc.dist"),
        (lambda x: dict(x=x + random.random()), "moesmc.dist"),
        (lambda x: dict(x=np.interp(x, [0, 1], [0, 1])), "interp|plain number"),
        (lambda x: dict(x=np.cbrt(x)), "cbrt cannot be traced"),
        (lambda x: dict(x=x * np.nan), "finite"),
        (lambda x: dict(x=~dist.normal(x, 1)), "conditions"),
        (lambda x: x, "return a dict"),
        (lambda x: dict(z=x), "no such state"),
        (lambda x: dict(x=dist.normal(x, -1)), "sd"),
    ],
)
def test_a_mistake_is_shown_at_its_line(transition, remedy):
    with pytest.raises(moesmc.ModelError, match=remedy) as caught:
        Model(standard, transition, observe)
    line = transition.__code__.co_firstlineno + (transition in (branch, fill))
    assert str(caught.value).startswith(f"{__file__}, line {line}: ")


def test_a_rare_foreign_draw_is_found():
    with pytest.raises(moesmc.TraceError, match="moesmc.dist"):
        Model(standard, lambda x: dict(x=x + (np.random.random() < 1e-9)), observe)


def shared_noise(x):
    noise = dist.normal(0, 1)
    return dict(a=x + noise, b=x - noise)


@pytest.mark.parametrize(
    ("observation", "words"),
    [
        (shared_noise, "used twice"),
        (lambda x: dict(y=x), "must be a distribution"),
        (lambda x: dict.fromkeys("ab", dist.normal(x, 1)), "one draw"),
        (lambda x: dict(reversed(two_sensors(x).items())), "return that first"),
        (lambda x: dict(y=dist.mvnormal([x, x], np.eye(2))[0]), "all the values"),
        (lambda x: dict(y=dist.mvnormal([x, x], np.eye(2)) + 1), "as it is"),
    ],
)
def test_an_observation_that_would_change_its_law_is_refused(observation, words):
    with pytest.raises(moesmc.TraceError, match=words):
        Model(standard, autoregress, observation)


def test_a_wide_model_on_a_ring():
    def transition(x):
        for _ in range(5):
            x += 0.01 * ((np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8)
        return dict(x=dist.normal(x, 0.5))

    model = Model(
        lambda: dict(x=dist.normal(2, 1, count=40)), transition, lambda x: dict(y=dist.normal(x, 3))
    )
    data = moesmc.simulate(model, steps=5)
    result = moesmc.filter(model, data, particles=20_000, proposal="experts")
    assert result.mean.shape == (5, 40) and result.proposals == {"experts": 5}
