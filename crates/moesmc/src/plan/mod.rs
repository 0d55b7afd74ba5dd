//! Looking ahead: a proposal for every row of a series, learned from all of it.

pub(crate) mod ahead;
mod candidate;
mod reach;
mod search;
mod sequel;
mod stand_in;
mod sweep;
mod target;
mod trial;
mod twinned;

use crate::error::Result;
use crate::filter::plan::{Part, Plan};
use crate::filter::settings::Settings;
use crate::interface::model::Model;
use crate::interface::shape::Shape;
use crate::interface::units::of_series;
use crate::ranks::together;
use crate::series::Series;
use ahead::Serves;
use moesmc_engine::threads;
use search::Wanted;

/// This many series of a panel show whether sweeps can do anything for its model.
const SCOUTED_PARTS: usize = 8;

impl Plan {
    /// Learns a plan, and checks it on fresh runs. Rows that it cannot serve are left open.
    ///
    /// Of the `settings` it reads the seed, the [adaptation](Settings::adaptation), and the number
    /// of particles, for how much learning is worth. Its memory does not grow with that number. Any
    /// [ranks](crate::ranks) each learn the whole of it.
    pub fn learn(model: &dyn Model, series: &Series, settings: &Settings) -> Result<Self> {
        Self::learn_in(Serves::OtherParameters, model, series, settings)
    }

    /// The plan of the twins alone, for a few runs. It draws no random number.
    pub(crate) fn by_twins(
        model: &dyn Model,
        series: &Series,
        settings: &Settings,
        is_smoothed: bool,
    ) -> Result<Self> {
        let of_part = |part: usize| {
            let model = of_series(model, part, series.part_count())?;
            let steps = Shape::of(model)?.transitions(model, series.rows_of(part))?;
            let (rows, work) = twinned::untried(&steps, is_smoothed, &|| settings.is_stopped());
            settings.count_work(work);
            Ok((Part { rows, ..Part::default() }, work))
        };
        let parts = threads::try_map(0..series.part_count(), of_part)?;
        Ok(Self {
            work: parts.iter().map(|part| part.1).sum(),
            parts: parts.into_iter().map(|part| part.0).collect(),
            first_part: settings.part,
            dim: model.dim(),
        })
    }

    fn learn_in(
        serves: Serves,
        model: &dyn Model,
        series: &Series,
        settings: &Settings,
    ) -> Result<Self> {
        settings.check(model)?;
        let (shared, settings) = (settings, &settings.on_each_rank());
        let count = series.part_count();
        let of_part = |part: usize, wanted: Wanted| {
            let model = of_series(model, part, count)?;
            let problem = trial::Problem::new(model, series, part, settings, serves)?;
            Ok((part, reach::learn(&problem, wanted)?, problem.work.total()))
        };
        let learn =
            |parts: Vec<usize>, wanted| threads::try_map(parts, |part| of_part(part, wanted));
        let stride = count.div_ceil(SCOUTED_PARTS).max(1);
        let (scouted, others) = (0..count).partition(|part| part % stride == 0);
        let parts = learn(scouted, Wanted::IfBetter).and_then(|mut parts| {
            let has_gained =
                2 * parts.iter().filter(|it| !it.1.rows.is_empty()).count() >= parts.len();
            parts.extend(learn(
                others,
                if has_gained { Wanted::IfBetter } else { Wanted::IfCheap },
            )?);
            parts.sort_by_key(|part| part.0);
            Ok(parts)
        });
        let parts = together(&shared.ranks, parts)?;
        shared.check_ranks_go_on()?;
        Ok(Self {
            work: parts.iter().map(|part| part.2).sum(),
            parts: parts.into_iter().map(|part| part.1).collect(),
            first_part: settings.part,
            dim: model.dim(),
        })
    }
}
