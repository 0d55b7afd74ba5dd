//! Exact log-likelihoods, by Kalman filter or by quadrature. No particles, and none of the engine.

use moesmc::ndarray::{Array1, Array2, Axis};
use std::f64::consts::{PI, SQRT_2};

/// The normal density, given a variance.
pub fn normal(x: f64, mean: f64, variance: f64) -> f64 {
    (-0.5 * (x - mean).powi(2) / variance).exp() / (2.0 * PI * variance).sqrt()
}

/// X₀ ~ N(`start` · 1, `start_var` · I), X_k ~ N(A X_{k−1}, `state_var` · I), Y ~ N(X, `obs_var` ·
/// I).
#[derive(Clone, Debug)]
pub struct Kalman {
    /// A.
    pub transition: Array2<f64>,
    /// Each coordinate's initial mean.
    pub start: f64,
    /// Its variance.
    pub start_var: f64,
    /// The variance of the state's noise.
    pub state_var: f64,
    /// The variance of the observation's noise.
    pub obs_var: f64,
}

impl Kalman {
    /// The log-likelihood, and the last filtered mean and covariance.
    ///
    /// The noises are independent, so each observed value updates the state on its own.
    pub fn filter(&self, data: &Array2<f64>) -> (f64, Array1<f64>, Array2<f64>) {
        let identity = Array2::<f64>::eye(data.ncols());
        let (mut mean, mut covariance) =
            (Array1::from_elem(data.ncols(), self.start), &identity * self.start_var);
        let mut total = 0.0;
        for (time, row) in data.rows().into_iter().enumerate() {
            if time > 0 {
                mean = self.transition.dot(&mean);
                covariance = self.transition.dot(&covariance).dot(&self.transition.t())
                    + &identity * self.state_var;
            }
            for (d, y) in row.iter().enumerate().filter(|(_, y)| !y.is_nan()) {
                let (error, variance) = (y - mean[d], covariance[[d, d]] + self.obs_var);
                total -= 0.5 * ((2.0 * PI * variance).ln() + error * error / variance);
                let gain = &covariance.column(d) / variance;
                mean = mean + &gain * error;
                // Joseph's form, which survives a very vague start.
                let gain = gain.insert_axis(Axis(1));
                let keep = &identity - &gain.dot(&identity.row(d).insert_axis(Axis(0)));
                covariance =
                    keep.dot(&covariance).dot(&keep.t()) + gain.dot(&gain.t()) * self.obs_var;
            }
        }
        (total, mean, covariance)
    }
}

/// Filters a scalar chain on `points` midpoints of `range`. `transition(k, x, x')` is a density.
pub fn on_grid(
    data: &Array2<f64>,
    (range, points): (std::ops::Range<f64>, usize),
    initial: impl Fn(f64) -> f64,
    transition: impl Fn(usize, f64, f64) -> f64,
    likelihood: impl Fn(f64, f64) -> f64,
) -> f64 {
    let width = (range.end - range.start) / points as f64;
    let grid: Vec<f64> = (0..points).map(|i| range.start + (i as f64 + 0.5) * width).collect();
    let (mut masses, mut total): (Vec<(f64, f64)>, f64) = (Vec::new(), 0.0);
    for (time, &y) in data.column(0).iter().enumerate() {
        let mass = |&x: &f64| {
            let weight = if y.is_nan() { 1.0 } else { likelihood(x, y) };
            let prior = || {
                if time == 0 {
                    initial(x)
                } else {
                    masses.iter().map(|&(from, mass)| mass * transition(time, from, x)).sum()
                }
            };
            (x, if weight > 1e-60 { width * weight * prior() } else { 0.0 })
        };
        let next: Vec<(f64, f64)> = grid.iter().map(mass).collect();
        let sum: f64 = next.iter().map(|point| point.1).sum();
        total += sum.ln();
        masses = next
            .into_iter()
            .map(|(x, mass)| (x, mass / sum))
            .filter(|point| point.1 > 1e-25)
            .collect();
    }
    total
}

/// e⁻ᶻ I₀(z), by its power series or its asymptotic one.
fn scaled_bessel(z: f64) -> f64 {
    let series = |terms: u32, ratio: &dyn Fn(f64) -> f64| {
        (1..terms).rev().fold(1.0, |sum, k| 1.0 + sum * ratio(f64::from(k)))
    };
    if z < 20.0 {
        (-z).exp() * series(45, &|k| 0.25 * z * z / (k * k))
    } else {
        series(12, &|k| (2.0 * k - 1.0).powi(2) / (8.0 * k * z)) / (2.0 * PI * z).sqrt()
    }
}

/// The log-density of y under the switching model, summed over every path of branches.
fn switching(data: &Array2<f64>, state_var: f64, obs_var: f64) -> f64 {
    let level =
        Kalman { transition: Array2::eye(1), start: 0.0, start_var: 0.1, state_var, obs_var };
    let shifted = |d: usize, drift: &dyn Fn(usize) -> f64| {
        Array2::from_shape_fn((data.nrows(), 1), |(t, _)| data[[t, d]] - drift(t))
    };
    let paths = 1u32 << data.nrows();
    let height = |path: u32| {
        level
            .filter(&shifted(1, &|t| (0..=t).map(|k| f64::from(path >> k & 1) * 2.0 - 1.0).sum()))
            .0
            .exp()
    };
    level.filter(&shifted(0, &|t| t as f64)).0
        + ((0..paths).map(height).sum::<f64>() / f64::from(paths)).ln()
}

fn parameter(name: &str, parameters: &[(&str, f64)], key: &str) -> f64 {
    let defaults =
        moesmc::models::catalogue().iter().find(|entry| entry.name == name).unwrap().parameters;
    parameters.iter().chain(defaults).find(|parameter| parameter.0 == key).unwrap().1
}

/// The Kalman filter of `local-level` or `linear-gaussian`.
pub fn kalman(name: &str, parameters: &[(&str, f64)]) -> Kalman {
    let get = |key| parameter(name, parameters, key);
    let obs_var = get("obs_var");
    if name == "local-level" {
        return Kalman {
            transition: Array2::eye(1),
            start: get("init_mean"),
            start_var: get("init_var"),
            state_var: get("state_var"),
            obs_var,
        };
    }
    let dim = get("dim") as usize;
    let transition =
        Array2::from_shape_fn((dim, dim), |(i, j)| get("alpha").powi(1 + i.abs_diff(j) as i32));
    Kalman { transition, start: 0.0, start_var: 1.0, state_var: 1.0, obs_var }
}

/// The log-likelihood of a built-in model other than `lorenz96`.
pub fn log_likelihood(name: &str, parameters: &[(&str, f64)], data: &Array2<f64>) -> f64 {
    let get = |key| parameter(name, parameters, key);
    match name {
        "local-level" | "linear-gaussian" => kalman(name, parameters).filter(data).0,
        "switching" => switching(data, get("state_var"), get("obs_var")),
        "bessel" => {
            // The distance from the origin is itself a Markov chain, with a Rice kernel.
            let rice = |r: f64, centre: f64, var: f64| {
                r / var
                    * (-0.5 * (r - centre).powi(2) / var).exp()
                    * scaled_bessel(r * centre / var)
            };
            let (state_var, obs_var, top) = (
                get("state_var"),
                get("obs_var"),
                data.fold(0.0, |top: f64, &y| top.max(y)) + 10.0,
            );
            let grid = (0.0..top, (top * 30.0 / obs_var.sqrt()) as usize);
            on_grid(
                data,
                grid,
                |r| rice(r, 0.7 * SQRT_2, 0.5),
                |_, from, r| rice(r, from, state_var),
                |r, y| normal(y, r, obs_var),
            )
        }
        "tobit" => {
            // The sum of the two coordinates is an autoregression.
            let (a, state_var, obs_var) = (get("a"), get("state_var"), get("obs_var"));
            let likelihood = |s: f64, y: f64| {
                if y > 0.0 {
                    normal(y, s, obs_var)
                } else {
                    0.5 * libm::erfc(s / (2.0 * obs_var).sqrt())
                }
            };
            on_grid(
                data,
                (-45.0..45.0, 900),
                |s| normal(s, 2.0, 20.0),
                |_, from, s| normal(s, a * from, 2.0 * state_var),
                likelihood,
            )
        }
        "stochastic-volatility" => {
            let (mu, rho, variance) = (get("mu"), get("rho"), get("sigma").powi(2));
            let stationary = variance / (1.0 - rho * rho);
            let grid = (mu - 10.0 * stationary.sqrt()..mu + 10.0 * stationary.sqrt(), 300);
            on_grid(
                data,
                grid,
                |x| normal(x, mu, stationary),
                |_, from, x| normal(x, mu + rho * (from - mu), variance),
                |x, y| normal(y, 0.0, x.exp()),
            )
        }
        "growth" => {
            let (state_var, obs_var) = (get("state_var"), get("obs_var"));
            let mean = |k: usize, x: f64| {
                x / 2.0 + 25.0 * x / (1.0 + x * x) + 8.0 * (1.2 * k as f64).cos()
            };
            let grid = (-40.0..40.0, (600.0 / obs_var.sqrt()) as usize);
            on_grid(
                data,
                grid,
                |x| normal(x, 0.0, 5.0),
                |k, from, x| normal(x, mean(k, from), state_var),
                |x, y| normal(y, x * x / 20.0, obs_var),
            )
        }
        "theta-logistic" => {
            let [tau0, tau1, tau2, state_sd, obs_sd] =
                ["tau0", "tau1", "tau2", "state_sd", "obs_sd"].map(get);
            let transition = |_, from: f64, x| {
                normal(x, from + tau0 - tau1 * (tau2 * from).exp(), state_sd * state_sd)
            };
            on_grid(
                data,
                (-10.0..14.0, 400),
                |x| normal(x, 0.0, 1.0),
                transition,
                |x, y| normal(y, x, obs_sd * obs_sd),
            )
        }
        _ => panic!("no exact answer for {name}"),
    }
}
