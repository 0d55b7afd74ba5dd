//! The drawing of one step's particles.

use super::State;
use crate::adapt::audit::{Look, audit};
use crate::adapt::noise::Noise;
use crate::adapt::noise::target::with_target;
use crate::filter::choose::{Chooser, Chosen, Trial};
use crate::filter::settings::Proposal;
use crate::filter::step::Choice;
use crate::interface::transition::Transition;
use crate::work::Work;
use moesmc_engine::resample::Resampling;
use moesmc_engine::{Cloud, Fault, Proposer, Spread, Stage, Tilt, cost};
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
}

impl Drawn<'_> {
    pub fn counted(&self) -> Work {
        let Trial { work, survey_work, .. } = self.chosen.trial;
        let learning = self.work - cost::STEP - self.particle_work + work + survey_work;
        Work { particles: self.particle_work, learning }
    }
}

impl State {
    /// Draws the particles into `next`. Adapted noise can take a model where its own draws would
    /// hardly go, so a fault there is reported only if those have one too.
    pub(super) fn draw<'p>(
        &mut self,
        transition: &Transition,
        seen: Option<f64>,
        planned: Option<Chosen<'p>>,
    ) -> Result<Drawn<'p>, Fault> {
        let may_stray = !transition.has_density()
            && !matches!(self.settings.proposal, Proposal::Bootstrap | Proposal::Own);
        match self.draw_with(transition, seen, planned) {
            Err(Fault::Value(..) | Fault::Panic(..)) if may_stray => {
                self.draw_with(transition, seen, Some(Chosen::plain(Choice::FitFailed)))
            }
            outcome => outcome,
        }
    }

    /// Chooses the proposal unless it is `given`, picks the ancestors, and draws and weighs.
    fn draw_with<'p>(
        &mut self,
        transition: &Transition,
        seen: Option<f64>,
        given: Option<Chosen<'p>>,
    ) -> Result<Drawn<'p>, Fault> {
        let (settings, scale) = (&self.settings, self.scale(transition));
        let (sorts, sorting_cost) = (self.sorts(), self.sorting_cost());
        let origin = transition.is_first().then(Cloud::origin);
        let (ancestors, key) =
            (origin.as_ref().unwrap_or(&self.current.0), settings.key().at(self.time));
        let mut stage = Stage::new(transition, ancestors, &mut self.buffers, key);
        let (warm, ledger, workspace) = (&self.warm, self.ledger, &mut self.workspace);
        let trial = Trial { bootstrap: seen, ..Trial::default() };
        let chooser = Chooser { settings, transition, warm, ledger, scale, workspace, trial };
        let mut chosen = match given {
            Some(given) => given,
            None => chooser.choose(&mut stage)?,
        };

        let noise = match chosen.proposer() {
            Proposer::Prior if sorts => {
                Noise::of_prior(transition, ancestors, key)?.map(Cow::Owned)
            }
            _ => chosen.noise(),
        };
        let weighs_by_density = !matches!(chosen.proposer(), Proposer::Prior) && noise.is_none();
        if weighs_by_density && self.time >= self.next_audit && transition.needs_audit() {
            audit(transition, ancestors, key, Look::QUICK)?;
            // Ever more rarely, so that the cost vanishes on a long series.
            self.next_audit = 2 * self.time + 1;
        }

        with_target(transition, noise.as_deref(), |target| {
            let spread = if sorts {
                settings.spread(ancestors.dim(), target.dim(), chosen.experts())
            } else {
                Spread::Random
            };
            let mut stage = stage.aimed_at(target).spread(spread);
            let plain_ess = stage.selection_ess();
            let is_unwatched = chosen.choice == Choice::Planned && self.pace.skips(self.time);
            if !is_unwatched {
                chosen.tilt(&mut stage)?;
            }
            let selection_ess = stage.selection_ess();
            let resampled = !transition.is_first()
                && !is_unwatched
                && (sorts || chosen.resamples(settings, selection_ess));
            if settings.is_routine && settings.resample_below.is_none() && !is_unwatched {
                self.pace = self.pace.after(self.time, selection_ess, resampled);
            }
            if resampled && chosen.may_spare(settings) {
                stage.tilt(Tilt::Sparing)?;
            }
            // At the first step every particle descends from the origin, under any scheme.
            let scheme = transition
                .is_first()
                .then_some(Resampling::Systematic)
                .or(resampled.then_some(settings.resampling));
            let record = (resampled && self.keep_ancestors).then_some(&mut self.ancestors);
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
                log_normaliser: stage.propagate(
                    chosen.proposer(),
                    scheme,
                    &mut self.next.0,
                    record,
                )?,
                chosen,
            })
        })
    }
}
