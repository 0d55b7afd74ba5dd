//! The models by name, with their parameters.

use super::means::{Affine, Growth, Lorenz96, ThetaLogistic, Toeplitz};
use super::sensors::{CensoredSum, Direct, Noise, Range, Square, Volatility};
use super::switching::Switching;
use super::{Mean, Parts, Sensor};
use crate::error::{Error, Result};
use crate::interface::additive::AdditiveGaussian;
use crate::interface::description::Description;
use crate::interface::model::Model;
use crate::interface::normal::Normal;

type Built = Result<Box<dyn Model>>;

/// A built-in model.
#[derive(Debug)]
#[non_exhaustive]
pub struct Entry {
    /// What [`build`] takes.
    pub name: &'static str,
    /// Its equations on one line, where N(m, v) takes a variance.
    pub equations: &'static str,
    /// Its parameters, with their defaults.
    pub parameters: &'static [(&'static str, f64)],
    build: fn(&Values) -> Built,
}

/// Every built-in model.
pub fn catalogue() -> &'static [Entry] {
    &CATALOGUE
}

/// The model called `name`, with `parameters` in place of their defaults.
pub fn build(name: &str, parameters: &[(&str, f64)]) -> Result<Box<dyn Model>> {
    let Some(entry) = CATALOGUE.iter().find(|entry| entry.name == name) else {
        let names: Vec<&str> = CATALOGUE.iter().map(|entry| entry.name).collect();
        return Err(Error::invalid(
            format!("'{name}'"),
            format!("is not a built-in model; they are {}", names.join(", ")),
        ));
    };
    let mut values = Values { model: entry.name, values: entry.parameters.to_vec() };
    for &(name, value) in parameters {
        let Some(slot) = values.values.iter_mut().find(|known| known.0 == name) else {
            let names: Vec<&str> = entry.parameters.iter().map(|parameter| parameter.0).collect();
            return Err(Error::invalid(
                format!("'{name}'"),
                format!("is not a parameter of {}; it has {}", entry.name, names.join(", ")),
            ));
        };
        slot.1 = value;
    }
    (entry.build)(&values)
}

struct Values {
    model: &'static str,
    values: Vec<(&'static str, f64)>,
}

impl Values {
    fn checked(&self, name: &str, rule: &str, holds: impl Fn(f64) -> bool) -> Result<f64> {
        let value =
            self.values.iter().find(|known| known.0 == name).map_or(f64::NAN, |known| known.1);
        if value.is_finite() && holds(value) {
            Ok(value)
        } else {
            Err(Error::invalid(name, format!("must be {rule}, not {value}")))
        }
    }

    fn real(&self, name: &str) -> Result<f64> {
        self.checked(name, "finite", |_| true)
    }

    fn positive(&self, name: &str) -> Result<f64> {
        self.checked(name, "positive and finite", |value| value >= f64::MIN_POSITIVE)
    }

    /// The spread of a state, which may be zero.
    fn spread(&self, name: &str) -> Result<f64> {
        self.checked(name, "finite and not negative", |value| value >= 0.0)
    }

    fn count(&self, name: &str, least: usize) -> Result<usize> {
        let holds = |value: f64| value.fract() == 0.0 && (least as f64..=1000.0).contains(&value);
        Ok(self.checked(name, &format!("a whole number from {least} to 1000"), holds)? as usize)
    }

    fn noise(&self) -> Result<Noise> {
        Ok(Noise::with_variance(self.positive("obs_var")?))
    }

    fn describe(&self, dim: usize, observed: usize) -> Description {
        let names = |stem: &'static str, count: usize| {
            (1..=count)
                .map(move |i| if count == 1 { stem.to_owned() } else { format!("{stem}{i}") })
        };
        let identity = self
            .values
            .iter()
            .fold(self.model.to_owned(), |text, (name, value)| format!("{text} {name}={value}"));
        Description::new(identity).states(names("x", dim)).observations(names("y", observed))
    }

    /// A model of dimension `dim`, with `observed` values a row, that starts from
    /// N(`start`, `start_var` · I) and has noise N(0, `variance` · I).
    fn additive(
        &self,
        (dim, observed): (usize, usize),
        (start, start_var): (f64, f64),
        mean: impl Mean + 'static,
        variance: f64,
        sensor: impl Sensor + 'static,
    ) -> Built {
        let isotropic =
            |mean: f64, variance: f64| Normal::independent(&vec![mean; dim], &vec![variance; dim]);
        let parts = Parts { mean, sensor, description: self.describe(dim, observed) };
        Ok(Box::new(AdditiveGaussian::new(
            parts,
            isotropic(start, start_var)?,
            isotropic(0.0, variance)?,
        )?))
    }
}

static CATALOGUE: [Entry; 9] = [
    Entry {
        name: "local-level",
        equations: "x0 ~ N(init_mean, init_var); x' ~ N(x, state_var); y ~ N(x, obs_var)",
        parameters: &[
            ("init_mean", 1000.0),
            ("init_var", 1e5),
            ("state_var", 1469.1),
            ("obs_var", 15099.0),
        ],
        build: |v| {
            let initial = (v.real("init_mean")?, v.spread("init_var")?);
            v.additive(
                (1, 1),
                initial,
                Affine::IDENTITY,
                v.spread("state_var")?,
                Direct(v.noise()?),
            )
        },
    },
    Entry {
        name: "linear-gaussian",
        equations: "x0 ~ N(0, I); x' ~ N(Ax, I), A_ij = alpha^(1+|i-j|); y ~ N(x, obs_var I)",
        parameters: &[("dim", 5.0), ("alpha", 0.42), ("obs_var", 0.01)],
        build: |v| {
            let (dim, alpha) = (v.count("dim", 1)?, v.real("alpha")?);
            let mean = Toeplitz((1..=dim).map(|power| libm::pow(alpha, power as f64)).collect());
            v.additive((dim, dim), (0.0, 1.0), mean, 1.0, Direct(v.noise()?))
        },
    },
    Entry {
        name: "switching",
        equations: "x0 ~ N((0, +-1), 0.1 I); x' ~ N(x + (1, +-1), state_var I); y ~ N(x, obs_var \
                    I)",
        parameters: &[("state_var", 0.1), ("obs_var", 0.1)],
        build: |v| {
            let (initial, noise) =
                (Noise::with_variance(0.1), Noise::with_variance(v.positive("state_var")?));
            Ok(Box::new(Switching {
                initial,
                noise,
                sensor: Direct(v.noise()?),
                description: v.describe(2, 2),
            }))
        },
    },
    Entry {
        name: "bessel",
        equations: "x0 ~ N((0.7, 0.7), 0.5 I); x' ~ N(x, state_var I); y ~ N(|x|, obs_var)",
        parameters: &[("state_var", 1.0), ("obs_var", 0.01)],
        build: |v| {
            v.additive(
                (2, 1),
                (0.7, 0.5),
                Affine::IDENTITY,
                v.spread("state_var")?,
                Range(v.noise()?),
            )
        },
    },
    Entry {
        name: "tobit",
        equations: "x0 ~ N((1, 1), 10 I); x' ~ N(a x, state_var I); y = max(0, N(x1 + x2, \
                    obs_var))",
        parameters: &[("a", 0.8), ("state_var", 2.0), ("obs_var", 0.1)],
        build: |v| {
            let mean = Affine { intercept: 0.0, slope: v.real("a")? };
            v.additive((2, 1), (1.0, 10.0), mean, v.spread("state_var")?, CensoredSum(v.noise()?))
        },
    },
    Entry {
        name: "stochastic-volatility",
        equations: "x0 stationary; x' ~ N(mu + rho (x - mu), sigma^2); y ~ N(0, exp x)",
        parameters: &[("mu", -1.02), ("rho", 0.9702), ("sigma", 0.178)],
        build: |v| {
            let (mu, variance) = (v.real("mu")?, v.spread("sigma")?.powi(2));
            let rho = v.checked("rho", "between -1 and 1", |rho| rho.abs() < 1.0)?;
            let mean = Affine { intercept: mu * (1.0 - rho), slope: rho };
            v.additive((1, 1), (mu, variance / (1.0 - rho * rho)), mean, variance, Volatility)
        },
    },
    Entry {
        name: "growth",
        equations: "x0 ~ N(0, 5); x' ~ N(x/2 + 25x/(1 + x^2) + 8 cos 1.2k, state_var); y ~ \
                    N(x^2/20, obs_var)",
        parameters: &[("state_var", 10.0), ("obs_var", 0.01)],
        build: |v| {
            v.additive((1, 1), (0.0, 5.0), Growth, v.spread("state_var")?, Square(v.noise()?))
        },
    },
    Entry {
        name: "theta-logistic",
        equations: "x0 ~ N(0, 1); x' ~ N(x + tau0 - tau1 exp(tau2 x), state_sd^2); y ~ N(x, \
                    obs_sd^2)",
        parameters: &[
            ("tau0", 0.15),
            ("tau1", 0.12),
            ("tau2", 0.1),
            ("state_sd", 0.47),
            ("obs_sd", 0.39),
        ],
        build: |v| {
            let mean = ThetaLogistic([v.real("tau0")?, v.real("tau1")?, v.real("tau2")?]);
            let sensor = Direct(Noise::with_variance(v.positive("obs_sd")?.powi(2)));
            v.additive((1, 1), (0.0, 1.0), mean, v.spread("state_sd")?.powi(2), sensor)
        },
    },
    Entry {
        name: "lorenz96",
        equations: "x0 ~ N(forcing, I); x' ~ N(RK4 over 0.05 in substeps, state_var I); y ~ N(x, \
                    obs_var I)",
        parameters: &[
            ("dim", 8.0),
            ("forcing", 8.0),
            ("substeps", 10.0),
            ("state_var", 0.25),
            ("obs_var", 0.01),
        ],
        build: |v| {
            let (dim, forcing) = (v.count("dim", 4)?, v.real("forcing")?);
            let mean = Lorenz96 { forcing, substeps: v.count("substeps", 1)? };
            v.additive((dim, dim), (forcing, 1.0), mean, v.spread("state_var")?, Direct(v.noise()?))
        },
    },
];
