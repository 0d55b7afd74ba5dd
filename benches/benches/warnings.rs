//! Warnings as a classifier: wrong runs that have none, and sound runs that have one.
//!
//! `published=DIR` adds the models of that folder. `models=a,b`, `n=1000`, `seeds=8`, `first=100`
//! (the first seed) and `jobs=filter,bootstrap,likelihood` narrow it.

use moesmc::jobs::{self, ErrorKind, FilterOptions, JobResult, LikelihoodOptions, Problem};
use moesmc::{Proposal, Settings};
use moesmc_benches::problems::{DATA, FAULTS};
use moesmc_benches::{heading, option, problems, replicated};
use moesmc_tests::mean_and_sd;

/// A run is wrong if its log-likelihood is off by more than this. A method is sound at some N if
/// its runs' sd is below the second, and so is their bias.
const WRONG_BY: f64 = 3.0;
const SOUND_SD: f64 = 1.0;
const PARTICLES: [usize; 3] = [300, 2000, 10_000];
const SEEDS: u64 = 8;
const JOBS: [&str; 3] = ["filter", "bootstrap", "likelihood"];
/// The runs of one `likelihood`.
const RUNS: usize = 8;

/// The log-likelihoods of the published folder, by long runs or Kalman filter.
const PUBLISHED: [(&str, f64); 5] = [
    ("dhaka", -3748.6),
    ("london", -3802.0),
    ("halesworth", -318.1),
    ("bm40", -3786.0708),
    ("gompertz50", 2177.7524),
];

struct Case {
    name: &'static str,
    problem: Problem,
    reference: f64,
}

fn from_files(folder: &str, (name, reference): (&'static str, f64)) -> Case {
    Case { name, problem: problems::in_folder(folder, name), reference }
}

fn cases() -> impl Iterator<Item = Case> {
    let is_chosen =
        |name: &str| option::<String>("models").is_none_or(|it| it.contains(&name.into()));
    let zoo = problems::names().filter(move |name| is_chosen(name)).map(|name| {
        let own = problems::problem(name, None);
        Case { name, problem: own.for_jobs(), reference: own.reference }
    });
    let faults = format!("{DATA}/faults");
    let published = option::<String>("published").into_iter().flatten();
    let files = (FAULTS.map(|it| (faults.clone(), it)).into_iter())
        .chain(published.flat_map(|folder| PUBLISHED.map(|it| (folder.clone(), it))));
    zoo.chain(files.filter(move |it| is_chosen(it.1.0)).map(|it| from_files(&it.0, it.1)))
}

/// A log-likelihood, and whether it came with a warning.
fn run(job: &str, problem: &Problem, settings: Settings) -> JobResult<(f64, bool)> {
    if job == "likelihood" {
        let mut options = LikelihoodOptions::default();
        (options.settings, options.replicates) = (settings, RUNS);
        let result = jobs::likelihood(problem, &options, &())?;
        return Ok((result.log_likelihood, !result.warnings.is_empty()));
    }
    let (mut options, is_plain) = (FilterOptions::default(), job == "bootstrap");
    options.settings =
        settings.proposal(if is_plain { Proposal::Bootstrap } else { Proposal::Auto });
    let result = jobs::filter(problem, &options, &())?;
    Ok((result.log_likelihood, !result.warnings.is_empty()))
}

#[derive(Default)]
struct Counts {
    wrong: usize,
    missed: usize,
    sound: usize,
    false_alarms: usize,
}

/// Adds the `runs` of one method, and returns its sd if it makes a mistake of either kind.
fn count(runs: &[(f64, bool)], reference: f64, counts: &mut Counts) -> Option<(f64, usize, usize)> {
    let (mean, sd) = mean_and_sd(&runs.iter().map(|run| run.0).collect::<Vec<f64>>());
    let wrong = || runs.iter().filter(|run| (run.0 - reference).abs() > WRONG_BY);
    let is_sound = sd < SOUND_SD && (mean - reference).abs() < SOUND_SD;
    let missed = wrong().filter(|run| !run.1).count();
    let false_alarms = runs.iter().filter(|run| is_sound && run.1).count();
    counts.wrong += wrong().count();
    counts.missed += missed;
    counts.sound += if is_sound { runs.len() } else { 0 };
    counts.false_alarms += false_alarms;
    (missed + false_alarms > 0).then_some((sd, missed, false_alarms))
}

fn main() {
    let jobs: Vec<String> = option("jobs").unwrap_or(JOBS.map(String::from).to_vec());
    let mut totals: Vec<Counts> = jobs.iter().map(|_| Counts::default()).collect();
    let (seeds, first) =
        (option("seeds").map_or(SEEDS, |it| it[0]), option("first").map_or(0, |it| it[0]));
    heading(&["Series", "Job", "N", "sd", "Wrong and unwarned", "Sound and warned"]);
    for Case { name, problem, reference } in cases() {
        for (job, counts) in jobs.iter().zip(&mut totals) {
            for particles in option("n").unwrap_or(PARTICLES.to_vec()) {
                let runs = replicated(seeds, 0.0, |seed| {
                    match run(
                        job,
                        &problem,
                        Settings::new().particles(particles).seed(first + seed),
                    ) {
                        // An error is as loud as a warning.
                        Err(error)
                            if matches!(
                                error.kind(),
                                ErrorKind::Impossible | ErrorKind::NotFinite
                            ) =>
                        {
                            (f64::NEG_INFINITY, true)
                        }
                        outcome => outcome.unwrap(),
                    }
                });
                if let Some((sd, missed, alarms)) = count(&runs, reference, counts) {
                    println!("| {name} | {job} | {particles} | {sd:.2} | {missed} | {alarms} |");
                }
            }
        }
    }
    heading(&["Job", "Wrong runs", "Of them unwarned", "Sound runs", "Of them warned"]);
    for (job, Counts { wrong, missed, sound, false_alarms }) in jobs.iter().zip(totals) {
        let share = 100.0 * false_alarms as f64 / sound.max(1) as f64;
        println!("| {job} | {wrong} | {missed} | {sound} | {false_alarms} ({share:.1}%) |");
    }
}
