"""Time traced models beside the command on their files, and beside the `particles` package.

Every contender makes one whole run in each round, and a ratio is the median over the rounds.
`PEERS_PYTHON` names an interpreter that has `particles`.
"""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import moesmc
from moesmc import dist

ROOT = Path(__file__).parents[1]
PARTICLES, ROUNDS = 1_000_000, 7
# The peer is timed on the first rows alone.
PEER_ROWS = 20


def outbreak(s: Any, i: Any, beta: Any, gamma: Any, dt: Any) -> dict[str, Any]:
    infections = dist.binomial(s, -np.expm1(-beta * i / 300 * dt))
    recoveries = dist.binomial(i, -np.expm1(-gamma * dt))
    return dict(s=s - infections, i=i + infections - recoveries)


# By the path of the model's file and data.
MODELS = {
    "examples/bessel": moesmc.Model(
        lambda: dict(x=dist.normal(0.7, 0.5**0.5, count=2)),
        lambda x: dict(x=dist.normal(x, 1)),
        lambda x: dict(y=dist.normal(np.hypot(x[0], x[1]), 0.1)),
    ),
    "tests/data/zoo/sir_substeps": moesmc.Model(
        lambda: dict(s=297, i=3),
        outbreak,
        lambda i: dict(ill=dist.binomial(i, 0.9)),
        parameters=dict(beta=1.4, gamma=0.5),
        time=dict(column="day", start=0, step=0.25),
    ),
}


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def compare(name: str, model: moesmc.Model, command: str) -> None:
    file, path = ROOT / f"{name}.toml", ROOT / f"{name}.csv"
    data = np.genfromtxt(path, delimiter=",", names=True)
    flags = f"--particles {PARTICLES} --proposal bootstrap --resample-below 1 --threads 1".split()
    words = [command, "filter", str(file), str(path), *flags]
    peer = os.environ.get("PEERS_PYTHON") if name == "examples/bessel" else None

    def run() -> object:
        return moesmc.filter(
            model,
            data,
            particles=PARTICLES,
            proposal="bootstrap",
            resample_below=1,
            threads=1,
            progress=False,
        )

    over_command, under_peer = [], []
    for _ in range(ROUNDS):
        own = seconds(run)
        over_command.append(
            own / seconds(lambda: subprocess.run(words, capture_output=True, check=True))
        )
        if peer:
            line = [peer, ROOT / "benches/peers.py", "particles", PARTICLES, *data["y"][:PEER_ROWS]]
            nanoseconds = float(subprocess.check_output(list(map(str, line))))
            under_peer.append(1e-9 * nanoseconds * PARTICLES * len(data) / own)
    rival = f"{statistics.median(under_peer):.1f}" if peer else ""
    print(f"| {file.stem} | {statistics.median(over_command):.2f} | {rival} |")


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit("give the path of a release build of the moesmc command")
    print("| Model | Time over the command's | Speed over that of particles |\n|---|---|---|")
    for name, model in MODELS.items():
        compare(name, model, sys.argv[1])


if __name__ == "__main__":
    main()
