//! The linear-Gaussian twin: its likelihood, its plans, and its proposals in a filter.

use crate::problems::{DATA, epidemic, estimated, fault, of_zoo, smoothed};
use crate::support::{Autoregression, assert_close, bootstrap, build, experts, run};
use moesmc::adapt::AdaptedProposal;
use moesmc::jobs::*;
use moesmc::{Choice, Filter, Model, Proposal, Series, Settings, twin_increments};
use moesmc_tests::zoo::specimen;
use moesmc_tests::{
    assert_unbiased, exact, example, mean_and_sd, model, model_file, on_threads, replicates, rings,
    rmse, simulate,
};

#[test]
fn a_model_that_is_linear_and_gaussian_in_some_scale_is_exact_with_few_particles() {
    for name in ["tracking_singular", "seasonal", "gompertz", "diffusion", "two_sensors"] {
        // So many particles would take hours.
        let result = estimated(&of_zoo(name), Settings::new().particles(10_000_000), 20);
        assert!(result.exact && result.warnings.is_empty(), "{name}");
        assert_close(result.log_likelihood, specimen(name).exact, 2e-6);
    }
    assert!(!estimated(&of_zoo("heading"), Settings::new().particles(500), 2).exact);
}

#[test]
fn a_model_without_noise_is_exact() {
    let problem = fault("ode_without_noise");
    let [planned, plain] = [Settings::new(), bootstrap(1)].map(|it| estimated(&problem, it, 2));
    assert!(planned.exact);
    assert_close(planned.log_likelihood, plain.log_likelihood, 1e-8);
}

#[test]
fn a_rust_model_has_a_twin_too() {
    let data = simulate(&model("linear-gaussian", &[("dim", 1.0)]), 200, 1);
    let exact = Autoregression::exact(&data);
    let problem = Problem::new("own", &[], |_| Ok(Autoregression { multiplier_power: 1.0 }));
    let result = estimated(&problem.data(Series::from(data)), Settings::new(), 2);
    assert!(result.exact);
    assert_close(result.log_likelihood, exact, 1e-8);
}

#[test]
fn a_jump_too_rare_for_any_point_is_not_taken_for_exact() {
    for rare in ["bernoulli(1e-7)", "(uniform(0, 1) < 1e-7)"] {
        let text = format!(
            "initial.x = 'normal(0, 1)'\ntransition.x = 'normal(x, 0.1) + 9 * {rare}'\n\
             observation.y = 'normal(x, 0.1)'"
        );
        let problem = Problem::from(moesmc::ModelFile::parse("jump", &text).unwrap());
        let problem = problem.data(Series::from(vec![0.0, 0.1, 9.0, 9.1]));
        assert!(!estimated(&problem, Settings::new().particles(500), 2).exact, "{rare}");
    }
}

#[test]
fn its_rows_are_kalmans_through_gaps_and_panels_at_many_parameters() {
    let nile = example("nile_missing");
    let sets = [1e-3, 1500.0, 1e9].map(|variance| [("state_var", variance)]);
    let models = sets.map(|set| model("local-level", &set));
    let models: Vec<&dyn Model> = models.iter().map(|model| &**model).collect();
    let panel = Series::panel(&[nile.clone().into(), nile.clone().into()]).unwrap();
    for (set, rows) in sets.iter().zip(twin_increments(&models, &panel)) {
        let (rows, exact) = (rows.unwrap(), exact::log_likelihood("local-level", set, &nile));
        assert_eq!(rows.len(), 2 * nile.nrows());
        assert_close(rows.iter().sum(), 2.0 * exact, 1e-5);
    }
}

#[test]
fn its_likelihood_of_an_epidemic_of_counts_is_near_and_smooth_in_a_parameter() {
    let problem = of_zoo("sir");
    let beta = problem.parameters().get("beta").unwrap();
    let at = |step: i32| problem.clone().set("beta", beta + 1e-4 * f64::from(step)).unwrap();
    let models: Vec<_> = (0..4).map(|step| at(step).model().unwrap()).collect();
    let models: Vec<&dyn Model> = models.iter().map(|model| &**model).collect();
    let all = twin_increments(&models, &problem.table().to_series().unwrap());
    let logs: Vec<f64> = all.into_iter().map(|rows| rows.unwrap().iter().sum()).collect();
    assert_close(logs[0], specimen("sir").exact, 1.0);
    let slopes: Vec<f64> = logs.windows(2).map(|pair| (pair[1] - pair[0]) / 1e-4).collect();
    assert!(slopes.windows(2).all(|it| (it[1] / it[0] - 1.0).abs() < 0.05), "{slopes:?}");
}

#[test]
fn forty_coupled_units_are_within_a_twentieth_whether_linear_or_not() {
    let solvers =
        [("walks", rings::walks as fn(&_, f64) -> f64, 0.4), ("wells", rings::wells, 0.3)];
    for (name, solve, parameter) in solvers {
        let data = simulate(&model_file(&format!("tests/data/rings/{name}")), 20, 1);
        let exact = solve(&data, parameter);
        let problem = Problem::open(&format!("{DATA}/rings/{name}.toml")).unwrap();
        // The error of wells is 0.011.
        let result =
            estimated(&problem.data(Series::from(data)), Settings::new().particles(1000), 60);
        assert_close(result.log_likelihood, exact, 0.05);
        assert!(result.warnings.is_empty() && result.exact == (name == "walks"));
    }
}

/// The first row's smoothed mean and sd of a `state` are those `expected`, to the errors of 3,000
/// paths.
#[track_caller]
fn assert_smoothed(result: &SmoothResult, state: &str, (mean, sd): (f64, f64)) {
    let first = |kind: &str| result.table.numbers(&format!("{kind}_{state}")).unwrap()[0];
    assert_close(first("mean"), mean, 0.08 * sd);
    assert_close(first("sd"), sd, 0.06 * sd);
    assert!(result.distinct_paths.as_ref().unwrap().0 > 3000 && result.warnings.is_empty());
}

#[test]
fn vague_starts_are_smoothed() {
    let trend = smoothed(&fault("diffuse_trend").set("wide", 1e4).unwrap(), 1);
    assert_close(trend.log_likelihood, 17.763, 1e-3);
    assert_smoothed(&trend, "level", (6.984016, 0.034538));
    for (wide, log_likelihood) in [(100.0, -155.683), (30.0, -153.275)] {
        let counts = smoothed(&fault("diffuse_poisson").set("wide", wide).unwrap(), 1);
        assert_close(counts.log_likelihood, log_likelihood, 0.02);
        assert_smoothed(&counts, "r", (-0.0082, 0.0577));
    }
}

#[test]
fn an_unknown_start_without_later_noise_is_smoothed() {
    let result = smoothed(&fault("ode_unknown_start"), 1);
    assert_close(result.log_likelihood, -150.0611, 0.01);
    assert_smoothed(&result, "beta", (0.61848, 0.00503));
}

#[test]
fn a_plan_for_cholera_cuts_the_variance_fivefold_on_any_threads() {
    let problem = epidemic("dhaka", "dhaka");
    let logs = |settings, runs| estimated(&problem, settings, runs).replicates;
    let [plain, planned] = [bootstrap(500), Settings::new().particles(500)].map(|it| logs(it, 50));
    let [plain_sd, sd] = [&plain, &planned].map(|it| mean_and_sd(it.log_likelihoods()).1);
    assert!(5.0 * sd * sd < plain_sd * plain_sd, "{sd} {plain_sd}");
    let error = plain.standard_error().unwrap().hypot(planned.standard_error().unwrap());
    assert_close(planned.log_mean(), plain.log_mean(), 4.5 * error);
    let again = on_threads(3, || logs(Settings::new().particles(500), 2));
    assert_eq!(again.log_likelihoods(), &planned.log_likelihoods()[..2]);
}

const GROWING: &str = "initial.size = 'lognormal(0, 1)'\ninitial.growth = 'lognormal(0.3, 1)'\n\
                       transition.size = 'lognormal(log(size * growth), 0.3)'\n\
                       transition.growth = 'lognormal(log(growth), 0.5)'\n\
                       observation.y = 'normal(log(size), 0.01)'";

#[test]
fn a_filter_follows_positive_states_through_orders_of_magnitude() {
    let growing = build(GROWING).unwrap();
    let data = simulate(&growing, 40, 3);
    let rows = twin_increments(&[&*growing], &data.clone().into()).remove(0).unwrap();
    let (exact, logs) = (rows.iter().sum(), replicates(&growing, &data, &experts(4000), 24));
    assert_unbiased(&logs, exact, "growing");
    assert!(rmse(&logs, exact) < 0.5, "{logs:?} {exact}");
}

#[test]
fn a_filter_of_forty_coupled_units_draws_from_the_optimal_kernel() {
    let walks = model_file("tests/data/rings/walks");
    let outcome = run(&walks, &simulate(&walks, 4, 1), &experts(2000)).1;
    let is_optimal = |it: &moesmc::Step| it.choice == Choice::Experts && it.relative_ess > 0.9;
    assert!(outcome.steps.iter().all(is_optimal), "{:?}", outcome.steps);
}

/// Those of the second rows of plans: one along directions of the noise, and one of tosses.
#[test]
fn version_3_proposals_open_whole_and_still_fit_their_steps() {
    let path = format!("{DATA}/proposal_v3.json");
    let problems = [of_zoo("accumulator"), fault("sticky_regimes")];
    let saved = std::fs::read_to_string(path).unwrap();
    let proposals: Vec<AdaptedProposal> = serde_json::from_str(&saved).unwrap();
    assert_eq!(serde_json::to_string(&proposals).unwrap(), saved);
    for (problem, proposal) in problems.iter().zip(proposals) {
        let (model, series) = (problem.model().unwrap(), problem.table().to_series().unwrap());
        let two_rows = |settings: Settings| {
            let mut filter = Filter::new(&model, &settings.resample_below(1.0)).unwrap();
            let steps = series.rows().take(2).map(|(y, known)| filter.step_with(y, known).unwrap());
            (steps.last().unwrap().relative_ess, filter.log_likelihood())
        };
        let (ess, log) = two_rows(Settings::new().proposal(Proposal::Fixed(Box::new(proposal))));
        assert!(ess > 0.7, "{ess}");
        assert_close(log, two_rows(bootstrap(200_000)).1, 0.06);
    }
}
