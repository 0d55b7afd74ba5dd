//! The draws of a fit, and their diagnostics.

use ndarray::{Array2, Array3, ArrayView2, Axis};

/// The draws after warm-up.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Posterior {
    /// The parameters' names, in the order of the priors.
    pub names: Vec<String>,
    /// Indexed by chain, draw and parameter. An interrupted fit has fewer draws, or none.
    pub draws: Array3<f64>,
    /// The estimated log-likelihood of each chain's draws.
    pub log_likelihoods: Array2<f64>,
    /// The share of proposals accepted after warm-up; 0 without draws.
    pub acceptance_rate: f64,
    /// The number of particles.
    pub particles: usize,
    /// The variance of the estimated log-likelihood near the posterior's centre, if the fit got
    /// as far as measuring it. Chains stick when it is above about 3.
    pub log_likelihood_variance: Option<f64>,
    /// How many proposals were rejected because the model refused their values or gave NaN.
    pub refused: usize,
    /// The model's message for one of those.
    pub refusal: Option<String>,
}

/// One parameter's posterior.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Marginal {
    /// The mean.
    pub mean: f64,
    /// The standard deviation.
    pub sd: f64,
    /// The effective number of draws over all chains. A few hundred is enough.
    pub ess: f64,
    /// The split R̂, which should be below 1.05; +∞ if no chain moved.
    pub r_hat: f64,
    sorted: Vec<f64>,
}

impl Marginal {
    /// The quantile at `probability`, which is clamped to [0, 1], by linear interpolation.
    pub fn quantile(&self, probability: f64) -> f64 {
        let place = probability.clamp(0.0, 1.0) * (self.sorted.len() - 1) as f64;
        let (below, above) = (self.sorted[place as usize], self.sorted[place.ceil() as usize]);
        below + place.fract() * (above - below)
    }

    /// From draws with one row per chain; `None` with fewer than four draws a chain.
    ///
    /// Each chain is split in two. R̂ and the ESS follow Gelman et al., *Bayesian Data Analysis*,
    /// third edition, with Geyer's initial monotone sequence to end the sum of autocorrelations.
    pub fn new(draws: ArrayView2<f64>) -> Option<Self> {
        let (len, half) = (draws.ncols(), draws.ncols() / 2);
        let (mean, n) = (draws.mean().filter(|mean| half >= 2 && mean.is_finite())?, half as f64);
        let mut halves: Vec<Vec<f64>> = Vec::new();
        for chain in draws.rows() {
            halves.extend(
                [0, len - half]
                    .map(|start| chain.iter().skip(start).take(half).map(|x| x - mean).collect()),
            );
        }
        let means: Vec<f64> = halves.iter().map(|half| half.iter().sum::<f64>() / n).collect();
        let autocovariance = |lag: usize| {
            let one = |(half, mean): (&Vec<f64>, &f64)| {
                half.iter().zip(&half[lag..]).map(|(a, b)| (a - mean) * (b - mean)).sum::<f64>() / n
            };
            halves.iter().zip(&means).map(one).sum::<f64>() / halves.len() as f64
        };
        let within = autocovariance(0) * n / (n - 1.0);
        let pooled = autocovariance(0) + ndarray::aview1(&means).var(1.0);
        let correlation =
            |lag: usize| if lag == 0 { 1.0 } else { 1.0 - (within - autocovariance(lag)) / pooled };
        let (mut time, mut last_pair) = (-1.0, f64::INFINITY);
        for lag in (0..half - 1).step_by(2) {
            last_pair = (correlation(lag) + correlation(lag + 1)).min(last_pair);
            if last_pair <= 0.0 {
                break;
            }
            time += 2.0 * last_pair;
        }
        let moved = draws.rows().into_iter().any(|chain| chain.iter().any(|&x| x != chain[0]))
            && within > 0.0;
        let (ess, r_hat) = if moved {
            (n * halves.len() as f64 / f64::max(time, 1.0), (pooled / within).sqrt())
        } else {
            (1.0, f64::INFINITY)
        };
        let mut sorted: Vec<f64> = draws.iter().copied().collect();
        sorted.sort_by(f64::total_cmp);
        Some(Self { mean, sd: draws.std(1.0), ess, r_hat, sorted })
    }
}

impl Posterior {
    /// Each parameter's summary; `None` with fewer than four draws a chain.
    pub fn marginals(&self) -> Option<Vec<Marginal>> {
        self.draws.axis_iter(Axis(2)).map(Marginal::new).collect()
    }
}
