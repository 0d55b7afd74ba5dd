//! The models and series that accuracy is measured on.

use moesmc::jobs;
use moesmc::ndarray::Array2;
use moesmc::{Model, Plan, Proposal, Replicates, Series, Settings, Simulator};
use moesmc_tests::zoo::{NAMES, Specimen, specimen};
use moesmc_tests::{exact, example, model, model_file};
use std::sync::Arc;

/// The built-in models that have an example series.
const EXAMPLES: [(&str, &str); 6] = [
    ("bessel", "bessel"),
    ("tobit", "tobit"),
    ("growth", "growth"),
    ("stochastic-volatility", "volatility"),
    ("local-level", "nile"),
    ("linear-gaussian", "linear_gaussian_5"),
];
/// The others, which get a simulated one of this many rows.
const OTHERS: [&str; 3] = ["switching", "theta-logistic", "lorenz96"];
const ROWS: usize = 50;
/// The log-likelihood of the rain example, by quadrature.
const RAIN: f64 = -759.889113;

/// The tests' models and series.
pub const DATA: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/data");
/// Series in its folder `faults`, which are known to mislead particles. With each is its
/// log-likelihood, by Kalman filter or on a grid.
pub const FAULTS: [(&str, f64); 8] = [
    ("level_shift_smooth", -66.7685),
    ("level_shift_filter", -161.9812),
    ("rare_fault_smooth", -221.2485),
    ("leap_year_double_step", 51.0652),
    ("time_section_hides_gap", 44.2319),
    ("diffuse_poisson", -155.683),
    ("ode_unknown_start", -150.0611),
    ("sticky_regimes", -381.6972),
];

/// A model, a series and its log-likelihood.
pub struct Problem {
    /// The model's name, and the seed of a fresh series.
    pub label: String,
    /// At its defaults.
    pub model: Arc<dyn Model>,
    /// The data.
    pub series: Series,
    /// Exact where that is known, and otherwise from long runs that look ahead.
    pub reference: f64,
}

impl Problem {
    /// As the library's jobs take it.
    pub fn for_jobs(&self) -> jobs::Problem {
        without_parameters(&self.label, self.model.clone(), self.series.clone())
    }
}

/// Every model's name.
pub fn names() -> impl Iterator<Item = &'static str> {
    EXAMPLES.iter().map(|example| example.0).chain(OTHERS).chain(NAMES)
}

fn long_runs(model: &dyn Model, series: &Series) -> f64 {
    let settings = Settings::new().particles(100_000).seed(999);
    let plan = Plan::learn(model, series, &settings).unwrap();
    Replicates::run(model, series, &settings.proposal(Proposal::Planned(plan)), 16)
        .unwrap()
        .log_mean()
}

/// New observations at the rows of `like`.
fn redraw(model: &dyn Model, like: &Series, seed: u64) -> (Series, Array2<f64>) {
    let mut simulator = Simulator::new(model, seed).unwrap();
    let table = |rows: Vec<Vec<f64>>| {
        Array2::from_shape_vec((rows.len(), rows[0].len()), rows.concat()).unwrap()
    };
    let observed = table(like.rows().map(|(_, known)| simulator.step(known).unwrap().1).collect());
    let known = table(like.rows().map(|(_, known)| known.to_vec()).collect());
    (Series::new(observed.view()).with_covariates(known.view()).unwrap(), observed)
}

/// The model `name` on its own series, or on a fresh one from `seed`, and any exact log-likelihood.
fn pose(name: &str, seed: Option<u64>) -> (Box<dyn Model>, Series, Option<f64>) {
    if NAMES.contains(&name) || name == "rain" {
        let rain = || Specimen {
            model: model_file("examples/rain"),
            series: example("seattle_rain").into(),
            exact: RAIN,
        };
        let Specimen { model, series, exact } =
            if name == "rain" { rain() } else { specimen(name) };
        let fresh = seed.map(|seed| redraw(&model, &series, seed).0);
        return (model, fresh.unwrap_or(series), seed.is_none().then_some(exact));
    }
    let (model, file) = (model(name, &[]), EXAMPLES.iter().find(|example| example.0 == name));
    let given = file.map_or(Array2::zeros((ROWS, 1)), |file| example(file.1));
    let data = match (seed, file) {
        (None, Some(_)) => given,
        _ => redraw(&model, &given.into(), seed.unwrap_or(0)).1,
    };
    let exact = file.map(|_| exact::log_likelihood(name, &[], &data));
    (model, Series::from(data), exact)
}

/// The model `name` on its own series, or on a fresh one from `seed`.
pub fn problem(name: &str, seed: Option<u64>) -> Problem {
    let (model, series, exact) = pose(name, seed);
    Problem {
        label: seed.map_or(name.to_owned(), |seed| format!("{name}, seed {seed}")),
        reference: exact.unwrap_or_else(|| long_runs(&model, &series)),
        model: model.into(),
        series,
    }
}

/// The same as the library's jobs take it, with its log-likelihood only if that is exact.
pub fn for_jobs(name: &str, seed: Option<u64>) -> (jobs::Problem, Option<f64>) {
    let (model, series, exact) = pose(name, seed);
    (without_parameters(name, model.into(), series), exact)
}

fn without_parameters(name: &str, model: Arc<dyn Model>, series: Series) -> jobs::Problem {
    jobs::Problem::new(name, &[], move |_| Ok(model.clone())).data(series)
}

/// The built-in model `name` on a fresh series of this many `rows`.
pub fn simulated(name: &str, rows: usize, seed: u64) -> Problem {
    let model = model(name, &[]);
    let series = Series::from(moesmc_tests::simulate(&model, rows, seed));
    Problem {
        label: format!("{name}, {rows} rows"),
        reference: long_runs(&model, &series),
        model: model.into(),
        series,
    }
}

/// `NAME.toml` in a `folder`, with `NAME.csv` and any `NAME_covariates.csv`. A first column `unit`
/// makes it a panel.
pub fn in_folder(folder: &str, name: &str) -> moesmc::jobs::Problem {
    let [model, data, table] =
        [".toml", ".csv", "_covariates.csv"].map(|end| format!("{folder}/{name}{end}"));
    let mut options = moesmc_io::ReadOptions::default();
    options.covariate_table = std::path::Path::new(&table).exists().then(|| table.into());
    options.by =
        std::fs::read_to_string(&data).unwrap().starts_with("unit,").then(|| "unit".into());
    moesmc_io::read_data(moesmc::jobs::Problem::open(&model).unwrap(), data, &options, &()).unwrap()
}
