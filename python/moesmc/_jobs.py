"""The jobs, with the command's names and defaults."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ._arrays import flattened_by_unit, shapes_of
from ._errors import SettingError, warn
from ._model import ModelLike
from ._options import JobOptions, PathLike, TableOptions
from ._results import (
    FilterResult,
    FitResult,
    ForecastResult,
    LikelihoodResult,
    MaximiseResult,
    Outcome,
    SimulateResult,
    SmoothResult,
)
from ._run import Run, each, mapping
from ._trace.priors import prior_texts

if TYPE_CHECKING:
    from typing_extensions import Unpack

Bounds = tuple[float | None, float | None] | None


def _start(
    job: str,
    model: ModelLike,
    data: Any,
    particles: float | None,
    seed: int,
    options: JobOptions,
) -> Run:
    run = Run(job, model, options, JobOptions)
    run.add(particles=particles, seed=seed)
    run.add_data(data)
    return run


def _add_quantiles(run: Run, quantiles: Sequence[float] | float) -> None:
    run.add(quantiles=each(quantiles) or None)


def _add_survival(
    run: Run, checkpoint: PathLike | None, every: float, resume: PathLike | None
) -> None:
    run.add_file_names(checkpoint=checkpoint, resume=resume)
    run.add(checkpoint_every=None if checkpoint is None else every)


def filter(
    model: ModelLike,
    data: Any,
    *,
    particles: float = 10_000,
    seed: int = 0,
    quantiles: Sequence[float] = (),
    standard_errors: bool = False,
    replicates: int = 1,
    out: PathLike | None = None,
    save_particles: PathLike | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_every: float = 60,
    resume: PathLike | None = None,
    **options: Unpack[JobOptions],
) -> FilterResult:
    """Estimate the state at each row, and the likelihood of the data.

    `model` is a built-in name, a model file or its text, or a `Model`. `data` is a pandas or polars
    frame, a dict of columns, an array with a row for each step, or a path. NaN and nulls are
    missing values.

    The `options` of every job are the command's other flags, such as `set={"rho": 0.9}`,
    `proposal="bootstrap"`, `quasi=True`, `threads=8`, `column="flow"`, `by="site"` and
    `report="run.html"`. `progress=False` hides the bar.

    `out` also writes the table to a file, which a run that is resumed needs for its earlier rows.
    """
    run = _start("filter", model, data, particles, seed, options)
    run.add(standard_errors=standard_errors, replicates=replicates)
    _add_quantiles(run, quantiles)
    _add_survival(run, checkpoint, checkpoint_every, resume)
    run.add_file_names(out=out, save_particles=save_particles)
    result = run.finish(lambda it: FilterResult(it, run.output(), run.output("observed")))
    if resume is not None and out is None and len(result.mean) < result.rows:
        warn("the table lacks the rows before the checkpoint; give both runs the same out=")
    return result


def likelihood(
    model: ModelLike,
    data: Any,
    *,
    particles: float = 10_000,
    seed: int = 0,
    replicates: int = 20,
    tolerance: float | None = None,
    **options: Unpack[JobOptions],
) -> LikelihoodResult:
    """Estimate the likelihood of the data as closely as possible, with its standard error.

    `tolerance` adds runs until that error is so small. `filter` describes the other arguments.
    """
    run = _start("likelihood", model, data, particles, seed, options)
    run.add(replicates=replicates, tolerance=tolerance)
    return run.finish(LikelihoodResult)


def smooth(
    model: ModelLike,
    data: Any,
    *,
    particles: float = 10_000,
    seed: int = 0,
    quantiles: Sequence[float] = (0.05, 0.5, 0.95),
    lag: int | None = None,
    paths: int | None = None,
    **options: Unpack[JobOptions],
) -> SmoothResult:
    """Estimate the state at each row given later rows too, or only the next `lag` of them.

    `paths` asks for that many sampled paths. `filter` describes the other arguments.
    """
    run = _start("smooth", model, data, particles, seed, options)
    run.add(lag=lag)
    _add_quantiles(run, quantiles)
    run.add(paths=paths or None)
    return run.finish(
        lambda it: SmoothResult(
            it, run.output(), run.output("observed"), run.output_if_asked("paths")
        )
    )


def fit(
    model: ModelLike,
    data: Any,
    *,
    prior: Mapping[str, Any] | None = None,
    iterations: int = 2000,
    warmup: int | None = None,
    chains: int = 4,
    particles: float | None = None,
    seed: int = 0,
    states: bool = False,
    quantiles: Sequence[float] = (0.05, 0.5, 0.95),
    paths: int | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_every: float = 60,
    resume: PathLike | None = None,
    **options: Unpack[JobOptions],
) -> FitResult:
    """Sample the posterior of each parameter that has a prior, here or in the model.

    A prior is written like `{"rho": dist.uniform(0, 1)}` or `{"rho": "uniform(0, 1)"}`. It may be
    an array, or a function of other parameters: `{"a": lambda mu: dist.normal(mu, 1)}`. `states`
    asks for the hidden states over the posterior, and `paths` for that many of their paths.
    Ctrl-C after the warm-up returns the draws so far. `filter` describes the other arguments.
    """
    run = _start("fit", model, data, particles, seed, options)
    priors = prior_texts(mapping("prior", prior), shapes_of(run.names.parameters))
    run.add(prior=list(priors.items()))
    run.add(iterations=iterations, warmup=warmup, chains=chains, states=bool(states))
    if states:
        _add_quantiles(run, quantiles)
    run.add(paths=paths or None)
    _add_survival(run, checkpoint, checkpoint_every, resume)

    def result(outcome: Outcome) -> FitResult:
        states, paths, predictions = map(run.output_if_asked, ["states", "paths", "predictions"])
        checks = (run.output("priors"), run.output("observed"), predictions)
        return FitResult(outcome, run.output(), states, paths, checks)

    return run.finish(result, keeps=True)


def maximise(
    model: ModelLike,
    data: Any,
    *,
    free: Mapping[str, Bounds] | Sequence[str] | str,
    profile: Sequence[str] | str = (),
    starts: int = 6,
    particles: float | None = None,
    seed: int = 0,
    checkpoint: PathLike | None = None,
    checkpoint_every: float = 60,
    resume: PathLike | None = None,
    **options: Unpack[JobOptions],
) -> MaximiseResult:
    """Find the `free` parameters with the highest likelihood, and their standard errors.

    `free` is their names, or their bounds, like `{"rho": (0, 1), "sd": (0, None), "mu": None}`.
    `profile` names those to trace a 95% interval for. `filter` describes the other arguments.
    """
    run = _start("maximise", model, data, particles, seed, options)
    bounded = []
    for name, bounds in (free if isinstance(free, Mapping) else dict.fromkeys(each(free))).items():
        ends = each(bounds) or [None, None]
        if len(ends) != 2:
            raise SettingError(f"the bounds of '{name}' are {bounds!r}; write them like (0, None)")
        bounded.append((str(name), *ends))
    run.add(free=bounded, profile=list(map(str, each(profile))), starts=starts)
    _add_survival(run, checkpoint, checkpoint_every, resume)
    return run.finish(lambda it: MaximiseResult(it, run.reader.is_polars), keeps=True)


def forecast(
    model: ModelLike,
    data: Any,
    *,
    steps: int | None = None,
    draws: Any = None,
    covariates: Any = None,
    every: float | None = None,
    quantiles: Sequence[float] = (0.05, 0.5, 0.95),
    particles: float = 10_000,
    seed: int = 0,
    **options: Unpack[JobOptions],
) -> ForecastResult:
    """Forecast the states and the observations for `steps` rows after the data.

    `draws` is the result of `fit`, or a table of parameters, to average over. A fit also brings
    the values that it had `set`. `covariates` has the times and covariates of the rows to come;
    without it they are `every` apart, or as the data's are.
    `filter` describes the other arguments.
    """
    if isinstance(draws, FitResult):
        options["set"] = draws._changes | flattened_by_unit(mapping("set", options.get("set")))
    run = _start("forecast", model, data, particles, seed, options)
    run.add(steps=steps, every=every)
    _add_quantiles(run, quantiles)
    run.add_table("draws", draws)
    run.add_table("covariates", covariates, run.names.covariates)
    return run.finish(lambda it: ForecastResult(it, run.table_ahead(), run.output("observed")))


def simulate(
    model: ModelLike,
    *,
    steps: int | None = None,
    seed: int = 0,
    states: bool = False,
    covariates: Any = None,
    every: float | None = None,
    **options: Unpack[TableOptions],
) -> SimulateResult:
    """Draw a series from the model, which any job takes as its data.

    `states` adds the hidden states. `covariates` gives the rows' times and covariates; without it
    they are `every` apart. `filter` describes the other arguments.
    """
    run = Run("simulate", model, options, TableOptions)
    run.add(steps=steps, seed=seed, states=states, every=every)
    run.label_as(covariates, run.add_table("covariates", covariates, run.names.covariates))
    return run.finish(lambda it: SimulateResult(it, run.output()))
