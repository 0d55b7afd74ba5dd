import csv
import io
import json
import signal
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"
ZOO = ROOT / "tests" / "data" / "zoo"
COMMAND = Path(sys.executable).with_name("moesmc")

matplotlib.use("agg")
# A shell's background job would ignore Ctrl-C, and so would its children.
signal.signal(signal.SIGINT, signal.default_int_handler)


def command(*words):
    """What the wheel's own command prints."""
    run = subprocess.run([COMMAND, *map(str, words)], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run.stdout


def command_json(*words):
    return json.loads(command(*words, "--json"))


def assert_same_table(result, text):
    header, *rows = csv.reader(io.StringIO(text))
    for place, name in enumerate(header):
        column = result[name]
        cells = np.array([row[place] for row in rows]).astype(column.dtype)
        np.testing.assert_array_equal(column, cells)


def python(code):
    """What a new interpreter prints."""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=100)
    assert run.returncode == 0, run.stderr
    return run.stdout


read = pd.read_csv


@pytest.fixture
def nile():
    return read(EXAMPLES / "nile.csv")
