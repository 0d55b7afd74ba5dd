//! The chains of a fit, which advance together.
//!
//! An iteration is a step of a chain's random walk, or a jump. Jumps do not depend on where the
//! chain is, so those up to the next walk make one *batch*, which is estimated at once on any
//! number of cores. Every stream is keyed by its chain and iteration.

use super::chain::Chain;
use super::jump::Jumper;
use super::owners::probe;
use super::panel::Panel;
use super::point::Point;
use super::problem::Problem;
use super::tour::tour;
use super::walk::Walk;
use crate::error::Result;
use crate::likelihood::Trouble;
use crate::likelihood::estimator::Estimator;
use moesmc_core::Rng;
use moesmc_core::experts::Frame;
use moesmc_engine::{Key, Purpose, threads};
use std::sync::Arc;

/// The runs that are made to find a possible one, where a chain is put.
const SEATING_TRIES: usize = 8;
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
    Survey,
    Units,
    Owners,
    Evidence,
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

/// What a warm-up is doing.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Phase {
    /// The [survey](super::survey) finds the modes, and learns the jumps on the twin and on runs.
    /// For the last it has the relative ESS that they had on the twin.
    Modes,
    OnTwin,
    OnRuns(f64),
    /// The chains walk alone.
    #[default]
    Alone,
    /// They also jump, and learn that from their pooled histories.
    Pooled,
}

/// What the warm-up keeps between its reviews.
#[derive(Clone, Default)]
pub(super) struct Warmup {
    pub next_review: usize,
    pub phase: Phase,
    /// The chance of accepting each jump since the last review.
    pub jump_chances: Vec<f64>,
    /// The means and sds of the positions that the estimator was last chosen for.
    pub tuned_for: Option<Frame>,
}

/// A move that a chain is offered.
struct Offer {
    point: Point,
    trouble: Trouble,
    /// The uniform that decides on it.
    uniform: f64,
}

/// What one iteration does to one chain.
pub(super) struct Move {
    /// `None` if it stays.
    destination: Option<Point>,
    /// Whether its position changes. A panel's units may move without that.
    has_moved: bool,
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
    Move {
        has_moved: destination.is_some(),
        destination,
        chance,
        log_weight: None,
        trouble: offer.trouble.clone(),
    }
}

/// A tour of at least one jump from `current`.
fn jump_moves(jumper: &Jumper, current: &Point, offers: &[Offer]) -> Vec<Move> {
    let points: Vec<&Point> =
        [current].into_iter().chain(offers.iter().map(|offer| &offer.point)).collect();
    let log_weights = jumper.log_weights(&points);
    let (stops, mut place) = (tour(&log_weights, offers[0].uniform), 0);
    let to_move = |((offer, &log_weight), stop): ((&Offer, &f64), usize)| {
        let from = std::mem::replace(&mut place, stop);
        Move {
            destination: (stop != from).then(|| points[stop].clone()),
            has_moved: stop != from,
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
    /// The counted work of one of its runs, or 0 until then.
    pub run_work: f64,
    pub jumper: Option<Jumper>,
    /// The jumps that follow each step of the walk.
    pub jumps_per_walk: usize,
    /// While it lasts.
    pub warmup: Option<Warmup>,
    /// Those of the jumps after warm-up, or of a panel's own sample, whose mean is the evidence.
    pub log_weights: Vec<f64>,
    /// How many offers the model refused, and its first reason.
    pub refused: usize,
    pub refusal: Option<String>,
    /// How many offers after warm-up took the model out of range.
    pub strayed: usize,
}

impl<'a> Sampler<'a> {
    /// Without any chain yet.
    pub fn new(problem: Problem<'a>, lengths: Lengths) -> Self {
        let particles = problem.likelihood.fixed_particles().unwrap_or(STARTING_PARTICLES);
        Self {
            problem,
            lengths,
            done: 0,
            chains: Vec::new(),
            estimator: Estimator::unplanned(particles),
            variance: None,
            run_work: 0.0,
            jumper: None,
            jumps_per_walk: 0,
            warmup: Some(Warmup::default()),
            log_weights: Vec::new(),
            refused: 0,
            refusal: None,
            strayed: 0,
        }
    }

    /// Starts the chains. `owners` has the one series of each parameter that is known to have one.
    pub fn started(mut self, owners: &[Option<usize>]) -> Result<Self> {
        let start = |chain: usize| {
            let rng = self.key(Use::Start).at(chain).stream();
            Chain::start(&self.problem, &self.estimator, chain.is_multiple_of(2), rng)
        };
        self.chains = (0..self.lengths.chains).map(start).collect::<Result<_>>()?;
        self.estimator.twins = self.problem.likelihood.twins_at(&self.chains[0].current.values);
        if !self.can_survey() {
            return Ok(self);
        }
        self.warmup = Some(Warmup { phase: Phase::Modes, ..Warmup::default() });
        let series = self.problem.likelihood.lengths().len();
        if series < 2 {
            return Ok(self);
        }
        let points: Vec<&Point> = self.chains.iter().take(2).map(|chain| &chain.current).collect();
        let owners =
            probe((&self.problem, &self.estimator), owners, &points, self.key(Use::Owners))?;
        Ok(match Panel::of(self.problem.priors, &owners, series) {
            Some(panel) => self.clone().by_units(panel)?.unwrap_or(self),
            None => self,
        })
    }

    /// The same with the shared parameters of a `panel` alone in its positions, if every chain then
    /// has a possible point.
    fn by_units(mut self, panel: Panel) -> Result<Option<Self>> {
        self.problem.panel = Some(Arc::new(panel));
        let mut positions = Vec::new();
        for Chain { current, walk, .. } in &mut self.chains {
            positions.push(self.problem.moving(current.position.clone()));
            *walk = Walk::new(self.problem.moving(walk.first_steps.clone()));
        }
        self.seat(positions)?;
        let seated = self.chains.iter().map(|it| &it.current).find(|it| !it.units.is_empty());
        let Some(seated) = seated.cloned() else { return Ok(None) };
        let lost = self.chains.iter_mut().filter(|chain| chain.current.units.is_empty());
        lost.for_each(|chain| chain.current = seated.clone());
        Ok(Some(self))
    }

    /// Puts each chain at one of some `positions` with a fresh estimate, unless that stays zero.
    pub fn seat(&mut self, positions: Vec<Vec<f64>>) -> Result<()> {
        let (problem, key) = (&self.problem, self.key(Use::Refresh).at(self.done));
        let mut open: Vec<(usize, Vec<f64>)> = positions.into_iter().enumerate().collect();
        for attempt in 0..SEATING_TRIES {
            let wanted = |(chain, position): &(usize, Vec<f64>)| {
                (
                    position.clone(),
                    problem.draw_replicates(&mut key.at(*chain).at(attempt).stream()),
                )
            };
            let points =
                problem.points(&self.estimator.twins, open.iter().map(wanted).collect())?;
            let mut points = problem.estimate(&self.estimator, points, |_| false)?.into_iter();
            open.retain(|&(chain, _)| {
                let possible = points.next().filter(|it| it.0.log_posterior().is_finite());
                possible.map(|it| self.chains[chain].current = it.0).is_none()
            });
        }
        Ok(())
    }

    /// Takes the twins' likeness at a `position`, if it has one like the present.
    pub fn centre_twins_on(&mut self, position: Vec<f64>) -> Result<()> {
        let wanted = vec![(position, self.chains[0].current.replicates.clone())];
        let point = self.problem.points(&self.estimator.twins, wanted)?.remove(0);
        let twins = self.problem.likelihood.twins_at(&point.values);
        if !twins.likeness.is_empty() {
            self.estimator.twins = twins;
        }
        self.problem.panel =
            self.problem.panel.as_ref().map(|it| Arc::new(it.starting_from(&point)));
        Ok(())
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
        let offers = self.offers(len)?;
        let decide = |(chain, offers): (&Chain, &[Offer])| self.decide(&chain.current, offers);
        let mut moves: Vec<_> = self.chains.iter().zip(offers.chunks(len)).map(decide).collect();
        if let Some(panel) = &self.problem.panel {
            self.move_units(panel, &mut moves)?;
        }
        let mut batch: Batch = (0..len).map(|_| Vec::new()).collect();
        for moves in moves {
            batch.iter_mut().zip(moves).for_each(|(all, own)| all.push(own));
        }
        Ok(batch)
    }

    /// The stream of a `task`, where each chain in turn has `len` iterations.
    fn stream(&self, purpose: Use, task: usize, len: usize) -> Rng {
        self.key(purpose).at(self.done + task % len).at(task / len).stream()
    }

    /// Those of the next `len` iterations, for each chain in turn.
    fn offers(&self, len: usize) -> Result<Vec<Offer>> {
        let (problem, jumper) =
            (&self.problem, |task: usize| self.jumper_at(self.done + task % len));
        let propose = |task: usize| {
            let (rng, chain) =
                (&mut self.stream(Use::Iteration, task, len), &self.chains[task / len]);
            let position = match jumper(task) {
                Some(jumper) => jumper.propose(problem, rng),
                None => chain.walk.propose(&chain.current.position, rng),
            };
            ((position, problem.next_replicates(&chain.current.replicates, rng)), rng.uniform())
        };
        let of_chain = |chain: usize| Vec::from_iter((chain * len..(chain + 1) * len).map(propose));
        let (wanted, uniforms): (Vec<_>, Vec<f64>) =
            threads::map(0..self.chains.len(), of_chain).into_iter().flatten().unzip();
        let points = problem.points(&self.estimator.twins, wanted)?;
        let estimated = problem.estimate(&self.estimator, points, |task| jumper(task).is_some())?;
        let offer = |((point, trouble), uniform)| Offer { point, trouble, uniform };
        Ok(estimated.into_iter().zip(uniforms).map(offer).collect())
    }

    /// Lets each unit of a `panel` move on from where each chain's `moves` end. Those were all made
    /// with the units' replicates held, so only the last one's new replicates are handed on.
    fn move_units(&self, panel: &Panel, moves: &mut [Vec<Move>]) -> Result<()> {
        let (problem, len, mut points) = (&self.problem, moves[0].len(), Vec::new());
        for (chain, moves) in self.chains.iter().zip(&*moves) {
            let mut point = &chain.current;
            for own in moves {
                point = own.destination.as_ref().unwrap_or(point);
                points.push(point.clone());
            }
        }
        let propose = |(task, point): (usize, &Point)| {
            let mut rng = self.stream(Use::Units, task, len);
            (panel.redrawn(problem.priors, point, problem.draw_replicates(&mut rng)), rng)
        };
        let (offers, rngs): (Vec<_>, Vec<_>) =
            threads::map(points.iter().enumerate(), propose).into_iter().unzip();
        let offers = problem.estimate(&self.estimator, offers, |_| true)?.into_iter().zip(rngs);
        for ((own, point), (offer, mut rng)) in moves.iter_mut().flatten().zip(points).zip(offers) {
            own.destination = Some(panel.choose(point, &offer.0, &mut rng));
        }
        Ok(())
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

    /// Makes the moves of the next batch, or of its first iterations.
    pub fn advance(&mut self, batch: Batch) {
        for moves in batch {
            moves.into_iter().enumerate().for_each(|(chain, own)| self.make(chain, own));
            self.done += 1;
        }
    }

    /// The proposals adapt only in warm-up, so the draws come from fixed kernels.
    fn make(&mut self, index: usize, made: Move) {
        let Move { destination, has_moved, chance, log_weight, trouble } = made;
        let chain = &mut self.chains[index];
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
                // Weights with held replicates say nothing of the evidence.
                self.log_weights.extend(log_weight.filter(|_| self.problem.panel.is_none()));
                self.strayed += usize::from(trouble.has_strayed);
                chain.draws.push((Point { units: Vec::new(), ..chain.current.clone() }, has_moved));
            }
        }
    }
}
