//! The built-in models and the Gaussian helper, against independent values.

use crate::support::{assert_close, bootstrap, column, experts};
use moesmc::math::log_normal;
use moesmc::ndarray::{Array2, array};
use moesmc::ndarray_rand::rand_distr::{Distribution, Exp};
use moesmc::{
    AdditiveGaussian, Context, Dynamics, Error, Filter, Model, Normal, Rng, Series, models,
};
use moesmc_tests::{assert_mean, assert_unbiased, exact, model};

const AT: Context = Context::new(1, &[]);

#[test]
fn lorenz96_follows_its_equation() {
    // From SciPy's adaptive Runge-Kutta at a tolerance of 10⁻¹³.
    let (expected, mut mean) = (
        [
            1.2337719949869792,
            -1.3474447307594053,
            3.1425320929878375,
            8.306584168762218,
            -0.011414341865474678,
        ],
        [0.0; 5],
    );
    model("lorenz96", &[("dim", 5.0)]).transition_mean().unwrap().mean(
        AT,
        &[1.0, -2.0, 3.5, 8.0, 0.5],
        &mut mean,
    );
    mean.iter().zip(expected).for_each(|(value, expected)| assert_close(*value, expected, 1e-7));
}

/// Observes the last coordinate plus a covariate.
struct Shifted;

impl Dynamics for Shifted {
    fn mean(&self, _: Context, previous: &[f64], mean: &mut [f64]) {
        mean.copy_from_slice(previous);
    }

    fn log_likelihood(&self, at: Context, x: &[f64], y: &[f64]) -> f64 {
        log_normal(y[0], x[2] + at.covariates[0], 0.3)
    }
}

fn correlated() -> AdditiveGaussian<Shifted> {
    let law = || {
        Normal::new(
            &[1.0, -1.0, 0.5],
            array![[2.0, 0.6, -0.3], [0.6, 1.0, 0.2], [-0.3, 0.2, 0.5]].view(),
        )
        .unwrap()
    };
    AdditiveGaussian::new(Shifted, law(), law()).unwrap()
}

#[test]
fn a_correlated_normal_matches_scipy() {
    let model = correlated();
    assert_close(
        model.density().unwrap().log_initial(AT, &[0.2, 0.4, -0.5]),
        -8.382724894459148,
        1e-12,
    );
    assert_close(
        model.density().unwrap().log_transition(AT, &[1.0; 3], &[1.2, 1.4, 0.5]),
        -8.382724894459148,
        1e-12,
    );
}

#[test]
fn correlated_noise_with_drift_and_covariates_agrees_with_kalman() {
    let (observations, covariates) =
        (column(&[1.0, 3.5, 0.7, 2.9]), column(&[0.2, 2.0, -1.0, 0.0]));
    let series = Series::new(observations.view()).with_covariates(covariates.view()).unwrap();
    let level = Array2::from_shape_fn((4, 1), |(t, _)| {
        observations[[t, 0]] - covariates[[t, 0]] - 0.5 * t as f64
    });
    let exact = exact::log_likelihood(
        "local-level",
        &[("init_mean", 0.5), ("init_var", 0.5), ("state_var", 0.5), ("obs_var", 0.09)],
        &level,
    );
    for settings in [bootstrap(4000), experts(4000)] {
        assert_unbiased(
            moesmc::Replicates::run(&correlated(), &series, &settings, 60)
                .unwrap()
                .log_likelihoods(),
            exact,
            "correlated",
        );
    }
}

#[test]
fn a_missing_covariate_is_named_when_it_is_used() {
    let mut filter = Filter::new(correlated(), &bootstrap(10)).unwrap();
    filter.step_with(&[f64::NAN], &[f64::NAN]).unwrap();
    let error = filter.step_with(&[1.0], &[f64::NAN]).unwrap_err();
    assert!(
        matches!(error, Error::Data { step: 1, .. })
            && error.to_string().contains("covariate 0 is missing")
    );
}

/// The plain samplers and densities are twins of the block-wise ones that the filter uses.
#[test]
fn each_models_plain_methods_agree_with_its_blocks() {
    for entry in models::catalogue() {
        let model = model(entry.name, &[]);
        let (dim, mut rng) = (model.dim(), Rng::new(1));
        let y = moesmc_tests::simulate(&*model, 2, 1).row(1).to_vec();
        let mut filter = Filter::new(&model, &bootstrap(4000)).unwrap();
        filter.step(&vec![f64::NAN; y.len()]).unwrap();
        let increment = filter.step(&y).unwrap().log_likelihood_increment;
        let states = filter.particles().unwrap().states();
        for ((log_weight, _), state) in
            filter.particles().unwrap().iter().zip(states.outer_iter()).take(300)
        {
            let expected = model.log_likelihood(AT, &state.to_vec(), &y);
            assert_close(
                log_weight + increment + 4000f64.ln(),
                expected,
                1e-9 * expected.abs().max(increment.abs()).max(1.0),
            );
        }
        for power in [1, 2] {
            let gap = |&block: &f64| {
                let (mut first, mut second) = (vec![0.0; dim], vec![0.0; dim]);
                model.sample_initial(Context::new(0, &[]), &mut rng, &mut first);
                model.sample_transition(AT, &first, &mut rng, &mut second);
                second[dim - 1].powi(power) - block.powi(power)
            };
            assert_mean(
                &states.column(dim - 1).iter().map(gap).collect::<Vec<f64>>(),
                0.0,
                entry.name,
            );
        }
    }
}

#[test]
fn bad_parameters_are_refused_by_name() {
    for (name, parameter, value) in [
        ("local-level", "obs_var", 0.0),
        ("bessel", "state_var", -1.0),
        ("stochastic-volatility", "rho", 1.0),
        ("lorenz96", "dim", 4.5),
        ("tobit", "a", f64::NAN),
        ("growth", "nope", 1.0),
    ] {
        assert!(
            models::build(name, &[(parameter, value)])
                .err()
                .unwrap()
                .to_string()
                .contains(parameter)
        );
    }
}

#[test]
fn the_stream_drives_rand_distr() {
    let draws: Vec<f64> = Exp::new(4.0).unwrap().sample_iter(Rng::new(1)).take(10_000).collect();
    assert_mean(&draws, 0.25, "exponential");
}
