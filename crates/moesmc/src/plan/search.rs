//! Sweeping and checking in turn, until the plan stops gaining.

use super::sweep::{Method, Row, Sweep, proposals};
use super::trial::{CHECK_PARTICLES, PILOT_PARTICLES, Problem, Score, Trial};
use crate::adapt::ladder::Ladder;
use crate::error::Result;
use crate::filter::plan::Rows;

/// The most sweeps at the likelihood's full power.
const MOST_SWEEPS: usize = 5;
/// Sweeping stops once it leaves more than this share of the variance.
const STALLED_SHARE: f64 = 0.7;
/// It stops too at this χ² a row, which is little more than the defensive share's.
const NEARLY_EXACT: f64 = 0.005;
/// A row that adds this χ², and more than it does without a plan, is learned another way.
const POOR: f64 = 1.5;

/// A plan with more than this χ² a row may have been lucky, and is judged by a second, larger run.
const NEEDS_CONFIRMING: f64 = 0.02;
/// It must leave less than this share of the pilot's variance, since a larger filter learns more
/// than the pilot.
const TO_BEAT: f64 = 0.5;
/// One with this many times the variance of a sound filter is given up.
const HOPELESS: f64 = 10.0;
/// A filter has lost its way at this χ² a row, or with doubts at this share of them.
const LOST: f64 = 40.0;
const LOST_SHARE: f64 = 0.2;

/// The powers of the likelihood that annealing may start from, and the factor between its sweeps.
const FIRST_POWERS: [f64; 5] = [1e-2, 1e-4, 1e-6, 1e-8, 1e-10];
const POWER_STEP: f64 = 4.0;
/// A first run is even enough at this χ² a row.
const EVEN_ENOUGH: f64 = 0.1;
/// Annealing ends at once if no row has a larger residual than this.
const EXACT: f64 = 1e-4;
/// It may have closed in on one of several modes if the rows' mean residual was ever above this.
const RUGGED: f64 = 0.1;

/// A plan, and how it did.
pub(super) struct Candidate {
    pub rows: Rows,
    pub score: Score,
}

impl Candidate {
    /// The filter without a plan, whose pilot had this score.
    fn unplanned(mut score: Score) -> Self {
        score.variance *= TO_BEAT;
        Self { rows: Rows::default(), score }
    }

    fn is_doubtful(&self) -> bool {
        self.score.doubts > 0
    }
}

pub(super) fn better(old: Option<Candidate>, new: Option<Candidate>) -> Option<Candidate> {
    match (old, new) {
        (Some(old), Some(new)) => Some(if new.score.beats(old.score) { new } else { old }),
        (old, new) => old.or(new),
    }
}

struct Search<'a> {
    problem: &'a Problem<'a>,
    /// The passes over the series so far, each of which has streams of its own.
    passes: usize,
    /// The χ² of each row without a plan.
    unplanned: Vec<f64>,
    /// How that run did.
    pilot: Option<Score>,
}

/// Whether a plan must beat the filter without one.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Wanted {
    IfBetter,
    Always,
}

/// The best plan that is found from a `pilot`, which has no rows if the filter is better.
pub(super) fn learn(
    problem: &Problem,
    pilot: Option<Trial>,
    wanted: Wanted,
) -> Result<Option<Candidate>> {
    let (unplanned, score) = pilot.as_ref().map(|it| (it.variances.clone(), it.score)).unzip();
    let mut search =
        Search { problem, passes: 0, unplanned: unplanned.unwrap_or_default(), pilot: score };
    let mut best = score.filter(|_| wanted == Wanted::IfBetter).map(Candidate::unplanned);

    // A filter that has lost its way leaves no ancestors to learn from.
    let rows = problem.len() as f64;
    let is_lost = score.is_none_or(|score| {
        score.variance > LOST * rows || score.doubts as f64 > LOST_SHARE * rows
    });
    let may_anneal = Ladder::of_plan(&problem.settings.adaptation).may_regress();
    if is_lost && may_anneal {
        let (annealed, is_smooth) = search.anneal()?;
        let is_settled = is_smooth && annealed.as_ref().is_some_and(|it| !it.is_doubtful());
        best = search.challenge(best, annealed)?;
        if is_settled {
            return Ok(best);
        }
    }
    if let Some(pilot) = pilot {
        let explored =
            search.polish(vec![Row::new(Method::Explore); problem.len()], pilot, true)?;
        let was_doubtful = explored.as_ref().is_some_and(Candidate::is_doubtful);
        best = search.challenge(best, explored)?;
        if was_doubtful
            && may_anneal
            && !is_lost
            && best.as_ref().is_some_and(Candidate::is_doubtful)
        {
            let annealed = search.anneal()?.0;
            best = search.challenge(best, annealed)?;
        }
    }
    Ok(best)
}

/// The best that sweeps make of the `rows` of a plan for a model like this one.
pub(super) fn refine(problem: &Problem, rows: &Rows) -> Result<Option<Candidate>> {
    // Its passes come after those of any search.
    let passes = usize::MAX / 2;
    let mut search = Search { problem, passes, unplanned: vec![0.0; problem.len()], pilot: None };
    let Some(trial) = problem.check(Some(rows.clone()), PILOT_PARTICLES, 1.0, passes)? else {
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
            && new.score.variance < old.score.variance
            && !new.is_doubtful()
            && !new.score.beats(old.score)
        {
            let pilot = self.problem.pilot(self.next_pass())?;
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
        power: f64,
        in_stretches: bool,
    ) -> Result<Option<Trial>> {
        let (problem, pass) = (self.problem, self.next_pass());
        Sweep { problem, ancestors: &last.ancestors, power, key: problem.key(pass), in_stretches }
            .run(rows)?;
        drop(last);
        if 2 * rows.iter().filter(|row| row.method == Method::Open).count() > rows.len() {
            return Ok(None);
        }
        problem.check(Some(proposals(rows)), CHECK_PARTICLES, power, self.next_pass())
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
            let Some(trial) = self.sweep(&mut rows, last, 1.0, in_stretches)? else { break };
            let score = trial.score;
            if self.pilot.is_some_and(|pilot| {
                pilot.doubts == 0 && score.variance > HOPELESS * pilot.variance
            }) {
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
        let trial = self.problem.check(
            Some(candidate.rows.clone()),
            PILOT_PARTICLES,
            1.0,
            self.next_pass(),
        )?;
        Ok(trial.map(|trial| Candidate { score: trial.score, ..candidate }))
    }

    /// Moves the poor rows on to their next method, and says whether there were any. After the
    /// first sweep, a regression may be poor only because its ancestors were.
    fn demote(&self, rows: &mut [Row], trial: &Trial, is_first: bool) -> bool {
        let mut has_changed = false;
        for ((row, &own), &unplanned) in rows.iter_mut().zip(&trial.variances).zip(&self.unplanned)
        {
            let next = match row.method {
                _ if own <= POOR.max(unplanned) => continue,
                Method::Revise if !is_first => Method::Mix,
                Method::Keep => Method::Open,
                _ => continue,
            };
            (*row, has_changed) = (Row::new(next), true);
        }
        has_changed
    }

    /// Starts from likelihoods so flat that the bootstrap filter keeps its particles, and sharpens
    /// them sweep by sweep. Also says whether every kernel on the way was nearly Gaussian.
    fn anneal(&mut self) -> Result<(Option<Candidate>, bool)> {
        let Some((mut power, mut last)) = self.flat_start()? else { return Ok((None, false)) };
        let (mut rows, mut is_smooth) = (vec![Row::new(Method::Revise); self.problem.len()], true);
        while power < 1.0 {
            let Some(trial) = self.sweep(&mut rows, last, power, false)? else {
                return Ok((None, false));
            };
            let residuals = || rows.iter().map(|row| row.residual);
            is_smooth &= residuals().sum::<f64>() < RUGGED * rows.len() as f64;
            let step = if residuals().all(|residual| residual < EXACT) {
                POWER_STEP.powi(4)
            } else {
                POWER_STEP
            };
            (power, last) = (power * step, trial);
        }
        Ok((self.polish(rows, last, false)?, is_smooth))
    }

    /// The highest of the first powers at which the bootstrap's weights are even, and its run.
    fn flat_start(&mut self) -> Result<Option<(f64, Trial)>> {
        let is_even = |trial: &Trial| {
            trial.score.doubts == 0
                && trial.score.variance < EVEN_ENOUGH * trial.variances.len() as f64
        };
        for power in FIRST_POWERS {
            if let Some(trial) =
                self.problem.check(None, CHECK_PARTICLES, power, self.next_pass())?.filter(is_even)
            {
                return Ok(Some((power, trial)));
            }
        }
        Ok(None)
    }
}
