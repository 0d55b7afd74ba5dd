//! Quasi-random draws.

use crate::kernels::at_every_level;
use crate::support::{assert_close, bootstrap, build, column, experts, run, scratch};
use moesmc::{
    BackwardSmoother, Filter, FixedLagSmoother, NoEstimate, Plan, Proposal, Replicates, Resampling,
    Series, Settings, Warning,
};
use moesmc_core::kernels::elementary::ln_normal_cdf;
use moesmc_core::kernels::quantile::normal_quantile;
use moesmc_tests::zoo::{Specimen, specimen};
use moesmc_tests::{assert_unbiased, exact, example, head, model, on_threads, rmse};

fn logs(model: &dyn moesmc::Model, series: &Series, settings: &Settings, count: usize) -> Vec<f64> {
    Replicates::run(model, series, settings, count).unwrap().log_likelihoods().to_vec()
}

#[test]
fn the_inverse_normal_inverts_the_distribution_function() {
    let centre = (1..500).map(|k| f64::from(k) / 1000.0);
    let chances: Vec<f64> =
        centre.chain((0..=400).map(|k| 2f64.powf(-3.0 - f64::from(k) / 8.0))).collect();
    let quantiles = at_every_level(|| {
        let mut values = chances.clone();
        normal_quantile(&mut values);
        values
    });
    let mut logs = quantiles.clone();
    ln_normal_cdf(&mut logs);
    for ((chance, z), log) in chances.iter().zip(&quantiles).zip(logs) {
        // The slope of ln Φ is below 1 + |z|.
        assert_close(log, chance.ln(), 2e-13 * (1.0 + z.abs()));
    }
    let mut edges = [0.0, 1.0, 0.25, 0.75];
    normal_quantile(&mut edges);
    assert!(edges[0] == -edges[1] && edges[2] == -edges[3] && (8.0..8.3).contains(&edges[1]));
}

#[test]
fn the_likelihood_is_unbiased_with_few_particles_and_with_stretched_points() {
    for (name, file) in [
        ("local-level", "nile_missing"),
        ("growth", "growth"),
        ("tobit", "tobit"),
        ("bessel", "bessel"),
    ] {
        let (model, data) = (model(name, &[]), head(&example(file), 4));
        let (exact, series) = (exact::log_likelihood(name, &[], &data), Series::from(data));
        for (settings, count) in
            [(bootstrap(700), 200), (bootstrap(2100), 100), (experts(2100), 40)]
        {
            assert_unbiased(&logs(&model, &series, &settings.quasi(true), count), exact, name);
        }
    }
}

#[test]
fn models_without_a_density_keep_their_likelihood() {
    for name in ["sir", "sir_substeps", "diffusion", "regimes", "heading", "tracking_singular"] {
        let Specimen { model, series, exact } = specimen(name);
        let plan = Plan::learn(&model, &series, &Settings::new()).unwrap();
        for proposal in [Proposal::Auto, Proposal::Planned(plan)] {
            let settings = Settings::new().particles(4096).proposal(proposal).quasi(true);
            assert_unbiased(&logs(&model, &series, &settings, 12), exact, name);
        }
    }
}

#[test]
fn the_error_falls_far_below_that_of_random_draws() {
    // A random bootstrap filter's RMSE is 0.04, 0.5 and 0.15.
    for (name, file, settings, most) in [
        ("local-level", "nile", bootstrap(32_768), 0.002),
        ("growth", "growth", experts(16_384), 0.015),
        ("tobit", "tobit", experts(16_384), 0.02),
    ] {
        let (model, data) = (model(name, &[]), example(file));
        let exact = exact::log_likelihood(name, &[], &data);
        let error = rmse(&logs(&model, &data.into(), &settings.quasi(true), 8), exact);
        assert!(error < most, "{name}: {error}");
    }
}

#[test]
fn the_bits_do_not_depend_on_threads_levels_or_a_checkpoint() {
    let (bessel, data) = (model("bessel", &[]), head(&example("bessel"), 3));
    let settings = experts(20_001).quasi(true);
    let digest = || run(&bessel, &data, &settings).0.digest();
    let whole = at_every_level(digest);
    assert_eq!([1, 3].map(|threads| on_threads(threads, digest)), [whole; 2]);

    let (_folder, path) = scratch("quasi.ckpt");
    run(&bessel, &head(&data, 2), &settings).0.save(&path, b"").unwrap();
    let mut resumed = Filter::resume(&bessel, &settings, &path).unwrap().0;
    resumed.step(&[data[[2, 0]]]).unwrap();
    assert_eq!(resumed.digest(), whole);
    let refusal = Filter::resume(&bessel, &settings.quasi(false), &path).map(drop).unwrap_err();
    assert!(refusal.to_string().contains("quasi-random"));
}

#[test]
fn smoothers_follow_ancestors_through_the_sort() {
    let (nile, settings) = (model("local-level", &[]), bootstrap(20_000).quasi(true));
    let mut lagged = FixedLagSmoother::new(&nile, &settings, 2).unwrap();
    let mut backward = BackwardSmoother::new(&nile, &settings, 3).unwrap();
    for y in [1120.0, 1160.0, 963.0] {
        lagged.step(&[y], &[]).unwrap();
        backward.step(&[y], &[]).unwrap();
    }
    // Kalman's mean. The sd is 72, and the paths are worth at least 5,000 independent ones.
    for first in [lagged.smoothed(0).unwrap(), backward.backward().last().unwrap().unwrap().1] {
        assert_close(first.mean()[0], 1078.9, 4.0 * 72.0 / 5000f64.sqrt());
    }
}

#[test]
fn it_says_what_it_cannot_do() {
    let (nile, quasi) = (model("local-level", &[]), Settings::new().quasi(true));
    let filter = run(&nile, &column(&[1120.0]), &quasi.clone().standard_errors(true)).0;
    assert_eq!(filter.standard_errors().log_likelihood, Err(NoEstimate::Quasi));
    for (settings, cause) in [
        (quasi.clone().resampling(Resampling::Residual), "systematic"),
        (quasi.clone().resample_below(0.5), "threshold"),
    ] {
        assert!(!settings.suits_quasi(&nile));
        assert!(Filter::new(&nile, &settings).map(drop).unwrap_err().to_string().contains(cause));
    }
    let (wide, data) =
        (model("linear-gaussian", &[("dim", 10.0)]), head(&example("linear_gaussian_10"), 2));
    let [plain, asked] =
        [false, true].map(|on| run(&wide, &data, &Settings::new().quasi(on)).0.digest());
    assert!(plain == asked && quasi.suits_quasi(&nile) && !quasi.suits_quasi(&wide));
}

#[test]
fn a_sorted_cloud_warns_only_when_a_state_has_few_values_left() {
    let is_lost = |warning: (usize, Warning)| matches!(warning.1, Warning::LostDiversity { .. });
    let settings = bootstrap(3000).quasi(true);
    for (name, file) in [("local-level", "nile"), ("growth", "growth")] {
        assert!(!run(model(name, &[]), &example(file), &settings).1.warnings().any(is_lost));
    }
    let fixed = "[initial]\nx = 'normal(0, 100)'\n[transition]\nx = 'x'\n\
                 [observation]\ny = 'normal(x, 1)'\n";
    assert!(run(build(fixed).unwrap(), &column(&[0.3; 100]), &settings).1.warnings().any(is_lost));
}
