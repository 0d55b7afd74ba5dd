//! Finding out what noise a step draws, and what its experts had best regress on.

use super::bridge::MOST_ORDERS;
use super::target::{Asked, Source, take_logs};
use super::{MOST_COINS, MOST_DRAWS, Noise};
use crate::interface::transition::Transition;
use crate::tuning::tuning;
use moesmc_core::kernels::linear::{gram, map};
use moesmc_core::linalg::{Cholesky, dot, packed, triangle};
use moesmc_core::strip::GROUP;
use moesmc_core::{Rng, Strip};
use moesmc_engine::target::checked_states;
use moesmc_engine::{Call, Cloud, Fault, Key, Parents, Purpose, Target};

tuning! {
    /// Choosing the regressors is worth over 2× on gompertz. Patterns are worth 1.5× on diffusion,
    /// and nothing on average; quasi-random draws take them as coordinates too.
    const SURVEY;

    /// A draw has fewer patterns over the gap if they would make more coordinates than this.
    pattern_budget: usize = 12,
    /// From this dimension up, experts regress on F(x, 0), which lets each draw pair with one
    /// regressor.
    centred_from: usize = 14,
    /// Below it they do so if a line in x leaves this share of a new state's variance in F(x, 0).
    nonlinear_share: f64 = 0.003,
    ridge: f64 = 1e-9,
    /// A positive value is taken in logs if it is this skewed, and its log at most half as much.
    skewed: f64 = 0.5,
    skew_noise: f64 = 0.1,
    /// A line that leaves less than this share is the truth.
    linear_share: f64 = 1e-7,
    /// Above this, being whole says little: every large double is.
    largest_count: f64 = 1e13,
    /// The particles that stand in for the ancestors of a first step.
    first_lanes: usize = 32,
}

/// The mean, the variance and the skewness.
fn shape(values: impl Iterator<Item = f64> + Clone) -> [f64; 3] {
    let count = values.clone().count() as f64;
    let mean = values.clone().sum::<f64>() / count;
    let [second, third] =
        [2, 3].map(|power| values.clone().map(|x| (x - mean).powi(power)).sum::<f64>() / count);
    [mean, second, third / (second * second.sqrt())]
}

fn is_whole(values: &[f64]) -> bool {
    values.iter().all(|value| value.fract() == 0.0 && value.abs() < SURVEY.largest_count)
}

fn can_be_logged(values: &[f64]) -> bool {
    values.iter().all(|&value| value > 0.0) && !is_whole(values)
}

/// Whether positive `values` look nearer to normal in logs. If they `were` taken so, it is enough
/// that they look no further.
fn suits_logs(values: &[f64], were: bool) -> bool {
    let (skew, of_logs) =
        (shape(values.iter().copied())[2], shape(values.iter().map(|&x| libm::log(x)))[2].abs());
    if were {
        of_logs < skew.abs() + SURVEY.skew_noise
    } else {
        skew > SURVEY.skewed && of_logs < 0.5 * skew
    }
}

/// The most that a line in the `ancestors` leaves of a coordinate of the `centres`, as a share of
/// the variance of the states that were `drawn`.
fn curvature([ancestors, centres, drawn]: &[Vec<Strip>; 3], len: usize) -> f64 {
    let (dim, mut weights) = (ancestors.len(), Strip::ZERO);
    weights[..len].fill(1.0 / len as f64);
    let scaled = |(values, like): (&Strip, &Strip)| {
        let (mean, variance) =
            (shape(values[..len].iter().copied())[0], shape(like[..len].iter().copied())[1]);
        let (mut out, scale) =
            (Strip::ZERO, if variance > 0.0 { 1.0 / variance.sqrt() } else { 0.0 });
        map(&mut out, values, len, |x| (x - mean) * scale);
        out
    };
    let strips: Vec<Strip> =
        ancestors.iter().zip(ancestors).chain(centres.iter().zip(drawn)).map(scaled).collect();
    let mut sums = vec![0.0; triangle(2 * dim)];
    gram(&weights, &strips, len, &mut sums);
    let Some(system) =
        Cholesky::new(dim, |a, b| sums[packed(a, b)] + if a == b { SURVEY.ridge } else { 0.0 })
    else {
        return 0.0;
    };
    // The centre of a count is rounded, which is no curve.
    let left = |d: usize| {
        let row = &sums[triangle(dim + d)..];
        row[dim + d] - dot(&system.solve(&row[..dim]), row)
    };
    (0..dim).filter(|&d| !is_whole(&centres[d][..len])).map(left).fold(0.0, f64::max)
}

impl Noise {
    /// The normal noise of a step, for drawing it from the prior, if it has any. Its coins stay
    /// random.
    pub fn of_prior(
        transition: &Transition,
        ancestors: &Cloud,
        key: Key,
    ) -> Result<Option<Self>, Fault> {
        let len = if transition.is_first() { GROUP } else { GROUP.min(ancestors.count()) };
        let parents = Parents { states: ancestors.block(0), means: None, len };
        let mut rng = key.to(Purpose::Survey).stream();
        let (_, asked) =
            Self::default().try_out(transition, parents, Source::Drawn(&[]), &mut rng)?;
        let noise = Self { coins: 0, ..Self::for_draws(asked, transition, ancestors.dim()) };
        Ok((noise.dim() > 0).then_some(noise))
    }

    /// The states that the model makes of this noise, and the draws that it asked for.
    fn try_out(
        &self,
        transition: &Transition,
        parents: Parents,
        source: Source,
        rng: &mut Rng,
    ) -> Result<(Vec<Strip>, Asked), Fault> {
        let mut states = vec![Strip::ZERO; transition.dim()];
        let asked = self.simulate(
            (transition, parents),
            source,
            rng,
            (&mut states, &mut Strip::default()),
        )?;
        checked_states(Call::SamplePrior, &mut states, parents.len, |_| ())?;
        Ok((states, asked))
    }

    fn for_draws(asked: Asked, transition: &Transition, regressors: usize) -> Self {
        let mut noise = Noise {
            initial: asked.initial.min(MOST_DRAWS),
            draws: asked.draws.min(MOST_DRAWS),
            coins: if asked.coins <= MOST_COINS { asked.coins } else { 0 },
            logged: vec![false; regressors],
            ..Noise::default()
        };
        noise.fit_orders(transition);
        noise
    }

    /// The coordinates for a step, from a trial of the model on some of its ancestors. What an
    /// `earlier` step found of the regressors stands until there is reason against it.
    pub fn survey(
        transition: &Transition,
        ancestors: &Cloud,
        earlier: Option<&Noise>,
        key: Key,
    ) -> Result<Self, Fault> {
        let (few, mut rng) =
            (ancestors.thinned(moesmc_core::BLOCK)?, key.to(Purpose::Survey).stream());
        let len = if transition.is_first() { SURVEY.first_lanes } else { few.count() };
        let parents = Parents { states: &few.states, means: None, len };
        let (drawn, asked) =
            Self::default().try_out(transition, parents, Source::Drawn(&[]), &mut rng)?;
        let mut noise = Self::for_draws(asked, transition, few.dim());
        if transition.is_first() || noise.dim() == 0 {
            return Ok(noise);
        }
        // A model that fails without noise is left to regress on its ancestors.
        if let Ok((centres, _)) = noise.try_out(transition, parents, Source::Centre, &mut rng) {
            let earlier = earlier.filter(|earlier| earlier.logged.len() == few.dim());
            noise.choose_regressors([few.states.clone(), centres, drawn], len, earlier);
        }
        Ok(noise)
    }

    /// From some ancestors, their centres, and states drawn from them.
    fn choose_regressors(&mut self, trial: [Vec<Strip>; 3], len: usize, earlier: Option<&Noise>) {
        let curvature_in = |logged: &[bool]| {
            let mut trial = trial.clone();
            trial.iter_mut().for_each(|strips| take_logs(strips, logged, &[], len));
            curvature(&trial, len)
        };
        let is_positive = |d: usize| trial.iter().all(|strips| can_be_logged(&strips[d][..len]));
        let positive: Vec<bool> = (0..trial[0].len()).map(is_positive).collect();
        let by_shape = |strips: &[Strip]| -> Vec<bool> {
            let were = |d: usize| earlier.is_some_and(|earlier| earlier.logged[d]);
            (0..strips.len())
                .map(|d| positive[d] && suits_logs(&strips[d][..len], were(d)))
                .collect()
        };
        // A scale in which the dynamics are linear is right, whatever the shapes say.
        let scales = [by_shape(&trial[0]), self.logged.clone(), positive.clone()];
        let linear = scales.iter().find(|logged| curvature_in(logged) < SURVEY.linear_share);
        let was_centred = earlier.is_some_and(|earlier| earlier.centred);
        let is_curved =
            linear.is_none() && (was_centred || curvature_in(&scales[0]) > SURVEY.nonlinear_share);
        self.centred = is_curved || trial[0].len() >= SURVEY.centred_from;
        self.logged =
            linear.cloned().unwrap_or_else(|| by_shape(&trial[usize::from(self.centred)]));
    }

    /// About the work of a survey: two runs of the model on a block, and as much again.
    pub fn survey_work(transition: &Transition) -> f64 {
        4.0 * moesmc_core::BLOCK as f64 * moesmc_engine::Proposer::Prior.cost(transition)
    }

    /// Gives each draw as many patterns as the step's gap has room for.
    pub fn fit_orders(&mut self, transition: &Transition) {
        let affordable = (SURVEY.pattern_budget / self.draws.max(1)).clamp(1, MOST_ORDERS);
        self.orders = affordable.min(transition.sub_steps());
    }

    /// The coordinates that a step would have if every draw could afford all its patterns.
    pub fn patterns(&self, transition: &Transition) -> usize {
        self.initial + self.draws * transition.sub_steps().min(MOST_ORDERS)
    }
}
