"""A filter whose rows come one at a time."""

from __future__ import annotations

import dataclasses
import math
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import _engine
from ._arrays import flattened
from ._columns import text_of, value_of
from ._errors import DataError, warn
from ._model import ModelLike
from ._options import MethodOptions, PathLike
from ._request import file_name
from ._run import Run

if TYPE_CHECKING:
    from typing_extensions import Unpack

# By process and size. A forked child has none of its parent's threads, and so starts its own.
_POOLS: dict[tuple[int, int | None], _engine.Pool] = {}


@dataclasses.dataclass(frozen=True)
class Step:
    """What one row did. `mean` and `sd` have a value for each state."""

    mean: NDArray[np.float64]
    sd: NDArray[np.float64]
    ess: float
    log_likelihood_increment: float
    proposal: str
    experts: int


def _numbers(values: Any, names: Sequence[str], kind: str) -> list[float]:
    """The values of these `names`, from a row that has names or from a sequence."""
    if hasattr(values, "keys"):
        if set(names) - set(values.keys()):
            values = flattened({str(name): values[name] for name in values.keys()})  # noqa: SIM118
        for name in set(names) - set(values.keys()):
            raise DataError(f"the row has no {kind} '{name}'")
        items = [values[name] for name in names]
    elif values is None and kind == "observation":
        items = [None] * len(names)
    else:
        items = [] if values is None else list(np.ma.asarray(values, dtype=object).ravel())
    if len(items) != len(names):
        raise DataError(f"the model takes {len(names)} {kind}(s) {names}, and this is {values!r}")
    try:
        return [math.nan if it is None else float(it) for it in map(value_of, items)]
    except (ValueError, OverflowError):
        raise DataError(f"each {kind} must be a number, and this is {values!r}") from None


class Filter:
    """The filter of `moesmc.filter`, with the same arguments and bits, a row at a time.

    It pickles with its particles. `resume` continues from a file that `save` wrote.
    """

    def __init__(
        self,
        model: ModelLike,
        *,
        particles: float = 10_000,
        seed: int = 0,
        resume: PathLike | None = None,
        **options: Unpack[MethodOptions],
    ) -> None:
        run = Run("filter", model, options, MethodOptions)
        run.add(particles=particles, seed=seed)
        self._request, self._names, self._threads = run.request, run.names, options.get("threads")
        self._open(resume)

    def _open(self, resume: PathLike | None) -> None:
        path = None if resume is None else file_name(resume)
        with self._request.raising():
            self._online = _engine.Online(self._request.options, path)
        self._rows = self._online.totals(self._pool)[0]

    @property
    def _pool(self) -> _engine.Pool:
        key = (os.getpid(), None if self._threads is None else int(self._threads))
        if key not in _POOLS:
            with self._request.raising():
                _POOLS[key] = _engine.Pool(key[1])
        return _POOLS[key]

    def step(self, observation: Any, covariates: Any = None, *, time: Any = None) -> Step:
        """Takes one row. A step that fails or is interrupted changes nothing.

        `observation` is a number, a sequence, None if it is missing, or a row with names, which
        may hold the `covariates` and the `time` too. A time is a number or a date.
        """
        names = self._names
        if hasattr(observation, "keys"):
            covariates = observation if covariates is None else covariates
            time = observation.get(names.time) if time is None and names.time else time
        observed = _numbers(observation, names.observations, "observation")
        given = _numbers(covariates, names.covariates[names.time is not None :], "covariate")
        rows = self._rows
        try:
            with self._request.raising():
                stepped = self._online.step(self._pool, observed, given, text_of(value_of(time)))
            facts, (means, variances), warnings = stepped
            for warning in warnings:
                warn(warning)
            self._rows = rows + 1
            return Step(np.array(means), np.sqrt(variances), *facts)
        except BaseException:
            # Python hears Ctrl-C only once the engine has taken the row.
            self._online.go_back_to(self._pool, rows)
            self._rows = rows
            raise

    @property
    def state_names(self) -> list[str]:
        return list(self._names.states)

    @property
    def rows(self) -> int:
        """How many it has taken."""
        return self._rows

    @property
    def log_likelihood(self) -> float:
        return self._online.totals(self._pool)[1]

    @property
    def digest(self) -> str:
        """That of `moesmc.filter` on the rows so far."""
        return self._online.digest(self._pool)

    @property
    def particles(self) -> NDArray[np.float64]:
        """A copy, of particles by states."""
        return self._by_state(self._online.states(self._pool))

    @property
    def weights(self) -> NDArray[np.float64]:
        """Those of the particles, which sum to 1."""
        return np.frombuffer(self._online.weights(self._pool), dtype=np.float64)

    def quantiles(self, probabilities: Sequence[float]) -> NDArray[np.float64]:
        """Probabilities by states."""
        with self._request.raising():
            return self._by_state(self._online.quantiles(self._pool, list(probabilities)))

    def _by_state(self, doubles: bytearray) -> NDArray[np.float64]:
        return np.frombuffer(doubles, dtype=np.float64).reshape(-1, len(self._names.states))

    def save(self, path: PathLike) -> None:
        """Writes a checkpoint, which later releases open too."""
        with self._request.raising():
            self._online.save(self._pool, file_name(path))

    def __repr__(self) -> str:
        states = ", ".join(self._names.states)
        return f"<moesmc.Filter of {states}: {self.rows} rows, log-likelihood {self.log_likelihood:.4f}>"

    def __getstate__(self) -> tuple[Any, ...]:
        with tempfile.TemporaryDirectory() as folder:
            self.save(path := Path(folder, "filter.ckpt"))
            checkpoint = path.read_bytes() if self.rows else None
        return self._request, self._names, self._threads, checkpoint

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._request, self._names, self._threads, checkpoint = state
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "filter.ckpt")).write_bytes(checkpoint or b"")
            self._open(path if checkpoint else None)
