//! Looking for a far likelier path, where rows have surprised the pilot.
//!
//! Particles that take a new level for outliers stay where they are, or leap late, and so does a
//! plan that is learned from them. Under a light-tailed [`StandIn`] they cannot. A plan is learned
//! for that, eased back to the true likelihood, and kept where that is then higher.

use super::candidate::{Candidate, better};
use super::search::{self, Wanted};
use super::sequel::stands;
use super::stand_in::{Kernel, StandIn};
use super::trial::{Problem, Trial};
use super::twinned::{self, Tried, Twinned};
use crate::error::Result;
use crate::filter::plan::{Part, Rows};
use crate::filter::step::Step;
use crate::tuning::tuning;
use std::collections::BTreeMap;
use std::ops::Range;

tuning! {
    /// Without it, a level shift under heavy tails is missed by more than 10 nats, as is one of the
    /// tests' shifts without the easing. Without further pilots and climbs, one run in twenty is.
    const REACH;

    /// A path may set out for a new level before it shows, and come back after. The rows on either
    /// side of a run that allow for that are as many as its own, within these bounds.
    least_margin: usize = 2,
    most_margin: usize = 20,
    /// The shares of the true likelihood on the way back to it.
    easing: [f64; 2] = [0.5, 0.8],
    /// Once a pilot is known to have missed a likelier path, a plan for the stand-in is sought from
    /// up to this many, until one gives a sound plan.
    most_pilots: usize = 4,
    /// The most rounds of sweeps after that, while the likelihood rises.
    most_climbs: usize = 6,
    /// Two paths are compared over at most this many further rows on either side.
    compared_rows: usize = 50,
    /// One is the likelier there if its log-likelihood is higher by this.
    likelier: f64 = 2.0,
}

/// No search has a pass of this number.
const COMPARING_PASS: usize = usize::MAX;

/// Some rows about a surprising run or a leap.
struct Window {
    rows: Range<usize>,
    /// The runs in it that a filter warns of.
    surprises: Vec<Range<usize>>,
    /// By row. There are none if the model's own tails are light.
    kernels: BTreeMap<usize, Kernel>,
    /// Whether the pilot took any of its rows for an outlier.
    has_outlier: bool,
}

/// The best plan for one series.
pub(super) fn learn(problem: &Problem, wanted: Wanted) -> Result<Part> {
    let mut pilot = None;
    let twinned = match twinned::learn(problem, || pilot = Some(problem.pilot(0)))? {
        Twinned::Exact(rows) => return Ok(Part { rows, is_exact: true, ..Part::default() }),
        Twinned::Tried(tried) => Some(tried),
        Twinned::Nothing => None,
    };
    let pilot = pilot.unwrap_or_else(|| problem.pilot(0))?;
    let windows = pilot.as_ref().map_or(Ok(Vec::new()), |pilot| windows_of(problem, pilot))?;
    let unplanned = pilot.as_ref().map_or(Vec::new(), increments);
    let has_twin = twinned.is_some();
    let mut best = search::learn(problem, twinned, pilot, wanted)?;
    // Where even a twin gave no plan, following is too dear for a mere suspicion.
    let is_dear = has_twin && best.as_ref().is_some_and(|it| it.rows.is_empty());
    let judge = Judge { problem, windows: &windows, unplanned: &unplanned };

    let mut showings = judge.showings(&best)?;
    // A leap that the pilot made at once needs following only if the plan has lost it.
    let is_needed = |(window, shown): (&Window, &Showing)| {
        let is_suspect = window.has_outlier && !(is_dear && window.surprises.is_empty());
        shown.gain < -REACH.likelier || (is_suspect && !shown.fits)
    };
    let mut following = None;
    if windows.iter().zip(&showings).any(is_needed) {
        let found;
        (found, following) = judge.follow_shifts(&showings)?;
        if following.is_none() {
            // It could not be followed, so a likelier path may still be far from the likeliest.
            let missed = windows.iter().zip(&mut showings).filter(|it| !it.0.kernels.is_empty());
            missed.for_each(|(_, shown)| shown.gain = shown.gain.min(0.0));
        }
        if found.as_ref().is_some_and(|it| best.as_ref().is_none_or(|best| it.beats(best))) {
            best = found;
            showings = judge.showings(&best)?;
        }
    }

    // A run is explained by a likelier path, by one as likely that fits its rows, or if following
    // it leads to the same one.
    let is_explained = |k: usize| {
        let Showing { gain, fits, .. } = showings[k];
        let agrees =
            following.as_ref().is_some_and(|it| (it[k].gain - gain).abs() < REACH.likelier);
        gain > REACH.likelier || (fits && gain > -REACH.likelier) || agrees
    };
    let open = (0..windows.len()).filter(|&k| !is_explained(k));
    Ok(Part {
        unexplained: open.flat_map(|k| windows[k].surprises.clone()).collect(),
        rows: best.map_or(Rows::default(), |best| best.rows),
        is_exact: false,
    })
}

fn increments(trial: &Trial) -> Vec<f64> {
    trial.steps.iter().map(|step| step.log_likelihood_increment).collect()
}

/// Puts `rows` after some `ranges`, joined with those that they meet.
fn join(ranges: &mut Vec<Range<usize>>, mut rows: Range<usize>) {
    while let Some(last) = ranges.pop_if(|last| last.end >= rows.start) {
        rows = last.start.min(rows.start)..last.end.max(rows.end);
    }
    ranges.push(rows);
}

/// Whether the pilot's particles came to fit a startling row, at once or soon after.
fn is_leap(problem: &Problem, pilot: &Trial, time: usize) -> Result<bool> {
    let (step, later) = (problem.transition(time)?, &pilot.ancestors[time + 1..]);
    let Some(kernel) = Kernel::of(&step, &later[0]) else { return Ok(false) };
    Ok(later.iter().take(1 + REACH.least_margin).any(|cloud| !kernel.is_far_steeper(&step, cloud)))
}

/// Whether a `run` takes any of these `rows` for outliers, other than one that stands alone. The
/// particles just before or after that would fit it if the level had shifted there.
fn may_miss_a_level(problem: &Problem, run: &Trial, rows: Range<usize>) -> bool {
    let misfits = |time: usize, filtered_at: usize| {
        let Ok(step) = problem.transition(time) else { return true };
        let kernel = Kernel::of(&step, &run.ancestors[time + 1]);
        kernel.is_some_and(|it| it.is_far_steeper(&step, &run.ancestors[filtered_at + 1]))
    };
    match rows.filter(|&time| misfits(time, time)).collect::<Vec<usize>>()[..] {
        [] => false,
        [time] if time > 0 && time + 1 < problem.len() => {
            !misfits(time, time - 1) || !misfits(time, time + 1)
        }
        _ => true,
    }
}

fn windows_of(problem: &Problem, pilot: &Trial) -> Result<Vec<Window>> {
    let (mut surprises, mut windows) = (Vec::new(), Vec::new());
    for &Step { time, doubts, .. } in &pilot.steps {
        let len = match doubts.surprising_rows.or(doubts.suspect_rows) {
            Some(len) => len,
            None if doubts.is_startling && is_leap(problem, pilot, time)? => 1,
            None => continue,
        };
        let (rows, margin) = (
            (time + 1).saturating_sub(len)..time + 1,
            len.clamp(REACH.least_margin, REACH.most_margin),
        );
        join(&mut windows, rows.start.saturating_sub(margin)..problem.len().min(rows.end + margin));
        if doubts.surprising_rows.is_some() {
            join(&mut surprises, rows);
        }
    }
    let window = |rows: Range<usize>| {
        let (mut kernels, mut is_heavy_tailed, mut has_outlier) = (BTreeMap::new(), false, false);
        // The particles as they were before any could follow.
        let before = &pilot.ancestors[rows.start + 1];
        for time in rows.clone() {
            let step = problem.transition(time)?;
            if let Some(kernel) = Kernel::of(&step, &pilot.ancestors[time + 1]) {
                is_heavy_tailed |= kernel.is_far_steeper(&step, before);
                has_outlier |= kernel.is_far_steeper(&step, &pilot.ancestors[time + 1]);
                kernels.insert(time, kernel);
            }
        }
        let mut own: Vec<_> =
            surprises.iter().filter(|run| rows.contains(&run.start)).cloned().collect();
        if !kernels.is_empty() && !has_outlier {
            // The particles fitted every row, so they have missed no level.
            own.clear();
            kernels.retain(|_, _| is_heavy_tailed);
        }
        Ok(Window { rows, surprises: own, kernels, has_outlier })
    };
    windows.into_iter().map(window).collect()
}

/// Any plan for a `problem` under a stand-in, from the pilot of this `pass`.
fn plan_for_stand_in(problem: &Problem, pass: usize) -> Result<Option<Candidate>> {
    // The twin's plan would be the same at every pass.
    let twinned = if pass == 0 { twinned::learn(problem, || ())? } else { Twinned::Nothing };
    let twinned = match twinned {
        Twinned::Exact(rows) => return search::tried(problem, rows),
        Twinned::Tried(Tried { rows, trial }) if stands(problem, &rows)? => {
            return Ok(Some(Candidate { rows, score: trial.score }));
        }
        Twinned::Tried(tried) => Some(tried),
        Twinned::Nothing => None,
    };
    let pilot = problem.pilot(pass).ok().flatten();
    search::learn(problem, twinned, pilot, Wanted::Always)
}

/// A plan whose paths follow the observations in the `windows`, from one of so many `pilots`.
fn follow(problem: &Problem, windows: &[&Window], pilots: usize) -> Result<Option<Candidate>> {
    if windows.is_empty() {
        return Ok(None);
    }
    let mut best = None::<Candidate>;
    for pass in 0..pilots {
        if best.as_ref().is_none_or(Candidate::is_doubtful) {
            best = better(best, follow_from(problem, windows, pass)?);
        }
    }
    Ok(best)
}

/// The same, from the pilot of one `pass`.
fn follow_from(problem: &Problem, windows: &[&Window], pass: usize) -> Result<Option<Candidate>> {
    let kernels = &windows.iter().flat_map(|window| window.kernels.clone()).collect();
    let under = |true_share: f64, work: &dyn Fn(&Problem) -> Result<Option<Candidate>>| {
        let model = StandIn { model: problem.model, kernels, true_share };
        let own = problem.under(&model);
        work(&own).inspect(|_| problem.work.add(own.work.total()))
    };
    let mut found = under(0.0, &|own| plan_for_stand_in(own, pass))?;
    if let Some(Candidate { rows, .. }) = &found
        && stands(problem, rows)?
    {
        return search::tried(problem, rows.clone());
    }
    for true_share in REACH.easing {
        let Some(Candidate { rows, .. }) = found else { return Ok(None) };
        found = under(true_share, &|own| search::refine(own, &rows))?;
    }
    let Some(eased) = found else { return Ok(None) };
    let mut best = search::refine(problem, &eased.rows)?;
    // A long ramp towards the new level spreads only a few rows at a time.
    for _ in 0..REACH.most_climbs {
        let Some(last) = &best else { break };
        match search::refine(problem, &last.rows)? {
            Some(next) if next.score.is_clearly_above(last.score) => best = Some(next),
            _ => break,
        }
    }
    Ok(best)
}

/// How a plan's run did about one window.
#[derive(Clone, Copy, Default)]
struct Showing {
    /// How much higher its log-likelihood is than the pilot's.
    gain: f64,
    /// How much of that may be chance, as when one particle has leapt to a new level.
    luck: f64,
    /// Whether it is known to have missed no level.
    fits: bool,
}

/// Compares plans with the pilot, window by window.
struct Judge<'a> {
    problem: &'a Problem<'a>,
    windows: &'a [Window],
    /// The pilot's increments.
    unplanned: &'a [f64],
}

impl Judge<'_> {
    fn showings(&self, plan: &Option<Candidate>) -> Result<Vec<Showing>> {
        let Self { problem, windows, unplanned } = *self;
        let plan = plan.as_ref().filter(|it| !it.rows.is_empty() && !windows.is_empty());
        // The particles that were enough to judge the plan are enough here.
        let run = |plan: &Candidate| {
            problem.check(&plan.rows, plan.score.particles as usize, COMPARING_PASS)
        };
        let Some(run) = plan.map(run).transpose()?.flatten() else {
            return Ok(vec![Showing::default(); windows.len()]);
        };
        let planned = increments(&run);
        let showing = |(k, Window { rows, kernels, .. }): (usize, &Window)| {
            let start =
                k.checked_sub(1).map_or(0, |last| windows[last].rows.end.midpoint(rows.start));
            let end =
                windows.get(k + 1).map_or(planned.len(), |next| rows.end.midpoint(next.rows.start));
            let compared = start.max(rows.start.saturating_sub(REACH.compared_rows))
                ..end.min(rows.end + REACH.compared_rows);
            let luck = run.luck(rows.clone());
            let can_tell = !kernels.is_empty() && luck < REACH.likelier;
            Showing {
                gain: compared.map(|time| planned[time] - unplanned[time]).sum(),
                luck,
                fits: can_tell && !may_miss_a_level(problem, &run, rows.clone()),
            }
        };
        Ok(windows.iter().enumerate().map(showing).collect())
    }

    /// A plan that follows the data wherever that is no less likely than it is `without`. It also
    /// returns how following them in every window did, if that could be done.
    fn follow_shifts(
        &self,
        without: &[Showing],
    ) -> Result<(Option<Candidate>, Option<Vec<Showing>>)> {
        let Self { problem, windows, .. } = *self;
        let all: Vec<usize> =
            (0..windows.len()).filter(|&k| !windows[k].kernels.is_empty()).collect();
        let was_missed = all.iter().any(|&k| without[k].gain > REACH.likelier);
        let follow = |chosen: &[usize]| {
            let chosen: Vec<&Window> = chosen.iter().map(|&k| &windows[k]).collect();
            follow(problem, &chosen, if was_missed { REACH.most_pilots } else { 1 })
        };
        let found = follow(&all)?;
        if found.is_none() {
            return Ok((None, None));
        }
        // Where following loses, the rows were outliers after all.
        let with = self.showings(&found)?;
        let is_shift =
            |&k: &usize| with[k].gain > without[k].gain - REACH.likelier.max(without[k].luck);
        let shifts: Vec<usize> = all.iter().copied().filter(is_shift).collect();
        Ok((if shifts.len() < all.len() { follow(&shifts)? } else { found }, Some(with)))
    }
}
