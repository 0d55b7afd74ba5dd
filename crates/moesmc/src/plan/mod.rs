//! Looking ahead: a proposal for every row of a series, learned from all of it.

pub(crate) mod ahead;
mod reach;
mod search;
mod stand_in;
mod sweep;
mod target;
mod trial;

use crate::adapt::noise::coordinates::Preference;
use crate::error::{Result, in_order};
use crate::filter::plan::Plan;
use crate::filter::settings::Settings;
use crate::interface::model::Model;
use crate::interface::units::of_series;
use crate::ranks::together;
use crate::series::Series;
use rayon::prelude::*;

impl Plan {
    /// Learns a plan, and checks it on fresh runs. Rows that it cannot serve are left open.
    ///
    /// Of the `settings` it reads the seed, the [adaptation](Settings::adaptation), and the number
    /// of particles, for how much learning is worth. Its memory does not grow with that number. Any
    /// [ranks](crate::ranks) each learn the whole of it.
    pub fn learn(model: &dyn Model, series: &Series, settings: &Settings) -> Result<Self> {
        Self::learn_in(Preference::PlainState, model, series, settings)
    }

    fn learn_in(
        preference: Preference,
        model: &dyn Model,
        series: &Series,
        settings: &Settings,
    ) -> Result<Self> {
        settings.check(model)?;
        let (shared, settings) = (settings, &settings.on_each_rank());
        let of_part = |part: usize| {
            let model = of_series(model, part, series.part_count())?;
            let problem = trial::Problem::new(model, series, part, settings, preference)?;
            Ok((reach::learn(&problem)?, problem.work()))
        };
        let parts = in_order((0..series.part_count()).into_par_iter().map(of_part));
        let parts = together(&shared.ranks, parts)?;
        shared.check_ranks_go_on()?;
        Ok(Self {
            work: parts.iter().map(|part| part.1).sum(),
            parts: parts.into_iter().map(|part| part.0).collect(),
            first_part: settings.part,
            dim: model.dim(),
        })
    }
}
