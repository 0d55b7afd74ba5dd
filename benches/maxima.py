"""Time `moesmc maximise` beside statsmodels, and on the published epidemics.

    python benches/maxima.py target/release/moesmc [PUBLISHED [SEED ...]]

The ordinary problems run on one thread, in turn with the peer, which starts at the same values and
takes a Hessian too. A time is the median over the rounds. PUBLISHED is a folder with the epidemics'
models and data, and with `problems.json`, which has each one's `free` and `set` values.
"""

import importlib
import json
import os
import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
FITS, EXAMPLES = ROOT / "tests/data/fits", ROOT / "examples"
ROUNDS = 3

# This must come before NumPy loads.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
np, pd, sm = map(importlib.import_module, ["numpy", "pandas", "statsmodels.api"])


def linear(y: Any, states: int, start: list[float], fill: Callable[[Any, Any], None]) -> Any:
    """The fit of a linear-Gaussian model whose matrices `fill` sets from the parameters."""

    def update(model: Any, values: Any, **options: Any) -> None:
        fill(model.ssm, sm.tsa.statespace.MLEModel.update(model, values, **options))

    model = type("Linear", (sm.tsa.statespace.MLEModel,), {"update": update})(y, k_states=states)
    model["transition"] = model["selection"] = np.eye(states)
    return model.fit(start, disp=False, maxiter=1000, cov_type="approx")


def regression(count: int) -> Any:
    data = pd.read_csv(EXAMPLES / "regression.csv").to_numpy()

    def fill(ssm: Any, values: Any) -> None:
        ssm["design"], ssm["obs_intercept"] = [[1]], (data[:, 1 : 1 + count] @ values[2:])[None]
        ssm["state_cov"], ssm["obs_cov"] = [[values[0] ** 2]], [[values[1] ** 2]]
        ssm.initialize_known([4], [[25]])

    return linear(data[:, 0], 1, [1.0, 1.0] + [0.0] * count, fill)


def co2() -> Any:
    moves = np.eye(13, k=-1)
    moves[:3] = 0
    moves[0, :2], moves[1, 1], moves[2, 2:] = 1, 1, -1

    def fill(ssm: Any, values: Any) -> None:
        ssm["design"], ssm["transition"] = [[1, 0, 1] + [0] * 10], moves
        ssm["obs_cov"] = [[values[0] ** 2]]
        ssm["state_cov"] = np.diag([*values[1:] ** 2] + [0] * 10)
        ssm.initialize_known([315] + [0] * 12, np.diag([25, 0.04] + [9] * 11))

    y = pd.read_csv(FITS / "co2.csv", skip_blank_lines=False).to_numpy()
    return linear(y, 13, [0.2, 0.2, 0.01, 0.02], fill)


def factor() -> Any:
    y = pd.read_csv(FITS / "factor.csv").to_numpy()
    model = sm.tsa.DynamicFactor(y, k_factors=1, factor_order=1)
    return model.fit([0.3] * 7 + [0.64] * 7 + [0.5], disp=False, maxiter=1000, cov_type="approx")


def varying() -> Any:
    data = pd.read_csv(FITS / "varying.csv").to_numpy()
    design = np.vstack([np.ones(len(data)), data[:, 1:].T])[None]

    def fill(ssm: Any, values: Any) -> None:
        ssm["design"], ssm["obs_cov"] = design, [[values[0] ** 2]]
        ssm["state_cov"] = np.diag(values[1:] ** 2)
        ssm.initialize_known(np.zeros(5), np.eye(5))

    return linear(data[:, 0], 5, [0.5] + [0.05] * 5, fill)


def switching() -> Any:
    model = sm.tsa.MarkovRegression(pd.read_csv(FITS / "switching.csv").to_numpy(), k_regimes=2)
    return model.fit([0.8, 0.2, 3, 8, 4])


def firms() -> Any:
    """The firms' series are joined, and the state starts afresh at each."""
    data = pd.read_csv(EXAMPLES / "firms.csv")
    firm, x = pd.factorize(data.firm)[0], data[["x_1", "x_2"]].to_numpy()
    goes_on = np.append(firm[1:] == firm[:-1], False)

    def fill(ssm: Any, values: Any) -> None:
        rho, variance = np.tanh(values[0]), values[1] ** 2
        ssm["design"], ssm["obs_cov"] = [[1]], [[values[2] ** 2]]
        ssm["obs_intercept"] = (x @ values[3:5] + values[5:][firm])[None]
        ssm["transition"] = (rho * goes_on)[None, None]
        ssm["state_cov"] = (variance / (1 - rho**2 * ~goes_on))[None, None]
        ssm.initialize_known([0], [[variance / (1 - rho**2)]])

    return linear(data.y.to_numpy(), 1, [0.55, 0.2, 0.1, 0, 0] + [4] * 11, fill)


LEVEL = "drift=0: noise=0: "
# Each problem's files without their ending, its free parameters, and the peer's fit.
ORDINARY: dict[str, tuple[Path, str, Callable[[], Any]]] = {
    "regression, 8 covariates": (
        EXAMPLES / "regression",
        LEVEL + " ".join(f"b_{k}" for k in range(1, 9)),
        lambda: regression(8),
    ),
    "regression, 38": (EXAMPLES / "regression", LEVEL + "b", lambda: regression(38)),
    "co2": (FITS / "co2", "noise=0: s_level=0: s_slope=0: s_season=0:", co2),
    "factor": (FITS / "factor", "rho=-0.999:0.999 load s=0:", factor),
    "varying": (FITS / "varying", LEVEL + "q=0:", varying),
    "switching": (FITS / "switching", "low_stays=0:1 high_stays=0:1 low high sigma=0:", switching),
    "firms": (EXAMPLES / "firms", "rho=0:0.999 sigma=0: noise=0: b level", firms),
}


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def maximise(stem: Path, free: list[str], *flags: str) -> tuple[Any, float]:
    line = [sys.argv[1], "maximise", f"{stem}.toml", f"{stem}.csv", "--json", *flags]
    line += [f"--free={it}" for it in free]
    return timed(lambda: json.loads(subprocess.run(line, capture_output=True, check=True).stdout))


def ordinary() -> None:
    print("| Problem | Parameters | Maximum | Seconds | statsmodels' maximum | Its seconds |")
    for name, (stem, free, peer) in ORDINARY.items():
        rounds = [(maximise(stem, free.split(), "--threads=1"), timed(peer)) for _ in range(ROUNDS)]
        own, other = (statistics.median(it[side][1] for it in rounds) for side in (0, 1))
        (found, _), (fit, _) = rounds[0]
        size = f"{len(found['parameters'])} | {found['log_likelihood']:.4f}"
        print(f"| {name} | {size} | {own:.2f} | {fit.llf:.4f} | {other:.2f} |", flush=True)


def published(folder: Path, seeds: list[str]) -> None:
    print("| Problem | Seed | Maximum | Its standard error | Seconds |")
    panel = ["r=0:", "sigma=0:", "tau=0:"]
    runs = {"gompertz50": (folder / "gompertz50", panel, ["--by=unit"])}
    for name, problem in json.loads((folder / "problems.json").read_text()).items():
        stem, free = folder / name, problem["free"]
        table = f"--covariate-table={stem}_covariates.csv"
        runs[name] = (stem, free, [table] + [f"--set={it}" for it in problem["set"]])
        if name == "dhaka":
            ranges = [(it.split("=")[0], it.split("=")[1].split(":")) for it in free]
            middle = [
                f"--set={own}={(float(low) + float(high)) / 2}" for own, (low, high) in ranges
            ]
            runs["dhaka, from the middle of its bounds"] = (stem, free, [table, *middle])
    for name, (stem, free, flags) in runs.items():
        for seed in seeds:
            found, seconds = maximise(stem, free, f"--seed={seed}", *flags)
            top, error = found["log_likelihood"], found["log_likelihood_standard_error"]
            print(f"| {name} | {seed} | {top:.2f} | {error:.2f} | {seconds:.0f} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if len(sys.argv) > 2:
        published(Path(sys.argv[2]), sys.argv[3:] or ["0"])
    else:
        ordinary()
