//! The twins and the runs of a pack of parameter sets, which go abreast.

use super::Particles;
use crate::error::{Error, Result};
use crate::interface::model::Model;
use crate::interface::units::of_series;
use crate::likelihood::estimator::Estimator;
use crate::likelihood::{Estimate, Run};
use crate::twin::abreast::{Abreast, Models, Runs, SETS};
use crate::twin::sets::{Likeness, Rows};
use moesmc_engine::{Key, Purpose};
use std::cell::OnceCell;

/// The work of making a series' model, for each set.
const STARTING_WORK: f64 = 400.0;

/// A parameter's value in each set.
type BySet = [f64; SETS];
/// A run's estimate, and its path if one was asked for.
type Finished = (Estimate, Vec<f64>);

/// Up to [`SETS`] sets of values.
struct Pack<'a> {
    family: &'a Particles<'a>,
    sets: Vec<&'a [f64]>,
    /// Each one's own model, once that is needed. There is none if any is refused.
    models: OnceCell<Option<Vec<Box<dyn Model + 'a>>>>,
}

impl<'a> Pack<'a> {
    /// What `work` makes of series number `part`. `None` if the sets cannot go abreast.
    fn on<T>(
        &self,
        likeness: &Likeness,
        part: usize,
        work: impl FnOnce(Abreast) -> T,
    ) -> Result<Option<T>> {
        let family = self.family;
        if family.settings.is_stopped() {
            return Err(Error::Stopped { step: 0 });
        }
        let by_lane = self.by_lane(part);
        let models = match &by_lane {
            Some((model, lanes)) => Some(Models::ByLane(&**model, lanes)),
            None => self.apart(part).map(Models::Apart),
        };
        let (series, key) = ((family.series, part), family.settings.key().to(Purpose::Plan));
        Ok(models.and_then(|it| Abreast::new(&it, series, likeness, key)).map(work))
    }

    /// One model for all the sets, and the parameters that series number `part` reads.
    fn by_lane(&self, part: usize) -> Option<(Box<dyn Model>, Vec<BySet>)> {
        let (family, sets) = (self.family, &self.sets);
        let is_read = |&k: &usize| family.owners.get(k).is_none_or(|it| it.unwrap_or(part) == part);
        let places: Vec<usize> = (0..sets[0].len()).filter(is_read).collect();
        let along = |&k: &usize| std::array::from_fn(|set| sets[set % sets.len()][k]);
        let values: Vec<BySet> = places.iter().map(along).collect();
        let lanes: Vec<_> = places.iter().zip(&values).map(|(&k, it)| (k, &it[..])).collect();
        Some((family.by_lane?(sets[0], part, &lanes)?, values))
    }

    fn apart(&self, part: usize) -> Option<Vec<&dyn Model>> {
        let build = || self.sets.iter().map(|it| self.family.models.build(it).ok()).collect();
        let (models, count) = (self.models.get_or_init(build), self.family.series.part_count());
        models.as_ref()?.iter().map(|model| of_series(&**model, part, count).ok()).collect()
    }
}

impl Particles<'_> {
    /// The numbers of those `sets` that the model takes, and a pack of them if there are any.
    fn pack<'a>(&'a self, sets: impl Iterator<Item = &'a [f64]>) -> Option<(Vec<usize>, Pack<'a>)> {
        let build = |(set, values)| Some(((set, values), self.models.build(values).ok()?));
        let ((taken, sets), models): ((Vec<_>, Vec<_>), Vec<_>) =
            sets.enumerate().filter_map(build).unzip();
        (!taken.is_empty())
            .then(|| (taken, Pack { family: self, sets, models: Some(models).into() }))
    }

    /// The twin's rows at each of some `points`.
    pub(super) fn rows_abreast(
        &self,
        likeness: &Likeness,
        points: &[Vec<f64>],
    ) -> Result<Vec<Option<Rows>>> {
        let sets = points.iter().map(Vec::as_slice);
        // Building each model costs as much as a short series, so it is done only if one fails.
        let whole = Pack { family: self, sets: sets.clone().collect(), models: OnceCell::new() };
        if let Some(rows) = self.rows_of(likeness, &whole)? {
            return Ok(rows);
        }
        let mut all = vec![None; points.len()];
        if let Some((taken, pack)) = self.pack(sets) {
            let rows = self.rows_of(likeness, &pack)?.unwrap_or_default();
            taken.into_iter().zip(rows).for_each(|(set, rows)| all[set] = rows);
        }
        Ok(all)
    }

    fn rows_of(&self, likeness: &Likeness, pack: &Pack) -> Result<Option<Vec<Option<Rows>>>> {
        let mut all = vec![Rows { parts: Vec::new(), is_exact: false, work: 0.0 }; pack.sets.len()];
        for part in 0..self.series.part_count() {
            let filter = |mut twins: Abreast| (twins.increments(), twins.work());
            let Some((logs, work)) = pack.on(likeness, part, filter)? else { return Ok(None) };
            self.settings.count_work(SETS as f64 * (work + STARTING_WORK));
            for (set, rows) in all.iter_mut().enumerate() {
                rows.parts.push(logs.iter().map(|row| row[set]).collect());
                rows.work += work + STARTING_WORK;
            }
        }
        // Those that have a twin bear the work of the whole pack.
        let sound = all.iter().filter(|rows| rows.total().is_finite()).count();
        all.iter_mut().for_each(|rows| rows.work *= SETS as f64 / sound.max(1) as f64);
        Ok(Some(all.into_iter().map(|rows| rows.total().is_finite().then_some(rows)).collect()))
    }

    /// The estimate of each of some `runs`, and a path from each that has a key among the `picks`.
    /// There are none for a run that must go alone, which its values decide and no random number.
    pub(super) fn run_abreast(
        &self,
        estimator: &Estimator,
        runs: &[Run],
        picks: &[Key],
    ) -> Result<Vec<Option<Finished>>> {
        let mut all = vec![None; runs.len()];
        let pack = || self.pack(runs.iter().map(|run| run.values));
        let Some((taken, pack)) = estimator.way.is_abreast().then(pack).flatten() else {
            return Ok(all);
        };
        taken.iter().for_each(|&set| all[set] = Some((Estimate::default(), Vec::new())));
        for part in 0..self.series.part_count() {
            let key =
                |&set: &usize| Key::new(self.settings.seed, runs[set].replicate(part)).at(part);
            let pick = |&set: &usize| Some(picks.get(set)?.at(part).uniform());
            let wanted = Runs {
                particles: estimator.particles,
                keys: &taken.iter().map(key).collect::<Vec<_>>(),
                picks: &taken.iter().filter_map(pick).collect::<Vec<_>>(),
            };
            let run = |mut twins: Abreast| (twins.run(&wanted), twins.work());
            let Some((outcomes, work)) = pack.on(&estimator.twins.likeness, part, run)? else {
                return Ok(vec![None; runs.len()]);
            };
            self.settings.count_work(SETS as f64 * (work + STARTING_WORK));
            for (&set, outcome) in taken.iter().zip(outcomes) {
                all[set] = all[set].take().zip(outcome).map(|((mut estimate, mut path), own)| {
                    estimate.add(own.log_likelihood, own.work, own.has_failed);
                    path.extend(own.path);
                    (estimate, path)
                });
            }
        }
        Ok(all)
    }
}
