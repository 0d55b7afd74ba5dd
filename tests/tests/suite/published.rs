//! The examples that are published analyses, or the shapes that real ones have.

use crate::support::{assert_close, bootstrap};
use moesmc::jobs::*;
use moesmc::{Filter, ModelFile, Replicates, Series, Settings};
use moesmc_io::{ReadOptions, read_data};
use moesmc_tests::mean_and_sd;

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");

/// The model and the data at a path without its ending.
fn open(stem: &str, has_table: bool) -> Problem {
    let mut options = ReadOptions::default();
    options.covariate_table = has_table.then(|| format!("{ROOT}/{stem}_covariates.csv").into());
    let model = Problem::open(&format!("{ROOT}/{stem}.toml")).unwrap();
    read_data(model, format!("{ROOT}/{stem}.csv"), &options, &()).unwrap()
}

fn runs(problem: &Problem, particles: usize) -> Vec<f64> {
    let (model, series) = (problem.model().unwrap(), problem.table().to_series().unwrap());
    Replicates::run(&model, &series, &bootstrap(particles), 12).unwrap().log_likelihoods().to_vec()
}

/// Those of `tests/data` have their floors as mixtures, and their splines as columns.
#[test]
fn the_epidemics_keep_their_likelihoods_without_their_tricks() {
    for name in ["dhaka", "london"] {
        let [(new, new_sd), (old, old_sd)] = ["examples", "tests/data/epidemics"]
            .map(|folder| mean_and_sd(&runs(&open(&format!("{folder}/{name}"), true), 1000)));
        assert_close(new, old, 4.5 * new_sd.hypot(old_sd) / 12f64.sqrt());
    }
}

#[test]
fn a_beta_binomial_series_has_its_exact_likelihood() {
    let text = "[initial]\nx = 'normal(0, 1)'\n[transition]\nx = 'normal(x, 0.2)'\n\
                [observation]\na = 'beta_binomial(n, 10 * logistic(x), 10 * logistic(-x))'";
    let model = Problem::from(ModelFile::parse("m.toml", text).unwrap());
    let path = format!("{ROOT}/tests/data/faults/beta_binomial.csv");
    let problem = read_data(model, path, &ReadOptions::default(), &()).unwrap();
    let result = likelihood(&problem, &LikelihoodOptions::default(), &()).unwrap();
    assert_close(result.log_likelihood, -83.2792, 5.0 * result.standard_error.unwrap() + 1e-4);
}

#[test]
fn the_hierarchy_and_the_regression_have_their_parameters() {
    let firms = open("examples/firms", false).priors().unwrap();
    assert_eq!((firms.len(), firms[7].name()), (18, "level[General Motors]"));
    assert_eq!(open("examples/regression", false).priors().unwrap().len(), 40);
}

#[test]
fn the_units_of_any_model_may_have_parameters_of_their_own() {
    let parts = [vec![1120.0, 1160.0], vec![900.0, 700.0, 963.0]].map(Series::from);
    let table = Table::from(Series::panel(&parts).unwrap()).units("river", ["a", "b"]).unwrap();
    let shared = Problem::open("local-level").unwrap();
    let problem = shared.clone().set("obs_var[b]", 900.0).unwrap().data(table);
    let model = problem.model().unwrap();
    let whole = Replicates::run(&model, &problem.table().to_series().unwrap(), &bootstrap(500), 1);
    let alone = |part: usize, own: Problem| {
        let mut filter = Filter::new(own.model().unwrap(), &bootstrap(500).part(part)).unwrap();
        filter.run(&parts[part]).unwrap().log_likelihood
    };
    let sum = alone(0, shared.clone()) + alone(1, shared.set("obs_var", 900.0).unwrap());
    assert_eq!(whole.unwrap().log_likelihoods(), [sum]);

    // It is never taken for one unit's model.
    assert!(Filter::new(&model, &Settings::new()).is_err());
    assert!(Replicates::run(&model, &parts[1], &Settings::new(), 1).is_err());
}
