//! Bettering the twin's plan, or doing without it: sweeps and trials in turn, while they gain.

use super::sweep::{Method, Row, Sweep, proposals};
use super::trial::{CHECK_PARTICLES, PILOT_PARTICLES, Problem, Score, Trial};
use super::twinned::Tried;
use crate::adapt::ladder::{Ladder, WIDEST_EM_IN_A_PLAN};
use crate::adapt::noise::Noise;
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
/// It must repay the cost of its draws, and leave less than this share of the pilot's variance in any
/// case, since a larger filter learns more than the pilot.
const TO_BEAT: f64 = 0.5;
/// One with this many times the variance of a sound filter is given up.
const HOPELESS: f64 = 10.0;
/// A filter has lost its way at this χ² a row, or with doubts at this share of them.
const LOST: f64 = 40.0;
const LOST_SHARE: f64 = 0.2;

/// A twin that leaves less χ² than this at most rows is as good there as a regression. Otherwise one
/// may follow a curved transition better, on a kernel up to this width.
const CLOSE: f64 = 0.03;
const WIDEST_AFTER_A_TWIN: usize = 8;

/// A plan, and how it did.
pub(super) struct Candidate {
    pub rows: Rows,
    pub score: Score,
}

impl Candidate {
    /// The filter without a plan, whose pilot had this score.
    fn unplanned(score: Score) -> Self {
        Self { rows: Rows::default(), score }
    }

    /// Its variance, as it counts against a `rival`.
    fn variance_against(&self, rival: &Self) -> f64 {
        let share = TO_BEAT.min(self.score.cost / rival.score.cost);
        self.score.variance * if self.rows.is_empty() { share } else { 1.0 }
    }

    fn is_steadier_than(&self, other: &Self) -> bool {
        let unsteadiness = |it: &Self, rival| (it.is_doubtful(), it.variance_against(rival));
        unsteadiness(self, other) < unsteadiness(other, self)
    }

    /// A run that misses part of the mass cannot see that in its weights, but comes out low. So
    /// a clearly higher likelihood wins, and otherwise the steadier.
    fn beats(&self, other: &Self) -> bool {
        self.score.is_clearly_above(other.score)
            || (self.is_steadier_than(other) && !other.score.is_clearly_above(self.score))
    }

    fn is_doubtful(&self) -> bool {
        self.score.doubts > 0
    }
}

pub(super) fn better(old: Option<Candidate>, new: Option<Candidate>) -> Option<Candidate> {
    match (old, new) {
        (Some(old), Some(new)) => Some(if new.beats(&old) { new } else { old }),
        (old, new) => old.or(new),
    }
}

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

/// Whether one Gaussian serves a row at which a trial saw this χ².
fn is_served(variance: f64) -> bool {
    Ladder::of_plan(&Default::default()).is_final(variance)
}

/// The filter to compare with. Learning from row to row cannot beat a twin that serves a typical row,
/// or one on a kernel too wide for EM, but the bootstrap may find mass that it has missed.
pub(super) fn rival_of(problem: &Problem, twinned: &Option<Tried>) -> Result<Proposal> {
    let Some(Tried { trial, .. }) = twinned else { return Ok(Proposal::Auto) };
    let is_wide = width_as_seen(problem, trial, true)?.is_some_and(|it| it > WIDEST_EM_IN_A_PLAN);
    let is_unbeatable = is_wide || is_served(trial.typical_variance());
    Ok(if is_unbeatable { Proposal::Bootstrap } else { Proposal::Auto })
}

/// Whether a run has left no ancestors to learn from.
fn is_lost(trial: &Trial) -> bool {
    let (Score { variance, doubts, .. }, rows) = (trial.score, trial.steps.len() as f64);
    variance > LOST * rows || doubts as f64 > LOST_SHARE * rows
}

/// What is to be done after a twin's trial.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Sequel {
    Nothing,
    /// Its few poor rows are learned again.
    Mend,
    /// All are.
    Explore,
}

impl Sequel {
    /// For a twin that left these `variances` on a kernel of this `width`, and `is_right` unless the
    /// pilot has found more mass.
    fn of(variances: &[f64], width: Option<usize>, is_right: bool) -> Self {
        let widest = if is_right { WIDEST_AFTER_A_TWIN } else { WIDEST_EM_IN_A_PLAN };
        let close = variances.iter().filter(|&&variance| variance < CLOSE).count();
        if width.is_some_and(|width| width > widest) {
            Self::Nothing
        } else if !is_right || 2 * close < variances.len() {
            Self::Explore
        } else if variances.iter().all(|&variance| is_served(variance)) {
            Self::Nothing
        } else {
            Self::Mend
        }
    }
}

/// The width of the kernel at the middle row of a twin's `trial`, unless a sweep can use something
/// that the twin could not: coins, or the density of draws that it missed or followed wrongly.
fn width_as_seen(problem: &Problem, trial: &Trial, is_right: bool) -> Result<Option<usize>> {
    let time = problem.len() / 2;
    let (step, ancestors) = (problem.transition(time)?, &trial.ancestors[time]);
    let is_seen =
        |noise: &Noise| noise.coins == 0 && (!step.has_density() || (is_right && noise.dim() > 0));
    let noise = Noise::survey(&step, ancestors, None, problem.key(0)).ok().filter(is_seen);
    Ok(noise.map(|noise| ancestors.dim() + noise.patterns(&step)))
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
            let confirmed = search.confirm(Candidate { rows: rows.clone(), score: trial.score })?;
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
    let trial = problem.check(&rows, CHECK_PARTICLES, 0)?;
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
