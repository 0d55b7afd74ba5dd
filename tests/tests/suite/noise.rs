//! Adapting in a model's noise, which needs no density.

use crate::support::{
    Autoregression, assert_close, bootstrap, build, column, experts, run, scratch,
};
use moesmc::adapt::AdaptedProposal;
use moesmc::ndarray::Array2;
use moesmc::{Choice, Context, Filter, Model, Proposal, Replicates, Rng, Settings};
use moesmc_tests::zoo::{Specimen, specimen};
use moesmc_tests::{
    assert_unbiased, coverage, exact, example, head, mean_and_sd, model, model_file, on_threads,
    replicates, rmse, simulate, table,
};

fn zoo_data(name: &str) -> Array2<f64> {
    table(&format!("tests/data/zoo/{name}.csv"))
}

#[test]
fn the_zoo_adapts_to_its_exact_likelihoods() {
    const PARTICLES: usize = 4000;
    let errors_at_10_000 = [
        ("tracking_correlated", 0.4),
        ("tracking_singular", 0.4),
        ("ar2", 0.05),
        ("regimes", 0.05),
        ("jumps", 0.15),
        ("gompertz", 0.08),
        ("accumulator", 0.08),
        ("ricker", 0.1),
        ("sir", 0.06),
        ("diffusion", 0.07),
    ];
    for (name, error) in errors_at_10_000 {
        let Specimen { model, series, exact } = specimen(name);
        let runs = Replicates::run(&model, &series, &experts(PARTICLES), 16).unwrap();
        assert_unbiased(runs.log_likelihoods(), exact, name);
        // An RMSE from 16 runs is itself uncertain by 18%.
        let bound = 1.5 * error * (10_000.0 / PARTICLES as f64).sqrt();
        assert!(
            rmse(runs.log_likelihoods(), exact) < bound,
            "{name}: {:?}",
            runs.log_likelihoods()
        );
    }
}

/// Against a long bootstrap run, whose samplers have tests of their own.
#[test]
fn every_kind_of_draw_adapts_without_bias() {
    let draws = [
        ("student_t(4, 0, 1)", 2.0, 0.3),
        ("lognormal(0, 1)", 3.0, 0.3),
        ("gamma(0.4, 1)", 1.0, 0.2),
        ("gamma(30, 3)", 13.0, 0.3),
        ("beta(2, 3)", 0.7, 0.03),
        ("uniform(0, 1)", 0.9, 0.03),
        ("exponential(1)", 2.5, 0.2),
        ("von_mises(0, 2)", 1.0, 0.1),
        ("poisson(3)", 6.0, 0.5),
        ("poisson(1e6)", 1_001_500.0, 150.0),
        ("binomial(12, 0.3)", 6.0, 0.5),
        ("binomial(1e5, 0.8)", 80_200.0, 20.0),
        ("negative_binomial(20, 3)", 40.0, 2.0),
        ("bernoulli(0.1) + normal(0, 0.2)", 1.0, 0.1),
        ("categorical(1, 5, 0.5) + normal(0, 0.2)", 3.0, 0.1),
        ("censored_normal(0, 1, 0)", 1.5, 0.2),
    ];
    for (draw, y, sd) in draws {
        // The lag leaves no density, and carries any bias of one row into the next.
        let text = format!(
            "[initial]\nx = \"{draw}\"\nlag = \"0\"\n[transition]\nx = \"{draw}\"\nlag = \
             \"x\"\n[observation]\ny = \"normal(x + 0.2 * if(t > 0, lag - {y}, 0), {sd})\""
        );
        let (model, data) = (build(&text).unwrap(), column(&[y, y]));
        let reference = replicates(&model, &data, &bootstrap(50_000), 16);
        let adapted = replicates(&model, &data, &experts(2000), 64);
        let (level, spread) = mean_and_sd(&reference);
        let ratios: Vec<f64> = adapted.iter().map(|log| (log - level).exp()).collect();
        let (mean, own_spread) = mean_and_sd(&ratios);
        let error = (own_spread.powi(2) / 64.0 + spread.powi(2) / 16.0).sqrt();
        assert!((mean - 1.0).abs() < 4.5 * error && error < 0.02, "{draw}: {mean} ± {error}");
        assert_eq!(run(&model, &data, &experts(2000)).1.steps[1].choice, Choice::Experts, "{draw}");
    }
}

/// [`Autoregression`] with its noise in two parts, and no ability beyond simulating.
struct Simulated;

impl Model for Simulated {
    fn dim(&self) -> usize {
        1
    }

    fn sample_initial(&self, _: Context, rng: &mut Rng, x: &mut [f64]) {
        x[0] = rng.normal();
    }

    fn sample_transition(&self, _: Context, previous: &[f64], rng: &mut Rng, x: &mut [f64]) {
        let first = 0.6 * rng.normal();
        // Particles differ in how many draws they make.
        let second =
            if first > 1.0 { (rng.normal() + rng.normal()) / 2f64.sqrt() } else { rng.normal() };
        x[0] = 0.9 * previous[0] + first + 0.8 * second;
    }

    fn log_likelihood(&self, _: Context, x: &[f64], y: &[f64]) -> f64 {
        moesmc::math::log_normal(y[0], x[0], 0.5)
    }
}

#[test]
fn a_rust_model_that_only_simulates_adapts_as_it_is() {
    let data = column(&[0.5, -2.5, -4.0, -3.0, -5.5]);
    let [adapted, plain] = [experts(3000), bootstrap(3000)]
        .map(|settings| replicates(&Simulated, &data, &settings, 60));
    assert_unbiased(&adapted, Autoregression::exact(&data), "simulated");
    assert!(mean_and_sd(&adapted).1 < 0.5 * mean_and_sd(&plain).1);
}

#[test]
fn noise_keeps_its_bits_through_threads_and_checkpoints() {
    let (_folder, path) = scratch("run.ckpt");
    for name in ["regimes", "diffusion", "sir", "tracking_singular"] {
        let Specimen { model, series, .. } = specimen(name);
        for settings in [experts(3000).standard_errors(true), Settings::new().particles(20_000)] {
            let [mut unbroken, mut resumed] =
                [(); 2].map(|()| Filter::new(&model, &settings).unwrap());
            for (row, (y, known)) in series.rows().take(6).enumerate() {
                resumed.save(&path, b"").unwrap();
                resumed = Filter::resume(&model, &settings, &path).unwrap().0;
                let step = on_threads(1 + row % 3, || resumed.step_with(y, known)).unwrap();
                assert_eq!(step, unbroken.step_with(y, known).unwrap(), "{name}");
            }
            assert_eq!(resumed.digest(), unbroken.digest());
        }
    }
}

#[test]
fn standard_errors_cover_in_noise() {
    let Specimen { model, exact, .. } = specimen("ar2");
    let covered = coverage(&model, &zoo_data("ar2"), &experts(2000), exact);
    assert!((0.88..=0.995).contains(&covered), "{covered}");
}

/// Saved after 20 rows of the regimes series. It must open in every later release.
#[test]
fn a_version_2_checkpoint_opens_whole_and_continues() {
    let Specimen { model, series, exact } = specimen("regimes");
    let (path, settings) = (
        concat!(env!("CARGO_MANIFEST_DIR"), "/data/regimes_v2.ckpt"),
        experts(1000).standard_errors(true),
    );
    let mut filter = Filter::resume(&model, &settings, path).unwrap().0;
    assert_eq!((filter.time(), filter.digest()), (20, 0x63f7f6f0fa4792ce));
    series.rows().skip(20).for_each(|(y, _)| _ = filter.step(y).unwrap());
    assert_close(
        filter.log_likelihood(),
        exact,
        4.5 * filter.standard_errors().log_likelihood.unwrap(),
    );
}

#[test]
fn a_version_2_proposal_in_noise_opens_whole_and_still_fits_its_step() {
    let (regimes, data) = (model_file("tests/data/zoo/regimes"), column(&[0.3, 0.9]));
    let saved =
        std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/data/proposal_v2.json"))
            .unwrap();
    let proposal: AdaptedProposal = serde_json::from_str(&saved).unwrap();
    assert!(proposal.adapts_noise() && proposal.has_multipliers() && proposal.experts().len() == 2);
    let [old, new] = [saved, serde_json::to_string(&proposal).unwrap()]
        .map(|text| serde_json::from_str::<serde_json::Map<_, _>>(&text).unwrap());
    assert!(old.iter().all(|(field, value)| field == "format_version" || new[field] == *value));
    let settings = Settings::new().proposal(Proposal::Fixed(Box::new(proposal)));
    assert!(run(&regimes, &data, &settings).1.steps[1].relative_ess > 0.7);

    // Both rows are jointly normal, given the regime.
    let first = 1.0025;
    let second =
        |sd: f64| exact::normal(0.9, 0.9 * 0.3 / first, 0.81 * 0.0025 / first + sd * sd + 0.0025);
    let exact = exact::normal(0.3, 0.0, first) * (0.95 * second(0.2) + 0.05 * second(1.0));
    assert_unbiased(&replicates(&regimes, &data, &settings, 30), exact.ln(), "saved");
}

#[test]
fn eighty_dimensions_adapt_to_the_kalman_likelihood() {
    let parameters = [("dim", 80.0)];
    let wide = model("linear-gaussian", &parameters);
    let data = simulate(&wide, 5, 3);
    let estimates = replicates(&wide, &data, &experts(4000), 6);
    assert!(
        rmse(&estimates, exact::log_likelihood("linear-gaussian", &parameters, &data)) < 0.1,
        "{estimates:?}"
    );
}

#[test]
fn a_filter_that_is_far_off_warns_even_with_even_weights() {
    for name in ["tracking_velocity", "seasonal", "ricker", "jumps"] {
        let Specimen { model, series, exact } = specimen(name);
        for seed in 0..4 {
            let run = Filter::new(&model, &Settings::new().particles(1000).seed(seed))
                .unwrap()
                .run(&series)
                .unwrap();
            assert!(
                (run.log_likelihood - exact).abs() < 3.0 || run.warnings().count() > 0,
                "{name}, seed {seed}"
            );
        }
    }
}

#[test]
fn the_default_makes_one_choice_for_every_seed() {
    let (bessel, data) = (model("bessel", &[]), head(&example("bessel"), 3));
    for particles in [200, 10_000] {
        let choices = |seed| {
            run(&bessel, &data, &Settings::new().particles(particles).seed(seed)).1.steps[0].choice
                == Choice::Experts
        };
        assert!((1..8).all(|seed| choices(seed) == choices(0)));
    }
}

#[test]
fn an_unlucky_probe_seldom_buys_a_mixture() {
    // No mixture repays its cost here. Without the second probe, a third of the seeds learn one.
    let (bessel, data) = (model("bessel", &[]), example("bessel"));
    let learns = |&seed: &u64| {
        let steps = run(&bessel, &data, &Settings::new().particles(10_000).seed(seed)).1.steps;
        steps.iter().any(|step| step.choice == Choice::Experts)
    };
    let learning_seeds = (0..60).filter(learns).count();
    assert!(learning_seeds <= 3, "{learning_seeds} of 60 seeds learned a proposal");
}
