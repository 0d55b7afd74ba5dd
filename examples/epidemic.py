"""From a frame of case counts to a fit, a forecast and their plots. Run it in any folder."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import moesmc
from moesmc import dist

POPULATION = 10_000


def initial() -> dict[str, Any]:
    infected = 1 + dist.poisson(15)
    return dict(infected=infected, susceptible=POPULATION - infected, new_cases=0)


def transition(infected: Any, susceptible: Any, beta: Any, gamma: Any) -> dict[str, Any]:
    infections = dist.binomial(susceptible, 1 - np.exp(-beta * infected / POPULATION))
    recoveries = dist.binomial(infected, 1 - np.exp(-gamma))
    return dict(
        infected=infected + infections - recoveries,
        susceptible=susceptible - infections,
        new_cases=infections,
    )


def observation(new_cases: Any, reporting: Any) -> dict[str, Any]:
    return dict(cases=dist.negative_binomial(0.5 + reporting * new_cases, 20))


parameters = dict(beta=0.45, gamma=0.2, reporting=0.4)
model = moesmc.Model(initial, transition, observation, parameters=parameters)
cases = pd.read_csv(Path(__file__).with_name("sir.csv"), index_col="day").head(30)

prior = dict(beta=dist.uniform(0, 2), reporting=dist.uniform(0, 1))
fit = moesmc.fit(model, cases, prior=prior, states=True)
print(fit)
fit.plot().savefig("fit.png")

forecast = moesmc.forecast(model, cases, draws=fit, steps=30, quantiles=[0.05, 0.25, 0.75, 0.95])
print(forecast)
forecast.plot().savefig("forecast.png")
