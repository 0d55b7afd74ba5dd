//! moesmc beside its peers, and model files beside built-in models.
//!
//! Every contender runs once in each round, and its quickest step of all rounds counts. So all of
//! them meet the machine's quiet moments.

use moesmc::{Filter, Model, ModelFile, Proposal, Settings};
use moesmc_benches::cases::Case;
use moesmc_benches::peers::{self, Bessel, OneAtATime, Volatility, quickest_step};
use moesmc_benches::{heading, time_case};
use moesmc_tests::{example, model, on_threads};

const N: usize = 1_000_000;
const ROUNDS: usize = 16;

fn steps(
    model: &dyn Model,
    settings: Settings,
    particles: usize,
    observations: &[f64],
) -> Option<f64> {
    let mut filter =
        Filter::new(model, &settings.particles(particles).resample_below(1.0)).unwrap();
    let mut step = |y: f64| _ = filter.step(&[y]).unwrap();
    step(observations[0]);
    Some(quickest_step(particles, &observations[1..], step))
}

fn bootstrap(model: &dyn Model, threads: usize, observations: &[f64]) -> Option<f64> {
    on_threads(threads, || {
        steps(model, Settings::new().proposal(Proposal::Bootstrap), N, observations)
    })
}

fn main() {
    let [ranges, returns] =
        ["bessel", "volatility"].map(|name| example(name).into_raw_vec_and_offset().0);
    let (all_ranges, ranges, returns) = (&ranges[..], &ranges[..8], &returns[..8]);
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
    let mut times = [f64::NAN; 22];
    for _ in 0..ROUNDS {
        times
            .iter_mut()
            .zip(&contenders)
            .for_each(|(time, contender)| *time = time.min(contender.1().unwrap_or(f64::NAN)));
    }
    let time =
        |name: &str| times[contenders.iter().position(|contender| contender.0 == name).unwrap()];

    heading(&["Time of", "ns", "Over that of", "ns", "Ratio"]);
    for (slower, faster) in [
        ("scalar loop", "bootstrap, 1 thread"),
        ("scalar loop, volatility", "bootstrap, volatility, 1 thread"),
        ("smelly", "bootstrap, 2 threads"),
        ("particles", "bootstrap, 2 threads"),
        ("propagate, 1 thread", "scalar loop"),
        ("EM iteration, 1 thread", "scalar loop"),
        ("pypmc", "EM iteration, 2 threads"),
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
        let (a, b) = (time(slower), time(faster));
        if a.is_nan() {
            println!("| {slower} | not run | {faster} | {b:.1} | |");
        } else {
            println!("| {slower} | {a:.1} | {faster} | {b:.1} | {:.2} |", a / b);
        }
    }
}
