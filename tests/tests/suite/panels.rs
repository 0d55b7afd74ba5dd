//! Several series that share a model.

use crate::support::bootstrap;
use moesmc::ndarray::s;
use moesmc::{Filter, Replicates, Series};
use moesmc_tests::{assert_unbiased, exact, example, model, on_threads};

#[test]
fn a_panel_adds_independent_log_likelihoods_on_any_threads() {
    let (nile, model) = (example("nile"), model("local-level", &[]));
    let parts = [0..30, 0..30, 30..37].map(|rows| nile.slice(s![rows, ..]).to_owned());
    let exact: f64 = parts.iter().map(|part| exact::log_likelihood("local-level", &[], part)).sum();
    let parts = parts.map(Series::from);
    let (panel, settings) = (Series::panel(&parts).unwrap(), bootstrap(1000));
    let run =
        |threads| on_threads(threads, || Replicates::run(&model, &panel, &settings, 60).unwrap());
    let runs = run(1);
    assert_eq!(runs, run(5));
    assert_unbiased(runs.log_likelihoods(), exact, "panel");

    let alone =
        |part: usize| Filter::new(&model, &settings.clone().part(part)).unwrap().run(&parts[part]);
    let logs = [0, 1, 2].map(|part| alone(part).unwrap().log_likelihood);
    assert_eq!(logs.iter().sum::<f64>(), runs.log_likelihoods()[0]);
    assert_ne!(logs[0], logs[1], "equal series must not share their random numbers");
}

#[test]
fn a_panel_is_never_taken_for_one_series() {
    let one = Series::from(vec![1.0, 2.0]);
    let panel = Series::panel(&[one.clone(), one.clone()]).unwrap();
    assert!(Filter::new(model("local-level", &[]), &bootstrap(10)).unwrap().run(&panel).is_err());
    assert!(Series::panel(&[one.clone(), Series::from(vec![])]).is_err());
    assert!(Series::panel(&[one, moesmc::ndarray::array![[1.0, 2.0]].into()]).is_err());
}
