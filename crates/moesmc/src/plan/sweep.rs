//! The paper's update, run from the last row to the first. Each row's multiplier is the
//! look-ahead of the row before.

use super::target::Ahead;
use super::trial::Problem;
use crate::adapt::ladder::{Ladder, Stakes, width};
use crate::adapt::learner::bounds::NO_FLOOR;
use crate::adapt::learner::regress::Ambition;
use crate::adapt::learner::{Learner, Verdict, Workspace};
use crate::adapt::noise::Noise;
use crate::adapt::noise::coordinates::{Preference, Surveyed, noise_to_adapt};
use crate::adapt::noise::target::with_target;
use crate::adapt::proposal::AdaptedProposal;
use crate::adapt::warm::WarmStart;
use crate::error::{Error, Result};
use crate::filter::plan::Rows;
use crate::interface::transition::Transition;
use crate::tuning::tuning;
use moesmc_core::experts::Multiplier;
use moesmc_engine::{Buffers, Cloud, Fault, Key, Stage, Target, threads};

tuning! {
    /// Sweeps are worth 5.8×, nearly all through EM. More draws for proven mixtures are worth 1.3×,
    /// and the wary defence 1.1×.
    const SWEEP;

    /// Long series are learned side by side in stretches of this many rows. Each starts from the
    /// last sweep's look-ahead, so shorter ones would need more sweeps.
    stretch: usize = 400,
    /// The coordinates are surveyed once in this many rows.
    survey_every: usize = 64,
    /// A regression has the draws that it would have in a filter of this size, and EM at most those
    /// of the second.
    regression_as_for: usize = 6144,
    mixture_as_for: usize = 200_000,
    /// If no mixture does better, one Gaussian serves a row up to this χ².
    gaussian_at_worst: f64 = 3.0,
    /// A mixture of more experts fits only the ancestors that it saw, so its row is left to the
    /// filter. Once such rows outnumber the others, the rest are too.
    most_experts: usize = 8,
    /// Mixtures get few draws until they lead by this many rows.
    proven: isize = 2,
    /// Where any row needs a mixture, the look-ahead may have tails that no row's draws show. Every
    /// row then has this defensive share, and this floor on its multipliers relative to their mean.
    wary_share: f64 = 0.02,
    wary_floor: f64 = 0.05,
    /// Learning a row takes about this much work, and this many times that of its draws.
    row_work: f64 = 3000.0,
    learning_factor: f64 = 3.0,
}

/// How a row is learned.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Method {
    /// By every means, from the prior's draws, which show any further modes.
    Explore,
    /// By one regression, on the draws of its last proposal if it has one.
    Revise,
    /// Its mixture stands.
    Keep,
    /// It is left to the filter.
    Open,
}

/// What is known of one row.
#[derive(Clone)]
pub(super) struct Row {
    pub proposal: Option<AdaptedProposal>,
    pub method: Method,
}

impl Row {
    pub const UNKNOWN: Self = Self { proposal: None, method: Method::Explore };

    /// One that goes on from the `proposal` of a plan.
    pub fn resuming(proposal: &Option<AdaptedProposal>) -> Self {
        let method = match proposal {
            None => Method::Explore,
            Some(proposal) if proposal.mixture.experts.len() > 1 => Method::Keep,
            Some(_) => Method::Revise,
        };
        Self { proposal: proposal.clone(), method }
    }

    fn has_several_modes(&self) -> bool {
        self.method == Method::Keep
            && self.proposal.as_ref().is_some_and(|it| it.mixture.experts.len() > 1)
    }

    /// Its multiplier as a look-ahead. A regression's floor would bend the kernel of the row
    /// before.
    fn look_ahead(&self) -> Option<Multiplier> {
        let multiplier = self.proposal.as_ref()?.multiplier.clone()?;
        Some(if self.method == Method::Revise {
            Multiplier { floor: NO_FLOOR, ..multiplier }
        } else {
            multiplier
        })
    }
}

pub(super) fn proposals(rows: &[Row]) -> Rows {
    rows.iter().map(|row| row.proposal.clone()).collect()
}

fn defend(proposal: &mut AdaptedProposal) {
    proposal.share = proposal.share.max(SWEEP.wary_share);
    for multiplier in proposal.multiplier.iter_mut() {
        multiplier.floor = multiplier.floor.max(libm::log(SWEEP.wary_floor)).min(multiplier.cap);
    }
}

/// One backward pass.
pub(super) struct Sweep<'a> {
    pub problem: &'a Problem<'a>,
    pub ancestors: &'a [Cloud],
    pub key: Key,
    /// Whether it may cut the series into stretches.
    pub in_stretches: bool,
}

/// What one row hands to the row before, beside its multiplier.
#[derive(Default)]
struct Carried {
    warm: WarmStart,
    surveyed: Option<Surveyed>,
    workspace: Workspace,
    /// The rows that a small mixture has served, less those that none could.
    mixed: isize,
}

impl Sweep<'_> {
    /// Learns every row again.
    pub fn run(&self, rows: &mut [Row]) -> Result<()> {
        let count = if self.in_stretches { rows.len().div_ceil(SWEEP.stretch) } else { 1 };
        let len = rows.len().div_ceil(count.max(1)).max(1);
        let ends: Vec<Option<Row>> =
            (1..=count).map(|index| rows.get(index * len).cloned()).collect();
        let stretches = rows.chunks_mut(len).zip(ends).enumerate();
        threads::try_map(stretches, |(index, (rows, end))| self.stretch(index * len, rows, end))?;
        if rows.iter().any(Row::has_several_modes) {
            rows.iter_mut().filter_map(|row| row.proposal.as_mut()).for_each(defend);
        }
        Ok(())
    }

    /// Learns the `rows` from number `first` on, which `end` follows.
    fn stretch(&self, first: usize, rows: &mut [Row], end: Option<Row>) -> Result<()> {
        let (mut carried, mut buffers, mut next) =
            (Carried::default(), Buffers::default(), end.as_ref());
        carried.warm.lessons.was_exact = true;
        for (offset, row) in rows.iter_mut().enumerate().rev() {
            let time = first + offset;
            if self.problem.settings.is_stopped() {
                return Err(Error::Stopped { step: time });
            }
            if carried.mixed < 0 && row.proposal.is_none() {
                row.method = Method::Open;
            }
            if !matches!(row.method, Method::Keep | Method::Open) {
                let own = self.problem.transition(time)?;
                let later = next
                    .map(|row| self.problem.transition(time + 1).map(|it| (it, row)))
                    .transpose()?;
                // Learning can take a model where its own draws would not go. The row then stays as
                // it was.
                if let Err(fault @ Fault::Memory(_)) =
                    self.row(&own, later, row, &mut carried, &mut buffers)
                {
                    return Err(Error::from_fault(fault, time));
                }
            }
            next = Some(row);
        }
        Ok(())
    }

    fn row(
        &self,
        own: &Transition,
        later: Option<(Transition, &Row)>,
        row: &mut Row,
        carried: &mut Carried,
        buffers: &mut Buffers,
    ) -> Result<(), Fault> {
        let (ancestors, key) = (&self.ancestors[own.at.time], self.key.at(own.at.time));
        if ancestors.summary.weights.sum == 0.0 {
            return Err(Fault::NoAncestor);
        }
        let noise = match &row.proposal {
            Some(proposal) => proposal.noise.clone(),
            None => carried.coordinates(own, ancestors, key)?,
        };
        let mut learn = |target: &dyn Target| {
            let mut stage = Stage::new(target, ancestors, buffers, key);
            let learned = self.learn(&mut stage, row, carried);
            self.problem.count_work(SWEEP.row_work + SWEEP.learning_factor * stage.work());
            learned
        };
        let ahead = later.and_then(|(step, row)| {
            Some((step, row.look_ahead()?, row.proposal.as_ref()?.noise.as_ref()))
        });
        with_target(own, noise.as_ref(), |own| match &ahead {
            Some((step, multiplier, noise)) => {
                with_target(step, *noise, |next| learn(&Ahead { own, multiplier, next }))
            }
            None => learn(own),
        })?;
        row.proposal = row.proposal.take().map(|proposal| proposal.in_noise(noise));
        Ok(())
    }

    fn learn(&self, stage: &mut Stage, row: &mut Row, carried: &mut Carried) -> Result<(), Fault> {
        let Carried { warm, workspace, .. } = carried;
        let adaptation = &self.problem.settings.adaptation;
        if row.method == Method::Revise {
            let mut learner =
                Learner::new(stage, adaptation, workspace, SWEEP.regression_as_for).looking_ahead();
            if let Some((proposal, lessons)) =
                learner.revise(row.proposal.as_ref(), warm.lessons)?
            {
                (row.proposal, warm.lessons) = (Some(proposal), lessons);
            }
            return Ok(());
        }

        let (ladder, mut gaussian) = (Ladder::of_plan(adaptation), None);
        if ladder.may_regress() {
            let mut learner =
                Learner::new(stage, adaptation, workspace, SWEEP.regression_as_for).looking_ahead();
            let regressed = learner.regress(warm.lessons, Ambition::Any)?;
            warm.lessons.absorb(Some(regressed.lessons));
            gaussian = regressed.found;
        }
        let left = gaussian.as_ref().map(|found| found.1);
        let may_mix = ladder.goes_on_to_em(left, width(stage), Stakes::ALWAYS);
        let left = left.unwrap_or(f64::INFINITY);
        let mixture = may_mix.then(|| self.mixture(stage, carried)).transpose()?.flatten();
        (row.proposal, row.method) = match (mixture.filter(|found| found.1 < left), gaussian) {
            (Some(mixture), _) => (Some(mixture.0), Method::Keep),
            (None, Some(gaussian)) if left < SWEEP.gaussian_at_worst => {
                (Some(gaussian.0), Method::Revise)
            }
            (None, _) => (None, Method::Open),
        };
        Ok(())
    }

    /// A mixture that beats the prior, and the χ² that it leaves.
    fn mixture(
        &self,
        stage: &mut Stage,
        Carried { warm, workspace, mixed, .. }: &mut Carried,
    ) -> Result<Option<(AdaptedProposal, f64)>, Fault> {
        let (settings, target) = (&self.problem.settings, stage.target());
        let prior_ess = stage.aimed_at(target).probe(2 * moesmc_core::BLOCK)?;

        let most =
            if *mixed >= SWEEP.proven { SWEEP.mixture_as_for } else { SWEEP.regression_as_for };
        let particles = settings.particles.clamp(SWEEP.regression_as_for, most);
        let verdict = Learner::new(stage, &settings.adaptation, workspace, particles)
            .learn(prior_ess, warm, None)?;
        let Verdict::Sound(proposal, variance) = verdict else { return Ok(None) };
        let is_small = proposal.mixture.experts.len() <= SWEEP.most_experts
            || settings.adaptation.experts.is_some();
        *mixed = (*mixed + if is_small && variance < SWEEP.gaussian_at_worst { 1 } else { -1 })
            .min(2 * SWEEP.proven);
        if !is_small {
            return Ok(None);
        }
        warm.remember(&proposal.mixture);
        Ok(Some((proposal, variance)))
    }
}

impl Carried {
    /// A row's noise, or `None` for its state.
    fn coordinates(
        &mut self,
        step: &Transition,
        ancestors: &Cloud,
        key: Key,
    ) -> Result<Option<Noise>, Fault> {
        let mut noise =
            noise_to_adapt(step, Preference::PlainState, || self.survey(step, ancestors, key))?;
        // A step without noise still hands its look-ahead on, through a coordinate that it ignores.
        if let Some(noise) = noise.as_mut().filter(|noise| noise.dim() == 0) {
            noise.initial = 1;
        }
        Ok(noise)
    }

    /// The last survey, unless another is due.
    fn survey(
        &mut self,
        step: &Transition,
        ancestors: &Cloud,
        key: Key,
    ) -> Result<Surveyed, Fault> {
        let is_due = step.at.time.is_multiple_of(SWEEP.survey_every);
        let mut surveyed = match self.surveyed.take() {
            Some(last) if !is_due && last.noise.draws > 0 => last,
            last => {
                let earlier = last.as_ref().map(|last| &last.noise);
                Surveyed::new(step, Noise::survey(step, ancestors, earlier, key)?)
            }
        };
        surveyed.noise.fit_orders(step);
        self.surveyed = Some(surveyed.clone());
        Ok(surveyed)
    }
}
