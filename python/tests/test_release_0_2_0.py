"""A program written against release 0.2.0, whose own wheel made the fixtures.

It must pass in every later release. Never change it to make it do so.
"""

import inspect
import json

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT

import moesmc
from moesmc import dist, ops

STORED = ROOT / "tests" / "data" / "release_0_2_0"
OLD = json.loads((STORED / "python.json").read_text())
FLOWS = [1100, 900, 1000]

pytestmark = pytest.mark.filterwarnings("ignore::moesmc.MoesmcWarning")


def test_its_names_remain():
    for module, names in [(moesmc, OLD["names"]), (dist, OLD["dist"]), (ops, OLD["ops"])]:
        assert names and [name for name in names if not hasattr(module, name)] == []
    for name, bases in OLD["bases"].items():
        assert set(bases) <= {base.__name__ for base in getattr(moesmc, name).__mro__}


@pytest.mark.parametrize("name", OLD["signatures"])
def test_its_arguments_keep_their_places_and_defaults(name):
    now = inspect.signature(getattr(moesmc, name)).parameters
    for place, (argument, kind, default) in enumerate(OLD["signatures"][name]):
        assert now[argument].kind.name == kind
        assert default is None or repr(now[argument].default) == default
        assert kind != "POSITIONAL_OR_KEYWORD" or list(now)[place] == argument


def test_its_results_keep_their_attributes():
    online, job = moesmc.Filter("local-level"), ("local-level", FLOWS)
    for result in [
        moesmc.filter(*job),
        moesmc.likelihood(*job),
        moesmc.smooth(*job),
        moesmc.fit(*job, prior={"obs_var": "uniform(1e3, 5e4)"}, iterations=20),
        moesmc.maximise(*job, free="obs_var", starts=1),
        moesmc.forecast(*job, steps=1),
        moesmc.simulate("local-level", steps=1),
        online.step(1000),
        online,
    ]:
        assert set(OLD["attributes"][type(result).__name__]) <= set(dir(result))


def test_every_option_is_taken(tmp_path):
    data = tmp_path / "data.csv"
    data.write_text("Flows\nsite;flow\na;1100,0\na;-999\n", encoding="cp1250")
    options = dict(
        set={"obs_var": np.float32(15000)},
        covariate_table=None,
        by="site",
        missing=-999,
        dates="day-first",
        delimiter=";",
        decimal="comma",
        encoding="windows-1250",
        skip=1,
        header="yes",
        empty_rows="skip",
        progress=False,
        threads=np.int64(1),
        proposal="experts",
        quasi=np.False_,
        experts=2.0,
        student=5,
        constant_weights=True,
        pooled_covariance=np.True_,
        em_iterations=2,
        em_draws=np.array([300, 200]),
        step_size="decreasing",
        no_multipliers=True,
        resampling="stratified",
        resample_below=0.9,
        column=2,
        report=tmp_path / "run.html",
    )
    assert set(options) == set(OLD["options"])
    seed, quantiles = 2**64 - 1, np.array([0.25])
    result = moesmc.filter(
        "local-level", data, particles="2e3", seed=seed, quantiles=quantiles, **options
    )
    assert (result.particles, result.seed, result.rows) == (2000, seed, 2)
    assert result["proposal"][1] == "unobserved" and result["experts"].dtype == np.int64
    assert result["q0.25_x"][0] < result.mean[0, 0] == pytest.approx(1087, abs=20)


def test_a_traced_model_is_fitted_and_forecast():
    model = moesmc.Model(
        initial=lambda: dict(x=dist.normal(0, 1, count=2)),
        transition=lambda x, dt, rate: dict(x=dist.normal(x * np.exp(-rate * dt), np.sqrt(dt))),
        observation=lambda x: dict(y=dist.poisson(np.exp(ops.take(x, 0)))),
        parameters=dict(rate=0.5),
        priors=dict(rate=dist.uniform(0, 1)),
        time=dict(column="date"),
    )
    data = pd.DataFrame({"y": [1, 0, 3]}, pd.date_range("2024-01-01", periods=3, name="date"))
    fit = moesmc.fit(model, data, iterations=50, chains=2, states=True, paths=3)
    assert fit.draws["rate"].shape == (2, 50) and fit.frame.index.names == ["chain", "draw"]
    assert fit.states.index.equals(data.index) and fit.paths.shape == (9, 2)
    forecast = moesmc.forecast(model, data, draws=fit, steps=2, particles=500)
    assert list(forecast.frame.index.day) == [4, 5] and list(forecast["step"]) == [1, 2]


def test_its_online_checkpoint_goes_on():
    stored = dict(particles=200, proposal="bootstrap", resume=STORED / "online.ckpt")
    online = moesmc.Filter("local-level", **stored)
    online.step(1000)
    assert (online.rows, online.digest) == (3, OLD["digest"])
