//! Adapting a model's noise, where its state has no density.
//!
//! A step is x̃ = F(x, ε), with ε standard normal. The proposal is then one for ε, whose kernel is
//! φ(ε) g(F(x, ε)). The learner and the engine treat it like any other.

mod bridge;
pub(crate) mod coordinates;
mod survey;
pub(crate) mod target;
pub(crate) mod tosses;

use moesmc_core::linalg::Matrix;
use tosses::Tosses;

/// The coordinates of a proposal in noise, and what its experts regress on.
///
/// Any such choice leaves the likelihood unbiased. A draw without a coordinate is fresh, and a
/// coordinate without a draw is ignored.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Noise {
    /// The draws of the initial law, which come first.
    pub initial: usize,
    /// The draws of one sub-step. Each has a coordinate for each of `orders` patterns over the
    /// gap, which beyond a few are its sub-steps themselves.
    pub draws: usize,
    pub orders: usize,
    /// The Bernoulli draws of the whole step, which come last.
    pub coins: usize,
    /// Whether experts regress on F(x, 0), and not on x.
    pub centred: bool,
    /// The regressors that are taken in logs.
    pub logged: Vec<bool>,
    /// What is added to each before its log, if anything is.
    pub offsets: Vec<f64>,
    /// The range that each is then held in, if it is.
    pub bounds: Vec<[f64; 2]>,
    /// Orthonormal combinations of the scripted noise, a row for each. If there are any, they are
    /// the coordinates, and the rest of that noise is fresh.
    pub directions: Option<Matrix>,
    /// If there are any, the one coordinate picks among them. The first regressor is then the log
    /// of their multiplier, and the others are 0.
    pub tosses: Option<Tosses>,
}

/// The most draws of one sampler that are adapted.
const MOST_DRAWS: usize = 200;
/// The most noises of a gap that are scripted one by one.
pub(crate) const MOST_SCRIPTED: usize = 600;
/// The most coins. Each may double the number of experts needed, so with more, none is adapted.
const MOST_COINS: usize = 4;

impl Noise {
    /// All the normal noise of a step that has this many `sub_steps`, or as much as can be
    /// scripted.
    pub fn whole(initial: usize, draws: usize, sub_steps: usize) -> Self {
        let (initial, draws) = (initial.min(MOST_DRAWS), draws.min(MOST_DRAWS));
        let is_long = draws.saturating_mul(sub_steps) > MOST_SCRIPTED;
        let orders = if is_long { bridge::MOST_ORDERS } else { sub_steps };
        Self { initial, draws, orders: if draws == 0 { 0 } else { orders }, ..Self::default() }
    }

    /// The number of standard normal values that the model is served.
    fn scripted(&self) -> usize {
        self.initial + self.draws * self.orders
    }

    /// The number of coordinates that are standard normal.
    fn normals(&self) -> usize {
        self.directions.as_ref().map_or(self.scripted(), Matrix::height)
    }

    pub fn dim(&self) -> usize {
        self.normals() + self.coins
    }

    /// Whether stored values make one, for this many regressors.
    pub fn is_valid(&self, regressors: usize) -> bool {
        self.initial.max(self.draws) <= MOST_DRAWS
            && self.draws.saturating_mul(self.orders) <= MOST_SCRIPTED
            && self.coins <= MOST_COINS
            && self.logged.len() == regressors
            && !(self.centred && regressors == 0)
            && [0, regressors].contains(&self.offsets.len())
            && self.offsets.iter().all(|offset| offset.is_finite() && *offset >= 0.0)
            && [0, regressors].contains(&self.bounds.len())
            && self.bounds.iter().all(|[low, high]| low <= high)
            && self.directions.as_ref().is_none_or(|it| self.has_directions(it))
            && self.tosses.as_ref().is_none_or(|it| self.dim() == 1 && it.is_valid(regressors))
    }

    fn has_directions(&self, directions: &Matrix) -> bool {
        const ROUNDING: f64 = 1e-9;
        let products = directions.times_transposed(directions);
        let errors = products.plus(-1.0, &Matrix::identity(directions.height()));
        directions.width() == self.scripted()
            && self.coins == 0
            && errors.values().iter().all(|error| error.abs() < ROUNDING)
    }
}
