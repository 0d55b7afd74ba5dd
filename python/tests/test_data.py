"""Data as users hold it."""

import decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from conftest import EXAMPLES, ZOO, command_json, python, read

import moesmc

CLOCK = """
[time]
column = "when"
unit = "hours"
[initial]
x = 0
[transition]
x = "x + dt"
[observation]
y = "normal(x, 100)"
"""


def digest(data, model="local-level", **options):
    return moesmc.filter(model, data, particles=300, proposal="bootstrap", **options).digest


def test_any_container_dtype_or_layout(nile):
    flow = nile.flow.to_numpy()
    dtypes = ["i2", "u4", ">i8", "f2", "f4", ">f8", np.longdouble, object]
    forms = [
        *(flow.astype(dtype) for dtype in dtypes),
        flow[::-1].copy()[::-1],
        np.asfortranarray(np.column_stack([flow, flow]))[:, :1],
        flow.tolist(),
        [[decimal.Decimal(int(value))] for value in flow],
        nile.to_records(index=False),
        nile.to_dict("list"),
        nile.set_index("year"),
        nile.set_index("year", drop=False),
        nile.set_index("year").flow.rename_axis("when"),
        nile.assign(site="Aswan, Egypt\n").set_index("year"),
        nile.convert_dtypes(),
        pd.DataFrame(flow),
        pl.read_csv(EXAMPLES / "nile.csv"),
        pl.scan_csv(EXAMPLES / "nile.csv"),
        pl.Series(flow),
    ]
    assert [digest(form) for form in forms] == [digest(EXAMPLES / "nile.csv")] * len(forms)


def test_every_bit_of_a_double_arrives():
    values = np.random.default_rng(1).normal(1000, 100, 20)
    online = moesmc.Filter("local-level", particles=300, proposal="bootstrap")
    for value in values:
        online.step(value)
    assert digest(values) == online.digest != digest(np.nextafter(values, 0))


def test_every_kind_of_missing_value():
    values = [None, 1100, None, 900, None]
    forms = [
        values,
        np.array(values, dtype="f4"),
        np.ma.masked_equal([0, 1100, 0, 900, 0], 0),
        pd.Series(values, dtype="Int64"),
        pd.Series(values, dtype="Float32"),
        pd.Series(values, dtype="category"),
        pl.Series(values),
        {"y": [pd.NA, 1100, np.nan, 900, None]},
    ]
    coded = digest([-999, 1100, -999.0, 900, -999], missing=-999)
    assert {digest(form) for form in forms} == {coded} != {digest([1100, 900])}
    assert moesmc.filter("local-level", values).rows == 5


def test_columns_go_by_name_or_by_order():
    model, frame = ZOO / "two_sensors.toml", read(ZOO / "two_sensors.csv").head(5)
    forms = [
        frame[["b", "a"]],
        frame[["a", "b"]].to_numpy(),
        frame.assign(other=[[1]] * len(frame)),
    ]
    assert {digest(form, model) for form in forms} == {digest(frame, model)}
    ages = read(EXAMPLES / "ages.csv").head(5)
    stacked = {"day": ages.day, "cases": ages.filter(like="cases").to_numpy()}
    assert digest(stacked, EXAMPLES / "ages.toml") == digest(ages, EXAMPLES / "ages.toml")


def test_an_arrays_columns_count_from_0():
    values = np.array([[5, 1000], [1, 1100]])
    assert (
        digest(values, column=1) == digest(pd.DataFrame(values), column=1) == digest(values[:, 1])
    )
    with pytest.raises(moesmc.DataError, match="no column 1"):
        digest({"a": [1], "b": [2]}, column=1)


def test_a_date_index_labels_the_rows():
    index = pd.date_range("2024-01-01", periods=3, freq="MS", name="start")
    frame = pd.DataFrame({"kind": "a", "y": [1100, 900, 1000]}, index)
    assert moesmc.filter("local-level", frame).frame.index.equals(index)
    assert moesmc.filter("local-level", frame.to_period()).frame.index.equals(index)
    later = moesmc.forecast("local-level", frame, steps=2).frame.index
    assert list(later) == [pd.Timestamp("2024-04-01"), pd.Timestamp("2024-05-01")]


@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_a_date_index_gives_the_times(zone):
    # Clocks in Paris went forward during these hours.
    index = pd.date_range("2024-03-31", periods=6, freq="90min", tz=zone)
    series = pd.Series(np.zeros(4), index[:4])
    result = moesmc.filter(CLOCK, series)
    assert result["mean_x"] == pytest.approx([0, 1.5, 3, 4.5])
    assert list(result.frame.index) == list(index[:4])
    forecast = moesmc.forecast(CLOCK, series, steps=2)
    assert list(forecast.frame.index) == list(index[4:])
    forecast.plot().canvas.draw()


def test_an_index_of_other_numbers_is_not_the_time():
    with pytest.raises(moesmc.ModelError, match="no column 'when'"):
        digest(pd.Series([0, 0], pd.Index([7, 9], name="patient")), CLOCK)


def test_polars_in_gives_polars_out():
    path = ZOO / "diffusion.csv"
    frame = pl.read_csv(path, try_parse_dates=True)
    result = moesmc.filter(ZOO / "diffusion.toml", frame)
    assert result.frame["date"].equals(frame["date"])
    assert result.digest == command_json("filter", ZOO / "diffusion.toml", path)["digest"]


def test_a_panel(nile, tmp_path):
    panel = pd.concat({"007": nile.head(9), "=a": nile.tail(5)}, names=["site"])
    long = panel.reset_index("site").reset_index(drop=True)
    long.to_csv(tmp_path / "panel.csv", index=False)
    expected = command_json("filter", "local-level", tmp_path / "panel.csv", "--by", "site")
    for form in [long, long.set_index(["site", "year"])]:
        result = moesmc.filter("local-level", form, by="site")
        assert result.digest == expected["digest"] and list(result.series) == ["007", "=a"]
        assert list(result.frame.index) == list(zip(long.site, long.year, strict=True))
    assert len(result.plot(series="=a").axes[0].lines[0].get_xdata()) == 5
    forecast = moesmc.forecast("local-level", long, by="site", steps=2)
    assert list(forecast.frame.loc["=a"].index) == [1971, 1972]
    assert list(forecast.plot(series="=a").axes[0].lines[1].get_xdata()) == [1971, 1972]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ([], "empty"),
        (None, "NoneType"),
        (np.zeros((2, 2, 2)), "shape"),
        (np.ones(3) * 1j, "complex"),
        (["a", "b"], "no row of numbers$"),
        ({"year": [1, 2], "y": [1]}, "different lengths"),
        ([1.0, 2.0, np.inf], "the data, row 2: 'inf'"),
        ({"a": [1, 5, 2], "b": [1, 5, 2]}, "pick each with column="),
    ],
)
def test_bad_data_is_named(data, words):
    with pytest.raises(moesmc.DataError, match=words):
        digest(data)


def test_only_numpy_is_required():
    code = """
import sys
sys.modules.update(dict.fromkeys(["pandas", "polars", "matplotlib", "arviz", "typing_extensions"]))
import moesmc
result = moesmc.filter("local-level", [1100, 900])
print(type(result.frame).__name__, len(result.frame["mean_x"]))
try:
    result.plot()
except ImportError as error:
    print(error)
"""
    assert python(code) == "dict 2\nplot() needs matplotlib; run: pip install matplotlib\n"
