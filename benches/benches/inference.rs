//! Error bars and smoothing. Name `coverage` or `smoothing` to run one part.

use moesmc::{BackwardSmoother, Proposal, Settings};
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

fn main() {
    let parts: [(&str, fn()); 2] = [("coverage", error_bars), ("smoothing", smoothing)];
    parts.into_iter().filter(|part| wanted(part.0)).for_each(|part| part.1());
}
