//! Adapting a model's noise, where its state has no density.
//!
//! A step is x̃ = F(x, ε), with ε standard normal. The proposal is then one for ε, whose kernel is
//! φ(ε) g(F(x, ε)). The learner and the engine treat it like any other.

mod bridge;
pub(crate) mod coordinates;
mod survey;
pub(crate) mod target;

/// The coordinates of a proposal in noise, and what its experts regress on.
///
/// Any such choice leaves the likelihood unbiased. A draw without a coordinate is fresh, and a
/// coordinate without a draw is ignored.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Noise {
    /// The draws of the initial law, which come first.
    pub initial: usize,
    /// The draws of one sub-step. Each has a coordinate for each of `orders` patterns over the
    /// gap.
    pub draws: usize,
    pub orders: usize,
    /// The Bernoulli draws of the whole step, which come last.
    pub coins: usize,
    /// Whether experts regress on F(x, 0), and not on x.
    pub centred: bool,
    /// The regressors that are taken in logs.
    pub logged: Vec<bool>,
}

/// The most draws of one sampler that are adapted.
const MOST_DRAWS: usize = 200;
/// The most coins. Each may double the number of experts needed, so with more, none is adapted.
const MOST_COINS: usize = 4;

impl Noise {
    /// The number of coordinates that are standard normal.
    fn normals(&self) -> usize {
        self.initial + self.draws * self.orders
    }

    pub fn dim(&self) -> usize {
        self.normals() + self.coins
    }

    /// Whether stored values make one, for this many regressors.
    pub fn is_valid(&self, regressors: usize) -> bool {
        self.initial.max(self.draws) <= MOST_DRAWS
            && self.orders <= bridge::MOST_ORDERS
            && self.coins <= MOST_COINS
            && self.logged.len() == regressors
            && !(self.centred && regressors == 0)
    }
}
