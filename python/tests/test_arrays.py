"""Arrays, priors and panels keep their shapes, and the laws trace."""

import math
import runpy

import numpy as np
import pytest
from conftest import EXAMPLES, read
from scipy import stats

import moesmc
from moesmc import Model, dist, ops

QUICK = dict(particles=2, iterations=1500, chains=2)


def observing(observation, **options):
    """A model whose one state stays at 2, so that its likelihood is exact."""
    return Model(lambda: dict(s=2), lambda s: dict(s=s), observation, **options)


def log_likelihood(model, data, **options):
    return moesmc.filter(model, data, particles=10, **options).log_likelihood


@pytest.mark.parametrize(
    ("law", "exact"),
    [
        (lambda s: dist.half_normal(s), stats.halfnorm(0, 2).logpdf(3)),
        (lambda s: dist.laplace(s, 4), stats.laplace(2, 4).logpdf(3)),
        (lambda s: dist.weibull(s, 4), stats.weibull_min(2, 0, 4).logpdf(3)),
        (lambda s: dist.inverse_gamma(s, 4), stats.invgamma(2, 0, 4).logpdf(3)),
        (lambda s: dist.beta_binomial(9, s, 4), stats.betabinom(9, 2, 4).logpmf(3)),
        (lambda s: dist.gamma_noise(0.5, s), stats.gamma(8, 0, 0.25).logpdf(3)),
        (lambda s: dist.truncated(dist.normal(s, 1), 1), stats.truncnorm(-1, 99, 2).logpdf(3)),
        (lambda s: np.minimum(3, dist.poisson(s)), stats.poisson(2).logsf(2)),
        (lambda s: dist.floored(dist.uniform(0, s), 1e-9), math.log(1e-9)),
        (lambda s: dist.normal(dist.log_density(dist.exponential(1), s), 1), stats.norm.logpdf(5)),
        (lambda s: dist.normal(ops.periodic_spline(s, [6, 0, 0, 0]), 1), stats.norm.logpdf(1)),
        (lambda s: s + 1, 0),
    ],
)
def test_each_law_has_its_density(law, exact):
    model = observing(lambda s: dict(y=law(s)))
    assert log_likelihood(model, {"y": [3]}) == pytest.approx(exact, abs=1e-10)


def test_joint_laws_are_observed_as_arrays():
    model = observing(lambda s: dict(c=dist.multinomial(5, [1, s, 1]), p=dist.dirichlet([s, 3])))
    exact = stats.multinomial(5, [0.25, 0.5, 0.25]).logpmf([1, 4, 0]) + stats.beta(2, 3).logpdf(0.3)
    data = {"c": np.array([[1, 4, 0]]), "p": np.array([[0.3, 0.7]])}
    assert log_likelihood(model, data) == pytest.approx(exact)


def test_an_exact_column_stays_observed_when_another_uses_its_value():
    def observation(s):
        total = s + 1
        return dict(total=total, y=dist.poisson(total), s=s)

    model = observing(observation)
    assert log_likelihood(model, dict(total=[3], y=[1], s=[2])) == pytest.approx(math.log(3) - 3)
    with pytest.raises(moesmc.ImpossibleError):
        log_likelihood(model, dict(total=[4], y=[1], s=[2]))


def test_covariates_may_be_vectors():
    x, b = np.array([[1.0, 2, 3], [0, 1, -1]]), np.array([0.5, -1, 2])
    exact = stats.norm(x @ b).logpdf([4, -2]).sum()
    for observation, shapes in [
        (lambda b, x: dict(y=dist.normal(b @ x, 1)), None),
        (lambda b, x: dict(y=dist.normal(x @ b, 1)), None),
        (lambda b, x: dict(y=dist.normal(np.sum(b * x), 1)), dict(x=3)),
    ]:
        model = observing(observation, parameters=dict(b=b), shapes=shapes)
        assert log_likelihood(model, dict(y=[4, -2], x=x)) == pytest.approx(exact)
    online = moesmc.Filter(model, particles=10)
    for row, y in zip(x, [4, -2], strict=True):
        online.step(dict(y=y, x=row))
    assert online.log_likelihood == pytest.approx(exact)


@pytest.mark.filterwarnings("ignore::moesmc.MoesmcWarning")
@pytest.mark.parametrize("name", ["firms", "regression"])
def test_the_examples_are_their_files(name):
    model, data = runpy.run_path(EXAMPLES / f"{name}.py")["model"], read(EXAMPLES / f"{name}.csv")
    changes = dict(b=np.linspace(-0.1, 0.1, 2 if name == "firms" else 38))
    logs = [log_likelihood(it, data, set=changes) for it in (model, EXAMPLES / f"{name}.toml")]
    assert logs[0] == pytest.approx(logs[1], rel=1e-12)


def assert_mean(draws, fit, name, exact):
    own = fit.parameters[name]
    assert abs(draws.mean() - exact) < 4.5 * own["sd"] / own["ess"] ** 0.5


def test_draws_keep_their_shapes_and_their_flat_names():
    model = observing(
        lambda b: dict(y=dist.normal(b, 1)),
        parameters=dict(b=np.zeros((2, 2)), p=[0.5, 0.5]),
        priors=dict(p=dist.dirichlet([1, 3])),
    )
    prior = {"b_1_1": "uniform(5, 6)", "b_1_2": "normal(0, 1)", "b_2_1": dist.normal(4, 1)}
    fit = moesmc.fit(model, dict(y=np.full((1, 2, 2), 2.0)), prior=prior, set={"b_2_2": 7}, **QUICK)
    assert list(fit.draws) == ["p_1", "p_2", *prior] and "b" in fit.draws
    assert fit.draws["b"].shape == (2, 1500, 2, 2) and (fit.draws["b"][..., 1, 1] == 7).all()
    assert_mean(fit.draws["b"][..., 1, 0], fit, "b_2_1", 3)
    assert_mean(fit.draws["p"][..., 1], fit, "p_2", 0.75)
    assert fit.summary.loc["b_1_2", "mean"] == fit.parameters["b_1_2"]["mean"]
    assert {"sd", "q0.5", "ess", "r_hat"} <= set(fit.summary.columns)

    posterior = fit.to_arviz().posterior
    np.testing.assert_array_equal(posterior["b"][..., 0, 1], posterior["b_1_2"])
    assert set(fit.to_arviz(flat=False).posterior) == {"b", "p"}


def test_a_prior_may_be_a_vector():
    model = observing(lambda b: dict(y=dist.normal(b, 1)), parameters=dict(b=[0, 0]))
    fit = moesmc.fit(model, np.zeros((1, 2)), prior=dict(b=dist.normal([2, -4], 1)), **QUICK)
    assert_mean(fit.draws["b"][..., 1], fit, "b_2", -2)
    with pytest.raises(moesmc.ModelError, match=r"shape \(2,\), and its prior has shape \(3,\)"):
        moesmc.fit(model, np.zeros((1, 2)), prior=dict(b=dist.normal([1, 2, 3], 1)))


def test_a_panel_names_its_units():
    data = dict(town=["Ely", "Rye"], y=[1.0, 5.0])
    model = observing(lambda a: dict(y=dist.normal(a, 1)), parameters=dict(a=0, mu=0))
    prior = dict(a=lambda mu: dist.normal(mu, 1), mu=dist.normal(0, 1))
    fit = moesmc.fit(model, data, by="town", per_unit="a", prior=prior, **QUICK)
    assert fit.draws["a"].shape == (2, 1500, 2)
    assert_mean(fit.to_arviz().posterior["a"].sel(town="Rye").values, fit, "a[Rye]", 3.25)
    assert moesmc.forecast(model, data, by="town", draws=fit, steps=1).draws == 400

    exact = 2 * stats.norm.logpdf(0)
    values = dict(a=dict(Rye=5, Ely=1))
    assert log_likelihood(model, data, by="town", set=values) == pytest.approx(exact)
    own = observing(
        lambda a: dict(y=dist.normal(a, 1)), parameters=values, panel=dict(column="town")
    )
    assert log_likelihood(own, data) == pytest.approx(exact)
