//! Accuracy per second: the default proposal beside the bootstrap filter.
//!
//! The equal-time gain is the log-likelihood's mean squared error times the seconds of a run,
//! bootstrap over default. Name `given`, `fresh`, `small` or `dimensions` to run one part.

use moesmc::ndarray::Array2;
use moesmc::{Choice, Filter, Model, Proposal, Run, Series, Settings};
use moesmc_benches::{heading, timed, wanted};
use moesmc_tests::{exact, example, mean_and_sd, median, model, on_threads, rmse, simulate};
use std::sync::atomic::{AtomicU64, Ordering};

const SERIES: [(&str, &str); 5] = [
    ("bessel", "bessel"),
    ("tobit", "tobit"),
    ("growth", "growth"),
    ("stochastic-volatility", "volatility"),
    ("local-level", "nile"),
];
const FRESH_SEEDS: [u64; 3] = [101, 102, 103];

/// Each replicate under each of `settings`, on one thread and in turn, so that all meet the same
/// load.
fn runs<const K: usize>(
    model: &dyn Model,
    data: &Array2<f64>,
    settings: [Settings; K],
    count: u64,
) -> Vec<[(Run, f64); K]> {
    let (series, next) = (Series::new(data.view()), AtomicU64::new(0));
    let run = |replicate: u64| {
        settings.each_ref().map(|settings| {
            let mut filter = Filter::new(model, &settings.clone().replicate(replicate)).unwrap();
            timed(|| filter.run(&series).unwrap())
        })
    };
    let worker = || {
        on_threads(1, || {
            std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed))
                .take_while(|&k| k < count)
                .map(run)
                .collect::<Vec<_>>()
        })
    };
    std::thread::scope(|scope| {
        let workers: Vec<_> =
            (0..rayon::current_num_threads()).map(|_| scope.spawn(worker)).collect();
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    })
}

fn gain(label: &str, name: &str, data: &Array2<f64>, particles: usize, count: u64) {
    let (exact, settings) =
        (exact::log_likelihood(name, &[], data), Settings::new().particles(particles));
    let runs = runs(
        &*model(name, &[]),
        data,
        [settings.clone().proposal(Proposal::Bootstrap), settings],
        count,
    );
    let [bootstrap, auto] = [0, 1].map(|k| {
        rmse(&runs.iter().map(|pair| pair[k].0.log_likelihood).collect::<Vec<_>>(), exact)
    });
    let time = median(runs.iter().map(|pair| pair[1].1 / pair[0].1).collect());
    let adapted = runs
        .iter()
        .flat_map(|pair| &pair[1].0.steps)
        .filter(|step| step.choice == Choice::Experts)
        .count();
    let share = 100.0 * adapted as f64 / (data.nrows() * runs.len()) as f64;
    println!(
        "| {label} | {particles} | {bootstrap:.4} | {auto:.4} | {time:.2} | {share:.0}% | {:.2} |",
        (bootstrap / auto).powi(2) / time
    );
}

fn dimensions() {
    heading(&["Series, at N = 10000", "RMSE", "Mean relative ESS"]);
    let row = |label: String, model: &dyn Model, data: &Array2<f64>, exact: Option<f64>| {
        let runs = runs(model, data, [Settings::new()], 20);
        let logs: Vec<f64> = runs.iter().map(|[run]| run.0.log_likelihood).collect();
        let ess: Vec<f64> =
            runs.iter().flat_map(|[run]| &run.0.steps).map(|step| step.relative_ess).collect();
        let error = exact.map_or_else(
            || format!("{:.3} (sd)", mean_and_sd(&logs).1),
            |exact| format!("{:.3}", rmse(&logs, exact)),
        );
        println!("| {label} | {error} | {:.2} |", mean_and_sd(&ess).0);
    };
    for dim in [5, 10, 20] {
        let (parameters, name) = ([("dim", f64::from(dim))], format!("linear_gaussian_{dim}"));
        let model = model("linear-gaussian", &parameters);
        for (label, data) in [
            (format!("{name}.csv"), example(&name)),
            (format!("linear-gaussian, dim {dim}, fresh"), simulate(&*model, 50, FRESH_SEEDS[0])),
        ] {
            row(
                label,
                &*model,
                &data,
                Some(exact::log_likelihood("linear-gaussian", &parameters, &data)),
            );
        }
    }
    let lorenz = model("lorenz96", &[]);
    row("lorenz96, fresh".into(), &*lorenz, &simulate(&*lorenz, 50, FRESH_SEEDS[0]), None);
}

fn main() {
    heading(&[
        "Series",
        "N",
        "RMSE, bootstrap",
        "RMSE, auto",
        "Time, auto over bootstrap",
        "Steps adapted",
        "Equal-time gain",
    ]);
    for (name, file) in SERIES {
        let given = example(file);
        if wanted("given") {
            gain(&format!("{file}.csv"), name, &given, 100_000, 120);
        }
        for seed in FRESH_SEEDS.into_iter().filter(|_| wanted("fresh")) {
            gain(
                &format!("{name}, seed {seed}"),
                name,
                &simulate(&*model(name, &[]), given.nrows(), seed),
                100_000,
                60,
            );
        }
    }
    for (name, file) in SERIES.into_iter().filter(|_| wanted("small")) {
        for particles in [1000, 10_000] {
            gain(&format!("{file}.csv"), name, &example(file), particles, 120);
        }
    }
    if wanted("dimensions") {
        dimensions();
    }
}
