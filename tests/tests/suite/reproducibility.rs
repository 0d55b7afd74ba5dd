//! The same bits on any number of threads and at any SIMD level, and pinned seeded values.

use crate::kernels::at_every_level;
use crate::resampling::SCHEMES;
use crate::support::{Still, bootstrap, cases, column, experts, run};
use moesmc::{Filter, Proposal, Replicates, Rng, Series, Settings};
use moesmc_tests::{example, head, model, on_threads, simulate};
use proptest::prelude::*;

#[test]
fn any_count_of_particles_gives_the_same_bits_on_any_threads() {
    let (bessel, data) = (model("bessel", &[]), head(&example("bessel"), 3));
    for particles in [1, 5, 1009, 100_003] {
        for settings in [bootstrap(particles), experts(particles).standard_errors(true)] {
            let results = [1, 2, 3, 7, 64].map(|threads| {
                on_threads(threads, || {
                    let (filter, outcome) = run(&bessel, &data, &settings);
                    let sample = filter.particles().unwrap();
                    (
                        filter.digest(),
                        outcome,
                        filter.standard_errors(),
                        sample.covariance(),
                        sample.quantiles(&[0.3]).unwrap(),
                    )
                })
            });
            assert!(results.iter().all(|result| *result == results[0]), "N = {particles}");
        }
    }
}

#[test]
fn uneven_delays_change_no_bits() {
    let slow = Still(|_, x: f64, y: f64| {
        if x < 1e-3 {
            std::thread::sleep(std::time::Duration::from_micros((2e6 * x) as u64));
        }
        -(x - y).powi(2) * 30.0
    });
    let digests = [1, 3, 7, 64].map(|threads| {
        on_threads(threads, || run(&slow, &column(&[0.1, 0.4]), &bootstrap(40_000)).0.digest())
    });
    assert_eq!(digests, [digests[0]; 4]);
}

#[test]
fn a_model_may_use_rayon_itself() {
    use rayon::prelude::*;
    let nested = Still(|_, x: f64, _| {
        -((0..4).into_par_iter().map(|k| (x * f64::from(k)) as u32).sum::<u32>() as f64)
    });
    let digests = [1, 4].map(|threads| {
        on_threads(threads, || run(&nested, &column(&[0.0; 3]), &bootstrap(20_000)).0.digest())
    });
    assert_eq!(digests[0], digests[1]);
}

#[test]
fn every_model_gives_the_same_bits_at_each_simd_level() {
    for entry in moesmc::models::catalogue() {
        let model = model(entry.name, &[]);
        let data = simulate(&*model, 3, 2);
        at_every_level(|| {
            [bootstrap(700), experts(700)].map(|settings| run(&model, &data, &settings).0.digest())
        });
    }
}

#[test]
fn asking_for_more_changes_no_result() {
    let (tobit, data) = (model("tobit", &[]), head(&example("tobit"), 12));
    let settings = Settings::new().particles(30_000);
    let mut watched = Filter::new(&tobit, &settings.clone().standard_errors(true)).unwrap();
    for &y in &data {
        watched.step(&[y]).unwrap();
        let _ = (
            watched.standard_errors(),
            watched.particles().unwrap().quantiles(&[0.5]),
            watched.digest(),
        );
    }
    assert_eq!(watched.digest(), run(&tobit, &data, &settings).0.digest());
}

#[test]
fn replicates_are_the_single_runs_on_any_threads() {
    let (level, data, settings) = (
        model("local-level", &[]),
        head(&example("nile"), 10),
        Settings::new().particles(500).seed(3),
    );
    let single: Vec<f64> = (0..11)
        .map(|replicate| {
            run(&level, &data, &settings.clone().replicate(replicate)).1.log_likelihood
        })
        .collect();
    for threads in [1, 3] {
        assert_eq!(
            on_threads(threads, || Replicates::run(
                &*level,
                &Series::new(data.view()),
                &settings,
                11
            ))
            .unwrap()
            .log_likelihoods(),
            single
        );
    }
    assert!(single.windows(2).all(|pair| pair[0] != pair[1]));
}

/// A change to any of these must be announced in the changelog.
#[test]
fn seeded_values_are_pinned() {
    let mut rng = Rng::new(0);
    assert_eq!([rng.uniform(), rng.normal()], [0.3245752680314068, 1.226125749432713]);
    let digests = SCHEMES.map(|scheme| {
        run(model("bessel", &[]), &head(&example("bessel"), 5), &bootstrap(3000).resampling(scheme))
            .0
            .digest()
    });
    assert_eq!(
        digests,
        [0xa658f94b888f2cd6, 0x8d40623c6032ade7, 0x25ebb084dac7ed78, 0x088e3d544807b2dc]
    );
}

/// These pass through every solve, and must be the same on any CPU.
#[test]
fn adapted_runs_are_pinned() {
    let digests =
        [("bessel", "bessel"), ("growth", "growth"), ("linear-gaussian", "linear_gaussian_5")].map(
            |(name, data)| {
                run(model(name, &[]), &head(&example(data), 5), &experts(3000)).0.digest()
            },
        );
    assert_eq!(
        digests,
        [0x08cdf80043af0462, 0xd0349219a36e0e35, 0x764b13e2dd90cec8],
        "{digests:#x?}"
    );
}

const MODELS: &[&str] =
    &["local-level", "switching", "tobit", "growth", "linear-gaussian", "lorenz96"];
const PROPOSALS: &[Proposal] = &[Proposal::Auto, Proposal::Experts, Proposal::Bootstrap];

proptest! {
    #![proptest_config(cases(40))]

    #[test]
    fn the_bits_never_depend_on_the_threads(
        particles in prop_oneof![1..600usize, 600..70_000usize],
        threads in 2..17usize,
        name in prop::sample::select(MODELS),
        proposal in prop::sample::select(PROPOSALS),
        scheme in prop::sample::select(&SCHEMES[..]),
        threshold in 0.0..1.2f64,
        seed: u64,
    ) {
        let model = model(name, &[]);
        let settings = Settings::new().particles(particles).proposal(proposal).seed(seed);
        let settings = settings.resampling(scheme).resample_below(threshold.min(1.0));
        let data = simulate(&*model, 3, seed);
        let run_on = |threads| on_threads(threads, || run(&model, &data, &settings));
        let [one, many] = [1, threads].map(run_on);
        prop_assert_eq!((one.0.digest(), one.1), (many.0.digest(), many.1));
    }
}
