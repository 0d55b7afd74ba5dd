//! The scale in which each state is nearest to normal, found by running the model unobserved.

use crate::adapt::noise::Noise;
use crate::adapt::noise::target::{Source, take_logs};
use crate::interface::transition::Transition;
use moesmc_core::kernels::elementary::exp;
use moesmc_core::strip::{GROUP, padded};
use moesmc_core::{Rng, Strip};
use moesmc_engine::{Parents, Target};

/// The paths that are drawn. A probe pairs their two halves.
pub(super) const PATHS: usize = 2 * GROUP;
/// A probe runs each pair five times: at the share of the way from the first state to the second,
/// and with the multiple of one noise. A third of the first run and two of the second make the
/// third, if the step is linear.
const PROBES: [(f64, f64); 5] = [(0.0, 1.0), (1.0, -0.5), (2.0 / 3.0, 0.0), (0.0, 0.0), (1.0, 0.0)];
/// Values that differ by less than this share are the same.
const ROUNDING: f64 = 1e-11;
/// A label's values lie within this range.
const WIDEST_LABEL: f64 = 8.0;
/// A real state that can be 0 has this share of its typical size added before its log.
const OFFSET_SHARE: f64 = 1e-3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Scale {
    Plain,
    /// ln(x + the offset).
    Log(f64),
    /// A flag or a regime, which has nothing between its values. It is held at the commonest.
    Label,
}

/// What a survey has seen of one state.
#[derive(Clone)]
struct Seen {
    lowest: f64,
    highest: f64,
    /// The sum of the logs of some positive values, and their number.
    logs: (f64, f64),
    is_whole: bool,
    /// Whether it is whole even where counts are smooth.
    stays_whole: bool,
    /// Whether the initial law makes it linear in the noise, and the transition in that and the
    /// last state.
    starts_linear: bool,
    is_linear: bool,
    /// Whether the transition adds the same normal noise to it from any state, and adds some.
    is_additive: bool,
    has_noise: bool,
    /// Whether it adds the same to its log.
    is_multiplicative: bool,
}

impl Seen {
    const NOTHING: Self = Self {
        lowest: f64::INFINITY,
        highest: f64::NEG_INFINITY,
        logs: (0.0, 0.0),
        is_whole: true,
        stays_whole: true,
        starts_linear: true,
        is_linear: true,
        is_additive: true,
        has_noise: false,
        is_multiplicative: true,
    };

    fn add_values(&mut self, values: &[f64]) {
        for &value in values {
            (self.lowest, self.highest) = (self.lowest.min(value), self.highest.max(value));
            self.is_whole = self.is_whole && value.fract() == 0.0;
        }
        if let Some(&positive) = values.iter().find(|&&value| value > 0.0) {
            self.logs = (self.logs.0 + libm::log(positive), self.logs.1 + 1.0);
        }
    }

    /// Takes the results of one pair's [`PROBES`].
    fn add_probe(&mut self, results: [f64; PROBES.len()], is_first: bool) {
        let [first, second, between, first_alone, second_alone] = results;
        let size: f64 = results.iter().map(|it| it.abs()).sum();
        let is_nil = |value: f64| value.abs() <= ROUNDING * size;
        let is_linear = is_nil(first + 2.0 * second - 3.0 * between);
        self.stays_whole &= first.fract() == 0.0;
        if is_first {
            self.starts_linear &= is_linear;
        } else {
            self.is_linear &= is_linear;
            self.is_additive &= is_nil((first - first_alone) + 2.0 * (second - second_alone));
            let in_logs = libm::log(first / first_alone) + 2.0 * libm::log(second / second_alone);
            self.is_multiplicative &= in_logs.abs() <= ROUNDING;
            self.has_noise |= !is_nil(first - first_alone);
        }
    }

    /// Whether the transition adds the same normal noise to its coordinate from any state.
    fn is_additive_in_scale(&self) -> bool {
        match self.scale() {
            Scale::Plain => self.is_additive,
            Scale::Log(offset) => offset == 0.0 && self.is_multiplicative,
            Scale::Label => false,
        }
    }

    fn scale(&self) -> Scale {
        let is_normal =
            (self.starts_linear && self.is_linear) || (self.is_additive && self.has_noise);
        if self.is_whole && self.stays_whole && self.highest - self.lowest <= WIDEST_LABEL {
            Scale::Label
        } else if self.lowest < 0.0 || is_normal {
            Scale::Plain
        } else if self.is_whole {
            Scale::Log(1.0)
        } else if self.lowest == 0.0 {
            Scale::Log(OFFSET_SHARE * libm::exp(self.logs.0 / self.logs.1))
        } else {
            Scale::Log(0.0)
        }
    }
}

/// Paths of the model, and what they have shown so far.
struct Survey {
    states: Vec<Strip>,
    seen: Vec<Seen>,
    /// The most normal draws of the initial law, and of a sub-step.
    initial: usize,
    draws: usize,
    has_coins: bool,
    rng: Rng,
}

impl Survey {
    fn new(states: Vec<Strip>, dim: usize) -> Self {
        let mut seen = vec![Seen::NOTHING; dim];
        seen.iter_mut().zip(&states).for_each(|(seen, strip)| seen.add_values(&strip[..PATHS]));
        Self { states, seen, initial: 0, draws: 0, has_coins: false, rng: Rng::new(0) }
    }

    /// Moves the paths through a `step`, unless the model fails.
    fn advance(&mut self, step: &Transition) -> Option<()> {
        let parents = Parents { states: &self.states, means: None, len: PATHS };
        let mut next = vec![Strip::ZERO; step.dim()];
        let fresh = Source::Drawn(&[]);
        let asked = Noise::default()
            .simulate((step, parents), fresh, &mut self.rng, (&mut next, &mut Strip::default()))
            .ok()?;
        next.iter().flat_map(|strip| &strip[..PATHS]).all(|it| it.is_finite()).then_some(())?;
        (self.initial, self.draws) = (self.initial.max(asked.initial), self.draws.max(asked.draws));
        self.has_coins |= asked.coins > 0;
        self.seen.iter_mut().zip(&next).for_each(|(seen, strip)| seen.add_values(&strip[..PATHS]));
        // A line is straight everywhere, so a few rows will show that a step is none.
        if step.at.time < 2 || step.at.time.is_power_of_two() || !self.has_probed() {
            self.probe(step)?;
        }
        self.states = next;
        Some(())
    }

    fn has_probed(&self) -> bool {
        self.seen.iter().any(|seen| seen.has_noise || !seen.is_linear)
    }

    fn probe(&mut self, step: &Transition) -> Option<()> {
        let (noise, len) = (noise_of(step, self.initial, self.draws), PROBES.len() * GROUP);
        let by_probe = |value: &dyn Fn((f64, f64), usize) -> f64| {
            let mut strip = Strip::ZERO;
            (0..len).for_each(|lane| strip[lane] = value(PROBES[lane / GROUP], lane % GROUP));
            strip
        };
        let mix = |(paths, seen): (&Strip, &Seen)| {
            // A whole number has nothing between its values, so both of a pair take the first's.
            let apart = if seen.is_whole { 0 } else { GROUP };
            by_probe(&|(way, _), pair| paths[pair] + way * (paths[pair + apart] - paths[pair]))
        };
        let states: Vec<Strip> = self.states.iter().zip(&self.seen).map(mix).collect();
        let draw = |_| {
            let values: [f64; GROUP] = std::array::from_fn(|_| self.rng.normal());
            by_probe(&|(_, multiple), pair| multiple * values[pair])
        };
        let noises: Vec<Strip> = (0..noise.dim()).map(draw).collect();
        let (parents, mut out) =
            (Parents { states: &states, means: None, len }, vec![Strip::ZERO; step.dim()]);
        noise
            .simulate(
                (step, parents),
                Source::Smooth(&noises),
                &mut self.rng,
                (&mut out, &mut Strip::default()),
            )
            .ok()?;
        for (seen, strip) in self.seen.iter_mut().zip(&out) {
            for pair in 0..GROUP {
                seen.add_probe(std::array::from_fn(|k| strip[k * GROUP + pair]), step.is_first());
            }
        }
        Some(())
    }

    fn into_scales(self) -> Scales {
        let all = |holds: fn(&Seen) -> bool| self.seen.iter().all(holds);
        let kinds: Vec<Scale> = self.seen.iter().map(Seen::scale).collect();
        let offset = |kind: &Scale| if let Scale::Log(offset) = kind { *offset } else { 0.0 };
        let is_plain = kinds.iter().all(|&kind| kind == Scale::Plain);
        Scales {
            logged: kinds.iter().map(|kind| matches!(kind, Scale::Log(_))).collect(),
            offsets: kinds.iter().map(offset).collect(),
            whole: self.seen.iter().map(|seen| seen.is_whole).collect(),
            starts_normal: all(|seen| seen.starts_linear),
            is_plain,
            adds_normal_noise: all(Seen::is_additive_in_scale),
            kinds,
            has_coins: self.has_coins,
            initial: self.initial,
            draws: self.draws,
        }
    }
}

fn noise_of(step: &Transition, initial: usize, draws: usize) -> Noise {
    Noise::whole(if step.is_first() { initial } else { 0 }, draws, step.sub_steps())
}

/// The coordinates u that a twin holds the states in, and the noise that the model draws.
#[derive(Clone, Debug)]
pub(super) struct Scales {
    pub kinds: Vec<Scale>,
    logged: Vec<bool>,
    offsets: Vec<f64>,
    /// Which states are whole numbers.
    pub whole: Vec<bool>,
    /// Whether the coordinates are the states.
    pub is_plain: bool,
    /// Whether the initial law is normal in the states, and whether the transition is a mean plus
    /// normal noise in the coordinates.
    pub starts_normal: bool,
    pub adds_normal_noise: bool,
    pub has_coins: bool,
    initial: usize,
    draws: usize,
}

impl Scales {
    /// Those of a whole series. `None` if its model can have no twin.
    pub fn of_series(steps: &[Transition]) -> Option<Self> {
        super::may_have_twin(steps.first()?).then(|| Self::survey(Vec::new(), steps))?
    }

    /// From paths that start at `states`, and go through the `steps` for as long as the model lets
    /// them. `None` if they cannot take the first.
    pub fn survey(states: Vec<Strip>, steps: &[Transition]) -> Option<Self> {
        let (first, later) = steps.split_first()?;
        let mut survey = Survey::new(states, first.dim());
        survey.advance(first)?;
        let _ = later.iter().try_for_each(|step| survey.advance(step));
        Some(survey.into_scales())
    }

    /// All of a step's noise.
    pub fn scripted(&self, step: &Transition) -> Noise {
        noise_of(step, self.initial, self.draws)
    }

    /// All of a step's noise, with these scales for its regressors.
    pub fn noise(&self, step: &Transition) -> Noise {
        let noise = self.scripted(step);
        if step.is_first() {
            return noise;
        }
        Noise { logged: self.logged.clone(), offsets: self.offsets.clone(), ..noise }
    }

    /// Turns a block of states into coordinates.
    pub fn enter(&self, strips: &mut [Strip], len: usize) {
        take_logs(strips, &self.logged, &self.offsets, len);
    }

    /// Turns a block of coordinates into states.
    pub fn leave(&self, strips: &mut [Strip], len: usize) {
        strips.iter_mut().enumerate().for_each(|(d, it)| self.leave_one(d, &mut it[..padded(len)]));
    }

    /// Turns some `values` of coordinate `d` into those of its state.
    pub fn leave_one(&self, d: usize, values: &mut [f64]) {
        if let Scale::Log(offset) = self.kinds[d] {
            exp(values);
            values.iter_mut().for_each(|size| *size = (*size - offset).max(0.0));
        }
    }

    /// The value of state `d` at this `coordinate`.
    pub fn state(&self, d: usize, coordinate: f64) -> f64 {
        match self.kinds[d] {
            Scale::Log(offset) => (libm::exp(coordinate) - offset).max(0.0),
            Scale::Plain | Scale::Label => coordinate,
        }
    }
}
