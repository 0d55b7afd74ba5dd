//! What quasi-random draws gain at equal time, and the figure of error against seconds.
//!
//! Name `gains`, `dimensions` or `figure` to run one part. `models=a,b`, `n=1000`, `seeds=0,101` (0
//! is the given series, and others are fresh) and `runs=8` narrow it.

use moesmc::jobs::{self, LikelihoodOptions};
use moesmc::{Filter, Proposal, Replicates, Settings};
use moesmc_benches::problems::{Problem, problem};
use moesmc_benches::{heading, option, replicated, timed, wanted};
use moesmc_tests::{mean_and_sd, median, rmse};
use plotters::prelude::*;

const MODELS: [&str; 5] = ["local-level", "stochastic-volatility", "growth", "tobit", "bessel"];
/// Of 1 to 8 dimensions.
const OTHERS: [&str; 8] = [
    "jumps",
    "diffusion",
    "sir",
    "regimes",
    "switching",
    "tracking_correlated",
    "linear-gaussian",
    "lorenz96",
];
const PARTICLES: usize = 1 << 18;
const RUNS: u64 = 16;
/// A random filter's variance and time are measured with at most this many particles, and this many
/// times the runs. Their product does not depend on N, unless it adapts.
const BOOTSTRAP_PARTICLES: usize = 1 << 16;
const MORE_RUNS: u64 = 4;

fn runs() -> u64 {
    option("runs").map_or(RUNS, |given| given[0])
}

/// What some runs of one method showed.
struct Measured {
    error: f64,
    /// The variance of the log-likelihood, and that of the first state's filtered means, each times
    /// the seconds.
    losses: [f64; 2],
}

fn measure(problem: &Problem, settings: &Settings, runs: u64) -> Measured {
    let run = |replicate: u64| {
        let mut filter =
            Filter::new(&problem.model, &settings.clone().replicate(replicate)).unwrap();
        let mean = |(observation, covariates)| {
            filter.step_with(observation, covariates).unwrap();
            filter.particles().unwrap().mean()[0]
        };
        let means: Vec<f64> = problem.series.rows().map(mean).collect();
        (filter.log_likelihood(), means)
    };
    let (runs, times): (Vec<_>, Vec<f64>) =
        replicated(runs, 0.0, |replicate| timed(|| run(replicate))).into_iter().unzip();
    let (logs, means): (Vec<f64>, Vec<Vec<f64>>) = runs.into_iter().unzip();
    let variance = |values: &[f64]| mean_and_sd(values).1.powi(2);
    let of_row = |row: usize| variance(&means.iter().map(|run| run[row]).collect::<Vec<f64>>());
    let (variances, seconds) =
        ([variance(&logs), (0..problem.series.len()).map(of_row).sum()], median(times));
    Measured {
        error: rmse(&logs, problem.reference),
        losses: variances.map(|variance| variance * seconds),
    }
}

fn compare(names: &[&str], rival: Proposal) {
    heading(&["Series", "N", "RMSE", "Gain", "Gain in the means"]);
    let names: Vec<String> =
        option("models").unwrap_or(names.iter().map(|&name| name.into()).collect());
    let seeds: Vec<u64> = option("seeds").unwrap_or(vec![0]);
    let particles = option("n").map_or(PARTICLES, |given| given[0]);
    let settings = Settings::new().particles(particles);
    let (plain, plain_runs) = match rival {
        Proposal::Bootstrap => {
            (settings.clone().particles(particles.min(BOOTSTRAP_PARTICLES)), MORE_RUNS * runs())
        }
        _ => (settings.clone(), runs()),
    };
    for name in &names {
        for &seed in &seeds {
            let problem = problem(name, (seed > 0).then_some(seed));
            let plain = measure(&problem, &plain.clone().proposal(rival.clone()), plain_runs);
            let own = measure(&problem, &settings.clone().quasi(true), runs());
            let [gain, of_means] = [0, 1].map(|k| plain.losses[k] / own.losses[k]);
            println!(
                "| {} | {particles} | {:.1e} | {gain:.1} | {of_means:.1} |",
                problem.label, own.error
            );
        }
    }
}

/// The log-likelihood of one of the figure's methods, at its default number of runs.
fn estimate(method: &str, problem: &Problem, settings: Settings, particles: usize) -> f64 {
    let settings = match method {
        "bootstrap" => settings.proposal(Proposal::Bootstrap),
        "experts" => settings.proposal(Proposal::Experts),
        "--quasi" => settings.quasi(true),
        _ => {
            let mut options = LikelihoodOptions::default();
            options.settings = settings.particles(particles / options.replicates);
            return jobs::likelihood(&problem.for_jobs(), &options, &()).unwrap().log_likelihood;
        }
    };
    let runs = Replicates::run(&problem.model, &problem.series, &settings.particles(particles), 1);
    runs.unwrap().log_mean()
}

/// Writes docs/error-against-seconds.svg.
fn figure() -> Result<(), Box<dyn std::error::Error>> {
    const SHOWN: [&str; 3] = ["local-level", "growth", "tobit"];
    const SIZES: [usize; 4] = [1 << 12, 1 << 14, 1 << 16, 1 << 18];
    const METHODS: [(&str, RGBColor); 4] = [
        ("bootstrap", RGBColor(90, 90, 90)),
        ("experts", RGBColor(0, 114, 178)),
        ("--quasi", RGBColor(213, 94, 0)),
        ("likelihood", RGBColor(0, 158, 115)),
    ];
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/error-against-seconds.svg");
    let page = SVGBackend::new(path, (960, 340)).into_drawing_area();
    page.fill(&WHITE)?;
    for (name, panel) in SHOWN.into_iter().zip(page.split_evenly((1, SHOWN.len()))) {
        let problem = problem(name, None);
        let mut chart = ChartBuilder::on(&panel)
            .caption(name, ("sans-serif", 18))
            .margin(10)
            .x_label_area_size(40)
            .y_label_area_size(55)
            .build_cartesian_2d((1e-3f64..3.0).log_scale(), (1e-6f64..30.0).log_scale())?;
        chart
            .configure_mesh()
            .light_line_style(TRANSPARENT)
            .x_desc("seconds on one thread")
            .y_desc("RMSE of the log-likelihood")
            .x_label_formatter(&|seconds| format!("{seconds}"))
            .y_label_formatter(&|error| format!("{error:.0e}"))
            .draw()?;
        for (method, colour) in METHODS {
            let point = |particles: usize| {
                let run = |seed: u64| {
                    timed(|| estimate(method, &problem, Settings::new().seed(seed), particles))
                };
                let (logs, times): (Vec<f64>, Vec<f64>) =
                    replicated(runs(), 0.0, run).into_iter().unzip();
                (median(times), rmse(&logs, problem.reference))
            };
            let (points, line) = (SIZES.map(point), colour.stroke_width(2));
            chart.draw_series(points.map(|point| Circle::new(point, 3, colour.filled())))?;
            chart
                .draw_series([PathElement::new(points, line)])?
                .label(method)
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 16, y)], line));
        }
        chart
            .configure_series_labels()
            .position(SeriesLabelPosition::LowerLeft)
            .background_style(WHITE)
            .draw()?;
    }
    Ok(page.present()?)
}

fn main() {
    if wanted("gains") {
        compare(&MODELS, Proposal::Bootstrap);
    }
    if wanted("dimensions") {
        compare(&OTHERS, Proposal::Auto);
    }
    if wanted("figure") {
        figure().unwrap();
    }
}
