//! Drawing and weighing one block: the code that every pass shares.

use crate::cloud::gather;
use crate::target::{checked_logs, checked_states, guard};
use crate::{Call, Cloud, Fault, Parents, Target};
use moesmc_core::experts::{Mixture, MixtureScratch};
use moesmc_core::kernels::linear::{first_invalid, transform, update};

use moesmc_core::kernels::weights::defended_ratio;
use moesmc_core::lattice::Points;
use moesmc_core::learning::StatisticsScratch;
use moesmc_core::order::Radix;
use moesmc_core::strip::{padded, scratch_strips};
use moesmc_core::{BLOCK, Rng, Strip};
use std::cell::Cell;

/// The kernel that new states are drawn from.
#[derive(Clone, Copy, Debug)]
pub enum Proposer<'a> {
    /// The prior kernel.
    Prior,
    /// The problem's own proposal.
    Guide,
    /// A mixture of experts, with this share of the draws from the prior kernel.
    Experts(&'a Mixture, f64),
}

/// Strips for the ancestors of a block.
#[derive(Debug, Default)]
pub(crate) struct ParentStrips {
    states: Vec<Strip>,
    means: Vec<Strip>,
}

/// Strips for drawing a block.
#[derive(Debug, Default)]
pub(crate) struct DrawStrips {
    /// After a draw from experts, its joint strips (1, u, v).
    pub joint: Vec<Strip>,
    pub evaluated: MixtureScratch,
    /// After any draw but the prior's, ln(prior / proposal).
    pub ratio: Strip,
    /// After a draw of noise, the states.
    pub realised: Vec<Strip>,
    spare: Strip,
    lanes: Vec<u32>,
    few_parents: ParentStrips,
    few_states: Vec<Strip>,
    /// A block's quasi-random points, and those of the `lanes`.
    points: Vec<Strip>,
    few_points: Vec<Strip>,
    /// The log-factors of the prior's draws from those.
    factors: Strip,
    /// After a draw from points, the weights of their stretch, which the log-weights leave out.
    pub stretches: Strip,
}

/// A thread's scratch memory. No result depends on what an earlier block left in it.
#[derive(Debug, Default)]
pub(crate) struct Worker {
    pub ancestors: Vec<u32>,
    pub points: Vec<f64>,
    /// Where each of the ancestors was before they were put in order.
    pub places: Vec<u32>,
    pub radix: Radix,
    /// The states of a block that is not drawn in place.
    pub block: Vec<Strip>,
    pub parents: ParentStrips,
    pub draw: DrawStrips,
    pub statistics: StatisticsScratch,
    pub strips: Vec<Strip>,
    pub log_weights: Strip,
    pub strip: Strip,
}

impl Worker {
    /// Lends this thread's scratch. It is taken out while in use, so a model that itself calls
    /// rayon, and so has its thread start another span, cannot see it.
    pub fn with<T>(work: impl FnOnce(&mut Worker) -> T) -> T {
        thread_local! {
            static WORKER: Cell<Option<Box<Worker>>> = const { Cell::new(None) };
        }
        let mut worker = WORKER.take().unwrap_or_default();
        let result = work(&mut worker);
        WORKER.set(Some(worker));
        result
    }
}

/// Which ancestors a block has.
#[derive(Clone, Copy)]
pub(crate) enum Lineage<'a> {
    /// The block that starts at this index, of this length, as it stands.
    Own(usize, usize),
    /// The particles at these places.
    Picked(&'a [u32]),
}

impl Lineage<'_> {
    pub fn count(self) -> usize {
        match self {
            Lineage::Own(_, len) => len,
            Lineage::Picked(indices) => indices.len(),
        }
    }
}

/// A problem and its ancestors, shared by the threads of a pass.
#[derive(Clone, Copy)]
pub(crate) struct Sampler<'a> {
    pub target: &'a dyn Target,
    pub ancestors: &'a Cloud,
    /// The transition's mean at every ancestor, if it has been stored.
    pub means: Option<&'a [Strip]>,
    /// The ancestors' ln a, if they are picked by that too.
    pub log_multipliers: Option<&'a [Strip]>,
    pub closes_gates: bool,
    /// What the block's draws are made from, unless that is random.
    pub points: Option<Points<'a>>,
}

impl<'a> Sampler<'a> {
    pub fn new(target: &'a dyn Target, ancestors: &'a Cloud, means: Option<&'a [Strip]>) -> Self {
        Self { target, ancestors, means, log_multipliers: None, closes_gates: true, points: None }
    }

    /// Fetches a block's ancestors, with their means if those are `wanted` or already stored.
    pub fn parents<'b>(
        &self,
        lineage: Lineage,
        wanted: bool,
        strips: &'b mut ParentStrips,
    ) -> Result<Parents<'b>, Fault>
    where
        'a: 'b,
    {
        let fetch = |source: &'b [Strip], dim: usize, buffer: &'b mut Vec<Strip>| -> &'b [Strip] {
            match lineage {
                Lineage::Own(first, _) => {
                    &source[self.ancestors.place_of(first) / BLOCK * dim..][..dim]
                }
                Lineage::Picked(indices) => {
                    gather(source, indices, scratch_strips(buffer, dim));
                    &buffer[..dim]
                }
            }
        };
        let len = lineage.count();
        let states = fetch(&self.ancestors.states, self.ancestors.dim(), &mut strips.states);
        let mut parents = Parents { states, means: None, len };
        if let Some(means) = self.means {
            parents.means = Some(fetch(means, self.ancestors.dim(), &mut strips.means));
        } else if wanted && self.target.has_means() {
            let means = scratch_strips(&mut strips.means, self.ancestors.dim());
            checked_states(Call::Mean, means, len, |out| self.target.means(parents, out))?;
            parents.means = Some(means);
        }
        Ok(parents)
    }

    /// Divides the weights by the multipliers of their ancestors, which it leaves in `logs`.
    pub fn undo_tilt(&self, ancestors: &[u32], log_weights: &mut Strip, logs: &mut Strip) {
        if let Some(log_multipliers) = self.log_multipliers {
            gather(log_multipliers, ancestors, std::slice::from_mut(logs));
            update(log_weights, logs, ancestors.len(), |w, a| w - a);
        }
    }

    /// Fetches a block's ancestors and draws from them, as [`Sampler::draw`] does.
    pub fn descend(
        &self,
        proposer: Proposer,
        lineage: Lineage,
        rng: &mut Rng,
        states: &mut [Strip],
        log_weights: &mut Strip,
        (parents, draw): (&mut ParentStrips, &mut DrawStrips),
    ) -> Result<(), Fault> {
        let parents = self.parents(lineage, matches!(proposer, Proposer::Experts(..)), parents)?;
        self.draw(proposer, parents, rng, states, log_weights, draw)
    }

    /// Draws a state for each parent, and writes ln(l / r), padded with −∞.
    pub fn draw(
        &self,
        proposer: Proposer,
        parents: Parents,
        rng: &mut Rng,
        states: &mut [Strip],
        log_weights: &mut Strip,
        strips: &mut DrawStrips,
    ) -> Result<(), Fault> {
        let (target, len) = (self.target, parents.len);
        match proposer {
            Proposer::Prior => self.draw_from_prior(parents, rng, states, strips)?,
            Proposer::Guide => {
                let density = std::slice::from_mut(&mut strips.spare);
                checked_states(Call::Guide, density, len, |density| {
                    target.sample_guide(parents, rng, states, &mut density[0])
                })?;
                checked_states(Call::Guide, states, len, |_| ())?;
                checked_logs(Call::LogPrior, &mut strips.ratio, len, |out| {
                    target.log_prior(parents, states, out)
                })?;
                update(&mut strips.ratio, &strips.spare, len, |prior, guide| prior - guide);
            }
            Proposer::Experts(mixture, share) => {
                self.draw_from_experts(mixture, share, parents, rng, states, strips)?;
                checked_logs(Call::LogPrior, &mut strips.ratio, len, |out| {
                    target.log_prior(parents, states, out)
                })?;
                defended_ratio(&mut strips.ratio, &strips.evaluated.log_density, share, len);
                if self.points.is_some() {
                    let factors = strips.lanes.iter().zip(strips.factors.iter());
                    factors.for_each(|(&lane, factor)| strips.ratio[lane as usize] += factor);
                }
            }
        }
        let from_prior = matches!(proposer, Proposer::Prior);
        if !from_prior {
            // A draw that the prior cannot make keeps its zero weight, but takes a state that it
            // can. So the model is never shown a state outside its support, now or later.
            strips.ratio.pad(len, 0.0);
            if first_invalid(&strips.ratio, len, f64::MIN).is_some() {
                strips.lanes.clear();
                strips.lanes.extend(
                    (0..len as u32)
                        .filter(|&lane| strips.ratio[lane as usize] == f64::NEG_INFINITY),
                );
                Self { points: None, ..*self }.redraw_from_prior(parents, rng, states, strips)?;
            }
        }
        self.potential(parents, states, rng, log_weights, strips)?;
        if !from_prior {
            checked_logs(Call::Family, log_weights, len, |out| {
                update(out, &strips.ratio, len, |potential, ratio| potential + ratio)
            })?;
        } else if self.points.is_some() {
            update(log_weights, &strips.factors, len, |potential, factor| potential + factor);
        }
        Ok(())
    }

    /// Writes the log of the potential at what was `drawn`, by way of the states if that is noise.
    fn potential(
        &self,
        parents: Parents,
        drawn: &[Strip],
        rng: &mut Rng,
        out: &mut Strip,
        strips: &mut DrawStrips,
    ) -> Result<(), Fault> {
        let (target, len) = (self.target, parents.len);
        let Some(dim) = target.realised_dim() else {
            return checked_logs(Call::LogPotential, out, len, |out| {
                target.log_potential(parents, drawn, out)
            });
        };
        let (states, factors) = (scratch_strips(&mut strips.realised, dim), &mut strips.spare);
        checked_states(Call::SamplePrior, states, len, |states| {
            target.realise(parents, drawn, rng, states, factors)
        })?;
        checked_logs(Call::LogPotential, out, len, |out| {
            target.log_potential(parents, states, out);
            update(out, factors, len, |potential, factor| potential + factor);
        })
    }

    fn draw_from_prior(
        &self,
        parents: Parents,
        rng: &mut Rng,
        states: &mut [Strip],
        strips: &mut DrawStrips,
    ) -> Result<(), Fault> {
        let normals = self.points.map(|points| {
            let normals = scratch_strips(&mut strips.points, states.len());
            points.leading(parents.len, &mut normals[0]);
            points.finish_normals(parents.len, rng, normals, &mut strips.stretches);
            &*normals
        });
        self.prior_draws(parents, normals, rng, states, &mut strips.factors)
    }

    /// Draws from the prior. If it is given `normals` for that, it also writes the log-`factors`.
    fn prior_draws(
        &self,
        parents: Parents,
        normals: Option<&[Strip]>,
        rng: &mut Rng,
        states: &mut [Strip],
        factors: &mut Strip,
    ) -> Result<(), Fault> {
        checked_states(Call::SamplePrior, states, parents.len, |out| match normals {
            Some(normals) => {
                factors[..padded(parents.len)].fill(0.0);
                self.target.sample_prior_from(parents, normals, rng, out, factors)
            }
            None => self.target.sample_prior(parents, rng, out),
        })
    }

    fn draw_from_experts(
        &self,
        mixture: &Mixture,
        share: f64,
        parents: Parents,
        rng: &mut Rng,
        states: &mut [Strip],
        strips: &mut DrawStrips,
    ) -> Result<(), Fault> {
        let (len, first_state) = (parents.len, 1 + mixture.regressors());
        let width = first_state + mixture.dim();
        let joint = scratch_strips(&mut strips.joint, width);
        if joint[0][0] != 1.0 {
            joint[0] = Strip::ONE;
        }
        mixture.regressor_frame.standardise(parents.regressors(), len, &mut joint[1..]);
        let open_gates =
            if self.closes_gates { Mixture::open_near_gates } else { Mixture::open_gates };
        open_gates(mixture, joint, len, &mut strips.evaluated);
        let DrawStrips { evaluated, lanes, points: numbers, stretches, .. } = strips;
        checked_states(Call::Family, states, len, |states| {
            if let Some(points) = self.points {
                let numbers = scratch_strips(numbers, mixture.dim());
                points.leading(len, &mut numbers[0]);
                split_off_prior(share, len, &mut numbers[0], lanes);
                mixture.pick_by(&mut numbers[0], len, evaluated);
                points.finish_normals(len, rng, numbers, stretches);
                mixture.sample_from(numbers, joint, len, rng, evaluated);
            } else {
                mixture.sample(joint, len, rng, evaluated);
                space_out_prior(share, len, rng, lanes);
            }
            mixture.state_frame.restore(&joint[first_state..], len, states);
        })?;
        self.redraw_from_prior(parents, rng, states, strips)?;
        let (joint, frame) = (&mut strips.joint[..width], &mixture.state_frame);
        for (d, (strip, state)) in joint[first_state..].iter_mut().zip(states.iter()).enumerate() {
            for lane in strips.lanes.iter().map(|&lane| lane as usize) {
                strip[lane] = (state[lane] - frame.centre[d]) / frame.scale[d];
            }
        }
        let evaluate = if self.closes_gates { Mixture::evaluate_draws } else { Mixture::evaluate };
        guard(Call::Family, || evaluate(mixture, joint, len, &mut strips.evaluated))
    }

    /// Replaces the states in `strips.lanes` by draws from the prior.
    fn redraw_from_prior(
        &self,
        parents: Parents,
        rng: &mut Rng,
        states: &mut [Strip],
        strips: &mut DrawStrips,
    ) -> Result<(), Fault> {
        let DrawStrips { lanes, few_parents, few_states, points, few_points, factors, .. } = strips;
        if lanes.is_empty() {
            return Ok(());
        }
        fn pick<'b>(source: &[Strip], lanes: &[u32], buffer: &'b mut Vec<Strip>) -> &'b [Strip] {
            gather(source, lanes, scratch_strips(buffer, source.len()));
            &buffer[..source.len()]
        }
        let few = Parents {
            states: pick(parents.states, lanes, &mut few_parents.states),
            means: parents.means.map(|means| pick(means, lanes, &mut few_parents.means)),
            len: lanes.len(),
        };
        let drawn = scratch_strips(few_states, states.len());
        let normals = self.points.map(|_| pick(&points[..states.len()], lanes, few_points));
        self.prior_draws(few, normals, rng, drawn, factors).map_err(|fault| {
            fault.renumber(|lane| lanes.get(lane).map_or(0, |&lane| lane as usize))
        })?;
        for (state, drawn) in states.iter_mut().zip(drawn) {
            lanes.iter().zip(drawn.iter()).for_each(|(&lane, &value)| state[lane as usize] = value);
        }
        Ok(())
    }
}

/// Lists evenly spaced `lanes` from a random start, so that each is the prior's with the chance
/// `share`.
fn space_out_prior(share: f64, len: usize, rng: &mut Rng, lanes: &mut Vec<u32>) {
    lanes.clear();
    if share > 0.0 {
        let start = rng.uniform();
        let places = (0..).map(|k| (f64::from(k) + start) / share);
        lanes.extend(places.take_while(|&place| place < len as f64).map(|place| place as u32));
    }
}

/// Lists the `lanes` whose uniform is below the prior's `share`, and stretches both sides to (0,
/// 1).
fn split_off_prior(share: f64, len: usize, uniforms: &mut Strip, lanes: &mut Vec<u32>) {
    lanes.resize(BLOCK, 0);
    let mut count = 0;
    for (lane, &uniform) in (0..).zip(&uniforms[..len]) {
        lanes[count % BLOCK] = lane;
        count += usize::from(uniform < share);
    }
    lanes.truncate(count);
    let (below, above) = (1.0 / share, 1.0 / (1.0 - share));
    transform(uniforms, len, |u| if u < share { u * below } else { (u - share) * above });
}
