"""Time a Python peer, and print its nanoseconds per particle. Two benchmarks run this."""

import argparse
import importlib
import math
import os
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def mean_time(step: Callable[[], object], repeats: int) -> float:
    """The nanoseconds that `step` takes, on average over a run of them."""
    started = time.perf_counter_ns()
    for _ in range(repeats):
        step()
    return (time.perf_counter_ns() - started) / repeats


def time_particles(count: int, observations: list[float]) -> float:
    """A bootstrap step of the bessel model, in plain numpy, which is the package's fastest way."""
    # The peers are imported by name, so that type checking needs neither installed.
    particles = importlib.import_module("particles")
    rng = np.random.default_rng(1)

    def log_likelihood(step: int, _previous: Array, states: Array) -> Array:
        errors: Array = np.sqrt(states[:, 0] ** 2 + states[:, 1] ** 2) - observations[step]
        return math.log(10 / math.sqrt(2 * math.pi)) - 50 * errors**2

    model = particles.FeynmanKac(len(observations))
    model.M0 = lambda size: rng.normal(0.7, math.sqrt(0.5), (size, 2))
    model.M = lambda _step, previous: previous + rng.standard_normal(previous.shape)
    model.logG = log_likelihood
    run = particles.SMC(fk=model, N=count, resampling="systematic", ESSrmin=2.0, collect="off")
    return mean_time(lambda: next(run), len(observations))


def time_pypmc(count: int, observations: list[float]) -> float:
    """One adaptive iteration of 8 Gaussians on a ring: draw, weigh, update, all in batches."""
    pypmc = importlib.import_module("pypmc")
    radius = observations[0]
    means = [
        [radius * math.cos(k * math.pi / 4), radius * math.sin(k * math.pi / 4)] for k in range(8)
    ]
    mixture = pypmc.density.mixture.create_gaussian_mixture(means, [0.2 * np.eye(2)] * 8)
    rng = np.random.RandomState(1)

    def iterate() -> None:
        draws = mixture.propose(count, rng, shuffle=False)
        log_target = -50 * (np.hypot(draws[:, 0], draws[:, 1]) - radius) ** 2
        weights = np.exp(log_target - mixture.multi_evaluate(draws))
        pypmc.mix_adapt.pmc.gaussian_pmc(draws, mixture, weights, rb=True)

    return mean_time(iterate, 2)


def time_pypomp(name: str, count: int, _observations: list[float]) -> float:
    """A bootstrap step of one of its own epidemics, compiled, on one core, in single precision."""
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    jax, pypomp = importlib.import_module("jax"), importlib.import_module("pypomp")
    if name == "dhaka":
        model = pypomp.models.dhaka()
    else:
        towns, town = pypomp.models.UKMeasles, name.capitalize()
        values = {**towns.AK_mles()[town].to_dict(), "mu": 0.02, "alpha": 0.97}
        model = towns.pomp(town, pypomp.PompParameters(values), model="001")

    def run() -> None:
        model.pfilter(J=count, key=jax.random.key(1))
        # The results are only then waited for.
        model.results()

    run()
    return mean_time(run, 1) / len(model.ys)


def main() -> None:
    peers: dict[str, Callable[[int, list[float]], float]] = {
        "particles": time_particles,
        "pypmc": time_pypmc,
        **{name: partial(time_pypomp, name) for name in ["dhaka", "london", "halesworth"]},
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer", choices=peers)
    parser.add_argument("count", type=int)
    parser.add_argument("observations", type=float, nargs="*")
    arguments = parser.parse_args()
    print(peers[arguments.peer](arguments.count, arguments.observations) / arguments.count)


if __name__ == "__main__":
    main()
