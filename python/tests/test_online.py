"""A filter that takes a row at a time."""

import pickle
import signal

import numpy as np
import pandas as pd
import pytest
from conftest import EXAMPLES, ROOT, read

import moesmc

TABLED = """
[time]
column = "when"
step = 1
[covariates]
rate = "linear"
[initial]
x = "normal(0, 1)"
[transition]
x = "x + rate * dt"
[observation]
y = "normal(x, 10)"
"""
RATES = {"when": ["2024-01-01", "2024-01-11"], "rate": [0, 100]}


@pytest.mark.parametrize("name", ["sir", "measles", "robot"])
def test_it_has_the_bits_of_the_job_across_a_pickle(name):
    model, frame = EXAMPLES / f"{name}.toml", read(EXAMPLES / f"{name}.csv").head(8)
    whole = moesmc.filter(model, frame, seed=2, quantiles=[0.3])
    online = moesmc.Filter(model, seed=2)
    for row, values in frame.iterrows():
        online = pickle.loads(pickle.dumps(online)) if row in (0, 4) else online
        step = online.step(values)
        assert list(step.mean) == list(whole.mean[row]) and step.ess == whole["ess"][row]
    assert (online.digest, online.log_likelihood) == (whole.digest, whole.log_likelihood)
    first = online.state_names[0]
    assert online.weights @ online.particles[:, 0] == pytest.approx(step.mean[0])
    assert online.quantiles([0.3])[0, 0] == whole[f"q0.3_{first}"][-1]


def test_a_failed_step_changes_nothing():
    online = moesmc.Filter(EXAMPLES / "sir.toml")
    online.step(0)
    before = online.digest
    for row, error in [
        (-1, moesmc.ImpossibleError),
        ([1, 2], moesmc.DataError),
        ("x", moesmc.DataError),
        (np.inf, moesmc.DataError),
        ({"case": 1}, moesmc.DataError),
    ]:
        with pytest.raises(error):
            online.step(row)
    assert (online.digest, online.rows) == (before, 1)
    assert online.step(None).proposal == "unobserved"


def test_ctrl_c_in_a_step_changes_nothing():
    def interrupt(*_):
        raise KeyboardInterrupt

    online, whole = (moesmc.Filter("local-level", particles=3e6) for _ in range(2))
    online.step(1120)
    earlier = signal.signal(signal.SIGALRM, interrupt)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, 0.003)
            online.step(1160)
    finally:
        signal.signal(signal.SIGALRM, earlier)
    assert online.rows == 1
    online.step(1160)
    whole.step(1120), whole.step(1160)
    assert (online.digest, online.log_likelihood) == (whole.digest, whole.log_likelihood)


def tabled(**options):
    return moesmc.Filter(TABLED, particles=100, covariate_table=RATES, **options)


def test_a_table_of_covariates_keeps_its_calendar_in_a_checkpoint(tmp_path):
    data = pd.Series([0, 50], pd.to_datetime(["2024-01-03", "2024-01-05"]))
    whole = moesmc.filter(TABLED, data, particles=100, covariate_table=RATES)
    online = tabled()
    online.step(0, time=data.index[0])
    online.save(tmp_path / "run.ckpt")
    for path in [tmp_path / "run.ckpt", ROOT / "tests" / "data" / "online_2.ckpt"]:
        resumed = tabled(resume=path)
        with pytest.raises(moesmc.DataError):
            resumed.step(50, time="2024-01-02")
        assert resumed.step(50, time="2024-01-05").mean == pytest.approx(whole.mean[1])
    with pytest.raises(moesmc.CheckpointError, match="seed"):
        tabled(resume=path, seed=1)
