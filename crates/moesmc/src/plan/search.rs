//! Bettering the twin's plan, or doing without it, by a sweep and a trial of that.

use super::candidate::{Candidate, better};
use super::sequel::{is_worth_sweeping, width_as_seen};
use super::sweep::{Method, Row, Sweep, proposals};
use super::trial::{CHECK_PARTICLES, PILOT_PARTICLES, Problem, Trial};
use super::twinned::Tried;
use crate::error::Result;
use crate::filter::plan::Rows;

/// A plan with more than this χ² a row may have been lucky, and is judged by a second, larger run.
/// That is [worth](crate::tuning) 1.15×, and 3× or more on the outliers series.
const NEEDS_CONFIRMING: f64 = 0.02;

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

/// The best plan that is found from the twin's and a `pilot`. It has no rows if the filter is
/// better.
pub(super) fn learn(
    problem: &Problem,
    twinned: Option<Tried>,
    mut pilot: Option<Trial>,
    wanted: Wanted,
) -> Result<Option<Candidate>> {
    let (mut search, score) = (Search { problem, passes: 0 }, pilot.as_ref().map(|it| it.score));
    let mut best = score.filter(|_| wanted != Wanted::Always).map(Candidate::unplanned);
    if let Some(Tried { rows, trial }) = twinned {
        let is_right = !score.is_some_and(|it| it.is_clearly_above(trial.score));
        if is_right {
            best = better(best, search.confirm(Candidate { rows, score: trial.score })?);
        }
        let width = width_as_seen(problem, &trial, is_right)?;
        if !is_worth_sweeping(&trial.variances, width, is_right) {
            return Ok(best);
        }
        pilot = pilot.or(Some(trial));
    }
    let may_sweep = wanted != Wanted::IfCheap || score.is_none_or(|it| it.doubts > 0);
    let Some(start) = pilot.filter(|_| may_sweep) else { return Ok(best) };
    Ok(better(best, search.sweep(vec![Row::UNKNOWN; problem.len()], start, true)?))
}

/// These `rows` as they are.
pub(super) fn tried(problem: &Problem, rows: Rows) -> Result<Option<Candidate>> {
    let trial = problem.check(&rows, PILOT_PARTICLES, 0)?;
    Ok(trial.map(|trial| Candidate { rows, score: trial.score }))
}

/// The `rows` of a plan for a model like this one, or what a sweep makes of them if that is better.
pub(super) fn refine(problem: &Problem, rows: &Rows) -> Result<Option<Candidate>> {
    // Its passes come after those of any search.
    let mut search = Search { problem, passes: usize::MAX / 2 };
    let Some(trial) = problem.check(rows, PILOT_PARTICLES, search.passes)? else {
        return Ok(None);
    };
    let given = Candidate { rows: rows.clone(), score: trial.score };
    Ok(better(Some(given), search.sweep(rows.iter().map(Row::resuming).collect(), trial, false)?))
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
        mut rows: Vec<Row>,
        last: Trial,
        in_stretches: bool,
    ) -> Result<Option<Candidate>> {
        let (problem, key) = (self.problem, self.problem.key(self.next_pass()));
        Sweep { problem, ancestors: &last.ancestors, key, in_stretches }.run(&mut rows)?;
        drop(last);
        if 2 * rows.iter().filter(|row| row.method == Method::Open).count() > rows.len() {
            return Ok(None);
        }
        let rows = proposals(&rows);
        let score = problem.check(&rows, CHECK_PARTICLES, self.next_pass())?.map(|it| it.score);
        score.map_or(Ok(None), |score| self.confirm(Candidate { rows, score }))
    }

    fn confirm(&mut self, candidate: Candidate) -> Result<Option<Candidate>> {
        if candidate.score.variance < NEEDS_CONFIRMING * candidate.rows.len() as f64 {
            return Ok(Some(candidate));
        }
        let trial = self.problem.check(&candidate.rows, PILOT_PARTICLES, self.next_pass())?;
        Ok(trial.map(|trial| Candidate { score: trial.score, ..candidate }))
    }
}
