//! Finding the modes of the twin's posterior, by climbs from starts that cover the prior.
//!
//! The climbs of a wave go in step, so that the twins of all of them are made together.

use super::MOST_WORK;
use super::climb::{Climb, Peak};
use crate::error::Result;
use crate::fit::point::{Height, level, work_of};
use crate::tuning::tuning;
use crate::twin::abreast::SETS;

tuning! {
    /// Polishing is worth 20× on the regression of 40 parameters.
    const MODES;

    /// The most starts of a wave, and the least. Waves go on until there have been enough starts,
    /// and the last wave has found nothing new.
    wave: usize = 8,
    least_wave: usize = 3,
    enough_starts: usize = 24,
    most_starts: usize = 96,
    /// The search has the counted work of so many twins, and at least this much. Beyond that only
    /// the highest climb goes on. A wave is smaller if it would need more, at so many twins a
    /// coordinate.
    budget_twins: f64 = 12_000.0,
    least_budget: f64 = 1e9,
    climb_twins: f64 = 80.0,
    /// The most steps of a climb, and of its polishing.
    most_steps: usize = 80,
    polishing_steps: usize = 3,
    /// A mode matters if its mass is within this many nats of the greatest. The twin may be far
    /// off.
    matters_within: f64 = 12.0,
    most_modes: usize = 24,
    /// Two modes are apart if the straight way between them falls this far below the lower, at one
    /// of so many points.
    valley: f64 = 1.0,
    valley_points: usize = 7,
}

/// The twin's posterior at some positions.
pub(super) type Heights<'a> = &'a mut dyn FnMut(&[Vec<f64>]) -> Result<Vec<Option<Height>>>;

/// The search for the modes.
pub(super) struct Search<'a> {
    pub heights: Heights<'a>,
    /// Whether the model itself is nearly as high at a peak. A twin can fail upwards.
    pub is_real: &'a dyn Fn(&Peak) -> Result<bool>,
    /// The prior's first step for each coordinate.
    pub steps: &'a [f64],
    /// The counted work that it has left.
    pub budget: f64,
}

impl Search<'_> {
    /// The modes that matter, the greatest first. `start` gives each start from its number, and the
    /// first few should be where the model is known to work.
    pub fn modes(&mut self, start: impl Fn(usize) -> Vec<f64>) -> Result<Vec<Peak>> {
        let probes: Vec<Vec<f64>> = (0..SETS).map(&start).collect();
        let works = (self.heights)(&probes)?.into_iter().flatten().map(|it| it.work);
        let Some(each) = works.min_by(f64::total_cmp) else { return Ok(Vec::new()) };
        self.budget = (MODES.budget_twins * each).clamp(MODES.least_budget, MOST_WORK);
        let climb = MODES.climb_twins * self.steps.len() as f64 * each;
        let wave = ((self.budget / climb) as usize).clamp(MODES.least_wave, MODES.wave);

        let mut modes = Vec::new();
        for first in (0..MODES.most_starts).step_by(wave) {
            let peaks = self.climb((first..first + wave).map(&start).collect(), &modes)?;
            let is_new = self.merge(&mut modes, peaks)?;
            if self.budget < 0.0 || (first + wave >= MODES.enough_starts && !is_new) {
                break;
            }
        }
        Ok(modes)
    }

    fn heights(&mut self, positions: &[Vec<f64>]) -> Result<Vec<Option<Height>>> {
        let heights = (self.heights)(positions)?;
        self.budget -= work_of(&heights);
        Ok(heights)
    }

    fn levels(&mut self, positions: &[Vec<f64>]) -> Result<Vec<f64>> {
        Ok(self.heights(positions)?.iter().map(level).collect())
    }

    /// The tops of the climbs from those `starts` at which there is a twin, but for those that
    /// arrive at one of the known `modes`.
    fn climb(&mut self, starts: Vec<Vec<f64>>, modes: &[Peak]) -> Result<Vec<Peak>> {
        let begun = self.heights(&starts)?.into_iter().zip(starts);
        let mut climbs: Vec<Climb> =
            begun.filter_map(|(height, start)| Climb::new(start, height, self.steps)).collect();
        let bodies: Vec<_> = modes.iter().filter_map(Peak::body).collect();
        for _ in 0..MODES.most_steps {
            let open = climbs.iter().filter(|climb| !climb.is_over).map(|climb| climb.peak.level);
            let Some(top) = open.max_by(f64::total_cmp) else { break };
            climbs.retain(|climb| self.budget > 0.0 || climb.is_over || climb.peak.level == top);
            climbs.retain(|climb| !bodies.iter().any(|holds| holds(&climb.peak)));
            self.step(&mut climbs)?;
        }
        Ok(climbs.into_iter().map(|climb| climb.peak).collect())
    }

    /// Takes a step of each of the `climbs` that is not over.
    fn step(&mut self, climbs: &mut [Climb]) -> Result<()> {
        let mut open: Vec<&mut Climb> = climbs.iter_mut().filter(|it| !it.is_over).collect();
        let probes: Vec<Vec<f64>> = open.iter().flat_map(|it| it.probes()).collect();
        let Some(each) = probes.len().checked_div(open.len()) else { return Ok(()) };
        let heights = self.heights(&probes)?;
        let trials: Vec<_> =
            open.iter_mut().zip(heights.chunks(each)).map(|(it, own)| it.trials(own)).collect();
        let mut levels = self.levels(&trials.concat())?.into_iter();
        for (climb, trials) in open.into_iter().zip(trials) {
            climb.choose(trials.into_iter().zip(&mut levels));
        }
        Ok(())
    }

    /// Adds to the `modes` those `peaks` that are apart from them all. Returns whether any that
    /// matters was.
    fn merge(&mut self, modes: &mut Vec<Peak>, mut peaks: Vec<Peak>) -> Result<bool> {
        let matters = |peak: &Peak, modes: &[Peak]| {
            modes
                .first()
                .is_none_or(|best| peak.log_mass() > best.log_mass() - MODES.matters_within)
        };
        let mut is_new = false;
        peaks.sort_by(|a, b| b.level.total_cmp(&a.level));
        for peak in peaks {
            if !matters(&peak, modes) || self.is_on_any(&peak, modes)? {
                continue;
            }
            let peak = self.polish(peak)?;
            if !matters(&peak, modes) || self.is_on_any(&peak, modes)? {
                continue;
            }
            if !(self.is_real)(&peak)? {
                continue;
            }
            // An earlier climb may have stopped on the side of this one.
            for mode in std::mem::take(modes) {
                if !self.is_on_any(&mode, std::slice::from_ref(&peak))? {
                    modes.push(mode);
                }
            }
            modes.push(peak);
            modes.sort_by(|a, b| b.log_mass().total_cmp(&a.log_mass()));
            let count = modes.iter().take(MODES.most_modes).filter(|it| matters(it, modes)).count();
            modes.truncate(count);
            is_new = true;
        }
        Ok(is_new)
    }

    /// Whether no valley parts a `peak` from one of the `modes` that is about as high, or higher.
    fn is_on_any(&mut self, peak: &Peak, modes: &[Peak]) -> Result<bool> {
        let between = |mode: &Peak| {
            let way = peak.hill.way_to(&mode.hill.centre, |_| f64::MAX);
            let share = |k: usize| (k + 1) as f64 / (MODES.valley_points + 1) as f64;
            (0..MODES.valley_points).map(move |k| peak.hill.along(&way, share(k)))
        };
        let higher = modes.iter().filter(|mode| mode.level > peak.level - MODES.valley);
        let levels = self.levels(&higher.flat_map(between).collect::<Vec<_>>())?;
        Ok(levels
            .chunks(MODES.valley_points)
            .any(|way| way.iter().all(|&it| it > peak.level - MODES.valley)))
    }

    fn polish(&mut self, peak: Peak) -> Result<Peak> {
        let mut climb = [Climb::polishing(peak, self.steps)];
        (0..MODES.polishing_steps).try_for_each(|_| self.step(&mut climb))?;
        Ok(climb[0].peak.clone())
    }
}
