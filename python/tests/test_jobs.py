"""Each job gives what the command gives."""

import inspect
import re

import numpy as np
import pytest
from conftest import EXAMPLES, ROOT, assert_same_table, command, command_json, read

import moesmc
from moesmc import dist
from moesmc._options import JobOptions

NILE = ("local-level", EXAMPLES / "nile.csv")
JOBS = ["filter", "likelihood", "smooth", "fit", "maximise", "forecast", "simulate"]


def assert_same_fields(result, fields):
    for name in fields.keys() - {"seconds", "forecast"}:
        np.testing.assert_equal(getattr(result, name), fields[name], err_msg=name)


@pytest.mark.parametrize(
    ("options", "flags"),
    [
        ({}, ""),
        (dict(particles=1e3, seed=7, threads=1), "--particles 1000 --seed 7"),
        (dict(proposal="experts", em_draws=(500, 200)), "--proposal experts --em-draws 500,200"),
        (dict(quasi=True, set={"init_mean": -3}), "--quasi --set init_mean=-3"),
        (dict(replicates=3, quantiles=[0.1, 0.9]), "--replicates 3 --quantiles 0.1,0.9"),
        (dict(standard_errors=True), "--standard-errors"),
    ],
)
def test_filter(nile, options, flags):
    result = moesmc.filter("local-level", nile, **options)
    assert_same_fields(result, command_json("filter", *NILE, *flags.split()))
    assert_same_table(result, command("filter", *NILE, *flags.split(), "--out", "-"))
    assert result.mean.shape == result.sd.shape == (100, 1)


def test_likelihood(nile):
    result = moesmc.likelihood("local-level", nile, particles=2000)
    assert_same_fields(result, command_json("likelihood", *NILE, "--particles", 2000))
    assert abs(result.log_likelihood + 639.300724) < 5 * result.log_likelihood_standard_error


def test_smooth(nile):
    result = moesmc.smooth("local-level", nile, particles=2000, paths=3)
    assert_same_fields(result, command_json("smooth", *NILE, "--particles", 2000))
    assert_same_table(result, command("smooth", *NILE, "--particles", 2000))
    assert result.paths.shape == (300, 1)


def test_a_fit_and_its_forecast(nile, tmp_path):
    fit = moesmc.fit("local-level", nile, prior={"obs_var": dist.uniform(1e3, 5e4)}, states=True)
    draws = tmp_path / "draws.csv"
    flags = ["--prior", "obs_var=uniform(1e3, 5e4)", "--out", draws]
    assert_same_fields(fit, command_json("fit", *NILE, *flags))
    assert_same_table(fit, draws.read_text())
    assert list(fit.states.index) == list(nile.year)
    posterior = fit.to_arviz().posterior["obs_var"]
    assert posterior.shape == (4, 2000)
    assert float(posterior.mean()) == pytest.approx(fit.parameters["obs_var"]["mean"])

    expected = command("forecast", *NILE, "--draws", draws, "--steps", 3)
    for given in [fit, fit.frame, draws]:
        forecast = moesmc.forecast("local-level", nile, draws=given, steps=3)
        assert_same_table(forecast, expected)
    assert list(forecast.frame.index) == [1971, 1972, 1973]


def test_a_forecast_keeps_what_its_fit_had_set(nile):
    job = dict(model="local-level", data=nile.head(10))
    fit = moesmc.fit(**job, prior={"obs_var": "uniform(1e3, 5e4)"}, set={"state_var": 9})
    kept = moesmc.forecast(**job, draws=fit, steps=1)
    given = moesmc.forecast(**job, draws=fit.frame, steps=1, set={"state_var": 9})
    assert kept.frame.equals(given.frame)


def test_maximise(nile):
    result = moesmc.maximize("local-level", nile, free={"obs_var": (0, None)}, profile="obs_var")
    flags = ["--free", "obs_var=0:", "--profile", "obs_var"]
    assert_same_fields(result, command_json("maximise", *NILE, *flags))
    row = result.frame.loc["obs_var"]
    assert row.interval_low < result.estimates["obs_var"] < row.interval_high


def test_a_search_resumes_and_its_plot_has_every_parameter(tmp_path):
    job = (EXAMPLES / "firms.toml", EXAMPLES / "firms.csv")
    options = dict(free=["b", "level"], starts=2)
    result = moesmc.maximise(*job, **options, checkpoint=tmp_path / "c")
    assert moesmc.maximise(*job, **options, resume=tmp_path / "c").climbs == result.climbs
    assert len(result.plot().axes) == 13 + 1 and len(result.plot("b_1").axes) == 1

    model = moesmc.Model(
        lambda: dict(x=0),
        lambda x: dict(x=x),
        lambda a: dict(y=dist.normal(a, 1)),
        parameters=dict(a=0),
    )
    panel = dict(unit=np.repeat(np.arange(60), 2), y=np.arange(120.0))
    many = moesmc.maximise(model, panel, by="unit", per_unit="a", free="a", starts=1)
    assert len(many.plot().axes) == 1 + 1


def test_a_simulation_is_data():
    model = EXAMPLES / "measles.toml"
    result = moesmc.simulate(model, steps=5, every=7, states=True, seed=3)
    flags = "--steps 5 --every 7 --states --seed 3".split()
    assert_same_table(result, command("simulate", model, *flags))
    assert moesmc.filter(model, result).digest == moesmc.filter(model, result.frame).digest


def test_a_model_is_a_path_or_its_text():
    path, data = EXAMPLES / "sir.toml", EXAMPLES / "sir.csv"
    digests = {moesmc.filter(model, data).digest for model in [path, str(path), path.read_text()]}
    assert digests == {command_json("filter", path, data)["digest"]}


def test_only_the_commands_report_has_a_command_line(nile, tmp_path):
    page = tmp_path / "run.html"
    command("filter", *NILE, "--report", page)
    assert "<pre>moesmc filter local-level " in page.read_text()
    result = moesmc.filter("local-level", nile, report=page)
    assert result.digest in page.read_text() and "<pre>" not in page.read_text()


def test_a_filter_resumes(nile, tmp_path):
    files = dict(checkpoint=tmp_path / "run.ckpt", out=tmp_path / "table.csv")
    moesmc.filter("local-level", nile.head(40), **files)
    with pytest.warns(moesmc.MoesmcWarning, match="lacks the rows"):
        moesmc.filter("local-level", nile, resume=files["checkpoint"])
    resumed = moesmc.filter("local-level", nile, resume=files["checkpoint"], **files)
    whole = moesmc.filter("local-level", nile)
    assert resumed.digest == whole.digest and resumed.frame.equals(whole.frame)


@pytest.mark.parametrize("job", JOBS)
def test_the_names_and_defaults_are_the_commands(job):
    parts = re.split(r"\n +--(?=[a-z])", command(job, "--help"))[1:]
    flags = {re.match(r"[a-z-]+", part)[0].replace("-", "_"): part for part in parts}
    own = inspect.signature(getattr(moesmc, job)).parameters
    only_for_a_shell = {"json", "mpi", "out", "states_out", "paths_out"}
    assert flags.keys() - only_for_a_shell <= own.keys() | JobOptions.__annotations__.keys()
    for name, parameter in own.items():
        default = re.search(r"\[default: ([\d.,]+)[\];]", flags.get(name, ""))
        if default and parameter.default is not None:
            assert list(np.ravel(parameter.default)) == [float(it) for it in default[1].split(",")]


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_manuals_code_runs(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    names = {}
    for block in blocks:
        exec(block, names)
    assert blocks and "moesmc" in names


def test_every_result_has_a_repr_and_a_plot():
    rain, model = read(EXAMPLES / "seattle_rain.csv").head(60), EXAMPLES / "rain.toml"
    small = dict(particles=500)
    prior = {"mu": "normal(0, 5)"}
    for result, word, panels in [
        (moesmc.filter(model, rain, proposal="experts", **small), "log-likelihood", 3),
        (moesmc.likelihood(model, rain, **small), "standard error", 1),
        (moesmc.smooth(model, rain, **small), "backward sampling", 3),
        (moesmc.fit(model, rain, prior=prior, states=True, iterations=500), "R-hat", 4),
        (moesmc.maximise(model, rain, free="mu"), "estimate", 2),
        (moesmc.forecast(model, rain, steps=1, **small), "mean of precipitation_mm", 1),
        (moesmc.simulate(model, steps=9, states=True), "9 rows", 2),
    ]:
        assert word in repr(result) and "<" not in repr(result) and "--" not in repr(result)
        figure = result.plot()
        figure.canvas.draw()
        assert len(figure.axes) == panels
    with pytest.raises(moesmc.SettingError, match="choose from"):
        result.plot("y")


# So short a fit may be doubted, and is enough to draw.
@pytest.mark.filterwarnings("ignore::moesmc.MoesmcWarning")
def test_a_fits_plot_has_every_parameter_its_pairs_and_its_predictions():
    job = (EXAMPLES / "firms.toml", EXAMPLES / "firms.csv")
    fit = moesmc.fit(*job, iterations=100)
    *histograms, _, _, pair, predictions = fit.plot().axes
    assert [panel.get_xlabel() for panel in histograms] == list(fit.parameters)
    assert all(panel.lines[0].get_label() == "prior" for panel in histograms)
    assert pair.get_title().startswith("correlation") and fit.modes == []
    mean, observed = (line.get_ydata() for line in predictions.lines)
    assert np.corrcoef(mean, observed)[0, 1] > 0.9
