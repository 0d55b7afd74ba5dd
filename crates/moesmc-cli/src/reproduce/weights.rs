//! How evenly a set of importance weights is spread.

/// A weight below this share of the mean counts as null.
const NULL: f64 = 0.01;

/// Weights w with mean 1, the largest first, each with the share of the draws that have it.
pub struct Weights(Vec<(f64, f64)>);

impl Weights {
    /// From unnormalised weights, each with its unnormalised share of the draws.
    pub fn with_shares(mut pairs: Vec<(f64, f64)>) -> Self {
        let (mass, shares) =
            pairs.iter().fold((0.0, 0.0), |sums, (w, share)| (sums.0 + w * share, sums.1 + share));
        pairs.iter_mut().for_each(|pair| *pair = (pair.0 * shares / mass, pair.1 / shares));
        pairs.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(b.1.total_cmp(&a.1)));
        Self(pairs)
    }

    /// From one weight per draw.
    pub fn new(weights: impl IntoIterator<Item = f64>) -> Self {
        Self::with_shares(weights.into_iter().map(|w| (w, 1.0)).collect())
    }

    pub fn values(&self) -> Vec<f64> {
        self.0.iter().map(|pair| pair.0).collect()
    }

    /// E\[w ln w\], the target's Kullback-Leibler divergence from the proposal.
    pub fn divergence(&self) -> f64 {
        self.0.iter().filter(|pair| pair.0 > 0.0).map(|(w, share)| share * w * libm::log(*w)).sum()
    }

    /// 1 / E\[w²\].
    pub fn relative_ess(&self) -> f64 {
        1.0 / self.0.iter().map(|(w, share)| share * w * w).sum::<f64>()
    }

    /// The share of draws with a null weight.
    pub fn null_share(&self) -> f64 {
        self.0.iter().filter(|pair| pair.0 < NULL).map(|pair| pair.1).sum()
    }

    /// The running (share of draws, share of mass): the paper's curve of proportions.
    fn running(&self) -> impl Iterator<Item = (f64, f64)> {
        self.0.iter().scan((0.0, 0.0), |sums, (w, share)| {
            *sums = (sums.0 + share, sums.1 + share * w);
            Some(*sums)
        })
    }

    /// The least share of draws that carries `mass`.
    pub fn share_carrying(&self, mass: f64) -> f64 {
        self.running().find(|point| point.1 >= mass).map_or(1.0, |point| point.0)
    }

    /// The curve of proportions in percent, at about 200 points.
    pub fn curve(&self) -> Vec<(f64, f64)> {
        let points = self
            .running()
            .step_by(self.0.len().div_ceil(200))
            .map(|(draws, mass)| (100.0 * draws, 100.0 * mass));
        points.chain([(100.0, 100.0)]).collect()
    }
}
