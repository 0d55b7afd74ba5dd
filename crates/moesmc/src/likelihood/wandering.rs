//! All the rows' scores from one filter, in which each particle has parameters of its own.
//!
//! Those wander about a centre, as an autoregression u that is standard normal. A row moves the
//! particles' mean of u by its score in u, with the effects of earlier parameters fading as u
//! forgets them. This is the idea of iterated filtering (Ionides, Bretó and King). It needs no
//! twin and no density, but the fading biases it a little.

use crate::error::{Error, Result};
use crate::interface::model::Model;
use crate::interface::shape::Shape;
use crate::interface::transition::Transition;
use crate::sample::systematic_picks;
use crate::series::Series;
use crate::tuning::tuning;
use moesmc_core::kernels::elementary::exp;
use moesmc_core::kernels::linear::{affine, inner, update};
use moesmc_core::linalg::Matrix;
use moesmc_core::{BLOCK, Rng, Strip};
use moesmc_engine::target::guard;
use moesmc_engine::{Call, Key, Parents, Proposer, Target, threads};

tuning! {
    /// A longer memory has less bias, and more noise.
    const WANDERING;

    /// u forgets over this share of a series' rows, within these limits.
    memory_share: f64 = 0.125,
    memories: [f64; 2] = [20.0, 100.0],
    /// The relative ESS below which the particles are resampled.
    resample_below: f64 = 0.5,
}

/// Where some parameters wander: their coordinates are `centre` + `root` u.
pub(crate) struct Spread<'a> {
    /// Their places among all the parameters.
    pub indices: Vec<usize>,
    pub centre: Vec<f64>,
    pub root: Matrix,
    /// The value of the parameter at a place, from its coordinate.
    pub value: &'a (dyn Fn(usize, f64) -> f64 + Sync),
}

/// Some parameters' places, each with its values along the lanes.
pub(crate) type Lanes<'a> = &'a [(usize, &'a [f64])];

/// What one series showed.
pub(crate) struct Wandered {
    /// For each coordinate of u, each row's score.
    pub scores: Vec<Vec<f64>>,
    pub work: f64,
}

moesmc_core::wire_struct!(Wandered { scores, work });

/// A block of particles. Their states end with their parameters.
#[derive(Clone)]
struct Flock {
    states: Vec<Strip>,
    wander: Vec<Strip>,
    /// Their weights before the last row, and after it.
    before: Strip,
    after: Strip,
}

impl Spread<'_> {
    /// Writes the `values` of the parameters that have this `wander`.
    fn place(&self, wander: &[Strip], values: &mut [Strip]) {
        for (k, (strip, &index)) in values.iter_mut().zip(&self.indices).enumerate() {
            affine(self.centre[k], self.root.row(k), wander, BLOCK, strip);
            strip.iter_mut().for_each(|value| *value = (self.value)(index, *value));
        }
    }

    /// Runs series number `part`, on the model that `build` makes for some lanes. `None` if it
    /// makes none, or every particle fails.
    pub fn run(
        &self,
        build: impl Fn(Lanes) -> Option<Box<dyn Model>>,
        (series, part): (&Series, usize),
        (particles, key): (usize, Key),
        is_stopped: impl Fn() -> bool,
    ) -> Result<Option<Wandered>> {
        let count = self.indices.len();
        let (mut wander, mut values) = (vec![Strip::ZERO; count], vec![Strip::ZERO; count]);
        let mut rng = key.stream();
        wander.iter_mut().for_each(|strip| rng.fill_normal(&mut strip[..]));
        self.place(&wander, &mut values);
        let lanes: Vec<_> = self.indices.iter().zip(&values).map(|(&d, it)| (d, &it[..])).collect();
        let Some(model) = build(&lanes) else { return Ok(None) };
        let steps = Shape::of(&*model)?.transitions(&*model, series.rows_of(part))?;

        let even = Strip([1.0; BLOCK]);
        let first = Flock { states: Vec::new(), wander, before: even, after: even };
        let mut flocks = vec![first; particles.div_ceil(BLOCK)];
        let memory = (WANDERING.memory_share * steps.len() as f64)
            .clamp(WANDERING.memories[0], WANDERING.memories[1]);
        let mut found = Wandered { scores: vec![Vec::new(); count], work: 0.0 };
        for (time, step) in steps.iter().enumerate() {
            if is_stopped() {
                return Err(Error::Stopped { step: time });
            }
            let advance = |(index, flock): (usize, &mut Flock)| {
                flock.advance(self, step, 1.0 - 1.0 / memory, &mut key.at(time).at(index).stream())
            };
            let logs: Vec<Strip> = threads::map(flocks.iter_mut().enumerate(), advance);
            if weigh(&mut flocks, logs).is_none() {
                return Ok(None);
            }
            found.work +=
                (flocks.len() * BLOCK) as f64 * (Proposer::Prior.cost(step) + count as f64);
            for (k, scores) in found.scores.iter_mut().enumerate() {
                let moved = |it: &Flock| {
                    inner(&it.after, &it.wander[k], BLOCK) - inner(&it.before, &it.wander[k], BLOCK)
                };
                scores.push(flocks.iter().map(moved).sum::<f64>() / (flocks.len() * BLOCK) as f64);
            }
            if needs_resampling(&flocks) {
                flocks = resampled(&flocks, key.at(time).uniform());
            }
        }
        Ok(Some(found))
    }
}

impl Flock {
    /// Moves through a `step`, with u keeping this share, and returns the log-likelihoods. They are
    /// −∞ where the model fails.
    fn advance(&mut self, spread: &Spread, step: &Transition, kept: f64, rng: &mut Rng) -> Strip {
        if !step.is_first() {
            let (mut noise, fresh) = (Strip::ZERO, (1.0 - kept * kept).sqrt());
            for strip in &mut self.wander {
                rng.fill_normal(&mut noise[..]);
                update(strip, &noise, BLOCK, |old, new| kept * old + fresh * new);
            }
            spread.place(&self.wander, &mut self.states[step.dim() - self.wander.len()..]);
        }
        let parents = Parents { states: &self.states, means: None, len: BLOCK };
        let (mut states, mut logs) = (vec![Strip::ZERO; step.dim()], Strip::ZERO);
        let outcome = guard(Call::SamplePrior, || {
            step.sample_prior(parents, rng, &mut states);
            step.log_potential(parents, &states, &mut logs);
        });
        for (lane, log) in logs.iter_mut().enumerate() {
            let is_sound = outcome.is_ok()
                && *log < f64::INFINITY
                && states.iter().all(|it| it[lane].is_finite());
            *log = if is_sound { *log } else { f64::NEG_INFINITY };
        }
        self.states = states;
        logs
    }
}

/// Takes a row's `logs` into the weights, whose mean stays 1. `None` if the row is impossible.
fn weigh(flocks: &mut [Flock], mut logs: Vec<Strip>) -> Option<()> {
    let top = logs.iter().flat_map(|it| it.iter().copied()).fold(f64::NEG_INFINITY, f64::max);
    top.is_finite().then_some(())?;
    let mut total = 0.0;
    for (flock, strip) in flocks.iter_mut().zip(&mut logs) {
        strip.iter_mut().for_each(|log| *log -= top);
        exp(&mut strip[..]);
        flock.before = flock.after;
        total += inner(&flock.before, strip, BLOCK);
    }
    let mean = total / (flocks.len() * BLOCK) as f64;
    for (flock, strip) in flocks.iter_mut().zip(&logs) {
        update(&mut flock.after, strip, BLOCK, |weight, likelihood| weight * likelihood / mean);
    }
    mean.is_normal().then_some(())
}

/// A particle that has failed must not move on.
fn needs_resampling(flocks: &[Flock]) -> bool {
    let squares: f64 = flocks.iter().map(|it| inner(&it.after, &it.after, BLOCK)).sum();
    WANDERING.resample_below * squares > (flocks.len() * BLOCK) as f64
        || flocks.iter().any(|it| it.after.contains(&0.0))
}

/// Systematically, from this `uniform` number.
fn resampled(flocks: &[Flock], uniform: f64) -> Vec<Flock> {
    let picks = systematic_picks(flocks.iter().flat_map(|it| it.after.0), uniform);
    let flock = |picks: &[usize]| {
        let gathered = |of: fn(&Flock) -> &[Strip]| -> Vec<Strip> {
            let pick = |d: usize, index: usize| of(&flocks[index / BLOCK])[d][index % BLOCK];
            let strip = |d: usize| Strip(std::array::from_fn(|lane| pick(d, picks[lane])));
            (0..of(&flocks[0]).len()).map(strip).collect()
        };
        let even = Strip([1.0; BLOCK]);
        Flock {
            states: gathered(|it| &it.states),
            wander: gathered(|it| &it.wander),
            before: even,
            after: even,
        }
    };
    threads::map(picks.chunks(BLOCK), flock)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::interface::file::ModelFile;

    /// Each of 40 rows is 2, and normal about mu with an sd of 3.
    #[test]
    fn the_rows_scores_are_those_of_the_parameter_where_it_has_wandered_to() {
        let text = "[parameters]\nmu = 0\n[initial]\nx = 'normal(mu, 1)'\n[transition]\n\
                    x = 'normal(mu, 1)'\n[observation]\ny = 'normal(x, sqrt(8))'";
        let (file, series) = (ModelFile::parse("m", text).unwrap(), Series::from(vec![2.0; 40]));
        let (width, particles) = (0.2, 50_000);
        let root = Matrix::identity(1).scaled(width);
        let spread = Spread { indices: vec![0], centre: vec![0.0], root, value: &|_, z| z };
        let build = |lanes: Lanes| file.build_by_lane(&[], &[("mu", lanes[0].1)]).ok();
        let found = spread.run(build, (&series, 0), (particles, Key::new(1, 0)), || false);
        let score = found.unwrap().unwrap().scores[0].iter().sum::<f64>() / width;
        // Kalman's filter for u, which a row sees with a variance of 9.
        let (mut mean, mut variance, mut exact) = (0.0, 1.0, 0.0);
        for _ in 0..40 {
            let gain = variance * width / (9.0 + variance * width * width);
            let moved = gain * (2.0 - width * mean);
            exact += moved / width;
            (mean, variance) =
                (0.95 * (mean + moved), 0.9025 * variance * (1.0 - gain * width) + 0.0975);
        }
        // The first 256 draws of u have a variance within 9% of 1, which fades over a quarter of
        // the rows.
        assert!((score / exact - 1.0).abs() < 0.08, "{score} {exact}");
    }
}
