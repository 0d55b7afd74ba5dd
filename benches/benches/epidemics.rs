//! Whole bootstrap runs of three published epidemics, beside pypomp.
//!
//! `published=DIR` takes the real series from that folder, in place of short simulated ones.
//! `PEERS_PYTHON` names an interpreter that has pypomp, and `rounds=3` shortens it.

use moesmc::jobs::Problem;
use moesmc::{Filter, Model, Proposal, Settings};
use moesmc_benches::{heading, option, peers, problems, timed};
use moesmc_tests::{median, on_threads};

const ROUNDS: usize = 9;
const N: usize = 4096;
/// The sets of parameters in a block, and the most that one differs from the published value by.
const SETS: usize = 64;
const SPREAD: f64 = 1e-3;

/// The nanoseconds for a particle and a row.
fn time(problem: &Problem, model: &dyn Model, particles: usize, threads: usize) -> f64 {
    let settings = Settings::new().particles(particles).proposal(Proposal::Bootstrap);
    let series = problem.table().to_series().unwrap();
    let run = || Filter::new(model, &settings).unwrap().run(&series).unwrap();
    1e9 * on_threads(threads, || timed(run).1) / (particles * series.len()) as f64
}

/// The model with all its parameters differing by lane. They are lowered, since some are shares.
fn by_lane(problem: &Problem) -> Box<dyn Model> {
    let file = problem.file().unwrap();
    let sets =
        |value: f64| (1..=SETS).map(move |set| value * (1.0 - SPREAD * set as f64 / SETS as f64));
    let values: Vec<Vec<f64>> = file.parameters().iter().map(|it| sets(it.1).collect()).collect();
    let named = file.parameters().iter().zip(&values).map(|(it, own)| (&*it.0, &own[..]));
    file.build_by_lane(&[], &named.collect::<Vec<_>>()).unwrap()
}

fn main() {
    let simulated = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/data/epidemics");
    let folder = option::<String>("published").map_or(simulated.into(), |it| it[0].clone());
    let rounds = option("rounds").map_or(ROUNDS, |given| given[0]);
    heading(&[
        "Model",
        "ns",
        "pypomp, ns",
        "Ratio",
        "N = 64, ns",
        "Two threads over one",
        "By lane, time",
    ]);
    for name in ["dhaka", "london", "halesworth"] {
        let problem = problems::in_folder(&folder, name);
        let (model, laned) = (problem.model().unwrap(), by_lane(&problem));
        let round = |_| {
            let [ours, one, two, few] = [(N, 1), (1024, 1), (1024, 2), (64, 1)]
                .map(|(n, threads)| time(&problem, &*model, n, threads));
            let (laned, theirs) =
                (time(&problem, &*laned, N, 1), peers::python(name, N, &[]).unwrap_or(f64::NAN));
            [ours, theirs, theirs / ours, few, one / two, laned / ours]
        };
        let rounds: Vec<[f64; 6]> = (0..rounds).map(round).collect();
        let [ours, theirs, ratio, few, threads, lanes] =
            std::array::from_fn(|k| median(rounds.iter().map(|round| round[k]).collect()));
        let beside_peer = format!("{ours:.0} | {theirs:.0} | {ratio:.1}");
        println!("| {name} | {beside_peer} | {few:.0} | {threads:.2} | {lanes:.2} |");
    }
}
