//! A weighted sample and its summaries.

use crate::error::{Error, Result, require};
use crate::ranks::together;
use moesmc_core::BLOCK;
use moesmc_core::linalg::packed;
use moesmc_core::strip::pad_with_first;
use moesmc_engine::Cloud;
use moesmc_engine::cloud::MAX_PARTICLES;
use ndarray::{Array1, Array2, ArrayView1, ArrayView2};

pub(crate) const DEFAULT_PARTICLES: usize = 10_000;
/// Weighted particles, at least one of which has positive weight.
///
/// ```
/// use moesmc::{Sample, ndarray::array};
///
/// let sample = Sample::new(array![[0.0], [1.0]].view(), array![-1000.0, -1001.0].view())?;
/// assert!((sample.mean()[0] - 0.268941).abs() < 1e-6);
/// # Ok::<(), moesmc::Error>(())
/// ```
#[derive(Clone)]
pub struct Sample(pub(crate) Cloud);

pub(crate) fn check_count(name: &str, count: usize) -> Result<()> {
    require((1..=MAX_PARTICLES).contains(&count), name, "from 1 to 2e9", count)
}

/// Fails unless newly drawn particles have some weight, and moments that did not overflow.
pub(crate) fn check_outcome(cloud: &Cloud, step: usize) -> Result<()> {
    if cloud.summary.weights.sum == 0.0 {
        return Err(Error::Impossible { step, cause: None });
    }
    let Some(d) = cloud.summary.moments.iter().position(|moments| !moments.variance.is_finite())
    else {
        return Ok(());
    };
    let (particle, value) = cloud.largest(d);
    Err(Error::NotFinite { step, particle, method: "sampler", value, line: None })
}

fn check_particles(cloud: &Cloud) -> Result<()> {
    for index in cloud.own() {
        if let Some(value) =
            (0..cloud.dim()).map(|d| cloud.state(index, d)).find(|value| !value.is_finite())
        {
            return Err(Error::invalid(
                format!("particle {index}"),
                format!("must be finite, not {value}"),
            ));
        }
        let log = cloud.log_weight(index);
        if log.is_nan() || log == f64::INFINITY {
            return Err(Error::invalid(
                format!("log-weight {index}"),
                format!("must be finite or -inf, not {log}"),
            ));
        }
    }
    Ok(())
}

impl Sample {
    /// From finite states, one row per particle, and their log-weights, which need not be
    /// normalised. −∞ is a zero weight.
    pub fn new(states: ArrayView2<f64>, log_weights: ArrayView1<f64>) -> Result<Self> {
        let (len, dim) = states.dim();
        check_count("the number of particles", len)?;
        require(
            log_weights.len() == len,
            "the number of log-weights",
            &len.to_string(),
            log_weights.len(),
        )?;
        Self::from_fn(dim, len, |index, d| states[[index, d]], |index| log_weights[index])
    }

    /// From finite states of equal weight, one row per particle.
    pub fn unweighted(states: ArrayView2<f64>) -> Result<Self> {
        Self::new(states, Array1::zeros(states.nrows()).view())
    }

    /// One particle of dimension 0. As the ancestor of an [`Update`](crate::adapt::Update), it
    /// makes that update plain importance sampling.
    pub fn origin() -> Self {
        Self(Cloud::origin())
    }

    pub(crate) fn from_fn(
        dim: usize,
        len: usize,
        state: impl Fn(usize, usize) -> f64,
        log_weight: impl Fn(usize) -> f64,
    ) -> Result<Self> {
        let mut cloud = Cloud::new(dim, len).map_err(Error::memory)?;
        for index in 0..len {
            for d in 0..dim {
                cloud.states[index / BLOCK * dim + d][index % BLOCK] = state(index, d);
            }
            cloud.log_weights[index / BLOCK][index % BLOCK] = log_weight(index);
        }
        Self::checked(cloud)
    }

    /// Checks, pads and summarises particles that came from outside.
    pub(crate) fn checked(mut cloud: Cloud) -> Result<Self> {
        together(cloud.ranks(), check_particles(&cloud))?;
        let (dim, held) = (cloud.dim(), cloud.own().len());
        if let Some(last) = held.checked_sub(1).map(|place| place / BLOCK) {
            pad_with_first(&mut cloud.states[last * dim..], held - last * BLOCK);
        }
        cloud.summarise();
        require(cloud.summary.weights.sum > 0.0, "the total weight", "positive", 0)?;
        Ok(Self(cloud))
    }

    /// The number of particles.
    pub fn count(&self) -> usize {
        self.0.count()
    }

    /// The dimension of a particle.
    pub fn dim(&self) -> usize {
        self.0.dim()
    }

    /// Each particle's normalised log-weight and coordinates, without a copy of the whole. Where
    /// [ranks](crate::ranks) share the sample, this and the copies below have only this rank's.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (f64, impl ExactSizeIterator<Item = f64>)> {
        let sums = self.0.summary.weights;
        let log_sum = libm::log(sums.sum);
        self.0.own().map(move |index| {
            (
                self.0.log_weight(index) - sums.top - log_sum,
                self.0.block(index).iter().map(move |strip| strip[index % BLOCK]),
            )
        })
    }

    /// Shows rank 0 every particle in order, as its normalised log-weight and its state. Any other
    /// [ranks](crate::ranks) must call it too, and are shown nothing.
    pub fn for_each(&self, mut show: impl FnMut(f64, &[f64])) {
        let (sums, mut state) = (self.0.summary.weights, vec![0.0; self.dim()]);
        let log_sum = libm::log(sums.sum);
        self.0.show_leader(|strips, log_weights, len| {
            for lane in 0..len {
                state.iter_mut().zip(strips).for_each(|(value, strip)| *value = strip[lane]);
                show(log_weights[lane] - sums.top - log_sum, &state);
            }
        });
    }

    /// A copy of the states, one row per particle.
    pub fn states(&self) -> Array2<f64> {
        let own = self.0.own();
        Array2::from_shape_fn((own.len(), self.dim()), |(place, d)| {
            self.0.state(own.start + place, d)
        })
    }

    /// A copy of the weights W, which add to 1.
    pub fn weights(&self) -> Array1<f64> {
        let mut logs: Vec<f64> = self.iter().map(|(log, _)| log).collect();
        crate::math::exp(&mut logs);
        logs.into()
    }

    /// The weighted mean.
    pub fn mean(&self) -> Array1<f64> {
        self.0.summary.moments.iter().map(|moments| moments.mean).collect()
    }

    /// The weighted variance of each coordinate.
    pub fn variance(&self) -> Array1<f64> {
        self.0.summary.moments.iter().map(|moments| moments.variance).collect()
    }

    /// The weighted covariance. It takes a pass over the particles.
    pub fn covariance(&self) -> Array2<f64> {
        let lower = self.0.covariance();
        Array2::from_shape_fn((self.dim(), self.dim()), |(a, b)| lower[packed(a, b)])
    }

    /// Weighted quantiles, one row per probability and one column per coordinate.
    ///
    /// Each is the least value with at least that much weight at or below it.
    pub fn quantiles(&self, probabilities: &[f64]) -> Result<Array2<f64>> {
        probabilities.iter().try_for_each(|p| {
            require((0.0..=1.0).contains(p), "a quantile's probability", "from 0 to 1", p)
        })?;
        let wanted = if probabilities.is_empty() { 0 } else { self.dim() };
        let columns: Vec<Vec<f64>> =
            (0..wanted).map(|d| self.0.quantiles(d, probabilities)).collect();
        Ok(Array2::from_shape_fn((probabilities.len(), self.dim()), |(p, d)| columns[d][p]))
    }

    /// The effective sample size 1 / Σ W², from 1 to N.
    pub fn ess(&self) -> f64 {
        self.0.summary.weights.ess().clamp(1.0, self.count() as f64)
    }

    /// The Shannon entropy −Σ W ln W, from 0 to ln N.
    ///
    /// Its shortfall from ln N estimates the target's Kullback-Leibler divergence from the
    /// proposal.
    pub fn entropy(&self) -> f64 {
        self.0.summary.weights.entropy()
    }

    /// The weights' coefficient of variation, √(N Σ W² − 1).
    pub fn coefficient_of_variation(&self) -> f64 {
        (self.count() as f64 / self.ess() - 1.0).sqrt()
    }
}

impl PartialEq for Sample {
    fn eq(&self, other: &Self) -> bool {
        let alike = |(a, b): ((f64, _), (f64, _))| a.0 == b.0 && Iterator::eq(a.1, b.1);
        self.count() == other.count() && self.iter().zip(other.iter()).all(alike)
    }
}

impl std::fmt::Debug for Sample {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Sample")
            .field("count", &self.count())
            .field("dim", &self.dim())
            .field("ess", &self.ess())
            .finish()
    }
}

/// As many picks as there are `weights`, whose mean is 1, systematically from a `uniform` number.
pub(crate) fn systematic_picks(weights: impl Iterator<Item = f64>, uniform: f64) -> Vec<usize> {
    let (mut picks, mut total, mut count) = (Vec::new(), uniform, 0);
    for weight in weights {
        total += weight;
        picks.resize(total as usize, count);
        count += 1;
    }
    // Rounding may have left the last one out.
    picks.resize(count, picks.last().copied().unwrap_or(0));
    picks
}
