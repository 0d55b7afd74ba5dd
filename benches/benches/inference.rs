//! Error bars, smoothing and fitting. Name `coverage`, `smoothing` or `fitting` to run one part.

use moesmc::fit::{Fit, Prior};
use moesmc::{BackwardSmoother, Proposal, Series, Settings, models};
use moesmc_benches::{heading, least, timed, wanted};
use moesmc_tests::{coverage, exact, example, model, simulate};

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

/// Fits `alpha` of a linear Gaussian model whose sensor is ten times sharper than its noise.
fn fitting() {
    heading(&[
        "Proposal",
        "N chosen",
        "Variance of the log-likelihood",
        "Effective draws",
        "Seconds",
        "Effective draws per second",
    ]);
    let series = Series::from(simulate(&*model("linear-gaussian", &[("dim", 3.0)]), 20, 1));
    let priors = [Prior::new("alpha", "uniform(0, 0.7)").unwrap()];
    let build =
        |values: &[f64]| models::build("linear-gaussian", &[("dim", 3.0), ("alpha", values[0])]);
    for (name, proposal) in [("auto", Proposal::Auto), ("bootstrap", Proposal::Bootstrap)] {
        let fit = Fit::new().iterations(600).filter(Settings::new().proposal(proposal));
        let (posterior, seconds) = timed(|| fit.run(build, &priors, &series).unwrap());
        let (ess, variance) =
            (posterior.marginals().unwrap()[0].ess, posterior.log_likelihood_variance.unwrap());
        println!(
            "| {name} | {} | {variance:.2} | {ess:.0} | {seconds:.0} | {:.1} |",
            posterior.particles,
            ess / seconds
        );
    }
}

fn main() {
    let parts: [(&str, fn()); 3] =
        [("coverage", error_bars), ("smoothing", smoothing), ("fitting", fitting)];
    parts.into_iter().filter(|part| wanted(part.0)).for_each(|part| part.1());
}
