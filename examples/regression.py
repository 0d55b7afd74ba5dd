"""The model of regression.toml: a drifting level, and a regression on 38 columns."""

import numpy as np

from moesmc import Model, dist

model = Model(
    lambda: dict(level=dist.normal(4, 5)),
    lambda level, drift: dict(level=dist.normal(level, drift)),
    lambda level, b, x, noise: dict(y=dist.normal(level + b @ x, noise)),
    parameters=dict(drift=1, noise=1, b=np.zeros(38)),
    priors=dict(drift=dist.lognormal(0, 1), noise=dist.lognormal(0, 1), b=dist.normal(0, 1)),
)
