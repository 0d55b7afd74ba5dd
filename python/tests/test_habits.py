"""Errors, warnings, progress, Ctrl-C, pickles and other processes."""

import concurrent.futures
import multiprocessing
import pickle
import signal
import subprocess
import sys
import types

import pytest
from conftest import COMMAND, EXAMPLES
from IPython import display

import moesmc
from moesmc import _progress, dist

WIDE = """
sizes.i = 999
initial."x[i]" = 0
transition."x[i]" = "x[i]"
observation.y = "normal(x[1], 1)"
"""


@pytest.mark.parametrize(
    ("model", "options", "error", "words"),
    [
        ("local-levl", {}, moesmc.ModelError, "local-level"),
        (len, {}, moesmc.ModelError, "moesmc.Model"),
        ("[initial]\nx = 'normal(0)'", {}, moesmc.ModelError, r"line \d+, column \d+"),
        ("absent.toml", {}, moesmc.FileError, "absent.toml"),
        ("local-level", dict(particles=0), moesmc.SettingError, "particles=.*whole number"),
        ("local-level", dict(seed=-1), moesmc.SettingError, "seed="),
        ("local-level", dict(set={"obs_var": -1}), moesmc.SettingError, "obs_var"),
        ("local-level", dict(set="obs_var=1"), moesmc.SettingError, "dict"),
        ("local-level", dict(proposal="bootstrap", experts=2), moesmc.SettingError, '="experts"'),
        ("local-level", dict(partcles=5), TypeError, "did you mean 'particles'"),
        ("local-level", dict(resume=__file__), moesmc.CheckpointError, "checkpoint"),
        (WIDE, dict(particles=2e9), moesmc.OutOfMemoryError, "memory"),
        (EXAMPLES / "sir.toml", {}, moesmc.ImpossibleError, r"\(row 1 of the data\)"),
        (EXAMPLES / "sir.toml", dict(set={"beta": -1}), moesmc.NotFiniteError, "NaN"),
    ],
)
def test_errors_are_typed(model, options, error, words):
    with pytest.raises(error, match=words) as caught:
        moesmc.filter(model, [1, 2.5], **options)
    assert "--" not in str(caught.value)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_warnings_point_at_the_callers_line(capfd):
    with pytest.warns(moesmc.MoesmcWarning, match="ESS collapsed.*particles=") as caught:
        result = moesmc.filter("local-level", [1000, 9000], proposal="bootstrap")
    assert caught[0].filename == __file__ and result.warnings == [str(it.message) for it in caught]
    assert capfd.readouterr().out == ""
    with pytest.warns(moesmc.MoesmcWarning, match="ESS collapsed"):
        moesmc.Filter("local-level", proposal="bootstrap").step(9000)


def interrupt_when(monkeypatch, is_due):
    """Sends Ctrl-C once, when the job's progress `is_due`."""

    def show(bar, progress):
        if progress and is_due(*progress) and not hasattr(bar, "is_sent"):
            bar.is_sent = True
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(_progress.Bar, "show", show)


def test_ctrl_c_keeps_the_draws(nile, monkeypatch):
    interrupt_when(monkeypatch, lambda done, _, text: done > 1000 and "warm" not in text)
    prior = {"obs_var": dist.uniform(1e3, 5e4)}
    with pytest.warns(moesmc.MoesmcWarning, match="interrupted"):
        fit = moesmc.fit("local-level", nile, prior=prior, iterations=10**6, warmup=300)
    assert fit.interrupted and 500 < fit.draws["obs_var"].shape[1] < 10**6


@pytest.mark.parametrize(
    ("unit", "rows", "replicates"), [("rows", 10**5, 1), ("replicates", 9, 10**7)]
)
def test_ctrl_c_stops_any_other_job(unit, rows, replicates, monkeypatch):
    interrupt_when(monkeypatch, lambda done, _, text: done > 2 and text == unit)
    with pytest.raises(KeyboardInterrupt) as caught:
        moesmc.filter("local-level", [1000] * rows, particles=1e5, replicates=replicates)
    kept = caught.value.result
    assert kept is None if unit == "rows" else 2 < len(kept.log_likelihoods) < replicates


def test_ctrl_c_stops_the_command():
    pipes = dict(stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    words = [COMMAND, "filter", "local-level", "-"]
    with subprocess.Popen(words, **pipes) as child:
        print("y\n1000", file=child.stdin, flush=True)
        assert child.stdout.readline().startswith("t,mean_x")
        child.send_signal(signal.SIGINT)
        assert child.wait(timeout=60) == 130


def test_a_bar_shows_and_goes(monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_DELAY", 0)
    run = lambda **options: moesmc.filter("local-level", [1000] * 500, particles=2e5, **options)  # noqa: E731
    run()
    assert capsys.readouterr().err == ""
    run(progress=True)
    shown = capsys.readouterr().err
    assert "/500 rows" in shown and shown.endswith(" \r")

    pages = []
    handle = types.SimpleNamespace(update=pages.append)
    monkeypatch.setattr(display, "display", lambda page, **_: pages.append(page) or handle)
    monkeypatch.setattr(
        sys.modules["IPython"], "get_ipython", lambda: types.SimpleNamespace(kernel=1)
    )
    run()
    assert 'max="500"' in pages[0].data and pages[-1].data == ""


def walk():
    return moesmc.Model(
        lambda: dict(x=dist.normal(0, 1)),
        lambda x: dict(x=dist.normal(x, 1)),
        lambda x: dict(y=dist.normal(x, 1)),
    )


def work(model, online):
    online.step(1)
    return moesmc.filter(model, [0, 1], particles=1e5), online


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_other_processes_get_the_same_bits(method):
    model = walk()
    online = moesmc.Filter(model, particles=1e5)
    online.step(0)
    own = moesmc.filter(model, [0, 1], particles=1e5)
    with multiprocessing.get_context(method).Pool(1) as pool:
        result, stepped = pool.apply_async(work, (model, online)).get(timeout=100)
    assert result.digest == stepped.digest == own.digest and result.frame.equals(own.frame)


def test_jobs_run_side_by_side_in_threads(nile):
    def run(seed):
        return moesmc.filter("local-level", nile, seed=seed).digest

    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, range(8))) == [run(seed) for seed in range(8)]
