//! Settling a step's proposal, and having its particles drawn.

use super::State;
use crate::filter::choose::Chooser;
use crate::filter::chosen::{Chosen, Trial};
use crate::filter::draw::{Drawing, Drawn};
use crate::filter::settings::Proposal;
use crate::filter::step::Choice;
use crate::interface::transition::Transition;
use moesmc_engine::{Cloud, Fault, Stage};

impl State {
    /// Draws the particles into `next`. Adapted noise can take a model where its own draws would
    /// hardly go, so a fault there is an error only if those have one too. Drawing again is
    /// biased if the fault depended on chance, so the step then says that it has strayed.
    pub(super) fn draw<'p>(
        &mut self,
        transition: &Transition,
        seen: Option<f64>,
        planned: Option<Chosen<'p>>,
    ) -> Result<Drawn<'p>, Fault> {
        let may_stray = !transition.has_density()
            && !matches!(self.settings.proposal, Proposal::Bootstrap | Proposal::Own);
        let mut has_chosen = false;
        match self.attempt(transition, seen, planned, &mut has_chosen) {
            Err(Fault::Value(..) | Fault::Panic(..)) if may_stray => {
                // A fault in learning comes before any particle is drawn, and biases nothing.
                let (plain, has_strayed) = (Chosen::plain(Choice::FitFailed), has_chosen);
                let drawn = self.attempt(transition, seen, Some(plain), &mut has_chosen)?;
                Ok(Drawn { has_strayed, ..drawn })
            }
            outcome => outcome,
        }
    }

    /// Has a proposal chosen unless one is `given`, and draws from it.
    fn attempt<'p>(
        &mut self,
        transition: &Transition,
        seen: Option<f64>,
        given: Option<Chosen<'p>>,
        has_chosen: &mut bool,
    ) -> Result<Drawn<'p>, Fault> {
        let (settings, scale) = (&self.settings, self.scale(transition));
        let (sorts, sorting_cost) = (self.sorts(), self.sorting_cost());
        let origin = transition.is_first().then(Cloud::origin);
        let ancestors = origin.as_ref().unwrap_or(&self.current.0);
        let key = settings.key().at(self.time);
        let mut stage = Stage::new(transition, ancestors, &mut self.buffers, key);
        let chooser = Chooser {
            settings,
            avoids_em: self.conduct.avoids_em,
            transition,
            warm: &self.warm,
            ledger: self.ledger,
            scale,
            workspace: &mut self.workspace,
            trial: Trial { bootstrap: seen, ..Trial::default() },
        };
        let chosen = given.map_or_else(|| chooser.choose(&mut stage), Ok)?;
        *has_chosen = true;
        let drawing = Drawing {
            settings,
            transition,
            sorts,
            sorting_cost,
            next_audit: &mut self.next_audit,
            particles: &mut self.next.0,
            ancestors: self.keep_ancestors.then_some(&mut self.ancestors),
        };
        drawing.run(&mut stage, chosen)
    }
}
