//! What a step reports, and what it leaves for the choices of later steps.

use super::State;
use crate::adapt::ladder::Effort;
use crate::adapt::noise::Noise;
use crate::adapt::proposal::AdaptedProposal;
use crate::filter::chosen::Chosen;
use crate::filter::draw::Drawn;
use crate::filter::step::{Choice, Doubts, Step};
use crate::filter::surprise::Standing;
use crate::interface::transition::Transition;
use moesmc_engine::Purpose;
use std::borrow::Cow;

/// A mixture's row counts for at most this many times 1 more than the χ² that it promised. Without
/// that cap, one of the growth series at N = 1000 loses a factor of 16.
const MOST_SURPRISE: f64 = 2.0;

impl State {
    /// The diagnostics of the particles just drawn.
    pub(super) fn describe(&self, transition: &Transition, drawn: &Drawn) -> Step {
        let (sample, adapted) = (&self.current, drawn.chosen.adapted.as_deref());
        let increment = if transition.is_missing() && adapted.is_none() && !self.sorts() {
            0.0
        } else {
            drawn.log_normaliser
        };
        let ancestor_ess = drawn.ancestor_share * sample.count() as f64;
        let looks_ahead = drawn.chosen.choice == Choice::Planned
            && self.settings.planned(self.time + 1).is_some_and(AdaptedProposal::has_multipliers);
        let ess = if looks_ahead { ancestor_ess } else { sample.ess() };
        Step {
            time: self.time,
            log_likelihood_increment: increment,
            ess,
            relative_ess: ess / sample.count() as f64,
            entropy: sample.entropy(),
            coefficient_of_variation: sample.coefficient_of_variation(),
            resampled: drawn.resampled,
            ancestor_ess,
            choice: drawn.chosen.choice,
            experts: drawn.chosen.experts(),
            learned_multipliers: adapted.is_some_and(AdaptedProposal::has_multipliers),
            adaptation_draws: drawn.adaptation_draws,
            iterations: drawn.chosen.trial.iterations,
            doubts: Doubts { has_strayed: drawn.has_strayed, ..Doubts::default() },
        }
    }

    /// Adds to a `step` the doubts that rest on the steps before it too, and any state that it has
    /// `frozen`.
    pub(super) fn watch(
        &mut self,
        transition: &Transition,
        mut step: Step,
        frozen: Option<usize>,
    ) -> Step {
        step.doubts.lost_state = frozen;
        let sorts = self.sorts();
        self.watch.add_variance(&mut step, self.settings.particles);
        if !self.conduct.is_watched {
            return step;
        }
        self.watch.add_lineages(&mut step, &self.current.0, sorts);
        if step.choice == Choice::Planned {
            // Its particles are where the later rows want them, so only its learning could tell.
            let part = self.settings.part;
            step.doubts.surprising_rows =
                self.plan.as_ref().and_then(|it| it.surprising_rows(part, self.time));
        } else if !transition.is_missing() {
            let key = self.settings.key().at(self.time).to(Purpose::Watch);
            let standing = || Standing::of(transition, &self.current.0, step.relative_ess, key);
            let verdict =
                self.watch.surprise.add(step.log_likelihood_increment, step.ess, standing);
            step.doubts.surprising_rows = verdict.run;
            step.doubts.suspect_rows = verdict.suspect_run;
            step.doubts.is_startling = verdict.is_startling;
            let cloud = &self.current.0;
            let is_random =
                || Noise::survey(transition, cloud, None, key).is_ok_and(|it| it.dim() > 0);
            step.doubts.has_stayed_alike = self.watch.has_stayed_alike(&step, cloud) && is_random();
        }
        step
    }

    /// Enters the row in the ledger. `scouted` is the bootstrap's χ² as the scout saw it.
    pub(super) fn keep_accounts(
        &mut self,
        transition: &Transition,
        drawn: &Drawn,
        step: &Step,
        scouted: Option<f64>,
    ) {
        if transition.is_missing()
            || matches!(step.choice, Choice::Bootstrap | Choice::Own | Choice::Planned)
        {
            return;
        }
        let (trial, scale, ledger) =
            (&drawn.chosen.trial, self.scale(transition), &mut self.ledger);
        let measured = (drawn.starting_ess / (drawn.stretch * step.relative_ess) - 1.0).max(0.0);
        // One heavy weight is this seed's bad luck, and says little of the rows to come.
        let promised = trial
            .results
            .last()
            .filter(|last| trial.used == Some(Effort::Mixture) && last.0 == Effort::Mixture);
        let measured =
            promised.map_or(measured, |last| measured.min(MOST_SURPRISE * (last.1 + 1.0)));
        // A first mixture's multipliers may overrate one stray ancestor. With no other row to weigh
        // that against, it would seem that no proposal can help, and learning would end for good.
        // One growth series at N = 1000 then loses a factor of 24.
        let is_untried = trial.used == Some(Effort::Mixture) && !ledger.has_used_mixture();
        let selection = if is_untried { 0.0 } else { drawn.selection };
        let cost = (drawn.work + trial.work + trial.survey_work) / scale.work;
        let (bootstrap, variance) = match (trial.used, trial.bootstrap) {
            (Some(_), Some(bootstrap)) => (bootstrap, measured + selection),
            _ => (scouted.unwrap_or(measured), scouted.unwrap_or(measured)),
        };
        ledger.enter(bootstrap, scale);
        // Success with the initial law says little of how learning will go on the transition.
        if !transition.is_first() || trial.used.is_none() {
            for &(effort, promised) in &trial.results {
                let is_used = trial.used == Some(effort);
                let against = trial.bootstrap.unwrap_or(bootstrap);
                ledger.enter_result(effort, if is_used { measured } else { promised }, against);
            }
            if let Some(&(last, _)) = trial
                .results
                .last()
                .filter(|last| trial.used.is_some() || last.0 == Effort::Mixture)
            {
                ledger.enter_use(last, cost - trial.survey_work / scale.work, selection, bootstrap);
            }
        }
        ledger.spend(variance, cost, scale);
    }

    /// Keeps what later steps start their proposals from.
    pub(super) fn keep_proposal(&mut self, drawn: Drawn) {
        let Chosen { adapted, trial, .. } = drawn.chosen;
        if let (Some(adapted), Some(Effort::Mixture)) = (&adapted, trial.used) {
            self.warm.remember(&adapted.mixture);
            self.warm.lessons.is_rugged |= adapted.mixture.experts.len() > 1;
        }
        if self.time > 0 {
            self.warm.lessons.absorb(trial.lessons);
            self.warm.noise = trial.noise.or(self.warm.noise.take());
        }
        self.was_planned = matches!(adapted, Some(Cow::Borrowed(_)));
        self.proposal = adapted.filter(|_| !self.was_planned).map(Cow::into_owned);
    }
}
