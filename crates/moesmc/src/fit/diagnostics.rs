//! R̂ and effective sample sizes, as Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021) define
//! them: on ranks, so that heavy tails hide nothing.

use moesmc_core::linalg::dot;
use moesmc_core::special::normal_quantile;
use ndarray::{Array1, Array2, ArrayView2, Axis, s};

/// Blom's offset, which makes the normal scores of ranks nearly unbiased.
const RANK_OFFSET: f64 = 0.375;
/// The last few lags rest on too few pairs of draws to use.
const UNUSED_LAGS: usize = 4;

/// Draws with one row for each half of each chain.
pub(super) struct Halves(Array2<f64>);

impl Halves {
    /// From one row per chain. The middle draw of an odd number is left out.
    pub fn new(draws: ArrayView2<f64>) -> Self {
        let (chains, len) = draws.dim();
        let half = len / 2;
        Self(Array2::from_shape_fn((2 * chains, half), |(row, draw)| {
            draws[[row / 2, draw + row % 2 * (len - half)]]
        }))
    }

    pub fn map(&self, f: impl Fn(f64) -> f64) -> Self {
        Self(self.0.mapv(f))
    }

    /// Each draw's distance from the median of all.
    pub fn folded(&self) -> Self {
        let mut sorted: Vec<f64> = self.0.iter().copied().collect();
        sorted.sort_by(f64::total_cmp);
        let median = 0.5 * (sorted[sorted.len() / 2 - 1] + sorted[sorted.len() / 2]);
        self.map(|x| (x - median).abs())
    }

    /// Each draw replaced by the normal score of its rank. Ties share their mean rank.
    pub fn ranked(&self) -> Self {
        let values: Vec<f64> = self.0.iter().copied().collect();
        let mut order: Vec<usize> = (0..values.len()).collect();
        order.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
        let (mut scores, mut below) = (Array2::zeros(self.0.dim()), 0);
        let (count, len) = (values.len() as f64, self.0.ncols());
        for ties in order.chunk_by(|&a, &b| values[a] == values[b]) {
            let rank = below as f64 + 0.5 * (ties.len() + 1) as f64;
            let score = normal_quantile((rank - RANK_OFFSET) / (count + 1.0 - 2.0 * RANK_OFFSET));
            ties.iter().for_each(|&index| scores[[index / len, index % len]] = score);
            below += ties.len();
        }
        Self(scores)
    }

    /// The draws about their own half's mean, and the variance between those means.
    fn centred(&self) -> (Array2<f64>, f64) {
        let means: Array1<f64> = self.0.sum_axis(Axis(1)) / self.0.ncols() as f64;
        (&self.0 - &means.slice(s![.., ndarray::NewAxis]), means.var(1.0))
    }

    /// The root of the pooled variance over that within a half; NaN if every draw is the same.
    pub fn r_hat(&self) -> f64 {
        let (centred, between) = self.centred();
        let (n, spread) = (self.0.ncols() as f64, autocovariance(&centred, 0));
        ((spread + between) / (spread * n / (n - 1.0))).sqrt()
    }

    /// The number of draws over their autocorrelation time, by Geyer's initial monotone sequence.
    pub fn ess(&self) -> f64 {
        let (centred, between) = self.centred();
        let (n, count) = (self.0.ncols() as f64, self.0.len() as f64);
        let spread = autocovariance(&centred, 0);
        let (within, pooled) = (spread * n / (n - 1.0), spread + between);
        if pooled == 0.0 {
            return count;
        }
        let correlation = |lag: usize| match lag {
            0 => 1.0,
            _ => 1.0 - (within - autocovariance(&centred, lag)) / pooled,
        };
        let (mut time, mut least_pair) = (-1.0, f64::INFINITY);
        for lag in (0..self.0.ncols() - 1).step_by(2) {
            let even = correlation(lag);
            least_pair = (even + correlation(lag + 1)).min(least_pair);
            if least_pair <= 0.0 || lag + UNUSED_LAGS >= self.0.ncols() {
                time += even.max(0.0);
                break;
            }
            time += 2.0 * least_pair;
        }
        // Chains that alternate can beat independent draws, but not without bound.
        count / f64::max(time, 1.0 / libm::log10(count))
    }
}

/// The mean over the rows of their autocovariance at `lag`.
fn autocovariance(centred: &Array2<f64>, lag: usize) -> f64 {
    let rows = centred.rows().into_iter().filter_map(|row| row.to_slice());
    rows.map(|row| dot(row, &row[lag..])).sum::<f64>() / centred.len() as f64
}
