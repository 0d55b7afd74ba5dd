//! The chains of a fit, which advance together.
//!
//! An iteration is a step of a chain's random walk, or a jump. Jumps do not depend on where the
//! chain is, so those up to the next walk make one *batch*, which is estimated at once on any
//! number of cores. Every stream is keyed by its chain and iteration.

use super::chain::{Chain, Point, Problem};
use super::jump::Jumper;
use super::tour::tour;
use crate::error::{Error, Result, in_order};
use crate::likelihood::Estimate;
use crate::likelihood::estimator::Estimator;
use moesmc_core::experts::Frame;
use moesmc_engine::{Key, Purpose};
use ndarray_rand::rand::RngCore;
use rayon::prelude::*;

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

/// What the warm-up keeps between its reviews.
#[derive(Clone, Default)]
pub(super) struct Warmup {
    pub next_review: usize,
    /// Whether the chains have stopped walking alone.
    pub is_pooled: bool,
    /// The chance of accepting each jump since the last review.
    pub jump_chances: Vec<f64>,
    /// The means and sds of the values that the estimator was last chosen for.
    pub tuned_for: Option<Frame>,
}

/// What went wrong in the run of an offer.
#[derive(Clone)]
struct Trouble {
    refusal: Option<String>,
    has_strayed: bool,
}

moesmc_core::wire_struct!(Trouble { refusal, has_strayed });

/// A move that a chain is offered.
struct Offer {
    point: Point,
    trouble: Trouble,
    /// The uniform that decides on it.
    uniform: f64,
}

moesmc_core::wire_struct!(Offer { point, trouble, uniform });

/// What one iteration does to one chain.
pub(super) struct Move {
    /// `None` if it stays.
    destination: Option<Point>,
    /// Metropolis's chance of accepting that iteration's offer.
    chance: f64,
    /// The offer's, if it was a jump.
    log_weight: Option<f64>,
    trouble: Trouble,
}

/// Some iterations, each with a move for every chain.
pub(super) type Batch = Vec<Vec<Move>>;

fn chance_of(log_ratio: f64) -> f64 {
    libm::exp(log_ratio).min(1.0)
}

/// Metropolis's choice on a step of the walk from `current`.
fn walk_move(current: &Point, offer: &Offer) -> Move {
    let chance = chance_of(offer.point.log_posterior() - current.log_posterior());
    let destination = (offer.uniform < chance).then(|| offer.point.clone());
    Move { destination, chance, log_weight: None, trouble: offer.trouble.clone() }
}

/// A tour of at least one jump from `current`.
fn jump_moves(jumper: &Jumper, current: &Point, offers: &[Offer]) -> Vec<Move> {
    let points: Vec<&Point> =
        [current].into_iter().chain(offers.iter().map(|offer| &offer.point)).collect();
    let log_weights: Vec<f64> = points.iter().map(|point| jumper.log_weight(point)).collect();
    let (stops, mut place) = (tour(&log_weights, offers[0].uniform), 0);
    let to_move = |((offer, &log_weight), stop): ((&Offer, &f64), usize)| {
        let from = std::mem::replace(&mut place, stop);
        Move {
            destination: (stop != from).then(|| points[stop].clone()),
            chance: chance_of(log_weight - log_weights[from]),
            log_weight: Some(log_weight),
            trouble: offer.trouble.clone(),
        }
    };
    offers.iter().zip(&log_weights[1..]).zip(stops).map(to_move).collect()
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
    /// How many offers after warm-up had to be drawn again.
    pub strayed: usize,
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
                problem.likelihood.fixed_particles().unwrap_or(STARTING_PARTICLES),
            ),
            variance: None,
            jumper: None,
            jumps_per_walk: 0,
            warmup: Some(Warmup::default()),
            log_weights: Vec::new(),
            refused: 0,
            refusal: None,
            strayed: 0,
        }
    }

    /// Starts the chains.
    pub fn started(mut self) -> Result<Self> {
        let start = |chain: usize| {
            Chain::start(self.problem, &self.estimator, self.key(Use::Start).at(chain).stream())
        };
        self.chains = in_order((0..self.lengths.chains).into_par_iter().map(start))?;
        Ok(self)
    }

    pub fn key(&self, purpose: Use) -> Key {
        self.problem.likelihood.key().to(Purpose::Chain).at(purpose as usize)
    }

    pub fn total(&self) -> usize {
        self.lengths.warmup + self.lengths.iterations
    }

    fn jumper_at(&self, iteration: usize) -> Option<&Jumper> {
        self.jumper.as_ref().filter(|_| !iteration.is_multiple_of(self.jumps_per_walk + 1))
    }

    /// This iteration, and the jumps that follow it.
    pub fn next_batch(&self) -> Result<Batch> {
        let end = self.warmup.as_ref().map_or(self.total(), |warmup| warmup.next_review);
        let is_jump = |&iteration: &usize| self.jumper_at(iteration).is_some();
        let len = 1 + (self.done + 1..end).take_while(is_jump).count();
        let of_chain =
            |chain: usize| (self.done..self.done + len).map(move |iteration| (iteration, chain));
        let tasks: Vec<(usize, usize)> = (0..self.chains.len()).flat_map(of_chain).collect();
        let likelihood = self.problem.likelihood;
        likelihood.check_ranks_go_on()?;
        let offers = likelihood
            .run_all(&self.estimator, &tasks, |&(iteration, chain)| self.offer(iteration, chain))?;

        let mut batch: Batch = (0..len).map(|_| Vec::new()).collect();
        for (chain, offers) in self.chains.iter().zip(offers.chunks(len)) {
            batch
                .iter_mut()
                .zip(self.decide(&chain.current, offers))
                .for_each(|(all, own)| all.push(own));
        }
        Ok(batch)
    }

    /// One chain's moves, given its offers.
    fn decide(&self, current: &Point, offers: &[Offer]) -> Vec<Move> {
        let (walks, jumps) = offers.split_at(usize::from(self.jumper_at(self.done).is_none()));
        let mut moves: Vec<Move> = walks.iter().map(|offer| walk_move(current, offer)).collect();
        if let Some(jumper) = self.jumper.as_ref().filter(|_| !jumps.is_empty()) {
            let walked = moves.first().and_then(|first| first.destination.as_ref());
            moves.extend(jump_moves(jumper, walked.unwrap_or(current), jumps));
        }
        moves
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
        let (point, Estimate { refusal, has_strayed, .. }) =
            match self.problem.evaluate(&self.estimator, position.clone(), replicate) {
                // A jump can land far from anything that the model was written for.
                Err(error @ (Error::Panicked { .. } | Error::Data { .. })) if jumper.is_some() => {
                    (self.problem.point(position, replicate), Estimate::refused(error))
                }
                outcome => outcome?,
            };
        let trouble = Trouble { refusal: refusal.map(|error| error.to_string()), has_strayed };
        Ok(Offer { point, trouble, uniform })
    }

    /// Makes the moves of the next batch, or of its first iterations.
    pub fn advance(&mut self, batch: Batch) {
        for moves in batch {
            moves.into_iter().enumerate().for_each(|(chain, own)| self.make(chain, own));
            self.done += 1;
        }
    }

    /// The proposals adapt only in warm-up, so the draws come from fixed kernels.
    fn make(&mut self, index: usize, Move { destination, chance, log_weight, trouble }: Move) {
        let (chain, has_moved) = (&mut self.chains[index], destination.is_some());
        if let Some(point) = destination {
            chain.current = point;
        }
        self.refused += usize::from(trouble.refusal.is_some());
        self.refusal = self.refusal.take().or(trouble.refusal);
        match &mut self.warmup {
            Some(warmup) => {
                warmup.jump_chances.extend(log_weight.map(|_| chance));
                chain.walk.adapt(&chain.current.position, log_weight.is_none().then_some(chance));
                chain.levels.push(chain.current.log_posterior());
            }
            None => {
                self.log_weights.extend(log_weight);
                self.strayed += usize::from(trouble.has_strayed);
                chain.draws.push((chain.current.clone(), has_moved));
            }
        }
    }
}
