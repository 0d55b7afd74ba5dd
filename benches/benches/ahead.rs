//! What looking ahead gains at equal time, with its learning included, and how its cost grows.
//!
//! Name `gains`, `coverage` or `length` to run one part. `models=a,b`, `n=1000`, `seeds=101,102`
//! (fresh series), `rows=750` (their length), `runs=1,20` (for each plan) and `seconds=2` narrow
//! it.

use moesmc::jobs::{self, LikelihoodOptions, LikelihoodResult};
use moesmc::{Proposal, Replicates, Series, Settings};
use moesmc_benches::problems::{Problem, problem, simulated};
use moesmc_benches::{heading, option, replicated, timed, wanted};
use moesmc_tests::{model, rmse, simulate};

const MODELS: [&str; 15] = [
    "local-level",
    "rain",
    "theta-logistic",
    "leverage",
    "stochastic-volatility",
    "sir",
    "growth",
    "tobit",
    "bessel",
    "jumps",
    "ricker",
    "tracking_correlated",
    "tracking_singular",
    "tracking_velocity",
    "seasonal",
];
const COVERED: [&str; 5] = ["local-level", "leverage", "sir", "jumps", "growth"];
const PARTICLES: usize = 10_000;
/// The command's default.
const RUNS: usize = 20;
const LEAST_SEEDS: u64 = 12;
const COVERAGE_SEEDS: u64 = 200;
const SECONDS: f64 = 10.0;

/// The job `likelihood`, with this many particles and runs.
fn look_ahead(
    problem: &jobs::Problem,
    (particles, runs): (usize, usize),
    seed: u64,
) -> LikelihoodResult {
    let mut options = LikelihoodOptions::default();
    (options.settings, options.replicates) =
        (Settings::new().particles(particles).seed(seed), runs);
    jobs::likelihood(problem, &options, &()).unwrap()
}

fn compare(problem: &Problem, particles: usize, runs: usize) {
    let (Problem { label, model, series, reference }, job) = (problem, problem.for_jobs());
    // A filter's squared error times its time does not depend on how many runs are averaged.
    let filter = |proposal: Proposal, seed: u64| {
        let settings = Settings::new().particles(particles).proposal(proposal).seed(seed);
        timed(|| Replicates::run(model, series, &settings, 1).unwrap().log_mean())
    };
    let seconds = option("seconds").map_or(SECONDS, |given| given[0]);
    let trials = replicated(LEAST_SEEDS, seconds, |seed| {
        let ahead = timed(|| look_ahead(&job, (particles, runs), seed).log_likelihood);
        [filter(Proposal::Bootstrap, seed), filter(Proposal::Auto, seed), ahead]
    });
    let errors = [0, 1, 2].map(|side| {
        rmse(&trials.iter().map(|trial| trial[side].0).collect::<Vec<f64>>(), *reference)
    });
    let times = [0, 1, 2].map(|side| trials.iter().map(|trial| trial[side].1).sum::<f64>());
    let [over_bootstrap, over_default] =
        [0, 1].map(|side| (errors[side] / errors[2]).powi(2) * times[side] / times[2]);
    let (error, time) = (errors[2], times[2] / times[0] / runs as f64);
    println!(
        "| {label} | {particles} | {runs} | {error:.5} | {time:.1} | {over_bootstrap:.3e} | \
         {over_default:.3e} |"
    );
}

fn chosen(names: &[&str]) -> Vec<Problem> {
    let names: Vec<String> =
        option("models").unwrap_or(names.iter().map(|&name| name.into()).collect());
    let seeds: Vec<Option<u64>> =
        option("seeds").map_or(vec![None], |seeds| seeds.into_iter().map(Some).collect());
    let one = |name: &str, seed: Option<u64>| match option("rows") {
        Some(rows) => simulated(name, rows[0], seed.unwrap_or(1)),
        None => problem(name, seed),
    };
    names.iter().flat_map(|name| seeds.iter().map(|&seed| one(name, seed))).collect()
}

fn main() {
    if wanted("gains") {
        heading(&[
            "Series",
            "N",
            "Runs",
            "RMSE",
            "Time a run, over bootstrap",
            "Gain over bootstrap",
            "Gain over the default",
        ]);
        for problem in chosen(&MODELS) {
            for runs in option("runs").unwrap_or(vec![1, RUNS]) {
                compare(&problem, option("n").map_or(PARTICLES, |given| given[0]), runs);
            }
        }
    }
    if wanted("coverage") {
        heading(&["Series", "Covered"]);
        for problem in chosen(&COVERED) {
            let (Problem { label, reference, .. }, job) = (&problem, problem.for_jobs());
            let sizes = (option("n").map_or(PARTICLES, |given| given[0]), RUNS);
            let covers = replicated(COVERAGE_SEEDS, 0.0, |seed| {
                let runs = look_ahead(&job, sizes, seed);
                (runs.log_likelihood - reference).abs() < 1.96 * runs.standard_error.unwrap()
            });
            println!(
                "| {label} | {:.1}% |",
                100.0 * covers.iter().filter(|&&it| it).count() as f64 / covers.len() as f64
            );
        }
    }
    if wanted("length") {
        heading(&["Rows", "Seconds to learn and run once"]);
        let volatility = model("stochastic-volatility", &[]);
        for rows in option("rows").unwrap_or(vec![10_000, 100_000]) {
            let series = Series::from(simulate(&volatility, rows, 1));
            let job = jobs::Problem::open("stochastic-volatility").unwrap().data(series);
            println!("| {rows} | {:.2} |", timed(|| look_ahead(&job, (PARTICLES, 1), 0)).1);
        }
    }
}
