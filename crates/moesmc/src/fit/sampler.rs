//! The chains of a fit, which advance together.
//!
//! An iteration is a step of a chain's random walk, or a jump. Jumps do not depend on where the
//! chain is, so those up to the next walk are all estimated at once, on any number of cores. Every
//! stream is keyed by its chain and iteration.

use super::chain::{Chain, Point, Problem};
use super::jump::Jumper;
use super::likelihood::Estimator;
use super::warmup::Warmup;
use crate::filter::in_order;
use crate::{Error, Result};
use moesmc_engine::{Key, Purpose};
use ndarray_rand::rand::RngCore;
use rayon::prelude::*;
use std::collections::VecDeque;

/// The particles by which starts are compared.
const STARTING_PARTICLES: usize = 256;

/// What the streams of a fit are for.
#[derive(Clone, Copy)]
pub(super) enum Use {
    Start,
    Iteration,
    Jumper,
    Tuning,
    Refresh,
    Path,
    Edge,
}

/// How long a fit is.
#[derive(Clone, Copy)]
pub(super) struct Lengths {
    pub chains: usize,
    pub warmup: usize,
    /// Whether the warm-up may end once it has settled.
    pub may_hurry: bool,
    pub iterations: usize,
}

/// A move that a chain is offered.
#[derive(Clone)]
struct Offer {
    point: Point,
    refusal: Option<String>,
    /// The uniform that decides on it.
    uniform: f64,
}

#[derive(Clone)]
pub(super) struct Sampler<'a> {
    pub problem: Problem<'a>,
    pub lengths: Lengths,
    /// The iterations so far, warm-up included.
    pub done: usize,
    pub chains: Vec<Chain>,
    pub estimator: Estimator,
    /// The variance of its log-likelihood, once that is measured.
    pub variance: Option<f64>,
    pub jumper: Option<Jumper>,
    /// The jumps that follow each step of the walk.
    pub jumps_per_walk: usize,
    /// While it lasts.
    pub warmup: Option<Warmup>,
    /// Those of the jumps after warm-up, whose mean is the evidence.
    pub log_weights: Vec<f64>,
    /// How many offers the model refused, and its first reason.
    pub refused: usize,
    pub refusal: Option<String>,
    /// Estimated already, by iteration and then by chain.
    offers: VecDeque<Offer>,
}

impl<'a> Sampler<'a> {
    /// Without any chain yet.
    pub fn new(problem: Problem<'a>, lengths: Lengths) -> Self {
        Self {
            problem,
            lengths,
            done: 0,
            chains: Vec::new(),
            estimator: Estimator::unplanned(
                problem.likelihood.particles.unwrap_or(STARTING_PARTICLES),
            ),
            variance: None,
            jumper: None,
            jumps_per_walk: 0,
            warmup: Some(Warmup::default()),
            log_weights: Vec::new(),
            refused: 0,
            refusal: None,
            offers: VecDeque::new(),
        }
    }

    /// Starts the chains. The first `trying_own` of them also try the priors' own starts.
    pub fn started(mut self, trying_own: usize) -> Result<Self> {
        let start = |chain: usize| {
            Chain::start(
                self.problem,
                &self.estimator,
                chain < trying_own,
                self.key(Use::Start).at(chain).stream(),
            )
        };
        self.chains = in_order((0..self.lengths.chains).into_par_iter().map(start))?;
        Ok(self)
    }

    pub fn key(&self, purpose: Use) -> Key {
        let settings = &self.problem.likelihood.settings;
        Key::new(settings.seed, settings.replicate).to(Purpose::Chain).at(purpose as usize)
    }

    pub fn total(&self) -> usize {
        self.lengths.warmup + self.lengths.iterations
    }

    fn jumper_at(&self, iteration: usize) -> Option<&Jumper> {
        self.jumper.as_ref().filter(|_| !iteration.is_multiple_of(self.jumps_per_walk + 1))
    }

    /// One iteration of every chain. If it fails, nothing has changed.
    pub fn advance(&mut self) -> Result<()> {
        if self.offers.is_empty() {
            self.offers = self.next_offers()?.into();
        }
        for chain in 0..self.chains.len() {
            if let Some(offer) = self.offers.pop_front() {
                self.decide(chain, offer);
            }
        }
        self.done += 1;
        Ok(())
    }

    /// This iteration's offers, and those of the jumps that follow it.
    fn next_offers(&self) -> Result<Vec<Offer>> {
        let end = self.warmup.as_ref().map_or(self.total(), |warmup| warmup.next_review);
        let jumps =
            (self.done + 1..end).take_while(|&iteration| self.jumper_at(iteration).is_some());
        let iterations = [self.done].into_iter().chain(jumps);
        let tasks: Vec<(usize, usize)> = iterations
            .flat_map(|iteration| (0..self.chains.len()).map(move |chain| (iteration, chain)))
            .collect();
        self.estimator.run_all(&tasks, |&(iteration, chain)| self.offer(iteration, chain))
    }

    fn offer(&self, iteration: usize, chain: usize) -> Result<Offer> {
        let mut rng = self.key(Use::Iteration).at(iteration).at(chain).stream();
        let (Chain { walk, current, .. }, jumper) =
            (&self.chains[chain], self.jumper_at(iteration));
        let position = match jumper {
            Some(jumper) => jumper.propose(self.problem.priors, &mut rng),
            None => walk.propose(&current.position, &mut rng),
        };
        let (replicate, uniform) = (rng.next_u64(), rng.uniform());
        let (point, refusal) =
            match self.problem.evaluate(&self.estimator, position.clone(), replicate) {
                // A jump can land far from anything that the model was written for.
                Err(error @ (Error::Panicked { .. } | Error::Data { .. })) if jumper.is_some() => {
                    (self.problem.point(position, replicate), Some(error))
                }
                outcome => outcome?,
            };
        Ok(Offer { point, refusal: refusal.map(|error| error.to_string()), uniform })
    }

    /// Accepts or rejects. The proposals adapt only in warm-up, so the draws come from fixed
    /// kernels.
    fn decide(&mut self, index: usize, Offer { point, refusal, uniform }: Offer) {
        let jumper = self.jumper_at(self.done);
        let weigh =
            |point: &Point| jumper.map_or(point.log_posterior(), |jumper| jumper.log_weight(point));
        let (log_weight, is_jump) = (weigh(&point), jumper.is_some());
        let chance = libm::exp(log_weight - weigh(&self.chains[index].current)).min(1.0);
        let (chain, accepted) = (&mut self.chains[index], uniform < chance);
        if accepted {
            chain.current = point;
        }
        self.refused += usize::from(refusal.is_some());
        self.refusal = self.refusal.take().or(refusal);
        match &mut self.warmup {
            Some(warmup) => {
                warmup.jump_chances.extend(is_jump.then_some(chance));
                chain.walk.adapt(&chain.current.position, (!is_jump).then_some(chance));
                chain.levels.push(chain.current.log_posterior());
            }
            None => {
                self.log_weights.extend(is_jump.then_some(log_weight));
                chain.draws.push((chain.current.clone(), accepted));
            }
        }
    }
}
