//! Inputs that break particle filters. Those of resampling and of missing data are in their own
//! files.

use crate::support::{Autoregression, Still, assert_close, bootstrap, column, experts, run};
use moesmc::adapt::{Adaptation, Adjustment, StepSize, StudentT, Update};
use moesmc::math::log_normal;
use moesmc::ndarray::{Array2, array};
use moesmc::{
    AdditiveGaussian, Choice, Context, Dynamics, Error, Filter, Model, Normal, Proposal, Sample,
    Settings,
};
use moesmc_tests::{
    assert_unbiased, exact, example, head, mean_and_sd, model, on_threads, replicates,
};

#[test]
fn an_impossible_step_is_an_outcome_that_names_it() {
    let impossible = Still(|time, _, _| if time == 7 { f64::NEG_INFINITY } else { -1.0 });
    let (mut filter, outcome) = run(&impossible, &Array2::zeros((10, 1)), &Settings::new());
    assert_eq!(
        (outcome.impossible_at, outcome.log_likelihood, outcome.steps.len()),
        (Some(7), f64::NEG_INFINITY, 7)
    );
    assert!(matches!(filter.step(&[0.0]), Err(Error::Impossible { step: 7, .. })));
    let negative = run(model("tobit", &[]), &column(&[1.0, -1.0]), &experts(1000)).1;
    assert_eq!(negative.impossible_at, Some(1));
}

#[test]
fn nan_infinity_and_panics_name_the_first_bad_particle_on_any_number_of_threads() {
    let settings = bootstrap(100_000).resample_below(0.0);
    let states =
        run(Still(|_, _, _| 0.0), &column(&[0.0]), &settings).0.particles().unwrap().states();
    let first = states.iter().position(|&x| x < 2e-4).unwrap();
    for threads in [1, 2, 7] {
        for fault in [|| f64::NAN, || f64::INFINITY, || panic!("on purpose")] as [fn() -> f64; 3] {
            let mut filter = Filter::new(
                Still(|time, x, _| if time == 2 && x < 2e-4 { fault() } else { 0.0 }),
                &settings,
            )
            .unwrap();
            let error =
                on_threads(threads, || (0..3).find_map(|_| filter.step(&[0.0]).err())).unwrap();
            match &error {
                Error::NotFinite { step: 2, particle, .. } => assert_eq!(*particle, first),
                Error::Panicked { step: 2, particle, message, .. } => {
                    assert_eq!((*particle, message.as_str()), (first, "on purpose"))
                }
                other => panic!("{other}"),
            }
            assert!(error.to_string().contains(&format!("particle {first}")));
        }
    }
}

#[test]
fn a_failed_step_leaves_the_filter_as_it_was() {
    let (tobit, data) = (model("tobit", &[]), head(&example("tobit"), 8));
    for settings in
        [bootstrap(3000), Settings::new().particles(30_000), experts(3000).standard_errors(true)]
    {
        let (clean, mut filter) =
            (run(&tobit, &data, &settings).0, Filter::new(&tobit, &settings).unwrap());
        for &y in &data {
            let before = filter.digest();
            assert!(
                [&[-1.0][..], &[f64::INFINITY], &[], &[1.0, 2.0]]
                    .iter()
                    .all(|bad| filter.step(bad).is_err())
            );
            assert_eq!(filter.digest(), before);
            filter.step(&[y]).unwrap();
        }
        assert_eq!(
            (filter.digest(), filter.standard_errors()),
            (clean.digest(), clean.standard_errors())
        );
    }
}

#[test]
fn a_particle_far_behind_in_logs_can_still_take_over() {
    let settings = bootstrap(2).resample_below(0.0);
    let states =
        run(Still(|_, _, _| 0.0), &column(&[0.0]), &settings).0.particles().unwrap().states();
    let increments = Still(|time: usize, x, _| {
        [[0.0, -800.0], [-1600.0, 0.0]][time][usize::from(x == states[[1, 0]])]
    });
    let (filter, outcome) = run(increments, &column(&[0.0, 0.0]), &settings);
    assert_eq!(filter.particles().unwrap().weights(), array![0.0, 1.0]);
    assert_close(outcome.log_likelihood, -800.0 - 2f64.ln(), 1e-9);
}

#[test]
fn summaries_of_tiny_weights_are_exact() {
    let sample = Sample::new(array![[0.0], [1.0]].view(), array![-1000.0, -1001.0].view()).unwrap();
    let p = 1.0 / (1.0 + 1f64.exp());
    assert_close(sample.mean()[0], 0.268941, 1e-6);
    assert_close(sample.covariance()[[0, 0]], p * (1.0 - p), 1e-12);
    assert_close(sample.ess(), 1.0 / (p * p + (1.0 - p).powi(2)), 1e-12);
    assert_close(sample.entropy(), -p * p.ln() - (1.0 - p) * (1.0 - p).ln(), 1e-12);
    assert_close(sample.coefficient_of_variation(), 1.0 - 2.0 * p, 1e-12);
}

#[test]
fn a_constant_multiplier_leaves_the_ancestors_weights_in_force() {
    let ancestors =
        Sample::new(array![[0.0], [1.0]].view(), array![0.9f64.ln(), 0.1f64.ln()].view()).unwrap();
    let constant = Autoregression { multiplier_power: 0.0 };
    let mut update = Update::of_model(&ancestors, &constant, Context::new(1, &[]), &[0.5])
        .unwrap()
        .particles(10_000);
    let proposal = update.adapt(&Adaptation::new().multipliers(Adjustment::Own)).unwrap();
    let moved = update.propagate(Some(&proposal)).unwrap();
    assert!(moved.ancestors.iter().filter(|&&ancestor| ancestor == 0).count().abs_diff(9000) <= 1);
}

#[test]
fn the_optimal_kernel_with_optimal_multipliers_gives_equal_weights() {
    let settings = Settings::new().particles(1000).proposal(Proposal::Own).resample_below(1.0);
    for step in
        run(Autoregression { multiplier_power: 1.0 }, &column(&[0.8, -0.5, 3.0]), &settings).1.steps
    {
        assert!(step.choice == Choice::Own && step.coefficient_of_variation < 1e-6, "{step:?}");
    }
}

#[test]
fn degenerate_ancestors_give_a_usable_proposal() {
    let parameters = [("dim", 3.0), ("obs_var", 0.1)];
    let (model, y) = (model("linear-gaussian", &parameters), [0.5, 1.0, -0.3]);
    let shapes: [fn(usize, usize) -> f64; 4] = [
        |i, d| (i % 5 * (d + 1)) as f64 / 9.0,
        |i, d| if d == 1 { 0.7 } else { (i as f64 * (d + 1) as f64).sin() },
        |i, d| (i as f64 * d.max(1) as f64).sin(),
        |_, _| 1e-3,
    ];
    // Without the transition's mean, the experts regress on the degenerate ancestors themselves.
    struct Raw(Box<dyn Model>);
    impl Model for Raw {
        fn dim(&self) -> usize {
            3
        }
        fn sample_initial(&self, at: Context, rng: &mut moesmc::Rng, state: &mut [f64]) {
            self.0.sample_initial(at, rng, state);
        }
        fn sample_transition(
            &self,
            at: Context,
            previous: &[f64],
            rng: &mut moesmc::Rng,
            state: &mut [f64],
        ) {
            self.0.sample_transition(at, previous, rng, state);
        }
        fn log_likelihood(&self, at: Context, state: &[f64], observation: &[f64]) -> f64 {
            self.0.log_likelihood(at, state, observation)
        }
        fn density(&self) -> Option<&dyn moesmc::Density> {
            self.0.density()
        }
    }
    let (raw, at) = (Raw(model), Context::new(1, &[]));
    for shape in shapes {
        let states = Array2::from_shape_fn((500, 3), |(i, d)| shape(i, d));
        let predictive = |x: moesmc::ndarray::ArrayView1<f64>| {
            let mut mean = [0.0; 3];
            raw.0.transition_mean().unwrap().mean(at, &x.to_vec(), &mut mean);
            (0..3).map(|d| exact::normal(y[d], mean[d], 1.1)).product::<f64>()
        };
        let (expected, ancestors) = (
            (states.outer_iter().map(predictive).sum::<f64>() / 500.0).ln(),
            Sample::unweighted(states.view()).unwrap(),
        );
        let mut update = Update::of_model(&ancestors, &raw, at, &y).unwrap().particles(20_000);
        let proposal = update.adapt(&Adaptation::new().experts(8)).unwrap();
        let moved = update.propagate(Some(&proposal)).unwrap();
        assert!(moved.sample.ess() > 10_000.0, "{}", moved.sample.ess());
        assert_close(
            moved.log_normaliser,
            expected,
            4.5 * moved.sample.coefficient_of_variation() / 20_000f64.sqrt(),
        );
    }
}

#[test]
fn a_singular_noise_adapts_without_a_density() {
    struct Sum;
    impl Dynamics for Sum {
        fn mean(&self, _: Context, previous: &[f64], mean: &mut [f64]) {
            mean.copy_from_slice(previous);
        }
        fn log_likelihood(&self, _: Context, x: &[f64], y: &[f64]) -> f64 {
            log_normal(y[0], 0.5 * (x[0] + x[1]), 1.0)
        }
    }
    // Two equal coordinates.
    let twins = || Normal::new(&[0.0; 2], Array2::ones((2, 2)).view()).unwrap();
    let (twins, data) =
        (AdditiveGaussian::new(Sum, twins(), twins()).unwrap(), column(&[0.3, 1.2, -0.4]));
    assert!(
        run(&twins, &data, &experts(1000))
            .1
            .steps
            .iter()
            .all(|step| step.choice == Choice::Experts)
    );
    let level = [("init_mean", 0.0), ("init_var", 1.0), ("state_var", 1.0), ("obs_var", 1.0)];
    assert_unbiased(
        &replicates(&twins, &data, &experts(1000), 30),
        exact::log_likelihood("local-level", &level, &data),
        "twins",
    );
}

#[test]
fn states_near_1e9_or_1e_minus_9_are_as_accurate_as_at_unit_scale() {
    let unit = [0.3, 1.4, 0.2, -1.5, -0.7, 0.9, 2.5, 2.2];
    for settings in [bootstrap(5000), experts(5000)] {
        let spreads = [(0.0, 1.0), (1e9, 1.0), (1e-9, 1e-9)].map(|(centre, scale): (f64, f64)| {
            let parameters = [
                ("init_mean", centre),
                ("init_var", scale * scale),
                ("state_var", scale * scale),
                ("obs_var", 0.04 * scale * scale),
            ];
            let (level, data) =
                (model("local-level", &parameters), column(&unit.map(|y| centre + scale * y)));
            let (log_likelihood, _, covariance) =
                exact::kalman("local-level", &parameters).filter(&data);
            let logs = replicates(&*level, &data, &settings, 40);
            assert_unbiased(&logs, log_likelihood, &format!("centre {centre}"));
            assert_close(
                run(&level, &data, &settings).0.particles().unwrap().variance()[0]
                    / covariance[[0, 0]],
                1.0,
                0.2,
            );
            mean_and_sd(&logs).1
        });
        assert!(
            spreads.iter().all(|spread| (0.5..2.0).contains(&(spread / spreads[0]))),
            "{spreads:?}"
        );
    }
}

#[test]
fn bad_settings_are_refused_by_name() {
    let adapting = |adaptation: Adaptation| Settings::new().adaptation(adaptation);
    for (settings, name) in [
        (Settings::new().particles(0), "particles"),
        (Settings::new().particles(usize::MAX), "particles"),
        (Settings::new().resample_below(f64::NAN), "threshold"),
        (Settings::new().proposal(Proposal::Own), "guide"),
        (adapting(Adaptation::new().experts(0)), "experts"),
        (
            adapting(Adaptation::new().step_size(StepSize::Constant(10.0 / 20f64.sqrt()))),
            "step size",
        ),
        (adapting(Adaptation::new().draws(0, 10)), "draws"),
        (adapting(Adaptation::new().draws_as_share(0.0)), "share"),
        (adapting(Adaptation::new().defensive_share(1.0)), "defensive"),
        (adapting(Adaptation::new().multipliers(Adjustment::Own)), "multipliers"),
    ] {
        let message = Filter::new(model("bessel", &[]), &settings).err().unwrap().to_string();
        assert!(message.contains(name), "{message}");
    }
    assert!(
        StudentT::new(0.0).is_err()
            && Normal::new(&[0.0; 2], array![[1.0, 2.0], [2.0, 1.0]].view()).is_err()
    );
    assert!(Sample::new(array![[f64::NAN]].view(), array![0.0].view()).is_err());
    assert!(Sample::new(array![[0.0]].view(), array![f64::NEG_INFINITY].view()).is_err());
    let huge = Filter::new(
        model("linear-gaussian", &[("dim", 1000.0)]),
        &Settings::new().particles(2_000_000_000),
    );
    assert!(matches!(huge, Err(Error::OutOfMemory { .. })));
}
