//! moesmc beside its peers, and model files beside built-in models.
//!
//! Every contender makes one whole run in each round, and a ratio is the median over the rounds.
//! `rounds=3` shortens it.

use moesmc::{Filter, Model, ModelFile, Proposal, Settings};
use moesmc_benches::cases::Case;
use moesmc_benches::peers::{self, Bessel, OneAtATime, Volatility, whole_run};
use moesmc_benches::{heading, option, time_case};
use moesmc_tests::{example, median, model, on_threads};

const N: usize = 1_000_000;
const ROUNDS: usize = 9;
/// The rows of a run of N particles.
const ROWS: usize = 20;

fn steps(
    model: &dyn Model,
    settings: Settings,
    particles: usize,
    observations: &[f64],
) -> Option<f64> {
    let settings = settings.particles(particles).resample_below(1.0);
    Some(whole_run(particles, observations, || {
        let mut filter = Filter::new(model, &settings).unwrap();
        observations.iter().for_each(|&y| _ = filter.step(&[y]).unwrap());
    }))
}

fn bootstrap(model: &dyn Model, threads: usize, observations: &[f64]) -> Option<f64> {
    on_threads(threads, || {
        steps(model, Settings::new().proposal(Proposal::Bootstrap), N, observations)
    })
}

fn main() {
    let [ranges, returns] =
        ["bessel", "volatility"].map(|name| example(name).into_raw_vec_and_offset().0);
    let (all_ranges, ranges, returns) = (&ranges[..], &ranges[..ROWS], &returns[..ROWS]);
    let (bessel, volatility) = (&*model("bessel", &[]), &*model("stochastic-volatility", &[]));
    let file = |name: &str| {
        ModelFile::load(format!("{}/../examples/{name}.toml", env!("CARGO_MANIFEST_DIR")))
            .unwrap()
            .build(&[])
            .unwrap()
    };
    let (bessel_file, volatility_file) = (&*file("bessel"), &*file("volatility"));
    let case = |case, model, threads| Some(time_case(case, model, N, 8, threads, 3));
    let contenders: [(&str, &dyn Fn() -> Option<f64>); 22] = [
        ("scalar loop", &|| Some(peers::scalar::<Bessel, 2>(N, ranges))),
        ("bootstrap, 1 thread", &|| bootstrap(bessel, 1, ranges)),
        ("bootstrap, 2 threads", &|| bootstrap(bessel, 2, ranges)),
        ("smelly", &|| peers::smelly(N, ranges)),
        ("particles", &|| peers::python("particles", N, ranges)),
        ("scalar loop, volatility", &|| Some(peers::scalar::<Volatility, 1>(N, returns))),
        ("bootstrap, volatility, 1 thread", &|| bootstrap(volatility, 1, returns)),
        ("bootstrap, volatility, 2 threads", &|| bootstrap(volatility, 2, returns)),
        ("propagate, 1 thread", &|| case(Case::Propagate, bessel, 1)),
        ("propagate, 2 threads", &|| case(Case::Propagate, bessel, 2)),
        ("EM iteration, 1 thread", &|| case(Case::EmIteration, bessel, 1)),
        ("EM iteration, 2 threads", &|| case(Case::EmIteration, bessel, 2)),
        ("pypmc", &|| peers::python("pypmc", N / 10, ranges)),
        ("scalar loop, N = 1000", &|| Some(peers::scalar::<Bessel, 2>(1000, all_ranges))),
        ("bootstrap, N = 1000", &|| {
            steps(bessel, Settings::new().proposal(Proposal::Bootstrap), 1000, all_ranges)
        }),
        ("auto, N = 1000", &|| steps(bessel, Settings::new(), 1000, all_ranges)),
        ("one particle at a time", &|| bootstrap(&OneAtATime(Bessel), 1, ranges)),
        ("one particle at a time, volatility", &|| bootstrap(&OneAtATime(Volatility), 1, returns)),
        ("model file", &|| bootstrap(bessel_file, 1, ranges)),
        ("model file, volatility", &|| bootstrap(volatility_file, 1, returns)),
        ("model file, propagate", &|| case(Case::Propagate, bessel_file, 1)),
        ("model file, EM iteration", &|| case(Case::EmIteration, bessel_file, 1)),
    ];
    let round = |_| contenders.map(|contender| contender.1().unwrap_or(f64::NAN));
    let rounds: Vec<_> =
        (0..option("rounds").map_or(ROUNDS, |given| given[0])).map(round).collect();
    let times = |name: &str| -> Vec<f64> {
        let index = contenders.iter().position(|contender| contender.0 == name).unwrap();
        rounds.iter().map(|round| round[index]).collect()
    };

    heading(&["Time of", "ns", "Over that of", "ns", "Ratio"]);
    for (slower, faster) in [
        ("scalar loop", "bootstrap, 1 thread"),
        ("scalar loop, volatility", "bootstrap, volatility, 1 thread"),
        ("smelly", "bootstrap, 1 thread"),
        ("particles", "bootstrap, 1 thread"),
        ("propagate, 1 thread", "scalar loop"),
        ("EM iteration, 1 thread", "scalar loop"),
        ("pypmc", "EM iteration, 1 thread"),
        ("bootstrap, 1 thread", "bootstrap, 2 threads"),
        ("bootstrap, volatility, 1 thread", "bootstrap, volatility, 2 threads"),
        ("propagate, 1 thread", "propagate, 2 threads"),
        ("EM iteration, 1 thread", "EM iteration, 2 threads"),
        ("bootstrap, N = 1000", "scalar loop, N = 1000"),
        ("auto, N = 1000", "scalar loop, N = 1000"),
        ("one particle at a time", "scalar loop"),
        ("one particle at a time, volatility", "scalar loop, volatility"),
        ("model file", "bootstrap, 1 thread"),
        ("model file, volatility", "bootstrap, volatility, 1 thread"),
        ("model file, propagate", "propagate, 1 thread"),
        ("model file, EM iteration", "EM iteration, 1 thread"),
    ] {
        let ratio = median(times(slower).iter().zip(times(faster)).map(|(a, b)| a / b).collect());
        let [a, b] = [slower, faster].map(|name| median(times(name)));
        if a.is_nan() {
            println!("| {slower} | not run | {faster} | {b:.1} | |");
        } else {
            println!("| {slower} | {a:.1} | {faster} | {b:.1} | {ratio:.2} |");
        }
    }
}
