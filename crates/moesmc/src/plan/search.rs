//! Bettering the twin's plan, or doing without it: sweeps and trials in turn, while they gain.

use super::candidate::{Candidate, better};
use super::sequel::{Sequel, is_served, width_as_seen};
use super::sweep::{Method, Row, Sweep, proposals};
use super::trial::{CHECK_PARTICLES, PILOT_PARTICLES, Problem, Score, Trial};
use super::twinned::Tried;
use crate::error::Result;
use crate::filter::plan::Rows;
use crate::filter::settings::Proposal;

const MOST_SWEEPS: usize = 5;
/// Sweeping stops once it leaves more than this share of the variance.
const STALLED_SHARE: f64 = 0.7;
/// It stops too at this χ² a row, which is little more than the defensive share's.
const NEARLY_EXACT: f64 = 0.005;
/// A row that adds this χ², and more than it does without a plan, is learned another way.
const POOR: f64 = 1.5;

/// A plan with more than this χ² a row may have been lucky, and is judged by a second, larger run.
const NEEDS_CONFIRMING: f64 = 0.02;
/// That run may have been unlucky if it has this many times the variance of the first.
const UNLUCKY: f64 = 2.5;
/// One with this many times the variance of a sound filter is given up.
const HOPELESS: f64 = 10.0;
/// A filter has lost its way at this χ² a row, or with doubts at this share of them.
const LOST: f64 = 40.0;
const LOST_SHARE: f64 = 0.2;

struct Search<'a> {
    problem: &'a Problem<'a>,
    /// The passes over the series so far, each of which has streams of its own.
    passes: usize,
    /// The χ² of each row without a plan.
    unplanned: Vec<f64>,
    /// Sweeping is given up at a plan with more variance than this.
    hopeless_above: f64,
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
    variance > LOST * rows || doubts as f64 > LOST_SHARE * rows
}

/// The best plan that is found from the twin's and a `pilot`. It has no rows if the filter is
/// better.
pub(super) fn learn(
    problem: &Problem,
    twinned: Option<Tried>,
    mut pilot: Option<Trial>,
    wanted: Wanted,
) -> Result<Option<Candidate>> {
    let unplanned = pilot.as_ref().map_or(vec![0.0; problem.len()], |it| it.variances.clone());
    let score = pilot.as_ref().map(|it| it.score);
    let is_sound = score.is_some_and(|it| it.doubts == 0);
    let hopeless_above =
        if is_sound { HOPELESS * unplanned.iter().sum::<f64>() } else { f64::INFINITY };
    let mut search = Search { problem, passes: 0, unplanned, hopeless_above };
    let mut best = score.filter(|_| wanted != Wanted::Always).map(Candidate::unplanned);
    let may_sweep = wanted != Wanted::IfCheap || !is_sound;

    if let Some(Tried { rows, trial }) = twinned {
        let is_right = !score.is_some_and(|it| it.is_clearly_above(trial.score));
        if is_right {
            let confirmed = search.confirm_twin(&rows, trial.score)?;
            best = search.challenge(best, confirmed)?;
        }
        match Sequel::of(&trial.variances, width_as_seen(problem, &trial, is_right)?, is_right) {
            Sequel::Mend if may_sweep => {
                let mended = search.mend(&rows, trial)?;
                best = search.challenge(best, mended)?;
                if best.as_ref().is_some_and(|it| !it.rows.is_empty() && !it.is_doubtful()) {
                    return Ok(best);
                }
            }
            Sequel::Explore if is_right && pilot.as_ref().is_none_or(is_lost) => {
                pilot = Some(trial)
            }
            Sequel::Explore => {}
            Sequel::Mend | Sequel::Nothing => return Ok(best),
        }
    }
    if let Some(start) = pilot.filter(|_| may_sweep) {
        let explored =
            search.polish(vec![Row::new(Method::Explore); problem.len()], start, true)?;
        best = search.challenge(best, explored)?;
    }
    Ok(best)
}

/// These `rows` as they are.
pub(super) fn tried(problem: &Problem, rows: Rows) -> Result<Option<Candidate>> {
    let trial = problem.check(&rows, PILOT_PARTICLES, 0)?;
    Ok(trial.map(|trial| Candidate { rows, score: trial.score }))
}

/// The best that sweeps make of the `rows` of a plan for a model like this one.
pub(super) fn refine(problem: &Problem, rows: &Rows) -> Result<Option<Candidate>> {
    // Its passes come after those of any search.
    let passes = usize::MAX / 2;
    let mut search = Search {
        problem,
        passes,
        unplanned: vec![0.0; problem.len()],
        hopeless_above: f64::INFINITY,
    };
    let Some(trial) = problem.check(rows, PILOT_PARTICLES, passes)? else {
        return Ok(None);
    };
    let given = Candidate { rows: rows.clone(), score: trial.score };
    let polished = search.polish(rows.iter().map(Row::resuming).collect(), trial, false)?;
    Ok(better(Some(given), polished))
}

impl Search<'_> {
    fn next_pass(&mut self) -> usize {
        self.passes += 1;
        self.passes
    }

    /// The better of the two. A pilot that wins only by a higher likelihood may have been lucky,
    /// and must do so again.
    fn challenge(
        &mut self,
        mut best: Option<Candidate>,
        new: Option<Candidate>,
    ) -> Result<Option<Candidate>> {
        if let (Some(old), Some(new)) = (&best, &new)
            && old.rows.is_empty()
            && new.is_steadier_than(old)
            && !new.is_doubtful()
            && !new.beats(old)
        {
            let pilot = self.problem.pilot(Proposal::Auto, self.next_pass())?;
            best = pilot.map(|pilot| Candidate::unplanned(pilot.score));
        }
        Ok(better(best, new))
    }

    /// Learns the `rows` again on the ancestors of `last`, and runs them. `None` if most are open,
    /// or the run fails.
    fn sweep(
        &mut self,
        rows: &mut [Row],
        last: Trial,
        in_stretches: bool,
    ) -> Result<Option<Trial>> {
        let (problem, pass) = (self.problem, self.next_pass());
        Sweep { problem, ancestors: &last.ancestors, key: problem.key(pass), in_stretches }
            .run(rows)?;
        drop(last);
        if 2 * rows.iter().filter(|row| row.method == Method::Open).count() > rows.len() {
            return Ok(None);
        }
        problem.check(&proposals(rows), CHECK_PARTICLES, self.next_pass())
    }

    /// Keeps the twin's `rows` that its `trial` found good, and learns the others again for as long
    /// as that is no worse.
    fn mend(&mut self, rows: &Rows, trial: Trial) -> Result<Option<Candidate>> {
        let row = |(proposal, &variance): (&Option<_>, &f64)| match is_served(variance) {
            true => Row { proposal: proposal.clone(), method: Method::Twin },
            false => Row::new(Method::Explore),
        };
        let before = std::mem::replace(&mut self.hopeless_above, trial.score.variance);
        let mended = self.polish(rows.iter().zip(&trial.variances).map(row).collect(), trial, true);
        self.hopeless_above = before;
        mended
    }

    /// Sweeps until the plan stops gaining, and returns the best that it has been.
    fn polish(
        &mut self,
        mut rows: Vec<Row>,
        mut last: Trial,
        in_stretches: bool,
    ) -> Result<Option<Candidate>> {
        let (mut best, mut has_demoted) = (None::<Candidate>, false);
        for index in 0..MOST_SWEEPS {
            let Some(trial) = self.sweep(&mut rows, last, in_stretches)? else { break };
            let score = trial.score;
            if score.variance > self.hopeless_above {
                break;
            }
            let has_stalled = best
                .as_ref()
                .is_some_and(|best| score.variance > STALLED_SHARE * best.score.variance);
            best = better(best, Some(Candidate { rows: proposals(&rows), score }));
            if has_stalled && has_demoted && best.as_ref().is_some_and(|best| !best.is_doubtful()) {
                break;
            }
            has_demoted = self.demote(&mut rows, &trial, index == 0);
            let revised = rows.iter().filter(|row| row.method == Method::Revise).count();
            let can_gain =
                2 * revised > rows.len() && score.variance > NEARLY_EXACT * rows.len() as f64;
            if !has_demoted && (has_stalled || !can_gain) {
                break;
            }
            last = trial;
        }
        best.map_or(Ok(None), |best| self.confirm(best))
    }

    fn confirm(&mut self, candidate: Candidate) -> Result<Option<Candidate>> {
        if candidate.score.variance < NEEDS_CONFIRMING * candidate.rows.len() as f64 {
            return Ok(Some(candidate));
        }
        let trial = self.problem.check(&candidate.rows, PILOT_PARTICLES, self.next_pass())?;
        Ok(trial.map(|trial| Candidate { score: trial.score, ..candidate }))
    }

    /// A twin's plan was not picked for its `first` score. So a run that is far worse has met one
    /// heavy weight, unless another is too.
    fn confirm_twin(&mut self, rows: &Rows, first: Score) -> Result<Option<Candidate>> {
        let mut confirm = || self.confirm(Candidate { rows: rows.clone(), score: first });
        match confirm()? {
            Some(second) if second.score.variance > UNLUCKY * first.variance => {
                let third = confirm()?.filter(|it| it.score.variance < second.score.variance);
                Ok(third.or(Some(second)))
            }
            second => Ok(second),
        }
    }

    /// Moves the poor rows on to their next method, and says whether there were any. After the
    /// first sweep, a regression may be poor only because its ancestors were.
    fn demote(&self, rows: &mut [Row], trial: &Trial, is_first: bool) -> bool {
        let mut has_changed = false;
        for ((row, &own), &unplanned) in rows.iter_mut().zip(&trial.variances).zip(&self.unplanned)
        {
            let next = match row.method {
                _ if own <= POOR.max(unplanned) => continue,
                Method::Twin => Method::Explore,
                Method::Revise if !is_first => Method::Mix,
                Method::Keep => Method::Open,
                _ => continue,
            };
            (*row, has_changed) = (Row::new(next), true);
        }
        has_changed
    }
}
