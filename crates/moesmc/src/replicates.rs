//! What independent estimates of one likelihood say together.

use crate::error::{Result, require};

/// Towards a tolerance, the runs grow to this many times what seems needed, since stopping at the
/// first lucky error would flatter it. They grow by at most the second factor at once.
const OVERSHOOT: f64 = 1.25;
const MOST_GROWTH: f64 = 8.0;

/// The log-likelihoods of independent runs, and what they say together.
///
/// ```
/// use moesmc::{Replicates, Series, Settings, models};
///
/// let model = models::build("local-level", &[])?;
/// let series = Series::from(vec![1120.0, 1160.0, 963.0]);
/// let replicates = Replicates::run(&model, &series, &Settings::new(), 8)?;
/// assert!((replicates.log_mean() + 19.483).abs() < 4.0 * replicates.standard_error().unwrap());
/// # Ok::<(), moesmc::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Replicates(pub(crate) Vec<f64>);

impl Replicates {
    /// From the log-likelihoods of runs made elsewhere.
    pub fn new(log_likelihoods: Vec<f64>) -> Result<Self> {
        require(!log_likelihoods.is_empty(), "the number of replicates", "at least 1", 0)?;
        log_likelihoods.iter().try_for_each(|&log| {
            require(log < f64::INFINITY, "a log-likelihood", "finite or -inf", log)
        })?;
        Ok(Self(log_likelihoods))
    }

    /// Each run's log-likelihood.
    pub fn log_likelihoods(&self) -> &[f64] {
        &self.0
    }

    /// The log of the mean likelihood. It is the likelihood that is unbiased, and not its log.
    pub fn log_mean(&self) -> f64 {
        self.0.iter().copied().fold(f64::NEG_INFINITY, moesmc_core::special::ln_add)
            - libm::log(self.0.len() as f64)
    }

    /// The standard error of [`Replicates::log_mean`], by the delta method; `None` with one run
    /// or no likelihood. It is too small if the runs differ by several units.
    pub fn standard_error(&self) -> Option<f64> {
        let (count, log_mean) = (self.0.len() as f64, self.log_mean());
        let squares: f64 = self.0.iter().map(|log| libm::expm1(log - log_mean).powi(2)).sum();
        (count > 1.0 && log_mean.is_finite()).then(|| (squares / (count * (count - 1.0))).sqrt())
    }

    /// How many more runs to make next, on the way to a standard error of `tolerance`; 0 once it is
    /// there.
    pub fn more_for(&self, tolerance: f64) -> usize {
        let count = self.0.len() as f64;
        let factor =
            self.standard_error().map_or(f64::INFINITY, |error| (error / tolerance).powi(2));
        if factor <= 1.0 {
            0
        } else {
            (count * (OVERSHOOT * factor).min(MOST_GROWTH) - count).ceil() as usize
        }
    }
}
