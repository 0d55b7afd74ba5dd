//! Fits at their defaults. Name `rates`, `panels` or `calibration` to run one part.

use moesmc::jobs::{self, FitOptions, FitResult, Problem};
use moesmc::ndarray::{Array2, ArrayView1, ArrayView2, Axis};
use moesmc::{Calibration, ModelFile, Rng, Series, Settings};
use moesmc_benches::fits::{self, UNIT, with_priors};
use moesmc_benches::{heading, least, option, timed, wanted};
use moesmc_tests::on_threads;
use rayon::prelude::*;

/// Prints a row with the worst parameter's effective draws on one thread, warm-up included.
fn time(label: &str, problem: &Problem) {
    let fit = || timed(|| jobs::fit(problem, &FitOptions::default(), &()).unwrap());
    let (FitResult { posterior, marginals, .. }, seconds) = on_threads(1, fit);
    let (count, ess) = (marginals.len(), least(marginals.iter().map(|marginal| marginal.ess)));
    let rate = ess / seconds;
    println!(
        "| {label} | {count} | {} | {ess:.0} | {seconds:.1} | {rate:.0} |",
        posterior.particles
    );
}

fn timed_heading() {
    heading(&["Series", "Parameters", "N chosen", "Effective draws", "Seconds", "Per second"]);
}

fn rates() {
    timed_heading();
    let own = fits::POSTERIORS.map(String::from).to_vec();
    option("models").unwrap_or(own).iter().for_each(|name| time(name, &fits::posterior(name)));
}

fn panels() {
    timed_heading();
    for units in option("units").unwrap_or(vec![20, 200]) {
        time(&format!("{units} units"), &fits::hierarchy(units));
    }
}

/// Simulation-based calibration (Talts and others) of a count model with seven covariates. A
/// parameter drawn from the prior has a uniform rank among the draws given its own data.
fn calibration() {
    const TEXT: &str = "sizes = { k = 7 }\n\
        parameters = { level = 2, rho = 0.5, sigma = 0.3, 'b[k]' = 0 }\n\
        [initial]\nx = 'normal(0, sigma)'\n[transition]\nx = 'normal(rho * x, sigma)'\n\
        [observation]\ny = 'poisson(exp(level + x + sum(k, b[k] * c[k])))'";
    const ROWS: usize = 40;
    let laws = [
        ("level", "normal(2, 1)"),
        ("rho", UNIT),
        ("sigma", "lognormal(-1.2, 0.5)"),
        ("b", "normal(0, 0.3)"),
    ];
    let file = ModelFile::parse("counts", TEXT).unwrap();
    let ranks_of = |seed: u64| -> Vec<f64> {
        let rng = &mut Rng::new(seed);
        let mut truth = vec![2.0 + rng.normal(), rng.uniform(), (0.5 * rng.normal() - 1.2).exp()];
        truth.extend((0..7).map(|_| 0.3 * rng.normal()));
        let (covariates, mut x) = (Array2::from_shape_simple_fn((ROWS, 7), || rng.normal()), 0.0);
        let count = |row: ArrayView1<f64>| {
            x = truth[1] * x + truth[2] * rng.normal();
            let effect: f64 = row.iter().zip(&truth[3..]).map(|(c, b)| c * b).sum();
            // The arrivals of a Poisson process within the mean.
            let (mut left, mut count) = ((truth[0] + x + effect).exp(), -1.0);
            while left > 0.0 {
                (left, count) = (left + rng.uniform().ln(), count + 1.0);
            }
            count
        };
        let counts = Series::from(covariates.outer_iter().map(count).collect::<Vec<f64>>());
        let problem =
            Problem::from(file.clone()).data(counts.with_covariates(covariates.view()).unwrap());
        let mut options = FitOptions::default();
        (options.settings, options.iterations) = (Settings::new().seed(seed), 250);
        let draws = jobs::fit(&with_priors(problem, &laws), &options, &()).unwrap().posterior.draws;
        let rank = |(draws, &truth): (ArrayView2<f64>, &f64)| {
            let below = draws.iter().step_by(10).filter(|&&draw| draw < truth).count();
            (below as f64 + rng.uniform()) / 101.0
        };
        draws.axis_iter(Axis(2)).zip(&truth).map(rank).collect()
    };
    let fits = option("fits").map_or(300, |fits: Vec<u64>| fits[0]);
    let ranks: Vec<Vec<f64>> = (0..fits).into_par_iter().map(ranks_of).collect();
    heading(&["Parameter", "Inside the central 90%", "Mean of the scores", "Their sd", "Misses"]);
    for (k, (name, _)) in file.parameters().iter().enumerate() {
        let Calibration { covered, mean, sd, misses, .. } =
            Calibration::new(&Vec::from_iter(ranks.iter().map(|own| own[k]))).unwrap();
        println!("| {name} | {covered:.3} | {mean:.2} | {sd:.2} | {misses:?} |");
    }
}

fn main() {
    let parts: [(&str, fn()); 3] =
        [("rates", rates), ("panels", panels), ("calibration", calibration)];
    parts.into_iter().filter(|part| wanted(part.0)).for_each(|part| part.1());
}
