//! Further runs after a job's first, and what they say together.

use super::job::{Job, all_threads};
use super::watcher::Progress;
use crate::error::Error;
use crate::filter::genealogy::NoEstimate;
use crate::filter::runs::Totals;
use crate::filter::settings::Settings;
use crate::message::error::JobResult;
use crate::message::text::{Message, message};
use crate::message::warning::{JobWarning, WarningKind};
use crate::replicates::Replicates;
use crate::series::Series;

/// The replicates that each thread takes between reports of progress.
const REPLICATES_PER_THREAD: usize = 4;
/// Replicates that differ by more than this in log-likelihood have a mean that a few decide.
const MOST_SPREAD: f64 = 1.5;
/// This many that differ by no more than that agree.
const ENOUGH_TO_AGREE: usize = 8;

/// The log-likelihoods `logs`, and those of further runs up to `count` in all that finish. It adds
/// their steps that had to be drawn again to `strays`.
pub(super) fn replicate(
    job: &Job,
    series: &Series,
    settings: &Settings,
    mut logs: Vec<f64>,
    count: usize,
    strays: &mut usize,
) -> JobResult<Replicates> {
    let threads = all_threads(settings);
    while logs.len() < count && !settings.is_stopped() {
        job.watcher.progress(Progress::counted(logs.len(), count, "replicates"));
        let wave = (count - logs.len()).min(REPLICATES_PER_THREAD * threads);
        let first = settings.replicate.wrapping_add(logs.len() as u64);
        let runs =
            match Totals::of_runs(&*job.model, series, &settings.clone().replicate(first), wave) {
                Err(Error::Stopped { .. }) => break,
                finished => finished?,
            };
        logs.extend(runs.iter().map(|run| run.log_likelihood));
        *strays += runs.iter().map(|run| run.strays).sum::<usize>();
    }
    Ok(Replicates::new(logs)?)
}

/// The standard error of the log-likelihood: from the replicates if there are several, and
/// otherwise from the genealogy of each series in the first.
pub(super) fn standard_error(
    replicates: &Replicates,
    mut of_series: impl Iterator<Item = Result<f64, NoEstimate>>,
) -> Result<f64, NoEstimate> {
    let add = |total: f64, error: Result<f64, _>| Ok((total * total + error?.powi(2)).sqrt());
    replicates.standard_error().map_or_else(|| of_series.try_fold(0.0, add), Ok)
}

/// The standard deviation of their log-likelihoods.
fn spread(replicates: &Replicates) -> f64 {
    let logs = ndarray::aview1(replicates.log_likelihoods());
    if logs.iter().all(|log| log.is_finite()) { logs.std(0.0) } else { f64::INFINITY }
}

/// Whether they are enough to show that uneven weights have done no harm, and do show it.
pub(super) fn agree(replicates: &Replicates) -> bool {
    replicates.log_likelihoods().len() >= ENOUGH_TO_AGREE && spread(replicates) <= MOST_SPREAD
}

pub(super) fn stray_warning(strays: usize) -> Option<JobWarning> {
    let message = message!(
        "at {} steps of the later runs, adapted draws took the model out of range and were made \
         again, which can bias the likelihood; keep its expressions in range, or choose `proposal \
         bootstrap`",
        strays
    );
    (strays > 0).then(|| JobWarning::new(WarningKind::Strayed, message))
}

pub(super) fn spread_warning(replicates: &Replicates) -> Option<JobWarning> {
    let message = message!(
        "the replicates differ so much that their mean and its error are unreliable; raise \
         `particles`"
    );
    (spread(replicates) > MOST_SPREAD)
        .then(|| JobWarning::new(WarningKind::NoisyLikelihood, message))
}

/// What the results hold, if a stop left fewer replicates than were `wanted`.
pub(super) fn interruption(replicates: &Replicates, wanted: usize) -> Option<Message> {
    let done = replicates.log_likelihoods().len();
    (done < wanted).then(|| {
        message!("the results hold the {} replicates of {} that had finished", done, wanted)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(logs: &[f64]) -> Replicates {
        Replicates::new(logs.to_vec()).unwrap()
    }

    #[test]
    fn runs_that_differ_widely_or_are_impossible_are_doubted() {
        assert!(spread_warning(&of(&[0.0, 2.0])).is_none());
        assert!(spread_warning(&of(&[0.0, 4.0])).is_some());
        assert!(spread_warning(&of(&[0.0, f64::NEG_INFINITY])).is_some());
    }

    #[test]
    fn one_run_has_the_errors_of_its_series_and_several_have_their_own() {
        assert_eq!(standard_error(&of(&[0.0]), [Ok(3.0), Ok(4.0)].into_iter()), Ok(5.0));
        let partly = [Ok(3.0), Err(NoEstimate::Degenerate)];
        assert_eq!(standard_error(&of(&[0.0]), partly.into_iter()), Err(NoEstimate::Degenerate));
        assert!(standard_error(&of(&[1.0, 1.0]), partly.into_iter()).unwrap() < 1e-12);
    }
}
