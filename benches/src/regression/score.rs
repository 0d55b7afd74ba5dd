//! A case's score, and whether a change of it is more than noise.

use moesmc_tests::mean_and_sd;

/// A loss is real beyond this much, and this many standard errors more: in one case, and on average
/// over a job's. One case among hundreds can be very unlucky.
const OF_A_CASE: (f64, f64) = (0.2, 4.0);
const OF_A_JOB: (f64, f64) = (0.03, 3.0);

/// The log of 1 / (mean squared error × mean work), or a difference of two.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Score {
    /// More is better, and 0.69 more is twice as good.
    pub value: f64,
    /// Its standard error over the seeds.
    pub error: f64,
}

impl Score {
    /// From each run's squared error and work, to the three decimals that are recorded.
    pub fn of(squared_errors: &[f64], works: &[f64]) -> Self {
        let (square, work) = (mean_and_sd(squared_errors).0, mean_and_sd(works).0);
        let shares = squared_errors.iter().zip(works).map(|it| it.0 / square + it.1 / work);
        let error = mean_and_sd(&shares.collect::<Vec<f64>>()).1 / (works.len() as f64).sqrt();
        let [value, error] = [-(square * work).ln(), error].map(|it| (1e3 * it).round() / 1e3);
        Self { value, error }
    }

    /// What it has gained on an `old` one. The same runs have no noise between them.
    pub fn gain_on(self, old: Self) -> Self {
        let error = if self == old { 0.0 } else { self.error.hypot(old.error) };
        Self { value: self.value - old.value, error }
    }

    /// The mean of some independent `gains`.
    pub fn mean(gains: &[Self]) -> Self {
        let (count, sum) =
            (gains.len() as f64, |of: fn(&Self) -> f64| gains.iter().map(of).sum::<f64>());
        Self { value: sum(|it| it.value) / count, error: sum(|it| it.error.powi(2)).sqrt() / count }
    }

    /// Whether this gain of one case is a real loss.
    pub fn is_loss_of_a_case(self) -> bool {
        self.is_below(OF_A_CASE)
    }

    /// Whether this mean gain of a job is.
    pub fn is_loss_of_a_job(self) -> bool {
        self.is_below(OF_A_JOB)
    }

    fn is_below(self, (allowed, errors): (f64, f64)) -> bool {
        self.value.is_nan() || self.value < -allowed - errors * self.error
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use moesmc::Rng;

    /// The gains of 40 cases whose errors become `factor` times as large, on new seeds.
    fn gains(factor: f64) -> Vec<Score> {
        let mut rng = Rng::new(1);
        let mut score =
            |sd: f64| Score::of(&[0; 24].map(|_| (sd * rng.normal()).powi(2)), &[1.0; 24]);
        (0..40).map(|_| score(factor).gain_on(score(1.0))).collect()
    }

    #[test]
    fn new_seeds_are_no_loss() {
        let gains = gains(1.0);
        assert!(!Score::mean(&gains).is_loss_of_a_job());
        assert!(!gains.iter().any(|gain| gain.is_loss_of_a_case()));
    }

    #[test]
    fn a_small_loss_shows_in_a_job_and_a_large_one_in_a_case() {
        assert!(Score::mean(&gains(1.25)).is_loss_of_a_job());
        assert!(gains(10.0).iter().all(|gain| gain.is_loss_of_a_case()));
    }

    #[test]
    fn more_work_for_the_same_errors_is_a_loss() {
        let [old, new] = [1.0, 2.0].map(|work| Score::of(&[0.1; 4], &[work; 4]));
        assert!(new.gain_on(old).is_loss_of_a_case() && !old.gain_on(new).is_loss_of_a_case());
        assert_eq!(old.gain_on(old), Score { value: 0.0, error: 0.0 });
    }
}
