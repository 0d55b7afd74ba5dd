"""Times in, steps and dates out."""

import numpy as np
import pandas as pd
import pytest

import moesmc


def counter(**time):
    """A model that counts its steps."""
    return moesmc.Model(
        lambda: dict(x=0),
        lambda x: dict(x=x + 1),
        lambda x: dict(y=moesmc.dist.normal(x, 99)),
        time=dict(column="when", **time) if time else None,
    )


def zeros(index):
    return pd.Series(0.0, index, name="y")


def dates(start, frequency, zone=None, periods=12):
    return pd.date_range(start, periods=periods, freq=frequency, tz=zone)


@pytest.mark.parametrize(
    ("index", "time"),
    [
        (dates("2024-10-20", "D", "Europe/Paris"), dict(step=1)),
        (dates("2024-01-01", "D", "Europe/Paris"), dict(step=1, start="2024-01-01")),
        (dates("2024-01-01", "ME", "America/New_York"), dict(step=1, unit="months")),
        (dates("2024-01-01", "BME"), dict(step=1, unit="months")),
        (dates("2010-01-01", "YS"), dict(step=1, unit="years")),
        (pd.Index(np.float32(1990 + np.arange(12) / 12)), dict(step=1 / 12)),
        (pd.timedelta_range(0, periods=12, freq="h"), dict(step=1, unit="hours")),
    ],
)
def test_each_period_is_one_step_in_a_job_and_online(index, time):
    assert list(moesmc.filter(counter(**time), zeros(index))["mean_x"]) == list(range(12))
    online = moesmc.Filter(counter(**time), particles=1)
    assert [online.step(0, time=when).mean[0] for when in index] == list(range(12))


def test_compact_dates_are_dates_online_too():
    online = moesmc.Filter(counter(step=1), particles=1)
    assert [online.step(0, time=day).mean[0] for day in [20240131, 20240201]] == [0, 1]


@pytest.mark.parametrize("time", [{}, dict(step=0.5, unit="years")], ids=["rows", "times"])
@pytest.mark.filterwarnings("ignore::moesmc.MoesmcWarning")
@pytest.mark.parametrize(
    "index",
    [
        dates("2022-05-01", "ME"),
        dates("2022-01-01", "QE"),
        dates("2024-01-01", "B"),
        dates("2024-01-01", "BME"),
        dates("2013-01-01", "YS"),
        dates("2024-10-17", "D", "Europe/Paris"),
        dates("2024-10-26 16:00", "h", "Europe/Paris"),
        dates("2023-06-01", "MS", "Europe/Paris"),
        pd.timedelta_range(0, periods=12, freq="7h"),
    ],
    ids=lambda index: index.freqstr,
)
def test_a_forecast_goes_on_by_the_calendar(index, time):
    ahead = moesmc.forecast(counter(**time), zeros(index.rename("when")[:9]), steps=3, particles=9)
    assert list(pd.Index(ahead["when"])) == list(index[9:])


def test_a_plot_is_in_the_zone_of_its_data():
    figure = moesmc.filter(counter(), zeros(dates("2024-01-01 10:00", "h", "Asia/Tokyo"))).plot()
    figure.canvas.draw()
    labels = [label.get_text() for label in figure.axes[-1].get_xticklabels()]
    assert "20:00" in labels and "02:00" not in labels


@pytest.mark.parametrize(("dtype", "code"), [(float, -999), (int, -999.0), (np.float32, -99.9)])
def test_a_code_for_missing_values_may_have_any_dtype(dtype, code):
    coded = moesmc.filter("local-level", np.array([1120, code, 963], dtype), missing=code)
    assert coded.digest == moesmc.filter("local-level", [1120, None, 963]).digest
