//! Whole runs of an epidemic in counts, beside the textbook filter with `rand_distr`'s binomial.

use moesmc::ndarray::Array2;
use moesmc::ndarray_rand::rand::{Rng as _, SeedableRng};
use moesmc::ndarray_rand::rand_distr::Binomial;
use moesmc::{Filter, Proposal, Series, Settings, Simulator};
use moesmc_benches::{heading, timed};
use moesmc_tests::{median, model_file, on_threads};
use rand_xoshiro::Xoshiro256PlusPlus;

const N: usize = 50_000;
const WEEKS: usize = 30;
const ROUNDS: usize = 7;

/// `epidemic.toml` as a plain loop. It leaves out the terms that do not depend on the state.
fn scalar(cases: &[f64]) -> f64 {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let (mut states, mut log_likelihood) = (vec![[22_000u64, 20, 5]; N], 0.0);
    let recovery = -f64::exp_m1(-2.0 / 7.0);
    for (week, &y) in cases.iter().enumerate() {
        for [well, ill, total] in states.iter_mut().filter(|_| week > 0) {
            *total = 0;
            for _ in 0..7 {
                let infection = 1.0 - f64::exp(-3.8 * *ill as f64 / 38_000.0 / 7.0);
                let infected = rng.sample(Binomial::new(*well, infection).unwrap());
                let recovered = rng.sample(Binomial::new(*ill, recovery).unwrap());
                (*well, *ill, *total) =
                    (*well - infected, *ill + infected - recovered, *total + recovered);
            }
        }
        let means = states.iter().map(|state| 0.1 + 0.06 * state[2] as f64);
        let logs: Vec<f64> =
            means.map(|mean| y * mean.ln() - (y + 10.0) * (mean + 10.0).ln()).collect();
        let top = logs.iter().copied().fold(f64::MIN, f64::max);
        let weights: Vec<f64> = logs.iter().map(|log| (log - top).exp()).collect();
        let spacing = weights.iter().sum::<f64>() / N as f64;
        log_likelihood += top + spacing.ln();
        let (offset, mut ancestor, mut covered) = (rng.random::<f64>(), 0, weights[0]);
        let pick = |index: usize| {
            while covered < (index as f64 + offset) * spacing && ancestor < N - 1 {
                ancestor += 1;
                covered += weights[ancestor];
            }
            states[ancestor]
        };
        states = (0..N).map(pick).collect();
    }
    log_likelihood
}

fn main() {
    let model = model_file("benches/epidemic");
    let weeks = Array2::from_shape_fn((WEEKS, 1), |(week, _)| week as f64);
    let mut simulator = Simulator::new(&model, 1).unwrap();
    let cases: Vec<f64> = weeks.iter().map(|&week| simulator.step(&[week]).unwrap().1[0]).collect();
    let series = Series::from(cases.clone()).with_covariates(weeks.view()).unwrap();
    let settings = Settings::new().particles(N).proposal(Proposal::Bootstrap).resample_below(1.0);
    let ours = || Filter::new(&model, &settings).unwrap().run(&series).unwrap();

    let round =
        |_| (timed(|| std::hint::black_box(scalar(&cases))).1, on_threads(1, || timed(ours).1));
    let (theirs, ours): (Vec<f64>, Vec<f64>) = (0..ROUNDS).map(round).unzip();
    let [theirs, ours] = [theirs, ours].map(|times| 1e9 * median(times) / (N * WEEKS) as f64);
    heading(&["Scalar loop, ns", "Model file, ns", "Ratio"]);
    println!("| {theirs:.0} | {ours:.0} | {:.1} |", theirs / ours);
}
