//! The twin of a model that only tosses coins and has few states: a Markov chain, found by sending
//! every state through every outcome. It is exact.

use super::proposal::for_tosses;
use crate::adapt::learner::bounds::NO_FLOOR;
use crate::adapt::noise::Noise;
use crate::adapt::noise::target::Source;
use crate::adapt::noise::tosses::{Entry, MOST_LISTED_COINS, Tosses, order, set_coins};
use crate::adapt::proposal::AdaptedProposal;
use crate::interface::block::with_strips;
use crate::interface::transition::Transition;
use crate::tuning::tuning;
use moesmc_core::special::ln_add;
use moesmc_core::{BLOCK, Rng, Strip};
use moesmc_engine::target::guard;
use moesmc_engine::{Call, Parents, Proposer, Target};
use std::f64::consts::LN_2;

tuning! {
    /// When a chain is given up.
    const CHAIN;

    /// The most pairs of a state and an outcome: at one row, and on average over the rows so far
    /// and some more. So a chain is soon given up where the states only multiply.
    most_moves: usize = 4096,
    usual_moves: usize = 1024,
    spare_rows: usize = 8,
    /// No more than this many are kept in all.
    all_moves: usize = 1 << 24,
    /// The work of a move beside the model's own.
    move_work: f64 = 20.0,
}

/// Where one outcome takes one state.
#[derive(Clone, Copy)]
struct Move {
    /// The number of the new state.
    to: usize,
    /// The log of the outcome's chance times the new state's likelihood.
    log_kernel: f64,
}

/// A row of the chain.
struct Link {
    /// The states before it that the earlier rows allow, in order.
    from: Vec<Vec<f64>>,
    coins: usize,
    /// For each of those, each outcome. There is none where it is impossible.
    moves: Vec<Option<Move>>,
}

/// The twin of one series.
pub(crate) struct Chain {
    links: Vec<Link>,
    /// Its counted work.
    pub work: f64,
}

/// A new state, and the log of the kernel.
type Reached = (Vec<f64>, f64);

/// What a step made of some states.
enum Tried {
    Reached(Vec<Reached>),
    /// It tosses this many coins, which are more than it was given.
    Tosses(usize),
}

impl Chain {
    /// `None` if the model draws anything but a few coins, has too many states, or fails.
    pub fn follow(steps: &[Transition], is_stopped: &dyn Fn() -> bool) -> Option<Self> {
        let (mut chain, mut states) = (Self { links: Vec::new(), work: 0.0 }, vec![Vec::new()]);
        let mut moves = 0;
        for (time, step) in steps.iter().enumerate() {
            let (link, next) = Link::of(step, states)?;
            moves += link.moves.len();
            (moves <= CHAIN.all_moves.min(CHAIN.usual_moves * (time + CHAIN.spare_rows))
                && !is_stopped())
            .then_some(())?;
            chain.work += link.moves.len() as f64 * (CHAIN.move_work + Proposer::Prior.cost(step));
            chain.links.push(link);
            states = next;
        }
        Some(chain)
    }

    /// The log of each row's likelihood given the earlier rows.
    pub fn increments(&self) -> Vec<f64> {
        let (mut filtered, mut before) = (vec![0.0], 0.0);
        let increment = |link: &Link| {
            let count = link.moves.iter().flatten().map(|it| it.to + 1).max().unwrap_or(0);
            let mut next = vec![f64::NEG_INFINITY; count];
            for (moves, weight) in link.by_state().zip(&filtered) {
                for &Move { to, log_kernel } in moves.iter().flatten() {
                    next[to] = ln_add(next[to], weight + log_kernel);
                }
            }
            filtered = next;
            let total = ln_sum(&filtered);
            total - std::mem::replace(&mut before, total)
        };
        self.links.iter().map(increment).collect()
    }

    /// For each row, the law of its outcomes given all the rows. A `share` of the tosses is even.
    pub fn proposals(&self, share: f64) -> Vec<Option<AdaptedProposal>> {
        let mut ahead = None::<Vec<f64>>;
        let propose = |link: &Link| {
            let (tosses, behind) = link.steer(ahead.as_deref(), share);
            ahead = Some(behind);
            for_tosses(tosses)
        };
        let mut proposals: Vec<_> = self.links.iter().rev().map(propose).collect();
        proposals.reverse();
        proposals
    }
}

fn ln_sum(logs: &[f64]) -> f64 {
    logs.iter().copied().filter(|log| log.is_finite()).fold(f64::NEG_INFINITY, ln_add)
}

impl Link {
    /// That of a `step` from these states, and the states after it.
    fn of(step: &Transition, from: Vec<Vec<f64>>) -> Option<(Self, Vec<Vec<f64>>)> {
        let mut coins = 0;
        let reached = loop {
            (coins <= MOST_LISTED_COINS && from.len() << coins <= CHAIN.most_moves).then_some(())?;
            match try_all(step, &from, coins)? {
                Tried::Reached(reached) => break reached,
                Tried::Tosses(more) => coins = more,
            }
        };
        let compare = |a: &Vec<f64>, b: &Vec<f64>| order(a, b.iter().copied());
        let possible = reached.iter().filter(|it| it.1.is_finite());
        let mut next: Vec<Vec<f64>> = possible.map(|it| it.0.clone()).collect();
        next.sort_by(compare);
        next.dedup();
        let to_move = |(state, log_kernel): &Reached| {
            let to = next.binary_search_by(|it| compare(it, state)).ok()?;
            log_kernel.is_finite().then_some(Move { to, log_kernel: *log_kernel })
        };
        let moves = reached.iter().map(to_move).collect();
        (!next.is_empty()).then_some((Self { from, coins, moves }, next))
    }

    fn by_state(&self) -> impl Iterator<Item = &[Option<Move>]> {
        self.moves.chunks(1 << self.coins)
    }

    /// Its tosses under the log-likelihoods of the later rows that lie `ahead` of each new state,
    /// and those of the rows from it on, up to a constant.
    fn steer(&self, ahead: Option<&[f64]>, share: f64) -> (Tosses, Vec<f64>) {
        let log_mass = |it: &Option<Move>| {
            it.map_or(f64::NEG_INFINITY, |it| it.log_kernel + ahead.map_or(0.0, |all| all[it.to]))
        };
        let masses: Vec<Vec<f64>> =
            self.by_state().map(|moves| moves.iter().map(log_mass).collect()).collect();
        let mut behind: Vec<f64> = masses.iter().map(|masses| ln_sum(masses)).collect();
        let top = behind.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        behind.iter_mut().for_each(|log| *log -= top);

        // A state without a future here may have one at other parameters.
        let least = behind.iter().copied().filter(|log| log.is_finite()).fold(0.0, f64::min);
        let other_log_multiplier = (least + libm::log(share)).max(NO_FLOOR);
        let entry = |((state, masses), &log_multiplier): ((&Vec<f64>, &Vec<f64>), &f64)| {
            log_multiplier.is_finite().then(|| Entry {
                state: state.clone(),
                log_multiplier,
                running_chances: running_chances(masses, share),
            })
        };
        let entries = self.from.iter().zip(&masses).zip(&behind).filter_map(entry).collect();
        (Tosses { coins: self.coins, entries, other_log_multiplier }, behind)
    }
}

/// For chances in proportion to these `log_masses`, of which an even `share` goes to all.
fn running_chances(log_masses: &[f64], share: f64) -> Vec<f64> {
    let (log_total, even, mut total) = (ln_sum(log_masses), share / log_masses.len() as f64, 0.0);
    let add = |log: &f64| {
        total += (1.0 - share) * libm::exp(log - log_total) + even;
        total
    };
    let running: Vec<f64> = log_masses.iter().map(add).collect();
    running.iter().map(|end| end / total).collect()
}

/// Sends each of the states `from` through each outcome of so many `coins`. `None` if the model
/// draws anything else, or fails.
fn try_all(step: &Transition, from: &[Vec<f64>], coins: usize) -> Option<Tried> {
    let (count, inputs, mut reached) = (from.len() << coins, from[0].len(), Vec::new());
    with_strips(inputs + coins + step.dim(), |strips| {
        let (states, rest) = strips.split_at_mut(inputs);
        let (tossed, new) = rest.split_at_mut(coins);
        for first in (0..count).step_by(BLOCK) {
            let len = BLOCK.min(count - first);
            for lane in 0..len {
                let state = &from[(first + lane) >> coins];
                states.iter_mut().zip(state).for_each(|(strip, &value)| strip[lane] = value);
                set_coins(tossed, lane, first + lane);
            }
            let (parents, mut rng) = (Parents { states, means: None, len }, Rng::new(0));
            let (mut log_factors, mut log_likelihoods) = (Strip::ZERO, Strip::ZERO);
            let (source, out) = (Source::Drawn(tossed), (&mut *new, &mut log_factors));
            let asked = Noise::default().simulate((step, parents), source, &mut rng, out).ok()?;
            (asked.initial + asked.draws == 0).then_some(())?;
            if asked.coins > coins {
                return Some(Tried::Tosses(asked.coins));
            }
            // A draw that no script reaches has moved the stream on.
            (rng.uniform() == Rng::new(0).uniform()).then_some(())?;
            new.iter().flat_map(|strip| &strip[..len]).all(|it| it.is_finite()).then_some(())?;
            guard(Call::LogPotential, || step.log_potential(parents, new, &mut log_likelihoods))
                .ok()?;
            for lane in 0..len {
                let log_kernel = log_factors[lane] - coins as f64 * LN_2 + log_likelihoods[lane];
                (log_kernel < f64::INFINITY).then_some(())?;
                reached.push((new.iter().map(|strip| strip[lane]).collect(), log_kernel));
            }
        }
        Some(Tried::Reached(reached))
    })
}
