//! Drawing one step's particles, from the proposal that it is handed.

use super::chosen::{Chosen, Trial};
use super::settings::Settings;
use super::step::Choice;
use crate::adapt::audit::{Look, audit};
use crate::adapt::noise::Noise;
use crate::adapt::noise::target::with_target;
use crate::interface::transition::Transition;
use crate::work::Work;
use moesmc_engine::resample::Resampling;
use moesmc_engine::{Cloud, Fault, Proposer, Spread, Stage, cost};
use std::borrow::Cow;

/// What drawing a step's particles did, beside filling them in.
pub(super) struct Drawn<'p> {
    pub chosen: Chosen<'p>,
    pub resampled: bool,
    pub log_normaliser: f64,
    pub adaptation_draws: usize,
    /// The χ² that the ancestors' multipliers added, and the relative ESS that the particles
    /// started from.
    pub selection: f64,
    pub starting_ess: f64,
    /// The mean square of the weights that the points had by themselves.
    pub stretch: f64,
    /// The relative ESS of the ancestors under multipliers, or 1 without any.
    pub ancestor_share: f64,
    /// The work of the whole step, but for what the learner counts itself.
    pub work: f64,
    /// The part of it that the particles took.
    pub particle_work: f64,
    /// Whether adapted draws had failed before these.
    pub has_strayed: bool,
}

impl Drawn<'_> {
    pub fn counted(&self) -> Work {
        let Trial { work, survey_work, .. } = self.chosen.trial;
        let learning = self.work - cost::STEP - self.particle_work + work + survey_work;
        Work { particles: self.particle_work, learning }
    }
}

/// What drawing reads and writes beside the stage.
pub(super) struct Drawing<'a> {
    pub settings: &'a Settings,
    pub transition: &'a Transition<'a>,
    /// Whether the particles are quasi-random, and what sorting each will cost.
    pub sorts: bool,
    pub sorting_cost: f64,
    /// The first step at which a user's density is due to be checked again.
    pub next_audit: &'a mut usize,
    pub particles: &'a mut Cloud,
    /// Where their ancestors go, if those are wanted.
    pub ancestors: Option<&'a mut Vec<u32>>,
}

impl Drawing<'_> {
    /// Picks the ancestors, and draws and weighs the particles.
    pub fn run<'p>(self, stage: &mut Stage, mut chosen: Chosen<'p>) -> Result<Drawn<'p>, Fault> {
        let Self { settings, transition, sorts, sorting_cost, next_audit, .. } = self;
        let (ancestors, key, time) = (stage.ancestors(), stage.key(), transition.at.time);
        let noise = match chosen.proposer() {
            Proposer::Prior if sorts => {
                Noise::of_prior(transition, ancestors, key)?.map(Cow::Owned)
            }
            _ => chosen.noise(),
        };
        let weighs_by_density = !matches!(chosen.proposer(), Proposer::Prior) && noise.is_none();
        if weighs_by_density && time >= *next_audit && transition.needs_audit() {
            audit(transition, ancestors, key, Look::QUICK)?;
            // Ever more rarely, so that the cost vanishes on a long series.
            *next_audit = 2 * time + 1;
        }

        with_target(transition, noise.as_deref(), |target| {
            let spread = if sorts {
                settings.spread(ancestors.dim(), target.dim(), chosen.experts())
            } else {
                Spread::Random
            };
            let mut stage = stage.aimed_at(target).spread(spread);
            let plain_ess = stage.selection_ess();
            chosen.tilt(&mut stage)?;
            let selection_ess = stage.selection_ess();
            let resampled =
                !transition.is_first() && (sorts || chosen.resamples(settings, selection_ess));
            // At the first step every particle descends from the origin, under any scheme.
            let scheme = transition
                .is_first()
                .then_some(Resampling::Systematic)
                .or(resampled.then_some(settings.resampling));
            let record = self.ancestors.filter(|_| resampled);
            let particle_work =
                settings.particles as f64 * (chosen.proposer().cost(target) + sorting_cost);
            Ok(Drawn {
                resampled,
                adaptation_draws: stage.draws(),
                selection: (plain_ess / selection_ess - 1.0).max(0.0),
                ancestor_share: if selection_ess == plain_ess && chosen.choice != Choice::Planned {
                    1.0
                } else {
                    selection_ess
                },
                starting_ess: if resampled { 1.0 } else { selection_ess },
                stretch: spread.mean_square(target.dim()),
                work: cost::STEP + stage.work() + particle_work,
                particle_work,
                has_strayed: false,
                log_normaliser: stage.propagate(
                    chosen.proposer(),
                    scheme,
                    self.particles,
                    record,
                )?,
                chosen,
            })
        })
    }
}
