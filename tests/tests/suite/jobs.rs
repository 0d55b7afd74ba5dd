//! The jobs, as a Rust program calls them.

use moesmc::jobs::*;
use moesmc::ndarray::{Array2, array};
use moesmc::{
    Context, Filter, Model, Observer, Proposal, Rng, Series, Settings, math::log_normal, models,
};
use moesmc_io::{ReadOptions, read_covariates, read_data};
use moesmc_tests::{example, table};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

const NILE: f64 = -639.300724;
/// The smoothed means' column in the file of Kalman's moments.
const SMOOTHED_MEAN: usize = 2;

fn path(name: &str) -> String {
    format!("{}/../examples/{name}", env!("CARGO_MANIFEST_DIR"))
}

fn nile() -> Problem {
    let model = Problem::open("local-level").unwrap();
    read_data(model, path("nile.csv"), &ReadOptions::default(), &()).unwrap()
}

#[test]
fn a_filter_has_the_bits_of_its_steps_and_the_labels_of_its_file() {
    let result = filter(&nile(), &FilterOptions::default(), &()).unwrap();
    let model = models::build("local-level", &[]).unwrap();
    let mut steps = Filter::new(model, &Settings::new()).unwrap();
    let run = steps.run(&example("nile").into()).unwrap();
    assert_eq!((result.digest, result.log_likelihood), (steps.digest(), run.log_likelihood));
    assert_eq!(result.table.numbers("mean_x").unwrap()[99], steps.particles().unwrap().mean()[0]);
    assert_eq!(result.table.texts("year").unwrap()[0], "1871");
    assert_eq!((result.series[0].label.as_str(), result.diagnostics.rows), ("1970", 100));
}

#[test]
fn the_likelihood_and_the_smoothed_means_are_kalmans() {
    let result = likelihood(&nile(), &LikelihoodOptions::default(), &()).unwrap();
    assert!((result.log_likelihood - NILE).abs() < 5.0 * result.standard_error.unwrap() + 1e-6);
    assert!(result.exact && result.warnings.is_empty() && result.interruption.is_none());

    let mut options = SmoothOptions::default();
    options.paths = 3;
    let result = smooth(&nile(), &options, &()).unwrap();
    let (kalman, means) = (table("tests/data/nile_kalman.csv"), result.table.numbers("mean_x"));
    // Thousands of distinct paths give each mean to about 0.02 sd.
    for (exact, mean) in kalman.rows().into_iter().zip(means.unwrap()) {
        assert!((mean - exact[SMOOTHED_MEAN]).abs() < 0.15 * 50.0, "{mean} {exact}");
    }
    assert_eq!(result.paths.unwrap().len(), 300);
}

/// Independent draws about a mean, seen in unit noise. It names nothing.
struct About(f64);

impl Model for About {
    fn dim(&self) -> usize {
        1
    }

    fn sample_initial(&self, _: Context, rng: &mut Rng, state: &mut [f64]) {
        state[0] = self.0 + rng.normal();
    }

    fn sample_transition(&self, at: Context, _: &[f64], rng: &mut Rng, state: &mut [f64]) {
        self.sample_initial(at, rng, state);
    }

    fn log_likelihood(&self, _: Context, state: &[f64], observation: &[f64]) -> f64 {
        log_normal(observation[0], state[0], 1.0)
    }

    fn observer(&self) -> Option<&dyn Observer> {
        Some(self)
    }
}

impl Observer for About {
    fn sample_observation(&self, _: Context, state: &[f64], rng: &mut Rng) -> Vec<f64> {
        vec![state[0] + rng.normal()]
    }
}

fn about() -> Problem {
    let build = |values: &Parameters| Ok(About(values.get("mu")? + values.get("offset")?));
    Problem::new("about", &[("offset", 0.0), ("mu", 0.0)], build)
}

#[test]
fn a_model_of_ones_own_is_fitted_maximised_and_forecast_by_name() {
    // Each of 8 rows has a variance of 2, so their mean of 3 has an sd of 0.5.
    let rows = Series::from(vec![2.0, 4.0, 3.5, 2.5, 1.0, 5.0, 3.0, 3.0]);
    let problem = about().set("offset", 1.0).unwrap().prior("mu", "uniform(-9, 9)").unwrap();
    let problem = problem.data(rows);

    let mut options = FitOptions::default();
    (options.iterations, options.states) = (500, true);
    let fitted = fit(&problem, &options, &()).unwrap();
    let mu = fitted.marginal("mu").unwrap();
    assert!((mu.mean - 2.0).abs() < 4.0 * 0.5 / mu.ess.sqrt(), "{mu:?}");
    assert_eq!(fitted.table.numbers("mu").unwrap().len(), 2000);
    assert_eq!(fitted.states.as_ref().unwrap().numbers("sd_x").unwrap().len(), 8);

    let mut options = MaximiseOptions::default();
    options.free = vec![("mu".into(), -9.0..=9.0)];
    let found = &maximise(&problem, &options, &()).unwrap().maximum.parameters[0];
    assert!((found.estimate - 2.0).abs() < 0.1 * 0.5, "{found:?}");

    let mut options = ForecastOptions::default();
    (options.steps, options.draws) = (Some(1), Some((&fitted.posterior).into()));
    let ahead = forecast(&problem, &options, &()).unwrap();
    // The spread is √(2 + 0.5²), and 400 draws give the mean to 0.5 / 20.
    assert!((ahead.table.numbers("mean_y").unwrap()[0] - 3.0).abs() < 0.15);
    assert!((ahead.table.numbers("sd_y").unwrap()[0] - 1.5).abs() < 0.06);
    assert_eq!(ahead.table.texts("t").unwrap(), ["8"]);
}

#[test]
fn a_simulation_has_its_covariates_and_names_what_a_model_does_not() {
    let mut options = SimulateOptions::default();
    (options.steps, options.states) = (Some(3), true);
    let drawn = simulate(&about(), &options, &()).unwrap().table;
    assert_eq!(drawn.iter().map(|column| column.0).collect::<Vec<_>>(), ["t", "x", "y"]);

    let problem = Problem::open(&path("measles.toml")).unwrap();
    let times = read_covariates(&problem, path("measles.csv"), &ReadOptions::default(), &());
    options.covariates = Some(times.unwrap());
    let drawn = simulate(&problem, &options, &()).unwrap().table;
    let file = std::fs::read_to_string(path("measles.csv")).unwrap();
    assert!(
        drawn.texts("date").unwrap().iter().all(|date| file.contains(date)) && drawn.len() == 3
    );
}

/// Hears every warning, and stops once this many of a unit are done.
#[derive(Default)]
struct Impatient {
    after: (&'static str, usize),
    stop: Arc<AtomicBool>,
    heard: Mutex<Vec<JobWarning>>,
}

impl Watcher for Impatient {
    fn progress(&self, progress: Progress) {
        if progress.unit == self.after.0 && progress.done >= self.after.1 {
            self.stop.store(true, Ordering::Relaxed);
        }
    }

    fn warning(&self, warning: &JobWarning) {
        self.heard.lock().unwrap().push(warning.clone());
    }

    fn stop_flag(&self) -> Option<Arc<AtomicBool>> {
        Some(self.stop.clone())
    }
}

#[test]
fn a_watcher_stops_a_job_which_keeps_what_it_has() {
    let mut options = FilterOptions::default();
    (options.settings, options.replicates) = (Settings::new().particles(100), 100_000);
    let run = |after| filter(&nile(), &options, &Impatient { after, ..Impatient::default() });
    let error = run(("rows", 7)).unwrap_err();
    assert!(error.kind() == ErrorKind::Stopped && error.to_string().contains("after 7 rows"));
    let kept = run(("replicates", 2)).unwrap();
    assert!((2..100_000).contains(&kept.replicates.log_likelihoods().len()));
    assert!(kept.interruption.is_some() && kept.table.len() == 100);
}

#[test]
fn warnings_and_errors_have_their_kind_row_and_remedy() {
    let panel = |last| {
        let parts = [vec![1000.0], vec![1000.0, 1000.0, last]].map(Series::from);
        let table = Table::from(Series::panel(&parts).unwrap()).labelled("day", 5..9).unwrap();
        Problem::open("local-level").unwrap().data(table)
    };
    let (mut options, watcher) = (FilterOptions::default(), Impatient::default());
    options.settings = Settings::new().proposal(Proposal::Bootstrap);
    let warnings = filter(&panel(9000.0), &options, &watcher).unwrap().warnings;
    assert_eq!(warnings, *watcher.heard.lock().unwrap());
    let first = &warnings[0];
    assert_eq!(
        (first.kind(), first.series(), first.row()),
        (WarningKind::Collapsed, Some(1), Some(2))
    );
    assert!(first.to_string().contains("series 1, day 8 (row 3 of the data)"), "{first}");
    assert!(first.message().remedy().unwrap().to_string().ends_with("raise `particles`"));

    let error = filter(&panel(f64::INFINITY), &options, &()).unwrap_err();
    assert_eq!((error.kind(), error.series(), error.row()), (ErrorKind::Data, Some(1), Some(2)));
}

#[test]
fn bad_options_are_errors() {
    fn with<T: Default>(change: impl FnOnce(&mut T)) -> T {
        let mut options = T::default();
        change(&mut options);
        options
    }
    let (nile, empty) = (&nile(), &Problem::open("local-level").unwrap());
    let ahead = |change: fn(&mut ForecastOptions)| {
        let options = with(|it: &mut ForecastOptions| (it.steps = Some(1), change(it)).0);
        forecast(nile, &options, &()).err()
    };
    let errors = [
        (filter(empty, &with(|_| {}), &()).err(), "no rows"),
        (smooth(empty, &with(|_| {}), &()).err(), "no rows"),
        (filter(nile, &with(|it: &mut FilterOptions| it.replicates = 0), &()).err(), "replicates"),
        (
            filter(nile, &with(|it: &mut FilterOptions| it.quantiles = vec![2.0]), &()).err(),
            "0 to 1",
        ),
        (fit(nile, &with(|_| {}), &()).err(), "no parameter has a prior"),
        (maximise(nile, &with(|_| {}), &()).err(), "no parameter is free"),
        (simulate(nile, &with(|_| {}), &()).err(), "`steps`"),
        (ahead(|it| it.steps = Some(0)), "steps"),
        (ahead(|it| it.every = Some(f64::NAN)), "positive"),
        (ahead(|it| it.draws = Draws::new(&["obs"], array![[1.0]].view()).ok()), "obs_var"),
        (ahead(|it| it.draws = Draws::new(&[], Array2::zeros((0, 0)).view()).ok()), "no draws"),
    ];
    for (error, words) in errors {
        assert!(error.as_ref().is_some_and(|it| it.to_string().contains(words)), "{error:?}");
    }
}
