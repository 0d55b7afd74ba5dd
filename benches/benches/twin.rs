//! What `likelihood` gains at a few thousand particles, with its learning counted, and how near it
//! comes on many coupled units.
//!
//! Name `gains` or `units` to run one part. `published=DIR` adds the models of that folder.
//! `models=a,b`, `n=1000` and `seeds=3` narrow it.

use moesmc::jobs::{self, LikelihoodOptions, LikelihoodResult, Problem};
use moesmc::{Proposal, Series, Settings};
use moesmc_benches::problems::{DATA, FAULTS, in_folder};
use moesmc_benches::{heading, option, timed, wanted};
use moesmc_tests::{mean_and_sd, model_file, rings, rmse, simulate, zoo};

/// The other series of the faults' folder.
const OTHER_FAULTS: [&str; 3] = ["diffuse_trend", "ode_without_noise", "recaptures"];
const EPIDEMICS: [&str; 3] = ["dhaka", "london", "halesworth"];
/// The published walks, with their log-likelihoods by Kalman filter.
const WALKS: [(&str, f64); 2] = [("bm40", -3786.0708), ("bm100", -9347.6212)];
/// Each seed learns its own plan, and has the job's 20 runs.
const SEEDS: u64 = 3;
const UNIT_SEEDS: u64 = 8;
const UNIT_ROWS: usize = 50;
const DEPTH: f64 = 0.3;

fn is_chosen(name: &str) -> bool {
    option::<String>("models").is_none_or(|chosen| chosen.contains(&name.into()))
}

fn seeds(default: u64) -> std::ops::Range<u64> {
    0..option("seeds").map_or(default, |given| given[0])
}

fn run(problem: &Problem, settings: Settings) -> (LikelihoodResult, f64) {
    let mut options = LikelihoodOptions::default();
    options.settings = settings;
    timed(|| jobs::likelihood(problem, &options, &()).unwrap())
}

fn gain(name: &str, problem: &Problem) {
    let particles = option("n").map_or(4000, |given| given[0]);
    let both = |seed| {
        [Proposal::Bootstrap, Proposal::Auto]
            .map(|it| run(problem, Settings::new().particles(particles).proposal(it).seed(seed)))
    };
    let pairs: Vec<_> = seeds(SEEDS).map(both).collect();
    let [(plain, plain_time), (own, time)] = [0, 1].map(|side| {
        let runs = pairs.iter().flat_map(|pair| pair[side].0.replicates.log_likelihoods());
        // An impossible run is left out, which flatters the bootstrap.
        let variance =
            mean_and_sd(&runs.copied().filter(|it| it.is_finite()).collect::<Vec<f64>>()).1.powi(2);
        (particles as f64 * variance, pairs.iter().map(|pair| pair[side].1).sum::<f64>())
    });
    let gain = match pairs.iter().all(|pair| pair[1].0.exact) {
        true => "exact".into(),
        false => format!("{:.3e}", plain * plain_time / (own * time)),
    };
    println!("| {name} | {plain:.3e} | {own:.3e} | {:.2} | {gain} |", time / plain_time);
}

fn error(name: &str, problem: &Problem, exact: f64) {
    let settings = Settings::new().particles(option("n").map_or(1000, |given| given[0]));
    let runs: Vec<_> =
        seeds(UNIT_SEEDS).map(|it| run(problem, settings.clone().seed(it))).collect();
    let logs: Vec<f64> = runs.iter().map(|run| run.0.log_likelihood).collect();
    let slowest = runs.iter().map(|run| run.1).fold(0.0, f64::max);
    println!("| {name} | {:.5} | {slowest:.1} |", rmse(&logs, exact));
}

fn main() {
    let published = option::<String>("published").map(|given| given[0].clone());
    if wanted("gains") {
        heading(&["Series", "N × variance, bootstrap", "`likelihood`", "Time over it", "Gain"]);
        let faults = [&FAULTS.map(|fault| fault.0)[..], &OTHER_FAULTS].concat();
        let own = [("zoo", &zoo::NAMES[..]), ("faults", &faults)];
        let own = own.map(|(folder, names)| (format!("{DATA}/{folder}"), names));
        for (folder, names) in
            own.into_iter().chain(published.clone().map(|it| (it, &EPIDEMICS[..])))
        {
            let chosen = names.iter().filter(|name| is_chosen(name));
            chosen.for_each(|name| gain(name, &in_folder(&folder, name)));
        }
    }
    if wanted("units") {
        heading(&["Series", "RMSE", "Seconds"]);
        let data = simulate(&model_file("tests/data/rings/wells"), UNIT_ROWS, 1);
        let (exact, wells) = (rings::wells(&data, DEPTH), format!("{DATA}/rings/wells.toml"));
        error("wells", &Problem::open(&wells).unwrap().data(Series::from(data)), exact);
        for (folder, (name, exact)) in published.iter().flat_map(|it| WALKS.map(|walk| (it, walk)))
        {
            error(name, &in_folder(folder, name), exact);
        }
    }
}
