"""The model of firms.toml, in which each firm has a level of its own."""

from moesmc import Model, dist

model = Model(
    lambda rho, sigma: dict(u=dist.normal(0, sigma / (1 - rho**2) ** 0.5)),
    lambda u, rho, sigma: dict(u=dist.normal(rho * u, sigma)),
    lambda u, level, b, x, noise: dict(y=dist.normal(level + b @ x + u, noise)),
    parameters=dict(rho=0.5, sigma=0.2, noise=0.1, b=[0, 0], mu=4, tau=0.5, level=4),
    panel=dict(column="firm", parameters=["level"]),
    priors=dict(rho=dist.uniform(0, 1), b=dist.normal(0, 1), mu=dist.normal(4, 3))
    | dict(sigma="lognormal(log(0.2), 1)", noise="lognormal(log(0.1), 1)")
    | dict(tau="lognormal(log(0.5), 1)", level=lambda mu, tau: dist.normal(mu, tau)),
)
