//! Error bars, smoothing and fitting. Name `coverage`, `smoothing` or `fitting` to run one part.

use moesmc::jobs::{self, FitOptions, Problem};
use moesmc::{BackwardSmoother, ModelFile, Proposal, Series, Settings};
use moesmc_benches::{heading, least, timed, wanted};
use moesmc_tests::{coverage, exact, example, model, simulate, zoo};

fn error_bars() {
    heading(&["Series", "N", "Bootstrap", "Experts"]);
    for (name, file) in [
        ("local-level", "nile"),
        ("stochastic-volatility", "volatility"),
        ("tobit", "tobit"),
        ("bessel", "bessel"),
    ] {
        let (model, data) = (model(name, &[]), example(file));
        let exact = exact::log_likelihood(name, &[], &data);
        let [bootstrap, experts] = [Proposal::Bootstrap, Proposal::Experts]
            .map(|proposal| coverage(&*model, &data, &Settings::new().proposal(proposal), exact));
        println!("| {file}.csv | 10000 | {:.1}% | {:.1}% |", 100.0 * bootstrap, 100.0 * experts);
    }
}

fn smoothing() {
    heading(&["N", "Rows", "Backward smoothing, ns per particle and row"]);
    let (level, sizes) = (
        model("local-level", &[]),
        [(20_000, 100), (20_000, 400), (20_000, 1600), (80_000, 100), (320_000, 100)],
    );
    let time = |(particles, rows): (usize, usize)| {
        let data = simulate(&*level, rows, 1);
        let smooth = || {
            let mut smoother =
                BackwardSmoother::new(&*level, &Settings::new().particles(particles), rows)
                    .unwrap();
            data.iter().for_each(|&y| _ = smoother.step(&[y], &[]).unwrap());
            smoother.backward().for_each(|sample| _ = sample.unwrap());
        };
        1e9 * timed(smooth).1 / (particles * rows) as f64
    };
    let rounds = [(); 3].map(|()| sizes.map(time));
    for (index, (particles, rows)) in sizes.into_iter().enumerate() {
        println!("| {particles} | {rows} | {:.0} |", least(rounds.map(|round| round[index])));
    }
}

/// The worst parameter's effective draws for the time, warm-up included.
fn fitting() {
    heading(&["Series", "Proposal", "N chosen", "Effective draws", "Seconds", "Per second"]);
    let load = |name: &str| {
        ModelFile::load(format!("{}/../examples/{name}.toml", env!("CARGO_MANIFEST_DIR"))).unwrap()
    };
    let (unit, volatility) =
        ("uniform(0, 1)", simulate(&*model("stochastic-volatility", &[]), 750, 1));
    let cases = [
        (
            "gompertz",
            zoo::file("gompertz"),
            zoo::specimen("gompertz").series,
            vec![("r", unit), ("sigma", unit), ("tau", unit)],
        ),
        (
            "sir",
            zoo::file("sir"),
            zoo::specimen("sir").series,
            vec![("beta", "uniform(0, 2)"), ("gamma", unit)],
        ),
        (
            "rain",
            load("rain"),
            example("seattle_rain").into(),
            vec![("mu", "normal(0, 10)"), ("rho", unit)],
        ),
        (
            "volatility",
            load("volatility"),
            Series::from(volatility),
            vec![("mu", "normal(0, 2)"), ("rho", unit), ("sigma", unit)],
        ),
    ];
    for (label, file, series, laws) in cases {
        let with_prior = |problem: Problem, (name, law)| problem.prior(name, law).unwrap();
        let problem = laws.into_iter().fold(Problem::from(file).data(series), with_prior);
        for (name, proposal) in [("auto", Proposal::Auto), ("bootstrap", Proposal::Bootstrap)] {
            let mut options = FitOptions::default();
            options.settings = Settings::new().proposal(proposal);
            let (fit, seconds) = timed(|| jobs::fit(&problem, &options, &()).unwrap());
            let ess = least(fit.marginals.iter().map(|marginal| marginal.ess));
            let particles = fit.posterior.particles;
            println!(
                "| {label} | {name} | {particles} | {ess:.0} | {seconds:.1} | {:.0} |",
                ess / seconds
            );
        }
    }
}

fn main() {
    let parts: [(&str, fn()); 3] =
        [("coverage", error_bars), ("smoothing", smoothing), ("fitting", fitting)];
    parts.into_iter().filter(|part| wanted(part.0)).for_each(|part| part.1());
}
