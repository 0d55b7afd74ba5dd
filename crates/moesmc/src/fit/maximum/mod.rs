//! The maximum likelihood.

pub(crate) mod free;
pub(crate) mod outcome;
mod polish;
mod profile;
mod starts;
mod surface;

use crate::error::{Error, Result, require};
use crate::filter::settings::Settings;
use crate::interface::model::Model;
use crate::likelihood::Likelihood;
use crate::likelihood::particles::Particles;
use crate::replicates::Replicates;
use crate::series::Series;
use free::Free;
use moesmc_core::linalg::dot;
use moesmc_engine::{Key, Purpose};
use outcome::Maximum;
use polish::{Care, Peak, Polish};
use profile::{CHECKED_ROOT, LAST_ROOT, Sides, Slopes};
use surface::gradient;

const MOST_STARTS: usize = 1024;
/// A quadratic's terms grow as the square of the parameters, and its fit as their sixth power.
const MOST_FREE: usize = 40;
/// A chain belongs to a known maximum if that one's quadratic puts it less than this many nats
/// down, and this many more for each parameter.
const NEARBY: f64 = 4.0;
const NEARBY_PER_PARAMETER: f64 = 2.0;
/// Two maxima are one if it puts them less than this far apart.
const SAME: f64 = 1.0;
/// A search is given up after this many rounds if it is still this many nats below a known maximum.
const PATIENCE: usize = 12;
const FAR_BELOW: f64 = 10.0;
/// The search starts again, at most this often, from a profile's point that is this many nats
/// higher.
const MOST_RESTARTS: usize = 3;
const HIGHER_BY: f64 = 0.3;
/// The most rounds at the top.
const LAST_ROUNDS: usize = 8;

/// Settings of a search for the maximum likelihood. There is nothing to tune.
///
/// ```
/// use moesmc::fit::{Free, Maximise};
/// use moesmc::{Series, models};
///
/// let series = Series::from(vec![1120.0, 1160.0, 963.0, 1210.0, 1160.0, 1160.0, 813.0, 1230.0]);
/// let free = [Free::new("obs_var", 100.0).within(0.0, f64::INFINITY)];
/// let build = |values: &[f64]| models::build("local-level", &[("obs_var", values[0])]);
/// let maximum = Maximise::new().run(build, &free, &series)?;
/// assert!((18_000.0..25_000.0).contains(&maximum.parameters[0].estimate));
/// # Ok::<(), moesmc::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Maximise {
    pub(crate) starts: usize,
    particles: Option<usize>,
    profiled: Vec<String>,
    filter: Settings,
}

/// What a search is beginning to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// Climbing from every start.
    Climbing,
    /// Finding the top that one of them has come near.
    Polishing,
    /// Estimating the likelihood afresh, and looking for flat directions.
    Checking,
    /// Tracing one parameter's profile.
    Profiling,
}

impl Default for Maximise {
    fn default() -> Self {
        Self::new()
    }
}

/// How far `values` lie below `peak` on its quadratic.
fn fall(peak: &Peak, values: &[f64]) -> f64 {
    let offset: Vec<f64> =
        values.iter().zip(&peak.values).map(|(value, top)| value - top).collect();
    -0.5 * dot(&offset, &gradient(&vec![0.0; offset.len()], &peak.information, &offset))
}

/// `None` if the work was stopped.
fn unless_stopped<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(Error::Stopped { .. }) => Ok(None),
        outcome => outcome.map(Some),
    }
}

impl Maximise {
    /// Six starts, with N chosen automatically.
    pub fn new() -> Self {
        Self { starts: 6, particles: None, profiled: Vec::new(), filter: Settings::new() }
    }

    /// The number of starts.
    pub fn starts(self, starts: usize) -> Self {
        Self { starts, ..self }
    }

    /// Fixes N.
    pub fn particles(self, particles: usize) -> Self {
        Self { particles: Some(particles), ..self }
    }

    /// Also traces the profile likelihood of this parameter.
    pub fn profile(mut self, name: impl Into<String>) -> Self {
        self.profiled.push(name.into());
        self
    }

    /// The filter's settings, as for a [fit](super::Fit::filter). If they
    /// [stop](Settings::stop_when) the search after it has found a maximum, it returns what it has.
    pub fn filter(self, filter: Settings) -> Self {
        Self { filter, ..self }
    }

    /// Searches. `build` makes the model from values in the order of `free`, and may refuse some.
    pub fn run<M: Model>(
        &self,
        build: impl Fn(&[f64]) -> Result<M> + Sync,
        free: &[Free],
        series: &Series,
    ) -> Result<Maximum> {
        self.run_watching(build, free, series, |_| ())
    }

    /// [`Maximise::run`], telling `watch` of each stage.
    pub fn run_watching<M: Model>(
        &self,
        build: impl Fn(&[f64]) -> Result<M> + Sync,
        free: &[Free],
        series: &Series,
        mut watch: impl FnMut(Stage),
    ) -> Result<Maximum> {
        let profiled = self.check(free)?;
        let likelihood = Particles::new(&build, series, &self.filter, self.particles);
        self.search(&likelihood, free, &profiled, &mut watch)
    }

    /// Returns the places of the profiled parameters.
    fn check(&self, free: &[Free]) -> Result<Vec<usize>> {
        require(
            (1..=MOST_STARTS).contains(&self.starts),
            "the number of starts",
            "from 1 to 1024",
            self.starts,
        )?;
        require(
            (1..=MOST_FREE).contains(&free.len()),
            "the number of free parameters",
            "from 1 to 40",
            free.len(),
        )?;
        for (k, Free { name, start, bounds: [low, high] }) in free.iter().enumerate() {
            require(start.is_finite(), &format!("the start of {name}"), "finite", start)?;
            require(
                low < high,
                &format!("the bounds of {name}"),
                "in rising order",
                format!("{low} and {high}"),
            )?;
            if free[..k].iter().any(|other| other.name == *name) {
                return Err(Error::invalid(name, "is freed twice; free it once"));
            }
        }
        let place = |name: &String| {
            let found = free.iter().position(|free| free.name == *name);
            found.ok_or_else(|| {
                Error::invalid(name, "is not free, so it has no profile; free it too")
            })
        };
        self.profiled.iter().map(place).collect()
    }

    fn key(&self) -> Key {
        Key::new(self.filter.seed, self.filter.replicate).to(Purpose::Maximise)
    }

    fn search(
        &self,
        likelihood: &dyn Likelihood,
        free: &[Free],
        profiled: &[usize],
        watch: &mut dyn FnMut(Stage),
    ) -> Result<Maximum> {
        watch(Stage::Climbing);
        let (mut climbed, mut restarts) = (starts::climb(likelihood, free, self.starts)?, 0);
        let (peaks, (fresh, particles), traced) = loop {
            let mut peaks = self.polish(likelihood, climbed, watch)?;
            watch(Stage::Checking);
            let fresh = self.fresh_runs(likelihood, &peaks[0].values)?;
            peaks[0].log_likelihood = fresh.0.log_mean();
            let traced = self.trace(&self.slopes(likelihood, &peaks[0]), profiled, watch)?;
            // What seemed a top may be a plateau, from which a profile has found the way up.
            let highest = traced
                .iter()
                .flatten()
                .flatten()
                .flatten()
                .max_by(|a, b| a.log_likelihood.total_cmp(&b.log_likelihood));
            match highest.filter(|it| it.log_likelihood > peaks[0].log_likelihood + HIGHER_BY) {
                Some(higher) if restarts < MOST_RESTARTS && !self.filter.is_stopped() => {
                    climbed = vec![higher.clone()]
                }
                _ => break (peaks, fresh, traced),
            }
            restarts += 1;
        };
        let (top, slopes) = (&peaks[0], self.slopes(likelihood, &peaks[0]));
        let profile = |&index: &usize| {
            Some(slopes.profile(index, &free[index].name, traced[index].as_ref()?))
        };
        let profiles = profiled.iter().filter_map(profile).collect();
        let parameters = (0..free.len())
            .map(|index| slopes.parameter(index, &free[index].name, &traced))
            .collect();
        Ok(Maximum {
            log_likelihood: fresh.log_mean(),
            log_likelihood_standard_error: fresh.standard_error(),
            particles,
            parameters,
            other_maxima: peaks[1..].iter().map(|peak| peak.log_likelihood).collect(),
            profiles,
            has_converged: top.has_arrived,
            is_complete: !self.filter.is_stopped(),
        })
    }

    fn slopes<'a>(&self, likelihood: &'a dyn Likelihood, top: &'a Peak) -> Slopes<'a> {
        Slopes { likelihood, top, key: self.key().at(usize::MAX) }
    }

    /// Each parameter's profile, if it is `profiled` or the top is in doubt.
    fn trace(
        &self,
        slopes: &Slopes,
        profiled: &[usize],
        watch: &mut dyn FnMut(Stage),
    ) -> Result<Vec<Option<Sides>>> {
        let trace = |index: usize| {
            let is_profiled = profiled.contains(&index);
            watch(if is_profiled { Stage::Profiling } else { Stage::Checking });
            let last_root =
                is_profiled.then_some(LAST_ROOT).or(slopes.top.is_doubtful.then_some(CHECKED_ROOT));
            last_root.map_or(Ok(None), |root| unless_stopped(slopes.trace(index, root)))
        };
        (0..slopes.top.values.len()).map(trace).collect()
    }

    /// The distinct maxima that the `climbed` places lead to, the highest first. There is at least
    /// one.
    fn polish(
        &self,
        likelihood: &dyn Likelihood,
        climbed: Vec<Peak>,
        watch: &mut dyn FnMut(Stage),
    ) -> Result<Vec<Peak>> {
        let all: Vec<usize> = (0..climbed[0].values.len()).collect();
        let nearby = NEARBY + NEARBY_PER_PARAMETER * all.len() as f64;
        let mut searches: Vec<Polish> = Vec::new();
        for (index, start) in climbed.into_iter().enumerate() {
            let known: Vec<&Peak> =
                searches.iter().map(|it| &it.peak).filter(|it| it.has_arrived).collect();
            let is_known = |peak: &Peak| {
                known.iter().any(|known| {
                    fall(known, &peak.values) < nearby
                        && peak.log_likelihood < known.log_likelihood + SAME
                })
            };
            let is_hopeless = |peak: &Peak| {
                known.iter().any(|known| peak.log_likelihood < known.log_likelihood - FAR_BELOW)
            };
            if is_known(&start) {
                continue;
            }
            watch(Stage::Polishing);
            let mut search = Polish::new(likelihood, &all, start, self.key().at(index));
            let is_done = |peak: &Peak, rounds: usize| {
                is_known(peak) || (rounds >= PATIENCE && is_hopeless(peak))
            };
            match search.arrive(Care::ROUGH, is_done).and_then(|()| search.appraise()) {
                Err(Error::Stopped { .. }) if !searches.is_empty() => break,
                outcome => outcome?,
            }
            searches.push(search);
        }
        searches.sort_by(|a, b| b.peak.log_likelihood.total_cmp(&a.peak.log_likelihood));
        unless_stopped(searches[0].arrive(Care::FINE, |_, rounds| rounds == LAST_ROUNDS))?;
        let mut peaks: Vec<Peak> = Vec::new();
        for Polish { peak, .. } in searches {
            let is_new = peaks.iter().all(|higher| fall(higher, &peak.values) > SAME);
            if peaks.is_empty() || (is_new && peak.has_arrived) {
                peaks.push(peak);
            }
        }
        Ok(peaks)
    }

    /// Runs at `values`, and their particles.
    fn fresh_runs(
        &self,
        likelihood: &dyn Likelihood,
        values: &[f64],
    ) -> Result<(Replicates, usize)> {
        let (runs, particles) = likelihood.fresh_runs(values, self.key().word())?;
        require(
            runs.log_mean().is_finite(),
            "the likelihood at the best point found",
            "positive",
            0,
        )?;
        Ok((runs, particles))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::likelihood::exact::Exact;

    #[test]
    fn a_search_needs_only_a_likelihood() {
        let bowl = |it: &[f64]| -0.5 * (((it[0] - 2.0) / 0.1).powi(2) + (it[1] + 7.0).powi(2));
        let free = [Free::new("a", 1.0).within(0.0, 9.0), Free::new("b", 1.0)];
        let maximum = Maximise::new().search(&Exact::new(bowl), &free, &[], &mut |_| ()).unwrap();
        // A quadratic is fitted without noise, so only rounding is left.
        for (found, [estimate, error]) in maximum.parameters.iter().zip([[2.0, 0.1], [-7.0, 1.0]]) {
            assert!((found.estimate - estimate).abs() < 1e-6, "{found:?}");
            assert!((found.standard_error.unwrap() - error).abs() < 1e-6, "{found:?}");
        }
    }
}
