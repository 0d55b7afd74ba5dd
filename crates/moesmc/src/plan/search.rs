//! Bettering the twin's plan, or doing without it, by sweeps and trials in turn while they gain.

use super::ahead::Serves;
use super::candidate::{Candidate, better, is_idle};
use super::sequel::{is_worth_sweeping, width_as_seen};
use super::sweep::{Method, Row, Sweep, proposals};
use super::trial::{CHECK_PARTICLES, PILOT_PARTICLES, Problem, Score, Trial};
use super::twinned::Tried;
use crate::error::Result;
use crate::filter::plan::Rows;
use crate::tuning::tuning;

tuning! {
    /// Confirming a plan is worth 1.15×, and 3× or more on the outliers series. Without further
    /// sweeps, one smoother in twenty collapses at a level shift. A second try after a near miss is
    /// worth 10× to twenty runs of growth, and 3× to those of jumps.
    const SEARCH;

    most_sweeps: usize = 5,
    /// Sweeping stops once it leaves more than this share of the variance.
    stalled_share: f64 = 0.7,
    /// It stops too at this χ² a row, which is little more than the defensive share's.
    nearly_exact: f64 = 0.005,
    /// A plan with more than this χ² a row may have been lucky, and is judged by a larger run.
    needs_confirming: f64 = 0.02,
    /// A filter has lost its way at this χ² a row, or with doubts at this share of them. A sweep
    /// from its ancestors would miss a level shift once in fifty runs.
    lost: f64 = 40.0,
    lost_share: f64 = 0.2,
    /// A filter that lives on EM is taken to have this many times the variance without it. It may
    /// have far more, but a plan that is worse still has lost a mode.
    without_em: f64 = 8.0,
}

struct Search<'a> {
    problem: &'a Problem<'a>,
    /// The passes over the series so far, each of which has streams of its own.
    passes: usize,
}

/// When a plan is wanted.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Wanted {
    /// If it beats the filter without one, and takes no sweep unless that filter has doubts.
    IfCheap,
    /// If it beats the filter without one.
    IfBetter,
    Always,
}

/// Whether a run has left no ancestors to learn from.
fn is_lost(trial: &Trial) -> bool {
    let (Score { variance, doubts, .. }, rows) = (trial.score, trial.steps.len() as f64);
    variance > SEARCH.lost * rows || doubts as f64 > SEARCH.lost_share * rows
}

/// The score that a plan must beat. Thrifty runs could not match a `pilot` that has learned a
/// mixture at most rows.
fn as_rival(problem: &Problem, pilot: &Trial) -> Score {
    let mixed = pilot.steps.iter().filter(|step| step.experts > 1).count();
    let lives_on_em = problem.serves == Serves::ThriftyRuns && 2 * mixed > pilot.steps.len();
    pilot.score.needing_more_particles(if lives_on_em { SEARCH.without_em } else { 1.0 })
}

/// The best plan that is found from the twin's and a `pilot`. It has no rows if the filter is
/// better.
pub(super) fn learn(
    problem: &Problem,
    twinned: Option<Tried>,
    mut pilot: Option<Trial>,
    wanted: Wanted,
) -> Result<Option<Candidate>> {
    let (mut search, score) = (Search { problem, passes: 0 }, pilot.as_ref().map(|it| it.score));
    let rival = pilot.as_ref().filter(|_| wanted != Wanted::Always);
    let mut best = rival.map(|pilot| Candidate::unplanned(as_rival(problem, pilot)));
    if let Some(Tried { rows, trial }) = twinned {
        let is_right = !score.is_some_and(|it| it.is_clearly_above(trial.score));
        if is_right && !best.as_ref().is_some_and(|pilot| is_idle(&trial, pilot.score)) {
            best = better(best, search.confirm(Candidate { rows, score: trial.score })?);
        }
        let width = width_as_seen(problem, &trial, is_right)?;
        if !is_worth_sweeping(&trial.variances, width, is_right) {
            return Ok(best);
        }
        if is_right && pilot.as_ref().is_none_or(is_lost) {
            pilot = Some(trial);
        }
    }
    let may_sweep = wanted != Wanted::IfCheap || score.is_none_or(|it| it.doubts > 0);
    let Some(start) = pilot.filter(|_| may_sweep) else { return Ok(best) };
    let mut swept = search.explore(start)?;
    if let (Some(unplanned), Some(plan)) = (&mut best, &swept)
        && plan.is_near_miss(unplanned)
        && let Some(again) = problem.pilot(search.next_pass())?
    {
        let variance = &mut unplanned.score.variance;
        *variance = variance.midpoint(as_rival(problem, &again).variance);
        swept = better(swept, search.explore(again)?);
    }
    Ok(better(best, swept))
}

/// These `rows` as they are.
pub(super) fn tried(problem: &Problem, rows: Rows) -> Result<Option<Candidate>> {
    let trial = problem.check(&rows, PILOT_PARTICLES, 0)?;
    Ok(trial.map(|trial| Candidate { rows, score: trial.score }))
}

/// The `rows` of a plan for a model like this one, or what sweeps make of them if that is better.
pub(super) fn refine(problem: &Problem, rows: &Rows) -> Result<Option<Candidate>> {
    // Its passes come after those of any search.
    let mut search = Search { problem, passes: usize::MAX / 2 };
    let Some(trial) = problem.check(rows, PILOT_PARTICLES, search.passes)? else {
        return Ok(None);
    };
    let given = Candidate { rows: rows.clone(), score: trial.score };
    Ok(better(Some(given), search.polish(rows.iter().map(Row::resuming).collect(), trial, false)?))
}

fn most_are(rows: &[Row], method: Method) -> bool {
    2 * rows.iter().filter(|row| row.method == method).count() > rows.len()
}

impl Search<'_> {
    fn next_pass(&mut self) -> usize {
        self.passes += 1;
        self.passes
    }

    /// Learns the `rows` again on the ancestors of `last`, and runs them. `None` if most are open,
    /// or the run fails.
    fn sweep(
        &mut self,
        rows: &mut [Row],
        last: Trial,
        in_stretches: bool,
    ) -> Result<Option<Trial>> {
        let (problem, key) = (self.problem, self.problem.key(self.next_pass()));
        Sweep { problem, ancestors: &last.ancestors, key, in_stretches }.run(rows)?;
        drop(last);
        if most_are(rows, Method::Open) {
            return Ok(None);
        }
        problem.check(&proposals(rows), CHECK_PARTICLES, self.next_pass())
    }

    /// A plan that is learned from nothing but the ancestors of a `pilot`.
    fn explore(&mut self, pilot: Trial) -> Result<Option<Candidate>> {
        self.polish(vec![Row::UNKNOWN; self.problem.len()], pilot, true)
    }

    /// Sweeps until the plan stops gaining, and returns the best that it has been.
    fn polish(
        &mut self,
        mut rows: Vec<Row>,
        mut last: Trial,
        in_stretches: bool,
    ) -> Result<Option<Candidate>> {
        let mut best = None::<Candidate>;
        for _ in 0..SEARCH.most_sweeps {
            let Some(trial) = self.sweep(&mut rows, last, in_stretches)? else { break };
            let before = best.as_ref().map_or(f64::INFINITY, |best| best.score.variance);
            let (score, least) = (trial.score, SEARCH.nearly_exact * rows.len() as f64);
            best = better(best, Some(Candidate { rows: proposals(&rows), score }));
            let is_gaining =
                least < score.variance && score.variance <= SEARCH.stalled_share * before;
            if !is_gaining || !most_are(&rows, Method::Revise) {
                break;
            }
            last = trial;
        }
        best.map_or(Ok(None), |best| self.confirm(best))
    }

    fn confirm(&mut self, candidate: Candidate) -> Result<Option<Candidate>> {
        if candidate.score.variance < SEARCH.needs_confirming * candidate.rows.len() as f64 {
            return Ok(Some(candidate));
        }
        let trial = self.problem.check(&candidate.rows, PILOT_PARTICLES, self.next_pass())?;
        Ok(trial.map(|trial| Candidate { score: trial.score, ..candidate }))
    }
}
